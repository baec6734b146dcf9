"""CSV text that is safe to open in a spreadsheet."""

import re

import pandas as pd

# Some spreadsheets trim a cell before they look for a formula.
_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@]")


def as_csv(frame: pd.DataFrame) -> str:
    """The frame as CSV, without its index.

    Text that a spreadsheet would run as a formula, in a cell or a header, gets a leading
    apostrophe. Numbers are left alone, negative ones included.
    """
    safe = frame.copy(deep=False)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biufcmM":
            cells = [_as_text(cell) for cell in frame.iloc[:, position]]
            safe.isetitem(position, pd.array(cells, dtype=object))
    safe = safe.rename(columns=_as_text)
    # The writer quotes the characters of its line ending. A bare carriage return would start a
    # new row, so write with both, then shorten the endings that lie outside quotes.
    pieces = safe.to_csv(index=False, lineterminator="\r\n").split('"')
    pieces[::2] = [piece.replace("\r\n", "\n") for piece in pieces[::2]]
    return '"'.join(pieces)


def _as_text(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell

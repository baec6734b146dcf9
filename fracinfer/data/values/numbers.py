"""Convert a column to numbers, and detect its decimal mark."""

import re
from collections.abc import Iterator
from itertools import islice
from math import isfinite, nan

import numpy as np

from fracinfer.data.values.cells import (
    SHEET_ERROR,
    UNCALCULATED,
    Cell,
    is_missing,
    is_number,
    label,
    limit,
    number,
    plain,
)
from fracinfer.data.values.columns import Column, Table
from fracinfer.errors import shown

_SIMPLE = re.compile(r"-?[0-9]+(?:\.[0-9]+)?").fullmatch
_EITHER = re.compile(r"[<=\u2264 ]*[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}").fullmatch
NO_RESULT = (
    "the workbook holds a formula without its result. Open it in a spreadsheet program, "
    "recalculate it and save it."
)


def to_numbers(table: Table, column: Column, decimal: str | None) -> tuple[np.ndarray, np.ndarray]:
    """The values, NaN where missing, and which of them are below a detection limit.

    Cells that are not numbers are recorded in the table's problems.
    """
    mark = decimal or _decimal_mark(table, column)
    values, below = [], np.zeros(len(column.cells), bool)
    for index, cell in enumerate(column.cells):
        value: float | None = None
        if isinstance(cell, float):
            value = cell
        elif isinstance(cell, str):
            if mark == "." and _SIMPLE(cell):
                value = float(cell)
            elif (value := number(cell, mark)) is None:
                bound = None if is_missing(cell) else limit(cell)
                below[index] = bound is not None
                if bound == "" or is_missing(cell):
                    values.append(nan)
                    continue
                value = number(bound, mark) if bound else None
        if value is None or not isfinite(value):
            table.complain(column, index, _why_not(cell, mark))
            value = nan
        values.append(value)
    return np.array(values) + 0.0, below  # adding zero turns -0.0 into 0.0


def _why_not(cell: Cell, mark: str) -> str:
    text = shown(cell if isinstance(cell, str) else label(cell), 40)
    if cell == UNCALCULATED:
        return NO_RESULT
    if isinstance(cell, str) and is_number(cell) and number(limit(cell) or cell, mark) is None:
        return (
            f"{text} does not fit the decimal mark {mark!r}. Use one mark throughout the "
            "column, and set `decimal` if it is the other one."
        )
    if isinstance(cell, str) and SHEET_ERROR.match(cell):
        return f"{text} is a spreadsheet error. Correct it, or list it in `missing`."
    if re.fullmatch(r"\d+:\d\d(:\d\d)?", label(cell)):
        return f"{text} is a time of day. Give it with its date, or as a number in one unit."
    if re.fullmatch(r"n\.?d\.?", label(cell), re.IGNORECASE):
        return f"{text} may mean not detected (write BLQ) or not done (list it in `missing`)."
    return (
        f"{text} is not a finite number. Correct it, list it in `missing`, or leave the row "
        "out with `exclude`."
    )


def _marks(column: Column) -> Iterator[str]:
    """The decimal mark of each cell that is a number under only one of the two marks."""
    for cell in column.cells:
        if isinstance(cell, str) and ("." in cell or "," in cell) and not _EITHER(plain(cell)):
            text = limit(cell) or cell
            point, comma = number(text, "."), number(text, ",")
            if (point is None) != (comma is None):
                yield "," if point is None else "."


def _decimal_mark(table: Table, column: Column) -> str:
    """The mark that the column shows, or else the one that the other columns agree on."""
    cells = column.cells
    mark = next(_marks(column), None)
    either = (i for i, cell in enumerate(cells) if isinstance(cell, str) and _EITHER(plain(cell)))
    if mark is None and (index := next(either, None)) is not None:
        index = next((i for i in (index, *either) if "," in plain(str(cells[i]))), index)
        text = plain(str(cells[index]))
        marks = _table_marks(table)
        mark = next(iter(marks)) if len(marks) == 1 else None
        if mark is None and ("," in text or marks or _may_group_with_points(table, column)):
            table.ambiguous = True
            table.complain(
                column,
                index,
                f"{text!r} is ambiguous: the mark may separate decimals or thousands. "
                'Set `decimal` to "," or ".".',
            )
            return "."
    mark = mark or "."
    thousands = "," if mark == "." else "."
    grouped = (c for c in cells if isinstance(c, str) and thousands in c and is_number(c))
    if (example := next(grouped, None)) is not None:
        table.notes.append(
            f"In {column.name!r}, {thousands!r} separates thousands, as in {example!r} "
            "(`decimal` changes that)."
        )
    if mark == "," and any(isinstance(cell, str) and "," in cell for cell in cells):
        table.notes.append(f"Column {column.name!r} has decimal commas.")
    return mark


def _table_marks(table: Table) -> set[str]:
    """The decimal marks that the numeric columns show."""
    if table.marks is None:
        numeric = (one for one in table.columns if holds_numbers(one))
        table.marks = {mark for one in numeric if (mark := next(_marks(one), None))}
    return table.marks


def holds_numbers(column: Column) -> bool:
    """Whether at least half of the first cells that hold anything are numbers."""
    filled = (cell for cell in column.cells if not is_missing(cell))
    sample = [is_number(cell) for cell in islice(filled, 200)]
    return 2 * sum(sample) >= len(sample)


def _may_group_with_points(table: Table, column: Column) -> bool:
    """Whether 1.234 could be over a thousand: in a file with semicolons, or next to 987."""
    if table.delimiter in (",", ";"):
        return table.delimiter == ";"
    return any(isinstance(cell, str) and len(cell) == 3 and cell.isdigit() for cell in column.cells)

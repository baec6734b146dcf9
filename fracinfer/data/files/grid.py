"""Cells as a file holds them, the limits on their number, and how messages refer to them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime

from fracinfer.data.values.cells import DAY_ZERO, Cell, label
from fracinfer.errors import InputError, listed, shown

MAX_BYTES = 50_000_000
MAX_UNPACKED_BYTES = 200_000_000
MAX_ROWS = 1_000_000
MAX_COLUMNS = 10_000
MAX_CELLS = 5_000_000
MAX_PROBLEMS = 20


@dataclass
class Grid:
    """The rows of a text file or a sheet, before a header is known."""

    source: str  # what messages call it
    rows: dict[int, list[Cell]]  # by the number that an editor shows; no row is empty
    notes: list[str]
    delimiter: str | None = None
    quoted_first: bool = False  # rows start with a quoted cell, as R writes its row names
    merged: set[tuple[int, int]] = field(default_factory=set)  # row and column of covered cells
    day_zero: datetime = DAY_ZERO  # from which a spreadsheet numbers its days


def check_size(source: str, rows: int, columns: int) -> None:
    """Refuse a table beyond the limits."""
    if rows > MAX_ROWS or columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(
            f"{source} is too large: the limits are {MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns "
            f"and {MAX_CELLS:,} cells. Save only the rows and columns that the study needs."
        )


def refuse(problems: Sequence[str]) -> None:
    """Raise one error with a line for each problem, if there are any."""
    lines = list(dict.fromkeys(problems))
    if len(lines) > MAX_PROBLEMS:
        lines[MAX_PROBLEMS:] = [f"... and {counted(len(lines) - MAX_PROBLEMS, 'more problem')}."]
    if lines:
        raise InputError("\n".join(lines))


def counted(count: int, noun: str) -> str:
    """A count with its noun, such as "1 row" or "3 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def rows_text(numbers: Sequence[object]) -> str:
    """Row numbers in words, such as "row 3" or "rows 3, 4, 9"."""
    return f"row{'' if len(numbers) == 1 else 's'} {listed(numbers, 12)}"


def row_text(row: Sequence[Cell]) -> str:
    """The content of a row, short enough for a message."""
    return shown(" | ".join(label(cell) for cell in row if cell != ""), 60)

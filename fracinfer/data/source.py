"""From a path or a DataFrame to a table, with the user's missing values and exclusions applied."""

import os
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from fracinfer.data.files.grid import MAX_BYTES, Grid, counted, refuse, rows_text
from fracinfer.data.files.text_file import read_text
from fracinfer.data.files.workbook import read_workbook
from fracinfer.data.layouts.layout import to_table
from fracinfer.data.options import ReadOptions
from fracinfer.data.standard.names import FLAGS, nonzero_rows
from fracinfer.data.values.cells import Cell, is_missing, label, number
from fracinfer.data.values.columns import Table
from fracinfer.errors import FracinferWarning, InputError, listed, shown

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = "str | os.PathLike[str] | pd.DataFrame"
_TRUTH = {"true": 1.0, "false": 0.0}


def load(
    source: Source, options: ReadOptions, wanted: Sequence[str] = (), amounts: Sequence[str] = ()
) -> Table:
    """Read a table. The ``wanted`` column names help to find its sheet and its header.

    ``amounts`` are the columns of doses. To exclude by EVID or MDV leaves their rows in.
    """
    # A file is read without pandas, which takes longer to import than a study takes to check.
    if (pandas := sys.modules.get("pandas")) and isinstance(source, pandas.DataFrame):
        from fracinfer.data.files.frames import frame_table

        table = frame_table(source)
        if options.last_row is not None:
            table.notes.append("The data are a DataFrame, so `last_row` has no effect.")
    elif isinstance(source, str | os.PathLike):
        table = _file_table(Path(source), options, wanted)
    else:
        raise InputError(f"The data must be a path or a pandas DataFrame, not {shown(source)}.")
    table = _without_excluded(table, options, amounts)
    if options.missing:
        absent = _matcher(options.missing, options.decimal)
        for column in table.columns:
            column.cells = ["" if absent(cell) else cell for cell in column.cells]
    return table


def warn(table: Table, note: str) -> None:
    """Add a note, and issue it as a warning too."""
    table.notes.append(note)
    warnings.warn(note, FracinferWarning, stacklevel=4)


def _file_table(path: Path, options: ReadOptions, wanted: Sequence[str]) -> Table:
    raw = _read_bytes(path)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{path.name} is an xls workbook, or has a password. Save it as plain xlsx or CSV."
        )
    if raw.startswith(b"PK\x03\x04"):
        return _sheet_table(read_workbook(raw, path.name, options.sheet), options, wanted)
    grid = read_text(raw, path.name, options, wanted)
    if options.sheet is not None:
        grid.notes.append("The file is text, so `sheet` has no effect.")
    return to_table(grid, options, wanted)


def _read_bytes(path: Path) -> bytes:
    try:
        if not path.is_file():
            raise InputError(f"There is no data file at {path}.")
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(raw) > MAX_BYTES:
        raise InputError(
            f"{path.name} is larger than the limit of {MAX_BYTES // 10**6} MB. "
            "Save only the rows and columns that the study needs."
        )
    return raw


def _sheet_table(grids: list[Grid], options: ReadOptions, wanted: Sequence[str]) -> Table:
    """The only sheet with a table, or else the only one with the wanted columns."""
    if len(grids) == 1:
        return to_table(grids[0], options, wanted)
    tables = []
    for grid in grids:
        with suppress(InputError):
            tables.append(to_table(grid, options, wanted))
    tables = [table for table in tables if all(table.candidates(name) for name in wanted)]
    if len(tables) != 1:
        sheets = "; ".join(grid.source for grid in grids[:20])
        raise InputError(f"Set `sheet` to say which sheet holds the data: {sheets}.")
    return tables[0]


def _without_excluded(table: Table, options: ReadOptions, amounts: Sequence[str]) -> Table:
    dropped: set[int] = set()
    is_dose = nonzero_rows(table, amounts)
    for name, texts in options.exclude.items():
        column = table.find(name)
        if column is None:
            continue
        for text in texts:
            hit = _matcher([text], options.decimal)
            found = [index for index, cell in enumerate(column.cells) if hit(cell)]
            condition = f"where {column.name!r} is {text!r}"
            if not found and not all(map(is_missing, column.cells)):
                warn(table, f"`exclude` finds no row {condition} in {table.source}.")
            if column.name.upper() in FLAGS and is_dose[found].any():
                table.notes.append(f"The doses {condition} are given, though `exclude` names them.")
                found = [index for index in found if not is_dose[index]]
            dropped.update(found)
            if found:
                rows = rows_text([table.rows[index] for index in found])
                table.notes.append(f"Left out {counted(len(found), 'row')} {condition}: {rows}.")
    refuse(table.problems)
    if len(dropped) == len(table.rows):
        raise InputError(f"`exclude` on {listed(options.exclude)} leaves no row of {table.source}.")
    kept = table.take([index for index in range(len(table.rows)) if index not in dropped])
    return replace(kept, excluded=table.take(sorted(dropped))) if dropped else table


def _matcher(texts: Sequence[str], decimal: str | None) -> Callable[[Cell], bool]:
    """A test for cells that are one of these texts, in any letter case, or the same number."""
    labels = {label(text).casefold() for text in texts}
    values = {_TRUTH.get(text.lower(), number(text, ".")) for text in texts} - {None}

    @cache
    def test(cell: Cell) -> bool:
        if label(cell).casefold() in labels:
            return True
        if not isinstance(cell, str):
            return cell in values
        readings = (number(cell, mark) for mark in decimal or ".,")
        return next((value for value in readings if value is not None), None) in values

    return test

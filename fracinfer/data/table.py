"""A table as a study would read it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import ValidationError

from fracinfer.data.files.grid import counted, refuse
from fracinfer.data.layouts.long_layout import given_columns, spread
from fracinfer.data.layouts.second_table import refuse_if_in
from fracinfer.data.options import DateOrder, ReadOptions
from fracinfer.data.source import Source, load, warn
from fracinfer.data.times.dates import holds_dates, to_dates
from fracinfer.data.values.cells import UNCALCULATED, is_missing, is_number, label
from fracinfer.data.values.columns import Column, Table, counts_rows
from fracinfer.data.values.numbers import NO_RESULT, holds_numbers, to_numbers
from fracinfer.errors import InputError


def read_table(
    source: Source,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    date_order: DateOrder | None = None,
    header_row: int | list[int] | None = None,
    last_row: int | None = None,
    missing: Sequence[str | float] = (),
    exclude: Mapping[str, object] | None = None,
    names_from: str | None = None,
    values_from: str | None = None,
) -> pd.DataFrame:
    """Read CSV, TSV, space-separated text, an xlsx workbook or a DataFrame, as a study would.

    Numbers become numbers and dates become dates; rows keep their order. ``attrs["notes"]`` says
    what was detected and what was left out. A column of numbers with other text among them stays
    text, with a warning. What is ambiguous raises `InputError`, naming the argument to set.

    Args:
        source: A path, or a DataFrame, which is not changed.
        sheet: The name of the workbook's sheet.
        encoding: That of a text file without a byte-order mark, such as "cp1251".
        delimiter: One character. A space stands for any run of spaces and tabs.
        decimal: The decimal mark.
        date_order: The order of day, month and year.
        header_row: The row with the column names, counted from 1; 0 if there is none. The
            names in several rows are joined.
        last_row: The last row to read, where a second table follows.
        missing: More ways to write a missing value, such as -999.
        exclude: For a column, the value or values that mark a row to leave out.
        names_from: In a long table, the column that names the quantity.
        values_from: In a long table, the column that holds its value.
    """
    given = {name: value for name, value in locals().items() if name != "source"}
    try:
        options = ReadOptions.model_validate({**given, "exclude": exclude or {}})
    except ValidationError as error:
        lines = (
            f"{'.'.join(map(str, one['loc'])) or 'read_table'}: "
            f"{one['msg'].removeprefix('Value error, ')}."
            for one in error.errors()
        )
        raise InputError("\n".join(lines)) from None
    table = load(source, options)
    refuse_if_in(table, table.columns)
    long = given_columns(table, options)
    first = table.columns[0]
    if header_row != 0 and not first.heading and table.columns[1:] and counts_rows(first.cells):
        table.columns.remove(first)
        table.notes.append(f"Left out {first.name!r}, which only numbers the rows.")
    frame = pd.DataFrame({one.name: _converted(table, one, options) for one in table.columns})
    refuse(table.problems)
    if long:
        frame = _widened(table, frame, *long)
    frame.attrs["notes"] = tuple(dict.fromkeys(table.notes))
    return frame


def _converted(table: Table, column: Column, options: ReadOptions) -> pd.Series:
    cells = column.cells
    if UNCALCULATED in cells:
        table.complain(column, cells.index(UNCALCULATED), NO_RESULT)
        return _as_text(column)
    filled = [cell for cell in cells if not is_missing(cell)]
    if len(filled) < len(cells):
        gaps = counted(len(cells) - len(filled), "missing cell")
        table.notes.append(f"Column {column.name!r} has {gaps}.")
    if filled and all(isinstance(cell, timedelta) for cell in filled):
        return pd.Series([None if is_missing(cell) else cell for cell in cells])
    trial = replace(table, problems=[], notes=[])
    if holds_dates(column):
        series = pd.Series(to_dates(trial, column, options.date_order)[0])
    elif holds_numbers(column) or any(is_number(cell) for cell in filled):
        series = _as_numbers(trial, column, options)
    else:
        return _as_text(column)
    table.marks = trial.marks
    if trial.problems and not (trial.ambiguous and (holds_dates(column) or holds_numbers(column))):
        # Only a study knows whether it needs this column, which may be labels such as 1, 2, 2b.
        warn(table, f"{trial.problems[0]} The column was kept as text.")
        return _as_text(column)
    table.problems.extend(trial.problems)
    table.notes.extend(trial.notes)
    return series


def _as_numbers(table: Table, column: Column, options: ReadOptions) -> pd.Series:
    values, below = to_numbers(table, column, options.decimal)
    if below.any():
        count = counted(int(below.sum()), "value")
        table.notes.append(f"Column {column.name!r} has {count} below a limit, kept as text.")
        mixed = values.astype(object)
        mixed[below] = ["BLQ" if np.isnan(v) else f"<{label(v)}" for v in values[below].tolist()]
        return pd.Series(mixed)
    if (np.abs(values) >= 2**53).any() and all(str(cell).isdigit() for cell in column.cells):
        return _as_text(column)  # identifiers, whose last digits a float would lose
    whole = (values == np.round(values)).all() and (np.abs(values) < 2**53).all()
    return pd.Series(values.astype(np.int64) if whole else values)


def _as_text(column: Column) -> pd.Series:
    # In a text column "none" is a category, such as no treatment, and not a missing value.
    texts = (cell if isinstance(cell, str) else label(cell) for cell in column.cells)
    return pd.Series([None if is_missing(t) and t.lower() != "none" else t for t in texts])


def _widened(table: Table, frame: pd.DataFrame, names: Column, values: Column) -> pd.DataFrame:
    rest = frame.drop(columns=[names.name, values.name])
    labels = [label(cell) for cell in names.cells]
    for index, name in enumerate(labels):
        if not name or name in rest:
            table.complain(names, index, f"{name!r} cannot name a new column. Change it.")
    refuse(table.problems)
    codes = [pd.factorize(rest[name])[0].tolist() for name in rest]
    rows = ((i, tuple(code[i] for code in codes), name) for i, name in enumerate(labels))
    first, sources = spread(table.source, rows)
    wide = {name: rest[name].iloc[first] for name in rest}
    wide |= {name: frame[values.name].reindex(index) for name, index in sources.items()}
    table.notes.append(f"Made a column of {values.name!r} for each name in {names.name!r}.")
    return pd.DataFrame({name: one.reset_index(drop=True) for name, one in wide.items()})

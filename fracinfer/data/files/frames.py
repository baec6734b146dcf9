"""A pandas DataFrame as a table."""

from datetime import date, datetime, timedelta
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd

from fracinfer.data.files.grid import check_size, rows_text
from fracinfer.data.values.cells import Cell, label, trimmed
from fracinfer.data.values.columns import Column, Table, name_columns
from fracinfer.errors import InputError

_SOURCE = "the DataFrame"


def frame_table(frame: pd.DataFrame) -> Table:
    """Copy a frame's cells. An index that is more than row labels becomes columns."""
    check_size(_SOURCE, *frame.shape)
    index = frame.index
    labels_only = index.nlevels == 1 and index.name is None and index.dtype.kind in "iu"
    series = [(_heading(name), values) for name, values in frame.items()]
    if not labels_only:
        levels = [index.get_level_values(level) for level in range(index.nlevels)]
        series[:0] = [("index" if one.name is None else str(one.name), one) for one in levels]
    notes: list[str] = []
    columns = name_columns((Column(name, name, _cells(one)) for name, one in series), notes)
    rows = index.tolist() if labels_only and index.is_unique else list(range(len(frame)))
    table = Table(_SOURCE, columns, rows, notes=notes)
    filled = [any(c != "" for c in row) for row in zip(*(c.cells for c in columns), strict=True)]
    if not any(filled):
        raise InputError("The DataFrame is empty.")
    if empty := [row for row, keep in zip(rows, filled, strict=True) if not keep]:
        notes.append(f"Left out empty lines: {rows_text(empty)}.")
    return table.take([position for position, keep in enumerate(filled) if keep])


def _heading(name: object) -> str:
    parts = name if isinstance(name, tuple) else (name,)
    cells = ["" if part is None else _cell(part) for part in parts]
    return " ".join(cell if isinstance(cell, str) else label(cell) for cell in cells).strip()


def _cells(values: pd.Series | pd.Index) -> list[Cell]:
    absent = np.asarray(values.isna()).tolist()
    return ["" if gap else _cell(one) for one, gap in zip(values.tolist(), absent, strict=True)]


def _cell(value: object) -> Cell:
    if isinstance(value, str):
        return trimmed(value)
    if isinstance(value, int) and abs(value) > 2**53:
        return str(value)  # two such identifiers could round to the same float
    if isinstance(value, float | int | Real | Decimal | np.bool_):
        return float(value)
    if isinstance(value, pd.Period):
        value = value.start_time
    if isinstance(value, np.datetime64 | pd.Timestamp):
        return pd.Timestamp(value).to_pydatetime(warn=False)
    if isinstance(value, datetime | timedelta):
        return value
    if isinstance(value, date):
        return datetime(value.year, value.month, value.day)
    return str(value)

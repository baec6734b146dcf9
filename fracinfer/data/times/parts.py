"""A time that is spread over several columns, joined into one."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta

from fracinfer.data.files.grid import refuse
from fracinfer.data.times.periods import YEAR, unit_named
from fracinfer.data.values.cells import Cell, is_date, is_missing, label
from fracinfer.data.values.columns import Column, Table
from fracinfer.errors import InputError, listed


def with_joined_time(table: Table, parts: Sequence[str], name: str) -> Table:
    """The table with one more column, called ``name``. A missing part makes the time missing."""
    if any(one.name == name for one in table.columns):
        return table
    found = [table.find(part) for part in parts]
    refuse(table.problems)
    columns = _in_order(table, [one for one in found if one])
    sources = tuple(one.name for one in columns)

    def joined(own: Table) -> Table:
        rows = zip(*(own.candidates(one)[0].cells for one in sources), strict=True)
        cells = ["" if any(map(is_missing, row)) else _join(row) for row in rows]
        return replace(own, columns=[*own.columns, Column(name, name, cells, sources=sources)])

    return replace(joined(table), excluded=table.excluded and joined(table.excluded))


def _in_order(table: Table, columns: list[Column]) -> list[Column]:
    """The year or the date first. Three columns stay as given, unless their names tell."""
    firsts = [next((cell for cell in one.cells if not is_missing(cell)), "") for one in columns]
    leading = [
        one
        for one, cell in zip(columns, firsts, strict=True)
        if re.fullmatch(YEAR, label(cell)) or (len(columns) == 2 and is_date(cell))
    ]
    if len(leading) != 1:
        raise InputError(
            f"{table.source}: of the columns in `time` ({listed(one.name for one in columns)}), "
            "one must hold the year in four digits, or a date to go with a time of day."
        )
    rest = [one for one in columns if one is not leading[0]]
    units = [unit_named(one.name) for one in rest]
    if len(rest) == 2 and "weeks" in units:
        raise InputError("Three columns in `time` must be a year, a month and a day.")
    if len(rest) == 2 and (units[0] == "days" or units[1] == "months"):
        return [*leading, *rest[::-1]]
    return columns if units == [None, None] else [*leading, *rest]


def _join(parts: Sequence[Cell]) -> Cell:
    if len(parts) == 3:
        return "-".join(map(label, parts))
    first, second = parts
    if isinstance(first, datetime) and isinstance(second, timedelta):
        return first + second
    return f"{label(first)} {label(second)}"

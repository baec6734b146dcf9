"""The time column, and t0, on one numeric axis."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise
from math import nan

import numpy as np

from fracinfer.data.options import DataOptions
from fracinfer.data.times import calendars
from fracinfer.data.times.dates import (
    ORDERS,
    holds_dates,
    in_utc,
    parse_date,
    serial_date,
    to_dates,
)
from fracinfer.data.times.dating import UNITS, Dating
from fracinfer.data.times.periods import CALENDARS, period_of, start_of
from fracinfer.data.values.cells import Cell, label
from fracinfer.data.values.columns import Column, Table
from fracinfer.data.values.numbers import to_numbers

_ELAPSED = re.compile(r"(\d{1,6}):([0-5]\d):([0-5]\d(?:\.\d+)?)", re.ASCII).fullmatch


@dataclass(frozen=True)
class Axis:
    """Numeric times, the initial time, and the label that gives their unit."""

    time: np.ndarray
    t0: float | None
    label: str


def to_axis(table: Table, column: Column, options: DataOptions) -> Axis:
    """Convert numbers, dates, periods or durations. Problems are recorded in the table."""
    known = len(table.problems)
    calendar: str | None = options.time_format or calendars.detect_calendar(table, column)
    if len(table.problems) > known:
        return Axis(np.full(len(column.cells), nan), None, column.name)
    if calendar in CALENDARS:
        return _from_periods(table, column, str(calendar), options)
    if calendar is None and (holds_dates(column, is_time=True) or _are_days(column, options)):
        dates, order = to_dates(table, column, options.date_order, bool(options.count_by))
        return _from_dates(table, dates, order, options, "days")
    t0 = options.t0
    if isinstance(t0, str):
        table.complain(column, 0, f"the times are not dates, so `t0` must be a number, not {t0!r}.")
        t0 = None
    if spans := _durations(column.cells):
        unit = options.time_unit or "days"
        table.notes.append(
            f"The times are durations, counted in {unit} (`time_unit` changes that)."
        )
        return Axis(np.array([span / UNITS[unit] for span in spans]), t0, unit)
    time, below = to_numbers(table, column, options.decimal)
    for index in np.flatnonzero(below):
        table.complain(column, int(index), "a time cannot be below a detection limit.")
    if options.time_unit is None:
        return Axis(time, t0, options.time_name)
    table.notes.append(f"The times are numbers, taken to be in {options.time_unit} already.")
    return Axis(time, t0, f"{options.time_name} ({options.time_unit})")


def _are_days(column: Column, options: DataOptions) -> bool:
    """Whether numbers such as 44165 are a spreadsheet's days, and not codes such as 20201."""
    if options.time_unit not in ("weeks", "months") or isinstance(options.t0, float):
        return False
    return all(serial_date(cell) and not period_of(cell) for cell in column.cells)


def _durations(cells: list[Cell]) -> list[timedelta] | None:
    """The cells as durations, unless some are not, or they look like a clock passing midnight."""
    spans = []
    for cell in cells:
        if isinstance(cell, str) and (found := _ELAPSED(cell)):
            cell = timedelta(seconds=3600 * int(found[1]) + 60 * int(found[2]) + float(found[3]))
        if not isinstance(cell, timedelta):
            return None
        spans.append(cell)
    day = UNITS["days"]
    may_be_clock = max(spans) < day and any(isinstance(cell, str) for cell in cells)
    return None if may_be_clock and any(a - b > day / 2 for a, b in pairwise(spans)) else spans


def _from_periods(table: Table, column: Column, name: str, options: DataOptions) -> Axis:
    """t0 may be a period too. As a number, it is one only if it has the digits of a year."""
    calendar, t0 = CALENDARS[name], options.t0
    if t0 is not None and period_of(t0):
        if (start := start_of(t0, calendar)) is None:
            table.problems.append(f"`t0` = {label(t0)} is no {calendar.period}. Correct it.")
        t0 = start.isoformat() if start else None
    groups = [one.cells for key in options.group_columns for one in table.candidates(key)]
    series = list(zip([""] * len(column.cells), *groups, strict=True))
    dates = calendars.period_starts(table, column, name, series)
    options = options.model_copy(update={"t0": t0})
    return _from_dates(table, dates, options.date_order, options, calendar.unit)


def _from_dates(
    table: Table, dates: list[datetime | None], order: str | None, options: DataOptions, unit: str
) -> Axis:
    t0, unit = options.t0, options.time_unit or unit
    if table.problems:
        return Axis(np.full(len(dates), nan), None, unit)
    origin = min(one for one in dates if one)
    if isinstance(t0, str):
        origin, t0 = in_utc(_start(table, t0, order, origin), bool(options.count_by)), 0.0
    dating = Dating(origin, unit)
    table.notes.append(f"Dates are counted in {dating.label} (`time_unit` and `t0` change that).")
    return Axis(np.array([dating.time(one) if one else nan for one in dates]), t0, dating.label)


def _start(table: Table, text: str, order: str | None, first: datetime) -> datetime:
    """The date given as t0; or ``first``, with the problem recorded."""
    readings = {parse_date(text.strip(), one) for one in ([order] if order else ORDERS)}
    dates = [one for one in readings if one]
    if len(dates) != 1:
        problem = "is not clear as a date. Write it as year-month-day, such as 2024-01-31."
    elif first.tzinfo and not dates[0].tzinfo:
        problem = "needs a time zone, as the dates have one: write it like 2024-01-31T00:00:00Z."
    elif dates[0].tzinfo and not first.tzinfo:
        problem = "has a time zone, but the dates have none. Remove it."
    else:
        return dates[0]
    table.problems.append(f"`t0` = {text!r}, for {table.source}, {problem}")
    return first

"""Signs that times were misread, most of them at the turn of a year."""

import re

import numpy as np

from fracinfer.arrays import Integers
from fracinfer.data.options import DataOptions
from fracinfer.data.times.dates import serial_date
from fracinfer.data.times.dating import UNITS, Dating
from fracinfer.data.times.file_order import forwards
from fracinfer.data.times.periods import YEAR, unit_named
from fracinfer.data.values.cells import MONTH_ONLY, label
from fracinfer.data.values.columns import Column, Table

_LAST_OF_A_YEAR = {"weeks": (50, 53), "months": (12, 12), "days": (355, 366), "quarters": (4, 4)}
_IN_ORDER = 0.8  # the share of its steps that go forwards, in a series that is meant to


def doubts_about(
    table: Table,
    column: Column,
    time: np.ndarray,
    group: np.ndarray | None,
    dating: Dating | None,
    options: DataOptions,
) -> list[str]:
    """Warnings about a column of times. What cannot be right goes to the table's problems."""
    if options.time_format == "number":
        return []
    series = list(forwards(time.tolist(), [""] * len(time) if group is None else group.tolist()))
    restarts = (_restart(table, column, time, rows) for rows in series if dating is None)
    falls = (_out_of_place(table, column, time, rows, dating) for rows in series)
    first = next(filter(None, restarts), None) or next(filter(None, falls), None)
    found = [first or _far_gap(table, column, time, dating)]
    if dating is None:
        found.append(_day_numbers(table, column, time, options))
    elif options.time_format is None and options.time_unit == "weeks":
        found.append(_months_in_weeks(table, column))
    return [text for text in found if text]


def _far_gap(table: Table, column: Column, time: np.ndarray, dating: Dating | None) -> str | None:
    times, first = np.unique(time, return_index=True)
    if dating is not None:
        # The first week of a year can start a few days before it.
        years = np.array(
            [(dating.dates(times) + np.timedelta64(n, "D")).astype("datetime64[Y]") for n in (0, 3)]
        )
    else:
        starts = [re.match(YEAR, f"{one:f}") for one in times[:10_000]]
        if len(times) > 10_000 or not all(starts):
            return None
        years = np.array([[int(one[0]) for one in starts if one]])
    gaps, is_turn = np.diff(times), (years[:, 1:] != years[:, :-1]).any(axis=0)
    if len(others := gaps[~is_turn]) < 2 or not is_turn.any():
        return None
    is_even = others.max() < 1.2 * others.min()
    index = int(np.argmax(gaps * is_turn))
    if gaps[index] < (1.9 if is_even else 4) * others.max():
        return None
    before, after = (label(column.cells[k]) for k in first[index : index + 2])
    return (
        f"{table.place(column, first[index + 1])}: from {before} to {after}, at the turn of a "
        f"year, the gap is {gaps[index]:.4g}, where the others are about {np.median(others):.4g}. "
        "Unless observations are missing there, check the years and `time_format`."
    )


def _out_of_place(
    table: Table, column: Column, time: np.ndarray, rows: Integers, dating: Dating | None
) -> str | None:
    """Look for a fall in a series that otherwise runs forwards, and does not repeat itself."""
    rows = rows[np.diff(time[rows], prepend=np.nan) != 0]
    own, steps = time[rows], np.diff(time[rows])
    falls = np.flatnonzero(steps < 0)
    is_repeated = len(np.unique(own)) < _IN_ORDER * len(own)
    if len(own) < 4 or is_repeated or len(falls) > max((1 - _IN_ORDER) * len(steps), 1):
        return None
    usual = np.median(np.abs(steps))
    for k in falls.tolist():
        if dating is not None and usual < (year := UNITS["years"] / UNITS[dating.unit]) / 4:
            # But for some whole years, it is an ordinary step.
            is_wrong = -steps[k] > year / 2 and steps[k] % year <= 3 * usual
        else:
            is_wrong = _is_stray(own, k) or _is_stray(own, k + 1)
        starts_again = 0 < k < len(steps) - 1 and len(falls) == 1 and own[-1] < own[0]
        if is_wrong or starts_again:
            before, after = (label(column.cells[index]) for index in rows[k : k + 2])
            return (
                f"{table.place(column, rows[k + 1])}: the time goes back from {before} to {after}, "
                "though the other rows are in order. Check the year, or whether a count starts "
                "again. If the times are right, sort the rows."
            )
    return None


def _is_stray(times: np.ndarray, k: int) -> bool:
    """Whether a time between two others lies further from all the rest than they span."""
    rest = np.delete(times, k)
    away = max(times[k] - rest.max(), rest.min() - times[k])
    return 0 < k < len(rest) and times[k - 1] < times[k + 1] and away > np.ptp(rest)


def _restart(table: Table, column: Column, time: np.ndarray, rows: Integers) -> str | None:
    """Look for times that start again, as weeks 51, 52, 1, 2 do without their year."""
    unit = unit_named(column.name)
    if unit is None or ((own := time[rows]) % 1).any():
        return None
    low, high = _LAST_OF_A_YEAR[unit]
    falls = np.flatnonzero(np.diff(own) < 0)
    if not len(falls) or own.max() > high or own.min() < 1:
        return None
    if not ((own[falls] >= low) & (own[falls + 1] <= 1 + high - low)).all():
        return None
    problem = (
        f"the count starts again, from {own[falls[0]]:g} to {own[falls[0] + 1]:g}. If that is a "
        f'new year, give its column too, as in time = ["year", "{column.name}"]. If not, set '
        '`time_format` to "number".'
    )
    index = int(rows[falls[0] + 1])
    if len(falls) == 1 and own[-1] < own[0]:  # no time comes twice, so these are no replicates
        table.complain(column, index, problem)
    return f"{table.place(column, index)}: {problem}"


def _day_numbers(
    table: Table, column: Column, time: np.ndarray, options: DataOptions
) -> str | None:
    """Look for a spreadsheet's day numbers, such as 44165, 44172, in a column of weeks."""
    unit, times = options.time_unit or unit_named(column.name), np.unique(time).tolist()
    if unit not in ("weeks", "months", "years") or len(times) < 2:
        return None
    gap, first = float(np.median(np.diff(times))), serial_date(times[0], table.day_zero)
    if not first or not serial_date(times[-1]) or abs(gap / UNITS[unit].days - 1) > 0.1:
        return None
    return (
        f"{table.place(column, int(time.argmin()))}: the times were read as numbers, {gap:g} "
        f"apart, but {times[0]:g} may be a spreadsheet's number for {label(first)}. If so, save "
        'the column as dates. If not, set `time_format` to "number".'
    )


def _months_in_weeks(table: Table, column: Column) -> str | None:
    found = MONTH_ONLY.fullmatch(first := label(column.cells[0]))
    if not found or (found[3] or "").isalpha() or unit_named(column.name) == "months":
        return None
    return (
        f"{table.place(column, 0)}: {first!r} was read as a month, though `time_unit` is weeks. "
        'Set `time_format` to "year_month" if that is right, else to "iso_week" or "mmwr_week".'
    )

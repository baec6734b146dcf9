"""Find the calendar that a column of periods follows, and the first day of each."""

import re
from collections.abc import Hashable, Sequence
from datetime import datetime

from fracinfer.data.files.grid import rows_text
from fracinfer.data.times.file_order import (
    centuries_too_late,
    jumps,
    with_lost_zeros,
    years_to_add,
)
from fracinfer.data.times.periods import (
    CALENDARS,
    YEAR,
    Calendar,
    Period,
    code_of,
    period_of,
    start_of,
    unit_named,
)
from fracinfer.data.values.cells import Cell, is_date, label
from fracinfer.data.values.columns import Column, Table
from fracinfer.errors import shown

_CHOICES = '"iso_week", "mmwr_week", "year_month" or "year_day"'
_DOTTED = re.compile(rf"{YEAR}\.\d\d?").fullmatch


def detect_calendar(table: Table, column: Column) -> str | None:
    """The calendar of a column that can be read in only one way.

    None for dates and numbers, and also, with the problem recorded, where there are two ways.
    """
    cells = list(dict.fromkeys(column.cells))
    periods = [one for one in map(period_of, cells[:5000]) if one]
    if 2 * len(periods) <= len(cells[:5000]):
        return None
    unit = unit_named(column.sources[-1] if column.sources else column.name)
    if _are_seasons(cells):
        return "season"
    if _are_dotted_codes(cells):
        unit = unit or ("months" if max(one.number for one in periods) <= 12 else None)
    elif all(re.fullmatch(r"[\d.,]+", label(cell)) for cell in cells if period_of(cell)):
        if _are_codes_of_several_years(cells):
            choices = f'{_CHOICES} for a year and a number in it, or to "number"'
            _ask(table, column, "may be a code, whose count starts again each year", choices)
        return None
    marks = {unit_named(one.mark) for one in periods if one.mark}
    if all(map(is_date, cells)) and all(one.number <= 12 for one in periods):
        if unit == "weeks" and not marks:
            _ask(table, column, "may be a month or a week", _CHOICES)
        return None
    if _have_short_years(cells) and _may_be_days(periods):
        choices = '"year_month" if it is the year. If it is the day, add the year'
        _ask(table, column, "is a month with either its year or a day", choices)
        return None
    unit = marks.pop() if len(marks) == 1 else unit
    if unit == "weeks":
        return _kind_of_week(table, column, periods)
    if unit is None:
        _ask(table, column, "is a year and a number, but does not say of what", _CHOICES)
        return None
    return next(name for name, one in CALENDARS.items() if one.unit == unit)


def _are_seasons(cells: Sequence[Cell]) -> bool:
    """Whether each cell names a year and the next, as 2003/04 does."""
    are_pairs = all(re.match(rf"{YEAR}[-/]", label(cell)) for cell in cells)
    return are_pairs and len(cells) > 1 and all(start_of(c, CALENDARS["season"]) for c in cells)


def _are_dotted_codes(cells: Sequence[Cell]) -> bool:
    """Whether cells such as 2019.9 and 2019.10 are in order as codes, but not as decimals."""
    if not all(_DOTTED(label(cell)) for cell in cells):
        return False
    decimals = [float(label(cell)) for cell in cells]
    codes = with_lost_zeros([one[:2] for one in map(period_of, cells) if one])
    is_disordered = jumps(decimals) or len(set(decimals)) < len(cells)
    return bool(is_disordered and not jumps(codes) and all(1 <= n <= 53 for _, n in codes))


def _have_short_years(cells: Sequence[Cell]) -> bool:
    return not any(re.search(r"\d{3}", label(cell)) for cell in cells)


def _may_be_days(periods: list[Period]) -> bool:
    """Whether the 19 of Nov-19 may be a day: no two months share it, as those of a year would."""
    years = [one.year for one in periods]
    is_shared = len(set(years)) < len(years) and not jumps([one[:2] for one in periods])
    return not is_shared and all(1 <= year % 100 <= 31 for year in years)


def _are_codes_of_several_years(cells: Sequence[Cell]) -> bool:
    """Within one year, codes are spaced rightly as plain numbers."""
    codes = [period_of(cell) for cell in cells]
    lengths = {len(label(cell)) for cell in cells}
    if not all(one and label(cell).isdigit() for one, cell in zip(codes, cells, strict=True)):
        return False
    years, numbers = {one.year for one in codes if one}, {one.number for one in codes if one}
    most = 366 if lengths == {7} else 53 if lengths in ({6}, {5, 6}) else 0
    return len(years) > 1 and len(numbers) > 1 and 0 < max(numbers) <= most


def _kind_of_week(table: Table, column: Column, periods: list[Period]) -> str | None:
    if re.search(r"mmwr|cdc", column.name, re.IGNORECASE):
        return "mmwr_week"
    is_iso = re.search(r"(?<![a-z])iso", column.name, re.IGNORECASE)
    is_epidemiological = re.search(r"epi[ _.-]?w", column.name, re.IGNORECASE) and not is_iso
    if is_epidemiological and all(one.start(CALENDARS["mmwr_week"]) for one in periods):
        return "mmwr_week"
    if is_iso or (not column.sources and all(one.mark in ("w", "kw") for one in periods)):
        return "iso_week"
    starts = {
        name: [one.start(CALENDARS[name]) for one in periods] for name in ("iso_week", "mmwr_week")
    }
    possible = [name for name, found in starts.items() if all(found)] or ["iso_week"]
    shifts = {a - b for a, b in zip(*starts.values(), strict=True) if a and b}
    if len(possible) == 1 or len(shifts) == 1:
        return possible[0]
    problem = "is a week, and the two calendars of weeks space these years differently"
    _ask(table, column, problem, '"iso_week" (from Monday) or "mmwr_week" (from Sunday)')
    return None


def _ask(table: Table, column: Column, problem: str, choices: str) -> None:
    table.ambiguous = True
    first = shown(label(column.cells[0]), 40)
    table.complain(column, 0, f"{first} {problem}. Set `time_format` to {choices}.")


def period_starts(
    table: Table, column: Column, name: str, series: Sequence[Hashable]
) -> list[datetime | None]:
    """The first day of each row's period. Problems are recorded in the table."""
    calendar = CALENDARS[name]
    known = {cell: code_of(cell) for cell in dict.fromkeys(column.cells)}
    periods = [one for one in map(known.get, column.cells) if one]
    if len(periods) == len(column.cells):
        periods = _as_ordered(table, column, periods, calendar, series)
        starts = {one: one.start(calendar) for one in set(periods)}
        found = [starts[one] for one in periods]
    else:
        found = [start_of(cell, calendar) for cell in column.cells]
    for index in (index for index, start in enumerate(found) if start is None):
        table.complain(column, index, _why_not(column.cells[index], calendar))
    if first := found[0]:
        table.notes.append(
            f"In {column.name!r}, {label(column.cells[0])!r} was read as the {calendar.period} "
            f"that starts on {label(first)} (`time_format` changes that)."
        )
    return found


def _as_ordered(
    table: Table,
    column: Column,
    periods: list[Period],
    calendar: Calendar,
    series: Sequence[Hashable],
) -> list[Period]:
    """The periods, with the years and numbers that the order of their rows shows."""
    codes, cells = [one[:2] for one in periods], list(set(column.cells))
    if all(_DOTTED(label(cell)) for cell in cells):
        codes = with_lost_zeros(codes)
    if _have_short_years(cells):
        late = centuries_too_late([year for year, _ in codes])
        codes = [(year - 100 * (year in late), number) for year, number in codes]
    added = years_to_add(codes, series, calendar.last)
    found = [
        one._replace(year=year + more, number=number)
        for one, (year, number), more in zip(periods, codes, added, strict=True)
    ]
    if moved := [index for index, more in enumerate(added) if more]:
        table.doubts.append(
            f"{table.place(column, moved[0])}: by the order of the rows, "
            f"{label(column.cells[moved[0]])} lies across the turn of the year, and was read as "
            f"{calendar.period} {found[moved[0]].number} of {found[moved[0]].year} "
            f"({rows_text([table.rows[index] for index in moved])}). To be sure, give each "
            f"{calendar.period} its own year."
        )
    return found


def _why_not(cell: Cell, calendar: Calendar) -> str:
    period, text = period_of(cell), shown(label(cell), 40)
    if period is None:
        remedy = "Remove `time_format` if the column holds dates" if is_date(cell) else "Correct it"
        return f"{text} is not a year and its {calendar.period}, such as 2020-05. {remedy}."
    return (
        f"{text} cannot be read, as {period.year} has no {calendar.period} {period.mark}"
        f"{period.number}. Correct it, or set `time_format` to another of {_CHOICES}."
    )

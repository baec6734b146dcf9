"""Times that are written as a year and the number of a week, a month or a day in it."""

import re
from calendar import isleap
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from epiweeks import Week

from fracinfer.data.values.cells import MONTHS, Cell, is_date, label
from fracinfer.data.values.columns import Column, Table
from fracinfer.errors import shown


class Calendar(NamedTuple):
    period: str  # as a message calls it
    unit: str  # of time, unless the study gives one
    start: Callable[[int, int], datetime]  # from a year and a number; or a ValueError


def _mmwr_week(year: int, week: int) -> datetime:
    return datetime.fromordinal(Week(year, week, "cdc").startdate().toordinal())


def _day_of_year(year: int, day: int) -> datetime:
    if not 1 <= day <= 365 + isleap(year):
        raise ValueError(day)
    return datetime(year, 1, 1) + timedelta(day - 1)


CALENDARS = {
    "iso_week": Calendar("ISO week", "weeks", lambda y, week: datetime.fromisocalendar(y, week, 1)),
    "mmwr_week": Calendar("MMWR week", "weeks", _mmwr_week),
    "year_month": Calendar("month", "months", lambda year, month: datetime(year, month, 1)),
    "year_day": Calendar("day", "days", _day_of_year),
}
YEAR = r"(?P<year>(?:1[5-9]|2[01])\d\d)"
_GAP = r"[-_/, ]{0,3}"
_NUMBER = r"(?P<mark>[a-z]{0,9})[-_. ]?(?P<number>\d{1,3})"
_FORMS = [
    re.compile(form, re.IGNORECASE | re.ASCII)
    for form in (
        rf"{YEAR}(?:{_GAP}|\.(?=\d\d$))(?!\.){_NUMBER}(?:(?<=w\d\d)-?(?P<day>[1-7]))?",
        rf"{_NUMBER}(?:[-_/, ]{{1,3}}|\.){YEAR}",
        rf"{YEAR}{_GAP}(?P<month>[a-z]{{3,9}})",
        rf"(?P<month>[a-z]{{3,9}})\.?{_GAP}{YEAR}",
    )
]
_WORDS = {
    "weeks": r"week|woche|semaine|semana|settimana|(?<![a-z])(wk|kw|ew|w)(?![a-z])",
    "months": r"month|monat|(?<![a-z])(mois|mes|mese|mon|mo|m)(?![a-z])",
    "days": r"day|julian|(?<![a-z])(doy|tag|jour|dia|d)(?![a-z])",
}
_CHOICES = '"iso_week", "mmwr_week", "year_month" or "year_day"'


class Period(NamedTuple):
    """A cell such as 202005, 2020-W05 or 05/2020, before its calendar is known."""

    year: int
    number: int
    mark: str = ""  # letters beside the number, such as "w"
    day: int = 1  # of an ISO week, as in 2020-W05-3

    def start(self, calendar: Calendar) -> datetime | None:
        if self.mark and unit_named(self.mark) != calendar.unit:
            return None
        try:
            return calendar.start(self.year, self.number) + timedelta(self.day - 1)
        except ValueError:
            return None


def period_of(cell: Cell) -> Period | None:
    text = label(cell)
    found = next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)
    if found is None:
        return None
    parts = found.groupdict()
    if name := parts.get("month"):
        months = [n for n, month in enumerate(MONTHS, 1) if month.startswith(name.lower())]
        return Period(int(parts["year"]), months[0], "month") if months else None
    year, number, day = (int(parts.get(key) or 1) for key in ("year", "number", "day"))
    mark = parts["mark"].lower()
    return None if mark and not unit_named(mark) else Period(year, number, mark, day)


def unit_named(name: str) -> str | None:
    """The unit that a column's name or a cell's letters speak of, if it is just one."""
    units = [unit for unit, words in _WORDS.items() if re.search(words, name, re.IGNORECASE)]
    return units[0] if len(units) == 1 else None


def detect_calendar(table: Table, column: Column) -> str | None:
    """The calendar of a column that can be read in only one way.

    None for dates and numbers, and also, with the problem recorded, where there are two ways.
    """
    cells = list(dict.fromkeys(column.cells))
    periods = [one for one in map(period_of, cells[:5000]) if one]
    if 2 * len(periods) <= len(cells[:5000]):
        return None
    unit = unit_named(column.sources[-1] if column.sources else column.name)
    if all(re.fullmatch(r"[\d.,]+", label(cell)) for cell in cells if period_of(cell)):
        if _are_codes_of_several_years(cells):
            choices = f'{_CHOICES} for a year and a number in it, or to "number"'
            _ask(table, column, "may be a code, whose count starts again each year", choices)
        return None
    marks = {unit_named(one.mark) for one in periods if one.mark}
    if all(map(is_date, cells)) and all(one.number <= 12 for one in periods):
        if unit == "weeks" and not marks:
            _ask(table, column, "may be a month or a week", _CHOICES)
        return None
    unit = marks.pop() if len(marks) == 1 else unit
    if unit == "weeks":
        return _kind_of_week(table, column, periods)
    if unit is None:
        _ask(table, column, "is a year and a number, but does not say of what", _CHOICES)
        return None
    return "year_month" if unit == "months" else "year_day"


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


def period_starts(table: Table, column: Column, name: str) -> list[datetime | None]:
    """The first day of each row's period. Problems are recorded in the table."""
    calendar = CALENDARS[name]
    known = {cell: start_of(cell, calendar) for cell in dict.fromkeys(column.cells)}
    for index, cell in enumerate(column.cells):
        if known[cell] is None:
            table.complain(column, index, _why_not(cell, calendar))
    if first := known[column.cells[0]]:
        table.notes.append(
            f"In {column.name!r}, {label(column.cells[0])!r} was read as the {calendar.period} "
            f"that starts on {label(first)} (`time_format` changes that)."
        )
    return [known[cell] for cell in column.cells]


def start_of(cell: Cell, calendar: Calendar) -> datetime | None:
    """A date stands for itself, if a period starts on it."""
    if isinstance(cell, datetime):
        weekday = calendar.start(2000, 1).weekday()
        is_start = {"weeks": cell.weekday() == weekday, "months": cell.day == 1, "days": True}
        return cell if is_start[calendar.unit] and cell.tzinfo is None else None
    # A spreadsheet may have put a thousands separator in the code: 202,104.
    is_grouped = re.fullmatch(r"(\d{3}|\d[,. ']\d{3})[,. ']\d{3}", label(cell))
    period = period_of(re.sub(r"\D", "", label(cell)) if is_grouped else cell)
    return period.start(calendar) if period else None


def _why_not(cell: Cell, calendar: Calendar) -> str:
    period, text = period_of(cell), shown(label(cell), 40)
    if period is None:
        remedy = "Remove `time_format` if the column holds dates" if is_date(cell) else "Correct it"
        return f"{text} is not a year and its {calendar.period}, such as 2020-05. {remedy}."
    return (
        f"{text} cannot be read, as {period.year} has no {calendar.period} {period.mark}"
        f"{period.number}. Correct it, or set `time_format` to another of {_CHOICES}."
    )

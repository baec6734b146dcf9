"""Cells that name a period, as a year and the number of a week, a month or a day in it."""

import re
from calendar import isleap
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import NamedTuple

from epiweeks import Week

from fracinfer.data.times.dates import full_year
from fracinfer.data.values.cells import MONTHS, Cell, label


class Calendar(NamedTuple):
    period: str  # as a message calls it
    unit: str  # of time, unless the study gives one
    start: Callable[[int, int], datetime]  # from a year and a number; or a ValueError
    last: int  # the number of the last period that every year has


def _mmwr_week(year: int, week: int) -> datetime:
    return datetime.fromordinal(Week(year, week, "cdc").startdate().toordinal())


def _day_of_year(year: int, day: int) -> datetime:
    if not 1 <= day <= 365 + isleap(year):
        raise ValueError(day)
    return datetime(year, 1, 1) + timedelta(day - 1)


def _season(year: int, following: int) -> datetime:
    if following != (year + 1) % 100:
        raise ValueError(following)
    return datetime(year, 7, 1)


CALENDARS = {
    "iso_week": Calendar("ISO week", "weeks", lambda y, n: datetime.fromisocalendar(y, n, 1), 52),
    "mmwr_week": Calendar("MMWR week", "weeks", _mmwr_week, 52),
    "year_month": Calendar("month", "months", lambda y, n: datetime(y, n, 1), 12),
    "year_day": Calendar("day", "days", _day_of_year, 365),
    "year_quarter": Calendar("quarter", "quarters", lambda y, n: datetime(y, 3 * n - 2, 1), 4),
    "season": Calendar("season", "years", _season, 1),
}
YEAR = r"(?P<year>(?:1[5-9]|2[01])\d\d)"
_GAP = r"[-_/, ]{0,3}"
_NUMBER = r"(?P<mark>[a-z]{0,9})[-_. ]?(?P<number>\d{1,3})"
_FORMS = [
    re.compile(form, re.IGNORECASE | re.ASCII)
    for form in (
        rf"{YEAR}{_GAP}(?P<mark>w)(?P<number>\d\d)-?(?P<day>[1-7])",
        rf"{YEAR}(?:{_GAP}|\.(?=\d\d?$))(?!\.){_NUMBER}",
        rf"{YEAR}(?P<mark>)[-/](?:1[5-9]|2[01])(?P<number>\d\d)",
        rf"{_NUMBER}(?:[-_/, ]{{1,3}}|\.){YEAR}",
        rf"{YEAR}{_GAP}(?P<month>[a-z]{{3,9}})",
        rf"(?P<month>[a-z]{{3,9}})\.?{_GAP}{YEAR}",
        r"(?P<month>[a-z]{3,9})\.?[-/' ]{1,2}(?P<year>\d\d)",
    )
]
_WORDS = {
    "weeks": r"week|woche|semaine|semana|settimana|(?<![a-z])(wk|kw|ew|w)(?![a-z])",
    "months": r"month|monat|(?<![a-z])(mois|mes|mese|mon|mo|m)(?![a-z])",
    "quarters": r"quarter|quartal|trimestre|(?<![a-z])(qtr|q)(?![a-z])",
    "days": r"day|julian|(?<![a-z])(doy|tag|jour|dia|d)(?![a-z])",
}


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
        return Period(full_year(parts["year"]), months[0], "month") if months else None
    year, number, day = (int(parts.get(key) or 1) for key in ("year", "number", "day"))
    mark = parts["mark"].lower()
    return None if mark and not unit_named(mark) else Period(year, number, mark, day)


def unit_named(name: str) -> str | None:
    """The unit that a column's name or a cell's letters speak of, if it is just one."""
    units = [unit for unit, words in _WORDS.items() if re.search(words, name, re.IGNORECASE)]
    return units[0] if len(units) == 1 else None


def start_of(cell: Cell, calendar: Calendar) -> datetime | None:
    """A date stands for itself, if a period starts on it."""
    if isinstance(cell, datetime):
        weekday = calendar.start(2000, 1).weekday()
        is_start = {"weeks": cell.weekday() == weekday, "days": True}
        return cell if is_start.get(calendar.unit, cell.day == 1) and not cell.tzinfo else None
    period = code_of(cell)
    return period.start(calendar) if period else None


def code_of(cell: Cell) -> Period | None:
    """The period of a cell that is known to hold one."""
    # A spreadsheet may have put a thousands separator in the code: 202,104.
    is_grouped = re.fullmatch(r"(\d{3}|\d[,. ']\d{3})[,. ']\d{3}", label(cell))
    return period_of(re.sub(r"\D", "", label(cell)) if is_grouped else cell)


def as_code(start: datetime, unit: str) -> str:
    """A period as text that shows its calendar, from its first day and that calendar's unit."""
    if unit == "weeks":
        is_iso = start.weekday() == 0
        week = Week.fromdate(start.date(), "iso" if is_iso else "cdc")
        return f"{week.year}-{'W' if is_iso else 'wk'}{week.week:02}"
    if unit == "years":
        return f"{start.year}/{(start.year + 1) % 100:02}"
    return (
        f"{start.year}M{start.month:02}"
        if unit == "months"
        else f"{start.year}-Q{start.month // 3 + 1}"
    )

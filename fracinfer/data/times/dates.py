"""Convert a column to dates, and detect whether day, month or year comes first."""

import re
from datetime import UTC, datetime, timedelta, timezone
from itertools import islice

from fracinfer.data.times.file_order import centuries_too_late, jumps
from fracinfer.data.values.cells import (
    DATE,
    DAY_ZERO,
    MONTH_ONLY,
    MONTHS,
    UNCALCULATED,
    Cell,
    is_date,
    is_missing,
    is_number,
    label,
    number,
    plain,
)
from fracinfer.data.values.columns import Column, Table
from fracinfer.data.values.numbers import NO_RESULT
from fracinfer.errors import shown

ORDERS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d)?)?", re.ASCII).fullmatch
_COMPACT = re.compile(r"(1[89]|2[01])\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])", re.ASCII).fullmatch
_CALLED_DATE = re.compile(r"(?<![a-z])(date(time)?|datum|fecha)(?![a-z])", re.IGNORECASE)


def holds_dates(column: Column, is_time: bool = False) -> bool:
    """Whether a column is mostly dates, or is numbers that can only stand for dates."""
    filled = (cell for cell in column.cells if not is_missing(cell))
    sample = list(islice(filled, 200))
    if not sample:
        return False
    if 2 * sum(is_date(cell) and not is_number(cell) for cell in sample) >= len(sample):
        return True
    named = bool(_CALLED_DATE.search(column.name))
    if (named or is_time) and all(_COMPACT(label(cell)) for cell in sample):
        return True
    return named and all(serial_date(cell) for cell in sample)


def to_dates(
    table: Table, column: Column, order: str | None, is_local: bool = False
) -> tuple[list[datetime | None], str | None]:
    """The dates, None where missing, and the order of their fields if that had to be found.

    Dates with a time zone are given in UTC: see `in_utc`. Problems are recorded in the table.
    """
    cells = [cell for cell in dict.fromkeys(column.cells) if not is_missing(cell)]
    serial = all(serial_date(cell) for cell in cells)
    known = {
        cell: serial_date(cell, table.day_zero) if serial else _unambiguous(cell) for cell in cells
    }
    if serial:
        table.notes.append(
            f"Column {column.name!r} holds spreadsheet day numbers, read as dates in the "
            f"{max(table.day_zero.year, 1900)} system: "
            f"{label(cells[0])} is {label(known[cells[0]] or '')}."
        )
    if rest := [cell for cell in cells if known[cell] is None and isinstance(cell, str)]:
        _check_not_swapped(table, column, rest)
        order, read = _detect_date_order(table, column, rest, order)
        known.update(zip(rest, _in_one_century(table, rest, read), strict=True))
    dates = [known.get(cell) for cell in column.cells]
    zoned = next((one.tzinfo is not None for one in dates if one), False)
    for index, (cell, one) in enumerate(zip(column.cells, dates, strict=True)):
        if cell == UNCALCULATED:
            table.complain(column, index, NO_RESULT)
        elif one is None and cell in known:
            form = f"in the order {ORDERS[order]} (`date_order`)" if order else "such as 2024-01-31"
            table.complain(column, index, f"{shown(label(cell), 40)} is not a date {form}.")
        elif one and (one.tzinfo is not None) != zoned:
            table.complain(column, index, "some dates have a time zone and others do not.")
    if zoned:
        how = "count by their local day" if is_local else "were converted to UTC"
        table.notes.append(f"The dates in {column.name!r} {how}.")
    return [one and in_utc(one, is_local) for one in dates], order


def in_utc(moment: datetime, is_local: bool) -> datetime:
    """The same moment; or, if ``is_local``, the same time on the clock. Without a zone it stays."""
    if moment.tzinfo is None:
        return moment
    return moment.replace(tzinfo=UTC) if is_local else moment.astimezone(UTC)


def _in_one_century(
    table: Table, texts: list[str], dates: list[datetime | None]
) -> list[datetime | None]:
    years = [one.year for one in dates if one]
    if not years or any(re.search(r"(?<!\d)[12]\d{3}", text) for text in texts):
        return dates
    if late := centuries_too_late(years):
        table.notes.append(f"The years with two digits were read as from {min(late) - 100} on.")
    return [one.replace(one.year - 100) if one and one.year in late else one for one in dates]


def _detect_date_order(
    table: Table, column: Column, texts: list[str], order: str | None
) -> tuple[str | None, list[datetime | None]]:
    """The date order that parses the most cells, and the dates. A tie may be a problem."""
    sample = texts[:: len(texts) // 100 + 1]
    orders = sorted(
        [order] if order else ORDERS,
        key=lambda one: sum(parse_date(text, one) is None for text in sample),
    )
    readings: dict[str, list[datetime | None]] = {}
    fewest = len(texts)
    for one in orders:
        if (reading := _read_all(texts, one, fewest)) is not None:
            readings[one], fewest = reading, reading.count(None)
    best, *others = sorted(readings, key=lambda one: readings[one].count(None))
    dates = readings[best]
    if not any(dates):
        return order, dates
    for other in others:
        if readings[other].count(None) == dates.count(None) and readings[other] != dates:
            text, first, second = next(
                trio
                for trio in zip(texts, dates, readings[other], strict=True)
                if trio[1] != trio[2]
            )
            table.ambiguous = True
            table.complain(
                column,
                column.cells.index(text),
                f'{text!r} is ambiguous. Set `date_order` to "{best}" ({label(first or "none")}) '
                f'or "{other}" ({label(second or "none")}).',
            )
            return best, dates
    if order and all(dates) and jumps(dates):
        _doubt_date_order(table, column, texts, order)
    text, example = next((text, one) for text, one in zip(texts, dates, strict=True) if one)
    table.notes.append(f"In {column.name!r}, {text!r} was read as {label(example)}.")
    tied = any(readings[other] == dates for other in others)
    return None if tied else best, dates


def _doubt_date_order(table: Table, column: Column, texts: list[str], order: str) -> None:
    for other in ORDERS:
        if (dates := _read_all(texts, other, 0)) and not jumps(dates):
            table.doubts.append(
                f'{table.source}, column {column.name!r}: with `date_order` = "{order}" the dates '
                f'jump about, and with "{other}" they are in order. Check which is right.'
            )


def _read_all(texts: list[str], order: str, failures: int) -> list[datetime | None] | None:
    """The dates in this order, or None as soon as more than ``failures`` are not dates."""
    dates = []
    for text in texts:
        dates.append(parse_date(text, order))
        failures -= dates[-1] is None
        if failures < 0:
            return None
    return dates


def _check_not_swapped(table: Table, column: Column, texts: list[str]) -> None:
    """Notice dates such as 01/02 that a spreadsheet read with day and month swapped."""
    days = [cell.day for cell in column.cells if isinstance(cell, datetime)]
    text = next((text for text in texts if re.match(r"\d\d?[-/.]\d\d?[-/.]", text)), None)
    if days and max(days) <= 12 and text:
        table.complain(
            column,
            column.cells.index(text),
            f"{text!r} is text among date cells, whose day and month the spreadsheet may have "
            "swapped. Check them, and store all the dates in one way.",
        )


def _unambiguous(cell: Cell) -> datetime | None:
    if isinstance(cell, datetime):
        return cell
    text = cell if isinstance(cell, str) and _ISO(cell) else label(cell)
    try:
        return datetime.fromisoformat(text) if _ISO(text) or _COMPACT(text) else None
    except ValueError:
        return None


def serial_date(cell: Cell, day_zero: datetime = DAY_ZERO) -> datetime | None:
    """The date of a spreadsheet's serial day number, if it lies between 1927 and 2119."""
    days = (number(cell, ".") or number(cell, ",")) if isinstance(cell, str) else cell
    if isinstance(days, float) and 10_000 <= days <= 80_000:
        return day_zero + timedelta(seconds=round(days * 86400))
    return None


def parse_date(text: str, order: str) -> datetime | None:
    """The date that text stands for, if any. ``order`` counts only where the text leaves it open.

    A month without a day is its first day.
    """
    text = plain(text)
    try:
        if found := MONTH_ONLY.fullmatch(text):
            return datetime(int(found[1] or found[4]), _month(found[2] or found[3]), 1)
        if not (found := DATE.fullmatch(text)):
            return None
        *fields, hour, minute, second, half, zone = found.groups()
        if fields[0].isalpha():
            order = "mdy"
        elif len(fields[0]) == 4:
            order = "ymd"
        elif fields[1].isalpha():
            order = "dmy"
        year, month, day = (fields[order.index(letter)] for letter in "ymd")
        if len(year) not in (2, 4) or len(day) > 2 or (half and not 1 <= int(hour) <= 12):
            return None
        hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour or 0)
        seconds = float(second or 0)
        start = datetime(
            full_year(year), _month(month), int(day), hours, int(minute or 0), int(seconds),
            tzinfo=_zone(zone),
        )  # fmt: skip
        in_utc(start, is_local=False)  # which overflows at the ends of the calendar
        return start + timedelta(seconds=seconds % 1)
    except (ValueError, OverflowError):
        return None


def full_year(text: str) -> int:
    """Two digits stand for 1969 to 2068, until `centuries_too_late` has seen them all."""
    return int(text) + (0 if len(text) == 4 else 1900 if int(text) >= 69 else 2000)


def _month(text: str) -> int:
    if text.isdigit():
        return int(text)
    return next((n for n, name in enumerate(MONTHS, 1) if name.startswith(text.lower())), 0)


def _zone(text: str | None) -> timezone | None:
    if text is None or text.isalpha():
        return UTC if text else None
    digits = text[1:].replace(":", "")
    offset = timedelta(hours=int(digits[:2]), minutes=int(digits[2:] or 0))
    return timezone(-offset if text[0] == "-" else offset)

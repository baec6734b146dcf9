"""Classify a table's cell: number, date, detection limit, missing value or text."""

import re
import unicodedata
from datetime import datetime, time, timedelta

# Workbooks and DataFrames hold typed cells. Text is trimmed, and an empty cell is "".
Cell = str | float | datetime | timedelta

DAY_ZERO = datetime(1899, 12, 30)  # of spreadsheets, but for old ones from a Mac
UNCALCULATED = "#UNCALCULATED!"  # stands for a formula whose result the workbook does not hold
SHEET_ERROR = re.compile(r"#(?:[A-Z][A-Z/0_]+[!?]|N/A)$")

_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "-nan", "nat", "null", "none"}
_MISSING |= {"missing", ".", "..", "...", "?", "-", "--", "---", "\u2013", "\u2014"}
_LIMIT_WORD = re.compile(r"blq|bql|bloq|blod|bdl|<\s*(?:l?lo[dq]|m?dl|ql)", re.IGNORECASE)
_LIMIT_SIGN = re.compile(r"(?:<=?|\u2264)\s*")

# Full-width forms, the minus sign and special spaces. Unicode's own normalisation would also
# turn a power written with a superscript into other digits.
_PLAIN = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_PLAIN |= dict.fromkeys((0xA0, 0x2009, 0x202F, 0x3000), ord(" "))
_PLAIN |= {0x2212: ord("-"), 0x2013: ord("-"), 0x2019: ord("'")}


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    lakhs = r"|(?:,\d\d)+,\d{3}" * (thousands == ",")
    grouped = rf"[1-9]\d{{0,2}}(?:(?:[{thousands} ']\d{{3}})+{lakhs})"
    plain = rf"(?:\d+(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?"
    return re.compile(rf"[+-]?(?:{plain}|(?P<grouped>{grouped})(?:[{decimal}]\d*)?)", re.ASCII)


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}

_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
MONTHS = ["january", "february", "march", "april", "may", "june", "july", "august"]
MONTHS += ["september", "october", "november", "december"]
_FIELD = rf"(\d{{1,4}}|(?:{'|'.join(name[:3] for name in MONTHS)})[a-z]*)(?:st|nd|rd|th)?"
_GAP = r"(?:[-/., ] ?)"
_NOT_NUMBERS = r"(?!\d+[ ,]+\d|\d+[-/.] ?\d+[ ,])"  # "20.5 16" is two numbers, not a day in May
DATE = re.compile(
    rf"{_NOT_NUMBERS}{_WEEKDAY}{_FIELD}{_GAP}{_FIELD}{_GAP}{_FIELD}"
    r"(?:(?:T|,? +)(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)?"
    r" ?(Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?)?",
    re.IGNORECASE | re.ASCII,
)
MONTH_ONLY = re.compile(r"(\d{4})[-/](\d\d)|([a-z]{3,9}|\d\d?(?=[-/]))[-/ ](\d{4})", re.IGNORECASE)
_PERIOD = re.compile(
    r"\d{4}[-_/ ]?(?:w|wk|week|ew|kw|m|q)[ -]?\d\d?(?:-?\d)?|\d{4}[-_/]\d\d?|q[1-4][- ]\d{4}"
    rf"|(?:{'|'.join(name[:3] for name in MONTHS)})-\d\d|\d+:\d\d:\d\d(?:\.\d+)?",
    re.IGNORECASE | re.ASCII,
)  # a week, a month or a quarter of a year, or a duration


def trimmed(text: str) -> str:
    """Text without the spaces, visible or not, at its ends."""
    text = text.strip()
    return text if text.isascii() else text.strip("\ufeff\u200b\u200e\u200f").strip()


def plain(text: str) -> str:
    """Text with typographic digits and signs replaced by ASCII ones."""
    return text if text.isascii() else text.translate(_PLAIN)


def is_missing(cell: Cell) -> bool:
    """Whether the cell is empty, or one of the usual ways to write that."""
    return isinstance(cell, str) and cell.lower() in _MISSING


def number(text: str, decimal: str) -> float | None:
    """The number that text stands for under this decimal mark, if any."""
    text = plain(text)
    match = _NUMBER[decimal].fullmatch(text)
    if match is None:
        return None
    if match["grouped"]:
        text = re.sub("[, ']" if decimal == "." else "[. ']", "", text)
    return float(text.replace(",", "."))


def limit(text: str) -> str | None:
    """The limit in a cell such as ``<0.5``; "" for one such as ``BLQ``; None for any other."""
    text = plain(text)
    if _LIMIT_WORD.fullmatch(text):
        return ""
    sign = _LIMIT_SIGN.match(text)
    return (text[sign.end() :] or None) if sign else None


def is_number(cell: Cell) -> bool:
    """Whether the cell is a number under either decimal mark, or a detection limit."""
    if not isinstance(cell, str):
        return isinstance(cell, float)
    bound = limit(cell)
    return bound == "" or any(number(bound or cell, mark) is not None for mark in ".,")


def is_date(cell: Cell) -> bool:
    """Whether the cell has the form of a date, in any order of its fields."""
    if not isinstance(cell, str):
        return isinstance(cell, datetime)
    if found := MONTH_ONLY.fullmatch(plain(cell)):
        name = (found[3] or "1").lower()
        return name.isdigit() or any(month.startswith(name) for month in MONTHS)
    return bool(DATE.fullmatch(plain(cell)))


def is_value(cell: Cell) -> bool:
    """Whether the cell is something measured or computed, as opposed to a name or nothing."""
    if not isinstance(cell, str):
        return True
    if is_number(cell) or is_date(cell):
        return True
    return bool(SHEET_ERROR.match(cell) or _PERIOD.fullmatch(plain(cell)))


def is_quantity(cell: Cell) -> bool:
    """Whether the cell is a value that could not as well name a column, as BQL can."""
    return is_value(cell) and not (isinstance(cell, str) and _LIMIT_WORD.fullmatch(cell))


def is_word(cell: Cell) -> bool:
    """Whether the cell is text that is neither a value nor missing."""
    return not is_missing(cell) and not is_value(cell)


def label(cell: Cell) -> str:
    """The cell as a name: subject 3 is "3" whether it was saved as 3, 3.0 or 3E+00."""
    if isinstance(cell, str):
        text = unicodedata.normalize("NFC", " ".join(plain(cell).split()))
        if not re.fullmatch(r"-?\d+[.,]00?|-?\d([.,]\d+)?[eE][+-]\d\d", text, re.ASCII):
            return text
        cell = float(text.replace(",", "."))
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, datetime) and cell.time() == time() and cell.tzinfo is None:
        return cell.date().isoformat()
    return str(cell)

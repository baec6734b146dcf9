"""Between the numbers of a time axis and the dates that they stand for."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from typing import Any, Self

import numpy as np

from fracinfer.arrays import Floats
from fracinfer.data.values.cells import label
from fracinfer.errors import InputError, shown

UNITS = {
    "seconds": timedelta(seconds=1),
    "minutes": timedelta(minutes=1),
    "hours": timedelta(hours=1),
    "days": timedelta(days=1),
    "weeks": timedelta(weeks=1),
    "months": timedelta(days=365.25 / 12),
    "quarters": timedelta(days=365.25 / 4),
    "years": timedelta(days=365.25),
}


@dataclass(frozen=True)
class Dating:
    """Time counts from ``origin`` in ``unit``. Its label says both, and is all that is saved."""

    origin: datetime
    unit: str

    @property
    def label(self) -> str:
        return f"{self.unit} since {label(self.origin)}"

    @classmethod
    def of_label(cls, text: str) -> Self | None:
        if found := re.fullmatch(rf"({'|'.join(UNITS)}) since (\d{{4}}-.*)", text):
            with suppress(ValueError):
                return cls(datetime.fromisoformat(found[2]), found[1])
        return None

    def time(self, moment: datetime) -> float:
        return (moment - self.origin) / UNITS[self.unit]

    def dates(self, times: Iterable[float]) -> np.ndarray:
        """The times as dates, to the second; in UTC if the data had a zone. NaT if far out."""
        seconds = np.round(np.fromiter(times, float) * UNITS[self.unit].total_seconds())
        seconds[np.abs(seconds) > 1e12] = np.nan
        origin = np.datetime64(self.origin.replace(tzinfo=None), "s")
        return origin + seconds.astype("timedelta64[s]")


def following(times: Floats, gap: float, count: int, dating: Dating | None) -> Floats:
    """The next times after these rising ones, ``gap`` apart.

    If they all have one day of the month, or each its last day, the gap is in calendar months.
    """
    steps = np.arange(1, count + 1)
    months = gap * (UNITS[dating.unit] / UNITS["months"]) if dating else 0
    if dating is None or months < 0.9 or abs(months - round(months)) > 0.1:
        return times[-1] + gap * steps
    origin = np.datetime64(dating.origin.replace(tzinfo=None), "s")
    for day in (np.timedelta64(0, "D"), np.timedelta64(1, "D")):
        dates = dating.dates(times) + day
        starts = dates.astype("datetime64[M]")
        into = dates - starts
        if (into == into[0]).all() and into[0] < np.timedelta64(28, "D"):
            later = starts[-1] + round(months) * steps + into[0] - day
            return np.asarray((later - origin) / np.timedelta64(UNITS[dating.unit]))
    return times[-1] + gap * steps


def as_texts(dates: np.ndarray) -> list[str]:
    """Dates as text, with no more of the time of day than they need."""
    exact = (unit for unit in "Dm" if (dates.astype(f"datetime64[{unit}]") == dates).all())
    unit: Any = next(exact, "s")
    return [re.sub(r"(?<=\d)T", " ", text) for text in np.datetime_as_string(dates, unit).tolist()]


def is_date(text: str) -> bool:
    """Whether a text is one date, perhaps with a time of day."""
    return bool(re.fullmatch(r"\s*\d{4}-\d\d-\d\d(?:[T ]\d\d:[\d:.+Z-]+)?\s*", text))


def on_axis(given: Any, dating: Dating | None, what: str) -> Any:
    """A date, or a list of dates, as numbers on the data's axis. Anything else stays as it is."""
    if isinstance(given, str | date | np.datetime64):
        return _time(given, dating, what)
    if isinstance(given, list | tuple) or (np.ndim(given) == 1 and hasattr(given, "dtype")):
        cells = list(np.asarray(given) if hasattr(given, "dims") else given)
        if any(isinstance(one, str | date | np.datetime64) for one in cells):
            return [_time(one, dating, what) for one in cells]
    return given


def _time(given: Any, dating: Dating | None, what: str) -> Any:
    if dating is None or not isinstance(given, str | date | np.datetime64):
        return given
    moment = None
    if re.match(r"\d{4}-\d\d-\d\d", text := str(given).strip()):
        with suppress(ValueError):
            moment = datetime.fromisoformat(text)
    if moment is None:
        raise InputError(
            f"{what}: {shown(given)} is not a date such as 2024-01-31. Give that, or a number of "
            f"{dating.label}."
        )
    if moment.tzinfo and not dating.origin.tzinfo:
        raise InputError(f"{what}: {text} has a time zone, but the data have none. Remove it.")
    is_utc = dating.origin.tzinfo and not moment.tzinfo
    return dating.time(moment.replace(tzinfo=UTC) if is_utc else moment)

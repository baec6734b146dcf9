"""Dates on a time axis. Its coordinates stay numbers, so that users can draw on it as before."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import Formatter, Locator

from fracinfer.data.times.dating import Dating, as_texts

# Even steps, since matplotlib's own start afresh with each month.
_STEPS = [
    *((unit, step) for unit in "sm" for step in (1, 2, 5, 10, 15, 30)),
    *(("h", step) for step in (1, 2, 3, 6, 12)),
    *(("D", step) for step in (1, 2, 4, 7, 14)),
    *(("M", step) for step in (1, 2, 3, 6)),
    *(("Y", step * 10**power) for power in range(5) for step in (1, 2, 5)),
]
_MONDAY, _YEAR_ZERO = 4, -1970  # as NumPy counts days and years
# A label's two lines, by the unit that the ticks are whole in. The second is not repeated.
_FORMS = {
    "Y": ("%Y", ""),
    "M": ("%b", "%Y"),
    "D": ("%d %b", "%Y"),
    "m": ("%H:%M", "%Y-%m-%d"),
    "s": ("%H:%M:%S", "%Y-%m-%d"),
}


def show_dates(axes: Axes, dating: Dating) -> None:
    ends = dating.dates(axes.get_xlim())
    if (ends > np.datetime64("1000")).all() and (ends < np.datetime64("9000")).all():
        axes.xaxis.set_major_locator(_RoundDates(dating))
        axes.xaxis.set_major_formatter(_Dates(dating))
        axes.tick_params(axis="x", labelsize="small")
        axes.set_xlabel("date (UTC)" if dating.origin.tzinfo else "date")


class _RoundDates(Locator):
    def __init__(self, dating: Dating) -> None:
        self.dating = dating

    def __call__(self) -> list[float]:
        assert self.axis is not None
        ends = self.dating.dates(sorted(self.axis.get_view_interval()))
        if np.isnat(ends).any():
            return []
        most = int(np.clip(self.axis.get_tick_space() * 0.8, 4, 7))
        for unit, step in _STEPS:
            shift = _MONDAY if unit == "D" else _YEAR_ZERO if unit == "Y" else 0
            first, last = ends.astype(f"datetime64[{unit}]").astype(int).tolist()
            counts = range(first + (shift - first) % step, last + 1, step)
            if len(counts) <= most + 1:
                dates = np.array(counts).astype(f"datetime64[{unit}]").astype(ends.dtype)
                if len(dates := dates[dates >= ends[0]]) <= most:
                    break
        zone = self.dating.origin.tzinfo
        return [self.dating.time(one.replace(tzinfo=zone)) for one in dates.tolist()]


class _Dates(Formatter):
    def __init__(self, dating: Dating) -> None:
        self.dating = dating

    def __call__(self, x: float, pos: int | None = None) -> str:
        return as_texts(self.dating.dates([x]))[0]

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        dates = self.dating.dates(values)
        forms = next(
            f for unit, f in _FORMS.items() if (dates.astype(f"M8[{unit}]") == dates).all()
        )
        upper, lower = ([one.strftime(form) for one in dates.tolist()] for form in forms)
        return [
            f"{top}\n{bottom if bottom != before else ''}".strip()
            for top, bottom, before in zip(upper, lower, ["", *lower], strict=False)
        ]

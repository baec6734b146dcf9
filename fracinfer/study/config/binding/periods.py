"""The periods over which a column's increases are counted."""

from collections import defaultdict

import numpy as np

from fracinfer.arrays import Flags, Floats, Integers
from fracinfer.data.times.dating import following
from fracinfer.errors import InputError
from fracinfer.inference.model.column import Moments, ObservedColumn
from fracinfer.study.config.mistakes import Mistakes
from fracinfer.study.config.rows import Rows

_ALIKE = 0.11  # lengths that differ by this share count as equal, as those of months do
_ROUNDING = 1e-9  # of the span


def periods(
    column: ObservedColumn, rows: Rows, is_observed: Flags, pending: Integers, mistakes: Mistakes
) -> tuple[Moments, Moments]:
    """When the period of each row begins and ends. A row with only a dose ends none."""
    time, is_start = rows.data.time, column.is_dated_by_start
    is_bound = is_observed | ~rows.is_dose
    bounds = [np.unique(time[members[is_bound[members]]]) for members in rows.members]
    bounds = [own if is_start else np.union1d(rows.t0, own) for own in bounds]
    bounds = _with_excluded(bounds, column, rows, mistakes)
    gaps = np.concatenate([np.diff(own) for own in bounds])
    if is_start and not gaps.size:
        raise InputError("a period lasts until the next time, and there is none. Add a row.")
    now, usual = time - 1j * pending, float(np.median(gaps)) if gaps.size else 0.0
    other = now.copy()
    for members, own in zip(rows.members, bounds, strict=True):
        if is_start:
            own = np.append(
                own, following(np.union1d(own, time[members[-1]]), usual, 1, rows.data.dating)
            )
        # A bolus in the row after a bound belongs to the next period.
        moments = {one.real: one for one in now[members[is_bound[members]]]}
        ends = other_ends(time[members], own, is_start)
        other[members] = [moments.get(end, end) for end in ends]
    _warn_of_multiples(column, rows, np.abs(other.real - time), is_observed, mistakes)
    return (now, other) if is_start else (other, now)


def other_ends(dates: Floats, bounds: Floats, is_start: bool) -> Floats:
    """The period of a date runs to the next bound, or else from the one before."""
    if is_start:
        return bounds[np.searchsorted(bounds, dates, "right")]
    return bounds[np.maximum(np.searchsorted(bounds, dates) - 1, 0)]


def _with_excluded(
    bounds: list[Floats], column: ObservedColumn, rows: Rows, mistakes: Mistakes
) -> list[Floats]:
    """Unless they cut most of the periods: then they are another series."""
    excluded, slack = defaultdict(list), _ROUNDING * np.ptp(rows.data.time)
    for label, time in rows.data.excluded:
        excluded[label].append(time)
    found, cut = [], 0
    for label, own in zip(rows.labels or [""], bounds, strict=True):
        times = np.array(excluded[label])
        low, high = np.searchsorted(own, [times - slack, times + slack])
        is_new = (low == high) & (low > 0)
        found.append(np.union1d(own, times[is_new]))
        cut += len(np.unique(low[is_new & (low < len(own))]))
    if cut > 1 and 2 * cut > sum(len(own) - 1 for own in bounds):
        mistakes.warn(
            f"Rows that `exclude` leaves out fall within most periods of {column.name}, so they "
            "are taken for another series, and end no period. If they do end periods, keep the "
            "rows and empty their cells."
        )
        return bounds
    return found


def _warn_of_multiples(
    column: ObservedColumn, rows: Rows, lengths: Floats, is_observed: Flags, mistakes: Mistakes
) -> None:
    usual = np.quantile(lengths[is_observed], 0.5, method="lower")
    ratios = lengths / (usual or np.inf)
    is_whole = np.abs(ratios - np.round(ratios)) < _ALIKE
    is_multiple = is_observed & is_whole & (ratios > 1.5)
    if is_multiple.any() and (is_whole & (np.round(ratios) == 1))[is_observed].mean() >= 0.5:
        first, others = is_multiple.argmax(), is_multiple.sum() - 1
        mistakes.warn(
            f"{rows.data.places[first]}{f' (and {others} more)' * bool(others)}: {column.name} is "
            f"taken as the increase over a period of {lengths[first]:g}, a multiple of the usual "
            f"{usual:g}. If a row is missing, add it with an empty cell; if this is the first "
            "period, look at t0."
        )

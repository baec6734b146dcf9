"""A study's columns at new times. At the data's own times, each is what the data have there."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fracinfer.arrays import Floats, Integers
from fracinfer.data.times.dating import following
from fracinfer.equations.inputs import as_input, values_at
from fracinfer.inference.model.column import Moments, ObservedColumn
from fracinfer.study.config.binding.periods import other_ends
from fracinfer.study.config.checked import CheckedStudy

_ROUNDING = 1e-12  # of the largest time


def on_the_data(study: CheckedStudy, times: Floats) -> Floats:
    """The times, with those of the data in place of any that differ only by rounding."""
    known = np.unique(np.concatenate([e for c in study.columns for e in (c.previous, c.time)]))
    slack = _ROUNDING * np.abs(known).max()
    nearest = known[np.searchsorted(known, times - slack).clip(max=len(known) - 1)]
    return np.where(np.abs(nearest - times) <= slack, nearest, times)


def moments_at(
    study: CheckedStudy, group: int, times: Floats, first: ObservedColumn | None = None
) -> Moments:
    """A time of a bolus is before it if the group was sampled then; by ``first``, if that was."""
    known: dict[float, complex] = {}
    for column in (*filter(None, [first]), *study.columns) if study.doses else ():
        for moment in np.concatenate([ends[column.group == group] for ends in column.ends]):
            known.setdefault(moment.real, moment)
    return np.array([known.get(time, time) for time in times], complex)


def column_at(
    study: CheckedStudy,
    column: ObservedColumn,
    group: int,
    times: Floats,
    inputs: Mapping[str, Any],
) -> ObservedColumn:
    """One group's column, dated by these times. ``inputs`` replace what the table's rows give."""
    own, zeros = column.only(column.group == group), np.zeros(len(times), np.int64)
    first = np.searchsorted(own.date, times)
    match = np.where(np.append(own.date, np.nan)[first] == times, first, -1)
    other = _other_ends(study, column, own, times, match) if column.is_increase else times
    ends = (times, other) if column.is_dated_by_start else (other, times)
    known, latest = {}, np.where(match >= 0, match, np.maximum(first - 1, 0))
    for key, array in own.known.items():  # a constant from a column keeps its latest value
        known[key] = np.append(array, np.nan)[latest]  # NaN for a group with no observation
        if (name := str(column.constants[key])) in inputs:
            given = as_input(inputs[name], name, min(times), max(times))
            known[key] = values_at(given, times, times)
            column.noise.check_constant(key, known[key], f"inputs[{name!r}]")
    unknown = np.full(len(times), np.nan)
    of_rows = {k: np.append(v, np.nan)[match] for k, v in own.inputs.items() if k not in inputs}
    new = replace(own, rows=zeros, group=zeros, value=unknown, far=unknown)
    start, end = (moments_at(study, group, one, column) for one in ends)
    return replace(new, known=known, inputs=of_rows).between(start, end)


def _other_ends(
    study: CheckedStudy, column: ObservedColumn, own: ObservedColumn, times: Floats, match: Integers
) -> Floats:
    """The periods run from one of the times to the next. Where the data have those two as
    neighbours, or have the outermost, the period is the data's.
    """
    grid, is_start = np.unique(times), column.is_dated_by_start
    if is_start:
        lengths = np.diff(grid) if len(grid) > 1 else column.time - column.previous
        beyond = following(grid, float(np.median(lengths)), 1, study.rows.data.dating)
    else:
        observed = np.concatenate([[study.rows.t0], *(one.time for one in study.columns)])
        beyond = observed[observed < grid[0]].max(initial=study.rows.t0)
    found = other_ends(times, np.union1d(grid, beyond), is_start)
    if not own.date.size:
        return found
    dates = np.concatenate([[-np.inf], np.unique(own.date), [np.inf]])
    are_neighbours = other_ends(times, dates, is_start) == found
    # The outermost period is the data's only if the others are, or it would be of another length.
    is_outermost = times == grid[-1 if is_start else 0]
    is_own = are_neighbours | (is_outermost & (not is_start or are_neighbours[~is_outermost].all()))
    return np.where(is_own & (match >= 0), (own.time if is_start else own.previous)[match], found)

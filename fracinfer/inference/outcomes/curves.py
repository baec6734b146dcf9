"""A function of time in many cases, as a polynomial on each *panel*, and what is measured of it.

A panel has its left end among its nodes, and not its right end. So where a dose or an input makes
a jump at an edge, each side sees only its own value. The last Legendre coefficients of a panel
estimate its error, and each measure says where that error is too large for it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from fracinfer.arrays import Flags, Floats, Integers

COUNT = 12  # of the nodes in a panel
_NODES = np.append(-1, np.sort(legendre.legroots([0] * (COUNT - 1) + [1, 1]).real)[1:])  # Radau's
SHARES = (_NODES + 1) / 2  # of a panel's width, at which they lie
_TO_COEFFICIENTS = np.linalg.inv(legendre.legvander(_NODES, COUNT - 1)).T
_GRID = np.linspace(-1, 1, 33)  # brackets the peaks and crossings, which are then polished
_TO_GRID = _TO_COEFFICIENTS @ legendre.legvander(_GRID, COUNT - 1).T
_FEW = 20  # panels
_FLOOR = 1e-3  # of a curve's largest value: as in a solve, what is smaller has an absolute error


class Masses(NamedTuple):
    """To first order, a measure changes by the sum of weight times the curve's change at a time."""

    case: Integers
    panel: Integers
    time: Floats
    weight: Floats


class Measured(NamedTuple):
    value: Floats  # (case,)
    is_rough: Flags  # (case, panel): it should be split
    masses: Callable[[], Masses]


def _at(coefficients: Floats, x: Floats) -> Floats:
    """Polynomials (which, coefficient), each at its own places (..., which)."""
    return np.asarray(legendre.legval(x, coefficients.T, tensor=False))


def _place(time: Floats, left: Floats, right: Floats) -> Floats:
    """A time within a panel, from -1 to 1."""
    return 2 * (time - left) / np.where(right > left, right - left, 1) - 1


@dataclass(frozen=True, eq=False)
class Curve:
    """Arrays are (case, panel). Each case's panels are cut to its own window."""

    left: Floats
    right: Floats
    values: Floats  # (case, panel, node)
    errors: Floats
    is_kept: Flags  # it lies in the case's window
    is_after_break: Flags  # (panel,)

    @classmethod
    def of(
        cls, edges: Floats, is_after_break: Flags, values: Floats, start: Floats, end: Floats
    ) -> "Curve":
        left, right = (np.clip(time[:, None], edges[:-1], edges[1:]) for time in (start, end))
        is_kept, coefficients = right > left, values @ _TO_COEFFICIENTS
        first = np.searchsorted(edges[1:-1], start, "right")
        is_kept[np.arange(len(start)), first] = True  # also for a window of no length
        case, panel = np.nonzero(is_kept & (right - left < np.diff(edges)))
        times = left[case, panel] + (right - left)[case, panel] * SHARES[:, None]
        values = values.copy()
        places = _place(times, edges[panel], edges[panel + 1])
        values[case, panel] = _at(coefficients[case, panel], places).T
        errors = np.abs(coefficients[..., -2:]).sum(axis=2)
        return cls(left, right, values, errors, is_kept, is_after_break)

    @property
    def widths(self) -> Floats:
        return self.right - self.left

    @property
    def size(self) -> Floats:
        """The largest magnitude in each case, as (case, 1)."""
        return (np.abs(self.values).max(axis=2) * self.is_kept).max(axis=1, keepdims=True)

    def time_at(self, case: Integers, panel: Integers, x: Floats) -> Floats:
        return self.left[case, panel] + self.widths[case, panel] * (x + 1) / 2


def node_weights(edges: Floats, masses: Masses, cases: int) -> Floats:
    """The derivative of a measure by the value at each node, as (case, panel, node)."""
    case, panel, time, weight = masses
    basis = legendre.legvander(_place(time, edges[panel], edges[panel + 1]), COUNT - 1)
    found = np.zeros((cases, len(edges) - 1, COUNT))
    np.add.at(found, (case, panel), weight[:, None] * basis)
    return found @ _TO_COEFFICIENTS.T


def _value_at(curve: Curve, rtol: float) -> Measured:
    case, panel = np.nonzero(curve.is_kept)
    value = curve.values[case, panel, 0]
    allowed = rtol * (np.abs(value)[:, None] + _FLOOR * curve.size)
    masses = Masses(case, panel, curve.left[case, panel], np.ones(len(case)))
    return Measured(value, curve.is_kept & (curve.errors > allowed), lambda: masses)


def _integral(curve: Curve, rtol: float) -> Measured:
    widths, weights = curve.widths, _TO_COEFFICIENTS[:, 0]
    whole = (np.abs(curve.values) @ weights * widths).sum(axis=1, keepdims=True)

    def masses() -> Masses:
        case, panel, node = np.indices(curve.values.shape).reshape(3, -1)
        times = curve.time_at(case, panel, _NODES[node])
        return Masses(case, panel, times, widths[case, panel] * weights[node])

    value = (curve.values @ weights * widths).sum(axis=1)
    # The errors of many panels add up, though each is far less than its estimate.
    allowed = rtol * whole * min(_FEW / widths.shape[1], 1)
    return Measured(value, curve.errors * widths > allowed, masses)


def _summit(curve: Curve, rtol: float) -> tuple[Floats, Integers, Floats, Flags]:
    """In each case the highest value, its panel and its place there; and the rough panels."""
    values, cases = curve.values, np.arange(len(curve.values))
    top, x = np.where(curve.is_kept, values.max(axis=2), -np.inf), _NODES[values.argmax(axis=2)]
    best, grid = top.max(axis=1, keepdims=True), values @ _TO_GRID
    may_hold_it = curve.is_kept & (
        grid.max(axis=2) + curve.errors + np.ptp(grid, axis=2) / 50 >= best
    )
    is_smooth = curve.errors <= rtol * (np.abs(best) + _FLOOR * curve.size)
    case, panel = np.nonzero(may_hold_it & (is_smooth | ~curve.is_after_break))
    own, k = values[case, panel] @ _TO_COEFFICIENTS, grid[case, panel].argmax(axis=1)
    slope, bend = (legendre.legder(own, order, axis=1) for order in (1, 2))
    low, found, high = _GRID[(k - 1).clip(0)], _GRID[k], _GRID[(k + 1).clip(max=len(_GRID) - 1)]
    for _ in range(4):  # Newton's method
        curvature = _at(bend, found)
        step = _at(slope, found) / np.where(curvature < 0, curvature, -np.inf)
        found = np.clip(found - step, low, high)
    is_higher = (height := _at(own, found)) > top[case, panel]
    case, panel = case[is_higher], panel[is_higher]
    top[case, panel], x[case, panel] = height[is_higher], found[is_higher]
    # After a break a solution goes as a power of the time, which no polynomial follows. But if it
    # only falls, its highest value is that at the break.
    only_falls = curve.is_after_break & (np.diff(values, axis=2) <= 0).all(axis=2)
    panel = top.argmax(axis=1)
    return top[cases, panel], panel, x[cases, panel], may_hold_it & ~is_smooth & ~only_falls


def _peak(curve: Curve, rtol: float) -> Measured:
    value, panel, x, is_rough = _summit(curve, rtol)
    case = np.arange(len(x))
    masses = Masses(case, panel, curve.time_at(case, panel, x), np.ones(len(x)))
    return Measured(value, is_rough, lambda: masses)


def _peak_time(curve: Curve, rtol: float) -> Measured:
    _, panel, x, is_rough = _summit(curve, rtol)
    case = np.arange(len(x))

    def masses() -> Masses:
        """A peak moves by the change in its slope over its curvature; one at an edge stays."""
        own, step = curve.values[case, panel] @ _TO_COEFFICIENTS, 1e-4
        bend = _at(legendre.legder(own, 2, axis=1), x)
        bend = np.where((np.abs(x) < 1) & (bend < 0), bend, -np.inf)
        weight = curve.widths[case, panel] / (4 * step * bend)
        times = np.concatenate([curve.time_at(case, panel, x + side) for side in (-step, step)])
        return Masses(np.tile(case, 2), np.tile(panel, 2), times, np.append(weight, -weight))

    return Measured(curve.time_at(case, panel, x), is_rough, masses)


def _trough(curve: Curve, rtol: float) -> Measured:
    found = _peak(replace(curve, values=-curve.values), rtol)
    return found._replace(value=-found.value)


def _trough_time(curve: Curve, rtol: float) -> Measured:
    found = _peak_time(replace(curve, values=-curve.values), rtol)

    def masses() -> Masses:
        own = found.masses()
        return own._replace(weight=-own.weight)

    return found._replace(masses=masses)


def _time_above_zero(curve: Curve, rtol: float) -> Measured:
    grid, widths = curve.values @ _TO_GRID, curve.widths
    is_above = grid > 0
    value = ((is_above[..., 1:] & is_above[..., :-1]).mean(axis=2) * widths).sum(axis=1)
    case, panel, k = np.nonzero((is_above[..., 1:] != is_above[..., :-1]) & (widths > 0)[..., None])
    own, rises = curve.values[case, panel] @ _TO_COEFFICIENTS, is_above[case, panel, k + 1]
    above, below = _GRID[k + rises], _GRID[k + ~rises]
    inner = above
    for _ in range(30):  # bisection
        is_inside = _at(own, middle := (above + below) / 2) > 0
        above, below = np.where(is_inside, middle, above), np.where(is_inside, below, middle)
    np.add.at(value, case, np.abs(above - inner) / 2 * widths[case, panel])

    def masses() -> Masses:
        slope = np.abs(_at(legendre.legder(own, axis=1), above)) * 2 / widths[case, panel]
        return Masses(case, panel, curve.time_at(case, panel, above), 1 / (slope + 1e-300))

    low, high, errors = grid.min(axis=2), grid.max(axis=2), curve.errors
    allowed = rtol * (value + _FLOOR * widths.sum(axis=1))[:, None]
    may_cross = (low <= errors) & (high >= -errors) & (errors > 1e-12 * curve.size)
    return Measured(value, may_cross & (errors * widths > allowed * (high - low)), masses)


MEASURES: dict[str, Callable[[Curve, float], Measured]] = {
    "peak": _peak,
    "peak_time": _peak_time,
    "trough": _trough,
    "trough_time": _trough_time,
    "integral": _integral,
    "value_at": _value_at,
    "time_above": _time_above_zero,
}

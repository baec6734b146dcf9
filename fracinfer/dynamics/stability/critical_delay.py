"""The lag at which an equilibrium loses its stability, when there is one lag.

A root crosses the imaginary axis at ``s = i w`` when ``det(diag(s**q) - A - B z) = 0`` for a z on
the unit circle, and it does so at every lag with ``exp(-i w lag) = z``. The frequencies do not
depend on the lag, so they are found once. A pair of roots goes to the right if ``|z|`` rises with
w, and to the left if it falls.

With v an eigenvalue of ``(diag(s**q) - A - B)^-1 B``, z is ``1 + 1/v``, and lies outside the circle
just when ``Re v > -1/2``. Unlike z, v stays finite where B is singular.
"""

import numpy as np

from fracinfer.dynamics.stability.winding import radius_bound
from fracinfer.dynamics.stacks import solve_each
from fracinfer.dynamics.vector_field import Linearisation

_FREQUENCIES, _BISECTIONS = 160, 52
_SWITCHES = np.arange(200)  # repeats of each crossing, among which stability may be gained


def critical_delays(linear: Linearisation, orders: np.ndarray, growing: np.ndarray) -> np.ndarray:
    """The lag at which each equilibrium loses stability: inf if never, NaN if never stable.

    ``growing`` is the number of unstable roots at a lag of zero, where none may be on the axis.
    """
    found = np.where(growing == 0, np.inf, np.nan)
    columns = np.flatnonzero(linear.delayed.any(axis=(0, 1, 2)))
    if not columns.size:
        return found
    grid = _frequencies(linear, orders)
    is_outside = np.stack([_sorted_v(linear, orders, w, columns).real > -0.5 for w in grid.T], 1)
    case, place, branch = np.nonzero(is_outside[:, 1:] != is_outside[:, :-1])
    rises, own = is_outside[case, place + 1, branch], linear.of(case)
    low, high = grid[case, place], grid[case, place + 1]
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        v = _sorted_v(own, orders[case], middle, columns)[np.arange(len(case)), branch]
        is_past = (v.real > -0.5) == rises
        low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
    first, period = (-np.angle(1 + 1 / v) % (2 * np.pi)) / middle, 2 * np.pi / middle

    np.minimum.at(found, case[growing[case] == 0], first[growing[case] == 0])
    for one in np.unique(case[(growing[case] > 0) & ~rises]):
        rows = case == one
        found[one] = _after_gaining(growing[one], first[rows], period[rows], rises[rows])
    return found


def _after_gaining(growing: int, first: np.ndarray, period: np.ndarray, rises: np.ndarray) -> float:
    """The end of the first stretch of lags with no unstable root."""
    lags = first[:, None] + period[:, None] * _SWITCHES
    order = np.argsort(lags, axis=None)[: (lags <= lags[:, -1].min()).sum()]
    counts = growing + np.cumsum(np.where(rises, 2, -2).repeat(len(_SWITCHES))[order])
    stable = np.flatnonzero(counts[:-1] == 0)
    return float(lags.ravel()[order[stable[0] + 1]]) if stable.size else np.nan


def _frequencies(linear: Linearisation, orders: np.ndarray) -> np.ndarray:
    """(point, frequency), from 0 to past the last crossing. Two crossings may lie close on either
    side of a resonance, so the resonances are among them.
    """
    total, delayed = linear.total, linear.delayed[:, 0]
    inverses = solve_each(total, np.broadcast_to(np.eye(total.shape[1]), total.shape))
    least = 0.01 / radius_bound(np.abs(inverses))
    most = 1.01 * radius_bound(np.abs(linear.present) + np.abs(delayed)) + least
    low, high = ((np.log(size)[:, None] / orders).clip(-200, 200) for size in (least, most))
    even = np.exp(np.linspace(low.min(axis=1), high.max(axis=1), _FREQUENCIES, axis=1))
    matrices = (linear.present, total, linear.present - delayed)
    moduli = np.abs(np.hstack([np.linalg.eigvals(one) for one in matrices]))
    resonances = np.minimum(moduli ** (1 / orders.mean(axis=1, keepdims=True)), even[:, -1:])
    return np.sort(np.hstack([np.zeros((len(even), 1)), even, resonances]), axis=1)


def _sorted_v(
    linear: Linearisation, orders: np.ndarray, frequency: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """The eigenvalues v of the delayed states, by rising real part."""
    powers = frequency[:, None] ** orders * np.exp(0.5j * np.pi * orders)
    matrices = powers[:, None] * np.eye(orders.shape[1]) - linear.total
    loop = solve_each(matrices, linear.delayed[:, 0][:, :, columns].astype(complex))[:, columns]
    return loop[:, 0] if len(columns) == 1 else np.sort(np.linalg.eigvals(np.nan_to_num(loop)))

"""Simulate many starts, and tell whether each settles at an equilibrium or keeps oscillating."""

from typing import NamedTuple

import numpy as np

from fracinfer.dynamics.equilibria.equilibrium_table import EquilibriumTable
from fracinfer.dynamics.vector_field import VectorField
from fracinfer.equations.layout import join
from fracinfer.solver.arguments import read_theta
from fracinfer.solver.draws import solve_draws
from fracinfer.solver.error_control.accuracy import read_accuracy
from fracinfer.solver.schedule import Schedule

OSCILLATES, NOT_SETTLED, NOT_SOLVED = "oscillates", "not settled", "not solved"
SAMPLES = 401
_NEAR, _ARRIVED = 0.05, 1e-3
_STEADY = 0.03  # the change of an amplitude between the last two quarters, if it is to last
_TIME_SCALES, _ROUNDS, _LONGER = 30, 4, 4  # of the first horizon; and how it grows
_RTOL, _AT_ONCE = 1e-3, 5_000_000  # the second is for the numbers held
_TRIALS = 12


def simulate(
    field: VectorField, cases: np.ndarray, starts: np.ndarray, times: np.ndarray, rtol: float
) -> np.ndarray:
    """The runs (run, time, state) of these cases, each from its own start; NaN if not solved."""
    plain, runs = field.plain, np.empty((len(cases), len(times), len(field.states)))
    accuracy = read_accuracy(plain, "auto", None, None, None, default_rtol=rtol)
    is_shared = (field.orders[cases] == field.orders[cases, :1]).all(axis=1)
    for own in (np.flatnonzero(is_shared == flag) for flag in np.unique(is_shared)):
        params, orders = (
            {k: v[cases[own]] for k, v in field.params.items()},
            field.orders[cases[own]],
        )
        initial, q = (dict(zip(plain.states, a[0], strict=True)) for a in (starts[own], orders))
        system, _ = read_theta(plain, {k: v[0] for k, v in params.items()}, initial, q, None)
        entries = join(
            parameters=[*params.values()],
            orders=[*orders.T[: 1 if is_shared[own[0]] else None]],
            initial=[*starts[own].T],
            slopes=[*0 * starts[own].T],
        )
        runs[own] = solve_draws(system, Schedule(times), np.column_stack(entries), accuracy)
    return runs


def approached(table: EquilibriumTable, case: int, runs: np.ndarray) -> np.ndarray:
    """For each run, the row of the equilibrium that its last quarter is near and closing in on.

    It is -1 for none. Near means within 5% in each state, of that state's maximum. With memory the
    approach is only algebraic, so a tighter test would seldom be met.
    """
    rows, quarter = table.rows(case), runs.shape[1] // 4
    if not (rows := rows[table.dimension[rows] == 0]).size:
        return np.full(len(runs), -1)
    scales = np.maximum(np.abs(runs).max(axis=1)[:, None], table.points[rows]) + 1e-300
    before, last = (
        np.maximum(
            part.max(axis=1)[:, None] - table.points[rows],
            table.points[rows] - part.min(axis=1)[:, None],
        )
        / scales
        for part in (runs[:, -2 * quarter : -quarter], runs[:, -quarter:])
    )
    nearest = np.nan_to_num(last, nan=np.inf).max(axis=2).argmin(axis=1)
    before, last = (one[np.arange(len(runs)), nearest].max(axis=1) for one in (before, last))
    is_closing = (last < _ARRIVED) | (last < 0.99 * before)
    return np.where((last < _NEAR) & is_closing, rows[nearest], -1)


def keeps_oscillating(runs: np.ndarray) -> np.ndarray:
    """Whether some state goes up and down in the last quarter, as widely as in the one before."""
    quarter = runs.shape[1] // 4
    before, last = runs[:, -2 * quarter : -quarter], runs[:, -quarter:]
    is_high = last > (last.max(axis=1, keepdims=True) + last.min(axis=1, keepdims=True)) / 2
    widths = np.ptp(last, axis=1)
    is_cyclic = (np.diff(is_high, axis=1).sum(axis=1) >= 3) & (
        widths > 0.01 * np.abs(last).max(axis=1)
    )
    is_cyclic &= widths > _ARRIVED * np.abs(runs).max(axis=1)
    return np.asarray((is_cyclic & (widths > (1 - _STEADY) * np.ptp(before, axis=1))).any(axis=1))


def time_scale(table: EquilibriumTable, case: int) -> float:
    """The slowest at the stable equilibria and at those that spiral outwards; or else at any."""
    rows, field = table.rows(case), table.field
    values = table.eigenvalues[rows]
    is_spiral = ((values.real > 0) & (values.imag != 0)).any(axis=1)
    kept = values[table.stable[rows] | is_spiral]
    sizes = np.abs(kept if kept.size else values)
    sizes = sizes[sizes > 1e-9 * np.nanmax(sizes, initial=0)]
    slowest = sizes.min() ** (-1 / field.orders[case].min()) if sizes.size else 1.0
    return float(max(slowest, field.lags[case].max(initial=0)))


class Fates(NamedTuple):
    rows: np.ndarray  # of the equilibrium that each run approaches, or -1
    others: np.ndarray  # for the rest: OSCILLATES, NOT_SETTLED or NOT_SOLVED
    horizon: float  # the longest that was needed


def fates(table: EquilibriumTable, starts: np.ndarray, horizon: float | None = None) -> Fates:
    """Of a table with one case. Without a horizon, the runs that need it are made ever longer."""
    rows, others = np.full(len(starts), -1), np.full(len(starts), NOT_SETTLED, object)
    first, left = horizon or _TIME_SCALES * time_scale(table, 0), np.arange(len(starts))
    horizons = first * float(_LONGER) ** np.arange(1 if horizon else _ROUNDS)
    for number, span in enumerate(horizons, 1):
        times = span * _uneven(SAMPLES)
        for own in np.array_split(left, -(-starts[left].size * SAMPLES // _AT_ONCE)):
            runs = simulate(table.field, 0 * own, starts[own], times, _RTOL)
            found = approached(table, 0, runs)
            # A run may pass close to a saddle. It stays only if it starts on its stable manifold.
            is_kept = np.append(table.stable, False)[found] | _is_confined(table, found, runs)
            rows[own] = np.where(is_kept, found, -1)
            is_cyclic = keeps_oscillating(runs) & (number > 1 or bool(horizon))
            is_lost = ~np.isfinite(runs).all(axis=(1, 2))
            others[own] = np.select([is_lost, is_cyclic], [NOT_SOLVED, OSCILLATES], NOT_SETTLED)
        if not (left := left[(rows[left] < 0) & (others[left] == NOT_SETTLED)]).size:
            break
    return Fates(rows, np.where(rows < 0, others, ""), float(span))


def _is_confined(table: EquilibriumTable, rows: np.ndarray, runs: np.ndarray) -> np.ndarray:
    """Whether a run has stayed on the face of its equilibrium, and is no longer moving away."""
    points = np.vstack([table.points, np.full(runs.shape[2], np.nan)])[rows]
    is_on_face = ((points > 0) | (runs == 0).all(axis=1)).all(axis=1)
    return np.asarray(is_on_face & (points == 0).any(axis=1) & (rows >= 0))


def _uneven(count: int) -> np.ndarray:
    """Times from 0 to 1 that no period can divide, so that no oscillation hides between them."""
    shifts = np.random.default_rng(0).uniform(-0.45, 0.45, count)
    shifts[[0, -1]] = 0
    return (np.arange(count) + shifts) / (count - 1)


def lasting_oscillation(table: EquilibriumTable) -> np.ndarray | None:
    """A positive start that leads to one, among some that lie far from the equilibria."""
    if not (table.eigenvalues.imag != 0).any():
        return None
    sizes = table.points.max(axis=0)
    factors = np.random.default_rng(0).lognormal(-0.5, 1, (_TRIALS, len(sizes)))
    starts = np.where(sizes > 0, sizes, sizes.max() or 1) * factors
    # The damping of a stable focus may be far slower than its rotation.
    rates = np.abs(table.eigenvalues[table.stable].real)
    scale = max(time_scale(table, 0), rates.min() ** (-1 / table.field.orders[0, 0]))
    if scale > _TIME_SCALES * time_scale(table, 0):
        return None
    is_cyclic = fates(table, starts, 2 * _TIME_SCALES * scale).others == OSCILLATES
    return starts[is_cyclic.argmax()] if is_cyclic.any() else None

"""The lowest and highest values of the oscillations around unstable equilibria.

A Caputo system has no exactly periodic solution, as it always remembers its start. But a solution
can come ever closer to a periodic one, whose range is measured here.
"""

import numpy as np
import pandas as pd

from fracinfer.dynamics.equilibria.equilibrium_table import EquilibriumTable
from fracinfer.dynamics.long_run.fates import keeps_oscillating, simulate

_PERIODS, _ROUNDS, _LONGER = 40, 3, 4  # in the first run; and how that grows
_SAMPLES = 4000  # in the last half of a run
_SETTLED = 0.005  # the change of the ranges between its last two quarters
_RTOL = 1e-4
_NUDGE, _SEED = 0.2, 0.01  # of a state that is present; and the share given to one that is not


def envelope_of(table: EquilibriumTable, values: np.ndarray) -> pd.DataFrame:
    """A row for each state, at each of the cases' ``values`` where a run keeps oscillating."""
    rows = []
    for case, value in enumerate(values):
        if (found := _ranges(table, case)) is not None:
            rows += [(value, *own) for own in zip(table.field.states, *found, strict=True)]
    frame = pd.DataFrame(rows, columns=["value", "state", "lowest", "highest"])
    return frame.astype({"value": float, "lowest": float, "highest": float})


def _ranges(table: EquilibriumTable, case: int) -> tuple[np.ndarray, np.ndarray] | None:
    """From near the equilibrium with the most states that spirals outwards."""
    rows, field = table.rows(case), table.field
    values, order = table.eigenvalues[rows], field.orders[case].min()
    is_growing = (np.abs(np.angle(values)) < order * np.pi / 2) & (values.imag != 0)
    is_spiral = (table.verdict[rows] == "unstable") & is_growing.any(axis=1)
    if field.lags.size or order < field.orders[case].max():  # the eigenvalues do not tell
        is_spiral = table.growing[rows] >= 2
    if not is_spiral.any():
        return None
    k, sizes = np.flatnonzero(is_spiral)[-1], table.points[rows].max(axis=0)
    point = table.points[rows[k]]
    start = np.where(point > 0, point, _SEED * np.where(sizes > 0, sizes, sizes.max() or 1))
    start[np.argmax(point > 0)] *= 1 + _NUDGE
    speeds = np.abs(values[k][is_growing[k]] if is_growing[k].any() else values[k])
    period = 4 * field.lags[case].max(initial=0) or 2 * np.pi / speeds.max() ** (1 / order)
    found = None
    for horizon in _PERIODS * period * float(_LONGER) ** np.arange(_ROUNDS):
        times = horizon * np.append(0, 0.5 + np.sort(np.random.default_rng(0).random(_SAMPLES)) / 2)
        (run,) = simulate(field, np.array([case]), start[None], times, _RTOL)
        if not np.isfinite(run).all():
            break
        late = np.concatenate([run[1:], run[1:]])  # so that its quarters are those of the whole run
        before, last = (np.ptp(one, axis=0) for one in np.split(run[1:], 2))
        is_cyclic = keeps_oscillating(late[None])[0]
        found = (
            (run[_SAMPLES // 2 :].min(axis=0), run[_SAMPLES // 2 :].max(axis=0))
            if is_cyclic
            else None
        )
        if (np.abs(last - before) <= _SETTLED * last + 1e-6 * np.abs(run).max(axis=0)).all():
            break
    return found

"""Which equilibrium a trajectory approaches, judged from a simulation."""

from typing import Any

import numpy as np

from fracinfer.dynamics.equilibria.equilibrium_table import EquilibriumTable
from fracinfer.dynamics.long_run.fates import NOT_SETTLED, NOT_SOLVED, SAMPLES, approached, simulate
from fracinfer.errors import InputError
from fracinfer.values import finite, whole

MAX_SIMULATIONS = 10_000


def check_long_run(horizon: Any, simulations: Any) -> None:
    if horizon is not None and finite(horizon, "horizon") <= 0:
        raise InputError(f"horizon is a length of time, so it must be positive; got {horizon:g}.")
    whole(simulations, "simulations", 1, MAX_SIMULATIONS)


def long_run(
    table: EquilibriumTable, starts: np.ndarray, horizon: float, most: int
) -> dict[str, Any]:
    """The variables that a simulation of some of the draws adds to the stability Dataset."""
    cases = np.unique(np.linspace(0, table.field.cases - 1, most).round().astype(int))
    runs = simulate(table.field, cases, starts[cases], np.linspace(0, horizon, SAMPLES), 1e-2)
    outcomes = np.array([_outcome(table, *run) for run in zip(cases, runs, strict=True)])
    return {
        "simulated_draw": ("simulation", cases),
        "approached": ("simulation", outcomes),
        "p_approached": ("face", np.array([np.mean(outcomes == name) for name in table.names])),
        "p_not_settled": np.mean(outcomes == NOT_SETTLED),
        "p_not_solved": np.mean(outcomes == NOT_SOLVED),
    }


def _outcome(table: EquilibriumTable, case: int, trajectory: np.ndarray) -> str:
    """The face of the stable equilibrium that a run approaches."""
    if not np.isfinite(trajectory).all():
        return NOT_SOLVED
    (row,) = approached(table, case, trajectory[None])
    return table.names[table.face[row]] if row >= 0 and table.stable[row] else NOT_SETTLED

"""The trajectories of many draws, each within a tolerance."""

from contextlib import suppress

import numpy as np

from fracinfer.arrays import Floats
from fracinfer.errors import FracinferError
from fracinfer.solver.error_control.accuracy import Accuracy
from fracinfer.solver.error_control.budget import FOR_DRAWS, Budget, Pilot
from fracinfer.solver.error_control.solution import solve_within
from fracinfer.solver.schedule import Schedule
from fracinfer.solver.system import System


def solve_draws(
    system: System,
    schedule: Schedule,
    thetas: Floats,
    accuracy: Accuracy,
    budget: Budget = FOR_DRAWS,
) -> Floats:
    """The solutions (draw, time, state), with NaN for any that is beyond the budget."""
    is_classical = bool((thetas[:, system.layout.orders] == 1).all())
    result = np.full((len(thetas), len(schedule.times), system.states), np.nan)
    for row, theta in enumerate(np.ascontiguousarray(thetas)):
        with suppress(FracinferError):
            if system.is_valid(theta):
                result[row] = solve_within(
                    system, Pilot(schedule, theta), accuracy, budget, is_classical
                ).outputs
    return result

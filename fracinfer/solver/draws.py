"""The trajectories of many draws, each within a tolerance."""

from contextlib import suppress

import numpy as np

from fracinfer.arrays import Floats
from fracinfer.errors import FracinferError
from fracinfer.solver.error_control.accuracy import Accuracy
from fracinfer.solver.error_control.budget import FOR_DRAWS, Budget, Pilot
from fracinfer.solver.error_control.chooser import choose_mesh
from fracinfer.solver.error_control.shared_mesh import extremes, solve_twice
from fracinfer.solver.error_control.solution import solve_within
from fracinfer.solver.schedule import Schedule
from fracinfer.solver.system import System

# Choosing a mesh costs about ten solves for each pilot, and this many draws repay it.
_PILOTS, _MANY = 6, 150


def solve_draws(
    system: System,
    schedule: Schedule,
    thetas: Floats,
    accuracy: Accuracy,
    budget: Budget = FOR_DRAWS,
) -> Floats:
    """The solutions (draw, time, state), with NaN for any that is beyond the budget.

    Many draws are first solved together on one mesh. Those that it does not serve are solved alone.
    """
    is_classical = bool((thetas[:, system.layout.orders] == 1).all())
    result = np.full((len(thetas), len(schedule.times), system.states), np.nan)
    thetas, is_left = np.ascontiguousarray(thetas), np.ones(len(thetas), bool)
    if len(thetas) >= _MANY and accuracy.step is None and not system.has_own_memory:
        pilots = [Pilot(schedule, theta) for theta in thetas[extremes(thetas, _PILOTS)]]
        with suppress(FracinferError):
            # Half the tolerance, so that most of the other draws are within the whole.
            finer = accuracy.loosened(accuracy.rtol / 2)
            mesh = choose_mesh(
                system, pilots, finer, budget._replace(share=0.6), is_classical=is_classical
            ).mesh
            outputs, ratios = solve_twice(
                system, schedule, (mesh, mesh.refined()), thetas, accuracy
            )
            is_left = ~(ratios <= 1)
            result[~is_left] = outputs[~is_left]
    for row in np.flatnonzero(is_left):
        with suppress(FracinferError):
            if system.is_valid(theta := thetas[row]):
                pilot = Pilot(schedule, theta)
                result[row] = solve_within(system, pilot, accuracy, budget, is_classical).outputs
    return result

"""What a caller asks of error control, apart from the accuracy: for which solves, at what cost."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fracinfer.arrays import Floats
from fracinfer.solver.discretisation.mesh import AdaptiveMesh, Mesh, count_steps
from fracinfer.solver.methods import METHODS
from fracinfer.solver.schedule import Schedule
from fracinfer.solver.system import System

# What it costs to choose a step and to make its tables, in explicit steps on a fixed mesh.
_CHOOSING = {"adams": 3, "implicit": 8}


class Pilot(NamedTuple):
    """A schedule and a theta at which to solve."""

    schedule: Schedule
    theta: Floats

    @property
    def is_known(self) -> bool:
        return not np.isnan(self.theta).any()


class Budget(NamedTuple):
    max_cost: float  # of a solve, in explicit steps on a fixed mesh
    share: float = 1.0  # of the solvable pilots that must meet the tolerance


FOR_ONE_SOLVE = Budget(2e7)
# A sampler needs some 100,000 gradients, so a costlier solve than this is of no use to it.
FOR_DRAWS = Budget(300_000)


def at_share(values: ArrayLike, share: float) -> float:
    """The least value that at least this share of them do not exceed."""
    ranked = np.sort(values)
    return float(ranked[math.ceil(share * ranked.size - 1e-9) - 1]) if ranked.size else math.inf


def step_cost(system: System, method: str, is_adaptive: bool = False) -> float:
    """The cost of a step, in explicit ones. A formula, so that the machine's load sways nothing."""
    choosing = _CHOOSING[method] if is_adaptive else 0
    if not METHODS[method].is_implicit:
        return 1 + choosing
    sparsity = system.sparsity  # the factors are fitted to timings of models of 2 to 5 states
    return (
        4.5 + (1.1 * sparsity.fields["blocks"] + 0.3 * sparsity.products) / system.states + choosing
    )


def cost(system: System, schedule: Schedule, mesh: Mesh) -> float:
    steps = count_steps(schedule, mesh)
    history = steps / 500 if METHODS[mesh.method].is_uniform else 5 * steps * system.has_own_memory
    return steps * (step_cost(system, mesh.method, isinstance(mesh, AdaptiveMesh)) + history)

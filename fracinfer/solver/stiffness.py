"""What the Jacobian along a solution says about its steps."""

import numpy as np
from numpy.typing import NDArray

from fracinfer.arrays import Floats
from fracinfer.solver.problem import Problem, Solution

_SAMPLES = 32


def _spectrum(
    problem: Problem, theta: Floats, solution: Solution
) -> tuple[NDArray[np.complex128], Floats, Floats]:
    """Eigenvalues (sample, state) at the ends of some steps, those steps, and their offsets."""
    tables = problem.tables
    steps = np.unique(np.linspace(0, problem.steps - 1, _SAMPLES).astype(int))
    nodes = (steps + 1) * ((len(tables.drivers) - 1) // problem.steps)
    # A state that never leaves its start, such as an absent species, excites nothing.
    moves = (solution.nodes != solution.nodes[0]).any(axis=0)
    jacobians = problem.system.jacobians_at(tables.drivers[nodes], solution.nodes[nodes], theta)
    jacobians = np.nan_to_num(jacobians[:, moves][:, :, moves], posinf=0, neginf=0)
    return np.linalg.eigvals(jacobians).astype(complex), tables.sizes[steps], tables.offsets[nodes]


def fastest_decay(problem: Problem, theta: Floats, solution: Solution) -> float:
    """The largest modulus of an eigenvalue with negative real part."""
    eigenvalues = _spectrum(problem, theta, solution)[0]
    return float(np.abs(eigenvalues[eigenvalues.real < 0]).max(initial=0))


def steps_over_a_live_mode(problem: Problem, theta: Floats, solution: Solution) -> bool:
    """Whether an implicit solve has steps too long for a growth or a lasting oscillation.

    It damps whatever it cannot resolve, so two coarse meshes may agree on a wrong, smooth answer.
    An eigenvalue ``l`` with ``|arg l| < pi q`` gives a mode ``exp(s t)`` with ``s = l**(1/q)``,
    which the steps may ignore only once it has decayed.
    """
    eigenvalues, sizes, offsets = _spectrum(problem, theta, solution)
    orders, instants = problem.system.equivalent_form(theta)
    with np.errstate(all="ignore"):
        for index in {int(orders.argmin()), int(orders.argmax())}:
            effective = eigenvalues / (1 - instants[index] * eigenvalues)
            angle = np.abs(np.angle(effective)) / orders[index]
            speed = np.abs(effective) ** (1 / orders[index])
            # Steeply damped modes are gone before the graded steps outgrow them.
            is_live = (angle < 0.75 * np.pi) & (speed * np.cos(angle) * offsets[:, None] > -12)
            if (is_live & (speed * sizes[:, None] > 4)).any():
                return True
    return False

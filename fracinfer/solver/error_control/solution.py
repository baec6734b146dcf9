"""One solve with an estimate of its error, on whichever kind of mesh the accuracy calls for."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fracinfer.arrays import Floats
from fracinfer.errors import FracinferWarning
from fracinfer.solver.discretisation.discretisation import discretise
from fracinfer.solver.discretisation.singularity import grading_for
from fracinfer.solver.error_control import diagnosis
from fracinfer.solver.error_control.accuracy import Accuracy
from fracinfer.solver.error_control.budget import Budget, Pilot
from fracinfer.solver.error_control.convergence import converge
from fracinfer.solver.error_control.graded import Attempt, GradedSearch
from fracinfer.solver.kernels.adaptive.records import LONGEST
from fracinfer.solver.methods import METHODS
from fracinfer.solver.system import System

_DOUBTFUL = 0.1  # at a fixed step, the error relative to a state's size that draws a warning


class Solved(NamedTuple):
    outputs: Floats
    method: str
    steps: int
    longest_step: float
    error_ratio: float  # the estimated error over the tolerance
    absolute_error: float
    first_node: Floats  # where the derivative makes the solution jump


def _warn(doubt: str) -> None:
    warnings.warn(doubt, FracinferWarning, stacklevel=5)


def solve_within(
    system: System,
    pilot: Pilot,
    accuracy: Accuracy,
    budget: Budget,
    is_classical: bool,
    warn: Callable[[str], None] = _warn,
) -> Solved:
    """Solve once to the accuracy asked for, or raise a `SolverError` that says why not."""
    if error := system.negative_lag(pilot.theta):
        raise error
    if accuracy.step is not None or system.has_own_memory:
        return _on_a_graded_mesh(
            GradedSearch(system, [pilot], accuracy, budget, is_classical), warn
        )
    grading_for(system, pilot.theta)  # which refuses a kernel that defines no derivative
    found = converge(system, pilot, accuracy, budget, is_classical)
    if not found.passed:
        raise diagnosis.explain(system, pilot, accuracy, found)
    run, errors = found.fine, (float(found.ratios.max()), float(found.errors.max()))
    steps = run.steps, float(run.tape[LONGEST])
    return Solved(run.outputs, run.solver.method, *steps, *errors, run.extremes[2])


def _on_a_graded_mesh(search: GradedSearch, warn: Callable[[str], None]) -> Solved:
    attempt, has_step = search.run(), search.accuracy.step is not None
    mesh, (coarse,), (fine,), _, ratio = attempt
    if not (np.isfinite(coarse).all() if has_step else ratio <= 1):
        raise diagnosis.explain_graded(search, attempt)
    # Halving the step of a textbook scheme may only halve its error.
    slack = 2 if METHODS[mesh.method].is_uniform else 1
    errors = slack * np.abs(coarse - fine)
    if has_step and (doubt := _doubt_of_the_step(search, attempt, errors)):
        warn(doubt)
    system, (schedule, theta) = search.system, search.pilots[0]
    used = discretise(system, schedule, mesh if has_step else mesh.refined())
    sizes = used.tables.sizes
    first_node = used.solve(theta).nodes[:2][-1] if system.has_instant else np.empty(0)
    figures = len(sizes), float(sizes.max(initial=0)), slack * ratio, float(errors.max())
    return Solved(coarse if has_step else fine, mesh.method, *figures, first_node)


def _doubt_of_the_step(search: GradedSearch, attempt: Attempt, errors: Floats) -> str | None:
    worst = float(np.max(errors.max(axis=0) / (np.abs(attempt.coarse[0]).max(axis=0) + 1e-290)))
    if worst <= _DOUBTFUL and np.isfinite(attempt.ratio):
        return None
    if error := diagnosis.unstable_step(search, attempt):
        raise error
    size = f"by about {worst:.0%} of its size" if _DOUBTFUL < worst < 1 else "altogether"
    return (
        f"The step {attempt.mesh.step:g} is too large for an accurate result: a state may be "
        f"wrong {size}. Use a smaller step, or give rtol in its place."
    )

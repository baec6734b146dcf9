"""The forward solve, with error control and a labelled result."""

import warnings
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fracinfer.arrays import Floats
from fracinfer.equations.model import Model, symbolic
from fracinfer.errors import FracinferWarning, listed
from fracinfer.solver.accuracy import SOLVE_RTOL, read_accuracy
from fracinfer.solver.arguments import is_classical, read_theta
from fracinfer.solver.control import Case, Effort, Search
from fracinfer.solver.diagnosis import explain, too_large, undefined_at_start
from fracinfer.solver.mesh import TEXTBOOK
from fracinfer.solver.problem import Problem, problem_for
from fracinfer.solver.schedule import Schedule
from fracinfer.solver.singularity import initial_jump

_EFFORT = Effort(share=1.0, most=3e6, patience=3e4, trifle=5000)
_DOUBTFUL = 0.1  # at a fixed step, the error beside a state's size that draws a warning


def solve(
    model: Model,
    times: ArrayLike,
    params: Mapping[str, float] | None = None,
    initial: Mapping[str, float] | None = None,
    q: float | Mapping[str, float] = 1.0,
    *,
    t0: float | None = None,
    initial_slope: float | Mapping[str, float] | None = None,
    inputs: Mapping[str, Any] | None = None,
    rtol: float | None = None,
    atol: float | Mapping[str, float] | None = None,
    step: float | None = None,
    method: str = "auto",
) -> xr.DataArray:
    """Solve ``D^q y = f(t, y)`` and return the states at ``times``, with dimensions (time, state).

    Args:
        model: The equations.
        times: Any real times from ``t0`` on, in any order. Rows come back in this order.
        params: A value for each parameter.
        initial: The value of each state at ``t0``.
        q: One order in (0, 2), or a mapping with one for each state.
        t0: Where ``initial`` holds and memory starts. By default the earliest of ``times``.
        initial_slope: For orders above 1, the derivative of the states at ``t0``; 0 by default.
        inputs: For each input of the model, an `Input`, a pair (times, values) or a number.
        rtol: Each output is within ``atol + rtol * abs(y)``. By default 1e-6.
        atol: One number, or one by state. By default ``rtol / 1000`` of each state's largest value.
        step: The largest step, in place of a tolerance.
        method: "auto", "adams", "implicit" (for stiff problems), or the textbook "pece" and
            "euler", which need ``step``.

    The result's ``attrs`` hold the ``method``, the number of ``steps``, the largest ``step``, the
    ``estimated_error`` (comparable with ``rtol``) and the ``estimated_absolute_error``.

    Raises:
        InputError: An argument is wrong.
        SolverError: The solution blows up, the step is unstable, or the tolerance cannot be met.
    """
    form = symbolic(model)
    accuracy = read_accuracy(form, method, rtol, atol, step, SOLVE_RTOL)
    schedule = Schedule(times, t0, inputs, form.inputs)
    system, entries = read_theta(form, params, initial, q, initial_slope)
    case = Case(schedule, np.array(entries))
    search = Search(system, [case], accuracy, _EFFORT, is_classical(system, entries))
    if error := undefined_at_start(system, case):
        raise error

    attempt = search.run()
    resolution, (coarse, fine, excess, _) = attempt.resolution, attempt.outcomes[0]
    if not (attempt.passed if step is None else np.isfinite(coarse).all()):
        raise explain(search)
    errors = np.abs(coarse - fine)
    if step is None:
        values, resolution = fine, resolution.refined()
    else:
        slack = 2 if method in TEXTBOOK else 1  # halving their step may only halve their error
        values, errors, excess = coarse, slack * errors, slack * excess
        _doubt_the_step(search, values, errors, excess)

    problem = problem_for(system, schedule, resolution)
    attrs: dict[str, Any] = {
        "method": resolution.method,
        "steps": problem.steps,
        "step": float(problem.tables.sizes.max(initial=0)),
        "t0": schedule.t0,
        "estimated_error": excess * accuracy.rtol,
        "estimated_absolute_error": float(errors.max()),
    }
    if system.has_instant and problem.steps:
        attrs["jump"] = _report_jump(problem, case)
    result = _blank(schedule, form.states).copy(deep=False, data=values)
    result.attrs = attrs
    return result


@lru_cache(maxsize=4)
def _blank(schedule: Schedule, states: tuple[str, ...]) -> xr.DataArray:
    """Making the labels costs more than most solves. They cannot be changed, so can be shared."""
    zeros = np.broadcast_to(0.0, (len(schedule.times), len(states)))
    return xr.DataArray(zeros, {"time": schedule.times, "state": list(states)}, ("time", "state"))


def _doubt_the_step(search: Search, values: Floats, errors: Floats, excess: float) -> None:
    worst = float(np.max(errors.max(axis=0) / (np.abs(values).max(axis=0) + 1e-290)))
    if worst <= _DOUBTFUL and np.isfinite(excess):
        return
    if search.methods[-1] != "implicit" and (error := too_large(search)):
        raise error
    size = f"by about {worst:.0%} of its size" if _DOUBTFUL < worst < 1 else "altogether"
    warnings.warn(
        f"The step {search.accuracy.step:g} is too large for an accurate result: a state may be "
        f"wrong {size}. Use a smaller step, or give rtol in its place.",
        FracinferWarning,
        stacklevel=3,
    )


def _report_jump(problem: Problem, case: Case) -> Floats:
    form = problem.system.form
    jump = initial_jump(problem, case.theta, problem.solve(case.theta).nodes[1])
    sizes = [
        f"{state} by {size:+.4g}" for state, size in zip(form.states, jump, strict=True) if size
    ]
    if sizes:
        warnings.warn(
            f"Under the {form.derivative.title} derivative the solution jumps just after t0, "
            f"because f is not zero there: {listed(sizes)}. The sizes are in attrs['jump'].",
            FracinferWarning,
            stacklevel=3,
        )
    return jump

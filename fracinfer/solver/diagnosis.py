"""Why a solve could not be done, in words that name the time, the state and the remedy."""

import math
from dataclasses import replace

import numpy as np

from fracinfer.errors import SolverError
from fracinfer.solver.control import Attempt, Case, Search, failure_time
from fracinfer.solver.problem import Problem, Solution
from fracinfer.solver.stiffness import fastest_decay
from fracinfer.solver.system import System

# |eigenvalue| * step**q past which an explicit method may be unstable, at any order up to 1.
_STABLE = {"adams": 0.5, "pece": 1.0, "euler": 1.0}


def undefined_at_start(system: System, case: Case) -> SolverError | None:
    """The error for a right-hand side that is no number at the initial state."""
    schedule = case.schedule
    if not schedule.span:
        return None
    drivers = schedule.drivers_at(schedule.first_outputs[:1] * 1e-9)
    rates = system.rates_at(drivers, system.initial(case.theta)[None], case.theta)[0]
    if np.isfinite(rates).all():
        return None
    index = int(np.argmin(np.isfinite(rates)))
    state = system.form.states[index]
    return SolverError(
        f"The right-hand side of {state} is {rates[index]} at the start, t = {schedule.t0:g}. Look "
        "for a division by zero, or a logarithm or root of a negative number, at these parameters "
        "and initial states.",
        schedule.t0,
        state,
    )


def explain(search: Search) -> SolverError:
    """The error for the one case of a search that did not pass."""
    if search.methods[0] in _STABLE and len(search.methods) == 1 and (error := too_large(search)):
        return error
    attempts = list(search.last.values())
    completed = [a for a in attempts if np.isfinite(a.outcomes[0].fine).all()]
    if completed and search.accuracy.step is None:
        return _inaccurate(search, min(completed, key=lambda attempt: attempt.score))
    if search.accuracy.step is not None:
        attempt = attempts[-1]
        problem, solution = search.solve(search.cases[0], attempt.resolution)
        reference = _reference(search)
        if not reference.run().passed:
            return explain(reference)
        time, state, _ = _where(problem, solution)
        return SolverError(
            f"The step {search.accuracy.step:g} is too large: the solve breaks down in {state} at "
            f"t = {time:.6g}, though the solution exists there. Use a smaller step, or give rtol "
            "in its place.",
            time,
            state,
        )
    failures = [search.solve(search.cases[0], a.resolution.refined()) for a in attempts]
    furthest = max(failure_time(*failure) for failure in failures)
    return _breakdown(*next(f for f in failures if failure_time(*f) >= 0.98 * furthest))


def _reference(search: Search) -> Search:
    """A rough solve by any method, to tell a fault of the steps from one of the equations."""
    atol = (math.nan,) * search.system.states
    accuracy = replace(search.accuracy, method="auto", rtol=1e-3, atol=atol, step=None)
    return Search(search.system, search.cases, accuracy, search.effort, search.classical)


def too_large(search: Search) -> SolverError | None:
    """The error for an explicit method whose steps are unstable, if they are."""
    method, case, reference = search.methods[0], search.cases[0], _reference(search)
    if not (found := reference.run()).passed:
        return None
    resolution = search.last[method].resolution
    problem, solution = reference.solve(case, found.resolution)
    speed = fastest_decay(problem, case.theta, solution)
    q = float(search.system.equivalent_form(case.theta)[0].min())
    if speed * resolution.step**q <= _STABLE[method]:
        return None
    time, state, _ = _where(*search.solve(case, resolution))
    return SolverError(
        f"The step is too large for method={method!r}: the problem is stiff, and by t = {time:.6g} "
        f"the computed {state} is meaningless. With an eigenvalue of size {speed:.3g}, a stable "
        f"step is below about {(_STABLE[method] / speed) ** (1 / q):.2g}, not "
        f"{resolution.step:.2g}. Use method='auto' or 'implicit', or a smaller step.",
        time,
        state,
    )


def _where(problem: Problem, solution: Solution) -> tuple[float, str, float]:
    """The time and state at which a solve went wrong, and how much that state had grown."""
    good = np.abs(solution.nodes[:-1] if solution.failed else solution.nodes)
    growth = good[-1] / np.maximum(np.median(good, axis=0), 1e-300)
    suspects = ~(np.abs(solution.nodes[-1]) < 1e300) if solution.failed else True
    index = int(np.argmax(np.where(suspects | (growth > 100), growth, -1)))
    time = problem.schedule.t0 + failure_time(problem, solution)
    return time, problem.system.form.states[index], float(growth[index])


def _breakdown(problem: Problem, solution: Solution) -> SolverError:
    time, state, growth = _where(problem, solution)
    if problem.system.has_instant and len(solution.nodes) == 2:
        cause = (
            f"No value of {state} was found for the jump that the "
            f"{problem.system.form.derivative.title} derivative makes at t = {time:g}: the "
            "equation y = y0 + (1 - q)/B f(y) has no solution near y0. Raise q, or use slower "
            "rates."
        )
    elif growth > 100:
        cause = (
            f"{state} blows up near t = {time:.5g}: it grows without bound, on every mesh tried. "
            "Solve to an earlier time, or check the equations and parameters."
        )
    else:
        index = problem.system.form.states.index(state)
        cause = (
            f"The solve cannot go on past t = {time:.5g}, where {state} is "
            f"{solution.nodes[-2, index]:.3g}: its right-hand side stops being a number, or "
            "changes too abruptly to follow. Look for a division by zero, or a logarithm or root "
            "of a state that reaches zero."
        )
    return SolverError(cause, time, state)


def _inaccurate(search: Search, attempt: Attempt) -> SolverError:
    case, outcome = search.cases[0], attempt.outcomes[0]
    problem, solution = search.solve(case, attempt.resolution.refined())
    if crossing := search.crossing(case, problem, solution):
        return SolverError(
            f"{crossing[1]} runs out near t = {crossing[0]:.6g}, too abruptly to follow: even with "
            f"{problem.steps:,} steps it is carried through zero, which its equation forbids. If a "
            "half-saturation constant is tiny, raise it; or solve to an earlier time.",
            *crossing,
        )
    excess = search.excesses(case, outcome.coarse, outcome.fine)
    rows = np.flatnonzero((excess > 1).any(axis=1) | (excess.max() <= 1))
    row = rows[np.argmin(case.schedule.times[rows])]
    time, state = float(case.schedule.times[row]), search.system.form.states[excess[row].argmax()]
    return SolverError(
        f"rtol={search.accuracy.rtol:g} is not met for {state} from t = {time:.6g} on, even with "
        f"{problem.steps:,} steps. Raise rtol or atol, or solve to an earlier time. Chaos, very "
        "many oscillations, abrupt changes and states that are zero up to rounding all cause "
        "this.",
        time,
        state,
    )

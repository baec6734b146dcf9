"""Why a solve could not be done, in words that name the time, the state and the remedy."""

import math
from dataclasses import replace

import numpy as np

from fracinfer.errors import SolverError
from fracinfer.solver.discretisation.discretisation import Discretisation, Solution, fewer_steps
from fracinfer.solver.error_control.accuracy import Accuracy
from fracinfer.solver.error_control.budget import FOR_DRAWS, Budget, Pilot
from fracinfer.solver.error_control.convergence import Converged, converge
from fracinfer.solver.error_control.graded import Attempt, GradedSearch
from fracinfer.solver.error_control.stiffness import fastest_decay
from fracinfer.solver.kernels.adaptive import records as r
from fracinfer.solver.methods import METHODS
from fracinfer.solver.system import System

_ROUGH = 1e-3
_BLOWN_UP = 10  # times what the state was before its steps shrank to nothing
_WHY_INACCURATE = (
    "Solve to an earlier time, or raise rtol or atol. Chaos and very many oscillations cause this."
)


def undefined_at_start(system: System, pilot: Pilot) -> SolverError | None:
    """The error for a right-hand side that is no number at the initial state."""
    schedule = pilot.schedule
    if not schedule.span or system.delays:  # `rhs_at` does not know their history
        return None
    forcing = schedule.forcing_at(schedule.first_outputs[:1] * 1e-9)
    start = pilot.theta[system.layout.initial]
    if schedule.slots:
        start = schedule.after_first_doses(start, pilot.theta[system.layout.coefficients])
    rhs = system.rhs_at(forcing, start[None], pilot.theta)[0]
    if np.isfinite(rhs).all():
        return None
    index = int(np.argmin(np.isfinite(rhs)))
    state = system.plain.states[index]
    return SolverError(
        f"The right-hand side of {state} is {rhs[index]} at the start, t = {schedule.t0:g}. Look "
        "for a division by zero, or a logarithm or root of a negative number, at these parameters "
        "and initial states.",
        schedule.t0,
        state,
    )


def explain(system: System, pilot: Pilot, accuracy: Accuracy, failed: Converged) -> SolverError:
    """The error for an adaptive solve that did not converge."""
    if error := undefined_at_start(system, pilot):
        return error
    tape, names = failed.fine.tape, system.plain.states
    time, state = pilot.schedule.t0 + tape[r.REACHED], names[int(tape[r.STATE])]
    if tape[r.STATUS] == r.STUCK:
        value = float(tape[r.VALUE])
        is_unbounded = (
            abs(value) > min(_BLOWN_UP * tape[r.LAST_SIZE], 1e290) and failed.fine.steps > 0
        )
        return _breakdown(system, time, state, value, is_unbounded, not failed.fine.steps)
    if failed.ratios.size:
        rows = np.flatnonzero((failed.ratios > 1).any(axis=1) | (failed.ratios.max() <= 1))
        row = rows[np.argmin(pilot.schedule.times[rows])]
        time, state = float(pilot.schedule.times[row]), names[failed.ratios[row].argmax()]
    elif accuracy.method == "adams" and _is_stiff(system, pilot, accuracy, failed.fine.steps):
        return SolverError(
            f"The problem is stiff: method='adams' reached only t = {time:.6g} in "
            f"{failed.fine.steps:,} steps. Use method='auto' or 'implicit'.",
            time,
            state,
        )
    return _inaccurate(accuracy, time, state, failed.fine.steps, _WHY_INACCURATE)


def explain_graded(search: GradedSearch, attempt: Attempt) -> SolverError:
    """The error for a search with one pilot that did not pass, or whose solve broke down."""
    system, pilot, accuracy = search.system, search.pilots[0], search.accuracy
    if error := undefined_at_start(system, pilot) or unstable_step(search, attempt):
        return error
    discretisation, solution = search.solve(pilot, attempt.mesh)
    time, state, growth = _where(discretisation, solution)
    if not solution.failed:
        steps = len(discretisation.tables.sizes)
        remedy = fewer_steps(pilot.schedule, steps) or _WHY_INACCURATE
        return _inaccurate(accuracy, pilot.schedule.t0, state, steps, remedy)
    if system.has_own_memory:
        value = solution.nodes[-2, system.plain.states.index(state)]
        return _breakdown(system, time, state, value, growth > 100, False)
    if not (reference := _reference(system, pilot, accuracy)).passed:
        return explain(system, pilot, accuracy.automatic(_ROUGH), reference)
    return SolverError(
        f"The step {attempt.mesh.step:g} is too large: the solve breaks down in {state} at t = "
        f"{time:.6g}, though the solution exists there. Use a smaller step, or give rtol in its "
        "place.",
        time,
        state,
    )


def _reference(system: System, pilot: Pilot, accuracy: Accuracy) -> Converged:
    """A rough solve by any method, to tell a fault of the steps from one of the equations."""
    rough = replace(accuracy.automatic(_ROUGH), atol=(math.nan,) * system.states)
    return converge(system, pilot, rough, FOR_DRAWS, is_classical=False)


def _is_stiff(system: System, pilot: Pilot, accuracy: Accuracy, explicit_steps: int) -> bool:
    other = _reference(system, pilot, accuracy)
    return other.passed and other.fine.steps < explicit_steps / 100


def unstable_step(search: GradedSearch, attempt: Attempt) -> SolverError | None:
    """The error for an explicit method whose steps are unstable, if they are."""
    system, pilot, mesh = search.system, search.pilots[0], attempt.mesh
    limit = METHODS[mesh.method].stability_limit
    if math.isinf(limit) or not (found := _reference(system, pilot, search.accuracy)).passed:
        return None
    speed = fastest_decay(system, pilot, found.fine.outputs)
    q = float(system.equivalent_form(pilot.theta)[0].min())
    if speed * mesh.step**q <= limit:
        return None
    time, state, _ = _where(*search.solve(pilot, mesh))
    return SolverError(
        f"The step is too large for method={mesh.method!r}: the problem is stiff, and by t = "
        f"{time:.6g} the computed {state} is meaningless. With an eigenvalue of size {speed:.3g}, "
        f"a stable step is below about {(limit / speed) ** (1 / q):.2g}, not {mesh.step:.2g}. Use "
        "method='auto' or 'implicit', or a smaller step.",
        time,
        state,
    )


def _where(discretisation: Discretisation, solution: Solution) -> tuple[float, str, float]:
    """The time and state at which a solve went wrong, and how much that state had grown."""
    good = np.abs(solution.nodes[:-1] if solution.failed else solution.nodes)
    growth = good[-1] / np.maximum(np.median(good, axis=0), 1e-300)
    suspects = ~(np.abs(solution.nodes[-1]) < 1e300) if solution.failed else True
    index = int(np.argmax(np.where(suspects | (growth > 100), growth, -1)))
    time = float(discretisation.tables.forcing[max(len(solution.nodes) - 2, 0), 0])
    return time, discretisation.system.plain.states[index], float(growth[index])


def _breakdown(
    system: System, time: float, state: str, value: float, is_unbounded: bool, is_at_t0: bool
) -> SolverError:
    if system.has_instant and is_at_t0:
        cause = (
            f"No value of {state} was found for the jump that the "
            f"{system.plain.derivative.title} derivative makes at t = {time:g}: the equation "
            "y = y0 + (1 - q)/B f(y) has no solution near y0. Raise q, or use slower rates."
        )
    elif is_unbounded:
        cause = (
            f"{state} blows up near t = {time:.5g}: it grows without bound, and has reached "
            f"{value:.2g}. Solve to an earlier time, or check the equations and parameters."
        )
    else:
        cause = (
            f"The solve cannot go on past t = {time:.5g}, where {state} is {value:.3g}: its "
            "right-hand side stops being a number, or changes too abruptly to follow. Look for a "
            "division by zero, or a logarithm or root of a state that reaches zero."
        )
        cause += " The history must be a number at every time that a delay reads." * bool(
            system.plain.history
        )
    return SolverError(cause, time, state)


def _inaccurate(
    accuracy: Accuracy, time: float, state: str, steps: int, remedy: str
) -> SolverError:
    problem = f"rtol={accuracy.rtol:g} is not met for {state} from t = {time:.6g} on"
    return SolverError(f"{problem}, even with {steps:,} steps. {remedy}", time, state)


def too_costly(accuracy: Accuracy, budget: Budget) -> SolverError:
    return SolverError(
        f"No frozen mesh of up to {budget.max_cost:,.0f} steps suits method={accuracy.method!r} "
        "here: the problem is stiff, or has sharp events. Use method='auto'."
    )

"""An adaptive solve whose *global* error is within a tolerance.

The kernels control the error of each step, but errors grow and add up. So the solve is repeated
with a much tighter tolerance for its steps, until two in a row agree. The finer one is the result.
"""

import math
from typing import NamedTuple

import numpy as np

from fracinfer.arrays import Flags, Floats
from fracinfer.solver.discretisation.adaptive import Run, adaptive_solver
from fracinfer.solver.discretisation.mesh import TIGHTEST, longest_step, memory_for
from fracinfer.solver.error_control.accuracy import Accuracy
from fracinfer.solver.error_control.budget import Budget, Pilot, step_cost
from fracinfer.solver.error_control.stiffness import step_that_resolves_growth
from fracinfer.solver.kernels.adaptive import records as r
from fracinfer.solver.methods import adaptive_methods
from fracinfer.solver.system import System

# The first tolerance of a step, over rtol. The errors of the explicit steps add up, while the
# implicit method is far more accurate at the end of a step than within it.
FIRST_TOLERANCE = {"adams": 0.02, "implicit": 0.5}
LOOSEST = 1e-3
_TIGHTER, _SHORTER = 20, 1.6  # from one solve to the next: the tolerance, and any limit on the step
_DEEPER = 1e-4  # each failure lowers the floors: a state may fall very low, and then recover
_FEW = 8  # states, up to which the implicit method is about as fast even where nothing is stiff
_FIRST_TURN, _NEXT_TURN = 300, 16  # in implicit steps; and the factor on that for each new turn
_SURE = 1e-8  # a tolerance at which a breakdown is the solution's own
ZERO = 1e-11  # of the largest state: one that stays below this may be only rounding error


class Converged(NamedTuple):
    """The last two solves, whether or not they agree."""

    fine: Run
    coarse: Run | None
    errors: Floats  # the difference of their outputs
    ratios: Floats  # the same over the tolerance
    tolerance: float  # of the coarse one's steps
    longest: float  # step that resolves every growth
    passed: bool

    @property
    def is_zero(self) -> Flags:
        """Which states are zero up to rounding, and so were not held to the tolerance."""
        return (self.ratios == 0).all(axis=0) & self.errors.any(axis=0)


def needs_memory(system: System, is_classical: bool) -> bool:
    return not (is_classical or system.is_ordinary or system.has_own_memory)


def converge(
    system: System, pilot: Pilot, accuracy: Accuracy, budget: Budget, is_classical: bool
) -> Converged:
    """Solve until two tolerances agree. Under "auto", the methods take turns of growing cost."""
    methods = adaptive_methods(system.plain, accuracy.method)
    turn = budget.max_cost
    if system.states <= _FEW:
        methods = methods[::-1]
    elif len(methods) > 1:
        turn = min(_FIRST_TURN * step_cost(system, "implicit", True), turn)
    has_memory, failures = needs_memory(system, is_classical), {}
    while methods:
        for method in methods:
            most = turn / step_cost(system, method, True)
            failures[method] = found = _by(method, most, system, pilot, accuracy, has_memory)
            if found.passed:
                return found
        is_last, turn = turn == budget.max_cost, min(_NEXT_TURN * turn, budget.max_cost)
        methods = [
            m for m in methods if failures[m].fine.tape[r.STATUS] == r.TOO_MANY and not is_last
        ]
    span = pilot.schedule.span or 1  # the one that is done, or else the one that got furthest
    return max(failures.values(), key=lambda x: (x.fine.is_done, round(x.fine.reached / span, 2)))


def _by(
    method: str, most: float, system: System, pilot: Pilot, accuracy: Accuracy, has_memory: bool
) -> Converged:
    (schedule, theta), n = pilot, system.states
    tolerance = min(max(FIRST_TOLERANCE[method] * accuracy.rtol, _TIGHTER * TIGHTEST), LOOSEST)
    lowest = np.array(accuracy.atol) / accuracy.rtol  # NaN where the user gave no atol
    settings = np.concatenate([[0, 0, most], np.fmax(lowest, 0), np.fmin(lowest, np.inf)])
    longest, depth = math.inf, 1.0
    coarse, looser, errors, ratios = None, math.inf, np.empty(0), np.empty(0)
    while True:
        settings[:2] = tolerance, min(longest, longest_step(tolerance, schedule.span))
        solver = adaptive_solver(
            system, schedule, method, memory_for(tolerance) if has_memory else None
        )
        fine, factor, passed = solver.run(theta, settings), 1 / _TIGHTER, False
        is_over = tolerance <= TIGHTEST or fine.tape[r.STATUS] == r.TOO_MANY
        if not fine.is_done:
            factor /= _TIGHTER
            is_over |= coarse is not None and tolerance <= _SURE and _fail_alike(coarse, fine)
        else:
            allowed = accuracy.allowed(fine.outputs, system, pilot)
            if coarse is not None and coarse.is_done:
                errors = np.abs(coarse.outputs - fine.outputs)
                ratios = errors / (allowed + 1e-280)
                if is_over:
                    sizes = np.abs(fine.extremes).max(axis=0)
                    ratios[:, sizes < ZERO * sizes.max()] = 0
                if (worst := ratios.max()) <= 1:
                    resolving = step_that_resolves_growth(system, theta, fine)
                    passed, longest = resolving is None, min(longest, resolving or longest)
                else:  # far enough for the next to be within the tolerance
                    factor = min(factor, max(0.3 * looser / tolerance / worst, 1e-4))
                    depth *= _DEEPER
            if not passed:
                floors = depth * floors_for(allowed, accuracy, schedule.segment >= 0)
                settings[r.SETTINGS + n :] = floors
                settings[r.SETTINGS : r.SETTINGS + n] = np.where(lowest >= 0, floors, 0)
        if passed or is_over:
            return Converged(fine, coarse, errors, ratios, looser, longest, passed)
        coarse, looser, tolerance, longest = fine, tolerance, tolerance * factor, longest / _SHORTER
        if tolerance < _TIGHTER * TIGHTEST:  # every rtol ends with the same two
            tolerance = _TIGHTER * TIGHTEST if looser > 4 * _TIGHTER * TIGHTEST else TIGHTEST


def floors_for(allowed: Floats, accuracy: Accuracy, is_later: Flags) -> Floats:
    """For each state, the size below which its relative error matters to none of its outputs."""
    return allowed[is_later].min(axis=0, initial=math.inf) / accuracy.rtol


def _fail_alike(one: Run, other: Run) -> bool:
    return not one.is_done and math.isclose(one.reached, other.reached, rel_tol=0.02)

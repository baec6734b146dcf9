"""Choose a method and a mesh that meet a tolerance, for one solve or for many.

The error on a mesh is estimated by solving again with everything refined twofold. If it is too
large, each of its three sources (the largest step, the growth of the first steps, the memory) is
measured alone and refined as far as its share needs. Under ``method="auto"`` the explicit and the
implicit method race: the one whose next mesh is cheaper goes next, and the first to pass wins.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from fracinfer.arrays import Flags, Floats
from fracinfer.solver.accuracy import Accuracy, methods_for
from fracinfer.solver.barriers import impossible_crossing
from fracinfer.solver.mesh import (
    BEST_MEMORY,
    RATE,
    TEXTBOOK,
    Method,
    Resolution,
    at_step,
    count_steps,
)
from fracinfer.solver.problem import Problem, Solution, most_steps, problem_for
from fracinfer.solver.pulses import step_that_sees_pulses
from fracinfer.solver.schedule import Schedule
from fracinfer.solver.singularity import grading_for
from fracinfer.solver.stiffness import steps_over_a_live_mode
from fracinfer.solver.system import System

_SHARES = {"step": 0.6, "growth": 0.25, "memory": 0.1}  # of the tolerance
_FIRST_GROWTH = 0.5
_LOOKED_AT = 8  # cases, for pulses
_USELESS = 0.5  # at a fixed step, the relative error from which "auto" suspects stiffness


class Case(NamedTuple):
    schedule: Schedule
    theta: Floats


class Effort(NamedTuple):
    """Limits of a search. Costs are in explicit steps."""

    share: float  # of the solvable cases that must meet the tolerance
    most: float  # the cost of the finest mesh to try
    patience: float  # the cost from which a failure that stays at one time counts as real
    trifle: float = 0  # a cost not worth saving: a stable explicit method is not raced below it


class Outcome(NamedTuple):
    """One case on a mesh and on the refined mesh. Only what is small is kept."""

    coarse: Floats
    fine: Floats
    excess: float  # the estimated error over the tolerance; inf if it cannot be estimated
    is_stuck: bool  # both solves failed, at the same time


@dataclass(frozen=True)
class Attempt:
    resolution: Resolution
    outcomes: list[Outcome]
    solvable: Flags
    score: float  # the excess that the required share of the solvable cases stay within

    @property
    def passed(self) -> bool:
        return self.score <= 1

    @property
    def share_met(self) -> float:
        return sum(outcome.excess <= 1 for outcome in self.outcomes) / len(self.outcomes)


def cost(system: System, schedule: Schedule, resolution: Resolution) -> float:
    """The time of a solve in explicit steps, by a formula: a choice must not depend on the load."""
    steps = count_steps(schedule, resolution)
    if resolution.method in TEXTBOOK:
        return steps * (1 + steps / 500)
    if resolution.method == "adams":
        return steps
    width = min(system.states, 2 * system.sparsity.band + 1)
    return steps * (8 + 4 * width + width * width / 8 + (5 * steps if system.has_kernel else 0))


def fits(system: System, schedule: Schedule, resolution: Resolution) -> bool:
    return count_steps(schedule, resolution) <= most_steps(system, resolution.method)


def is_affordable(
    system: System, schedule: Schedule, resolution: Resolution, effort: Effort
) -> bool:
    """Whether a mesh is within the effort, and its error can still be estimated."""
    return cost(system, schedule, resolution) <= effort.most and fits(
        system, schedule, resolution.refined()
    )


class Search:
    def __init__(
        self,
        system: System,
        cases: Sequence[Case],
        accuracy: Accuracy,
        effort: Effort,
        classical: bool,
    ) -> None:
        self.system, self.cases, self.accuracy, self.effort = system, cases, accuracy, effort
        self.classical = classical or system.has_kernel  # either way, no modes are needed
        self.longest = max((case.schedule for case in cases), key=lambda s: s.span)
        self.grading = math.ceil(2 * max(grading_for(system, c.theta) for c in cases)) / 2
        wanted = methods_for(system.form)[:2] if accuracy.method == "auto" else (accuracy.method,)
        self.methods = cast(tuple[Method, ...], wanted)
        self.last: dict[str, Attempt] = {}

    def run(self) -> Attempt:
        """The first attempt that passes, else the best. With a ``step``, the better method's."""
        if self.accuracy.step is not None:
            return self._at_step(self.accuracy.step)
        pending = {method: self._first(method) for method in self.methods}
        while pending:
            method = min(pending, key=lambda m: self.cost(pending[m]))
            if "adams" in pending and self._is_nearly_there(pending["adams"]):
                method = "adams"
            resolution = pending.pop(method)
            if self.last and not is_affordable(self.system, self.longest, resolution, self.effort):
                continue
            attempt = self.last[method] = self.attempt(resolution)
            if attempt.passed:
                return attempt
            if attempt.solvable.any():
                pending[method] = self._next(attempt)
        return min(self.last.values(), key=lambda a: (-a.share_met, a.score))

    def _is_nearly_there(self, explicit: Resolution) -> bool:
        """If so, a first solve need not wait for the implicit method to be compiled."""
        is_stable = "adams" in self.last and self.last["adams"].score * self.accuracy.rtol < 0.01
        return is_stable and self.cost(explicit) < self.effort.trifle

    def trimmed(self, attempt: Attempt) -> Attempt:
        """Coarsen a mesh that passed for as long as it still does: worth it, if it is much used."""
        for factors in ((1, 0.5, 1), (2**-0.25, 1, 1)):
            while attempt.passed:
                coarser = attempt.resolution.refined(*factors)
                if coarser.growth > _FIRST_GROWTH or self.cost(coarser) >= 0.98 * self.cost(
                    attempt.resolution
                ):
                    break
                trial = self.attempt(coarser)
                if not trial.passed or trial.share_met < min(attempt.share_met, self.effort.share):
                    break
                attempt = trial
        return attempt

    def _first(self, method: Method) -> Resolution:
        memory = (
            None if self.classical else float(np.clip(self.accuracy.rtol / 100, BEST_MEMORY, 1e-5))
        )
        return Resolution(method, self._first_step, _FIRST_GROWTH, self.grading, memory)

    @cached_property
    def _first_step(self) -> float:
        step = (self.longest.span or 1.0) / 16
        for case in self.cases[:_LOOKED_AT]:
            step = step_that_sees_pulses(self.system, self.longest, case.theta, step)
        return step

    def _at_step(self, step: float) -> Attempt:
        for method in self.methods:
            resolution = at_step(method, step, self.longest, self.grading, self.classical)
            if self.last and not fits(self.system, self.longest, resolution):
                break
            self.last[method] = self.attempt(resolution)
            if self.last[method].score * self.accuracy.rtol < _USELESS:
                break
        return min(self.last.values(), key=lambda attempt: attempt.score)

    def cost(self, resolution: Resolution) -> float:
        return cost(self.system, self.longest, resolution)

    def solve(self, case: Case, resolution: Resolution) -> tuple[Problem, Solution]:
        problem = problem_for(self.system, case.schedule, resolution)
        return problem, problem.solve(case.theta)

    def attempt(self, resolution: Resolution) -> Attempt:
        outcomes = [self._outcome(case, resolution) for case in self.cases]
        is_patient = self.cost(resolution) < self.effort.patience
        solvable = np.array([is_patient or not outcome.is_stuck for outcome in outcomes])
        excess = np.array([outcome.excess for outcome in outcomes])
        return Attempt(resolution, outcomes, solvable, self._quantile(excess[solvable]))

    def _outcome(self, case: Case, resolution: Resolution) -> Outcome:
        problem, coarse = self.solve(case, resolution)
        other = resolution.refined()
        # A fixed step near the limit: compare with a coarser one.
        if not fits(self.system, self.longest, other):
            other = resolution.refined(0.5, 0.5, 0.5)
        finer, fine = self.solve(case, other)
        if coarse.failed or fine.failed:
            times = [failure_time(problem, coarse), failure_time(finer, fine)]
            is_stuck = coarse.failed and fine.failed and math.isclose(*times, rel_tol=0.02)
            return Outcome(coarse.outputs, fine.outputs, math.inf, is_stuck)
        excess = self._excess(case, coarse.outputs, fine.outputs)
        if problem.steps and (excess <= 1 or self.accuracy.step is not None):
            is_damped = resolution.method == "implicit" and excess <= 1
            if self.crossing(case, finer, fine) or (
                is_damped and steps_over_a_live_mode(finer, case.theta, fine)
            ):
                excess = math.inf  # the two agree, but for the wrong reason
        return Outcome(coarse.outputs, fine.outputs, excess, False)

    def crossing(
        self, case: Case, problem: Problem, solution: Solution
    ) -> tuple[float, str] | None:
        allowed = self.allowed(case, solution.outputs)
        return impossible_crossing(problem, case.theta, solution, allowed)

    def allowed(self, case: Case, outputs: Floats) -> Floats:
        return self.accuracy.allowed(outputs, self.system.initial(case.theta))

    def excesses(self, case: Case, coarse: Floats, fine: Floats) -> Floats:
        """Each output's estimated error over its tolerance."""
        with np.errstate(all="ignore"):
            return np.abs(coarse - fine) / (self.allowed(case, fine) + 1e-290)

    def _excess(self, case: Case, coarse: Floats, fine: Floats) -> float:
        worst = float(self.excesses(case, coarse, fine).max())
        return math.inf if math.isnan(worst) else worst

    def _quantile(self, excess: Floats) -> float:
        if not excess.size:
            return math.inf
        return float(np.sort(excess)[math.ceil(self.effort.share * excess.size - 1e-9) - 1])

    def _next(self, attempt: Attempt) -> Resolution:
        resolution = attempt.resolution
        if attempt.score * self.accuracy.rtol > 0.3:  # too far off for errors to scale by rule
            return resolution.refined(memory=1)
        kept = [
            (case, outcome.coarse)
            for case, outcome in zip(self.cases, attempt.outcomes, strict=True)
            if outcome.excess <= attempt.score
        ]
        factors = dict.fromkeys(_SHARES, 1.0)
        for source, share in _SHARES.items():
            if source == "memory" and (resolution.memory or 0) <= BEST_MEMORY:
                continue
            alone = resolution.refined(**dict.fromkeys(_SHARES, 1.0) | {source: 2.0})
            excess = max(self._excess(c, y, self.solve(c, alone)[1].outputs) for c, y in kept)
            # In quarters of a halving, so that similar solves meet the same cached meshes.
            quarters = 4 * math.log2(min(max(excess / share, 1), 4.0**RATE)) / RATE
            factors[source] = 2 ** (math.ceil(quarters) / 4)
        if max(factors["step"], factors["growth"]) == 1:
            factors["step"] = factors["growth"] = 2**0.25
        return resolution.refined(**factors)


def failure_time(problem: Problem, solution: Solution) -> float:
    """The time since t0 of the last node that was computed."""
    return float(problem.tables.drivers[max(len(solution.nodes) - 2, 0), 1])

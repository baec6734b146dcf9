"""Graded meshes, whose error is estimated by solving again with everything twice as fine.

They serve a given ``step``, and a kernel of the user's own, which has no adaptive solver.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fracinfer.arrays import Floats
from fracinfer.solver.discretisation.discretisation import (
    Discretisation,
    Solution,
    discretise,
    max_steps,
)
from fracinfer.solver.discretisation.graded_mesh import CONVERGENCE_RATE, GradedMesh, at_step
from fracinfer.solver.discretisation.mesh import count_steps
from fracinfer.solver.discretisation.singularity import grading_for
from fracinfer.solver.error_control.accuracy import Accuracy
from fracinfer.solver.error_control.budget import Budget, Pilot, at_share, cost
from fracinfer.solver.error_control.convergence import needs_memory
from fracinfer.solver.error_control.positivity import impossible_crossing
from fracinfer.solver.error_control.pulses import step_that_sees_pulses
from fracinfer.solver.error_control.stiffness import has_unresolved_oscillation
from fracinfer.solver.methods import METHODS, adaptive_methods
from fracinfer.solver.system import System

_UNSTABLE_ERROR = 0.5  # relative: from here on, "auto" suspects stiffness


class Attempt(NamedTuple):
    mesh: GradedMesh
    coarse: list[Floats]  # the outputs of each pilot
    fine: list[Floats]
    ratios: Floats  # of each pilot's error over its tolerance; inf if it cannot be estimated
    ratio: float  # their quantile at `Budget.share`


@dataclass
class GradedSearch:
    system: System
    pilots: Sequence[Pilot]
    accuracy: Accuracy
    budget: Budget
    is_classical: bool

    def __post_init__(self) -> None:
        self.longest = max((pilot.schedule for pilot in self.pilots), key=lambda one: one.span)
        self.grading = (
            math.ceil(2 * max(grading_for(self.system, p.theta) for p in self.pilots)) / 2
        )

    def run(self) -> Attempt:
        return self._for_rtol() if self.accuracy.step is None else self._at_step(self.accuracy.step)

    def is_affordable(self, mesh: GradedMesh) -> bool:
        """Whether a mesh is within the budget, and its error can still be estimated."""
        is_cheap = cost(self.system, self.longest, mesh) <= self.budget.max_cost
        return is_cheap and self._is_allowed(mesh.refined())

    def solve(self, pilot: Pilot, mesh: GradedMesh) -> tuple[Discretisation, Solution]:
        discretisation = discretise(self.system, pilot.schedule, mesh)
        return discretisation, discretisation.solve(pilot.theta)

    def _is_allowed(self, mesh: GradedMesh) -> bool:
        return count_steps(self.longest, mesh) <= max_steps(self.system, mesh.method)

    def _at_step(self, step: float) -> Attempt:
        """Solve at the user's step, by the first method that is stable."""
        has_memory, attempts = needs_memory(self.system, self.is_classical), list[Attempt]()
        for method in adaptive_methods(self.system.plain, self.accuracy.method):
            mesh = at_step(method, step, self.longest, self.grading, has_memory)
            if not self.pilots[0].is_known:  # so nothing is known of stiffness
                return Attempt(mesh, [], [], np.empty(0), math.inf)
            if attempts and not self._is_allowed(mesh):
                break
            attempts.append(self._attempt(mesh))
            if attempts[-1].ratio * self.accuracy.rtol < _UNSTABLE_ERROR:
                break
        return min(attempts, key=lambda attempt: attempt.ratio)

    def _for_rtol(self) -> Attempt:
        """Refine the longest step, and the growth of the first steps, until rtol is met."""
        step = min((self.longest.span or 1.0) / 16, self.longest.knot_spacing)
        step = step_that_sees_pulses(self.system, self.longest, self.pilots[0].theta, step)
        attempt = self._attempt(GradedMesh("implicit", step, 0.5, self.grading, None))
        while attempt.ratio > 1:
            factors = [2.0, 2.0]
            if attempt.ratio * self.accuracy.rtol < _UNSTABLE_ERROR:  # so errors scale
                factors = [self._factor(attempt, *alone) for alone in ((2, 1), (1, 2))]
            mesh = attempt.mesh.refined(*(factors if max(factors) > 1 else [2**0.25] * 2))
            if not self.is_affordable(mesh):
                break
            attempt = self._attempt(mesh)
        return attempt

    def _factor(self, attempt: Attempt, step: float, growth: float) -> float:
        mesh, worst = attempt.mesh.refined(step, growth), 1.0
        for pilot, coarse, ratio in zip(self.pilots, attempt.coarse, attempt.ratios, strict=True):
            if ratio <= attempt.ratio:
                worst = max(
                    worst, self._ratio(pilot, coarse, self.solve(pilot, mesh)[1].outputs) / 0.4
                )
        return min(worst ** (1 / CONVERGENCE_RATE), 4)

    def _attempt(self, mesh: GradedMesh) -> Attempt:
        # Near the limit on steps, compare with a coarser mesh.
        other = mesh.refined() if self._is_allowed(mesh.refined()) else mesh.refined(0.5, 0.5, 0.5)
        coarse, fine, ratios = [], [], np.zeros(len(self.pilots))
        for k, pilot in enumerate(self.pilots):
            coarse.append(self.solve(pilot, mesh)[1].outputs)
            finer, solution = self.solve(pilot, other)
            fine.append(solution.outputs)
            ratios[k] = self._ratio(pilot, coarse[k], fine[k])
            if ratios[k] < math.inf and pilot.schedule.span:
                is_damped = METHODS[mesh.method].is_implicit and ratios[k] <= 1
                allowed = self._allowed(pilot, solution.outputs)
                if impossible_crossing(finer, pilot.theta, solution, allowed) or (
                    is_damped and has_unresolved_oscillation(finer, pilot.theta, solution)
                ):
                    ratios[k] = math.inf  # the two agree, but for the wrong reason
        counted = ratios[
            [np.isfinite([a, b]).all(axis=(1, 2)).any() for a, b in zip(coarse, fine, strict=True)]
        ]
        return Attempt(mesh, coarse, fine, ratios, at_share(counted, self.budget.share))

    def _allowed(self, pilot: Pilot, outputs: Floats) -> Floats:
        return self.accuracy.allowed(outputs, self.system, pilot)

    def _ratio(self, pilot: Pilot, coarse: Floats, fine: Floats) -> float:
        with np.errstate(all="ignore"):
            worst = float((np.abs(coarse - fine) / (self._allowed(pilot, fine) + 1e-290)).max())
        return math.inf if math.isnan(worst) else worst

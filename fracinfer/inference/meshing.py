"""Choose the mesh of a fit: a rough one for the search, and a frozen one for the sampler."""

from dataclasses import dataclass, replace

import numpy as np

from fracinfer.arrays import Floats
from fracinfer.equations.parser import symbol
from fracinfer.errors import SolverError
from fracinfer.inference.checks import MAX_SOLVER_SHIFT, solver_shift
from fracinfer.inference.joint import Joint
from fracinfer.solver.accuracy import TRAJECTORY_RTOL, Accuracy
from fracinfer.solver.batch import FOR_SAMPLING, choose_mesh
from fracinfer.solver.control import Attempt, Effort, cost, is_affordable
from fracinfer.solver.mesh import Resolution
from fracinfer.solver.schedule import Schedule

_ROUGH = Effort(share=0.6, most=4000, patience=300)
_AROUND_POSTERIOR = FOR_SAMPLING._replace(share=0.9)
_PREMIUM = 3  # times the cost: what a mesh that serves every pilot is worth
_MARGIN = 0.3  # of the solver check's limit: the pilots only approximate the posterior


@dataclass(frozen=True)
class Mesher:
    joint: Joint
    accuracy: Accuracy
    may_refine: bool

    @property
    def _tolerance(self) -> Accuracy:
        """States behind log-normal or count noise keep their relative accuracy, however small."""
        relative = [
            one.observable.mean for one in self.joint.series if one.observable.noise.is_relative
        ]
        atol = tuple(
            0.0 if np.isnan(given) and any(mean.has(symbol(state)) for mean in relative) else given
            for state, given in zip(self.joint.system.form.states, self.accuracy.atol, strict=True)
        )
        return replace(self.accuracy, atol=atol)

    def at(self, rtol: float) -> Accuracy:
        """A tolerance that owes nothing to the study's choice of method or step."""
        return replace(self._tolerance, method="auto", rtol=rtol, step=None)

    @property
    def _longest(self) -> Schedule:
        return max(self.joint.schedules, key=lambda schedule: schedule.span)

    def _attempt(self, points: Floats, accuracy: Accuracy, effort: Effort) -> Attempt:
        joint = self.joint
        cases = joint.cases(joint.unknowns.draws_at(points))
        return choose_mesh(joint.system, cases, accuracy, effort, joint.is_classical)

    def _choose(self, points: Floats, accuracy: Accuracy, effort: Effort) -> Resolution:
        return self._attempt(points, accuracy, effort).resolution

    def rough(self, points: Floats) -> Resolution:
        """Good for most of these points. The study's own choice plays no part in the search."""
        return self._choose(points, self.at(3e-3), _ROUGH)

    def sound(self, points: Floats) -> Resolution:
        """Accurate near these points, whatever the study asks for."""
        return self._choose(points, self.at(TRAJECTORY_RTOL), _AROUND_POSTERIOR)

    def asked(self, points: Floats) -> Resolution:
        """What the study's settings give for these points."""
        most = self._choose(points, self._tolerance, _AROUND_POSTERIOR)
        # The odd one out may be where an explicit mesh turns unstable, which would wall off a tail.
        budget = min(_PREMIUM * cost(self.joint.system, self._longest, most), FOR_SAMPLING.most)
        try:
            every = self._attempt(points, self._tolerance, FOR_SAMPLING._replace(most=budget))
        except SolverError:
            return most
        return every.resolution if every.passed else most

    def shift(self, points: Floats, resolution: Resolution) -> float:
        values = self.joint.unknowns.values(self.joint.unknowns.draws_at(points))
        meshes = (resolution, resolution.refined())
        return solver_shift(*(self.joint.total_log_likelihood(values, mesh) for mesh in meshes))

    def can_refine(self, resolution: Resolution) -> bool:
        finer = resolution.refined()
        return self.may_refine and is_affordable(
            self.joint.system, self._longest, finer, FOR_SAMPLING
        )

    def sufficient(self, points: Floats, resolution: Resolution) -> Resolution:
        """Refined until the likelihood at these points has stopped moving, if that is allowed."""
        while self.can_refine(resolution):
            if self.shift(points, resolution) <= _MARGIN * MAX_SOLVER_SHIFT:
                break
            resolution = resolution.refined()
        return resolution

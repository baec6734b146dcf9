"""All that fixes the steps of a solve, apart from its schedule. A mesh is one of three kinds:

graded      for a step that the user gave
frozen      the shortest steps that adaptive solves took, at values like those to come
adaptive    only a tolerance: each solve chooses its own steps
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from fracinfer.arrays import Floats
from fracinfer.solver.discretisation import graded_mesh
from fracinfer.solver.discretisation.graded_mesh import EqualSteps, GradedMesh
from fracinfer.solver.kernels.runtime.records import CHECKED, WINDOW
from fracinfer.solver.methods import METHODS
from fracinfer.solver.schedule import Schedule

TIGHTEST = 1e-14  # tolerance of a step
_HALVING = 2 ** (graded_mesh.CONVERGENCE_RATE + 1)  # of a step's error, when the step is halved


def memory_for(tolerance: float) -> float:
    """The accuracy of the compressed memory: a power of ten, so that solves share tables."""
    return min(max(10.0 ** math.floor(math.log10(tolerance / 100)), 1e-16), 1e-5)


def longest_step(tolerance: float, span: float) -> float:
    """The longest step allowed. It falls with the tolerance, so no two take the same steps."""
    return (span or 1.0) * tolerance ** (1 / 7)


@dataclass(frozen=True)
class AdaptiveMesh:
    """Steps that each solve chooses. Below its floor, a state has an absolute tolerance."""

    tolerance: float  # of each step
    step: float  # the longest
    floors: tuple[float, ...]
    memory: float | None
    steps: int  # in a typical solve
    most_steps: int
    method: str = "implicit"

    @property
    def settings(self) -> Floats:
        lowest = [0.0] * len(self.floors)
        return np.array([self.tolerance, self.step, self.most_steps, *lowest, *self.floors])

    def refined(self) -> "AdaptiveMesh":
        tolerance = max(self.tolerance / _HALVING, TIGHTEST)
        floors = tuple(x / _HALVING for x in self.floors)
        memory = self.memory and memory_for(tolerance)
        counts = 2 * self.steps, 3 * self.most_steps
        return AdaptiveMesh(tolerance, self.step / 2, floors, memory, *counts, self.method)


@dataclass(frozen=True)
class FrozenMesh:
    """Fixed steps. A solution rougher than ``roughness`` is solved again on ``fallback``."""

    method: str
    profile: tuple[
        EqualSteps, ...
    ]  # from the start of each segment; the last step goes on for good
    memory: float | None
    roughness: float = math.inf
    fallback: AdaptiveMesh | None = None

    @property
    def step(self) -> float:
        return max(size for size, _ in self.profile)

    def refined(self) -> "FrozenMesh":
        """The mesh with each step halved. The first is cut further, as the solution is singular."""
        (first, count), *rest = self.profile
        opening = [(first / 16, 2), (first / 8, 1), (first / 4, 1), (first / 2, 2 * count - 1)]
        return replace(
            self,
            profile=(*opening, *((size / 2, 2 * count) for size, count in rest)),
            memory=self.memory
            and max(self.memory / 2**graded_mesh.CONVERGENCE_RATE, graded_mesh.BEST_MEMORY),
            fallback=self.fallback and self.fallback.refined(),
        )

    def shortened(self, factor: float) -> "FrozenMesh":
        """The mesh with each run of equal steps cut into at least ``factor`` times as many.

        A smooth solution's fifth differences shrink with the steps, and so does the limit on them:
        the fallback then takes over before an instability has grown large.
        """
        counts = [math.ceil(factor * count) for _, count in self.profile]
        both = zip(self.profile, counts, strict=True)
        profile = tuple((size * old / new, new) for (size, old), new in both)
        return replace(self, profile=profile, roughness=self.roughness / min(factor**5, 10))

    def runs(self, length: float, first_output: float) -> list[EqualSteps]:
        """The steps of one segment. A short one still gets enough nodes to interpolate from."""
        longest = length / math.ceil(CHECKED / (WINDOW if METHODS[self.method].is_implicit else 1))
        found, left = [], length
        for size, count in (*self.profile, (self.profile[-1][0], 2**62)):
            size = min(size, longest)
            if (room := math.floor(left / size) - 1) < count:  # leaves one or two steps over
                break
            found.append((size, count))
            left -= size * count
        left -= size * max(room, 0)
        closing = math.ceil(left / size - 1e-9)
        return [*found, *[(size, room)] * (room > 0), (left / closing, closing)]


FixedMesh = GradedMesh | FrozenMesh
Mesh = FixedMesh | AdaptiveMesh


def runs(schedule: Schedule, mesh: FixedMesh) -> list[list[EqualSteps]]:
    """The steps of each segment, ending exactly at its end."""
    if not schedule.span:
        return []
    shapes = list(zip(schedule.lengths.tolist(), schedule.first_outputs.tolist(), strict=True))
    by_shape = {shape: mesh.runs(*shape) for shape in set(shapes)}
    return [by_shape[shape] for shape in shapes]


@lru_cache(maxsize=64)
def count_steps(schedule: Schedule, mesh: Mesh) -> int:
    if isinstance(mesh, AdaptiveMesh):
        return mesh.steps
    if METHODS[mesh.method].is_uniform:
        return math.ceil(min(schedule.span / mesh.step, 1e18) - 1e-9)
    return sum(count for segment in runs(schedule, mesh) for _, count in segment)

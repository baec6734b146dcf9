"""The mesh for a given step, or for a kernel of the user's own.

Solutions start like ``t**q``, at t0 and again at each dose or break of an input. So at ``x``
into a segment whose first output is at ``x1``, the step is

    h(x) = min(step, x, growth * x * max(1, (x1 / x)**(1 / grading))):

graded up to the first output, geometric after it, and uniform in the end. Steps are rounded down
to ``step / sqrt(2)**k``, so that a few dozen tables serve a mesh of any length.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

from fracinfer.solver.methods import METHODS
from fracinfer.solver.schedule import Schedule

CONVERGENCE_RATE = 4  # errors fall at least as this power of the step

EqualSteps = tuple[float, int]  # a step, and how many times it is taken
_RUNG = math.sqrt(2)
_SMALLEST_START = 1e-250
_GENTLEST = 0.004  # least growth at a user's step: its error is then near that of the memory
_ROUNDING = 1e-16  # the error that each step adds to a slow exponential
BEST_MEMORY = 1e-13


@dataclass(frozen=True)
class GradedMesh:
    method: str
    step: float  # the largest step
    growth: float  # step over elapsed time, where the mesh is geometric
    grading: float  # the first step shrinks as growth**grading
    memory: float | None  # relative accuracy of the compressed memory; None if every order is 1

    def refined(self, step: float = 2.0, growth: float = 2.0, memory: float = 2.0) -> "GradedMesh":
        """A finer mesh, with each source of error divided by its ``factor**CONVERGENCE_RATE``."""
        accuracy = self.memory and max(self.memory / memory**CONVERGENCE_RATE, BEST_MEMORY)
        return GradedMesh(
            self.method, self.step / step, self.growth / growth, self.grading, accuracy
        )

    def runs(self, length: float, first_output: float) -> list[EqualSteps]:
        return _segment_runs(length, first_output, self)


def at_step(
    method: str, step: float, schedule: Schedule, grading: float, has_memory: bool
) -> GradedMesh:
    """The mesh for a user's ``step``, with the other sources of error in proportion."""
    fraction = min(step / (schedule.lengths.max().item() or step), 1)
    scale = 0.01 if METHODS[method].is_implicit else 10  # of each method's own error constant
    rounding = max(_ROUNDING / (fraction + 1e-300), 1e-11)  # no memory can be more accurate
    memory = min(max(scale * fraction**CONVERGENCE_RATE, rounding), 1e-7) if has_memory else None
    return GradedMesh(method, step, min(max(8 * fraction, _GENTLEST), 0.5), grading, memory)


@lru_cache(maxsize=1024)
def _segment_runs(length: float, first_output: float, mesh: GradedMesh) -> list[EqualSteps]:
    largest, growth, grading = mesh.step, mesh.growth, mesh.grading

    def allowed_from(step: float) -> float:
        """The inverse of h(x)."""
        reach = step / growth / first_output
        return max(step, first_output * reach * min(reach, 1) ** (1 / (grading - 1)))

    first = min(first_output * max((growth / 2) ** grading, _SMALLEST_START), largest)
    rung = math.ceil(math.log(largest / first, _RUNG) - 1e-9)
    found: list[EqualSteps] = []
    position = 0.0
    while True:
        step = largest / _RUNG**rung
        until = allowed_from(step * _RUNG) if rung else math.inf
        room = math.floor((length - position) / step) - 1  # leaves between one and two steps over
        if until - position > room * step:
            break
        if position < until:
            count = math.ceil((until - position) / step)
            found.append((step, count))
            position += step * count
        rung -= 1
    if room > 0:
        found.append((step, room))
        position += step * room
    closing = math.ceil((length - position) / step - 1e-9)
    return [*found, ((length - position) / closing, closing)]

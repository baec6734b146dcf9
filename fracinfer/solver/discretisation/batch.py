"""A bundle that is solved for many values of theta in one compiled call."""

import math

import numpy as np

from fracinfer.arrays import Floats
from fracinfer.solver.discretisation.discretisation import Bundle
from fracinfer.solver.kernel_cache import kernel_code, kernel_function
from fracinfer.solver.kernels.runtime.pointers import to_address
from fracinfer.solver.kernels.runtime.records import LANES
from fracinfer.solver.team import team_for


class BatchSolver:
    """Solves a bundle for many members. Any axes of ``theta`` before its last count them.

    A member that fails gives +inf and a NaN gradient, and leaves the others as they would be alone.
    With ``in_packs``, members step side by side where the mesh allows. That changes only rounding.
    Threads, which change nothing, are made ready if there may be enough ``members`` for them.
    """

    def __init__(self, bundle: Bundle, in_packs: bool = False, members: float = 1) -> None:
        self.bundle = bundle
        self.theta_size = sum(one.theta_size for one in bundle.discretisations)
        self.tape_size = sum(one.tape_size for one in bundle.discretisations)
        first, *others = bundle.discretisations
        self._packs = first.in_packs(bundle.records[0]) if in_packs and not others else []
        backward = kernel_code("batch", "backward").address if bundle.gradients else 0
        functions = [kernel_code("batch", "forward").address, backward]
        functions += [one.address for one in self._packs] or [0, 0]
        grain, tasks = LANES if self._packs else 1, ("forward_part", "backward_part")
        self._teams = [
            team_for(("batch", task), self.tape_size, members, grain)
            for task in tasks[: 1 + bundle.gradients]
        ]
        teams = [one.address if one else 0 for one in (*self._teams, None)[:2]]
        sizes = [self.theta_size, *bundle.shape, self.tape_size]
        self._header = np.array([bundle.address, *sizes, *functions, *teams], np.int64)
        self.address = to_address(self._header)

    def forward(self, theta: Floats, keeps_tape: bool = True) -> tuple[Floats, Floats]:
        """The outputs (..., time, state), and the tape of every member, or else one unused."""
        outputs = np.empty((*theta.shape[:-1], *self.bundle.shape))
        tape = np.empty((*theta.shape[:-1] * keeps_tape, self.tape_size))
        self.forward_into(theta, outputs, tape)
        return outputs, tape

    def backward(self, theta: Floats, tape: Floats, outputs_bar: Floats) -> Floats:
        """The gradient by theta of ``sum(outputs_bar * outputs)``."""
        theta_bar = np.empty(theta.shape)
        self.backward_into(theta, tape, outputs_bar, theta_bar)
        return theta_bar

    def forward_into(self, theta: Floats, outputs: Floats, tape: Floats | None = None) -> None:
        tape = np.empty(self.tape_size) if tape is None else tape
        members = self._members(theta, outputs, tape if tape.ndim > 1 else None)
        theta, tapes = np.ascontiguousarray(theta, np.float64), tape.size // self.tape_size
        addresses = map(to_address, (theta, outputs, tape))
        kernel_function("batch", "forward", 6)(self.address, members, tapes, *addresses)

    def backward_into(
        self, theta: Floats, tape: Floats, outputs_bar: Floats, theta_bar: Floats
    ) -> None:
        members = self._members(theta, outputs_bar, tape)
        arrays = [np.ascontiguousarray(a, np.float64) for a in (theta, tape, outputs_bar)]
        addresses = map(to_address, (*arrays, theta_bar))
        kernel_function("batch", "backward", 6)(self.address, members, *addresses)

    def _members(self, theta: Floats, outputs: Floats, tape: Floats | None) -> int:
        """Count the members, and refuse arrays that are too short for the kernels to read."""
        leading = theta.shape[:-1]
        for array, own in (
            (theta, (self.theta_size,)),
            (outputs, self.bundle.shape),
            (tape, (self.tape_size,)),
        ):
            if array is not None and array.shape != (*leading, *own):
                raise ValueError(f"An array has the shape {array.shape}, not {(*leading, *own)}.")
        return math.prod(leading)


def solve_rows(bundle: Bundle, thetas: Floats) -> Floats:
    """The outputs (row, time, state) for each row of ``thetas``."""
    return BatchSolver(bundle, members=len(thetas)).forward(thetas, keeps_tape=False)[0]

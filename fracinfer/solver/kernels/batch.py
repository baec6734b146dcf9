"""A bundle for each member of a batch, in one call.

A batch is an array of integers: a bundle's address, the sizes of one member's arrays, and the
addresses of these two functions.
"""

from fracinfer.solver.kernels.runtime import records as r
from fracinfer.solver.kernels.runtime.allocation import expect_use
from fracinfer.solver.kernels.runtime.intrinsics import at, call, integers
from fracinfer.solver.kernels.runtime.pointers import Doubles


def forward(
    batch: int, members: int, tapes: int, theta: Doubles, result: Doubles, tape: Doubles
) -> None:
    """Solve each member. If no gradient will follow, ``tapes`` may be 1, which they all share."""
    header = integers(batch)
    bundle, size = header[r.BATCH_BUNDLE], header[r.BATCH_ROWS] * header[r.BATCH_STATES]
    expect_use(tape, (tapes - 1) * header[r.BATCH_TAPE])
    for k in range(members):
        own_theta = at(theta, k * header[r.BATCH_THETA])
        own_tape = at(tape, min(k, tapes - 1) * header[r.BATCH_TAPE])
        function = integers(bundle)[r.BUNDLE_FORWARD]
        call(function, bundle, own_theta, at(result, k * size), own_tape)


def backward(
    batch: int, members: int, theta: Doubles, tape: Doubles, result_bar: Doubles, theta_bar: Doubles
) -> None:
    header = integers(batch)
    bundle, size = header[r.BATCH_BUNDLE], header[r.BATCH_ROWS] * header[r.BATCH_STATES]
    for k in range(members):
        first, own_tape = k * header[r.BATCH_THETA], at(tape, k * header[r.BATCH_TAPE])
        function, bar = integers(bundle)[r.BUNDLE_BACKWARD], at(result_bar, k * size)
        call(function, bundle, at(theta, first), own_tape, bar, at(theta_bar, first))

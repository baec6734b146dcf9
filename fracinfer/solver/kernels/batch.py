"""A bundle for each member of a batch, in one call.

A batch is an array of integers: a bundle's address, the sizes of one member's arrays, the addresses
of these two functions, and those of the two in `packs`, or zeros.
"""

from fracinfer.solver.kernels.runtime import records as r
from fracinfer.solver.kernels.runtime.allocation import allocate, expect_use, release
from fracinfer.solver.kernels.runtime.intrinsics import at, call, integers, kernel
from fracinfer.solver.kernels.runtime.pointers import Doubles, Integers


@kernel
def _in_packs(header: Integers, members: int) -> int:
    return members - members % r.LANES if header[r.BATCH_PACK_FORWARD] else 0


def forward(
    batch: int, members: int, tapes: int, theta: Doubles, result: Doubles, tape: Doubles
) -> None:
    """Solve each member. If no gradient will follow, ``tapes`` may be 1, which they all share."""
    header = integers(batch)
    bundle, size = header[r.BATCH_BUNDLE], header[r.BATCH_ROWS] * header[r.BATCH_STATES]
    expect_use(tape, (tapes - 1) * header[r.BATCH_TAPE])
    packed, record = _in_packs(header, members), integers(bundle)[r.BUNDLE_HEADER]
    if packed:
        spare = allocate(r.LANES * header[r.BATCH_TAPE] if tapes == 1 else 1)
        for k in range(0, packed, r.LANES):
            own_tapes = spare if tapes == 1 else at(tape, k * header[r.BATCH_TAPE])
            function, own_theta = header[r.BATCH_PACK_FORWARD], at(theta, k * header[r.BATCH_THETA])
            call(function, record, bundle, own_theta, at(result, k * size), own_tapes)
        release(spare)
    for k in range(packed, members):
        own_theta = at(theta, k * header[r.BATCH_THETA])
        own_tape = at(tape, min(k, tapes - 1) * header[r.BATCH_TAPE])
        function = integers(bundle)[r.BUNDLE_FORWARD]
        call(function, bundle, own_theta, at(result, k * size), own_tape, 0)


def backward(
    batch: int, members: int, theta: Doubles, tape: Doubles, result_bar: Doubles, theta_bar: Doubles
) -> None:
    header = integers(batch)
    bundle, size = header[r.BATCH_BUNDLE], header[r.BATCH_ROWS] * header[r.BATCH_STATES]
    k, packed, record = 0, _in_packs(header, members), integers(bundle)[r.BUNDLE_HEADER]
    while k < members:
        first, own_tape = k * header[r.BATCH_THETA], at(tape, k * header[r.BATCH_TAPE])
        own, bar, own_bar = at(theta, first), at(result_bar, k * size), at(theta_bar, first)
        if k < packed:
            call(header[r.BATCH_PACK_BACKWARD], record, bundle, own, own_tape, bar, own_bar)
        else:
            call(integers(bundle)[r.BUNDLE_BACKWARD], bundle, own, own_tape, bar, own_bar)
        k += r.LANES if k < packed else 1

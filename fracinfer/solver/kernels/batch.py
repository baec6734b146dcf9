"""A bundle for each member of a batch, in one call.

A batch is an array of integers: a bundle's address, the sizes of one member's arrays, and the
addresses of `forward` and `backward`. Then those of the two in `packs`, and of the `team` for each
of `forward_part` and `backward_part`; or zeros.
"""

from fracinfer.solver.kernels.runtime import records as r
from fracinfer.solver.kernels.runtime.allocation import allocate, expect_use, release
from fracinfer.solver.kernels.runtime.intrinsics import at, call, integers, kernel
from fracinfer.solver.kernels.runtime.pointers import Doubles, Integers
from fracinfer.solver.kernels.team import team_at, threads_for


@kernel
def _end_of_packs(header: Integers, end: int) -> int:
    return end - end % r.LANES if header[r.BATCH_PACK_FORWARD] else 0


@kernel
def forward_part(
    first: int, end: int, batch: int, is_kept: int, theta: Doubles, result: Doubles, tape: Doubles
) -> None:
    """Unless each tape ``is_kept``, these members write over a spare one."""
    header = integers(batch)
    bundle, size = header[r.BATCH_BUNDLE], header[r.BATCH_ROWS] * header[r.BATCH_STATES]
    k, packed, record = first, _end_of_packs(header, end), integers(bundle)[r.BUNDLE_HEADER]
    tapes = tape if is_kept else allocate(header[r.BATCH_TAPE] * (r.LANES if packed else 1))
    while k < end:
        own, own_result = at(theta, k * header[r.BATCH_THETA]), at(result, k * size)
        own_tape = at(tapes, is_kept * k * header[r.BATCH_TAPE])
        if k < packed:
            call(header[r.BATCH_PACK_FORWARD], record, bundle, own, own_result, own_tape)
        else:
            call(integers(bundle)[r.BUNDLE_FORWARD], bundle, own, own_result, own_tape, 0)
        k += r.LANES if k < packed else 1
    if not is_kept:
        release(tapes)


def forward(
    batch: int, members: int, tapes: int, theta: Doubles, result: Doubles, tape: Doubles
) -> None:
    """Solve each member. If no gradient will follow, ``tapes`` may be 1, which is left unused."""
    team, is_kept = integers(batch)[r.BATCH_FORWARD_TEAM], 1 if tapes == members else 0
    expect_use(tape, (tapes - 1) * integers(batch)[r.BATCH_TAPE])
    if threads_for(team, members) > 1:
        call(team_at(team).share_out, team, members, batch, is_kept, theta, result, tape)
    else:
        forward_part(0, members, batch, is_kept, theta, result, tape)


@kernel
def backward_part(
    first: int, end: int, batch: int, theta: Doubles, tape: Doubles, bars: Doubles, into: Doubles
) -> None:
    """From the ``bars`` of the results, ``into`` those of theta."""
    header = integers(batch)
    bundle, size = header[r.BATCH_BUNDLE], header[r.BATCH_ROWS] * header[r.BATCH_STATES]
    k, packed, record = first, _end_of_packs(header, end), integers(bundle)[r.BUNDLE_HEADER]
    while k < end:
        start, own_tape = k * header[r.BATCH_THETA], at(tape, k * header[r.BATCH_TAPE])
        own, bar, own_bar = at(theta, start), at(bars, k * size), at(into, start)
        if k < packed:
            call(header[r.BATCH_PACK_BACKWARD], record, bundle, own, own_tape, bar, own_bar)
        else:
            call(integers(bundle)[r.BUNDLE_BACKWARD], bundle, own, own_tape, bar, own_bar)
        k += r.LANES if k < packed else 1


def backward(
    batch: int, members: int, theta: Doubles, tape: Doubles, result_bar: Doubles, theta_bar: Doubles
) -> None:
    team = integers(batch)[r.BATCH_BACKWARD_TEAM]
    if threads_for(team, members) > 1:
        call(team_at(team).share_out, team, members, batch, theta, tape, result_bar, theta_bar)
    else:
        backward_part(0, members, batch, theta, tape, result_bar, theta_bar)

"""Share a loop among POSIX threads, from within compiled code.

The threads last for one loop, so nothing is left to tidy before a fork or at exit. Each takes the
next part that is left, and so one that is held up delays the others by a part at most.
"""

from collections.abc import Callable

from numba import types

from fracinfer.equations.codegen.native import NO_MEMORY
from fracinfer.solver.kernels.runtime.allocation import allocate, release
from fracinfer.solver.kernels.runtime.intrinsics import (
    add_atomically,
    address_of,
    at,
    call,
    integers,
    kernel,
    reader_of,
    try_call,
)
from fracinfer.solver.kernels.runtime.records import TeamRecord

team_at: Callable[[int], TeamRecord] = reader_of(TeamRecord)
_start = types.ExternalFunction("pthread_create", types.int32(*[types.int64] * 4))
_join = types.ExternalFunction("pthread_join", types.int32(types.int64, types.int64))

# A loop is an array of integers: these, the task's five arguments, and then each thread's handle.
_TASK, _NEXT, _PART, _COUNT, _HAS_FAILED, _GIVEN = range(6)
_HANDLES = _GIVEN + 5
_PARTS = 8  # for each thread


@kernel
def threads_for(address: int, count: int) -> int:
    """How many threads are worth starting for so many items. The address may be 0."""
    return min(team_at(address).threads, count // team_at(address).fewest) if address else 1


def work(address: int) -> int:
    """Do parts of a loop until none is left."""
    loop = integers(address)
    task, given = loop[_TASK], at(loop, _GIVEN)
    while not loop[_HAS_FAILED]:
        first = add_atomically(at(loop, _NEXT), loop[_PART])
        if first >= loop[_COUNT]:
            break
        end = min(first + loop[_PART], loop[_COUNT])
        if (
            try_call(task, first, end, given[0], given[1], given[2], given[3], given[4])
            == NO_MEMORY
        ):
            loop[_HAS_FAILED] = 1
    return 0


def share_out(address: int, count: int, a: int, b: int, c: int, d: int, e: int) -> None:
    """Call ``task(first, end, a, b, c, d, e)`` on parts of the items, with any idle cores."""
    team, wanted = team_at(address), max(threads_for(address, count), 1)
    room = allocate(_HANDLES + wanted)
    loop, idle = integers(address_of(room)), add_atomically(team.idle, -wanted)
    threads = max(min(idle, wanted), 1)
    add_atomically(team.idle, wanted - threads)
    loop[_TASK], loop[_NEXT], loop[_COUNT], loop[_HAS_FAILED] = team.task, 0, count, 0
    loop[_PART] = team.grain * -(-count // (team.grain * threads * _PARTS))
    loop[_GIVEN], loop[_GIVEN + 1], loop[_GIVEN + 2] = a, b, c
    loop[_GIVEN + 3], loop[_GIVEN + 4] = d, e
    started = 0
    for _ in range(threads - 1):  # one that the system refuses leaves its work to the rest
        if _start(address_of(at(room, _HANDLES + started)), 0, team.work, address_of(room)) == 0:
            started += 1
    call(team.work, room)
    for k in range(started):
        _join(loop[_HANDLES + k], 0)
    add_atomically(team.idle, threads)
    has_failed = loop[_HAS_FAILED]
    release(room)
    if has_failed:
        raise MemoryError

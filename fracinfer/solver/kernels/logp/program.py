"""Run a list of compiled calls as one function of a vector, with the signature that nutpie wants.

The working array starts with the value, the point and the gradient. Each subject adds to sums of
its own, which are then added up in order. So the result is the same with any number of threads.
"""

import math

from fracinfer.solver.kernels.logp import records as r
from fracinfer.solver.kernels.runtime.allocation import allocate, release
from fracinfer.solver.kernels.runtime.intrinsics import at, call, doubles, integers, kernel
from fracinfer.solver.kernels.runtime.pointers import Doubles, Integers
from fracinfer.solver.kernels.team import team_at, threads_for

_REJECTED = 4  # nutpie's code for a point that the sampler should step back from


@kernel
def _operand(work: Doubles, scratch: Doubles, code: int) -> Doubles:
    if code >= 0:
        return doubles(code)
    return at(work, -1 - code) if code >= -r.SCRATCH else at(scratch, -1 - r.SCRATCH - code)


@kernel
def _run_blocks(program: Integers, first: int, end: int, work: Doubles, scratch: Doubles) -> None:
    starts = integers(program[r.PROGRAM_STARTS])
    for index in range(starts[first], starts[end]):
        line = at(program, r.PROGRAM_HEADER + index * (r.CALL_HEADER + r.OPERANDS))
        codes = at(line, r.CALL_HEADER)
        a, b = _operand(work, scratch, codes[0]), _operand(work, scratch, codes[1])
        c, d = _operand(work, scratch, codes[2]), _operand(work, scratch, codes[3])
        e, f = _operand(work, scratch, codes[4]), _operand(work, scratch, codes[5])
        g, h = _operand(work, scratch, codes[6]), _operand(work, scratch, codes[7])
        i = _operand(work, scratch, codes[8])
        for row in range(line[r.CALL_ROWS]):
            # In C, a function ignores arguments beyond those that it declares.
            call(line[r.CALL_FUNCTION], at(a, row * line[r.CALL_WIDTH]), b, c, d, e, f, g, h, i)


def run_subjects(first: int, end: int, address: int, work: Doubles) -> None:
    scratch = allocate(integers(address)[r.PROGRAM_SCRATCH])
    _run_blocks(integers(address), 1 + first, 1 + end, work, scratch)
    release(scratch)


@kernel
def _add_up(program: Integers, work: Doubles) -> None:
    """A subject's sums are its part of the value, and of the adjoints of the shared coordinates."""
    shared, to_bar = program[r.PROGRAM_SHARED], program[r.PROGRAM_POINT_BAR]
    for subject in range(program[r.PROGRAM_SUBJECTS]):
        sums = at(work, program[r.PROGRAM_SUMS] + subject * (1 + shared))
        work[0] += sums[0]
        for k in range(shared):
            work[to_bar + k] += sums[1 + k]


def run(size: int, point: Doubles, gradient: Doubles, value: Doubles, address: int) -> int:
    program = integers(address)
    work = allocate(program[r.PROGRAM_SIZE] + program[r.PROGRAM_SCRATCH])
    scratch = at(work, program[r.PROGRAM_SIZE])
    subjects, team = program[r.PROGRAM_SUBJECTS], program[r.PROGRAM_TEAM]
    for k in range(program[r.PROGRAM_ZEROED]):
        work[k] = 0.0
    for k in range(size):
        work[1 + k] = point[k]
    is_shared = threads_for(team, subjects) > 1
    _run_blocks(program, 0, 1 if is_shared else 1 + subjects, work, scratch)
    if is_shared:
        call(team_at(team).share_out, team, subjects, address, work, 0, 0, 0)
    _add_up(program, work)
    _run_blocks(program, 1 + subjects, 2 + subjects, work, scratch)
    value[0] = work[0]
    is_finite = abs(work[0]) < math.inf
    for k in range(size):
        gradient[k] = work[1 + size + k]
        is_finite &= abs(gradient[k]) < math.inf
    release(work)
    return 0 if is_finite else _REJECTED


def copy(size: int, copied: int, point: Doubles, result: Doubles, address: int) -> int:
    """nutpie's second function, from a point to what it stores of a draw."""
    integers(address)[r.PROGRAM_DRAWS] += 1  # only for the progress, so threads may race
    for k in range(size):
        result[k] = point[k]
    return 0

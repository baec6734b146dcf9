"""Run a list of compiled calls as one function of a vector, with the signature that nutpie wants.

The working array starts with the value, the point and the gradient.
"""

import math

from fracinfer.solver.kernels.logp import records as r
from fracinfer.solver.kernels.runtime.allocation import allocate, release
from fracinfer.solver.kernels.runtime.intrinsics import at, call, doubles, integers, kernel
from fracinfer.solver.kernels.runtime.pointers import Doubles

_REJECTED = 4  # nutpie's code for a point that the sampler should step back from


@kernel
def _operand(work: Doubles, code: int) -> Doubles:
    return at(work, -1 - code) if code < 0 else doubles(code)


def run(size: int, point: Doubles, gradient: Doubles, value: Doubles, address: int) -> int:
    program = integers(address)
    work = allocate(program[r.PROGRAM_SIZE])
    for k in range(program[r.PROGRAM_ZEROED]):
        work[k] = 0.0
    for k in range(size):
        work[1 + k] = point[k]
    for index in range(program[r.PROGRAM_CALLS]):
        c = at(program, r.PROGRAM_HEADER + index * (1 + r.OPERANDS))
        # In C, a function ignores arguments beyond those that it declares.
        call(
            c[0],
            _operand(work, c[1]),
            _operand(work, c[2]),
            _operand(work, c[3]),
            _operand(work, c[4]),
            _operand(work, c[5]),
            _operand(work, c[6]),
            _operand(work, c[7]),
            _operand(work, c[8]),
            _operand(work, c[9]),
        )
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

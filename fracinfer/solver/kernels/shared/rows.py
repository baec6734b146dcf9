"""Arithmetic on rows of numbers. Some are padded with zeros, to be whole vectors long."""

from functools import partial

from fracinfer.solver.kernels.runtime.intrinsics import at, kernel
from fracinfer.solver.kernels.runtime.lanes import Lanes, load, spread, total
from fracinfer.solver.kernels.runtime.pointers import Doubles
from fracinfer.solver.kernels.runtime.records import LANES


@kernel
def padded(size: int) -> int:
    return -(-size // LANES) * LANES


@partial(kernel, liberties=("contract", "reassoc"))
def dot(a: Doubles, b: Doubles, count: int) -> float:
    found = 0.0
    for k in range(count):
        found += a[k] * b[k]
    return found


@kernel
def add_multiple(result: Doubles, factor: float, array: Doubles, count: int) -> None:
    for k in range(count):
        result[k] += factor * array[k]


@kernel
def weighted_rows(factors: Doubles, gap: int, rows: Doubles, count: int, width: int) -> Lanes:
    """The first vector of ``sum of factors[k * gap] * rows[k]``."""
    a = b = c = d = spread(0.0)  # four sums, so that none waits for another
    for k in range(0, count - 3, 4):
        first = at(rows, k * width)
        a += factors[k * gap] * load(first, 0)
        b += factors[(k + 1) * gap] * load(first, width)
        c += factors[(k + 2) * gap] * load(first, 2 * width)
        d += factors[(k + 3) * gap] * load(first, 3 * width)
    for k in range(count - count % 4, count):
        a += factors[k * gap] * load(rows, k * width)
    return (a + b) + (c + d)


@kernel
def padded_dot(a: Doubles, b: Doubles, width: int) -> float:
    sums = spread(0.0)
    for k in range(0, width, LANES):
        sums += load(a, k) * load(b, k)
    return total(sums)

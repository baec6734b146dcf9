"""One step of Newton's method in logarithms: see `dynamics.homotopy.path_tracking`.

A row of the matrix has its real parts, and then its imaginary ones. Each ends with two right-hand
sides, and is padded to whole vectors.
"""

import math
from collections.abc import Callable

from fracinfer.solver.kernels.homotopy.records import SystemRecord
from fracinfer.solver.kernels.runtime.allocation import allocate, release
from fracinfer.solver.kernels.runtime.intrinsics import at, doubles, kernel, reader_of
from fracinfer.solver.kernels.runtime.lanes import load, spread, store
from fracinfer.solver.kernels.runtime.pointers import Doubles
from fracinfer.solver.kernels.runtime.records import LANES
from fracinfer.solver.kernels.shared.rows import padded

Complex = tuple[float, float]
system_at: Callable[[int], SystemRecord] = reader_of(SystemRecord)


@kernel
def _times(a: Complex, b: Complex) -> Complex:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@kernel
def _direction(angle: float) -> Complex:
    if angle == 0.0 or abs(angle) == math.pi:  # as for every real coefficient
        return -1.0 if angle else 1.0, 0.0
    return math.cos(angle), math.sin(angle)


@kernel
def _linearise(
    record: SystemRecord, z: Doubles, logs: Doubles, drift: int, matrix: Doubles
) -> None:
    """Each equation is divided by its largest term. Room to spare follows the matrix."""
    n, width = record.unknowns, padded(record.unknowns + 2)
    directions, ends = at(matrix, 2 * n * width), record.factor_ends
    levels = at(directions, 2 * n)
    for k in range(n):
        directions[2 * k], directions[2 * k + 1] = _direction(z[2 * k + 1])
    for i in range(n):
        row, highest = at(matrix, 2 * i * width), -math.inf
        for k in range(0, 2 * width, LANES):
            store(row, k, spread(0.0))
        for term in range(record.term_ends[i], record.term_ends[i + 1]):
            level = logs[2 * term]
            for factor in range(ends[term], ends[term + 1]):
                level += z[2 * record.factors[factor]]
            levels[term], highest = level, max(level, highest)
        for term in range(record.term_ends[i], record.term_ends[i + 1]):
            value = _times(_direction(logs[2 * term + 1]), (math.exp(levels[term] - highest), 0.0))
            for factor in range(ends[term], ends[term + 1]):
                k = record.factors[factor]
                value = _times(value, (directions[2 * k], directions[2 * k + 1]))
            for factor in range(ends[term], ends[term + 1] + 1):
                k = record.factors[factor] if factor < ends[term + 1] else n
                row[k] += value[0]
                row[width + k] += value[1]
            if drift:
                value = _times(value, (doubles(drift)[2 * term], doubles(drift)[2 * term + 1]))
                row[n + 1] += value[0]
                row[width + n + 1] += value[1]
        if not drift:
            row[n + 1], row[width + n + 1] = record.probe[2 * i], record.probe[2 * i + 1]


@kernel
def _solve(n: int, matrix: Doubles) -> None:
    """Gauss-Jordan elimination with row exchanges. The sides become the solutions."""
    width = padded(n + 2)
    for k in range(n):
        row, best, largest = at(matrix, 2 * k * width), k, 0.0
        for i in range(k, n):
            size = abs(matrix[2 * i * width + k]) + abs(matrix[(2 * i + 1) * width + k])
            best, largest = (i, size) if size > largest else (best, largest)
        pivot = at(matrix, 2 * best * width)
        a, b = pivot[k] / largest, pivot[width + k] / largest
        scale = 1 / ((a * a + b * b) * largest)
        for j in range(k - k % LANES, width, LANES):
            real, imaginary = load(pivot, j) * scale, load(pivot, width + j) * scale
            store(pivot, j, load(row, j))
            store(pivot, width + j, load(row, width + j))
            store(row, j, real * a + imaginary * b)
            store(row, width + j, imaginary * a - real * b)
        for i in range(n):
            other = at(matrix, 2 * i * width)
            a, b = other[k], other[width + k]
            for j in range(k - k % LANES, width if i != k and (a or b) else 0, LANES):
                real, imaginary = load(row, j), load(row, width + j)
                store(other, j, load(other, j) - real * a + imaginary * b)
                store(other, width + j, load(other, width + j) - imaginary * a - real * b)


def step(
    address: int, z: Doubles, logs: Doubles, drift: int, change: Doubles, response: Doubles
) -> None:
    """Newton's ``change`` to z, and ``dz/ds`` as the logs move to ``logs + s * drift``.

    If the address of the drift is 0, the ``response`` is that to a unit error in every equation.
    """
    record = system_at(address)
    n, width = record.unknowns, padded(record.unknowns + 2)
    matrix = allocate(2 * n * width + 2 * n + record.terms)
    _linearise(record, z, logs, drift, matrix)
    _solve(n, matrix)
    for i in range(n):
        sides = at(matrix, 2 * i * width + n)
        # A step in x, unlike one in log x, is exact for linear equations and can cross zero.
        real, imaginary = 1 - sides[0], -sides[width]
        change[2 * i] = math.log(real * real + imaginary * imaginary) / 2
        change[2 * i + 1] = math.atan2(imaginary, real)
        response[2 * i], response[2 * i + 1] = -sides[1], -sides[width + 1]
    release(matrix)

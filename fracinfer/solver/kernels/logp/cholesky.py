"""Cholesky's factorisation ``Q = U'U``, the solution of ``U x = u``, and their adjoints.

A matrix is held by rows, each padded with zeros to `padded` entries. Only the first ``pivots`` rows
are eliminated: the rest then hold their Schur complement. Adjoints follow Smith (1995).
"""

import math

from fracinfer.solver.kernels.runtime.intrinsics import at, kernel
from fracinfer.solver.kernels.runtime.lanes import load, store
from fracinfer.solver.kernels.runtime.pointers import Doubles
from fracinfer.solver.kernels.runtime.records import LANES
from fracinfer.solver.kernels.shared.rows import add_multiple, dot, padded, weighted_rows


@kernel
def _subtract_rows(
    result: Doubles, factors: Doubles, gap: int, rows: Doubles, count: int, start: int, width: int
) -> None:
    """``result -= sum of factors[k * gap] * rows[k]``, from the vector that holds ``start`` on."""
    for column in range(start - start % LANES, width, LANES):
        found = weighted_rows(factors, gap, at(rows, column), count, width)
        store(result, column, load(result, column) - found)


@kernel
def factorise(matrix: Doubles, size: int, pivots: int) -> float:
    """Cholesky's U, in place of the upper triangle. Returns the log of its determinant."""
    width, log_determinant = padded(size), 0.0
    for i in range(size):
        row = at(matrix, i * width)
        _subtract_rows(row, at(matrix, i), width, matrix, min(i, pivots), i, width)
        for k in range(i - i % LANES, i):
            row[k] = 0.0
        if i < pivots:
            factor = 1 / math.sqrt(row[i])
            log_determinant -= math.log(factor)
            for k in range(i, size):
                row[k] *= factor
    return log_determinant


@kernel
def substitute(matrix: Doubles, size: int, i: int, u: float, x: Doubles) -> float:
    """Entry i of the solution, from its later entries."""
    row = at(matrix, i * padded(size))
    return (u - dot(at(row, i + 1), at(x, i + 1), size - i - 1)) / row[i]


@kernel
def substitute_backward(matrix: Doubles, size: int, i: int, bar: float, x_bar: Doubles) -> float:
    """The adjoint of `substitute`."""
    row = at(matrix, i * padded(size))
    add_multiple(at(x_bar, i + 1), -bar / row[i], at(row, i + 1), size - i - 1)
    return bar / row[i]


@kernel
def factorise_backward(
    matrix: Doubles,
    size: int,
    pivots: int,
    x: Doubles,
    solved: Doubles,
    u_bar: Doubles,
    bar: Doubles,
) -> None:
    """The adjoint of Q, through the substitutions and through minus the log-determinant.

    ``solved`` is what `substitute` returned, and ``x`` what it was given. ``bar`` is symmetric, and
    its diagonal counts twice. It must hold the adjoint of the Schur complement, and else zeros.
    """
    width = padded(size)
    for i in range(pivots - 1, -1, -1):
        row, own, later = at(matrix, i * width), at(bar, i * width), size - i - 1
        _subtract_rows(own, at(row, i + 1), 1, at(own, width), later, i + 1, width)
        inverse = 1 / row[i]
        for k in range(i + 1, size):
            own[k] = (own[k] - u_bar[i] * x[k]) * inverse
        for k in range(i + 1, size):
            bar[k * width + i] = own[k]
        through_row = dot(at(own, i + 1), at(row, i + 1), later)
        own[i] = -(u_bar[i] * solved[i] + inverse + through_row) * inverse

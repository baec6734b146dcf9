"""LU factors of a band matrix, with row pivoting (Golub and Van Loan, Matrix Computations, 4.3).

Entries lie within ``band`` of the diagonal; pivoting widens the upper side to twice that. Entry
(row, column) is at ``row * stride + column``, so the rows of a narrow matrix overlap in all but
their bands, and a full matrix is the case ``band = size - 1``. Each band has zeros beside it, so
that whole vectors can run past its ends. The columns of L follow U, laid out like its rows.
"""

from fracinfer.solver.kernels.runtime.intrinsics import at, kernel
from fracinfer.solver.kernels.runtime.lanes import load, spread, store, total
from fracinfer.solver.kernels.runtime.pointers import Doubles
from fracinfer.solver.kernels.runtime.records import LANES


@kernel
def row_stride(size: int, band: int) -> int:
    return (min(size, 3 * band + LANES) + LANES - 1) & -LANES


@kernel
def factor_size(size: int, band: int) -> int:
    """The room that each of the factors U and L takes."""
    return (size * (row_stride(size, band) + 1) + 2 * LANES) & -LANES


@kernel
def _subtract(x: Doubles, row: Doubles, multiple: float, start: int, end: int) -> None:
    for k in range(start & -LANES, end, LANES):
        store(x, k, load(x, k) + load(row, k) * spread(-multiple))


@kernel
def _dot(x: Doubles, row: Doubles, start: int, end: int) -> float:
    products = spread(0.0)
    for k in range(start & -LANES, end, LANES):
        products = products + load(x, k) * load(row, k)
    return total(products)


@kernel
def factorise(matrix: Doubles, pivots: Doubles, scale: Doubles, size: int, band: int) -> None:
    """LU in place, with pivots chosen by ``scale``. ``pivots`` gets their rows, then inverses."""
    stride, lower = row_stride(size, band), at(matrix, factor_size(size, band))
    for column in range(size):
        below, end = min(size, column + band + 1), min(size, column + 2 * band + 1)
        best, largest = column, -1.0
        for row in range(column, below):
            candidate = abs(matrix[row * stride + column]) * scale[row]
            if candidate > largest:
                best, largest = row, candidate
        top = at(matrix, column * stride)
        if best != column:
            other = at(matrix, best * stride)
            scale[best] = scale[column]
            for k in range(column, end):
                top[k], other[k] = other[k], top[k]
        inverse = 1.0 / top[column]
        pivots[column], pivots[size + column], top[column] = best, inverse, 0.0
        for row in range(column + 1, below):
            other = at(matrix, row * stride)
            if other[column] != 0.0:
                lower[column * stride + row] = multiple = other[column] * inverse
                _subtract(other, top, multiple, column + 1, end)
        for row in range(column + 1, below):
            matrix[row * stride + column] = 0.0


@kernel
def substitute(matrix: Doubles, pivots: Doubles, x: Doubles, size: int, band: int) -> None:
    """Solve with the factors, in place. ``x`` has room for whole vectors."""
    stride, lower = row_stride(size, band), at(matrix, factor_size(size, band))
    for column in range(size):
        other = int(pivots[column])
        if other != column:
            x[column], x[other] = x[other], x[column]
        _subtract(
            x, at(lower, column * stride), x[column], column + 1, min(size, column + band + 1)
        )
    for row in range(size - 1, -1, -1):
        known = _dot(x, at(matrix, row * stride), row + 1, min(size, row + 2 * band + 1))
        x[row] = (x[row] - known) * pivots[size + row]


@kernel
def substitute_transposed(
    matrix: Doubles, pivots: Doubles, x: Doubles, size: int, band: int
) -> None:
    stride, lower = row_stride(size, band), at(matrix, factor_size(size, band))
    for row in range(size):
        x[row] = value = x[row] * pivots[size + row]
        _subtract(x, at(matrix, row * stride), value, row + 1, min(size, row + 2 * band + 1))
    for column in range(size - 1, -1, -1):
        known = _dot(x, at(lower, column * stride), column + 1, min(size, column + band + 1))
        other, value = int(pivots[column]), x[column] - known
        x[column] = x[other]
        x[other] = value

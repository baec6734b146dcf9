"""What follows from a symbolic Jacobian: the conditions for stability, and R0."""

from collections.abc import Iterator, Sequence

import sympy as sp

from fracinfer.dynamics.formulas.signs import SHORT, size, tidy

_LARGEST_BLOCK = 3


def hurwitz_conditions(jacobian: sp.Matrix) -> list[sp.Expr] | None:
    """What must be positive for every eigenvalue to have a negative real part; None if too long."""
    found: list[sp.Expr] = []
    for block in jacobian.strongly_connected_components():
        own = -jacobian[block, block]
        if len(block) > _LARGEST_BLOCK or size(sp.Tuple(*own)) > 3 * SHORT:
            return None
        found += _of_block(own)
    return found


def _of_block(minus: sp.Matrix) -> Iterator[sp.Expr]:
    yield (first := minus.trace())
    if minus.rows > 1:
        yield (last := minus.det(method="laplace"))
    if minus.rows > 2:
        second = sum(minus.minor_submatrix(k, k).det(method="laplace") for k in range(3))
        yield first * second - last


def next_generation(
    rates: Sequence[sp.Expr], infections: Sequence[sp.Expr], infected: Sequence[sp.Symbol]
) -> sp.Expr | None:
    """The spectral radius of ``F V^-1`` in the uninfected states; None without a closed form."""
    healthy = dict.fromkeys(infected, sp.S.Zero)
    new, whole = (
        sp.Matrix(one).jacobian(infected).xreplace(healthy) for one in (infections, rates)
    )
    transfers = (new - whole).applyfunc(sp.cancel)
    kept = [k for k in range(new.rows) if not new[k, :].is_zero_matrix]
    if not kept:
        return sp.S.Zero
    if transfers.has(sp.nan, sp.zoo) or sp.cancel(transfers.det(method="berkowitz")) == 0:
        return None
    matrix = transfers.T.LUsolve(new[kept, :].T).T[:, kept].applyfunc(tidy)
    radii = [_radius(matrix[block, block]) for block in matrix.strongly_connected_components()]
    if any(one is None for one in radii):
        return None
    return sp.Max(*radii, evaluate=False) if len(radii) > 1 else radii[0]


def _radius(matrix: sp.Matrix) -> sp.Expr | None:
    """Of a non-negative matrix with at most two eigenvalues that are not zero."""
    if matrix.rows == 1:
        return matrix[0, 0]
    _, first, second, *rest = map(sp.factor, matrix.charpoly(simplify=lambda e: e).all_coeffs())
    if any(one != 0 for one in rest):
        return None
    if first == 0 or second == 0:
        return tidy(matrix.trace()) + sp.sqrt(-second)
    return (tidy(matrix.trace()) + sp.sqrt(first**2 - 4 * second)) / 2

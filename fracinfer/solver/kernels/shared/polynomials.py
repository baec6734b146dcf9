"""Lagrange polynomials and quadrature nodes."""

import numpy as np
from numpy.polynomial import legendre

from fracinfer.arrays import Floats


def lagrange_coefficients(nodes: Floats) -> Floats:
    """``[..., k, m]``: the coefficient of ``x**m`` in the polynomial that is 1 at node k.

    A node that is NaN is absent: it lowers the degree, and its own polynomial is zero.
    """
    count = nodes.shape[-1]
    coefficients = np.zeros((*nodes.shape, count))
    coefficients[..., 0] = ~np.isnan(nodes)
    for other in range(count):
        root = nodes[..., other, None]
        gap = nodes - root
        gap[..., other] = np.nan
        product = -root[..., None] * coefficients
        product[..., 1:] += coefficients[..., :-1]
        coefficients = np.where(np.isnan(gap)[..., None], coefficients, product / gap[..., None])
    return coefficients


def lagrange_weights(nodes: Floats) -> Floats:
    """``[row, k]``: the weight of node k in the value at 0 of the interpolant through the row."""
    weights = np.ones_like(nodes)
    with np.errstate(divide="ignore", invalid="ignore"):
        for other in range(nodes.shape[1]):
            factor = nodes[:, other, None] / (nodes[:, other, None] - nodes)
            factor[:, other] = 1
            weights *= factor
    return weights


def radau_nodes(count: int) -> Floats:
    """The Radau IIA nodes in (0, 1]: the roots of ``P_count - P_(count-1)``, shifted."""
    roots = np.sort(legendre.legroots([0] * (count - 1) + [-1, 1]).real)
    return np.append((roots[:-1] + 1) / 2, 1.0)


def gauss_rule(count: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre points and weights on [0, 1]."""
    points, weights = legendre.leggauss(count)
    return (points + 1) / 2, weights / 2

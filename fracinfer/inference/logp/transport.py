"""A triangular transport map: a change of variables from a standard normal u to a curved x.

A layer makes one coordinate after another, each from those made before it:

    x[k] = centre(x before) + exp(log_scale(x before)) * sinh(tail * asinh(u[k]) + skew)

The centre follows a curved ridge, the scale follows a funnel, and the warp (Jones and Pewsey 2009)
follows a skewed tail. The centre and the log-scale are sums of terms, each a product of `DEGREE`
*nodes*. Node 0 is the number 1. Then each coordinate has `FEATURES` nodes: first ``a x + b``, and
then several of the form ``tanh(a x + b)``. Only these bounded ones are multiplied together, so the
map stays tame far from the draws that it was learnt from.

The change of variables is exact, so a poor map costs time but no accuracy. Marzouk, Moselhy, Parno
and Spantini (2016) review such maps.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fracinfer.arrays import Floats, Integers
from fracinfer.solver.kernel_cache import kernel_function
from fracinfer.solver.kernels.logp.records import DEGREE, FEATURES


class Conditional(NamedTuple):
    """How one coordinate of x is made from its u and from the coordinates before it."""

    coordinate: int
    factors: Integers  # (term, factor): nodes
    coefficients: Floats  # (term, 2): in the centre, and in the log-scale
    skew: float = 0.0
    tail: float = 1.0

    @property
    def is_linear_alone(self) -> bool:
        """Whether it has one term, which is constant, and no warp."""
        is_constant = len(self.factors) == 1 and not self.factors.any()
        return is_constant and (self.skew, self.tail) == (0, 1)


def node_of(coordinate: Integers | int, feature: Integers | int = 0) -> Integers:
    return np.asarray(1 + FEATURES * coordinate + feature)


def nodes_at(x: Floats, features: Floats) -> tuple[Floats, Floats]:
    """(draw, node): each node's value, and its derivative by its own coordinate."""
    values = x[..., None] * features[..., 0] + features[..., 1]
    slopes = np.zeros_like(values) + features[..., 0]
    values[..., 1:] = np.tanh(values[..., 1:])
    slopes[..., 1:] *= 1 - values[..., 1:] ** 2
    ones = np.ones((len(x), 1))
    return (
        np.asfortranarray(np.hstack([ones, values.reshape(len(x), -1)])),
        np.asfortranarray(np.hstack([0 * ones, slopes.reshape(len(x), -1)])),
    )


class Layer:
    """A triangular map from u to x. ``features`` is (coordinate, feature, a or b)."""

    def __init__(self, features: Floats, conditionals: Sequence[Conditional]) -> None:
        self.size, self.conditionals = len(features), conditionals
        factors = np.concatenate([one.factors for one in conditionals]).ravel()
        is_used = np.isin(np.arange(1, 1 + FEATURES * self.size), factors)
        self.features = features * is_used.reshape(-1, FEATURES, 1)  # the kernel skips the others
        ends = np.cumsum([len(one.factors) for one in conditionals])
        made = [one.coordinate for one in conditionals]
        order = np.column_stack([made, ends, is_used.reshape(-1, FEATURES).any(axis=1)[made]])
        warps = np.array([(one.skew, one.tail) for one in conditionals])
        for step, one in enumerate(conditionals):
            if one.is_linear_alone and not order[step, 2]:
                order[step, 2], warps[step, 0] = -1, np.exp(one.coefficients[0, 1])
        self.steps = np.concatenate([order.ravel(), factors]).astype(np.int64)
        tables = self.features, warps, *(one.coefficients for one in conditionals)
        self.numbers = np.concatenate([table.ravel() for table in tables])
        self.tape_size = 1 + (FEATURES + 3) * self.size

    @classmethod
    def linear(cls, centre: Floats, root: Floats) -> "Layer":
        """``x = centre + root @ u``, for a lower triangular root with a positive diagonal.

        Slopes that hardly matter are left out, so independent groups cost in proportion.
        """
        features = np.zeros((len(centre), FEATURES, 2))
        features[:, 0] = np.column_stack([np.ones(len(centre)), -centre])
        slopes, conditionals = -np.tril(np.linalg.inv(root), -1) * root.diagonal()[:, None], []
        sds = np.linalg.norm(root, axis=1)
        for k, row in enumerate(slopes):
            used = np.flatnonzero(np.abs(row) * sds > 0.01 * root[k, k])
            factors = np.zeros((1 + len(used), DEGREE), int)
            factors[1:, 0] = node_of(used)
            coefficients = np.column_stack([[centre[k], *row[used]], np.zeros(1 + len(used))])
            coefficients[0, 1] = np.log(root[k, k])
            conditionals.append(Conditional(k, factors, coefficients))
        return cls(features, conditionals)

    def forward(self, u: Floats) -> Floats:
        """x from u. Both are (draw, coordinate)."""
        u, x, spare = np.ascontiguousarray(u), np.empty(u.shape), np.zeros(1 + self.tape_size)
        forward = kernel_function("logp.transport", "forward", 7)
        given = self.size, self.steps.ctypes.data, self.numbers.ctypes.data
        from_u, to_x, value = u.ctypes.data, x.ctypes.data, spare.ctypes.data
        for offset in range(0, u.nbytes, 8 * self.size):
            forward(*given, from_u + offset, to_x + offset, value + 8, value)
        return x

    def inverse(self, x: Floats) -> Floats:
        nodes, u = nodes_at(x, self.features)[0], np.empty(x.shape)
        for one in self.conditionals:
            centre, log_scale = (nodes[:, one.factors].prod(axis=2) @ one.coefficients).T
            z = (x[:, one.coordinate] - centre) * np.exp(-log_scale)
            u[:, one.coordinate] = np.sinh((np.arcsinh(z) - one.skew) / one.tail)
        return u


class Transport(tuple[Layer, ...]):
    """Layers, in order from u to x. With none, x is u."""

    def forward(self, u: Floats) -> Floats:
        for layer in self:
            u = layer.forward(u)
        return u

    def inverse(self, x: Floats) -> Floats:
        for layer in reversed(self):
            x = layer.inverse(x)
        return x

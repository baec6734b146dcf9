"""Free inputs: those whose values are unknown, so that the solver gives gradients by them.

A free input is ``u(t) = sum of c[k] B_k(t)``, with B-splines ``B_k`` and the coefficients ``c`` in
theta. At any time only ``degree + 1`` consecutive terms are not zero: they are its *window*.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sympy as sp

from fracinfer.arrays import Floats
from fracinfer.equations.expressions.parser import symbol


@dataclass(frozen=True)
class Basis:
    """The B-splines of a degree on some knots. Those of degree 0 and 1 break at every knot."""

    knots: tuple[float, ...]
    degree: int

    @property
    def size(self) -> int:
        return len(self.knots) - self.degree - 1

    @property
    def times(self) -> tuple[float, ...]:
        """The knots within the span that it covers."""
        return self.knots[self.degree : self.size + 1]

    def window(self, times: Floats, side: Floats) -> tuple[Floats, Floats]:
        """The first coefficient at each time, and the weights (time, term).

        At a jump, those on the side where ``side`` lies.
        """
        from scipy.interpolate import BSpline

        inside = np.clip(times if self.degree else side, self.times[0], self.times[-1])
        matrix = BSpline.design_matrix(inside, self.knots, self.degree)
        terms = self.degree + 1
        return matrix.indices[::terms].astype(float), matrix.data.reshape(-1, terms)

    def values(self, coefficients: Floats, times: Floats) -> Floats:
        """The spline (..., time), from its coefficients (..., k)."""
        first, weights = self.window(times, times)
        terms = first.astype(int)[:, None] + np.arange(self.degree + 1)
        return (coefficients[..., terms] * weights).sum(axis=-1)


class Window(NamedTuple):
    """A free input of a plain model, and the symbols that stand for its window."""

    input: str
    degree: int

    @property
    def first(self) -> str:
        """The position of the first coefficient, among those of all the free inputs."""
        return f"first[{self.input}]"

    @property
    def weights(self) -> list[str]:
        return [f"weight[{self.input}, {k}]" for k in range(self.degree + 1)]

    @property
    def coefficients(self) -> list[str]:
        return [f"coefficient[{self.input}, {k}]" for k in range(self.degree + 1)]

    @property
    def value(self) -> sp.Expr:
        terms = zip(self.weights, self.coefficients, strict=True)
        return sp.Add(*(symbol(weight) * symbol(c) for weight, c in terms))

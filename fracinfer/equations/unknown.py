"""Unknown functions: smooth, positive, and learnt from the data.

The argument is scaled to u, which runs from -1 to 1 over the range where the function may bend. The
function's logarithm at even knots is a Gaussian process with a Matern 3/2 kernel, whose length
scale is that whole range. The natural cubic spline through those values is

    log f = c[0] + c[1] u + sum of c[2 + k] max(u - knot[k], 0)^3

So it is a straight line beyond the range, and has two continuous derivatives everywhere.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import sympy as sp

from fracinfer.arrays import Floats
from fracinfer.equations.codegen.calculator import Calculator
from fracinfer.equations.expressions.functions import RealFunction
from fracinfer.equations.expressions.parser import Parsed, symbol
from fracinfer.equations.expressions.shared import ARGUMENT, Call, bottom_up, function_of

_NEAR_ZERO = 1e-6  # of the range's lower end: below it, a function on the log scale levels off


class _Ramp(RealFunction):
    """``_Ramp(x, 0)`` is the larger of the two. It is only ever cubed, which leaves no kink."""

    supplied_as = "max"

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.One


@dataclass(frozen=True)
class UnknownFunction:
    name: str
    between: tuple[float, float]
    on: Literal["log", "linear"]
    knots: int

    @property
    def sigma_name(self) -> str:
        return f"{self.name}_sigma"

    @property
    def z_names(self) -> list[str]:
        """Its standard normal variables. With their dot, no user's name can equal them."""
        return [f"{self.name}.z{k}" for k in range(self.knots)]

    @property
    def coefficient_names(self) -> list[str]:
        """The spline's c, which are parameters of the model."""
        return [f"{self.name}.c{k}" for k in range(self.knots + 2)]

    @property
    def weights(self) -> Floats:
        """The matrix that makes c from ``sigma * z``. The smoothest shape has the first z."""
        knots = np.linspace(-1, 1, self.knots)
        gaps = knots[:, None] - knots
        distances = 3**0.5 * np.abs(gaps) / 2
        variances, shapes = np.linalg.eigh((1 + distances) * np.exp(-distances))
        values = (shapes * np.sign(shapes[-1]) * variances**0.5)[:, ::-1]
        line = np.column_stack([np.ones(self.knots), knots])
        equations = np.block([[line, gaps.clip(0) ** 3], [np.zeros((2, 2)), line.T]])
        return np.linalg.solve(equations, np.pad(values, ((0, 2), (0, 0))))

    @property
    def _logarithm(self) -> sp.Expr:
        (low, high), x = self.between, ARGUMENT
        if self.on == "log":
            x = sp.log((x / low) ** 2 + _NEAR_ZERO**2) / 2
            low, high = 0.0, float(np.log(high / low))
        u = 2 / (high - low) * (x - low) - 1
        level, slope, *bends = map(symbol, self.coefficient_names)
        knots = np.linspace(-1, 1, self.knots).tolist()
        cubes = (c * _Ramp(u - k, 0) ** 3 for c, k in zip(bends, knots, strict=True))
        return sp.Add(level, slope * u, *cubes)

    @property
    def parsed(self) -> Parsed:
        """A call with `ARGUMENT`, as `parse` takes it among what is defined."""
        return Parsed(function_of(self.name, sp.exp(self._logarithm)), (*self.coefficient_names,))

    def values(self, draws: dict[str, Floats], at: Floats) -> Floats:
        """The function (..., argument), from draws (...) of its coefficients."""
        given = {name: draws[name][..., None] for name in self.coefficient_names}
        with np.errstate(over="ignore"):
            return np.asarray(np.exp(Calculator(given | {ARGUMENT.name: at})(self._logarithm)))

    def grid(self, count: int = 100) -> Floats:
        """Arguments that are spread evenly over its range."""
        return (np.geomspace if self.on == "log" else np.linspace)(*self.between, count)


def arguments_of(name: str, expressions: Iterable[sp.Expr]) -> list[sp.Expr]:
    """What the expressions call this unknown function with."""
    calls = (e for e in bottom_up(expressions) if isinstance(e, Call))
    return [call.args[0] for call in calls if type(call).__name__ == name]

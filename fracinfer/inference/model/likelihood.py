"""The likelihood of one column, as expressions that any arithmetic can compute."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp

from fracinfer.arrays import Floats, Integers
from fracinfer.equations.codegen.adjoints import Indexed
from fracinfer.equations.codegen.calculator import Arithmetic, Calculator
from fracinfer.equations.expressions.parser import symbol
from fracinfer.inference.model.column import ObservedColumn
from fracinfer.inference.model.distribution import Distribution
from fracinfer.inference.model.noise import CORRELATION_TIME
from fracinfer.inference.model.unknowns.parameter import Parameter
from fracinfer.inference.model.unknowns.parameter_space import Values


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Observation i follows ``noise(mean, **arguments)``, with each symbol at its i-th value.

    A symbol is a parameter of the observation's group, a name in ``data``, or an entry of the
    trajectory or of theta. Those two hold all the groups and are flattened, and ``data`` says where
    to look in them.
    """

    column: ObservedColumn
    mean: sp.Expr
    arguments: Mapping[str, sp.Expr]
    parameters: Sequence[Parameter]
    data: Mapping[str, Floats]
    in_y: Mapping[str, Indexed]
    in_theta: Mapping[str, Indexed]

    @property
    def _names(self) -> set[str]:
        return {s.name for e in (self.mean, *self.arguments.values()) for s in e.free_symbols}

    def trimmed(self) -> "Likelihood":
        """The same likelihood without the symbols that it does not use."""
        used = self._names
        y, theta = ({k: v for k, v in m.items() if k in used} for m in (self.in_y, self.in_theta))
        used |= {place.start for place in (*y.values(), *theta.values())}
        data = {name: values for name, values in self.data.items() if name in used}
        return replace(self, data=data, in_y=y, in_theta=theta)

    def with_correlation(self) -> "Likelihood":
        """The same, with symbols for the previous observation's mean and correlation."""
        column, last = self.column, self.column.last
        names = [*self.data, *self.in_y, *self.in_theta]
        data = {**self.data, **{_last(name): values[last] for name, values in self.data.items()}}
        data |= {
            "[gap]": column.time - column.time[last],
            "[follows]": column.follows.astype(float),
        }
        y, theta = (
            {**m, **{_last(k): Indexed(_last(start), offset) for k, (start, offset) in m.items()}}
            for m in (self.in_y, self.in_theta)
        )
        earlier = {symbol(name): symbol(_last(name)) for name in names}
        decay = sp.exp(-symbol("[gap]") / self.arguments[CORRELATION_TIME])
        correlation, sigma = symbol("[follows]") * decay, self.arguments.get("sigma", sp.S.One)
        arguments = {
            **self.arguments,
            "last_mean": self.mean.xreplace(earlier),
            "correlation": correlation,
            "carried": correlation * (sigma / sigma.xreplace(earlier)),
        }
        return replace(self, arguments=arguments, data=data, in_y=y, in_theta=theta)

    def calculator(
        self, values: Mapping[str, Any], y: Any, theta: Any, arithmetic: Arithmetic | None = None
    ) -> Calculator:
        """Gives arrays or tensors (..., observation), from the parameters' ``values`` (scalars, or
        (..., group)) and the flattened trajectory and theta.
        """
        used = self._names
        parameters = [one for one in self.parameters if one.symbol.name in used]
        symbols = symbols_at(self.column.group, self.data, parameters, values)
        symbols |= looked_up(self.data, self.in_y, y) | looked_up(self.data, self.in_theta, theta)
        return Calculator(symbols, arithmetic)

    def evaluate(self, values: Values, y: Floats, theta: Floats) -> Distribution:
        calculate, shape = self.calculator(values, y, theta), (len(y), len(self.column.time))
        with np.errstate(all="ignore"):
            mean = np.broadcast_to(calculate(self.mean), shape)
            arguments = {k: np.broadcast_to(calculate(e), shape) for k, e in self.arguments.items()}
        return Distribution(self.column, mean, arguments)


def symbols_at(
    group: Integers,
    data: Mapping[str, Floats],
    parameters: Sequence[Parameter],
    values: Mapping[str, Any],
) -> dict[str, Any]:
    """The data, and the parameters' values in the group of each of their rows."""
    own = {one.symbol.name: values[one.name] for one in parameters}
    return {**data, **{k: value[..., group] if value.ndim else value for k, value in own.items()}}


def looked_up(
    data: Mapping[str, Floats], places: Mapping[str, Indexed], array: Any
) -> dict[str, Any]:
    return {
        k: array[..., data[start].astype(np.int64) + more] for k, (start, more) in places.items()
    }


def _last(name: str) -> str:
    return f"last[{name}]"

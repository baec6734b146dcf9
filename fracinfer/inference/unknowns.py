"""What a study fixes and what it infers, and the vector in which the sampler moves.

A *quantity* is a number that the solver or the noise needs, for each group. A *variable* is
something with a prior. A *point* holds every variable on the whole real line: first the shared
ones, then each group's own.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp

from fracinfer.arrays import Floats
from fracinfer.equations.arithmetic import Calculator
from fracinfer.equations.gradients import numbered
from fracinfer.equations.parser import symbol
from fracinfer.inference.priors import STANDARD_NORMAL, Prior

Draws = Mapping[str, Floats]  # by name in the posterior: (draw,) or (draw, group)


def variable_name(text: str) -> str:
    """A column's name as that of a variable: netCDF has no slashes, and PyMC no double colons."""
    return "_" if text == "." else text.replace("/", "_").replace("::", "__")


class Variable(NamedTuple):
    name: str
    prior: Prior


@dataclass(frozen=True)
class Quantity:
    """Fixed (one number, or one for each group), shared, separate, or pooled with a ``spread``."""

    name: str
    given: float | tuple[float, ...] | Prior
    spread: float | Prior | None = None
    is_separate: bool = False
    # A point holds spread * z in place of z. That samples better when the data pin each group
    # down, and worse when they do not (Betancourt and Girolami 2015).
    is_centred: bool = False

    @property
    def variables(self) -> list[Variable]:
        """The variables that all groups share."""
        given = [] if self.is_separate else [(self.name, self.given)]
        candidates = [*given, (f"{self.name}_spread", self.spread)]
        return [Variable(name, prior) for name, prior in candidates if isinstance(prior, Prior)]

    @property
    def group_variable(self) -> Variable | None:
        if self.spread is not None:
            return Variable(f"{self.name}_z", STANDARD_NORMAL)
        is_own = self.is_separate and isinstance(self.given, Prior)
        return Variable(self.group_name, self.given) if is_own else None  # type: ignore[arg-type]

    @property
    def group_name(self) -> str:
        return f"{self.name}_group"

    @property
    def is_fixed(self) -> bool:
        return not self.variables and self.group_variable is None

    @property
    def expression(self) -> sp.Expr:
        """Its value in one group, in terms of the variables' names, or its own if it is listed."""
        value = sp.Float(self.given) if isinstance(self.given, float) else symbol(self.name)
        if self.spread is not None:
            is_free = isinstance(self.spread, Prior)
            spread = symbol(f"{self.name}_spread") if is_free else self.spread
            return value * sp.exp(spread * symbol(f"{self.name}_z"))
        return symbol(self.group_name) if self.group_variable else value


class Shear(NamedTuple):
    """Other shared entries are offset by ``slopes * (value - centre)`` of one variable."""

    name: str
    centre: float
    slopes: tuple[float, ...]


class Unknowns:
    def __init__(
        self, quantities: Sequence[Quantity], groups: int, shears: Sequence[Shear] = ()
    ) -> None:
        self.quantities, self.groups, self.shears = tuple(quantities), groups, tuple(shears)
        self.shared = [variable for one in quantities for variable in one.variables]
        self.own = [one.group_variable for one in quantities if one.group_variable]
        self.size = len(self.shared) + groups * len(self.own)
        self.listed = [one for one in quantities if isinstance(one.given, tuple)]
        self.shared_symbols = numbered("shared", len(self.shared))
        self.own_symbols = numbered("own", len(self.own))

    def __eq__(self, other: object) -> bool:
        fields = ("quantities", "groups", "shears")
        return isinstance(other, Unknowns) and all(
            getattr(self, f) == getattr(other, f) for f in fields
        )

    def __hash__(self) -> int:
        return hash(self.quantities)

    @cached_property
    def transforms(self) -> dict[str, tuple[sp.Expr, sp.Expr]]:
        """Each variable's value and log-density, in terms of its entry in a point."""
        entries = zip(self.shared + self.own, self.shared_symbols + self.own_symbols, strict=True)
        found = {name: prior.constrained(symbol(entry)) for (name, prior), entry in entries}
        for k, (name, prior) in enumerate(self.shared if self.shears else ()):
            offsets = (
                s.slopes[k] * (found[s.name][0] - s.centre) for s in self.shears if s.slopes[k]
            )
            found[name] = prior.constrained(sp.Add(symbol(self.shared_symbols[k]), *offsets))
        for name in (one.name for one in self.quantities if one.is_centred):
            spread = found[f"{name}_spread"][0]
            z = found[f"{name}_z"][0] / spread
            found[f"{name}_z"] = z, -(z**2) / 2 - sp.log(spread)
        return found

    @cached_property
    def links(self) -> list[sp.Expr]:
        """Each quantity in terms of the entries of a point."""
        values = {symbol(name): value for name, (value, _) in self.transforms.items()}
        return [one.expression.xreplace(values) for one in self.quantities]

    @property
    def priors(self) -> dict[str, Prior | None]:
        """Every variable of the posterior. Pooled group values have no prior of their own."""
        found: dict[str, Prior | None] = {}
        for one in self.quantities:
            found |= dict(one.variables)
            if one.group_variable:
                found[one.group_name] = None if one.spread is not None else one.group_variable.prior
        return found

    def split(self, points: Floats) -> list[Floats]:
        """Each variable's entries: (draw,) if it is shared, else (draw, group)."""
        own = points[:, len(self.shared) :].reshape(len(points), self.groups, len(self.own))
        return [*points[:, : len(self.shared)].T, *np.moveaxis(own, 2, 0)]

    def variables_at(self, points: Floats) -> dict[str, Floats]:
        parts = [part.reshape(len(points), -1) for part in self.split(points)]
        calculate = Calculator(
            dict(zip(self.shared_symbols + self.own_symbols, parts, strict=True))
        )
        with np.errstate(all="ignore"):
            found = {name: calculate(value) for name, (value, _) in self.transforms.items()}
        return found | {name: found[name][:, 0] for name, _ in self.shared}

    def points_of(self, variables: Draws) -> Floats:
        """The inverse of `variables_at`."""
        variables = dict(variables)
        for name in (one.name for one in self.quantities if one.is_centred):
            variables[f"{name}_z"] = variables[f"{name}_z"] * variables[f"{name}_spread"][:, None]
        points = np.empty((len(next(iter(variables.values()))), self.size))
        for (name, prior), entries in zip(self.shared + self.own, self.split(points), strict=True):
            entries[...] = prior.unconstrain(variables[name])
        for shear in self.shears:
            points[:, : len(self.shared)] -= np.outer(
                variables[shear.name] - shear.centre, shear.slopes
            )
        return points

    def draws_at(self, points: Floats) -> dict[str, Floats]:
        """Points as the variables of the posterior."""
        return self.draws_of(self.variables_at(points))

    def draws_of(self, variables: Draws) -> dict[str, Floats]:
        values = {name: value.reshape(len(value), -1) for name, value in variables.items()}
        calculate = Calculator(values)
        with np.errstate(all="ignore"):
            pooled = {
                q.group_name: calculate(q.expression)
                for q in self.quantities
                if q.spread is not None
            }
        return {name: pooled[name] if name in pooled else variables[name] for name in self.priors}

    def prior_variables(self, random: np.random.Generator, count: int) -> dict[str, Floats]:
        shared = {name: prior.draw(random, count) for name, prior in self.shared}
        return shared | {name: prior.draw(random, (count, self.groups)) for name, prior in self.own}

    def prior_points(self, random: np.random.Generator, count: int) -> Floats:
        return self.points_of(self.prior_variables(random, count))

    def values(self, draws: Draws) -> Floats:
        """The quantities: (draw, group, quantity)."""
        count = len(next(iter(draws.values()))) if draws else 1
        result = np.empty((count, self.groups, len(self.quantities)))
        for index, one in enumerate(self.quantities):
            name = one.group_name if one.group_variable else one.name
            result[..., index] = (
                np.array(one.given) if one.is_fixed else draws[name].reshape(count, -1)
            )
        return result

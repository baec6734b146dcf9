"""The unconstrained space in which the optimiser and the sampler move.

A *point* holds one real coordinate for each variable: first those that the groups share, then each
subject's own, which end with the z of its latent paths. This module maps

    point -> variables -> draws (the names of a posterior) -> the parameters' values by group.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import sympy as sp

from fracinfer.arrays import Floats, Integers
from fracinfer.equations.codegen.adjoints import numbered
from fracinfer.equations.codegen.calculator import Calculator
from fracinfer.equations.expressions.definitions import in_order
from fracinfer.equations.expressions.parser import symbol
from fracinfer.equations.latent import LatentPath
from fracinfer.inference.model.unknowns.formulas import names_in, resolved, with_sources
from fracinfer.inference.model.unknowns.grouping import Grouping
from fracinfer.inference.model.unknowns.parameter import Formula, Parameter, Variable
from fracinfer.inference.model.unknowns.priors import STANDARD_NORMAL, Prior
from fracinfer.threads import cached_property

Draws = Mapping[str, Floats]  # by a variable's name: (draw,), (draw, subject) or (draw, subject, k)
Values = Mapping[str, Floats]  # by a parameter's name: (draw, group); and the z of each path
_SOME = 2000  # draws
_LINKS: dict[str, Callable[[Floats], Floats]] = {
    "log": lambda x: np.log(np.abs(x)),
    "logit": lambda x: np.log(x / (1 - x)),
    "linear": lambda x: x,
}


class Transform(NamedTuple):
    """A variable in terms of the coordinates."""

    value: sp.Expr
    log_density: sp.Expr  # of its prior, with the Jacobian, up to a constant


@dataclass(frozen=True)
class ParameterSpace:
    """A study's unknowns as one unbounded vector, a *point*, in PyMC's coordinates."""

    parameters: tuple[Parameter, ...]
    grouping: Grouping
    paths: tuple[LatentPath, ...] = ()
    derived: tuple[Parameter, ...] = ()  # in a posterior, but not in its density
    has_priors: bool = True  # if not, they only bound the variables

    @property
    def groups(self) -> int:
        return self.grouping.groups

    @property
    def subjects(self) -> int:
        return self.grouping.subjects

    @cached_property
    def shared(self) -> list[Variable]:
        return [variable for one in self.parameters for variable in one.shared_variables]

    @cached_property
    def own(self) -> list[Variable]:
        return [one.group_variable for one in self.parameters if one.group_variable]

    @property
    def size(self) -> int:
        return len(self.shared) + self.own_index.size

    @property
    def variables(self) -> list[Variable]:
        return self.shared + self.own + [Variable(one.name, STANDARD_NORMAL) for one in self.paths]

    @cached_property
    def own_index(self) -> Integers:
        """The position in a point of each subject's own coordinates, as (subject, coordinate)."""
        each = sum(size for size, _ in self.own_blocks)
        return len(self.shared) + np.arange(self.subjects * each).reshape(self.subjects, each)

    @cached_property
    def own_blocks(self) -> list[tuple[int, sp.Expr | None]]:
        """The size of each of a subject's variables and, if it is latent, its scale."""
        by_name = {one.name: one for one in self.parameters}
        grouped = [one for one in self.parameters if one.group_variable]
        scalars = [(1, one.spread_parameter.centre if one.is_pooled else None) for one in grouped]
        times = self.grouping.occasions
        return scalars + [(times * p.size, by_name[p.sd_name].expression) for p in self.paths]

    @property
    def has_latent_variables(self) -> bool:
        """Whether there are pooled values or paths: normal z times an unknown scale."""
        return any(scale is not None for _, scale in self.own_blocks)

    @property
    def scale_names(self) -> list[str]:
        """The shared variables that move no mean while each scale times its z is held fixed."""
        names = {one.spread_name for one in self.parameters if one.is_pooled}
        ungrouped = [one for one in self.parameters if not one.group_variable]
        names |= {one.name for one in ungrouped if one.role in ("noise", "process")}
        return [name for name, _ in self.shared if name in names]

    @property
    def function_scale_names(self) -> list[str]:
        """The shared variables that only set how far the unknown functions may bend."""
        moving = ("order", "initial", "slope", "equation", "dose")
        stated = (one.name for one in self.parameters if one.role in moving and not one.is_hidden)
        used = with_sources(stated, self.parameters)
        helpers = (one for one in self.parameters if one.role == "helper" and not one.is_hidden)
        return [one.name for one in helpers if one.name not in used]

    @property
    def order_names(self) -> list[str]:
        """The shared variables that set the orders, where their coordinates are logits."""
        used = names_in(*(one.centre for one in self.parameters if one.role == "order"))
        return [k for k, prior in self.shared if k in used and np.isfinite(prior.support).all()]

    def without_latent_variables(self) -> "ParameterSpace":
        unpooled = [replace(one, spread=None) for one in self.parameters]
        kept = with_sources((one.name for one in unpooled if one.role != "process"), unpooled)
        return ParameterSpace(
            tuple(resolved([p for p in unpooled if p.name in kept])), self.grouping
        )

    @property
    def coordinates(self) -> tuple[list[str], list[str]]:
        """The symbols of the shared coordinates, and of one subject's own."""
        return numbered("shared", len(self.shared)), numbered("own", len(self.own))

    @property
    def priors(self) -> dict[str, Prior | None]:
        """Every name in a posterior, with its prior if it has one."""
        every = self.parameters + self.derived
        return {k: prior for one in every for k, prior in one.posterior_priors.items()}

    @cached_property
    def formulas(self) -> dict[str, Formula]:
        """The formulas in a posterior, by name."""
        every = self.parameters + self.derived
        return {k: formula for one in every for k, formula in one.posterior_formulas.items()}

    @property
    def sampled_names(self) -> list[str]:
        """The names in a posterior, but for its formulas."""
        return [name for name in self.priors if name not in self.formulas]

    @cached_property
    def known(self) -> dict[str, Floats]:
        """The value in each group of each parameter that comes from a column."""
        return {one.name: np.array(one.known) for one in self.parameters if one.known}

    def is_by_occasion(self, expression: sp.Expr) -> bool:
        """Whether it uses a known value that differs between the occasions of a subject."""
        known = (self.known[name] for name in names_in(expression) if name in self.known)
        return any((self.grouping.by_group(self.grouping.by_subject(k)) != k).any() for k in known)

    @cached_property
    def computed(self) -> dict[str, sp.Expr]:
        """What a posterior holds beside the variables: the pooled values, and the formulas."""
        pooled = {one.group_name: one.expression for one in self.parameters if one.is_pooled}
        return pooled | {name: formula.value for name, formula in self.formulas.items()}

    @cached_property
    def transforms(self) -> dict[str, Transform]:
        shared, own = ([symbol(name) for name in names] for names in self.coordinates)
        pairs = zip(self.shared + self.own, shared + own, strict=True)
        found = {name: Transform(*prior.constrained(x)) for (name, prior), x in pairs}
        if not self.has_priors:
            return {name: one._replace(log_density=sp.S.Zero) for name, one in found.items()}
        return found

    def split(self, points: Floats) -> list[Floats]:
        """Views of each variable's coordinates: (draw,), (draw, subject) or (draw, subject, k)."""
        own = points[:, len(self.shared) :].reshape(len(points), *self.own_index.shape)
        ends = np.cumsum([len(self.own), *(size for size, _ in self.own_blocks[len(self.own) :])])
        scalars, *paths = np.split(own, ends[:-1], axis=2)
        return [*points[:, : len(self.shared)].T, *np.moveaxis(scalars, 2, 0), *paths]

    def shared_at(self, points: Floats) -> dict[str, Floats]:
        calculate = Calculator(dict(zip(self.coordinates[0], points.T, strict=False)))
        with np.errstate(all="ignore"):
            return {name: calculate(self.transforms[name].value) for name, _ in self.shared}

    def variables_at(self, points: Floats) -> dict[str, Floats]:
        parts = self.split(points)[len(self.shared) :]
        calculate = Calculator(dict(zip(self.coordinates[1], parts, strict=False)))
        with np.errstate(all="ignore"):
            own = {name: calculate(self.transforms[name].value) for name, _ in self.own}
        paths = {path.name: z for path, z in zip(self.paths, parts[len(own) :], strict=True)}
        return self.shared_at(points) | own | paths

    def points_of(self, variables: Draws) -> Floats:
        """The inverse of `variables_at`."""
        points = np.empty((len(next(iter(variables.values()))), self.size))
        for (name, prior), part in zip(self.variables, self.split(points), strict=True):
            part[...] = prior.unconstrain(variables[name])
        return points

    def variables_of(self, draws: Draws) -> dict[str, Floats]:
        """The inverse of `draws_of`. A z does not vary within a subject, so one group gives it."""
        found = {name: draws[name] for name, _ in self.variables if name in draws}
        by_name = {one.name: one for one in self.parameters}
        for one in (by_name[k] for k in in_order({k: p.uses for k, p in by_name.items()}, "")):
            if one.is_pooled:
                calculate, value = self.calculator(found), self._by_group(draws[one.group_name])
                link = _LINKS[one.on or "log"]
                shift = link(value) - link(calculate(one.centre))
                z = shift / calculate(one.spread_parameter.centre)
                found[one.z_name] = self.grouping.by_subject(
                    np.broadcast_to(z, (len(z), self.groups))
                )
        return found

    def draws_of(self, variables: Draws) -> dict[str, Floats]:
        """The variables as a posterior holds them: pooled values in place of z, and paths last."""
        calculate = self.calculator(variables)
        zeros = np.zeros((len(next(iter(variables.values()))), self.groups))
        found = {}
        for name, expression in self.computed.items():
            with np.errstate(all="ignore"):
                value = zeros + calculate(expression)
            if name in self.formulas and not self.formulas[name].is_by_group:
                found[name] = value[:, 0]
            else:
                is_own = self.is_by_occasion(expression)
                found[name] = value if is_own else self.grouping.by_subject(value)
        names = [*self.priors, *(path.name for path in self.paths)]
        return {name: found[name] if name in found else variables[name] for name in names}

    def calculator(self, variables: Draws) -> Calculator:
        """A calculator of formulas at these draws. Its results broadcast to (draw, group)."""
        return Calculator(self.known | {k: self._by_group(v) for k, v in variables.items()})

    def _by_group(self, draws: Floats) -> Floats:
        table = draws.reshape(len(draws), -1)
        return self.grouping.by_group(table) if table.shape[1] == self.subjects else table

    def draws_at(self, points: Floats) -> dict[str, Floats]:
        return self.draws_of(self.variables_at(points))

    def values(self, draws: Draws) -> dict[str, Floats]:
        count, calculate, found = len(next(iter(draws.values()))), Calculator(self.known), {}
        for one in self.parameters:
            name = one.group_name if one.group_variable else one.name
            with np.errstate(all="ignore"):
                value = calculate(one.centre) if one.is_fixed else self._by_group(draws[name])
            found[one.name] = np.broadcast_to(value, (count, self.groups))
        paths = (path for path in self.paths if path.name in draws)
        return found | {p.name: self.grouping.paths_by_group(draws[p.name], p.size) for p in paths}

    def typical_values(self, draws: Draws) -> dict[str, Floats]:
        """(draw, 1) for each parameter that has one: its value in a group whose every z is 0."""
        zeros = np.zeros((len(next(iter(draws.values()))), 1))
        at_zero = {one.z_name: zeros for one in self.parameters if one.is_pooled}
        calculate = self.calculator({**draws, **at_zero})
        with np.errstate(all="ignore"):
            kept = (one for one in self.parameters if one.has_typical_value)
            return {one.name: (zeros + calculate(one.centre))[:, :1] for one in kept}

    def values_at(self, points: Floats) -> dict[str, Floats]:
        return self.values(self.draws_at(points))

    def point_with(self, guess: Draws) -> Floats:
        """The point with these variables, given as one draw, and the others at their medians."""
        medians = {name: np.full(1, prior.distribution.ppf(0.5)) for name, prior in self.variables}
        return self.points_of(medians | dict(guess))[0]

    def prior_variables(self, random: np.random.Generator, count: int) -> dict[str, Floats]:
        shapes = [part.shape for part in self.split(np.empty((count, self.size)))]
        pairs = zip(self.variables, shapes, strict=True)
        return {name: prior.draw(random, shape) for (name, prior), shape in pairs}

    def prior_draws(self, random: np.random.Generator, count: int) -> dict[str, Floats]:
        return self.draws_of(self.prior_variables(random, count))

    @cached_property
    def some_prior_draws(self) -> dict[str, Floats]:
        """A fixed sample of the prior, without paths, to see what the priors imply."""
        count = _SOME if self.groups < 100 else _SOME // 10
        return replace(self, paths=()).prior_draws(np.random.default_rng(0), count)

    def prior_points(self, random: np.random.Generator, count: int) -> Floats:
        return self.points_of(self.prior_variables(random, count))

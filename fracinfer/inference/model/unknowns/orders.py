"""The orders that a fit estimates, as its results speak of them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fracinfer.arrays import Floats
from fracinfer.inference.model.unknowns.parameter import Parameter
from fracinfer.inference.model.unknowns.parameter_space import ParameterSpace
from fracinfer.inference.model.unknowns.priors import Prior


class ImpliedPrior:
    """The prior of a formula, from draws. It has as much of `Prior` as an order needs."""

    def __init__(self, draws: Floats) -> None:
        self._shares = np.linspace(0, 1, 41)
        self._quantiles = np.quantile(draws, self._shares)
        self.support, self.distribution = (draws.min(), draws.max()), self

    def cdf(self, x: Any) -> Any:
        return np.interp(x, self._quantiles, self._shares)


class FreeOrder(NamedTuple):
    """An order that is inferred. If it has a value for each group, their mean stands for it."""

    name: str  # in words and tables
    variable: str  # in a posterior
    prior: Prior | ImpliedPrior

    def draws(self, posterior: Mapping[Any, Any]) -> Floats:
        array = posterior[self.variable]
        return np.ravel((array.mean(array.dims[2:]) if array.ndim > 2 else array).values)


def free_orders(space: ParameterSpace) -> list[FreeOrder]:
    """The orders that are inferred. One that several states share counts once."""
    by_name, found = {one.name: one for one in space.parameters}, {}
    for one in (one for one in space.parameters if one.role == "order" and not one.is_fixed):
        while one.formula and one.formula.expression.is_Symbol and not one.is_pooled:
            one = by_name[one.formula.expression.name]
        found[one.name] = _free_order(one, space)
    return list(found.values())


def _free_order(one: Parameter, space: ParameterSpace) -> FreeOrder:
    if isinstance(one.given, Prior) and not one.is_separate:
        return FreeOrder(one.name, one.name, one.given)
    variable = one.name if one.name in one.posterior_priors else one.group_name
    draws = space.some_prior_draws[variable]
    if draws.ndim == 1:
        return FreeOrder(one.name, variable, ImpliedPrior(draws))
    return FreeOrder(f"mean {one.name}", variable, ImpliedPrior(draws.mean(axis=1)))

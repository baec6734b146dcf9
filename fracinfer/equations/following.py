"""How formulas follow a change in what they use: a what-if value, a drift or a perturbation."""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import sympy as sp

from fracinfer.equations.expressions.parser import symbol
from fracinfer.equations.expressions.shared import shared


class Dependent(NamedTuple):
    """A parameter that is a formula. If it is pooled, on the scale ``link``, that is its centre."""

    formula: sp.Expr
    link: str | None = None

    def moved(self, value: sp.Expr, changes: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
        """Its new value. A group keeps its deviation from the centre."""
        old, new = self.formula, self.formula.xreplace(changes)
        if self.link == "logit":
            odds = value * new * (1 - old)
            return odds / (odds + (1 - value) * (1 - new) * old)
        if self.link == "linear":
            return value + new - old
        return value * new / old if self.link else new


def followed(
    names: Iterable[str],
    change: Callable[[str, sp.Expr], sp.Expr],
    dependents: Mapping[str, Dependent],
) -> dict[sp.Symbol, sp.Expr]:
    """What takes the place of each parameter that changes, in terms of the old values.

    ``change`` gives the new value of one of ``names`` from what it would be otherwise.
    Each of the ``dependents`` comes after those that it uses.
    """
    names, changes = list(names), dict[sp.Symbol, sp.Expr]()
    for name in [*(name for name in names if name not in dependents), *dependents]:
        new, one = symbol(name), dependents.get(name)
        if one and not one.formula.free_symbols.isdisjoint(changes):
            new = one.moved(new, changes)
        new = change(name, new) if name in names else new
        if new != symbol(name):
            changes[symbol(name)] = shared(new, name)
    return changes

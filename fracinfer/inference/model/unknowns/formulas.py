"""Parameters that are formulas in other parameters."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from fracinfer.equations.codegen.calculator import Calculator
from fracinfer.equations.expressions.definitions import in_order
from fracinfer.equations.expressions.parser import symbol
from fracinfer.equations.expressions.shared import shared
from fracinfer.equations.following import Dependent
from fracinfer.errors import InputError
from fracinfer.inference.model.unknowns.parameter import Formula, Parameter


def names_in(*expressions: sp.Expr) -> set[str]:
    return {one.name for e in expressions for one in e.free_symbols}


def with_sources(names: Iterable[str], parameters: Iterable[Parameter]) -> set[str]:
    """The names, and all that their formulas use, directly or through others."""
    uses = {one.name: one.uses for one in parameters}
    found, pending = set(), list(names)
    while pending:
        if (name := pending.pop()) not in found:
            found.add(name)
            pending += uses.get(name, ())
    return found


def changeable(parameters: Sequence[Parameter], of_derivative: Iterable[str]) -> list[str]:
    """The parameters that may drift or take a what-if value, and carry their formulas along.

    The others are only read at t0, or define the memory.
    """
    held = with_sources(of_derivative, parameters)
    of_doses = with_sources((one.name for one in parameters if one.role == "dose"), parameters)
    return [
        one.name
        for one in parameters
        if not (one.name in held or one.is_hidden)
        and (one.role == "equation" or (one.role == "helper" and one.name in of_doses))
    ]


def dependents(parameters: Iterable[Parameter]) -> dict[str, Dependent]:
    """The parameters that are formulas, each after the ones that it uses."""
    found = {
        one.name: Dependent(one.formula.expression, (one.on or "log") if one.is_pooled else None)
        for one in parameters
        if one.formula
    }
    uses = {name: names_in(one.formula) for name, one in found.items()}
    return {name: found[name] for name in in_order(uses, "formulas")}


def resolved(parameters: Sequence[Parameter]) -> list[Parameter]:
    """The parameters, with each formula in terms of the variables and the known values."""
    done = {one.name: one for one in parameters}
    spreads = {one.spread_name: one.name for one in parameters if one.is_pooled}
    uses = {one.name: [spreads.get(name, name) for name in one.uses] for one in parameters}
    for name in in_order(uses, "formulas"):
        one = done[name]
        sources = {
            used: done[used] if used in done else done[spreads[used]].spread_parameter
            for used in one.uses
        }
        if isinstance(one.given, Formula):
            one = replace(one, given=_resolved(one.given, name, sources))
        if isinstance(one.spread, Formula):
            one = replace(one, spread=_resolved(one.spread, one.spread_name, sources))
        done[name] = one
    return [done[one.name] for one in parameters]


def _resolved(formula: Formula, name: str, known: Mapping[str, Parameter]) -> Formula:
    sources = [known[used] for used in sorted(names_in(formula.expression))]
    numbers = {one.name: np.float64(one.number) for one in sources if one.number is not None}
    changes = {symbol(one.name): one.expression for one in sources}

    def substituted(e: sp.Expr) -> sp.Expr:
        """Substitute values. Constant parts become floats, so that no power explodes."""
        if e.is_Atom:
            return changes.get(e, e)
        if not names_in(e) <= set(numbers):
            return e.func(*map(substituted, e.args))
        with np.errstate(all="ignore"):
            if not math.isfinite(value := float(Calculator(numbers)(e))):
                raise InputError(
                    f"The formula of {name}, {formula.text}, is not a finite number at the fixed "
                    "values. Correct it or them."
                )
        return sp.Float(value)

    is_alias = formula.expression.is_Symbol and not sources[0].is_pooled
    return replace(
        formula,
        value=shared(substituted(formula.expression), name),
        support=sources[0].support if is_alias else (-math.inf, math.inf),
        is_fixed=all(one.is_fixed for one in sources),
        is_by_group=any(one.is_by_group for one in sources),
        has_typical_value=all(one.has_typical_value for one in sources),
    )

"""Read the entry of a parameter: a number, a prior, a formula, or a table of how it varies."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from fracinfer.equations.expressions.parser import parse
from fracinfer.errors import InputError, shown, suggestion
from fracinfer.inference.model.unknowns.parameter import Formula, Given, Link, Parameter, Role
from fracinfer.inference.model.unknowns.priors import (
    Prior,
    is_meant_as_prior,
    parse_prior,
    prior_hint,
)
from fracinfer.study.config.mistakes import Mistakes
from fracinfer.study.config.schema import ByGroupTable
from fracinfer.values import finite


def read_parameters(
    given: Any,
    key: str,
    role: Role,
    name_of: Callable[[str], str],
    expected: Sequence[str] | None,
    mistakes: Mistakes,
) -> list[Parameter]:
    """A table of entries, in the order of the ``expected`` keys if those are known."""
    table = mistakes.table(given, key)
    found = [
        read_parameter(table[name], Parameter(name_of(name), f"{key}.{name}", role), mistakes)
        for name in (table if expected is None else [name for name in expected if name in table])
    ]
    if expected is not None:
        for name in [name for name in table if name not in expected]:
            hint = suggestion(name, expected)
            mistakes.add(f"{key}.{name}", f"the model has no such name. {hint}")
        for name in [name for name in expected if name not in table and role != "slope"]:
            mistakes.add(f"{key}.{name}", "is missing. Give a prior, or a number to fix it.")
    return [one for one in found if one]


def read_parameter(given: Any, blank: Parameter, mistakes: Mistakes) -> Parameter | None:
    """Read one entry. ``blank`` is the parameter with only its name, key and role."""
    with mistakes.under(blank.key):
        if not isinstance(given, Mapping):
            return replace(blank, given=read_given(given))
        if (table := mistakes.section(ByGroupTable, given, blank.key)) is not None:
            return _by_group(table, blank)
    return None


def read_given(given: Any) -> Given:
    """A number, a prior or a formula. `linking` finds what the names in a formula are."""
    if isinstance(given, str):
        if is_meant_as_prior(given):
            return parse_prior(given)
        try:
            return Formula(given, parse(given, "The formula").expression)
        except InputError as error:
            raise InputError(f"{error}{prior_hint(given)}") from None
    try:
        return finite(given, "it")
    except InputError:
        raise InputError(
            'must be a finite number, or in quotes a formula or a prior such as "LogNormal(mu=0, '
            f'sigma=1)"; got {shown(given)}.'
        ) from None


def _by_group(table: ByGroupTable, blank: Parameter) -> Parameter:
    """Read a parameter that varies by group. Any drift is read by `latent`."""
    ways = [table.spread is not None, table.separate, table.column is not None]
    if table.drift is not None and blank.role != "equation":
        raise InputError("only an entry of [parameters] can drift. Remove drift.")
    if sum(ways) not in (1, table.drift is None) or (table.prior is None) != ways[2]:
        raise InputError(
            'as a table it must be { prior = "...", spread = "..." } to pool the groups, '
            '{ prior = "...", separate = true }, { column = "..." } for known values, or '
            '{ prior = "...", drift = "..." } to change in time.'
        )
    for key, needed in (("on", "spread"), ("spacing", "drift"), ("levels", "column")):
        if getattr(table, key) is not None and getattr(table, needed) is None:
            raise InputError(f"{key} has a meaning only with {needed}. Add that, or remove {key}.")
    if table.column is not None:
        return replace(blank, column=table.column, levels=tuple((table.levels or {}).items()))
    parameter = replace(blank, given=read_given(table.prior))
    if table.separate and not isinstance(parameter.given, Prior):
        raise InputError("separate = true needs a prior, not a number or a formula.")
    if table.spread is None:
        return replace(parameter, is_separate=table.separate)
    return _pooled(parameter, read_given(table.spread), table.on)


def _pooled(parameter: Parameter, spread: Given, on: Link | None) -> Parameter:
    require_positive(spread, "its spread")
    (low, high), given = parameter.support, parameter.given
    if on in (None, "log") and not given:
        raise InputError(
            "pooling multiplies the value by a factor for each group, so it cannot be 0. To add to "
            'it instead, give on = "linear".'
        )
    if on == "logit" and not parameter.formula and (low < 0 or high > 1 or given in (0, 1)):
        raise InputError(
            f'on = "logit" needs a value between 0 and 1, which {parameter} is not. Use a prior '
            "such as Beta, or another scale."
        )
    if on == "linear" and parameter.role == "noise":
        raise InputError('it must stay positive, so it cannot be pooled on = "linear". Use "log".')
    return replace(parameter, spread=spread, on=on)


def require_positive(given: Given, what: str) -> None:
    """Refuse a number or prior that is not positive. A formula waits for `judging.priors`."""
    if isinstance(given, Prior) and given.support[0] < 0:
        low = "negative values" if math.isinf(given.support[0]) else f"{given.support[0]:g}"
        raise InputError(
            f"{what} must be positive, but {given} reaches {low}. Use HalfNormal or LogNormal."
        )
    if isinstance(given, float) and given <= 0:
        raise InputError(f"{what} must be positive; got {given:g}.")

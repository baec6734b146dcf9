"""Read an ``[observe.COLUMN]`` table: a column's mean and its noise."""

import math
from collections.abc import Mapping
from typing import Any

from fracinfer.equations.expressions.parser import Parsed, parse, symbol
from fracinfer.equations.lowering import ReportingDelay
from fracinfer.errors import InputError, listed, shown, suggestion
from fracinfer.inference.model.column import ObservedColumn, variable_name
from fracinfer.inference.model.noise import CORRELATION_TIME, MEAN, NOISES, Noise
from fracinfer.inference.model.unknowns.parameter import Formula, Parameter
from fracinfer.study.config.mistakes import Mistakes
from fracinfer.study.config.schema import DelayTable, ObserveTable
from fracinfer.study.config.tables.linking import Scope
from fracinfer.study.config.tables.parameters import read_parameter, require_positive
from fracinfer.values import finite


def read_mean(
    name: str, table: ObserveTable, scope: Scope | None, mistakes: Mistakes
) -> Parsed | None:
    """Parse a column's mean. ``scope`` is None if the model has a mistake."""
    with mistakes.under(f"observe.{name}.{'mean' if table.flow is None else 'flow'}"):
        if table.flow is not None:
            if table.mean is not None or table.increase:
                raise InputError("it takes the place of mean and increase. Remove those.")
            return (
                parse(table.flow, "The flow")
                if scope is None
                else scope.parse(table.flow, "The flow")
            )
        if scope is None:
            return None if table.mean is None else parse(table.mean, "The mean", (name,))
        if table.mean is None and name not in (*scope.states, *scope.definitions):
            raise InputError(
                f"is needed, as no state is named {name}. The states are {listed(scope.states)}."
            )
        return scope.parse(name if table.mean is None else table.mean, "The mean")
    return None


def read_column(
    name: str, table: ObserveTable, mean: Parsed | None, scope: Scope | None, mistakes: Mistakes
) -> tuple[ObservedColumn, list[Parameter]] | None:
    """The column, still without its observations, and the parameters of its noise."""
    key = f"observe.{name}"
    if (noise := _noise(table, key, mistakes)) is None:
        return None
    parameters, constants, formulas = {}, {}, {}
    for own in _keys(noise, table):
        given = getattr(table, own)
        is_fitted = own in noise.parameters and isinstance(given, str | Mapping)
        with mistakes.under(f"{key}.{own}"):
            if _is_column(given) or (own in noise.constants and not is_fitted):
                constants[own] = _constant(given, own, noise)
                continue
            blank = Parameter(f"{own}_{variable_name(name)}", f"{key}.{own}", "noise")
            if (parameter := _parameter(given, own, blank, mistakes)) is None:
                continue
            if scope and (formula := _by_row(parameter, scope)):
                formulas[own] = formula
            else:
                parameters[own] = parameter
    limit = table.detection_limit
    if noise.is_relative and limit is not None and limit <= 0:
        mistakes.add(f"{key}.detection_limit", f"must be positive under {noise.title} noise.")
    if table.floor is not None and not (noise.may_have_floor and 0 < table.floor < math.inf):
        problem = (
            "must be a positive number."
            if noise.may_have_floor
            else "is only for Poisson and negative binomial counts. Remove it."
        )
        mistakes.add(f"{key}.floor", problem)
    is_flow = table.flow is not None
    if table.dated_by is not None and not (table.increase or is_flow):
        problem = "only an increase or a flow has a period. Add increase = true."
        mistakes.add(f"{key}.dated_by", problem)
    if table.may_fall and not table.increase:
        mistakes.add(f"{key}.may_fall", "it has a meaning only with increase = true. Remove it.")
    delay, of_delay = _delay(name, table, mistakes)
    if mean is None:
        return None
    column = ObservedColumn(
        name,
        table.flow or table.mean or name,
        mean.expression,
        table.increase or is_flow,
        table.noise,
        {own: one.name for own, one in parameters.items()},
        constants,
        limit,
        formulas,
        table.dated_by == "start",
        table.floor,
        is_flow,
        delay,
    )
    return column, [*of_delay, *parameters.values()]


def _delay(
    name: str, table: ObserveTable, mistakes: Mistakes
) -> tuple[ReportingDelay | None, list[Parameter]]:
    """A flow's delay in reporting, and the parameter that is its mean."""
    key = f"observe.{name}.delay"
    if table.delay is not None and table.flow is None:
        mistakes.add(key, 'only a flow can be delayed. Give flow = "RATE" in place of mean.')
    elif table.delay is not None and (given := mistakes.section(DelayTable, table.delay, key)):
        with mistakes.under(f"{key}.mean"):
            blank = Parameter(f"delay_{variable_name(name)}", f"{key}.mean", "equation")
            if mean := _parameter(given.mean, "the mean", blank, mistakes):
                return ReportingDelay(mean.name, given.stages), [mean]
    return None, []


def _keys(noise: Noise, table: ObserveTable) -> list[str]:
    is_correlated = bool(noise.given_the_last) and table.correlation_time is not None
    keys = [*noise.parameters, *[CORRELATION_TIME] * is_correlated, *noise.constants]
    return list(dict.fromkeys(keys))


def _noise(table: ObserveTable, key: str, mistakes: Mistakes) -> Noise | None:
    if not isinstance(table.noise, str) or table.noise not in NOISES:
        problem = (
            "is missing." if table.noise is None else f"there is no noise {shown(table.noise)}."
        )
        mistakes.add(f"{key}.noise", f"{problem} {suggestion(table.noise or '', NOISES)}")
        return None
    noise = NOISES[table.noise]
    for other in (k for one in NOISES.values() for k in (*one.parameters, *one.constants)):
        if other not in _keys(noise, table) and getattr(table, other) is not None:
            takers = listed(k for k, one in NOISES.items() if one.given_the_last)
            remedy = f", or use one of {takers}" * (other == CORRELATION_TIME)
            mistakes.add(
                f"{key}.{other}", f"{noise.title} noise has no {other}. Remove it{remedy}."
            )
    return noise


def _parameter(given: Any, what: str, blank: Parameter, mistakes: Mistakes) -> Parameter | None:
    if given is None:
        raise InputError(
            'is missing. Give a prior such as "LogNormal(mu=-1, sigma=1)", or a number.'
        )
    if (parameter := read_parameter(given, blank, mistakes)) is not None:
        require_positive(parameter.given, what)
    return parameter


def _by_row(parameter: Parameter, scope: Scope) -> Formula | None:
    """The formula of a noise's argument, if that changes from row to row."""
    if (formula := parameter.formula) is None or parameter.is_pooled:
        return None
    expression, names = scope.parse(formula.text, "The formula")
    if scope.varying.isdisjoint(names) and "mean" not in names:
        return None
    return Formula(formula.text, expression.xreplace({symbol("mean"): MEAN}))


def _is_column(given: Any) -> bool:
    return isinstance(given, Mapping) and list(given) == ["column"] and type(given["column"]) is str


def _constant(given: Any, what: str, noise: Noise) -> float | str:
    """A number, or the name of a column."""
    if _is_column(given):
        return str(given["column"])
    given = noise.constants[what].default if given is None else given
    if given is None or isinstance(given, str | Mapping):
        problem = "is missing" if given is None else f"cannot be {shown(given)}"
        raise InputError(f'{problem}. Give a number, or {{ column = "..." }} for one in each row.')
    noise.check_constant(what, finite(given, "it"), "it")
    return float(given)

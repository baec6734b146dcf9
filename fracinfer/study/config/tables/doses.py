"""Read a study's ``[doses.STATE]`` tables."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp

from fracinfer.equations.display import as_text
from fracinfer.equations.doses import MAX_DOSES, require_dosable
from fracinfer.equations.expressions.parser import parse, symbol
from fracinfer.equations.model import Model, plain_model
from fracinfer.errors import InputError, shown, suggestion
from fracinfer.inference.model.unknowns.parameter import Parameter
from fracinfer.study.config.mistakes import Mistakes
from fracinfer.study.config.schema import DosesTable, SpanTable
from fracinfer.study.config.tables.parameters import read_parameter
from fracinfer.values import finite

Amount = float | str  # a number, or the name of a parameter


@dataclass(frozen=True)
class Dosing:
    """The doses of one table, as the study gives them."""

    state: str
    key: str
    times: tuple[float, ...]  # none if they come from a column
    column: str | None
    amounts: tuple[Amount, ...]  # one for each time; or one factor on the column
    duration: tuple[float, ...] | str | None  # numbers, or a column
    rate: float | str | None
    compartment: int | str | None
    factor_scales: str | None = None  # of an infusion with a rate: that, or its duration

    @property
    def columns(self) -> list[str]:
        names = (self.column, self.duration, self.rate, "CMT" * (self.compartment is not None))
        return [name for name in names if name and isinstance(name, str)]


def read_dosings(
    given: Any, model: Model | None, mistakes: Mistakes
) -> tuple[list[Dosing], list[Parameter]]:
    """Read ``[doses]``, with a parameter for each amount that is not a plain number."""
    dosings, parameters = [], list[Parameter]()
    for state, entry in mistakes.table(given, "doses").items():
        key, first = f"doses.{state}", len(parameters)
        if model is not None and state not in model.states:
            mistakes.add(key, f"the model has no such state. {suggestion(state, model.states)}")
            continue
        for part in entry if isinstance(entry, list) else [entry]:
            with mistakes.under(key):
                if model is not None:
                    require_dosable(plain_model(model))
                if (table := mistakes.section(DosesTable, part, key)) is not None:
                    dosing = _without_amounts(state, key, table)
                    amounts = _amounts(table, dosing, parameters, first, mistakes)
                    dosings.append(replace(dosing, amounts=amounts))
    return dosings, parameters


def _without_amounts(state: str, key: str, table: DosesTable) -> Dosing:
    if (table.column is None) == (table.times is None):
        raise InputError("needs either a column of the data, or times and amounts.")
    if table.duration is not None and table.rate is not None:
        raise InputError("give a duration or a rate, not both.")
    given = table.times or []
    times = (
        np.linspace(given.start, given.end, given.count) if isinstance(given, SpanTable) else given
    )
    if len(times) > MAX_DOSES:
        raise InputError(f"there are {len(times):,} doses; the limit is {MAX_DOSES:,}.")
    duration, rate = (_column_or(given) for given in (table.duration, table.rate))
    is_read = isinstance(duration, str) or isinstance(rate, str) or table.compartment is not None
    if is_read and table.column is None:
        raise InputError("listed times have no rows to read from. Give only numbers.")
    if duration is not None and not isinstance(duration, str):
        duration = tuple(finite(one, "duration") for one in _for_each(duration, times, "duration"))
    rate = rate if rate is None or isinstance(rate, str) else finite(rate, "rate")
    if any(isinstance(one, float) and one < 0 for one in (rate, *(duration or ()))):
        raise InputError("a duration or a rate cannot be negative.")
    when = tuple(map(float, times))
    if table.factor_scales and not (table.column and table.amounts):
        raise InputError('factor_scales needs a column and a factor, as in amounts = "F*AMT".')
    details = duration, rate, table.compartment, table.factor_scales
    return Dosing(state, key, when, table.column, (), *details)


def _column_or(given: Any) -> Any:
    """Read a value that may be a column, named by itself or as ``{ column = "..." }``."""
    return given["column"] if isinstance(given, Mapping) and list(given) == ["column"] else given


def _for_each(given: Any, times: Any, what: str) -> list[Any]:
    if not isinstance(given, list):
        return [given] * max(len(times), 1)
    if len(given) != max(len(times), 1):
        raise InputError(
            f"there are {len(times)} listed times, and {len(given)} values of {what}. Give one "
            "value, or one for each time."
        )
    return given


def _amounts(
    table: DosesTable, dosing: Dosing, parameters: list[Parameter], first: int, mistakes: Mistakes
) -> tuple[Amount, ...]:
    """Read the amounts, adding to ``parameters``. Those from ``first`` on are this state's."""
    if table.amounts is None and table.column is None:
        raise InputError("amounts is missing. Give a number or a formula, or one for each time.")
    entries = _for_each(table.amounts, dosing.times, "amounts")
    entries = entries if table.column is None else [_factor(entries[0], table.column)]
    found: dict[str, Amount] = {}
    for entry in (entry for entry in entries if repr(entry) not in found):
        count = len(parameters) - first
        name = f"dose_{'factor_' * bool(table.column)}{dosing.state}{f'_{count + 1}' * bool(count)}"
        one = read_parameter(entry, Parameter(name, f"{dosing.key}.amounts", "dose"), mistakes)
        if one is None or (isinstance(one.given, float) and one.is_fixed and not one.column):
            found[repr(entry)] = one.support[0] if one else 0.0
            continue
        found[repr(entry)] = name
        parameters.append(one)
    if dosing.rate and any(isinstance(one, str) for one in found.values()) and not table.column:
        raise InputError("with a rate, the duration would move with the amount. Give a duration.")
    return tuple(found[repr(entry)] for entry in entries)


def _factor(amounts: Any, column: str) -> float | str:
    """What the formula multiplies the column by."""
    if amounts is None:
        return 1.0
    if isinstance(amounts, str):
        amount, expression = symbol("amount"), parse(amounts, "The formula").expression
        factor = sp.expand_mul(expression.xreplace({symbol(column): amount}) / amount, deep=False)
        if not factor.has(amount):
            return float(factor) if factor.is_number else as_text(factor)
    raise InputError(
        f'with a column, amounts must be a multiple of it, as in "F*{column}" or "F*amount"; got '
        f"{shown(amounts)}."
    )

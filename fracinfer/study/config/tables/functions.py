"""Read a study's ``[functions.NAME]`` tables: its unknown functions, and their variables."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import sympy as sp

from fracinfer.equations.expressions.functions import FUNCTIONS
from fracinfer.equations.expressions.parser import NAME, symbol
from fracinfer.equations.unknown import UnknownFunction
from fracinfer.errors import InputError
from fracinfer.inference.model.unknowns.parameter import Formula, Parameter
from fracinfer.inference.model.unknowns.priors import STANDARD_NORMAL
from fracinfer.study.config.mistakes import Mistakes
from fracinfer.study.config.schema import FunctionTable, StudyTable
from fracinfer.study.config.tables.parameters import read_given, require_positive

MAX_FUNCTIONS = 100


def read_functions(
    study: StudyTable, mistakes: Mistakes
) -> tuple[list[UnknownFunction], list[Parameter]]:
    """The functions, and the parameters of them all: each one's sigma, z and coefficients."""
    functions, parameters = list[UnknownFunction](), list[Parameter]()
    if len(tables := mistakes.table(study.functions, "functions")) > MAX_FUNCTIONS:
        mistakes.add("functions", f"there are {len(tables):,}; the limit is {MAX_FUNCTIONS}.")
        return [], []
    for name, entry in tables.items():
        if (table := mistakes.section(FunctionTable, entry, key := f"functions.{name}")) is None:
            continue
        with mistakes.under(key):
            _check_name(name, study)
            functions.append(one := UnknownFunction(name, _range(table), table.on, table.knots))
            with mistakes.under(f"{key}.sigma"):
                require_positive(sigma := read_given(table.sigma), "a standard deviation")
                parameters.append(Parameter(one.sigma_name, f"{key}.sigma", "helper", sigma))
                parameters += _coefficients(one, key)
    return functions, parameters


def _check_name(name: str, study: StudyTable) -> None:
    if not NAME.fullmatch(name):
        raise InputError("that is not a name. Use letters, digits and underscores.")
    model = study.model if isinstance(study.model, Mapping) else {}
    tables = model.get("definitions"), study.initial, study.parameters, study.inputs, study.derived
    taken = (one for table in tables if isinstance(table, Mapping) for one in table)
    if name in (*FUNCTIONS, "t", "q", *taken):
        raise InputError("the study has that name for something else. Rename the function.")
    observe = study.observe.values() if isinstance(study.observe, Mapping) else ()
    noises = [
        [given for key, given in one.items() if key not in ("mean", "flow")]
        for one in observe
        if isinstance(one, Mapping)
    ]
    elsewhere: list[Any] = [study.parameters, study.initial, study.doses, noises]
    if re.search(rf"\b{name}\s*\(", repr(elsewhere)):
        raise InputError(
            "the formula of a parameter, a dose or a noise cannot call it. Call it in an equation, "
            "a mean or a flow, or under [model.definitions] and use that name."
        )


def _range(table: FunctionTable) -> tuple[float, float]:
    low, high = table.between
    if table.on == "log" and low <= 0:
        raise InputError(
            f"between must be positive on the log scale; got {low:g}. Raise it, or give "
            'on = "linear".'
        )
    if not high - low > 1e-6 * max(abs(low), abs(high)):
        raise InputError(f"between must rise, as in [1, 2000]; got [{low:g}, {high:g}].")
    return low, high


def _coefficients(function: UnknownFunction, key: str) -> Iterator[Parameter]:
    for name in function.z_names:
        yield Parameter(name, key, "helper", STANDARD_NORMAL, is_hidden=True)
    z = [*map(symbol, function.z_names)]
    for name, row in zip(function.coefficient_names, function.weights.tolist(), strict=True):
        value = symbol(function.sigma_name) * sp.Add(*map(sp.Mul, row, z))
        yield Parameter(name, key, "equation", Formula(name, value), is_hidden=True)

"""Read the ``[model]`` table: the equations, their derivative and their orders."""

from collections.abc import Mapping
from typing import Any

from fracinfer.equations.expressions.definitions import expand_definitions
from fracinfer.equations.expressions.parser import Parsed, parse
from fracinfer.equations.expressions.pasted import Retyped
from fracinfer.equations.layout import order_name
from fracinfer.equations.model import Model, calling, plain_model, with_definitions, with_history
from fracinfer.equations.values import order_range, valid_order
from fracinfer.errors import InputError
from fracinfer.inference.model.unknowns.parameter import Parameter
from fracinfer.inference.model.unknowns.priors import Prior
from fracinfer.models.lookup import catalogue_model
from fracinfer.study.config.mistakes import Mistakes
from fracinfer.study.config.schema import ModelTable
from fracinfer.study.config.tables.parameters import read_parameter, read_parameters


def read_model(
    table: ModelTable, inputs: list[str], functions: Mapping[str, Parsed], mistakes: Mistakes
) -> Model | None:
    model: Model | None = None
    definitions = _retyped(table.definitions)
    if (table.name is None) == (table.equations is None):
        mistakes.add("model", "needs either a name from the catalogue or [model.equations].")
    elif table.name is not None:
        with mistakes.under("model.name"):
            model = catalogue_model(table.name)
        if table.infected:
            problem = "cannot be added to a catalogue model. Use [model.equations]."
            mistakes.add("model.infected", problem)
        if model is not None and (definitions or functions):
            with mistakes.under("model.definitions"):
                model = with_definitions(model, definitions, functions)
    elif table.equations is not None:
        equations, infected = _retyped(table.equations), _retyped(table.infected or {})
        model = _own_model(equations, definitions, functions, inputs, infected, mistakes)
    if model is None:
        return None
    if table.history:
        with mistakes.under("model.history"):
            model = with_history(model, _retyped(table.history))
    with mistakes.under("model.raised_to_order"):
        model = model.raised_to_order(table.raised_to_order)
    with mistakes.under("model.derivative" if table.kernel is None else "model.kernel"):
        options = {"kernel": table.kernel, "normalisation": table.normalisation}
        model = model.with_derivative(table.derivative, **_retyped(options))
    return model


def _retyped(texts: Mapping[str, Any]) -> dict[str, str]:
    return {name: Retyped(text) for name, text in texts.items() if text is not None}


def _own_model(
    equations: dict[str, str],
    definitions: dict[str, str],
    functions: Mapping[str, Parsed],
    inputs: list[str],
    infected: dict[str, str] | None,
    mistakes: Mistakes,
) -> Model | None:
    """The model of a study's own equations, with only the inputs that they use."""
    parsed, defined = [], None
    with mistakes.under("model.definitions"):
        defined = expand_definitions(definitions, equations, functions)
    for state, text in equations.items():
        with mistakes.under(f"model.equations.{state}"):
            parsed.append(parse(text, "The equation", equations, defined))
    if len(parsed) == len(equations) and defined is not None:
        used = [name for name in inputs if any(name in one.names for one in parsed)]
        with mistakes.under("model"):
            return calling(
                functions, equations, inputs=used, infected=infected, definitions=definitions
            )
    return None


def read_orders(given: Any, model: Model | None, mistakes: Mistakes) -> list[Parameter]:
    """One order, or one for each state."""
    if given is None:
        mistakes.add(
            "model.q", 'is missing. Give a prior such as "Uniform(0.5, 1.5)", or a number.'
        )
        return []
    states = None if model is None else model.states
    if isinstance(given, Mapping) and not (given.keys() & {"prior", "column"}) - set(states or ()):
        orders = read_parameters(given, "model.q", "order", order_name, states, mistakes)
    else:
        order = read_parameter(given, Parameter("q", "model.q", "order"), mistakes)
        orders = [order] if order else []
    return orders


def check_order(order: Parameter, model: Model) -> None:
    """Check an order's number or prior. A formula or a column waits for `judging.priors`."""
    plain = plain_model(model)
    highest, allowed = order_range(plain)
    if isinstance(order.given, float) and not order.column:
        valid_order(order.given, plain)
    elif isinstance(order.given, Prior) and (order.support[0] < 0 or order.support[1] > highest):
        raise InputError(
            f"q must lie in {allowed} for the {plain.derivative.title} derivative, but "
            f'{order.given} reaches outside. Bound it, as in "Uniform(0.5, {min(highest, 1.5):g})" '
            "or with the lower and upper of a TruncatedNormal."
        )

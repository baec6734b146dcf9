"""What a study says, checked as far as that is possible without its data."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from fracinfer.equations.model import Model, symbolic
from fracinfer.equations.parser import Parsed, parse
from fracinfer.equations.values import order_range, valid_order
from fracinfer.errors import InputError, listed, shown, suggestion
from fracinfer.inference.noise import NOISES
from fracinfer.inference.priors import Prior
from fracinfer.inference.unknowns import variable_name
from fracinfer.models.lookup import catalogue_model
from fracinfer.study.mistakes import Mistakes
from fracinfer.study.schema import InputTable, ModelTable, ObserveTable, StudyTable
from fracinfer.study.settings import Setting, read_setting, require_positive

_TAKEN = ("chain", "draw", "group", "trajectory")


@dataclass(frozen=True)
class Observed:
    column: str
    table: ObserveTable
    mean: Parsed
    scale: Setting | None


@dataclass
class Spec:
    """Complete only if no mistake was noted."""

    model: Model | None = None
    parameters: dict[str, Setting] = field(default_factory=dict)  # with those only a mean uses
    orders: list[Setting] = field(default_factory=list)  # one, or one for each state
    initial: dict[str, Setting] = field(default_factory=dict)
    slopes: dict[str, Setting] = field(default_factory=dict)
    inputs: dict[str, InputTable] = field(default_factory=dict)
    observed: list[Observed] = field(default_factory=list)

    @property
    def settings(self) -> list[Setting]:
        """In the order in which a summary lists them."""
        named = (*self.parameters.values(), *self.initial.values(), *self.slopes.values())
        return [*self.orders, *named, *(one.scale for one in self.observed if one.scale)]


def read_spec(study: StudyTable, mistakes: Mistakes) -> Spec:
    spec = Spec()
    for name, given in mistakes.table(study.inputs, "inputs").items():
        spec.inputs[name] = _input(given, f"inputs.{name}", mistakes)
    table = None
    if study.model is None:
        mistakes.add("model", "is missing. Add [model], with a name or with [model.equations].")
    elif table := mistakes.section(ModelTable, study.model, "model"):
        spec.model = _model(table, list(spec.inputs), mistakes)
        spec.orders = _orders(table.q, spec.model, mistakes)

    observe = mistakes.table(study.observe, "observe")
    if not observe:
        mistakes.add("observe", "is missing. Add [observe.COLUMN] for each observed column.")
    used: dict[str, str] = {}  # each name in a mean, and where
    for column, given in observe.items():
        if one := _observed(str(column), given, spec, used, mistakes):
            spec.observed.append(one)

    parameters = states = None
    if spec.model is not None:
        states = spec.model.states
        known = {*states, *spec.model.inputs, *spec.model.parameters, "t", "q"}
        listed_parameters = mistakes.table(study.parameters, "parameters")
        for name in [name for name in used if name not in known and name not in listed_parameters]:
            hint = suggestion(name, [*states, *spec.model.parameters])
            mistakes.add(
                used.pop(name), f"{name} is not a state, and [parameters] lacks it. {hint}"
            )
        parameters = (*spec.model.parameters, *(name for name in used if name not in known))
    spec.parameters = _settings(study.parameters, "parameters", "{}", parameters, mistakes)
    spec.initial = _settings(study.initial, "initial", "{}_0", states, mistakes)
    spec.slopes = _settings(study.initial_slope, "initial_slope", "{}_slope", states, mistakes)
    _check_slopes(spec, mistakes)
    _check_names(spec, mistakes)
    return spec


def _model(table: ModelTable, inputs: list[str], mistakes: Mistakes) -> Model | None:
    model: Model | None = None
    if (table.name is None) == (table.equations is None):
        mistakes.add("model", "needs either a name from the catalogue or [model.equations].")
    elif table.name is not None:
        with mistakes.under("model.name"):
            model = catalogue_model(table.name)
        for key, given in (("inputs", inputs), ("model.infected", table.infected)):
            if given:
                mistakes.add(key, "cannot be added to a catalogue model. Use [model.equations].")
    elif table.equations is not None:
        model = _own_model(table.equations, inputs, table.infected, mistakes)
    if model is None:
        return None
    with mistakes.under("model.raised_to_order"):
        model = model.raised_to_order(table.raised_to_order)
    with mistakes.under("model.derivative" if table.kernel is None else "model.kernel"):
        options = {"kernel": table.kernel, "normalisation": table.normalisation}
        model = model.with_derivative(table.derivative, **options)
    return model


def _own_model(
    equations: dict[str, str],
    inputs: list[str],
    infected: dict[str, str] | None,
    mistakes: Mistakes,
) -> Model | None:
    parsed = []
    for state, text in equations.items():
        with mistakes.under(f"model.equations.{state}"):
            parsed.append(parse(text, "The equation", equations))
    if len(parsed) == len(equations):
        with mistakes.under("model"):
            return Model(equations, inputs=inputs, infected=infected)
    return None


def _orders(given: Any, model: Model | None, mistakes: Mistakes) -> list[Setting]:
    if given is None:
        mistakes.add(
            "model.q", 'is missing. Give a prior such as "Uniform(0.5, 1.5)", or a number.'
        )
        return []
    if isinstance(given, Mapping):
        states = None if model is None else model.states
        orders = list(_settings(given, "model.q", "q_{}", states, mistakes).values())
    else:
        orders = [one for one in [read_setting(given, "model.q", "q", mistakes)] if one]
    if model is not None:
        for order in orders:
            with mistakes.under(order.key):
                _check_order(order, model)
    return orders


def _check_order(order: Setting, model: Model) -> None:
    form = symbolic(model)
    highest, allowed = order_range(form)
    if order.varies_by_group or order.column:
        raise InputError("an order is shared by all groups. Give a prior or a number.")
    if not isinstance(order.given, Prior):
        valid_order(order.given, form)
    elif order.support[0] < 0 or order.support[1] > highest:
        raise InputError(
            f"q must lie in {allowed} for the {form.derivative.title} derivative, but "
            f"{order.given} "
            f'reaches outside. Bound it, as in "Uniform(0.5, {min(highest, 1.5):g})" or with the '
            "lower and upper of a TruncatedNormal."
        )


def _settings(
    given: Any, key: str, pattern: str, names: Sequence[str] | None, mistakes: Mistakes
) -> dict[str, Setting]:
    """``names`` are those that the table should have, if they are known."""
    table, found = mistakes.table(given, key), {}
    for name in table if names is None else [name for name in names if name in table]:
        if setting := read_setting(table[name], f"{key}.{name}", pattern.format(name), mistakes):
            found[name] = setting
    if names is not None:
        for name in [name for name in table if name not in names]:
            hint = "Give q under [model]." if name == "q" else suggestion(name, names)
            mistakes.add(f"{key}.{name}", f"the model has no such name. {hint}")
        for name in [name for name in names if name not in table and key != "initial_slope"]:
            mistakes.add(f"{key}.{name}", "is missing. Give a prior, or a number to fix it.")
    return found


def _input(given: Any, key: str, mistakes: Mistakes) -> InputTable:
    table = mistakes.section(InputTable, given, key)
    if table is not None:
        listed_parts = (table.times is not None) + (table.values is not None)
        if listed_parts != (0 if table.column else 2):
            mistakes.add(key, "needs either a column of the data, or both times and values.")
    return table or InputTable()


def _observed(
    column: str, given: Any, spec: Spec, used: dict[str, str], mistakes: Mistakes
) -> Observed | None:
    key = f"observe.{column}"
    if (table := mistakes.section(ObserveTable, given, key)) is None:
        return None
    mean, states = None, spec.model.states if spec.model else (column,)
    if table.mean is None and column not in states:
        mistakes.add(
            f"{key}.mean",
            f"is needed, as no state is named {column}. The states are {listed(states)}.",
        )
    elif table.mean is not None or spec.model is not None:
        with mistakes.under(f"{key}.mean"):
            mean = parse(column if table.mean is None else table.mean, "The mean", states)
            used |= {name: f"{key}.mean" for name in mean.names if name not in used}
            if "q" in mean.names and len(spec.orders) > 1:
                raise InputError("cannot use q, as each state has its own order.")

    if not isinstance(table.noise, str) or table.noise not in NOISES:
        problem = (
            "is missing." if table.noise is None else f"there is no noise {shown(table.noise)}."
        )
        mistakes.add(f"{key}.noise", f"{problem} {suggestion(table.noise or '', NOISES)}")
        return None
    noise, scale = NOISES[table.noise], None
    own_keys = (noise.scale, "nu" if table.noise == "student_t" else None)
    for name in ("sigma", "dispersion", "nu"):
        if name not in own_keys and getattr(table, name) is not None:
            mistakes.add(f"{key}.{name}", f"{noise.title} noise has no {name}. Remove it.")
    if noise.scale is not None:
        scale = _scale(getattr(table, noise.scale), key, noise.scale, column, mistakes)
    if noise.is_relative and table.detection_limit is not None and table.detection_limit <= 0:
        mistakes.add(f"{key}.detection_limit", f"must be positive under {noise.title} noise.")
    return None if mean is None else Observed(column, table, mean, scale)


def _scale(
    given: Any, table_key: str, what: str, column: str, mistakes: Mistakes
) -> Setting | None:
    key = f"{table_key}.{what}"
    if given is None:
        mistakes.add(
            key, 'is missing. Give a prior such as "LogNormal(mu=-1, sigma=1)", or a number.'
        )
        return None
    scale = read_setting(given, key, f"{what}_{variable_name(column)}", mistakes)
    if scale is not None and scale.column is None:
        with mistakes.under(key):
            require_positive(scale.given, what)
    return scale


def _check_slopes(spec: Spec, mistakes: Mistakes) -> None:
    by_name = {order.name: order for order in spec.orders}
    for state, slope in spec.slopes.items():
        order = by_name.get("q") or by_name.get(f"q_{state}")
        if order and (slope.given or slope.column) and (order.support[0] < 1 or order.given == 1):
            mistakes.add(
                slope.key,
                f"a slope other than 0 needs q above 1 throughout, but q is {order}. Remove the "
                "slope, or keep q above 1.",
            )


def _check_names(spec: Spec, mistakes: Mistakes) -> None:
    """Names in the posterior are made from the user's own, so they can meet."""
    claims = [(name, "a part that every fit has") for name in _TAKEN]
    for setting in spec.settings:
        suffixes = ("", "_group", "_spread", "_z") if setting.varies_by_group else ("",)
        claims += [(setting.name + suffix, setting.key) for suffix in suffixes]
    for one in spec.observed:
        name = variable_name(one.column)
        claims += [(name, f"observe.{one.column}"), (f"{name}_row", f"observe.{one.column}")]
    for name, count in Counter(name for name, _ in claims).items():
        if count > 1:
            first, *_, last = (key for claimed, key in claims if claimed == name)
            mistakes.add(
                last, f"its name in the results, {name}, is also that of {first}. Rename one."
            )

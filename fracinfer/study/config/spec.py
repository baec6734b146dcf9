"""What a study says, checked as far as that is possible without its data."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from fracinfer.data.standard.names import Roles
from fracinfer.equations.expressions.outcomes import outcomes_among
from fracinfer.equations.expressions.parser import NAME, Parsed, parse
from fracinfer.equations.latent import LatentPath, drifts
from fracinfer.equations.layout import initial_name, order_name, slope_name
from fracinfer.equations.model import Model, expanded_definitions, plain_model
from fracinfer.equations.unknown import UnknownFunction
from fracinfer.errors import InputError
from fracinfer.inference.model.column import ObservedColumn
from fracinfer.inference.model.noise import MEAN
from fracinfer.inference.model.unknowns.formulas import changeable, names_in
from fracinfer.inference.model.unknowns.parameter import Formula, Parameter
from fracinfer.study.config.mistakes import Mistakes
from fracinfer.study.config.schema import InputTable, ModelTable, ObserveTable, StudyTable
from fracinfer.study.config.tables.delays import check_lags, refuse_delays
from fracinfer.study.config.tables.doses import Dosing, read_dosings
from fracinfer.study.config.tables.functions import read_functions
from fracinfer.study.config.tables.latent import Read, read_drifts, read_process_noise
from fracinfer.study.config.tables.linking import Scope, Uses, link
from fracinfer.study.config.tables.model import check_order, read_model, read_orders
from fracinfer.study.config.tables.observe import read_column, read_mean
from fracinfer.study.config.tables.parameters import read_parameters

_TAKEN = ("chain", "draw", "group", "trajectory")


@dataclass
class Spec:
    """A study's tables as read, before the data. Complete only if no mistake was noted."""

    model: Model | None = None
    parameters: list[Parameter] = field(default_factory=list)  # in the order of a summary
    columns: list[ObservedColumn] = field(default_factory=list)
    inputs: dict[str, InputTable] = field(default_factory=dict)
    paths: list[LatentPath] = field(default_factory=list)
    dosings: list[Dosing] = field(default_factory=list)
    functions: list[UnknownFunction] = field(default_factory=list)
    outcomes: dict[str, str] = field(default_factory=dict)  # the derived that need a solve

    @property
    def known_columns(self) -> list[str]:
        """The columns of the data that are read, but not observed."""
        constants = [given for one in self.columns for given in one.constants.values()]
        names = [p.column for p in self.parameters] + [one.column for one in self.inputs.values()]
        names += [name for one in self.dosings for name in one.columns]
        return [name for name in (*names, *constants) if name and isinstance(name, str)]

    def roles(self, observed: list[str]) -> Roles:
        amounts = [one.column for one in self.dosings if one.column]
        entries: list[Parameter | InputTable] = [*self.parameters, *self.inputs.values()]
        return Roles(
            observed,
            limited=[one.name for one in self.columns if one.limit is not None],
            amounts=amounts,
            of_doses=[name for one in self.dosings for name in one.columns if name not in amounts],
            worded=[one.column for one in entries if one.column and one.levels],
        )


def read_spec(study: StudyTable, mistakes: Mistakes) -> Spec:
    spec, orders, scope, uses = Spec(), [], None, Uses({}, {}, set())
    for name, given in mistakes.table(study.inputs, "inputs").items():
        spec.inputs[name] = _input(given, f"inputs.{name}", mistakes)
    spec.functions, of_functions = read_functions(study, mistakes)
    functions = {one.name: one.parsed for one in spec.functions}
    if study.model is None:
        mistakes.add("model", "is missing. Add [model], with a name or with [model.equations].")
    elif model_table := mistakes.section(ModelTable, study.model, "model"):
        spec.model = read_model(model_table, list(spec.inputs), functions, mistakes)
        orders = read_orders(model_table.q, spec.model, mistakes)
    if (model := spec.model) is not None:
        scope = Scope(model.states, tuple(spec.inputs), expanded_definitions(model))
        uses.in_means.update({name: f"parameters.{name}" for name in model.parameters})

    of_noise = _read_columns(_observe(study, mistakes), spec, scope, uses, mistakes)
    if len(orders) > 1 and (key := (uses.in_noise | uses.in_means).get("q")):
        mistakes.add(key, "cannot use q, as each state has its own order.")
    noises = read_process_noise(study.process_noise, scope, mistakes)
    for path, _ in noises:
        _note(uses.in_means, sorted(names_in(path.scale)), f"{path.key}.scale")
    latent: Read[Any] = [*noises, *read_drifts(study.parameters, model, mistakes)]
    spec.paths = [path for path, _ in latent]
    spec.dosings, of_doses = read_dosings(study.doses, model, mistakes)

    table, states = mistakes.table(study.parameters, "parameters"), scope and scope.states
    entries = {name: table[name] for name in (*uses.in_means, *table) if name in table}
    derived = mistakes.table(study.derived, "derived")
    spec.outcomes = {name: derived[name] for name in outcomes_among(derived, functions)}
    for name in (k for text in spec.outcomes.values() for k in NAME.findall(str(text))):
        uses.in_outcomes.update(
            scope.definitions[name].names if scope and name in scope.definitions else [name]
        )
    spec.parameters = [
        *orders,
        *read_parameters(entries, "parameters", "equation", str, None, mistakes),
        *read_parameters(study.initial, "initial", "initial", initial_name, states, mistakes),
        *read_parameters(
            study.initial_slope, "initial_slope", "slope", slope_name, states, mistakes
        ),
        *of_functions,
        *of_doses,
        *of_noise,
        *(sd for _, sd in latent),
        *_read_derived(derived, spec, functions, mistakes),
    ]
    if model is not None and scope is not None:
        spec.parameters = link(spec.parameters, uses, scope, list(table), mistakes)
        _check_uses(spec, model, uses, mistakes)
    _check_names(spec, mistakes)
    return spec


def _note(uses: dict[str, str], names: Iterable[str], key: str) -> None:
    uses |= {name: key for name in names if name not in uses}


def _observe(study: StudyTable, mistakes: Mistakes) -> Mapping[str, Any]:
    """The counts of a line list are dated by the starts of their periods."""
    observe = dict(mistakes.table(study.observe, "observe"))
    is_counted = isinstance(study.data, Mapping) and study.data.get("count_by")
    for name, entry in observe.items() if is_counted else ():
        if isinstance(entry, Mapping) and (entry.get("increase") or "flow" in entry):
            observe[name] = {"dated_by": "start", **entry}
            if observe[name]["dated_by"] == "end":
                mistakes.add(f"observe.{name}.dated_by", "count_by dates by the start. Remove it.")
    return observe


def _read_columns(
    observe: Mapping[str, Any], spec: Spec, scope: Scope | None, uses: Uses, mistakes: Mistakes
) -> list[Parameter]:
    """Add the observed columns to the spec, and return the parameters of their noise."""
    if not observe:
        mistakes.add("observe", "is missing. Add [observe.COLUMN] for each observed column.")
    of_noise = []
    for name, entry in observe.items():
        if (table := mistakes.section(ObserveTable, entry, f"observe.{name}")) is None:
            continue
        if mean := read_mean(name, table, scope, mistakes):
            _note(uses.in_means, mean.names, f"observe.{name}.{'flow' if table.flow else 'mean'}")
        if found := read_column(name, table, mean, scope, mistakes):
            spec.columns.append(found[0])
            _note(uses.in_means, [found[0].delay.mean] if found[0].delay else [], f"observe.{name}")
            of_noise += found[1]
            for key, formula in found[0].formulas.items():
                names = sorted(names_in(formula.expression) - {MEAN.name})
                _note(uses.in_noise, names, f"observe.{name}.{key}")
    return of_noise


def _read_derived(
    given: Mapping[str, Any], spec: Spec, functions: Mapping[str, Parsed], mistakes: Mistakes
) -> Iterator[Parameter]:
    """Those that are formulas in the parameters. The outcomes are read once there are data."""
    for name, text in given.items():
        with mistakes.under(key := f"derived.{name}"):
            if not NAME.fullmatch(name):
                raise InputError("that is not a name. Use letters, digits and underscores.")
            if name not in spec.outcomes:
                formula = Formula(text, parse(text, "The formula", (), functions).expression)
                yield Parameter(name, key, "derived", formula)


def _check_uses(spec: Spec, model: Model, uses: Uses, mistakes: Mistakes) -> None:
    for order in (one for one in spec.parameters if one.role == "order"):
        with mistakes.under(order.key):
            check_order(order, model)
    for column in spec.columns:
        with mistakes.under(f"observe.{column.name}"):
            refuse_delays(column.expressions)
            derivative = plain_model(model).derivative
            if column.is_flow and (derivative.kernel_text or derivative.normalisation_text):
                raise InputError(
                    "a flow cannot be totalled under a kernel or a normalisation of your own. "
                    "Observe a cumulative state, with increase = true."
                )
    for name in (name for name in spec.inputs if name not in model.inputs):
        if name in (*model.states, *model.parameters, *model.definitions, "t", "q"):
            mistakes.add(f"inputs.{name}", "the model has that name for something else. Rename it.")
        elif name not in uses.in_means | uses.in_noise:
            mistakes.add(f"inputs.{name}", "no equation or mean uses it. Use or remove it.")
    free = changeable(spec.parameters, plain_model(model).constant_parameters)
    for path in drifts(spec.paths) if not mistakes else ():
        if path.target not in free:
            mistakes.add(
                path.key,
                "only what the equations, the means or the doses use can drift, and not through a "
                "kernel or a history. Remove drift.",
            )
    if not mistakes:
        check_lags(model, spec.parameters, spec.paths, list(spec.inputs), mistakes)


def _input(given: Any, key: str, mistakes: Mistakes) -> InputTable:
    table = mistakes.section(InputTable, given, key)
    if table is not None:
        listed_parts = (table.times is not None) + (table.values is not None)
        if listed_parts != (0 if table.column else 2):
            mistakes.add(key, "needs either a column of the data, or both times and values.")
        elif table.levels and not table.column:
            mistakes.add(key, "levels has a meaning only with column. Remove it.")
    return table or InputTable()


def check_slopes(parameters: list[Parameter], mistakes: Mistakes) -> None:
    """Check the initial slopes against the orders, once the formulas are resolved."""
    orders = {one.name: one for one in parameters if one.role == "order"}
    for slope in (one for one in parameters if one.role == "slope" and one.number != 0):
        order = orders.get("q") or orders.get(order_name(slope.name.removesuffix(slope_name(""))))
        if order and (order.support[0] < 1 or order.number == 1):
            mistakes.add(
                slope.key,
                f"a slope other than 0 needs q above 1 throughout, but q is {order}. Remove the "
                "slope, or keep q above 1.",
            )


def _check_names(spec: Spec, mistakes: Mistakes) -> None:
    """Refuse names that collide with those that a posterior makes from the user's own."""
    claims = [(name, "a part that every fit has") for name in _TAKEN]
    for one in spec.parameters:
        by_group = (one.group_name, one.spread_name, one.z_name) if one.group_variable else ()
        claims += [(name, one.key) for name in (one.name, *by_group)]
    claims += [(name, f"derived.{name}") for name in spec.outcomes]
    claims += [(path.name + end, path.key) for path in spec.paths for end in ("", "_k")]
    for column in spec.columns:
        claims += [(column.variable + end, f"observe.{column.name}") for end in ("", "_row")]
    for name, count in Counter(name for name, _ in claims).items():
        if count > 1:
            first, *_, last = (key for claimed, key in claims if claimed == name)
            mistakes.add(
                last, f"its name in the results, {name}, is also that of {first}. Rename one."
            )

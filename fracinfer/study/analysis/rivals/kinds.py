"""The four rivals of a study. Each is that study at q = 1, with one kind of freedom added."""

from collections.abc import Callable, Iterator, Mapping
from copy import deepcopy
from typing import Any, NamedTuple

import sympy as sp

from fracinfer.equations.display import as_text
from fracinfer.equations.expressions.delays import at_rest
from fracinfer.equations.expressions.parser import symbol
from fracinfer.equations.layout import initial_name
from fracinfer.equations.model import plain_model
from fracinfer.errors import InputError, require_known
from fracinfer.inference.model.course import Course
from fracinfer.study.analysis.rivals import scales
from fracinfer.study.analysis.rivals.flows import Flow, Flows
from fracinfer.study.analysis.rivals.scales import Range, log_normal, state_range
from fracinfer.study.config.binding.bind import span_and_gap
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.config.classical import classical_tables
from fracinfer.study.config.reading import rebuilt, restored
from fracinfer.study.results.saved_model import spelt_out

MAX_CHANGES = 40  # functions, pools or delayed effects in one rival
# The sd of a lone function's logarithm, or of a lone weight. Several share it, as they can stand in
# for each other, and would else make a long curved ridge. Data that ask for more can still have it.
_SIGMA, _LEAST_SIGMA = 1.0, 0.25
_KNOTS, _FEWEST_KNOTS, _ALL_KNOTS = 6, 4, 12  # of one function; and of all, unless that is too few
_STAGES = 2  # of a lag, which then has an Erlang distribution


class Change(NamedTuple):
    """One freedom of a rival, as its findings need it."""

    name: str  # of the function, the pool, or the strength of the delayed effect
    subject: sp.Expr  # the state that it acts through, or t
    flow: sp.Expr = sp.S.Zero  # that it multiplies
    span: Range = Range(0, 0)  # of the subject
    texts: tuple[str, ...] = ()  # a pool's size and rate; or the lag, and its factor's logarithm


class Rival(NamedTuple):
    study: CheckedStudy
    changes: list[Change]
    time_scale: str | None  # the parameter that is the lag, or the pools' rate


class _Draft:
    """The tables of the classical study, with its equations written out, ready to be changed."""

    def __init__(self, study: CheckedStudy, course: Course) -> None:
        self.study, self.course = study, course
        self.span = span_and_gap(study.columns, study.rows.t0)[0]
        if self.span <= 0:
            raise InputError("nothing is observed after t0.")
        self.tables = tables = classical_tables(study, with_outcomes=False)
        model = tables["model"] = deepcopy(spelt_out(tables["model"])["table"])
        for key in ("name", "infected", "raised_to_order"):  # a rival's R0 would have other terms
            model.pop(key, None)
        tables.get("labels", {}).pop("R0", None)
        for key in ("method", "step", "refine"):
            tables.get("solver", {}).pop(key, None)
        self.classical = rebuilt(tables, study.rows.data)
        self.changes: list[Change] = []
        self.time_scale: str | None = None

    def name(self, wanted: str) -> str:
        """This name, with underscores added while the study has it or one that starts with it."""
        study = self.study
        taken = [*study.model.states, *study.model.definitions, *study.inputs[0]]
        taken += [*study.raw.get("functions", ()), *study.raw["observe"]]
        taken += [one.name for one in study.parameters]
        while any(name == wanted or name.startswith(f"{wanted}_") for name in taken):
            wanted += "_"
        return wanted

    def add(self, table: str, name: str, entry: Any) -> str:
        self.tables.setdefault(table, {})[name] = entry
        return name

    def add_state(self, name: str, rhs: str, initial: Any) -> None:
        model = self.tables["model"]
        model["equations"][self.add("initial", name, initial)] = rhs
        if isinstance(model["q"], dict):
            model["q"][name] = 1.0

    @property
    def sigma(self) -> float:
        return round(max(_SIGMA / len(self.changes), _LEAST_SIGMA), 2)

    def range_of(self, argument: sp.Expr) -> Range | None:
        return state_range(self.course, at_rest(argument).name)

    def multiply(self, flows: Flows, every: list[Flow], factors: Mapping[Flow, list[str]]) -> None:
        """Multiply flows by factors, in the equations and wherever a column observes them."""

        def written(parts: list[tuple[sp.Expr, Any]]) -> str:
            texts = [
                "*".join([f"({as_text(e)})" if e.is_Add else as_text(e), *factors.get(flow, [])])
                for e, flow in parts
            ]
            return " + ".join(texts).replace("+ -", "- ")

        for state in {state for flow in factors if factors[flow] for state in flow.states}:
            parts = [(flow.part_of(state), flow) for flow in every if state in flow.states]
            self.tables["model"]["equations"][state] = written(parts)
        for column in (one for one in self.classical.columns if one.is_flow or not one.is_increase):
            observed = [(e, flows.flow_in(e, every)) for e in flows.products(column.mean)]
            if any(factors.get(flow) for _, flow in observed if flow):
                key = "flow" if column.is_flow else "mean"
                self.tables["observe"][column.name][key] = written(observed)

    def that_matter(self, flows: list[Flow]) -> Iterator[tuple[int, Flow]]:
        """The flows that can affect an observation, numbered from 1."""
        states = self.classical.states_behind_the_data
        return enumerate((one for one in flows if not one.states.isdisjoint(states)), 1)

    def with_functions(
        self, flows: Flows, every: list[Flow], wanted: Mapping[Flow, list[Change]]
    ) -> None:
        self.changes = [one for changes in wanted.values() for one in changes]
        knots = min(max(_ALL_KNOTS // max(len(self.changes), 1), _FEWEST_KNOTS), _KNOTS)
        for one in self.changes:
            entry = {"between": [one.span.low, one.span.high], "on": one.span.on}
            self.add("functions", one.name, entry | {"sigma": self.sigma, "knots": knots})
        factors = {
            flow: [f"{one.name}({one.span.moved(as_text(one.subject))})" for one in changes]
            for flow, changes in wanted.items()
        }
        self.multiply(flows, every, factors)


def _form(draft: _Draft) -> None:
    """Multiply each flow by an unknown function of each of its states."""
    flows, wanted = Flows(draft.classical, draft.course), {}
    for number, flow in draft.that_matter(every := flows.by_argument()):
        spans = {one: span for one in flow.arguments if (span := draft.range_of(one))}
        wanted[flow] = [
            Change(
                draft.name(f"form{number}{'abcdefghij'[k % 10] * (1 + k // 10)}"),
                one,
                flow.size,
                span,
            )
            for k, (one, span) in enumerate(spans.items())
        ]
    draft.with_functions(flows, every, wanted)


def _trend(draft: _Draft) -> None:
    """Multiply each flow by an unknown function of time."""
    flows, span = Flows(draft.classical, draft.course), scales.time_range(draft.study)
    every = flows.each()
    wanted = {
        flow: [Change(draft.name(f"trend{number}"), symbol("t"), flow.size, span)]
        for number, flow in draft.that_matter(every)
    }
    draft.with_functions(flows, every, wanted)


def _pool(draft: _Draft) -> None:
    """Let each state that drives a flow exchange with a hidden pool. A running total has none.

    The pools differ only in size. A pool that is not needed would leave a rate of its own free,
    which makes a funnel.
    """
    plain, model = plain_model(draft.classical.model), draft.tables["model"]
    states = [s for s in draft.classical.states_behind_the_data if draft.range_of(symbol(s))]
    empty = {one.name for one in draft.study.parameters if one.number == 0}
    prior = log_normal(1 / draft.span, 1 / scales.shortest_time(draft.study))
    rate = draft.time_scale = draft.add("parameters", draft.name("return_rate"), prior)
    for state in [s for s in states if plain.uses(s)] or states:
        pool = draft.name(f"pool_{state}")
        size = draft.add("parameters", f"{pool}_size", log_normal(0.1, 10))
        start: Any = 0
        if (initial := initial_name(state)) not in empty:
            filled = draft.add("parameters", draft.name("filled"), "Uniform(0, 1)")
            start = f"{filled}*{size}*{initial}"
        draft.add_state(pool, exchange := f"{rate}*({size}*{state} - {pool})", start)
        model["equations"][state] += f" - {exchange}"
        draft.changes.append(Change(pool, symbol(state), texts=(size, rate)))


def _lag(draft: _Draft) -> None:
    """Let each flow respond to how far each of its states has changed over a lag.

    The factor is bounded, and at a weight of 1 it is nearly the earlier value over the present one.
    The earlier value comes through a chain of stages, since a sharp lag makes many small modes.
    """
    flows, factors, earlier = Flows(draft.classical, draft.course), {}, dict[str, str]()
    shortest = max(scales.shortest_time(draft.study), draft.span / 100)
    prior = f"LogUniform({shortest:.3g}, {max(draft.span / 2, 2 * shortest):.3g})"
    lag = draft.time_scale = draft.add("parameters", draft.name("lag"), prior)
    for number, flow in draft.that_matter(every := flows.each()):
        effects = []
        for state in dict.fromkeys(at_rest(one).name for one in flow.arguments):
            if (span := draft.range_of(symbol(state))) is None:
                continue
            if state not in earlier:
                earlier[state] = _chain(draft, state, lag)
            size = f"({earlier[state]} + {state})/2 + {span.shift:g}"
            size = f"({size})" if span.on == "log" else f"{span.high - span.low:.3g}"
            weight = draft.name(f"lag{number}_{state}")
            effects.append(effect := f"{weight}*({earlier[state]} - {state})/{size}")
            draft.changes.append(Change(weight, symbol(state), flow.size, span, (lag, effect)))
        factors[flow] = [f"exp({' + '.join(effects)})"] * bool(effects)
    # Over a short lag the data fix only weight times lag, so it is that which has the prior.
    for one in draft.changes:
        own = draft.add("parameters", f"{one.name}_size", f"Normal(0, {draft.sigma})")
        draft.add("parameters", one.name, f"{own}*(1 + {draft.span / 20:.3g}/{lag})")
    draft.multiply(flows, every, factors)


def _chain(draft: _Draft, state: str, lag: str) -> str:
    """Add stages that follow a state, and return the last, which is a mean time of lag behind."""
    last = state
    for k in range(1, _STAGES + 1):
        stage = draft.name(f"{state}_stage{k}" if k < _STAGES else f"{state}_earlier")
        draft.add_state(stage, f"{_STAGES}*({last} - {stage})/{lag}", initial_name(state))
        last = stage
    return last


class Kind(NamedTuple):
    change: Callable[[_Draft], None]
    freedom: str  # in words, after "a classical model with"


KINDS = {
    "form": Kind(_form, "flows of another form"),
    "pool": Kind(_pool, "a hidden pool"),
    "trend": Kind(_trend, "rates that change in time"),
    "lag": Kind(_lag, "a delayed feedback"),
}


def rival_of(
    study: CheckedStudy, kind: Any, course: Course | None = None, is_judged: bool = True
) -> Rival:
    """Its priors follow the scales of a ``course``, by default that of the study's best fit."""
    require_known([kind], KINDS, "There is no rival {}.")
    try:
        KINDS[kind].change(draft := _Draft(study, course or scales.typical_course(study)))
        if not draft.changes:
            raise InputError("no flow that affects the data depends on a state that moves.")
        if len(draft.changes) > MAX_CHANGES:
            raise InputError(
                f"it needs {len(draft.changes)} additions; the limit is {MAX_CHANGES}."
            )
        draft.tables["title"] = f"{study.title}: the rival with {KINDS[kind].freedom}"
        made = (restored if is_judged else rebuilt)(draft.tables, study.rows.data)
        return Rival(made, draft.changes, draft.time_scale)
    except InputError as error:
        raise InputError(f"The rival {kind} cannot be made: {error}") from None

"""A system of equations ``D^q state = text``."""

import math
import warnings
from collections.abc import Iterable, Mapping
from copy import copy
from dataclasses import replace
from types import MappingProxyType
from typing import Any, NoReturn, Self

import sympy as sp

from fracinfer.equations.derivative import KERNEL_ARGUMENT, NONSINGULAR, parse_derivative
from fracinfer.equations.display import latex_equations
from fracinfer.equations.expressions.definitions import expand_definitions
from fracinfer.equations.expressions.parser import NAME, Parsed, parse, symbol
from fracinfer.equations.expressions.pasted import Normaliser
from fracinfer.equations.history import check_delays, read_history
from fracinfer.equations.lowering import powers, substitute
from fracinfer.equations.plain import PlainModel
from fracinfer.errors import FracinferWarning, InputError, listed, require_known, shown, suggestion
from fracinfer.spelling import spelt_as

MAX_STATES = 1000
MAX_PARAMETERS = 10_000
NOW = "[now]"
_RESERVED = {"t": "time", "q": "the order"}


class Model:
    """A system of fractional differential equations, written as text.

    ``Model({"x": "r*x*(1 - x/K)"})`` stands for ``D^q x = r x (1 - x/K)``. Every name in the
    equations that is not a state, an input, a definition, ``t`` or ``q`` is a parameter. The text
    is parsed, never evaluated.

    Args:
        equations: The right-hand side of each state.
        inputs: Names of measured inputs, whose values are given when solving.
        infected: The new-infection term of each infected state, for R0.
        definitions: Named expressions, in any order, for the equations, the infections and each
            other to use.
        history: For a state with a delay, as in ``x(t - tau)``, its value before t0: an
            expression in ``t`` and parameters. By default it is the initial value.
    """

    _plain: PlainModel
    _equations: dict[str, str]
    _infected: dict[str, str]
    _definitions: dict[str, str]
    _history: dict[str, str]
    _expanded: dict[str, Parsed]  # the definitions, before any raising
    _functions: Mapping[str, Parsed] = MappingProxyType({})  # the unknown ones of a study
    _raised: tuple[str, ...]

    def __init__(
        self,
        equations: Mapping[str, str],
        *,
        inputs: Iterable[str] = (),
        infected: Mapping[str, str] | None = None,
        definitions: Mapping[str, str] | None = None,
        history: Mapping[str, str] | None = None,
    ) -> None:
        states, inputs = _states(equations), _names(inputs, "inputs")
        _check_variables(states, inputs)
        texts = _definitions({} if definitions is None else definitions, states + inputs)
        normaliser = Normaliser([*states, *inputs, *texts, *self._functions])
        equations = {s: normaliser(_as_text(equations[s]), f"The equation of {s}") for s in states}
        texts = {
            name: normaliser(text, f"The definition of {name}") for name, text in texts.items()
        }
        expanded = expand_definitions(texts, states, self._functions)
        parsed = [parse(equations[s], f"The equation of {s}", states, expanded) for s in states]
        names = dict.fromkeys(name for one in parsed for name in one.names)
        if unused := [name for name in inputs if name not in names]:
            raise InputError(f"No equation uses the input {listed(unused)}. Use or remove it.")
        rhs = tuple(one.expression for one in parsed)
        check_delays(rhs, inputs)
        history = _history_texts({} if history is None else history, normaliser)
        earlier = read_history(history, rhs, states, inputs, expanded)
        names |= dict.fromkeys(name for one in earlier.values() for name in one.names)
        variables = {*states, *inputs, *_RESERVED}
        parameters = tuple(name for name in names if name not in variables)
        if len(parameters) > MAX_PARAMETERS:
            raise InputError(
                f"The model has {len(parameters):,} parameters; the limit is {MAX_PARAMETERS:,}."
            )
        infected = {} if infected is None else infected
        if isinstance(infected, Mapping):
            infected = {s: normaliser(v, f"The new infections of {s}") for s, v in infected.items()}
        for doubt in normaliser.doubts():
            warnings.warn(doubt, FracinferWarning, stacklevel=2)
        infections = _infections(infected, states, variables.union(parameters), expanded)
        before = tuple((state, one.expression) for state, one in earlier.items())
        vars(self).update(
            _plain=PlainModel(states, parameters, inputs, rhs, infections, history=before),
            _history=history,
            _equations=dict(equations),
            _infected=dict(infected),
            _definitions=texts,
            _expanded=expanded,
            _raised=(),
        )

    @property
    def states(self) -> tuple[str, ...]:
        """The states, in the order written."""
        return self._plain.states

    @property
    def parameters(self) -> tuple[str, ...]:
        """The parameters, in order of first appearance; a kernel's own come last."""
        return self._plain.parameters

    @property
    def inputs(self) -> tuple[str, ...]:
        """The measured inputs."""
        return self._plain.inputs

    @property
    def equations(self) -> Mapping[str, str]:
        """Each state's right-hand side as it was written, before any `raised_to_order`."""
        return MappingProxyType(self._equations)

    @property
    def infected(self) -> Mapping[str, str]:
        """Each infected state's new infections, as written."""
        return MappingProxyType(self._infected)

    @property
    def definitions(self) -> Mapping[str, str]:
        """Each definition, as written."""
        return MappingProxyType(self._definitions)

    @property
    def history(self) -> Mapping[str, str]:
        """The history of each state that was given one, as written."""
        return MappingProxyType(self._history)

    @property
    def derivative(self) -> str:
        """The name of the derivative on the left-hand side."""
        return self._plain.derivative.name

    def with_derivative(
        self, name: str, *, kernel: str | None = None, normalisation: str | None = None
    ) -> Self:
        """The same right-hand sides under another derivative.

        Args:
            name: "caputo", "conformable", "caputo_fabrizio" or "atangana_baleanu".
            kernel: For "caputo", F(lag, q) in the integral of ``y'(s) / F(t - s, q)``. For
                "conformable", T(elapsed, q) in ``T y'``. New names in it become parameters.
            normalisation: B(q) of the last two derivatives; 1 by default.
        """
        old = self._plain
        normaliser = Normaliser([*old.states, *old.inputs, *old.parameters])
        kernel = normaliser(kernel, "The kernel")
        normalisation = normaliser(normalisation, "The normalisation")
        derivative = parse_derivative(name, kernel, normalisation, old.states + old.inputs)
        if old.delays and (derivative.has_own_memory or name in NONSINGULAR):
            raise InputError(
                f"Delays cannot be solved under the {derivative.title} derivative. Use the Caputo "
                "or the conformable one."
            )
        if defined := [p for p in derivative.parameters if p in self._definitions]:
            raise InputError(
                f"A kernel or a normalisation cannot use the definition {defined[0]}. Write it out."
            )
        own = tuple(p for p in old.parameters if p not in old.derivative.parameters or old.uses(p))
        if kernel is not None and KERNEL_ARGUMENT[name] in own + old.states + old.inputs:
            raise InputError(
                f"The equations use the name {KERNEL_ARGUMENT[name]}, which in a kernel means its "
                "argument. Rename it in the equations."
            )
        parameters = tuple(dict.fromkeys(own + derivative.parameters))
        return self._changed(_plain=replace(old, derivative=derivative, parameters=parameters))

    def raised_to_order(self, names: Iterable[str]) -> Self:
        """The model with each named rate ``p`` replaced by ``p**q``, so that it keeps its units."""
        names, old = _names(names, "raised_to_order"), self._plain
        used = [p for p in old.parameters if old.uses(p)]
        names = tuple(spelt_as(name, used) for name in names)
        for name in names:
            if name not in used:
                raise InputError(
                    f"raised_to_order: {name} is not a parameter of the equations. "
                    + suggestion(name, used)
                )
            if name in self._raised:
                raise InputError(f"raised_to_order: {name} is raised already. Leave it out.")
        return self._changed(_plain=substitute(old, powers(names)), _raised=self._raised + names)

    def _changed(self, **changes: Any) -> Self:
        model = copy(self)
        vars(model).update(changes)
        return model

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("A Model cannot be changed. Make a new one.")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("A Model cannot be changed. Make a new one.")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Model):
            return NotImplemented
        ours, theirs = self._plain, other._plain
        same_names = set(ours.parameters) == set(theirs.parameters)
        return same_names and ours == replace(theirs, parameters=ours.parameters)

    def __hash__(self) -> int:
        return hash(self._plain)

    def __repr__(self) -> str:
        derivative = self._plain.derivative
        text = f"Model({self._equations!r}"
        text += f", inputs={list(self.inputs)!r}" if self.inputs else ""
        text += f", infected={self._infected!r}" if self._infected else ""
        text += f", history={self._history!r}" if self._history else ""
        text += f", definitions={self._definitions!r})" if self._definitions else ")"
        text += f".raised_to_order({list(self._raised)!r})" if self._raised else ""
        if not derivative.is_caputo:
            given = {
                "kernel": derivative.kernel_text,
                "normalisation": derivative.normalisation_text,
            }
            options = "".join(f", {key}={value!r}" for key, value in given.items() if value)
            text += f".with_derivative({derivative.name!r}{options})"
        return text

    def _repr_latex_(self) -> str:
        rhs, definitions = (
            {name: as_written(self, text) for name, text in table.items()}
            for table in (self._equations, self._definitions)
        )
        return latex_equations(rhs, definitions, self._plain.derivative, dict(self._plain.history))


def plain_model(model: Model) -> PlainModel:
    """What the solver and the analyses work from. Refuses anything but a Model."""
    if not isinstance(model, Model):
        raise InputError(
            f"model must be a fi.Model or an entry of fi.models; got {shown(model)}. "
            'Make one with fi.Model({"x": "-k*x"}).'
        )
    return model._plain


def as_written(model: Model, text: str) -> sp.Expr:
    """An equation or a definition with its rates raised, and its definitions still by name."""
    return as_typed(model, text).xreplace(powers(model._raised))


def as_typed(model: Model, text: str) -> sp.Expr:
    """The same, before any raising."""
    return parse(text, "", model.states, model._functions).expression


def expanded_definitions(model: Model) -> dict[str, Parsed]:
    """The definitions as `parse` takes them, so that they mean the same everywhere."""
    raised = powers(model._raised)
    return {
        name: Parsed(e.xreplace(raised), names + ("q",) * e.has(*raised)) if raised else one
        for name, one in model._expanded.items()
        for e, names in [one]
    }


def calling(functions: Mapping[str, Parsed], equations: Mapping[str, str], **options: Any) -> Model:
    """A model whose text may call these unknown functions. Their coefficients are parameters."""
    model = Model.__new__(Model)
    vars(model)["_functions"] = dict(functions)
    Model.__init__(model, equations, **options)
    return model


def with_definitions(
    model: Model, definitions: Mapping[str, str], functions: Mapping[str, Parsed]
) -> Model:
    """A model without definitions or functions, with some that its equations do not use."""
    texts = _definitions(definitions, model.states + model.parameters)
    expanded = expand_definitions(texts, model.states, functions)
    return model._changed(_definitions=texts, _expanded=expanded, _functions=dict(functions))


def with_history(model: Model, history: Mapping[str, str]) -> Model:
    """A model without a history, with this one."""
    old = model._plain
    history = _history_texts(
        history, Normaliser([*old.states, *old.parameters, *model.definitions])
    )
    earlier = read_history(history, old.rhs, old.states, old.inputs, model._expanded)
    names = (name for one in earlier.values() for name in one.names if name not in _RESERVED)
    plain = replace(
        old,
        parameters=tuple(dict.fromkeys([*old.parameters, *names])),
        history=tuple((state, one.expression) for state, one in earlier.items()),
    )
    return model._changed(_plain=plain, _history=dict(history))


def with_t0_at_zero(model: Model, t0: float) -> Model:
    """The model with its history moved, for a solve that starts from 0 in place of t0."""
    moved = {symbol("t"): symbol("t") + t0}
    history = tuple((state, e.xreplace(moved)) for state, e in model._plain.history)
    return model._changed(_plain=replace(model._plain, history=history)) if history else model


def frozen(model: Model) -> Model:
    """The model at one moment: its inputs and the time, as `NOW`, are parameters."""
    plain = substitute(model._plain, {symbol("t"): symbol(NOW)})
    parameters = (*plain.parameters, *plain.inputs, NOW)
    return model._changed(_plain=replace(plain, parameters=parameters, inputs=()))


def raised_rates(model: Model) -> tuple[str, ...]:
    return model._raised


def with_states_held(model: Model, held: Iterable[str]) -> Model:
    """The model with these states as parameters of the same names."""
    old, held = model._plain, tuple(held)
    now = {one: symbol(one.state) for one in old.delays if one.state in held}
    kept = {s: f.xreplace(now) for s, f in zip(old.states, old.rhs, strict=True) if s not in held}
    plain = replace(
        old,
        states=tuple(kept),
        rhs=tuple(kept.values()),
        parameters=(*old.parameters, *held),
        infections=tuple((s, e.xreplace(now)) for s, e in old.infections if s in kept),
        history=tuple(pair for pair in old.history if pair[0] in kept),
    )
    equations = {state: model._equations[state] for state in kept}
    return model._changed(_plain=plain, _equations=equations) if held else model


def _history_texts(given: Mapping[str, str], normaliser: Normaliser) -> dict[str, str]:
    if not isinstance(given, Mapping):
        raise InputError(
            f'history must map states to text, as in {{"x": "a*exp(b*t)"}}; got {shown(given)}.'
        )
    return {s: normaliser(_as_text(text), f"The history of {s}") for s, text in given.items()}


def _definitions(given: Mapping[str, str], taken: tuple[str, ...]) -> dict[str, str]:
    if not isinstance(given, Mapping):
        raise InputError(
            f'definitions must map names to text, as in {{"N": "S + I + R"}}; got {shown(given)}.'
        )
    for name in _names(given, "definitions"):
        if name in taken or name in _RESERVED:
            raise InputError(
                f"{name} cannot name a definition, as it stands for "
                f"{_RESERVED.get(name, 'something else in the model')}. Choose another name."
            )
    return {name: _as_text(text) for name, text in given.items()}


def _states(equations: Mapping[str, str]) -> tuple[str, ...]:
    if not isinstance(equations, Mapping) or not equations:
        raise InputError(
            'equations must map each state to its right-hand side, as in {"x": "-k*x"}; '
            f"got {shown(equations)}."
        )
    if len(equations) > MAX_STATES:
        raise InputError(f"The model has {len(equations):,} states; the limit is {MAX_STATES:,}.")
    return _names(equations, "equations")


def _as_text(given: Any) -> Any:
    return repr(given) if type(given) in (int, float) and math.isfinite(given) else given


def _names(names: Iterable[str], argument: str) -> tuple[str, ...]:
    if isinstance(names, str) or not isinstance(names, Iterable):
        raise InputError(f"{argument} must be a list of names; got {shown(names)}.")
    names = tuple(names)
    for name in names:
        if not isinstance(name, str) or not NAME.fullmatch(name):
            raise InputError(
                f"{argument}: {shown(name)} is not a name. Use letters, digits and underscores, "
                "and begin with a letter."
            )
        if names.count(name) > 1:
            raise InputError(f"{argument}: {name} is listed twice. List it once.")
    return names


def _check_variables(states: tuple[str, ...], inputs: tuple[str, ...]) -> None:
    for name in states + inputs:
        if name in _RESERVED:
            raise InputError(
                f"{name} stands for {_RESERVED[name]}, so it cannot name a state or an input. "
                "Choose another name."
            )
    if both := [name for name in inputs if name in states]:
        raise InputError(f"{listed(both)} cannot be both a state and an input. Rename one.")


def _infections(
    infected: Mapping[str, str],
    states: tuple[str, ...],
    known: set[str],
    definitions: Mapping[str, Parsed],
) -> tuple[tuple[str, sp.Expr], ...]:
    if not isinstance(infected, Mapping):
        raise InputError(
            'infected must map each infected state to its new infections, as in {"I": "beta*S*I"}; '
            f"got {shown(infected)}."
        )
    terms = {}
    require_known(infected, states, "infected: {} is not a state.")
    for state, text in infected.items():
        terms[state], names = parse(text, f"The new infections of {state}", states, definitions)
        if unknown := [name for name in names if name not in known]:
            raise InputError(
                f"The new infections of {state} use {listed(unknown)}, which no equation has. "
                "Copy the term from the equation."
            )
    return tuple((state, terms[state]) for state in states if state in terms)

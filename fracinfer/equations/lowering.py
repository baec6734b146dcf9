"""Lowering: from what the user wrote to a plain model, its inputs and a map to its outputs.

Whatever a user can say beyond ``D^q y = f(t, y)`` is rewritten here, so that no later stage needs
to know of it:

    a rate raised to the order    p becomes p**q
    an increase                   the output m becomes m(now) - m(at the previous time)
    a flow                        the same, for a new state of order 1 whose rate it is
    a delay in reporting          the flow passes through a chain of such states
    process noise                 f gains scale * sigma * xi(t), with xi a free input
    a what-if value               p becomes (1 - s) p + s value, with s a step input
    a drifting parameter          p becomes p exp(sd * W(t)), with W a free input
    a formula in either of those  follows it: see `following`
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import sympy as sp

from fracinfer.equations.basis import Basis
from fracinfer.equations.expressions.functions import Step
from fracinfer.equations.expressions.parser import symbol
from fracinfer.equations.following import Dependent, followed
from fracinfer.equations.inputs import Input, rounding
from fracinfer.equations.latent import LatentPath, drifts, noises
from fracinfer.equations.plain import PlainModel

ORDER = "[q]"  # in a flow, where q would be the order of its own state


class ReportingDelay(NamedTuple):
    """An Erlang delay: a chain of equal stages, which are empty at t0."""

    mean: str  # the name of a parameter
    stages: int


class Output(NamedTuple):
    """Something observed, as the user wrote it."""

    expression: sp.Expr  # in states, parameters, inputs, t and q
    is_increase: bool = False
    is_flow: bool = False  # the increase is that of its integral
    delay: ReportingDelay | None = None  # of a flow


class NewValue(NamedTuple):
    """What a parameter or an input is from a time on."""

    name: str
    formula: sp.Expr  # in the values that the parameters had at t0
    starting: float
    step: int = 0  # counts the values of one name

    @property
    def symbol(self) -> sp.Symbol:
        """The parameter that holds it, so that all values share one compiled model."""
        return symbol(f"[new {self.name} {self.step}]")

    @property
    def is_relative(self) -> bool:
        """Whether it is a formula of the old value. Only then does it go on drifting."""
        return bool(self.formula.has(symbol(self.name)))


WhatIf = tuple[NewValue, ...]  # those of one name are in the order of time


class Lowered(NamedTuple):
    plain: PlainModel
    inputs: list[dict[str, Input | Basis]]  # for each group
    outputs: list[sp.Expr]  # in the plain model's names, and their `previous` values
    changes: dict[sp.Symbol, sp.Expr]  # what takes the place of each parameter that changes in time


def previous(name: str) -> str:
    """The name of a state, an input or t at the time of the previous observation."""
    return f"previous[{name}]"


def switches(what_if: WhatIf) -> dict[float, sp.Symbol]:
    """For each time of a change, the input that steps from 0 to 1 then."""
    times = sorted({one.starting for one in what_if})
    return {time: symbol(f"[what if {k}]") for k, time in enumerate(times)}


def powers(names: Iterable[str]) -> dict[sp.Symbol, sp.Expr]:
    """``p**q`` for each raised rate p. `Model` substitutes these, so every analysis sees them."""
    return {symbol(name): symbol(name) ** symbol("q") for name in names}


def lower(
    plain: PlainModel,
    inputs: Sequence[Mapping[str, Input]],
    outputs: Sequence[Output],
    t0: float,
    what_if: WhatIf = (),
    paths: Sequence[LatentPath] = (),
    formulas: Mapping[str, Dependent] | None = None,
) -> Lowered:
    """Rewrite a model as plain equations. ``inputs`` has each group's, also if only outputs use it.

    ``formulas`` are those of parameters, each after the ones that it uses.
    """
    is_on = switches(what_if)
    added: dict[str, Input | Basis] = {
        one.name: Input([t0, time], [0, 1], "step") if time > t0 else Input([t0], [1], "step")
        for time, one in is_on.items()
    }
    added |= {path.window.input: path.basis(t0) for path in paths}
    changes = _changes_in_time(what_if, paths, formulas or {})
    # Both ends of an increase take one value, or the change itself would count as an increase.
    # A period that ends at the time of the change takes the old one.
    at_end = {
        one: Step(symbol("t") - (time + rounding(t0, time, 1e-300))) for time, one in is_on.items()
    }
    rates, totals = dict[sp.Symbol, sp.Expr](), dict[Output, sp.Symbol]()
    for k, flow in enumerate(dict.fromkeys(one for one in outputs if one.is_flow), 1):
        totals[flow] = symbol(f"[flow {k}]")
        rates |= _totalling(flow, totals[flow])
    plain = substitute(_with_process_noise(plain, paths), changes)
    order = {symbol("q"): symbol(ORDER)}
    plain = replace(
        plain,
        states=(*plain.states, *(one.name for one in rates)),
        rhs=(*plain.rhs, *(e.xreplace(changes).xreplace(order) for e in rates.values())),
    )
    earlier = {symbol(name): symbol(previous(name)) for name in (*plain.states, *inputs[0], "t")}
    splines = {symbol(path.window.input): path.window.value for path in paths}
    of_inputs = {earlier[k]: e.xreplace(earlier) for k, e in changes.items() if k in earlier}
    expressions = [
        (e - e.xreplace(earlier)).xreplace(changes | of_inputs).xreplace(at_end | splines)
        if one.is_increase
        else e.xreplace(changes).xreplace(splines)
        for one in outputs
        for e in [totals.get(one, one.expression)]
    ]
    for switch in is_on.values():  # a lag must be constant, so the old and the new are two delays
        both = {
            one: (1 - switch) * one.xreplace({switch: 0}) + switch * one.xreplace({switch: 1})
            for one in plain.delays
            if one.has(switch)
        }
        plain = substitute(plain, both)
    other_inputs = [name for name in inputs[0] if name not in plain.inputs and plain.uses(name)]
    names = {one.name for f in plain.rhs for one in f.free_symbols}
    new = names - {*plain.states, *plain.parameters, *inputs[0], *added, "t", "q"}
    plain = replace(
        plain,
        parameters=(*plain.parameters, *sorted(new)),
        inputs=(*plain.inputs, *other_inputs, *added),
        windows=tuple(path.window for path in paths),
    )
    return Lowered(plain, [{**own, **added} for own in inputs], expressions, changes)


def _with_process_noise(plain: PlainModel, paths: Sequence[LatentPath]) -> PlainModel:
    terms = {path.target: path.scale * path.value for path in noises(paths)}
    rhs = tuple(f + terms.get(state, 0) for state, f in zip(plain.states, plain.rhs, strict=True))
    return replace(plain, rhs=rhs)


def _totalling(flow: Output, total: sp.Symbol) -> dict[sp.Symbol, sp.Expr]:
    """The rates of the states that total a flow: any stages of its delay, and then the total."""
    rates, inflow = {}, flow.expression
    mean, stages = flow.delay or ("", 0)
    for k in range(stages):
        stage = symbol(f"{total.name}[stage {k + 1}]")
        outflow = stages * stage / symbol(mean)
        rates[stage], inflow = inflow - outflow, outflow
    return rates | {total: inflow}


def _changes_in_time(
    what_if: WhatIf, paths: Sequence[LatentPath], formulas: Mapping[str, Dependent]
) -> dict[sp.Symbol, sp.Expr]:
    """What takes the place of each parameter or input that changes."""
    factors = {path.target: sp.exp(path.value) for path in drifts(paths)}
    drifting = followed(factors, lambda name, value: value * factors[name], formulas)
    at_t0, is_on = {symbol(path.window.input): sp.S.Zero for path in paths}, switches(what_if)

    def change(name: str, value: sp.Expr) -> sp.Expr:
        steps, now = [one for one in what_if if one.name == name], drifting.get(symbol(name))
        drift = 1 if now is None else now / now.xreplace(at_t0)
        values = [value * factors.get(name, 1)]
        values += [one.symbol * (drift if one.is_relative else 1) for one in steps]
        begun = [1, *(is_on[one.starting] for one in steps), 0]
        return sp.Add(*((a - b) * e for (a, b), e in zip(pairwise(begun), values, strict=True)))

    return followed(dict.fromkeys([*factors, *(one.name for one in what_if)]), change, formulas)


def substitute(plain: PlainModel, changes: Mapping[sp.Symbol, sp.Expr]) -> PlainModel:
    return replace(
        plain,
        rhs=tuple(f.xreplace(changes) for f in plain.rhs),
        infections=tuple((state, term.xreplace(changes)) for state, term in plain.infections),
    )

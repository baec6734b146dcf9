"""Lowering: from what the user wrote to a plain model, its inputs and a map to its outputs.

Whatever a user can say beyond ``D^q y = f(t, y)`` is rewritten here, so that no later stage needs
to know of it:

    a rate raised to the order    p becomes p**q
    an increase                   the output m becomes m(now) - m(at the previous time)
    a flow                        the same, for a new state of order 1 whose rate it is
    process noise                 f gains scale * sigma * xi(t), with xi a free input
    a what-if value               p becomes (1 - s) p + s value, with s a step input
    a drifting parameter          p becomes p exp(sd * W(t)), with W a free input
    a formula in either of those  follows it: see `following`
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import sympy as sp

from fracinfer.equations.basis import Basis
from fracinfer.equations.expressions.functions import Step
from fracinfer.equations.expressions.parser import symbol
from fracinfer.equations.following import Dependent, followed
from fracinfer.equations.inputs import Input, rounding
from fracinfer.equations.latent import LatentPath, drifts, noises
from fracinfer.equations.plain import PlainModel

SWITCH = "[what if]"
ORDER = "[q]"  # in a flow, where q would be the order of its own state


class Output(NamedTuple):
    """Something observed, as the user wrote it."""

    expression: sp.Expr  # in states, parameters, inputs, t and q
    is_increase: bool = False
    is_flow: bool = False  # the increase is that of its integral


class WhatIf(NamedTuple):
    """New values of some parameters, from a time on."""

    values: Mapping[str, float]
    starting: float


class Lowered(NamedTuple):
    plain: PlainModel
    inputs: list[dict[str, Input | Basis]]  # for each group
    outputs: list[sp.Expr]  # in the plain model's names, and their `previous` values
    changes: dict[sp.Symbol, sp.Expr]  # what takes the place of each parameter that changes in time


def previous(name: str) -> str:
    """The name of a state, an input or t at the time of the previous observation."""
    return f"previous[{name}]"


def powers(names: Iterable[str]) -> dict[sp.Symbol, sp.Expr]:
    """``p**q`` for each raised rate p. `Model` substitutes these, so every analysis sees them."""
    return {symbol(name): symbol(name) ** symbol("q") for name in names}


def lower(
    plain: PlainModel,
    inputs: Sequence[Mapping[str, Input]],
    outputs: Sequence[Output],
    t0: float,
    what_if: WhatIf | None = None,
    paths: Sequence[LatentPath] = (),
    formulas: Mapping[str, Dependent] | None = None,
) -> Lowered:
    """Rewrite a model as plain equations. ``inputs`` has each group's, also if only outputs use it.

    ``formulas`` are those of parameters, each after the ones that it uses.
    """
    added: dict[str, Input | Basis] = {path.window.input: path.basis(t0) for path in paths}
    changes, switch = _changes_in_time(what_if, paths, formulas or {}), {}
    if what_if is not None:
        starting = what_if.starting
        times, values = ([t0, starting], [0, 1]) if starting > t0 else ([t0], [1])
        added = {SWITCH: Input(times, values, "step")} | added
        # Both ends of an increase take one value, or the change itself would count as an increase.
        # A period that ends at the time of the change takes the old one.
        switch[symbol(SWITCH)] = Step(symbol("t") - (starting + rounding(t0, starting, 1e-300)))

    order = {symbol("q"): symbol(ORDER)}
    flows = dict.fromkeys(one.expression for one in outputs if one.is_flow)
    totals = {rate: symbol(f"[flow {k}]") for k, rate in enumerate(flows, 1)}
    plain = substitute(_with_process_noise(plain, paths), changes)
    plain = replace(
        plain,
        states=(*plain.states, *(one.name for one in totals.values())),
        rhs=(*plain.rhs, *(e.xreplace(changes).xreplace(order) for e in flows)),
    )
    earlier = {symbol(name): symbol(previous(name)) for name in (*plain.states, *inputs[0], "t")}
    splines = {symbol(path.window.input): path.window.value for path in paths}
    expressions = [
        (e - e.xreplace(earlier)).xreplace(changes).xreplace(switch | splines)
        if is_increase
        else e.xreplace(changes).xreplace(splines)
        for written, is_increase, is_flow in outputs
        for e in [totals[written] if is_flow else written]
    ]
    if what_if is not None:  # a lag must be constant, so the old and the new one are two delays
        is_on = symbol(SWITCH)
        both = {
            one: (1 - is_on) * one.xreplace({is_on: 0}) + is_on * one.xreplace({is_on: 1})
            for one in plain.delays
            if one.has(is_on)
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


def _changes_in_time(
    what_if: WhatIf | None, paths: Sequence[LatentPath], formulas: Mapping[str, Dependent]
) -> dict[sp.Symbol, sp.Expr]:
    """What takes the place of each parameter that changes. A what-if value does not drift."""
    factors = {path.target: sp.exp(path.value) for path in drifts(paths)}
    values, is_on = what_if.values if what_if else {}, symbol(SWITCH)

    def change(name: str, value: sp.Expr) -> sp.Expr:
        new = value * factors.get(name, 1)
        return (1 - is_on) * new + is_on * values[name] if name in values else new

    return followed({**factors, **values}, change, formulas)


def substitute(plain: PlainModel, changes: Mapping[sp.Symbol, sp.Expr]) -> PlainModel:
    return replace(
        plain,
        rhs=tuple(f.xreplace(changes) for f in plain.rhs),
        infections=tuple((state, term.xreplace(changes)) for state, term in plain.infections),
    )

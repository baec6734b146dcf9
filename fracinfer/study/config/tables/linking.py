"""Link a study's formulas: find what each name in them is, and what each entry is used for."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

from fracinfer.equations.expressions.definitions import in_order
from fracinfer.equations.expressions.parser import Parsed, parse
from fracinfer.equations.layout import initial_name
from fracinfer.errors import suggestion
from fracinfer.inference.model.unknowns.families import FAMILIES
from fracinfer.inference.model.unknowns.formulas import with_sources
from fracinfer.inference.model.unknowns.parameter import Formula, Given, Parameter, Role
from fracinfer.study.config.mistakes import Mistakes
from fracinfer.values import name_hint


class Scope(NamedTuple):
    """The names that a study's text can use, besides its parameters."""

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    definitions: Mapping[str, Parsed]

    @property
    def varying(self) -> set[str]:
        return {*self.states, *self.inputs, "t"}

    def parse(self, text: str, where: str) -> Parsed:
        return parse(text, where, self.states, self.definitions)


class Uses(NamedTuple):
    """Names outside the formulas of parameters, each with the key of a place that has it."""

    in_means: dict[str, str]  # or in the equations, or in a scale of process noise
    in_noise: dict[str, str]
    in_outcomes: set[str]  # these are checked later


def link(
    parameters: list[Parameter],
    uses: Uses,
    scope: Scope,
    listed: Collection[str],
    mistakes: Mistakes,
) -> list[Parameter]:
    """Find what each name stands for. ``listed`` are all the keys of ``[parameters]``."""
    parameters = _merged([_with_definitions(one, scope, mistakes) for one in parameters])
    entries = {one.name for one in parameters if one.role == "equation"}
    names = {*listed, *(one.name for one in parameters)}
    known = {*names, *scope.varying, "q"}
    spreads = {one.spread_name for one in parameters if one.is_pooled}
    for name, key in (uses.in_noise | uses.in_means).items():
        if name in known:
            continue
        if key == f"parameters.{name}":
            mistakes.add(key, "is missing. Give a prior, or a number to fix it.")
        else:
            hint = suggestion(name, [*scope.states, *scope.definitions, *listed])
            mistakes.add(key, f"{name} is not a state, and [parameters] lacks it. {hint}")
    derived = {one.name for one in parameters if one.role == "derived"}
    for name in derived.intersection(uses.in_noise | uses.in_means) - scope.varying - set(listed):
        mistakes.add(f"derived.{name}", "the model uses it. Move it to [parameters].")
    for one in parameters:
        usable = names | spreads if one.role == "derived" else (names - derived) | set(listed)
        for name in (name for name in one.uses if name not in usable):
            mistakes.add(one.key, _unknown(name, usable, derived, scope))

    def sources(direct: Iterable[str], *roles: Role) -> set[str]:
        of_roles = [name for one in parameters if one.role in roles for name in one.uses]
        return with_sources([*direct, *of_roles], parameters)

    # The formula of a spread moves no mean.
    centres = [replace(one, spread=None) for one in parameters]
    in_means = with_sources(uses.in_means, centres)
    at_start = [one.name for one in parameters if one.role in ("order", "initial", "slope", "dose")]
    in_solve = in_means | with_sources(at_start, centres)
    in_scales = sources([*uses.in_noise, *in_solve], "noise", "process") - in_solve
    used = (in_solve | in_scales | sources(uses.in_outcomes, "derived")) - {*scope.varying, "q"}
    for one in (one for one in parameters if one.name in entries - used):
        hint = _unused(one.name, {*uses.in_means} - scope.varying, scope)
        mistakes.add(one.key, "nothing calls it. Use or remove it." if one.is_hidden else hint)
    roles: dict[str, Role] = {
        k: "noise" if k in in_scales else "helper" for k in entries - in_means
    }
    parameters = [
        replace(one, role=roles.get(one.name, one.role)) if one.role == "equation" else one
        for one in parameters
    ]
    with mistakes.under("parameters"):
        in_order({one.name: one.uses for one in parameters}, "formulas")
    return parameters


def _with_definitions(one: Parameter, scope: Scope, mistakes: Mistakes) -> Parameter:
    def expanded(given: Given) -> Given:
        if one.is_hidden or not isinstance(given, Formula):
            return given
        return Formula(given.text, scope.parse(given.text, "The formula").expression)

    with mistakes.under(one.key):
        return replace(one, given=expanded(one.given), spread=one.spread and expanded(one.spread))
    return one


def _merged(parameters: list[Parameter]) -> list[Parameter]:
    """``I = "I_0"`` under [initial] names an entry of [parameters] that is this very value."""
    entries = {one.name: one for one in parameters if one.role == "equation"}
    found = {}
    for one in (one for one in parameters if one.role != "equation" and one.name in entries):
        if one.formula and one.formula.text.strip() == one.name and not one.is_pooled:
            role = "equation" if one.role == "derived" else one.role
            found[one.key] = replace(entries[one.name], role=role)
    moved = {one.key for one in found.values()}
    return [found.get(one.key, one) for one in parameters if one.key not in moved]


def _unknown(name: str, usable: set[str], derived: set[str], scope: Scope) -> str:
    if name in scope.states:
        return (
            f"its formula uses the state {name}, which changes in time. Write {initial_name(name)} "
            "for its initial value; what changes in time belongs in [model.definitions]. Under "
            f"[derived], write it as in peak({name}) or value_at({name}, TIME)."
        )
    if name in scope.varying:
        return f"its formula uses {name}, which changes in time. Move it to [model.definitions]."
    if name in derived:
        return f"its formula uses {name}, which is only derived. Move that to [parameters]."
    if name in FAMILIES:
        return f'{name} needs its arguments in brackets, as in "LogNormal(mu=0, sigma=1)".'
    hint = suggestion(name, sorted(usable))
    return f"its formula uses {name}, which [parameters] lacks. {hint}"


def _unused(name: str, known: set[str], scope: Scope) -> str:
    if name in scope.definitions:
        return "it is a definition too. Remove one of the two."
    if name == "q":
        return f"{name_hint(name, ())} Give q under [model] if it is the order."
    return f"the model has no such name. {name_hint(name, sorted(known))}"

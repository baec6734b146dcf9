"""What a study may say that does not mean what it seems to."""

from dataclasses import replace

import numpy as np
import sympy as sp

from fracinfer.equations.codegen.calculator import Calculator
from fracinfer.equations.expressions.delays import at_rest
from fracinfer.equations.expressions.parser import symbol
from fracinfer.equations.latent import noises
from fracinfer.equations.layout import initial_name, order_name
from fracinfer.equations.model import as_typed, plain_model, raised_rates
from fracinfer.errors import listed
from fracinfer.inference.model.column import ObservedColumn
from fracinfer.inference.model.unknowns.formulas import names_in
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.config.mistakes import Mistakes


def doubt_means(study: CheckedStudy, mistakes: Mistakes) -> None:
    for column in study.columns:
        key = f"observe.{column.name}"
        for text in (column.mean_text, *(one.text for one in column.formulas.values())):
            _doubt_raised(text, key, study, mistakes)
        if column.is_increase and not column.is_flow:
            _doubt_increase(column, key, study, mistakes)
    for path in noises(study.paths):
        _doubt_raised(path.scale_text, path.key, study, mistakes)


def _doubt_raised(text: str, key: str, study: CheckedStudy, mistakes: Mistakes) -> None:
    if not (rates := raised_rates(study.model)) or all(one.number == 1 for one in study.orders):
        return
    expression = as_typed(study.model, text)
    on_purpose = {one: sp.Dummy() for one in expression.atoms(sp.Pow) if one.exp.has(symbol("q"))}
    for name in sorted(names_in(expression.xreplace(on_purpose)) & set(rates)):
        mistakes.warn(
            f"{key}: here {name} is the rate itself, while in the equations and the definitions "
            f"raised_to_order makes it {name}^q. For that, write {name}^q. To keep the rate "
            f'itself, give it a second name under [parameters], as in {name}_plain = "{name}".'
        )


def _doubt_increase(
    column: ObservedColumn, key: str, study: CheckedStudy, mistakes: Mistakes
) -> None:
    states = [state for state in study.model.states if column.mean.has(symbol(state))]
    factors = names_in(*(column.mean.diff(symbol(state)) for state in states))
    if varying := sorted(factors & {*study.inputs[0], "t"}):
        mistakes.warn(
            f"{key}: when {listed(varying)} changes, so does the whole of {column.mean_text}, and "
            "that counts as an increase. If it is the share of new cases that are reported, give "
            f'flow = "{varying[0]}*RATE" in place of mean and increase.'
        )
    orders = {one.name: one for one in study.orders}
    own = {state: orders.get(order_name(state), study.orders[0]) for state in states}
    slow = [state for state, order in own.items() if order.support[0] < 1]
    is_meant = study.raw["observe"][column.name].get("may_fall")
    if slow and not is_meant and study.model.derivative != "conformable":
        is_total = not plain_model(study.model).uses(slow[0])
        rate = study.model.equations[slow[0]] if is_total else "RATE"
        mistakes.warn(
            f"{key}: below the order 1, {slow[0]} falls when what flows into it does, so its "
            f'increase can be negative. For new cases, give flow = "{rate}"'
            ", times any reporting factor, in place of mean and increase. If the net change is "
            "meant, add may_fall = true."
        )


def refuse_late_occasions(study: CheckedStudy, mistakes: Mistakes) -> None:
    """Every occasion starts from t0. For one whose times go on from the last, that is right only
    if nothing happens meanwhile.
    """
    rows = study.rows
    first, last = (rows.data.time[[own[k] for own in rows.members]] for k in (0, -1))
    is_late = (rows.grouping.occasion_of > 0) & (first >= np.roll(last, 1)) & (first > rows.t0)
    is_late &= first > np.roll(first, 1)
    if is_late.any() and not mistakes and not _starts_at_rest(study):
        group = int(is_late.argmax())
        mistakes.add(
            "data.group",
            f"each occasion starts afresh at t0 = {rows.t0:g}, but the times of {rows.name(group)} "
            f"go on from the one before, at {first[group]:g}, and the states would move until "
            "then. Count each occasion's times from its own start.",
        )


def _starts_at_rest(study: CheckedStudy) -> bool:
    plain = plain_model(study.model)
    if plain.inputs or any(one.column is None for one in study.dosings):
        return False
    values = replace(study.space, paths=()).values(study.space.some_prior_draws)
    starts = {state: values[initial_name(state)] for state in plain.states}
    times = np.random.default_rng(0).uniform(size=starts[plain.states[0]].shape)
    now = {"q": values[study.orders[0].name], "t": times * np.ptp(study.rows.data.time)}
    with np.errstate(all="ignore"):
        calculate = Calculator(values | starts | now | {"t": now["t"] + study.rows.t0})
        terms = [list(map(calculate, sp.Add.make_args(at_rest(f)))) for f in plain.rhs]
        return all(np.all(np.abs(sum(own)) <= 1e-9 * sum(map(np.abs, own))) for own in terms)

"""What only draws from the prior can show: formulas and pooled values that leave their range."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fracinfer.arrays import Flags, Floats
from fracinfer.equations.codegen.calculator import Calculator
from fracinfer.equations.display import as_text
from fracinfer.equations.model import plain_model
from fracinfer.equations.values import order_range
from fracinfer.inference.model.unknowns.formulas import names_in
from fracinfer.inference.model.unknowns.parameter import Formula, Parameter
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.config.mistakes import Mistakes

_NOTABLE = 0.01  # a share of the draws


def check_prior(study: CheckedStudy, mistakes: Mistakes) -> None:
    for one in study.parameters:
        if isinstance(one.spread, Formula):
            _check_formula(one.spread_parameter, study, mistakes, is_scale=True)
        if one.formula and one.role != "derived":
            _check_formula(one, study, mistakes, is_scale=one.role == "process")
        elif one.known and one.role == "order":
            _check_formula(one, study, mistakes, is_scale=False)
        if one.is_pooled:
            for text in _pooling_warnings(one, study):
                mistakes.warn(f"{one.key}: {text}")
    if not mistakes:
        _check_lags(study, mistakes)


def _check_lags(study: CheckedStudy, mistakes: Mistakes) -> None:
    if not (delays := plain_model(study.model).delays):
        return
    with np.errstate(all="ignore"):
        values = replace(study.space, paths=()).values(study.space.some_prior_draws)
    keys = {one.name: one.key for one in study.parameters}
    for one in (one for one in delays if names_in(one.lag) <= set(values)):
        share = np.mean(Calculator(values)(one.lag) < 0)
        key = keys.get(min(names_in(one.lag), default=""), "model")
        text = f"the lag of {as_text(one)} is negative in {share:.1%} of the prior's draws"
        remedy = 'Give it a positive prior, such as "LogNormal(mu=0, sigma=1)" or "Uniform(1, 5)".'
        if share > _NOTABLE:
            mistakes.add(key, f"{text}, so that the state would depend on its future. {remedy}")
        elif share:
            mistakes.warn(f"{key}: {text}. The fit rejects those. {remedy}")


def _centres(one: Parameter, study: CheckedStudy) -> Floats:
    if one.name in study.space.priors:
        return study.space.some_prior_draws[one.name]
    with np.errstate(all="ignore"):
        return np.atleast_1d(study.space.calculator({})(one.centre))


def _is_order(values: Floats, study: CheckedStudy) -> Flags:
    return (values > 0) & (values < 2) & (values <= order_range(plain_model(study.model))[0])


def _check_formula(one: Parameter, study: CheckedStudy, mistakes: Mistakes, is_scale: bool) -> None:
    if is_scale and one.is_by_group:
        mistakes.add(one.key, "its formula varies by group, but all groups share this scale.")
        return
    values = _centres(one, study)
    is_finite = np.isfinite(values)
    limits: list[tuple[str, Flags]] = []
    if one.role == "order":
        allowed = order_range(plain_model(study.model))[1]
        limits.append((f"lie in {allowed}", _is_order(values, study)))
    if is_scale or one.key.startswith("observe."):
        limits.append(("be positive", values > 0))
    if one.on == "logit":
        limits.append(("lie between 0 and 1", (values > 0) & (values < 1)))
    if one.is_fixed or not is_finite.any():
        limits.insert(0, ("be a finite number", is_finite))
    for need, is_met in limits:
        if not is_met.all():
            mistakes.add(
                one.key,
                f"it must {need}, but {one} comes to {values[~is_met][0]:.3g}. Change the formula, "
                "or the priors and values of what it uses.",
            )
            return
    if not is_finite.all():
        mistakes.warn(
            f"{one.key}: {one} is not a finite number in {np.mean(~is_finite):.1%} of the prior's "
            "draws. The fit rejects those, which changes the prior. Narrow the priors that it uses."
        )


def _pooling_warnings(one: Parameter, study: CheckedStudy) -> Iterator[str]:
    is_share = one.on is None and one.role != "noise" and 0 <= one.support[0] < one.support[1] <= 1
    if not (is_share or one.role == "order"):
        return
    values = study.space.some_prior_draws[one.group_name]
    if one.role == "order" and (share := np.mean(~_is_order(values, study))) > _NOTABLE:
        yield (
            f"{share:.0%} of the groups' orders lie outside "
            f"{order_range(plain_model(study.model))[1]} under the prior. The fit rejects those. "
            'Use a smaller spread, or a prior below 1 with on = "logit".'
        )
    elif is_share and (share := np.mean(values > 1)) > _NOTABLE:
        yield (
            f"its prior stays below 1, but {share:.0%} of the groups' values exceed 1, since "
            'pooling multiplies. To keep them below 1, give on = "logit"; to allow it, on = "log".'
        )

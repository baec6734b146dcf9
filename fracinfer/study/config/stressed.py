"""The same study with process noise and correlated errors allowed, under priors from its data."""

import math
import re
from collections import defaultdict
from copy import deepcopy
from typing import Any, NamedTuple

import sympy as sp

from fracinfer.equations.display import as_text
from fracinfer.equations.expressions.parser import symbol
from fracinfer.equations.expressions.shared import Call, Shared
from fracinfer.equations.latent import drifts
from fracinfer.equations.model import as_written, plain_model
from fracinfer.errors import InputError, listed
from fracinfer.inference.model.column import ObservedColumn
from fracinfer.study.config.binding.bind import MAX_UNKNOWNS, span_and_gap
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.config.reading import restored

# Knots go at the gap between observations, unless that makes more coefficients than these.
_MOST_IN_A_PATH, _MOST_IN_A_GROUP, _MOST_IN_ALL = 130, 450, 2000
_FEWEST_IN_A_PATH = 7
_COUNTS = ("poisson", "negative_binomial")
_FEW, _FLOOR = 10, 0.01  # a count that is near zero; and a mean that few records could tell from 0
_DISPERSION = "Gamma(alpha=0.5, beta=8)"  # its root, a relative error, is HalfNormal(sigma=0.25)


class Stressed(NamedTuple):
    study: CheckedStudy
    additions: list[str]  # in words, with their priors; none if the study allows all already


def stressed_of(study: CheckedStudy) -> Stressed:
    raw, rows = deepcopy(study.raw), study.rows
    span, gap = span_and_gap(study.columns, rows.t0)
    if span <= 0:
        raise InputError("This study cannot be stressed: nothing is observed after t0.")
    noisy = {path.target for path in study.paths}
    states = [state for state in study.states_behind_the_data if state not in noisy]
    columns = [one for one in study.columns if not _has_correlation(one, study)]
    drifting = [one for one in columns if not _can_be_correlated(one)]
    spacing = _spacing(study, len(states) + len(drifting), span, gap)

    # At the sd 1/sqrt(span), a random walk in the logarithm changes its subject e-fold over the
    # span. A few cycles say little about process noise, and a free order takes up part of it. So
    # that prior keeps away from zero: one that peaks there gives intervals that are too narrow.
    walk, added = f"HalfNormal(sigma={span**-0.5:.2g})", defaultdict(list)
    buffeting = f"Gamma(alpha=5, beta={5 * span**0.5:.3g})"
    for state in states:
        scale, sigma, words = _scale_of(state, study, gap, buffeting)
        table = {"sigma": sigma, "scale": scale, "spacing": spacing}
        raw.setdefault("process_noise", {})[state] = table
        added[f"process noise on {{}}, {words}, with sigma ~ {sigma}"].append(state)
    time = f"LogNormal(mu={math.log(gap):.2f}, sigma=1.5)"
    for column in columns:
        if column in drifting:
            _add_factor(raw, column, study, {"prior": 1.0, "drift": walk, "spacing": spacing})
            added[f"an error factor in {{}} that drifts with sd ~ {walk}"].append(column.name)
        else:
            raw["observe"][column.name]["correlation_time"] = time
            added[f"correlated errors in {{}}, with correlation_time ~ {time}"].append(column.name)
        if column.noise_name in _COUNTS and column not in drifting:
            raw["observe"][column.name]["noise"] = "correlated_counts"
            if column.noise_name == "poisson":
                raw["observe"][column.name]["dispersion"] = _DISPERSION
                added[f"overdispersion in {{}}, with dispersion ~ {_DISPERSION}"].append(
                    column.name
                )
    for column in study.columns if states else ():
        if column.noise.may_have_floor and not column.floor and column.value.min() < _FEW:
            raw["observe"][column.name]["floor"] = _FLOOR
            added[
                f"a floor of {_FLOOR} under the mean of {{}}, which noise could make negative"
            ].append(column.name)
    additions = [text.format(listed(names)) for text, names in added.items()]
    if states or drifting:
        coarse = " (wider than the data, so quick noise may be missed)" * (spacing > 2 * gap)
        additions.append(f"knots {spacing:g} apart{coarse}")
    return Stressed(restored(raw, rows.data), additions)


def _scale_of(state: str, study: CheckedStudy, gap: float, prior: str) -> tuple[str, str, str]:
    """The scale of a state's noise, the prior of its sigma, and the scale in words."""
    columns = [one for one in study.columns if one.mean.has(symbol(state))]
    if not columns or any(one.is_increase for one in columns):
        # A hidden or a cumulative state may be far larger than what flows through it.
        plain = plain_model(study.model)
        rhs = plain.rhs[plain.states.index(state)]
        if rhs.atoms(Shared) - rhs.atoms(Call):  # too large to write out
            rhs = as_written(study.model, study.model.equations[state])
        flows = sp.Add.make_args(sp.expand_mul(rhs, deep=False))
        squares = " + ".join(f"({as_text(flow)})^2" for flow in flows)
        scale = as_text(flows[0]) if len(flows) == 1 else f"sqrt({squares})"
        return scale, f"HalfNormal(sigma={0.15 * gap**0.5:.2g})", "in proportion to the flows"
    # So that the prior means the same at every order, whatever the unit of time.
    unit = "" if gap == 1 else f"*{gap:.3g}^(1 - q)"
    for column in (one for one in columns if one.mean == symbol(state)):
        if -0.2 * column.value.max() > column.value.min():  # it swings through zero
            return f"{column.value.std() or 1:.3g}{unit}", prior, "in units of the data's sd"
    return state + unit, prior, "in proportion to the state"


def _has_correlation(column: ObservedColumn, study: CheckedStudy) -> bool:
    """Whether a column has correlated errors, or a drift that is in no equation."""
    factors = [p.target for p in drifts(study.paths) if p.target not in study.model.parameters]
    return column.is_correlated or any(column.mean.has(symbol(name)) for name in factors)


def _can_be_correlated(column: ObservedColumn) -> bool:
    has_repeats = (column.follows & (column.time == column.time[column.last])).any()
    is_censored = column.limit is not None or column.is_censored.any()
    return (bool(column.noise.given_the_last) or column.noise_name in _COUNTS) and not (
        has_repeats or is_censored
    )


def _add_factor(
    raw: dict[str, Any], column: ObservedColumn, study: CheckedStudy, entry: dict[str, Any]
) -> None:
    """Multiply a column's mean by a drifting factor; or its odds, if it is a probability."""
    name, mean = "error_" + re.sub(r"\W", "_", column.name, flags=re.ASCII), column.mean_text
    taken = (*study.model.states, *study.model.definitions, *study.inputs[0], *study.space.priors)
    while name in (*raw.setdefault("parameters", {}), *taken):
        name += "_"
    is_chance = column.noise.largest.free_symbols and not column.is_increase
    odds = f"/(1 + ({mean})*({name} - 1))" if is_chance else ""
    raw["parameters"][name] = entry
    raw["observe"][column.name]["flow" if column.is_flow else "mean"] = f"({mean})*{name}{odds}"


def _spacing(study: CheckedStudy, paths: int, span: float, gap: float) -> float:
    space, occasions = study.space, study.rows.grouping.occasions
    groups = space.subjects * occasions
    room = MAX_UNKNOWNS - space.size - len(study.parameters) - 2 * paths - len(study.columns)
    most = min(_MOST_IN_A_GROUP // occasions, min(_MOST_IN_ALL, room) // groups) // max(paths, 1)
    if paths and most < _FEWEST_IN_A_PATH:
        raise InputError(
            f"This study cannot be stressed: {paths:,} paths of noise in each of {groups:,} "
            "group(s) are too many. Stress a part of the groups, or add [process_noise] yourself "
            "to the states that matter most."
        )
    return max(gap, float(f"{1.005 * span / (min(max(most, 4), _MOST_IN_A_PATH) - 3):.3g}"))

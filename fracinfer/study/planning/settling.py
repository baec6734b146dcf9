"""The chance that an experiment gives the verdict "memory", if the fractional model is true."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fracinfer.arrays import Flags, Floats
from fracinfer.errors import SolverError
from fracinfer.inference.design.adapting import Adapter, Target
from fracinfer.inference.design.normal_scores import points_at, scores_at, spread_scores
from fracinfer.inference.design.precision import RTOL, Linear, natural_sds
from fracinfer.inference.design.sensitivities import moving_slots, slot_names
from fracinfer.inference.fit.meshes import mesh_for_differences
from fracinfer.inference.model.column import ObservedColumn
from fracinfer.inference.model.course import course_of
from fracinfer.inference.model.unknowns.formulas import names_in
from fracinfer.inference.model.unknowns.parameter_space import Draws
from fracinfer.study.analysis.cross_validation import MIN_GAIN, MIN_STANDARD_ERRORS
from fracinfer.study.analysis.rivals.kinds import KINDS, rival_of
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.planning.experiments import FIRST, Experiment, Joined, joined
from fracinfer.study.planning.sampling import as_planned
from fracinfer.study.results.record import FitRecord

TRUTHS, DATA_SETS = 8, 100  # draws of the posterior, and simulated errors for each
_STARTS, _SEARCH, _POLISH = 6, 25, 8  # the last two are Gauss-Newton steps


class Chance(NamedTuple):
    sd_q: float
    p_settled: float
    hardest: str  # the rival that is beaten least often


def truths_of(fit: FitRecord, whole: Joined, draws: Draws, seed: int) -> Floats:
    """Draws as points of the joined study. What only the new runs have comes from its prior."""
    space, old = whole.study.space, fit.study.space
    variables = space.prior_variables(
        np.random.default_rng([seed, 1]), len(next(iter(draws.values())))
    )
    labels = space.grouping.subject_labels
    places = [labels.index(one) for one in old.grouping.subject_labels] or [
        labels.index(FIRST) if FIRST in labels else 0
    ]
    for name, given in old.variables_of(draws).items():
        own = variables[whole.renamed.get(name, name)]
        if own.ndim == 1:
            own[:] = given
        elif own.ndim == 2:
            own[:, places] = given
        else:  # a path, which may have another length now
            own, given = (x.reshape(*x.shape[:2], old.grouping.occasions, -1) for x in (own, given))
            own[:, places, :, : given.shape[3]] = given[..., : own.shape[3]]
    return space.points_of(variables)


def chance_of(fit: FitRecord, experiment: Experiment, seed: int) -> Chance:
    whole = joined(fit.study, experiment)
    study, is_new = whole.study, [whole.is_new[one.rows] for one in whole.study.columns]
    columns = [_planned_where(one, own) for one, own in zip(study.columns, is_new, strict=True)]
    model = replace(study.statistical_model, columns=columns)
    linear = Linear.of(model, study.accuracy, truths_of(fit, whole, fit.draws(TRUTHS), seed))
    targets = [
        Target(one, own, _has_free_scale(study, one.column))
        for one, own in zip(linear.found.fitted, is_new, strict=True)
    ]
    for one in targets:
        is_impossible = (one.values <= 0) if one.truth.column.noise.is_positive else one.values < 0
        if (
            one.truth.column.noise.is_relative
            and (is_impossible & one.is_seen).mean(axis=0).max() > 0.5
        ):
            raise SolverError(
                f"the mean of {one.truth.column.name} is not positive at some of its times, so its "
                "noise has no meaning there. Change the times or the doses."
            )
    sd_q = _sd_of_order(linear)
    if study.paths:
        return Chance(sd_q, np.nan, "")

    random, truths = np.random.default_rng([seed, 2]), linear.found.scores
    noise = random.standard_normal((len(truths), DATA_SETS, sum(map(len, is_new))))
    ours = Adapter(model, targets)
    adapted = ours.fit(linear.mesh, np.arange(len(truths)), truths, _POLISH)
    scores = ours.left_out_scores(linear.mesh, adapted.scores, noise)
    is_settled, shares = np.isfinite(scores).all(axis=2), dict[str, float]()
    points = points_at(model.space, truths)
    for name, rival in _rivals(fit, experiment, study, points[:1]):
        variables = model.space.variables_at(points) | _best_draw(fit, name, whole.renamed)
        is_beaten = _is_clear(scores - _scores_of(rival, targets, variables, noise, random))
        is_settled, shares[name] = is_settled & is_beaten, float(is_beaten.mean())
        if not is_settled.any():
            break
    hardest = min(shares, key=shares.__getitem__)
    return Chance(sd_q, float(is_settled.mean()), hardest if shares[hardest] < 1 else "")


def _planned_where(column: ObservedColumn, is_new: Flags) -> ObservedColumn:
    planned = as_planned(column)
    value, far = (np.where(is_new, planned.value, one) for one in (column.value, column.far))
    return replace(column, value=value, far=far)


def _has_free_scale(study: CheckedStudy, column: ObservedColumn) -> bool:
    keys = {"sigma", "dispersion"}
    names = {name for key, name in column.parameters.items() if key in keys}
    names |= names_in(*(one.expression for key, one in column.formulas.items() if key in keys))
    return any(p.name in names and p.role == "noise" and not p.is_fixed for p in study.parameters)


def _sd_of_order(linear: Linear) -> float:
    """The median over the truths. Of several orders, the least certain counts."""
    space, names = linear.model.space, slot_names(linear.model.space)
    used = names_in(*(one.centre for one in space.parameters if one.role == "order"))
    slots = [slot for slot in moving_slots(space) if names[slot] in used]
    if not slots:
        return np.nan
    return float(
        np.median(natural_sds(linear, linear.information().precision(), slots), axis=0).max()
    )


def _rivals(
    fit: FitRecord, experiment: Experiment, study: CheckedStudy, truth: Floats
) -> Iterator[tuple[str, CheckedStudy]]:
    """As a fit of all the data would make them. Those that did best so far come first."""
    course = course_of(
        study.statistical_model, study.space.values_at(truth), study.accuracy.automatic(RTOL)
    )
    names = [*KINDS, *(name for name in fit.rivals if name not in KINDS)]
    for name in sorted(names, key=lambda k: fit.scores[k].difference if k in fit.rivals else 0):
        if name in KINDS:
            yield name, rival_of(study, name, course, is_judged=False).study
        else:
            yield name, joined(fit.rivals[name].study, experiment).study


def _best_draw(fit: FitRecord, name: str, renamed: Mapping[str, str]) -> Draws:
    """The shared variables at which a rival fitted the old data best, if it has been fitted."""
    if name not in fit.rivals:
        return {}
    draws, best = fit.rivals[name].draws(), fit.rivals[name].log_likelihoods().argmax()
    return {renamed.get(k, k): draws[k][[best]] for k, _ in fit.rivals[name].study.space.shared}


def _scores_of(
    rival: CheckedStudy,
    targets: list[Target],
    known: Draws,
    noise: Floats,
    random: np.random.Generator,
) -> Floats:
    """Search for the rival's best fit under the first truth, and start the others from that."""
    model, space, count = rival.statistical_model, rival.space, len(noise)
    adapter, accuracy = Adapter(model, targets), rival.accuracy.automatic(RTOL)
    given = {name: known[name][:1] for name, _ in space.variables if name in known}
    first = scores_at(space, space.point_with(given)[None])[0].clip(-4, 4)
    starts = np.zeros((_STARTS, space.size)) + first
    starts[1:, adapter.moving] = spread_scores(space, _STARTS - 1, random)[:, adapter.moving] / 2
    starts[2::2] = (starts[2::2] + first) / 2
    mesh = mesh_for_differences(model, points_at(space, starts), accuracy)
    found = adapter.fit(mesh, np.zeros(_STARTS, np.int64), starts, _SEARCH)
    if not np.isfinite(found.deviance).any():
        return np.full(noise.shape, np.nan)  # a rival that cannot be fitted never counts as beaten
    best = found.scores[[found.deviance.argmin()]]
    mesh = mesh_for_differences(model, points_at(space, best), accuracy)
    found = adapter.fit(mesh, np.arange(count), np.repeat(best, count, axis=0), _POLISH)
    return adapter.left_out_scores(mesh, found.scores, noise)


def _is_clear(differences: Floats) -> Flags:
    errors = differences.std(axis=2, ddof=1) * np.sqrt(differences.shape[2])
    return np.asarray(differences.sum(axis=2) > np.maximum(MIN_GAIN, MIN_STANDARD_ERRORS * errors))

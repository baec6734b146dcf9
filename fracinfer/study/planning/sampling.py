"""A study's model with samples that are only planned, and the points at which to judge them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fracinfer.arrays import Flags, Floats
from fracinfer.equations.inputs import as_input
from fracinfer.errors import InputError, listed, require_known, shown
from fracinfer.inference.design.normal_scores import points_at, spread_scores
from fracinfer.inference.design.sensitivities import slot_names
from fracinfer.inference.model.column import ObservedColumn
from fracinfer.inference.model.statistical_model import StatisticalModel
from fracinfer.inference.model.unknowns.formulas import names_in
from fracinfer.inference.model.unknowns.parameter_space import ParameterSpace
from fracinfer.study.config.binding.bind import MAX_COEFFICIENTS
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.predictions.new_times import column_at
from fracinfer.study.results.record import FitRecord
from fracinfer.values import finite


def as_planned(column: ObservedColumn) -> ObservedColumn:
    unknown = np.full(len(column.time), np.nan)
    return replace(column, value=unknown, far=unknown)


def own_design(study: CheckedStudy) -> StatisticalModel:
    """The study's own times, whatever was observed at them."""
    model = study.statistical_model
    if not any(one.limit is not None or one.is_censored.any() for one in model.columns):
        return model  # the values make no difference, and it may have been prepared already
    return replace(model, columns=[*map(as_planned, model.columns)])


def period_of(study: CheckedStudy) -> float:
    """The usual period of the study's counts; 0 if it observes no increase."""
    lengths = [one.time - one.previous for one in study.columns if one.is_increase]
    return float(np.median(np.concatenate(lengths))) if lengths else 0.0


def with_samples(
    study: CheckedStudy, times: Floats, keeps_data: bool
) -> tuple[StatisticalModel, list[Flags]]:
    """Every column sampled at these times in every group; and which of its samples those are.

    An increase is counted over the study's usual period.
    """
    model, period, columns, is_new = study.statistical_model, period_of(study), [], []
    for column in study.columns:
        parts = []
        for group in range(model.groups):
            new = column_at(study, column, group, times, {})
            start = times if column.is_dated_by_start else np.maximum(times - period, model.t0)
            end = times + period * column.is_dated_by_start
            new = new.between(
                (start if column.is_increase else end).astype(complex), end.astype(complex)
            )
            parts.append(replace(new, group=new.group + group))
            _check_inputs_reach(study, group, new)
        whole = column.only(np.full(len(column.time), keeps_data)).joined(parts)
        order = np.lexsort((whole.time, whole.group))
        columns.append(whole.only(order))
        is_new.append(order >= len(column.time) * keeps_data)
    space = reaching(model.space, max(one.time.max() for one in columns) - model.t0)
    return replace(model, columns=columns, space=space), is_new


def _check_inputs_reach(study: CheckedStudy, group: int, column: ObservedColumn) -> None:
    for name, given in study.inputs[group].items():
        if name in (*study.model.inputs, *names_in(*column.expressions)):
            as_input(given, name, column.previous.min(), column.time.max())


def reaching(space: ParameterSpace, span: float) -> ParameterSpace:
    """With latent paths that cover this span."""
    paths = tuple(max(path, path.over(span), key=lambda one: one.size) for path in space.paths)
    if (size := sum(path.size for path in paths)) > MAX_COEFFICIENTS:
        raise InputError(
            f"Over that span the latent paths have {size:,} coefficients; the limit is "
            f"{MAX_COEFFICIENTS:,}. Ask for a shorter one, or give the paths a larger spacing."
        )
    return replace(space, paths=paths)


def prior_points(space: ParameterSpace, count: int) -> Floats:
    return points_at(space, spread_scores(space, count, np.random.default_rng(0)))


def posterior_points(fit: FitRecord, space: ParameterSpace, count: int) -> Floats:
    """Draws as points of a space whose paths may be longer. They go on at random."""
    own, random = fit.study.space, np.random.default_rng(0)
    variables = own.variables_of(fit.draws(count))
    for path, longer in zip(own.paths, space.paths, strict=True):
        z = variables[path.name].reshape(-1, own.subjects, own.grouping.occasions, path.size)
        new = random.standard_normal((*z.shape[:3], longer.size - path.size))
        variables[path.name] = np.concatenate([z, new], axis=3).reshape(*z.shape[:2], -1)
    return space.points_of(variables)


def with_values(space: ParameterSpace, points: Floats, at: Any) -> Floats:
    """The points with the values ``at``, by the variables' names in a posterior."""
    if not isinstance(at, Mapping):
        raise InputError(f'at must map names to values, as in {{"q": 0.7}}; got {shown(at)}.')
    priors = {name: prior for name, prior in space.priors.items() if prior}
    require_known(at, priors, "at has {}, which has no prior in the study.")
    points = points.copy()
    for (name, prior), part in zip(space.variables, space.split(points), strict=True):
        if name in at:
            if (
                not prior.support[0]
                < (value := finite(at[name], f"at[{name!r}]"))
                < prior.support[1]
            ):
                raise InputError(
                    f"at[{name!r}] is {value:g}, which is not inside its prior, {prior}. Change "
                    "one of them."
                )
            part[...] = prior.unconstrain(np.array(value))
    return points


def coordinate_names(space: ParameterSpace, slots: list[int]) -> list[str]:
    """As in a summary: a slot of the subjects has a name for each."""
    names, labels = slot_names(space), space.grouping.subject_labels
    return [
        names[slot] + suffix
        for slot in slots
        for suffix in ([""] if slot < len(space.shared) else [f"[{one}]" for one in labels])
    ]


def in_words(names: list[str], last: str = "and") -> str:
    return f"{listed(names[:-1])} {last} {names[-1]}" if 1 < len(names) <= 30 else listed(names)

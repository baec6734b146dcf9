"""The statistical model of one group at new times, for forecasts and for the bands of plots."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from fracinfer.arrays import Floats
from fracinfer.equations.codegen.calculator import Calculator
from fracinfer.equations.doses import NO_DOSES, DoseTable
from fracinfer.equations.following import followed
from fracinfer.equations.latent import drifts
from fracinfer.equations.lowering import WhatIf
from fracinfer.inference.model.column import Moments, ObservedColumn
from fracinfer.inference.model.distribution import Distribution
from fracinfer.inference.model.statistical_model import StatisticalModel
from fracinfer.inference.model.unknowns.formulas import dependents
from fracinfer.inference.model.unknowns.parameter_space import ParameterSpace, Values
from fracinfer.solver.error_control.accuracy import Accuracy
from fracinfer.solver.error_control.budget import FOR_DRAWS, Budget


class Wanted(NamedTuple):
    """What to predict for one group."""

    group: int
    moments: Moments  # of the states
    columns: Sequence[ObservedColumn]  # the model's, each at new times and as group 0


class Prediction(NamedTuple):
    states: Floats  # (draw, time, state); NaN for a draw that cannot be solved
    columns: list[Distribution]  # (draw, time)


def predict(
    model: StatisticalModel,
    values: Values,
    wanted: Wanted,
    accuracy: Accuracy,
    random: np.random.Generator,
    *,
    what_if: WhatIf | None = None,
    inputs: Mapping[str, Any] | None = None,
    doses: DoseTable = NO_DOSES,
    budget: Budget = FOR_DRAWS,
) -> Prediction:
    """``inputs`` replace the model's. ``doses`` are given as well as the group's own, and first."""
    (group, moments, columns), space = wanted, model.space
    given = {name: one for name, one in (inputs or {}).items() if name in model.inputs[group]}
    dosing = [doses.joined(table) for table in model.doses[group : group + 1]]
    end = max(moments.real.max(), *(one.time.max() for one in (*columns, *model.columns)))
    paths = tuple(path.over(end - model.t0) for path in space.paths)
    own = {name: value[:, [group]] for name, value in values.items()}
    for path in paths:  # beyond the data, each draw has new noise
        z = own[path.name][..., : path.size]
        new_z = random.standard_normal((len(z), 1, path.size - z.shape[2]))
        own[path.name] = np.concatenate([z, new_z], axis=2)
    # A correlated error goes on from the last one observed, unless its past is rewritten.
    starting = doses.time.min(initial=np.inf if what_if is None else what_if.starting)
    last = {
        index: _last_of(one, group)
        for index, one in enumerate(model.columns)
        if one.is_correlated and group in one.group
    }
    last = {
        index: one
        for index, one in last.items()
        if one.time[0] <= starting and one.time[0] < columns[index].time.max()
    }
    if what_if is not None and what_if.starting <= model.t0:
        own, what_if = own | _from_the_start(space, own, what_if), None
    new = replace(
        model,
        space=replace(space, paths=paths),
        columns=[*columns, *last.values()],
        inputs=[{**model.inputs[group], **given}],
        doses=dosing or [doses] * bool(doses.time.size),
        what_if=what_if,
        wanted=moments,
    )
    y = new.solve(own, accuracy, budget)
    if np.isnan(y).all() and (error := new.system.negative_lag(new.thetas(own)[0, 0])):
        raise error
    found = new.evaluate(own, y)
    for index, one in zip(last, found[len(columns) :], strict=True):
        found[index] = replace(found[index], known=one)
    for index, one in enumerate(found := found[: len(columns)]):
        if one.column.is_increase:  # there is none at t0
            has_period = one.column.previous < one.column.time
            found[index] = replace(one, mean=np.where(has_period, one.mean, np.nan))
    rows = new.rows(np.zeros(len(moments), np.int64), moments)
    return Prediction(y[:, rows, : len(model.equations.states)], found)


def _from_the_start(space: ParameterSpace, values: Values, what_if: WhatIf) -> dict[str, Floats]:
    """The values that change if what-if values hold from t0, where initial states follow too."""
    changes = followed(
        what_if.values, lambda name, _: sp.Float(what_if.values[name]), dependents(space.parameters)
    )
    calculate = Calculator(values)
    with np.errstate(all="ignore"):
        found = {k.name: np.zeros(values[k.name].shape) + calculate(e) for k, e in changes.items()}
    still = [path.name for path in drifts(space.paths) if path.target in what_if.values]
    return found | {name: 0 * values[name] for name in still}


def _last_of(column: ObservedColumn, group: int) -> ObservedColumn:
    kept = column.only(np.arange(len(column.time)) == np.flatnonzero(column.group == group)[-1])
    return replace(kept, group=np.zeros(1, np.int64))

"""A cohort at new times, for forecasts and for the bands of plots."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fracinfer.arrays import Floats
from fracinfer.inference.model.cohort import Cohort
from fracinfer.inference.model.column import Moments, ObservedColumn
from fracinfer.inference.model.distribution import Distribution
from fracinfer.inference.model.statistical_model import StatisticalModel
from fracinfer.inference.model.unknowns.parameter_space import Values
from fracinfer.solver.error_control.accuracy import Accuracy
from fracinfer.solver.error_control.budget import FOR_DRAWS, Budget


class Prediction(NamedTuple):
    states: Floats  # (case, time, state); NaN for a case that cannot be solved
    columns: list[Distribution]  # (case, time)


def solved(model: StatisticalModel, values: Values, accuracy: Accuracy, budget: Budget) -> Floats:
    """The trajectory (case, row, state). Raises if a negative lag leaves no case solved."""
    y = model.solve(values, accuracy, budget)
    if np.isnan(y).all() and (error := model.system.negative_lag(model.thetas(values)[0, 0])):
        raise error
    return y


def predict(
    cohort: Cohort,
    moments: Moments,
    columns: Sequence[ObservedColumn],
    accuracy: Accuracy,
    budget: Budget = FOR_DRAWS,
) -> Prediction:
    """The states at ``moments``, and the columns: first the model's own, each as group 0."""
    cohort = cohort.until(np.concatenate([moments.real, *(one.time for one in columns)]).max())
    # A correlated error goes on from the last one observed, unless its past is rewritten.
    last = {
        index: one.only(np.arange(len(one.time)) == len(one.time) - 1)
        for index, one in enumerate(cohort.model.columns)
        if one.is_correlated
        and one.time.size
        and one.time[-1] <= cohort.first_change
        and (one.time[-1] < columns[index].time).any()
    }
    model, values = cohort.observing([*columns, *last.values()], moments), cohort.starting_values
    y = solved(model, values, accuracy, budget)
    found = model.evaluate(values, y)
    for index, one in zip(last, found[len(columns) :], strict=True):
        found[index] = replace(found[index], known=one)
    for index, one in enumerate(found := found[: len(columns)]):
        if one.column.is_increase:  # there is none at t0
            has_period = one.column.previous < one.column.time
            found[index] = replace(one, mean=np.where(has_period, one.mean, np.nan))
    rows = model.rows(np.zeros(len(moments), np.int64), moments)
    return Prediction(y[:, rows, : len(model.equations.states)], found)

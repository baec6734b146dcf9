"""Synthetic data with a study's times, groups and noise."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fracinfer.arrays import Floats
from fracinfer.data.observations import Data
from fracinfer.equations.model import symbolic
from fracinfer.equations.values import valid_order
from fracinfer.errors import InputError, SolverError, shown, suggestion
from fracinfer.solver.batch import solve_draws
from fracinfer.solver.control import Effort
from fracinfer.study.checked import CheckedStudy
from fracinfer.values import finite, whole

# Ten thousand times a fit's accuracy, on a mesh of its own, so that solver errors cannot cancel.
TRUTH_RTOL = 1e-8
_EFFORT = Effort(share=1.0, most=2e6, patience=1e4)


class Synthetic(NamedTuple):
    data: Data
    truth: dict[str, Floats]  # one draw of each variable of the posterior
    log_likelihood: float  # of the data, at the truth


def check_truth(study: CheckedStudy, truth: Any) -> dict[str, float]:
    if truth is not None and not isinstance(truth, Mapping):
        raise InputError(
            f'truth must map variables to values, as in {{"q": 0.7}}; got {shown(truth)}.'
        )
    priors = {
        name: prior for name, prior in study.joint.unknowns.priors.items() if prior is not None
    }
    checked, orders = {}, [one.name for one in study.spec.orders]
    for name, value in (truth or {}).items():
        if name not in priors:
            raise InputError(
                f"truth has {shown(name)}, which has no prior in the study. "
                f"{suggestion(name, priors)}"
            )
        checked[name] = finite(value, f"truth[{name!r}]")
        if name in orders:
            valid_order(value, symbolic(study.model), f"truth[{name!r}]")
    return checked


def synthesise(
    study: CheckedStudy, truth: Mapping[str, float], random: np.random.Generator
) -> Synthetic:
    joint, data = study.joint, study.rows.data
    variables = joint.unknowns.prior_variables(random, 1)
    variables |= {name: np.full_like(variables[name], value) for name, value in truth.items()}
    draws = joint.unknowns.draws_of(variables)
    values, accuracy = joint.unknowns.values(draws), study.mesher.at(TRUTH_RTOL)
    states = [
        solve_draws(
            joint.system, schedule, joint.thetas(values[:, group]).copy(), accuracy, _EFFORT
        )
        for group, schedule in enumerate(joint.schedules)
    ]
    means = joint.means_from(values, np.concatenate(states, axis=1))
    columns, below, series = dict(data.values), dict(data.below), []
    for one, (new,) in zip(joint.series, joint.simulate(values, means, random), strict=True):
        observable = one.observable
        if not np.isfinite(new).all() or (observable.noise_name == "lognormal" and not new.all()):
            raise SolverError(
                f"No data can be simulated for {observable.column} at this truth: the solution "
                "blows up or cannot be solved, or its mean is impossible under the noise. Narrow "
                "the priors; `fracinfer check` shows how often this happens."
            )
        limit = -np.inf if observable.limit is None else observable.limit
        limits = np.where(one.is_below, one.value, limit)  # a cell's own limit holds for it
        series.append(replace(one, value=np.maximum(new, limits), is_below=new < limits))
        columns[observable.column] = np.full(len(data.time), np.nan)
        below[observable.column] = np.zeros(len(data.time), bool)
        columns[observable.column][one.rows] = series[-1].value
        below[observable.column][one.rows] = series[-1].is_below
    terms = replace(joint, series=series).log_likelihood(values, means)
    new_data = replace(data, values=columns, below=below, notes=("These data are synthetic.",))
    return Synthetic(new_data, draws, float(sum(cells.sum() for cells in terms)))


def synthetic_table(study: CheckedStudy, truth: Any, seed: Any) -> pd.DataFrame:
    random = np.random.default_rng(None if seed is None else whole(seed, "seed", 0))
    data, drawn, _ = synthesise(study, check_truth(study, truth), random)
    keys = study.raw.get("data", {})
    table = pd.DataFrame({keys.get("time", "time"): data.time})
    if data.group is not None:
        table[keys.get("group", "group")] = data.group
    for column, values in data.values.items():
        cells = [
            f"<{value!r}" if low else value
            for value, low in zip(values.tolist(), data.below[column], strict=True)
        ]
        table[column] = cells
    table.attrs["truth"] = {name: value[0].tolist() for name, value in drawn.items()}
    return table

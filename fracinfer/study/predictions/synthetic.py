"""Synthetic data with a study's times, groups and noise."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fracinfer.arrays import Floats
from fracinfer.data.observations import Data
from fracinfer.data.options import DataOptions
from fracinfer.equations.model import plain_model
from fracinfer.equations.values import valid_order
from fracinfer.errors import InputError, SolverError, require_known, shown
from fracinfer.solver.error_control.budget import Budget
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.values import finite, whole

# Ten thousand times a fit's accuracy, on a mesh of its own, so that solver errors cannot cancel.
TRUTH_RTOL = 1e-8
_BUDGET = Budget(max_cost=5e6)


class Synthetic(NamedTuple):
    data: Data
    truth: dict[str, Floats]  # one draw of each variable of the posterior
    log_likelihood: float  # of the data, at the truth


def check_truth(study: CheckedStudy, truth: Any) -> dict[str, float]:
    if truth is not None and not isinstance(truth, Mapping):
        raise InputError(
            f'truth must map variables to values, as in {{"q": 0.7}}; got {shown(truth)}.'
        )
    priors = {name: prior for name, prior in study.space.priors.items() if prior is not None}
    checked, orders = {}, [one.variable for one in study.free_orders]
    for name, value in (truth or {}).items():
        require_known([name], priors, "truth has {}, which has no prior in the study.")
        checked[name] = finite(value, f"truth[{name!r}]")
        if name in orders:
            valid_order(value, plain_model(study.model), f"truth[{name!r}]")
    return checked


def synthesise(
    study: CheckedStudy, truth: Mapping[str, float], random: np.random.Generator
) -> Synthetic:
    model, data = study.statistical_model, study.rows.data
    variables = study.space.prior_variables(random, 1)
    variables |= {name: np.full_like(variables[name], value) for name, value in truth.items()}
    draws = study.space.draws_of(variables)
    values = study.space.values(draws)
    y = model.solve(values, study.accuracy.automatic(TRUTH_RTOL), _BUDGET)
    table, below, total = dict(data.values), dict(data.below), 0.0
    for found in model.evaluate(values, y):
        column, (new,) = found.column, found.draw(random)
        limit = -np.inf if column.limit is None else column.limit
        limits = np.where(column.is_below, column.value, limit)  # a row's own limit holds for it
        column = replace(column, value=np.maximum(new, limits), is_below=new < limits)
        if not np.isfinite(new).all() or (column.noise.is_positive and not column.value.all()):
            raise SolverError(
                f"No data can be simulated for {column.name} at this truth: the solution blows up "
                "or cannot be solved, or its mean is impossible under the noise. Narrow the "
                "priors; `fracinfer check` shows how often this happens."
            )
        total += float(replace(found, column=column).log_likelihood().sum())
        table[column.name] = np.full(len(data.time), np.nan)
        below[column.name] = np.zeros(len(data.time), bool)
        table[column.name][column.rows] = column.value
        below[column.name][column.rows] = column.is_below
    new_data = replace(data, values=table, below=below, notes=("These data are synthetic.",))
    return Synthetic(new_data, draws, total)


def synthetic_table(study: CheckedStudy, truth: Any, seed: Any) -> pd.DataFrame:
    random = np.random.default_rng(None if seed is None else whole(seed, "seed", 0))
    data, drawn, _ = synthesise(study, check_truth(study, truth), random)
    keys = study.raw.get("data", {})
    options = DataOptions.model_validate({"time": "time", **keys})
    # These keys would not read plain numbers back.
    needs_dates = options.time_format or options.count_by or isinstance(options.time, list)
    time = data.dating.dates(data.time) if data.dating and needs_dates else data.time
    table = pd.DataFrame({options.time_name: time})
    if data.group is not None:
        table[keys.get("group", "group")] = data.group
    for column, values in data.values.items():
        cells = [
            f"<{value!r}" if low else value
            for value, low in zip(values.tolist(), data.below[column], strict=True)
        ]
        table[column] = cells
    table.attrs["truth"] = {name: drawn[name][0].tolist() for name in study.space.priors}
    return table

"""Synthetic data with a study's times, groups and noise."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fracinfer.arrays import Floats
from fracinfer.data.arrays import Data
from fracinfer.data.options import DataOptions
from fracinfer.data.times.periods import as_code
from fracinfer.equations.model import plain_model
from fracinfer.equations.values import valid_order
from fracinfer.errors import InputError, SolverError, require_known, shown
from fracinfer.solver.error_control.budget import Budget
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.config.rows import Rows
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
    study: CheckedStudy, truth: Mapping[str, Any], random: np.random.Generator
) -> Synthetic:
    model, data = study.statistical_model, study.rows.data
    variables = study.space.prior_variables(random, 1)
    variables |= {name: np.full_like(variables[name], value) for name, value in truth.items()}
    draws = study.space.draws_of(variables)
    values = study.space.values(draws)
    y = model.solve(values, study.accuracy.automatic(TRUTH_RTOL), _BUDGET)
    table, below, far, total = dict(data.values), dict(data.below), dict(data.far), 0.0
    for found in model.evaluate(values, y):
        column, (new,) = found.column, found.draw(random)
        # A row's own limit holds for it.
        low = np.where(
            column.is_below, column.value, -np.inf if column.limit is None else column.limit
        )
        high = np.where(column.is_above, column.value, np.inf)
        beyond = np.select([new < low, new > high], [-np.inf, np.inf], np.nan)
        column = replace(column, value=np.clip(new, low, high), far=beyond)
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
        if column.name in far:
            far[column.name] = np.full(len(data.time), np.nan)
            far[column.name][column.rows[column.is_above]] = np.inf
    new_data = replace(
        data, values=table, below=below, far=far, notes=("These data are synthetic.",)
    )
    return Synthetic(new_data, draws, total)


def synthetic_table(study: CheckedStudy, truth: Any, seed: Any) -> pd.DataFrame:
    random = np.random.default_rng(None if seed is None else whole(seed, "seed", 0))
    data, drawn, _ = synthesise(study, check_truth(study, truth), random)
    table = _as_table(study, data)
    table.attrs["truth"] = {name: drawn[name][0].tolist() for name in study.space.priors}
    return table


def _as_table(study: CheckedStudy, data: Data) -> pd.DataFrame:
    """The data in a table that the study reads back as they are."""
    keys = study.raw.get("data") or {"group": "group" if study.rows.labels else None}
    options, rows = DataOptions.model_validate({"time": "time", **keys}), Rows(data)
    columns: dict[str, Any] = {options.time_name: data.time}
    labels = [] if data.group is None else data.group.tolist()
    if data.subject is not None:
        occasions = [one[len(own) + 2 :] for own, one in zip(data.subject, labels, strict=True)]
        first, second = (*(options.group_columns or [""]), "OCC")[:2]
        columns |= ({first: data.subject} if first else {}) | {second: occasions}
    elif labels:
        columns[str(options.group_name)] = labels
    for name, values in data.values.items():
        cells = zip(data.signs(name), values.tolist(), strict=True)
        numbers = [f"{sign}{value!r}" if sign else value for sign, value in cells]
        columns[name] = rows.words(name) if name in data.words else numbers
    table = pd.DataFrame(columns)
    if blanks := _ends_without_a_row(study):
        keys = table.loc[[rows.members[group][0] for group, _ in blanks]].drop(
            columns=list(data.values)
        )
        keys[options.time_name] = [time for _, time in blanks]
        table = pd.concat([table, keys], ignore_index=True)
    # These keys would not read plain numbers back.
    is_dated = options.time_format or options.count_by or isinstance(options.time, list)
    if data.dating and (is_dated or isinstance(options.t0, str)):
        dates = pd.DatetimeIndex(data.dating.dates(table[options.time_name]))
        table[options.time_name] = dates.tz_localize(data.dating.origin.tzinfo)
        if not (options.time_format or options.time_unit) and data.dating.unit != "days":
            # Dates would be counted in days.
            table[options.time_name] = [as_code(one, data.dating.unit) for one in dates]
    return table.assign(**{name: np.nan for name in options.exclude if name not in table})


def _ends_without_a_row(study: CheckedStudy) -> list[tuple[int, float]]:
    """The group and time of each row that `exclude` left out, and that ends a period."""
    groups = {label: index for index, label in enumerate(study.rows.labels or [""])}
    excluded = {
        (groups[label], time) for label, time in study.rows.data.excluded if label in groups
    }
    increases = [
        (one.group, ends.real) for one in study.columns if one.is_increase for ends in one.ends
    ]
    ends = {pair for group, times in increases for pair in zip(group, times, strict=True)}
    return sorted(excluded & ends - {*zip(study.rows.group, study.rows.data.time, strict=True)})

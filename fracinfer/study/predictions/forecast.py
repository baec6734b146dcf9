"""Forecasts from posterior draws."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp
import xarray as xr

from fracinfer.arrays import Floats
from fracinfer.data.times.dating import as_texts, following, on_axis
from fracinfer.equations.expressions.delays import delays_in
from fracinfer.equations.inputs import as_input
from fracinfer.equations.model import expanded_definitions
from fracinfer.errors import FracinferWarning, InputError, SolverError
from fracinfer.inference.model.cohort import Cohort
from fracinfer.inference.model.column import ObservedColumn
from fracinfer.inference.model.prediction import predict
from fracinfer.inference.model.unknowns.formulas import names_in
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.config.outcomes import last_time
from fracinfer.study.config.scenario import Scenario, read_scenario
from fracinfer.study.predictions.cases import Cases, cases_of
from fracinfer.study.predictions.new_times import column_at, moments_at, on_the_data
from fracinfer.study.results.inference_data import MAX_STORED
from fracinfer.study.results.record import FitRecord
from fracinfer.threads import silenced
from fracinfer.values import finite, real_vector

QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)
RTOL = 1e-4
# What a forecast holds, each with its last dimension.
_KINDS = {"state": "state", "observation": "column", "mean": "column", "definition": "definition"}


def forecast(
    fit: FitRecord,
    times: Any,
    params: Any,
    starting: Any,
    inputs: Any,
    doses: Any,
    draws: Any,
    seed: Any,
    new_groups: Any = None,
) -> xr.Dataset:
    study, rows = fit.study, fit.study.rows
    times = on_axis(times, dating := rows.data.dating, "times")
    times = real_vector(times, f"times (on the data's axis: {rows.data.time_label})")
    if times.min() < rows.t0:
        raise InputError(
            f"times has {times.min():g}, which is before t0 = {rows.t0:g}. Give times on the "
            f"data's own axis ({rows.data.time_label})."
        )
    scenario = read_scenario(study, params, starting, inputs, doses)
    _warn_of_held_constants(study, times, scenario.inputs)
    cases, definitions = cases_of(fit, draws, seed, new_groups), _definitions(study)
    each = len(times) * (len(study.model.states) + len(study.columns))
    each += sum(path.over(times.max() - rows.t0).size for path in study.paths)
    if (size := each * len(cases.draws) * cases.groups) > MAX_STORED:
        raise InputError(
            f"This forecast has {size:,} numbers; the limit is {MAX_STORED:,}. Ask for fewer "
            "times or draws, or a shorter span."
        )

    parts = _predicted(study, cases, scenario, on_the_data(study, times), [*definitions.values()])
    *arrays, smooth = map(cases.gathered, zip(*parts, strict=True))
    names = {"state": list(study.model.states), "column": [one.name for one in study.columns]}
    coords = {"time": times, **names, "definition": np.array(list(definitions), str)}
    result = xr.Dataset(coords=coords | cases.coords | {"quantile": list(QUANTILES)})
    if dating is not None:
        result.coords["date"] = "time", dating.dates(times)
    for (kind, dim), array in zip(_KINDS.items(), arrays, strict=True):
        result[f"{kind}s"] = ("draw", "group", "time", dim), array
        result[f"{kind}_bands"] = ("quantile", "group", "time", dim), quantiles(array)
    result["smooth_bands"] = result["observation_bands"].dims, quantiles(smooth)
    result.attrs = _losses(result) | ({"starting": scenario.starting} if scenario.what_if else {})
    return cases.finished(result)


def _definitions(study: CheckedStudy) -> dict[str, sp.Expr]:
    """Those that have one value at each time: so none with a delay, or with each state's own q."""
    known = {*study.model.states, *study.inputs[0], "t", *(p.name for p in study.space.parameters)}
    every = expanded_definitions(study.model)
    found = {name: every[name].expression for name in study.model.definitions}
    return {k: e for k, e in found.items() if names_in(e) <= known and not delays_in([e])}


def _predicted(
    study: CheckedStudy,
    cases: Cases,
    scenario: Scenario,
    times: Floats,
    definitions: Sequence[sp.Expr],
) -> list[list[Floats]]:
    """For each cohort, an array (case, time, name) of each kind, and one for the smooth bands."""
    (for_bands,) = (random := np.random.default_rng(cases.seed)).spawn(1)
    accuracy, found, end = study.accuracy.automatic(RTOL), [], -np.inf
    for group, cohort in zip(cases.templates, cases.under(scenario), strict=True):
        moments = moments_at(study, group, times)
        columns = [column_at(study, one, group, times, scenario.inputs) for one in study.columns]
        if cases.are_new:  # nobody has sampled them just before a dose
            moments = times.astype(complex)
            columns = [
                replace(one, pending=0 * one.pending, previous_pending=0 * one.pending)
                for one in columns
            ]
        _check_inputs_reach(cohort, columns)
        more = [ObservedColumn.of(one, moments) for one in definitions]
        states, predicted = predict(cohort, moments, columns + more, accuracy)
        own, defined = predicted[: len(columns)], predicted[len(columns) :]
        arrays = (
            [one.draw(random) for one in own],
            [one.centre() for one in own],
            [one.mean for one in defined],
            [one.draw_smoothly(for_bands) for one in own],
        )
        found.append([states, *(np.stack(x, axis=-1) if x else states[..., :0] for x in arrays)])
        end = max(end, *(one.time.max() for one in columns))
    warn_if_too_late(study, scenario, end, "the forecast ends")
    return found


def warn_if_too_late(study: CheckedStudy, scenario: Scenario, end: float, ending: str) -> None:
    if (start := scenario.starting) is not None and end <= start and start > study.rows.t0:
        warnings.warn(
            f"The what-if values begin at {start:g}, and {ending} at {end:g}, so they have no "
            "time to act. Give an earlier `starting`, or later times.",
            FracinferWarning,
            stacklevel=5,
        )


def _check_inputs_reach(cohort: Cohort, columns: Sequence[ObservedColumn]) -> None:
    """The solver checks its own inputs. The others are needed only where a column uses them."""
    for name, given in cohort.model.inputs[0].items():
        users = [one for one in columns if name in names_in(*one.expressions)]
        if users and name not in cohort.model.equations.inputs:
            times = np.concatenate([ends.real for one in users for ends in one.ends])
            as_input(given, name, times.min(), times.max())


def _warn_of_held_constants(study: CheckedStudy, times: Floats, inputs: Mapping[str, Any]) -> None:
    for column in study.columns:
        for key, values in column.known.items():
            name, is_new = column.constants[key], not np.isin(times, column.date).all()
            if name not in inputs and is_new and np.diff(values)[column.follows[1:]].any():
                warnings.warn(
                    f"The {key} of {column.name} varies in the data, so at a new time it keeps its "
                    f"latest value. To set it, give inputs={{{name!r}: ...}} to fit.forecast.",
                    FracinferWarning,
                    stacklevel=4,
                )


def quantiles(draws: Floats) -> Floats:
    """`QUANTILES` along the first axis, of the draws that have a value."""
    if not draws.size:
        return np.empty((len(QUANTILES), *draws.shape[1:]))
    if not np.isnan(draws).any():
        return np.quantile(draws, QUANTILES, axis=0)
    with silenced(RuntimeWarning):  # no draw has one: the band is NaN
        return np.nanquantile(draws, QUANTILES, axis=0)


def _losses(result: xr.Dataset) -> dict[str, float]:
    is_unsolved = result["states"].isnull().any(["time", "state"])
    is_missing = result["observations"].isnull()
    is_impossible = (is_missing & ~is_missing.all("draw")).any(["time", "column"]) & ~is_unsolved
    unsolved, impossible = float(is_unsolved.mean()), float(is_impossible.mean())
    if unsolved == 1:
        raise SolverError(
            "No draw can be solved that far: the solutions blow up. Forecast a shorter time."
        )
    for share, what in (
        (unsolved, "blow up or cannot be solved that far"),
        (impossible, "have a mean that their noise cannot have, such as one below zero"),
    ):
        if share:
            message = (
                f"{share:.1%} of the draws {what}. They are NaN, and the bands leave them out."
            )
            warnings.warn(message, FracinferWarning, stacklevel=4)
    return {"share_unsolved": unsolved, "share_impossible": impossible}


def band_table(result: xr.Dataset, with_means: bool = False) -> pd.DataFrame:
    """The bands, one row for each group, time and quantity. Definitions come with the means."""
    tables, kinds = [], list(_KINDS.items())[: None if with_means else 2]
    for kind, dim in (pair for pair in kinds if result.sizes[pair[1]]):
        bands = (
            result[f"{kind}_bands"].rename({dim: "name"}).transpose(..., "name", "time", "quantile")
        )
        index = pd.MultiIndex.from_product(
            [bands[d].values for d in bands.dims[:-1]], names=bands.dims[:-1]
        )
        table = pd.DataFrame(
            bands.values.reshape(len(index), -1), index, [f"{100 * p:g}%" for p in QUANTILES]
        )
        tables.append(table.reset_index())
        tables[-1].insert(0, "kind", kind)
    table = pd.concat(tables, ignore_index=True)
    if "date" in result.coords:
        dates = dict(zip(result["time"].values, as_texts(result["date"].values), strict=True))
        table["date"] = table["time"].map(dates)
    return table


def times_after_the_data(study: CheckedStudy, end: float | None, points: int) -> Floats:
    """Evenly spaced times up to ``end``. New cases keep the data's own interval."""
    last = last_time(study)
    end = last + (last - study.rows.t0 or 1.0) / 2 if end is None else finite(end, "--end")
    first = next((one for one in study.columns if one.is_increase), None)
    is_start = first is not None and first.is_dated_by_start  # then the next period is dated last
    if end < last or (end == last and not is_start):
        raise InputError(
            f"--end is {end:g}, but the data run to {last:g}. Give a later time, or use --times."
        )
    if first is not None and (end - last) / (gap := np.median(first.time - first.previous)) < 1e6:
        known, count = np.union1d(first.time, last), int(1.2 * (end - last) / gap) + 2
        times = np.append([last] * is_start, following(known, gap, count, study.rows.data.dating))
        return times[: 1 + np.searchsorted(times, end - 1e-9 * gap)]
    return np.array([float(f"{time:.12g}") for time in np.linspace(last, end, points + 1)[1:]])

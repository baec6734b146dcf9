"""Forecasts from posterior draws."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fracinfer.arrays import Floats
from fracinfer.data.times.dating import as_texts, following, on_axis
from fracinfer.errors import FracinferWarning, InputError, SolverError
from fracinfer.inference.model.prediction import Wanted, predict
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.predictions.new_times import column_at, moments_at, on_the_data
from fracinfer.study.predictions.scenario import (
    check_reach,
    last_time,
    read_inputs,
    read_new_doses,
    read_what_if,
)
from fracinfer.study.results.inference_data import MAX_STORED
from fracinfer.study.results.record import FitRecord
from fracinfer.threads import silenced
from fracinfer.values import finite, real_vector, whole

QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)
_RTOL = 1e-4


def forecast(
    fit: FitRecord,
    times: Any,
    params: Any,
    starting: Any,
    inputs: Any,
    doses: Any,
    draws: Any,
    seed: Any,
) -> xr.Dataset:
    study, model, rows = fit.study, fit.study.statistical_model, fit.study.rows
    dating = rows.data.dating
    times, starting = on_axis(times, dating, "times"), on_axis(starting, dating, "starting")
    times = real_vector(times, f"times (on the data's axis: {rows.data.time_label})")
    if times.min() < rows.t0:
        raise InputError(
            f"times has {times.min():g}, which is before t0 = {rows.t0:g}. Give times on the "
            f"data's own axis ({rows.data.time_label})."
        )
    what_if, inputs = read_what_if(study, params, starting), read_inputs(study, inputs, times)
    new_doses = read_new_doses(study, doses)
    values = study.space.values(fit.draws(whole(draws, "draws", 1)))
    each = len(times) * (len(study.model.states) + len(study.columns))
    each += sum(path.over(times.max() - rows.t0).size for path in study.paths)
    if (size := each * next(iter(values.values())).size) > MAX_STORED:
        raise InputError(
            f"This forecast has {size:,} numbers; the limit is {MAX_STORED:,}. Ask for fewer "
            "times or draws, or a shorter span."
        )

    random = np.random.default_rng(whole(seed, "seed", 0))
    accuracy = study.accuracy.automatic(_RTOL)
    states, observations, exact = [], [], on_the_data(study, times)
    wanted = [
        Wanted(
            group,
            moments_at(study, group, exact),
            [column_at(study, one, group, exact, inputs) for one in study.columns],
        )
        for group in range(study.space.groups)
    ]
    inputs = check_reach(study, wanted, what_if, inputs)
    for part, own in zip(wanted, new_doses, strict=True):
        found = predict(
            model, values, part, accuracy, random, what_if=what_if, inputs=inputs, doses=own
        )
        states.append(found.states)
        observations.append(np.stack([one.draw(random) for one in found.columns], axis=-1))
    variables = {
        "states": (("draw", "group", "time", "state"), np.stack(states, axis=1)),
        "observations": (("draw", "group", "time", "column"), np.stack(observations, axis=1)),
    }
    names = {"state": list(study.model.states), "column": [one.name for one in study.columns]}
    coords = {"time": times, **names, "group": list(rows.labels or [""])}
    result = xr.Dataset(variables, coords | {"quantile": list(QUANTILES)})
    if dating is not None:
        result.coords["date"] = "time", dating.dates(times)
    for name, bands in (("states", "state_bands"), ("observations", "observation_bands")):
        result[bands] = (("quantile", *result[name].dims[1:]), quantiles(result[name].values))
    result.attrs = _losses(result) | ({"starting": what_if.starting} if what_if else {})
    return result if rows.labels else result.isel(group=0, drop=True)


def quantiles(draws: Floats) -> Floats:
    """`QUANTILES` along the first axis, of the draws that have a value."""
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


def band_table(result: xr.Dataset) -> pd.DataFrame:
    """The bands, one row for each group, time and quantity."""
    tables = []
    for kind, dim in (("state", "state"), ("observation", "column")):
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

"""Forecasts from posterior draws."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fracinfer.arrays import Floats
from fracinfer.errors import FracinferWarning, InputError, SolverError, shown, suggestion
from fracinfer.inference.joint import Joint
from fracinfer.inference.prediction import WhatIf, new_observations, predict
from fracinfer.study.checked import CheckedStudy
from fracinfer.study.groups import MAX_STORED, flat_draws
from fracinfer.values import finite, real_vector, whole

QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)
_RTOL = 1e-4


def forecast(
    study: CheckedStudy,
    posterior: xr.Dataset,
    times: Any,
    params: Any,
    starting: Any,
    inputs: Any,
    draws: Any,
    seed: Any,
) -> xr.Dataset:
    joint, rows = study.joint, study.rows
    times = real_vector(times, f"times (on the data's axis: {rows.data.time_label})")
    if times.min() < joint.t0:
        raise InputError(
            f"times has {times.min():g}, which is before t0 = {joint.t0:g}. Give times on the "
            f"data's own axis ({rows.data.time_label})."
        )
    if inputs is not None and not isinstance(inputs, Mapping):
        raise InputError(f"inputs must map names to fi.Input; got {shown(inputs)}.")
    what_if = _what_if(joint, params, starting)
    values = joint.unknowns.values(flat_draws(posterior, whole(draws, "draws", 1)))
    size = values[..., 0].size * len(times) * (joint.system.states + len(joint.series))
    if size > MAX_STORED:
        raise InputError(
            f"This forecast has {size:,} numbers; the limit is {MAX_STORED:,}. Ask for fewer "
            "times or draws."
        )

    random, accuracy = np.random.default_rng(whole(seed, "seed", 0)), study.mesher.at(_RTOL)
    states, observations = [], []
    for group in range(joint.unknowns.groups):
        found = predict(
            joint, values[:, group], group, times, accuracy, what_if=what_if, inputs=inputs
        )
        states.append(found.states)
        observations.append(new_observations(joint, values[:, group], found.means, random))
    result = xr.Dataset(
        {
            "states": (("draw", "group", "time", "state"), np.stack(states, axis=1)),
            "observations": (("draw", "group", "time", "column"), np.stack(observations, axis=1)),
        },
        {
            "time": times,
            "state": list(study.model.states),
            "column": [series.observable.column for series in joint.series],
            "group": list(rows.labels or [""]),
            "quantile": list(QUANTILES),
        },
    )
    for name, bands in (("states", "state_bands"), ("observations", "observation_bands")):
        result[bands] = (("quantile", *result[name].dims[1:]), quantiles(result[name].values))
    result.attrs = _losses(result) | ({"starting": what_if.starting} if what_if else {})
    return result if rows.labels else result.isel(group=0, drop=True)


def quantiles(draws: Floats) -> Floats:
    """`QUANTILES` along the first axis, of the draws that have a value."""
    if not np.isnan(draws).any():
        return np.quantile(draws, QUANTILES, axis=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # no draw has one: the band is NaN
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
        (impossible, "have a mean below zero, which their noise cannot have"),
    ):
        if share:
            message = (
                f"{share:.1%} of the draws {what}. They are NaN, and the bands leave them out."
            )
            warnings.warn(message, FracinferWarning, stacklevel=4)
    return {"share_unsolved": unsolved, "share_impossible": impossible}


def _what_if(joint: Joint, params: Any, starting: Any) -> WhatIf | None:
    if params is not None and not isinstance(params, Mapping):
        raise InputError(f"params must map names to what-if values; got {shown(params)}.")
    if not params:
        if starting is not None:
            raise InputError(
                "starting says when what-if values begin. Give them too, or leave it out."
            )
        return None
    known = [name for name in joint.names if name != "q"]
    for name in params:
        if name == "q" or name in joint.system.form.derivative.parameters:
            raise InputError(
                f"{name} defines the memory itself, so it cannot change midway. Fit another study."
            )
        if name not in known:
            raise InputError(f"There is no parameter {shown(name)}. {suggestion(name, known)}")
    last = max(float(series.time.max()) for series in joint.series)
    start = last if starting is None else finite(starting, "starting")
    if start < joint.t0:
        raise InputError(
            f"starting is {start:g}, which is before t0 = {joint.t0:g}. Give a later time."
        )
    return WhatIf(
        {name: finite(value, f"params[{name!r}]") for name, value in params.items()}, start
    )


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
    return pd.concat(tables, ignore_index=True)


def times_after_the_data(study: CheckedStudy, end: float | None, points: int) -> Floats:
    """Evenly spaced times up to ``end``. New cases keep the data's own interval."""
    joint = study.joint
    last = max(float(series.time.max()) for series in joint.series)
    end = last + (last - joint.t0 or 1.0) / 2 if end is None else finite(end, "--end")
    if end <= last:
        raise InputError(
            f"--end is {end:g}, but the data run to {last:g}. Give a later time, or use --times."
        )
    gaps = [
        np.median(one.time - one.previous) for one in joint.series if one.observable.is_increase
    ]
    if gaps and (end - last) / gaps[0] < MAX_STORED:
        return last + gaps[0] * np.arange(1, np.ceil((end - last) / gaps[0] - 1e-9) + 1)
    return np.array([float(f"{time:.12g}") for time in np.linspace(last, end, points + 1)[1:]])

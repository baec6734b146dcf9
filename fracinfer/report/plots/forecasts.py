"""Forecasts beside the data: one, or several over each other."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fracinfer.arrays import Floats
from fracinfer.errors import InputError, require_known
from fracinfer.report.plots.style import COLOURS, GREY, as_literal, colour
from fracinfer.report.plots.time_axes import (
    OVERLAID,
    SHADES,
    add_key,
    draw_bands,
    draw_points,
    grid,
    key_of_several,
    label_axes,
)
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.predictions.bands import MAX_PANELS
from fracinfer.study.predictions.forecast import quantiles
from fracinfer.study.results.record import FitRecord


def plot_forecast(fit: FitRecord, given: Any, names: Sequence[str] | None = None) -> Figure:
    study, is_several = fit.study, isinstance(given, Mapping) and not isinstance(given, xr.Dataset)
    forecasts = _checked(study, given if is_several else {"": given})
    first = next(iter(forecasts.values()))
    is_new, columns = "new_groups" in first.attrs, {one.name: one for one in study.columns}
    groups = [None] if is_new else list(range(study.space.groups))
    quantities = _quantities(study, first, names)
    wanted = [(g, *one) for g in groups for one in quantities if one[0] == "column"]
    wanted += [(g, *one) for g in groups for one in quantities if one[0] != "column"]
    figure, axes = grid(len(wanted := wanted[:MAX_PANELS]))
    for one, (group, dim, name) in zip(axes, wanted, strict=True):
        own_colour = colour(list(columns).index(name)) if dim == "column" else GREY
        for index, forecast in enumerate(forecasts.values()):
            shade, alphas = (colour(index), OVERLAID) if is_several else (own_colour, SHADES)
            if name in forecast[dim]:
                outer, inner = _bands_of(forecast.sel({dim: name}), dim, group)
                _draw(one, forecast, None if is_several else outer, inner, shade, alphas)
        if dim == "column":
            column = columns[name]
            draw_points(one, column if group is None else column.only(column.group == group))
        label = study.rows.labels[group] if study.rows.labels and group is not None else None
        label_axes(one, name, label, study)
        if dim == "state":
            one.set_ylabel(as_literal(study.label(name, f"state {name}")))
        if is_new:
            one.set_title(f"{first.attrs['new_groups']:,} new groups together", fontsize="medium")
    if is_several:
        key_of_several(figure, list(map(str, forecasts)))
    else:
        add_key(figure, True, study.columns, None)
    return figure


def _checked(study: CheckedStudy, forecasts: Mapping[Any, Any]) -> dict[Any, xr.Dataset]:
    """The forecasts in the order of time. All but the first may be of other fits of the data."""
    if not all(isinstance(one, xr.Dataset) and "state_bands" in one for one in forecasts.values()):
        raise InputError("plot_forecast takes a fit and the result of its forecast().")
    if not 1 <= len(forecasts) <= len(COLOURS):
        raise InputError(f"One figure takes 1 to {len(COLOURS)} forecasts; got {len(forecasts)}.")
    first, *_ = forecasts.values()
    groups = first.attrs.get("new_groups", study.space.groups)
    ours = [one.name for one in study.columns], groups
    if list(first["state"].values) != list(study.model.states) or any(
        ours != (list(one["column"].values), one.sizes.get("group", 1))
        for one in forecasts.values()
    ):
        raise InputError("That forecast is of another fit. Give the fit whose forecast() made it.")
    return {name: one.sortby("time") for name, one in forecasts.items()}


def _quantities(study: CheckedStudy, forecast: xr.Dataset, names: Any) -> list[tuple[str, str]]:
    """The dimension and the name of each panel. A name means a column, before a state."""
    dims = [dim for dim in ("column", "state", "definition") if dim in forecast.dims]
    every = [(dim, str(name)) for dim in dims for name in forecast[dim].values]
    if names is None:
        return [one for one in every if one[0] != "definition"]
    names, dim_of = (
        [names] if isinstance(names, str) else list(names),
        {k: d for d, k in every[::-1]},
    )
    require_known(names or [""], dim_of, "The forecast has no column, state or definition {}.")
    return [(dim_of[name], name) for name in names]


def _bands_of(own: xr.Dataset, dim: str, group: int | None) -> tuple[Floats | None, Floats]:
    """The bands of new observations, if it is a column, and of the noise-free value."""

    def band(kind: str, name: str) -> Floats:
        if group is not None:
            return np.asarray(own[name].isel(group=group, missing_dims="ignore").values)
        draws = own[f"{kind}s"].transpose(..., "time").values
        return quantiles(draws.reshape(-1, own.sizes["time"]))

    if dim != "column":
        return None, band(dim, f"{dim}_bands")
    if "means" not in own:  # a forecast of an earlier release
        return (outer := band("observation", "observation_bands")), outer[[2] * len(outer)]
    return band("observation", "smooth_bands"), band("mean", "mean_bands")


def _draw(axes: Axes, forecast: xr.Dataset, *bands: Any) -> None:
    draw_bands(axes, forecast["time"].values, *bands)
    if "starting" in forecast.attrs:
        axes.axvline(forecast.attrs["starting"], color="black", linewidth=0.8, linestyle=":")

"""The data with predictive bands: of a fit, of a prior, and of a forecast; and residuals."""

from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from fracinfer.arrays import Floats
from fracinfer.errors import InputError
from fracinfer.inference.model.column import ObservedColumn
from fracinfer.inference.model.unknowns.parameter_space import Draws
from fracinfer.report.plots.date_ticks import show_dates
from fracinfer.report.plots.style import GREY, as_literal, colour, key_on_top, panels
from fracinfer.study.analysis.residuals import largest_residual, residuals_of
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.predictions.bands import (
    MAX_PANELS,
    Panel,
    PathPanel,
    crowd_at_the_start,
    panels_of,
)
from fracinfer.study.predictions.forecast import quantiles
from fracinfer.study.results.record import FitRecord

_NOISE_FREE: Any = {"color": "black", "linestyle": "--", "linewidth": 1}
_SHADES = (0.16, 0.4)  # of new observations, and of the mean


def plot_fit(fit: FitRecord) -> Figure:
    return plot_draws(fit.study, fit.draws(150 if fit.study.space.groups > 2 else 400))


def plot_draws(study: CheckedStudy, draws: Draws) -> Figure:
    columns, latent = panels_of(study, draws)
    return plot_panels(study, columns, latent=latent)


def plot_panels(
    study: CheckedStudy, found: Sequence[Panel], curves: int = 0, latent: Sequence[PathPanel] = ()
) -> Figure:
    """The data with their bands. With ``curves``, so many draws replace the mean's band."""
    figure, axes = _grid(len(found) + len(latent))
    for one, path in zip(axes[len(found) :], latent, strict=True):
        _bands(one, path.times, None, quantiles(path.draws), GREY)
        one.plot(path.times, path.noise_free, **_NOISE_FREE)
        if path.is_logarithmic:
            _logarithmic(one, "x")
        _label(one, path.name, path.label, study)
    columns = [one.name for one in study.columns]
    has_data = not study.is_planned
    for one, panel in zip(axes, found, strict=False):
        shade = colour(index := columns.index(panel.data.name))
        outer, inner = quantiles(panel.observations), quantiles(panel.means)
        _bands(one, panel.times, outer, None if curves else inner, shade)
        if _spans_decades(study.columns[index], outer if curves else None):
            _logarithmic(one, "y")
        if panel.is_logarithmic:
            _logarithmic(one, "x")
        if has_data:
            _points(one, panel.data)
        if panel.noise_free is not None and not curves:
            one.plot(panel.times, panel.noise_free, **_NOISE_FREE)
        if curves:
            limits = one.get_ylim()
            if one.get_yscale() == "log":
                limits = (max(limits[0], limits[1] * 1e-8), limits[1])
            one.plot(panel.times, panel.means[:curves].T, color=shade, linewidth=0.5, alpha=0.5)
            one.set_ylim(limits)
        _label(one, panel.data.name, panel.label, study)
    lines = "draws of the mean" if curves else "best fit" if len(found[0].means) == 1 else None
    _key(figure, has_data, [panel.data for panel in found], lines, bool(study.paths) and not curves)
    return figure


def plot_forecast(fit: FitRecord, forecast: xr.Dataset) -> Figure:
    if not isinstance(forecast, xr.Dataset) or "state_bands" not in forecast:
        raise InputError("plot_forecast takes a fit and the result of its forecast().")
    forecast, columns = forecast.sortby("time"), fit.study.columns
    labels = fit.study.rows.labels or (None,)
    ours = (list(fit.study.model.states), [one.name for one in columns], len(labels))
    if ours != (
        list(forecast["state"].values),
        list(forecast["column"].values),
        forecast.sizes.get("group", 1),
    ):
        raise InputError("That forecast is of another fit. Give the fit whose forecast() made it.")
    wanted = [(g, one, None) for g in range(len(labels)) for one in columns]
    wanted += [(g, None, state) for g in range(len(labels)) for state in fit.study.model.states]  # type: ignore[misc]
    figure, axes = _grid(len(wanted := wanted[:MAX_PANELS]))
    for one, (group, observed, state) in zip(axes, wanted, strict=True):
        own, times = forecast.isel(group=group, missing_dims="ignore"), forecast["time"].values
        if observed is None:
            _bands(one, times, None, own["state_bands"].sel(state=state).values, GREY)
            _label(one, f"state {state}", labels[group], fit.study)
        else:
            column = observed.name
            bands = own["observation_bands"].sel(column=column).values
            shade = colour(forecast.indexes["column"].get_loc(column))
            _bands(one, times, bands, None, shade)
            one.plot(
                times, bands[2], color=shade, linewidth=1.2, marker="_" if len(times) == 1 else ""
            )
            _points(one, observed.only(observed.group == group))
            _label(one, column, labels[group], fit.study)
        if "starting" in forecast.attrs:
            one.axvline(forecast.attrs["starting"], color="black", linewidth=0.8, linestyle=":")
    _key(figure, True, columns, None)
    return figure


def plot_residuals(fit: FitRecord) -> Figure:
    """A panel for each column, with all its groups."""
    found, end = list(islice(residuals_of(fit), MAX_PANELS)), largest_residual(fit)
    figure, axes = _grid(len(found), 0.75)
    key: dict[str, Line2D | Patch] = {}
    for index, (one, (column, scores)) in enumerate(zip(axes, found, strict=True)):
        shade, size = colour(index), 4 if len(scores) < 200 else 2
        one.axhspan(-1.96, 1.96, color=GREY, alpha=_SHADES[0], linewidth=0)
        one.axhline(0, color="black", linewidth=0.8)
        seen = ~column.is_censored
        gaps = np.flatnonzero(np.diff(column.group[seen])) + 1  # no line joins two groups
        line = (np.insert(array[seen], gaps, np.nan) for array in (column.date, scores))
        one.plot(*line, color=shade, linewidth=0.6, alpha=0.5)
        is_beyond = seen & (np.abs(scores) > end - 1e-9)
        kinds: dict[str, tuple[Any, Any]] = {
            "residual": (seen & ~is_beyond, {"marker": "o", "ms": size}),
            "at most this": (column.is_below, {"marker": "v", "ms": 5, "fillstyle": "none"}),
            "at least this": (column.is_above, {"marker": "^", "ms": 5, "fillstyle": "none"}),
            "beyond every draw": (is_beyond, {"marker": "x", "ms": 7}),
        }
        for name, (kept, style) in kinds.items():
            if kept.any():
                one.plot(column.date[kept], scores[kept], color=shade, ls="", **style)
                key[name] = Line2D([], [], color="black", ls="", **style)
        limit = max(1.1 * np.abs(scores).max(), 3)
        one.set_ylim(-limit, limit)
        _time_ticks(one)
        if crowd_at_the_start(column.time):
            _logarithmic(one, "x")
        _label(one, f"residual of {column.name}", None, fit.study)
    key["95% should lie here"] = Patch(color=GREY, alpha=_SHADES[0], linewidth=0)
    key_on_top(figure, key)
    return figure


def _spans_decades(whole: ObservedColumn, band: Floats | None) -> bool:
    """Whether a column needs a logarithmic axis. All its groups get the same kind."""
    values = whole.value if band is None else band[np.isfinite(band) & (band > 0)]
    return whole.noise.is_positive and values.size > 0 and bool(values.max() > 30 * values.min())


def _grid(count: int, flatter: float = 1) -> tuple[Figure, list[Axes]]:
    if count in (1, 2, 4):
        columns, width, height = (2, 6.5, 3.6) if count == 1 else (2, 4.6, 3.3)
    else:
        columns, width, height = (3, 3.2, 2.7) if count <= 9 else (4, 2.6, 2.1)
    return panels(count, columns, (width, max(flatter * height, 2.1)))


def _bands(
    axes: Axes, times: Floats, outer: Floats | None, inner: Floats | None, shade: str
) -> None:
    for band, alpha in zip((outer, inner), _SHADES, strict=True):
        if band is not None and len(times) == 1:
            axes.vlines(times, band[0], band[-1], color=shade, alpha=alpha, linewidth=8)
        elif band is not None:
            axes.fill_between(times, band[0], band[-1], color=shade, alpha=alpha, linewidth=0)
    if inner is not None:
        axes.plot(times, inner[2], color=shade, linewidth=1.2)
    _time_ticks(axes)


def _time_ticks(axes: Axes) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.ticklabel_format(axis="x", useOffset=False)


def _points(axes: Axes, observed: ObservedColumn) -> None:
    size, time, value = 4 if len(observed.time) < 200 else 1.5, observed.date, observed.value
    seen = ~observed.is_censored
    axes.plot(time[seen], value[seen], "o", color="black", markersize=size, zorder=3)
    for kept, marker in ((observed.is_below, "v"), (observed.is_above, "^")):
        axes.plot(time[kept], value[kept], marker, color="black", ms=size + 1, fillstyle="none")


class _Decades(LogLocator):
    """Ticks at the powers of ten, and also at 3, 30 and so on where those would be few."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        self.set_params(subs=[1, 3] if vmax < 200 * vmin else [1])
        return super().tick_values(vmin, vmax)


def _plain_number(value: float, _: int | None) -> str:
    return f"{value:,.0f}" if 1 <= value < 1e8 else f"{value:g}"


def _logarithmic(axes: Axes, which: str) -> None:
    axes.set(**{f"{which}scale": "log"})
    axis = getattr(axes, f"{which}axis")
    axis.set_major_locator(_Decades())
    axis.set_major_formatter(FuncFormatter(_plain_number))
    axis.set_minor_formatter(NullFormatter())


def _label(axes: Axes, name: str, group: str | None, study: CheckedStudy) -> None:
    axes.set(xlabel=as_literal(study.rows.data.time_label), ylabel=as_literal(name))
    if (dating := study.rows.data.dating) and axes.get_xscale() == "linear":
        show_dates(axes, dating)
    if group is not None:
        column = ", ".join(np.ravel(study.raw.get("data", {}).get("group", "group")))
        if study.rows.data.subject is not None and ", " not in column:
            column += ", occasion"
        axes.set_title(as_literal(f"{column} {group}"), fontsize="medium")


def _key(
    figure: Figure,
    has_data: bool,
    columns: Sequence[ObservedColumn],
    lines: str | None,
    has_paths: bool = False,
) -> None:
    key: dict[str, Line2D | Patch] = {}
    if has_data:
        key["data"] = Line2D([], [], color="black", marker="o", markersize=4, linestyle="")
    for side, marker in (("below", "v"), ("above", "^")):
        if any(getattr(one, f"is_{side}").any() for one in columns):
            style: Any = {"marker": marker, "fillstyle": "none", "linestyle": ""}
            key[f"{side} this limit"] = Line2D([], [], color="black", **style)
    if lines:  # in place of the mean's band
        key[lines] = Line2D([], [], color=GREY, linewidth=0.8)
    else:
        key["model, 95%"] = Patch(color="#555555", alpha=0.5, linewidth=0)
    if has_paths:
        key["noise-free"] = Line2D([], [], **_NOISE_FREE)
    key["new observations, 95%"] = Patch(color="#555555", alpha=_SHADES[0], linewidth=0)
    key_on_top(figure, key)

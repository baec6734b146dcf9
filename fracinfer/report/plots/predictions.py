"""The data with predictive bands, of a fit or of a prior; and residuals."""

from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from fracinfer.inference.model.unknowns.parameter_space import Draws
from fracinfer.report.plots.style import GREY, colour, key_on_top
from fracinfer.report.plots.time_axes import (
    NOISE_FREE,
    OVERLAID,
    SHADES,
    add_key,
    draw_bands,
    draw_points,
    grid,
    key_of_several,
    label_axes,
    logarithmic,
    spans_decades,
    time_ticks,
)
from fracinfer.study.analysis.cross_validation import require_same_data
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


def plot_fit(fit: FitRecord) -> Figure:
    return plot_draws(fit.study, fit.draws(150 if fit.study.space.groups > 2 else 400))


def plot_fits(fits: Mapping[str, FitRecord]) -> Figure:
    """Several fits of the same data, each with its median and the band of its mean."""
    require_same_data({name: one.study for name, one in fits.items()})
    study, each = next(iter(fits.values())).study, []
    for fit in fits.values():
        found = panels_of(fit.study, fit.draws(150 if study.space.groups > 2 else 400))[0]
        each.append({(panel.label, panel.data.name): panel for panel in found})
    figure, axes = grid(len(each[0]))
    for one, (key, first) in zip(axes, each[0].items(), strict=True):
        for index, own in enumerate(each):
            if panel := own.get(key):
                times = panel.times + first.data.time.min() - panel.data.time.min()  # t0 may differ
                draw_bands(one, times, None, quantiles(panel.means), colour(index), OVERLAID)
        draw_points(one, first.data)
        if spans_decades(next(x for x in study.columns if x.name == first.data.name), None):
            logarithmic(one, "y")
        if first.is_logarithmic:
            logarithmic(one, "x")
        label_axes(one, first.data.name, first.label, study)
    key_of_several(figure, list(fits))
    return figure


def plot_draws(study: CheckedStudy, draws: Draws) -> Figure:
    columns, latent = panels_of(study, draws)
    return plot_panels(study, columns, latent=latent)


def plot_panels(
    study: CheckedStudy, found: Sequence[Panel], curves: int = 0, latent: Sequence[PathPanel] = ()
) -> Figure:
    """The data with their bands. With ``curves``, so many draws replace the mean's band."""
    figure, axes = grid(len(found) + len(latent))
    for one, path in zip(axes[len(found) :], latent, strict=True):
        draw_bands(one, path.times, None, quantiles(path.draws), GREY)
        one.plot(path.times, path.noise_free, **NOISE_FREE)
        if path.is_logarithmic:
            logarithmic(one, "x")
        label_axes(one, path.name, path.label, study)
    columns = [one.name for one in study.columns]
    has_data = not study.is_planned
    for one, panel in zip(axes, found, strict=False):
        shade = colour(index := columns.index(panel.data.name))
        outer, inner = quantiles(panel.observations), quantiles(panel.means)
        draw_bands(one, panel.times, outer, None if curves else inner, shade)
        if spans_decades(study.columns[index], outer if curves else None):
            logarithmic(one, "y")
        if panel.is_logarithmic:
            logarithmic(one, "x")
        if has_data:
            draw_points(one, panel.data)
        if panel.noise_free is not None and not curves:
            one.plot(panel.times, panel.noise_free, **NOISE_FREE)
        if curves:
            limits = one.get_ylim()
            if one.get_yscale() == "log":
                limits = (max(limits[0], limits[1] * 1e-8), limits[1])
            one.plot(panel.times, panel.means[:curves].T, color=shade, linewidth=0.5, alpha=0.5)
            one.set_ylim(limits)
        label_axes(one, panel.data.name, panel.label, study)
    lines = "draws of the mean" if curves else "best fit" if len(found[0].means) == 1 else None
    add_key(
        figure, has_data, [panel.data for panel in found], lines, bool(study.paths) and not curves
    )
    return figure


def plot_residuals(fit: FitRecord) -> Figure:
    """A panel for each column, with all its groups."""
    found, end = list(islice(residuals_of(fit), MAX_PANELS)), largest_residual(fit)
    figure, axes = grid(len(found), 0.75)
    key: dict[str, Line2D | Patch] = {}
    for index, (one, (column, scores)) in enumerate(zip(axes, found, strict=True)):
        shade, size = colour(index), 4 if len(scores) < 200 else 2
        one.axhspan(-1.96, 1.96, color=GREY, alpha=SHADES[0], linewidth=0)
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
        time_ticks(one)
        if crowd_at_the_start(column.time):
            logarithmic(one, "x")
        label_axes(one, f"residual of {fit.study.label(column.name)}", None, fit.study)
    key["95% should lie here"] = Patch(color=GREY, alpha=SHADES[0], linewidth=0)
    key_on_top(figure, key)
    return figure

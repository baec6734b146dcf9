"""The checks of a population model that pharmacologists expect."""

from itertools import islice
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from fracinfer.report.plots.style import GREY, as_literal, colour, key_on_top, panels
from fracinfer.report.plots.time_axes import (
    grid,
    label_axes,
    logarithmic,
    spans_decades,
    time_ticks,
)
from fracinfer.study.predictions.bands import MAX_PANELS, crowd_at_the_start
from fracinfer.study.predictions.forecast import quantiles
from fracinfer.study.predictions.population import predictions, predictive_checks
from fracinfer.study.results.record import FitRecord

_OUTER: Any = {"color": "black", "linestyle": "--", "linewidth": 1}
_MIDDLE: Any = {"color": "black", "linewidth": 1.4}
_ALPHA = 0.3


def plot_predictive_check(fit: FitRecord, bins: int | None = None, seed: int = 0) -> Figure:
    found = list(islice(predictive_checks(fit, bins, seed), MAX_PANELS))
    figure, axes = grid(len(found))
    for one, (column, times, observed, simulated) in zip(axes, found, strict=True):
        one.plot(column.date, column.value, ".", color=GREY, markersize=3, alpha=0.6)
        bands = quantiles(simulated)
        for k, style in enumerate([_OUTER, _MIDDLE, _OUTER]):
            one.fill_between(
                times, bands[0, k], bands[-1, k], color=colour(k % 2), alpha=_ALPHA, lw=0
            )
            one.plot(times, observed[k], **style)
        time_ticks(one)
        if spans_decades(column, None):
            logarithmic(one, "y")
        if crowd_at_the_start(column.time):
            logarithmic(one, "x")
        label_axes(one, column.name, None, fit.study)
    key: dict[str, Any] = {
        "median": Line2D([], [], **_MIDDLE),
        "5% and 95%": Line2D([], [], **_OUTER),
    }
    for k, name in ((1, "simulated median"), (0, "simulated 5% and 95%")):
        key[name] = Patch(color=colour(k), alpha=_ALPHA, linewidth=0)
    key_on_top(figure, key)
    return figure


def plot_observed_predicted(fit: FitRecord) -> Figure:
    """Without pooled parameters or latent paths, there is only one prediction."""
    found, study = list(islice(predictions(fit), MAX_PANELS // 2)), fit.study
    kinds = ["population prediction", "individual prediction"]
    kinds = kinds if study.space.has_latent_variables else ["prediction"]
    figure, axes = panels(len(found) * len(kinds), 2 if len(found) < 4 else 4, (3.5, 3.3))
    parts = [
        (k, x[0], *pair) for k, x in enumerate(found) for pair in zip(kinds, x[1:], strict=False)
    ]
    for one, (index, column, kind, predicted) in zip(axes, parts, strict=True):
        seen = ~column.is_censored
        one.plot(
            predicted[seen], column.value[seen], "o", color=colour(index), ms=3, alpha=0.6, mew=0
        )
        for which in "xy" * spans_decades(column, None):
            logarithmic(one, which)
        ends = np.sort([*one.get_xlim(), *one.get_ylim()])[[0, -1]]
        one.plot(ends, ends, color="black", linewidth=0.8)
        one.set(xlim=ends, ylim=ends, xlabel=kind, ylabel=as_literal(study.label(column.name)))
    return figure

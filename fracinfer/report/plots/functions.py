"""Unknown functions, with their bands and where the data lie."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import LogFormatter

from fracinfer.arrays import Floats
from fracinfer.report.plots.style import GREY, as_literal, colour, key_on_top, panels
from fracinfer.study.predictions.functions import (
    best_course,
    function_draws,
    function_named,
    where_called,
)
from fracinfer.study.results.record import FitRecord
from fracinfer.study.results.rival_score import SHARES

_SHADES = {"50%": 0.45, "90%": 0.2}


def plot_functions(fit: FitRecord, names: Sequence[str]) -> Figure:
    functions, course = [function_named(fit, name) for name in names], best_course(fit)
    figure, axes = panels(len(names), 3, (5.2, 3.4) if len(names) == 1 else (3.4, 2.6))
    for one, function in zip(axes, functions, strict=True):
        called = where_called(fit, function.name, course)
        ticks = np.unique(np.concatenate([[], *called.values()]))
        is_log, (low, high) = function.on == "log", function.between
        ticks = ticks[ticks > low / 100] if is_log else ticks[np.isfinite(ticks)]
        ends = ticks.min(initial=low), ticks.max(initial=high)
        at = (np.geomspace if is_log else np.linspace)(*ends, 150)
        draws = function_draws(fit, function.name, at).values
        draw_bands(one, at, np.quantile(draws, SHARES, axis=(0, 1)), colour(0))
        one.plot(ticks, 0 * ticks, "|", color="black", ms=12, transform=one.get_xaxis_transform())
        for end in set(function.between) - set(ends):
            one.axvline(end, color=GREY, linestyle=":", linewidth=1)
        one.set(
            xlabel=as_literal(", ".join(map(fit.study.label, called)) or "argument"),
            ylabel=as_literal(fit.study.label(function.name)),
        )
        set_scales(one, function.on)
    key = {label: Patch(color=colour(0), alpha=a, linewidth=0) for label, a in _SHADES.items()}
    data = Line2D([], [], marker="|", linestyle="", color="black")
    key_on_top(figure, {"median": Line2D([], [], color=colour(0)), **key, "data": data})
    return figure


def draw_bands(axes: Axes, at: Floats, quantiles: Floats, shade: str) -> None:
    """A median with its central 50% and 90%, from the quantiles (share, argument) at `SHARES`."""
    lowest, low, middle, high, highest = quantiles
    axes.fill_between(at, lowest, highest, color=shade, alpha=_SHADES["90%"], linewidth=0)
    axes.fill_between(at, low, high, color=shade, alpha=0.3, linewidth=0)
    axes.plot(at, middle, color=shade)


class _Plain(LogFormatter):
    """Labels such as 0.3 on a logarithmic axis, at the ticks that matplotlib would label."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}" if super().__call__(x, pos) else ""


def set_scales(axes: Axes, on: str) -> None:
    """A logarithmic scale for the function, and this one for its argument."""
    axes.set(xscale=on, yscale="log")
    for axis in (axes.xaxis, axes.yaxis)[on != "log" :]:
        axis.set_major_formatter(_Plain())
        axis.set_minor_formatter(_Plain(minor_thresholds=(1.6, 0.4)))

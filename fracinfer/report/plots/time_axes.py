"""What the plots against time share: their grid, axes, bands, points and key."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from fracinfer.arrays import Floats
from fracinfer.inference.model.column import ObservedColumn
from fracinfer.report.plots.date_ticks import show_dates
from fracinfer.report.plots.style import GREY, as_literal, colour, key_on_top, panels
from fracinfer.study.config.checked import CheckedStudy

NOISE_FREE: Any = {"color": "black", "linestyle": "--", "linewidth": 1}
SHADES = (0.16, 0.4)  # of new observations, and of the mean
OVERLAID = (0.1, 0.22)  # the same, where several bands lie on each other


def spans_decades(whole: ObservedColumn, band: Floats | None) -> bool:
    """Whether a column needs a logarithmic axis. All its groups get the same kind."""
    values = whole.value if band is None else band[np.isfinite(band) & (band > 0)]
    return whole.noise.is_positive and values.size > 0 and bool(values.max() > 30 * values.min())


def grid(count: int, flatter: float = 1) -> tuple[Figure, list[Axes]]:
    if count in (1, 2, 4):
        columns, width, height = (2, 6.5, 3.6) if count == 1 else (2, 4.6, 3.3)
    else:
        columns, width, height = (3, 3.2, 2.7) if count <= 9 else (4, 2.6, 2.1)
    return panels(count, columns, (width, max(flatter * height, 2.1)))


def draw_bands(
    axes: Axes,
    times: Floats,
    outer: Floats | None,
    inner: Floats | None,
    shade: str,
    alphas: tuple[float, float] = SHADES,
) -> None:
    for band, alpha in zip((outer, inner), alphas, strict=True):
        if band is not None and len(times) == 1:
            axes.vlines(times, band[0], band[-1], color=shade, alpha=alpha, linewidth=8)
        elif band is not None:
            axes.fill_between(times, band[0], band[-1], color=shade, alpha=alpha, linewidth=0)
    if inner is not None:
        axes.plot(times, inner[2], color=shade, linewidth=1.2)
    time_ticks(axes)


def time_ticks(axes: Axes) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.ticklabel_format(axis="x", useOffset=False)


def draw_points(axes: Axes, observed: ObservedColumn) -> None:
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


def logarithmic(axes: Axes, which: str) -> None:
    axes.set(**{f"{which}scale": "log"})
    axis = getattr(axes, f"{which}axis")
    axis.set_major_locator(_Decades())
    axis.set_major_formatter(FuncFormatter(_plain_number))
    axis.set_minor_formatter(NullFormatter())


def label_axes(axes: Axes, name: str, group: str | None, study: CheckedStudy) -> None:
    axes.set(
        xlabel=as_literal(study.label("t", study.rows.data.time_label)),
        ylabel=as_literal(study.label(name)),
    )
    if (dating := study.rows.data.dating) and axes.get_xscale() == "linear":
        show_dates(axes, dating)
        axes.set_xlabel(as_literal(study.label("t", axes.get_xlabel())))
    if group is not None:
        column = ", ".join(np.ravel(study.raw.get("data", {}).get("group", "group")))
        if study.rows.data.subject is not None and ", " not in column:
            column += ", occasion"
        axes.set_title(as_literal(f"{column} {group}"), fontsize="medium")


def key_of_several(figure: Figure, names: Sequence[str]) -> None:
    """The data, and a colour for each fit, scenario or study."""
    key = {"data": Line2D([], [], color="black", marker="o", markersize=4, linestyle="")}
    key_on_top(
        figure, key | {as_literal(x): Line2D([], [], color=colour(k)) for k, x in enumerate(names)}
    )


def add_key(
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
        key["noise-free"] = Line2D([], [], **NOISE_FREE)
    key["new observations, 95%"] = Patch(color="#555555", alpha=SHADES[0], linewidth=0)
    key_on_top(figure, key)

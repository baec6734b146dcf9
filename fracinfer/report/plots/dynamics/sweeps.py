"""Pictures of sweeps: the bifurcation diagram and the stability map."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import SymmetricalLogLocator
from scipy.optimize import linear_sum_assignment

from fracinfer.dynamics.equilibria.listing import column_name
from fracinfer.dynamics.sweeps.sweep import RESERVED, Sweep
from fracinfer.errors import InputError
from fracinfer.report.plots.dynamics.regions import draw_regions, scale_of
from fracinfer.report.plots.style import COLOURS, GREY, as_literal, blank, panels

_MARKERS = {"fold": "s", "transcritical": "o", "pitchfork": "v", "hopf": "D", "escape": "^"}
_LINES: dict[str, Any] = {"stable": "-", "unstable": "--", "undecided": ":"}
_MORE_COLOURS = ("#F0E442", "#332288", "#882255", "#999933", "#B8E6D0", "#663300", "#FFCCCC")
_SHADE, _CYCLES = "#F7EBC8", "#E4E4E4"


def _curves(branches: pd.DataFrame, columns: list[str]) -> Iterator[pd.DataFrame]:
    """Join each equilibrium to the nearest of its face and verdict at the next value."""
    step = np.unique(branches["value"], return_inverse=True)[1]
    for _, own in branches.assign(_step=step).groupby(["face", "verdict"], sort=False):
        places, steps = own[columns].to_numpy(), own["_step"].to_numpy()
        curve = np.arange(len(own))
        for now in np.unique(steps):
            old, new = np.flatnonzero(steps == now - 1), np.flatnonzero(steps == now)
            a, b = places[old, None], places[new]
            i, j = linear_sum_assignment((np.abs(a - b) / (a + b + 1e-300)).sum(axis=2))
            curve[new[j]] = curve[old[i]]
        for number in np.unique(curve):
            yield own[curve == number]


def _fit_to_stable(axes: Axes, values: pd.Series, stable: pd.Series, highest: float) -> None:
    """Where a far branch would flatten the stable ones, make the axis logarithmic higher up."""
    typical = max(values[stable & (values > 0)].quantile(0.9), highest)
    if 5 * typical < values.max():
        linear = 10 ** np.floor(np.log10(typical))
        axes.set_yscale("asinh", linear_width=linear)
        axes.yaxis.set_major_locator(SymmetricalLogLocator(base=10, linthresh=linear))
        axes.set_ylim(-0.1 * linear, 1.3 * values.max())


def _draw_envelope(axes: Axes, result: Sweep, state: str) -> float:
    """Returns its highest value. It is broken wherever a value of the sweep has no oscillation."""
    if result.envelope is None or result.envelope.empty:
        return 0.0
    own = result.envelope[result.envelope["state"] == state].set_index("value")
    values, thresholds = (
        np.unique(result.branches["value"]),
        result.all_thresholds["value"].to_numpy(),
    )
    is_side = np.isclose(values[:, None], thresholds, rtol=1e-5, atol=0).any(axis=1)
    own = own.reindex(np.union1d(values[~is_side], own.index))
    axes.fill_between(own.index, own["lowest"], own["highest"], facecolor=_CYCLES, edgecolor=GREY)
    return float(own["highest"].max())


def plot_bifurcation(result: Sweep) -> Figure:
    """Each state at equilibrium along a sweep.

    Each equilibrium has its own colour, and is thick and solid where it is stable. Any envelope of
    the oscillations is shaded grey.
    """
    if not isinstance(result, Sweep):
        raise InputError("plot_bifurcation takes the result of fi.sweep.")
    states, branches = result.model.states, result.branches
    columns = [column_name(state, RESERVED) for state in states]
    figure, axes = panels(len(states), 2 if len(states) == 4 else 3, (3.6, 2.7))
    figure.set_figwidth(figure.get_figwidth() + 1.5)
    stable = list(branches.loc[branches["verdict"] == "stable", "label"].unique())
    labels = [*stable, *(one for one in branches["label"].unique() if one not in stable)]
    colours = dict(zip(labels, cycle((*COLOURS, *_MORE_COLOURS))))
    several = result.ranges[result.ranges["multistable"].astype(bool)]
    curves = list(_curves(branches, columns))

    for one, state, column in zip(axes, states, columns, strict=True):
        for start, end in zip(several["start"], several["end"], strict=True):
            one.axvspan(start, end, color=_SHADE, linewidth=0)
        for curve in curves:
            verdict, label = curve["verdict"].iloc[0], curve["label"].iloc[0]
            style: Any = {"color": colours[label], "linewidth": 0.9, "zorder": 2}
            if verdict == "stable":
                style |= {"linewidth": 2.4, "zorder": 3}
            one.plot(curve["value"], curve[column], _LINES[verdict], **style)
        highest = _draw_envelope(one, result, state)
        for kind, points in result.thresholds.groupby("kind"):
            marker = _MARKERS.get(str(kind), "X")
            one.plot(points["value"], points[column], marker, mfc="white", mec="black", zorder=4)
        one.set(xlabel=as_literal(result.parameter), ylabel=as_literal(state))
        if len(branches):
            one.set_xscale(scale_of(np.unique(branches["value"])))
            _fit_to_stable(one, branches[column], branches["verdict"] == "stable", highest)

    key: dict[str, Artist] = {
        as_literal("all at zero" if label == "none" else label): Patch(color=one)
        for label, one in colours.items()
    }
    for verdict in sorted(set(branches["verdict"])):
        width = 2.4 if verdict == "stable" else 0.9
        key[verdict] = Line2D([], [], color=GREY, linewidth=width, linestyle=_LINES[verdict])
    if result.envelope is not None and len(result.envelope):
        key["oscillation"] = Patch(facecolor=_CYCLES, edgecolor=GREY)
    for kind in result.thresholds["kind"].unique():
        marker = _MARKERS.get(kind, "X")
        key[kind] = Line2D([], [], linestyle="", marker=marker, mfc="white", mec="black")
    if len(several):
        key["several stable"] = Patch(color=_SHADE)
    figure.legend(key.values(), key.keys(), loc="outside right upper", frameon=False)
    return figure


def plot_stability_map(result: xr.Dataset) -> Figure:
    """A colour for each set of stable equilibria, over the grid of `fi.stability_map`."""
    if not isinstance(result, xr.Dataset) or "n_stable" not in result or "p_stable" in result:
        raise InputError("plot_stability_map takes the Dataset that fi.stability_map returns.")
    across, up = result["undecided"].dims
    counts = result["n_stable"].transpose(up, across, "face").values
    undecided = result["undecided"].transpose(up, across).values & ~counts.any(axis=2)
    table = np.dstack([counts, undecided]).reshape(undecided.size, -1)
    kinds, region = np.unique(table, axis=0, return_inverse=True)

    spare = cycle((*COLOURS[:-1], *_MORE_COLOURS))
    names, colours = [], []
    for kind in kinds:
        labels = np.where(result["label"] == "none", "all at zero", result["label"])
        stable = np.repeat(labels, kind[:-1])
        names.append(
            as_literal(" and ".join(stable)) or ("undecided" if kind[-1] else "no equilibrium")
        )
        colours.append(next(spare) if stable.size else GREY if kind[-1] else "#EEEEEE")

    figure = blank(6.4, 4.2)
    axes = figure.add_subplot()
    x, y = result[across].values, result[up].values
    draw_regions(axes, x, y, region.reshape(undecided.shape), colours)
    axes.set(xlabel=as_literal(across), ylabel=as_literal(up))
    if len(kinds) > len(COLOURS) + len(_MORE_COLOURS) - 1:  # colours repeat, so number the regions
        for index in range(len(kinds)):
            points = np.argwhere(region.reshape(undecided.shape) == index)
            row, column = points[np.abs(points - points.mean(axis=0)).sum(axis=1).argmin()]
            axes.text(x[column], y[row], str(index + 1), ha="center", va="center", size="small")
            names[index] = f"{index + 1}: {names[index]}"
    patches = [Patch(facecolor=one, edgecolor=GREY) for one in colours]
    figure.legend(patches, names, title="Stable", loc="outside right upper", frameon=False)
    return figure

"""Basins of attraction, and a sweep over a posterior."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from fracinfer.dynamics.long_run.fates import NOT_SETTLED, NOT_SOLVED
from fracinfer.errors import InputError
from fracinfer.report.plots.dynamics.regions import draw_regions, scale_of
from fracinfer.report.plots.style import GREY, as_literal, blank, colour, key_on_top, panels
from fracinfer.report.stability_words import face_titles, percent

_RARE = 0.05  # a share of the draws: a rarer threshold is not drawn


def plot_basins(result: xr.Dataset) -> Figure:
    """Where each start of `fi.basins` ends. A white dot marks each equilibrium on the grid."""
    if not isinstance(result, xr.Dataset) or "attractor" not in result:
        raise InputError("plot_basins takes the Dataset that fi.basins returns.")
    labels, names = result["label"].values.tolist(), result["attractor"].dims
    greys = {NOT_SETTLED: "#DDDDDD", NOT_SOLVED: GREY}
    colours = [greys.get(label, colour(k)) for k, label in enumerate(labels)]
    regions = (result["attractor"].values[..., None] == np.array(labels)).argmax(axis=-1)
    figure = blank(6.6, 4.4 if len(names) == 2 else 1.6)
    axes, x = figure.add_subplot(), result[names[0]].values
    if len(names) == 2:
        draw_regions(axes, x, result[names[1]].values, regions.T, colours)
        axes.plot(
            *result["location"].sel(state=list(names)).values.T, "o", mfc="white", mec="black"
        )
        axes.set_ylabel(as_literal(f"{names[1]} at the start"))
    else:
        draw_regions(axes, x, np.arange(2.0), np.tile(regions, (2, 1)), colours)
        axes.set_yticks([])
    axes.set_xlabel(as_literal(f"{names[0]} at the start"))
    shares = zip(labels, result["share"].values, strict=True)
    key = [
        as_literal(f"{'all at zero' if k == 'none' else k}: {percent(share)}")
        for k, share in shares
    ]
    patches = [Patch(facecolor=one, edgecolor=GREY) for one in colours]
    figure.legend(patches, key, title="Ends at", loc="outside right upper", frameon=False)
    return figure


def plot_thresholds(result: xr.Dataset) -> Figure:
    """Of ``fit.sweep(...)``: how probable each stable state is, and each threshold's interval."""
    if not isinstance(result, xr.Dataset) or "p_threshold" not in result:
        raise InputError("plot_thresholds takes the Dataset that fit.sweep returns.")
    common = result.isel(change=result["p_threshold"].values > _RARE)
    count, (name, _) = common.sizes["change"], result["p_stable"].dims
    figure, axes = panels(1 + bool(count), 1, (6.5, 2.6))
    x, key = result[name].values, {}
    curves = dict(zip(face_titles(result), result["p_stable"].values.T, strict=True))
    curves |= {"nothing": result["p_none_stable"].values, "several": result["p_multistable"].values}
    for k, (title, shares) in enumerate((a, b) for a, b in curves.items() if b.any()):
        style = {"nothing": (GREY, "--"), "several": ("black", ":")}.get(title, (colour(k), "-"))
        (key[as_literal(title)],) = axes[0].plot(x, shares, color=style[0], linestyle=style[1])
    axes[0].set(ylim=(-0.03, 1.03), ylabel="probability of being stable")
    if count:
        low, middle, high = common["threshold_interval"].values
        axes[1].hlines(range(count), low, high, color="black")
        axes[1].plot(middle, range(count), "o", color="black", mfc="white")
        pairs = zip(common["change"].values, common["p_threshold"].values, strict=True)
        axes[1].set_yticks(
            range(count), [as_literal(f"{a}\nin {percent(b)} of draws") for a, b in pairs]
        )
        axes[1].set_ylim(count - 0.5, -0.5)
        axes[1].set_title("thresholds, with 95% intervals", fontsize="medium")
    for one in axes:
        one.set(xlabel=as_literal(name), xscale=scale_of(x), xlim=x[[0, -1]])
    if key:
        key_on_top(figure, key)
    return figure

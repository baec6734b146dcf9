"""A picture of the result of `fi.stability`."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter, SymmetricalLogLocator

from fracinfer.errors import InputError
from fracinfer.report.plots.style import GREY, as_literal, blank, colour
from fracinfer.report.stability_words import face_titles


def plot_stability(result: xr.Dataset) -> Figure:
    """How often each equilibrium exists and is stable; its critical order or delay; and R0."""
    if not isinstance(result, xr.Dataset) or "p_stable" not in result:
        raise InputError("plot_stability takes the Dataset that fi.stability returns.")
    rows = np.arange(result.sizes["face"])
    titles = {"critical_order": "critical order", "critical_delay": "critical delay", "r0": "R0"}
    extras = [name for name in titles if np.isfinite(result.get(f"{name}_interval", np.nan)).any()]
    extras += ["r0"] * ("r0_at_start" in result and "r0" not in extras)
    figure = blank(4.6 + 2.4 * len(extras), 1.5 + 0.34 * max(len(rows), 2))
    shares, *others = figure.subplots(
        1, 1 + len(extras), sharey=True, squeeze=False, width_ratios=[1.4] + [1] * len(extras)
    )[0]

    shares.barh(rows, result["p_exists"], 0.75, color="#D9D9D9", label="exists")
    shares.barh(rows, result["p_stable"], 0.75, color=colour(0), label="stable")
    if result["p_undecided_by_face"].any():
        undecided = np.minimum(
            result["p_undecided_by_face"], result["p_exists"] - result["p_stable"]
        )
        hatching: Any = {"fill": False, "hatch": "///", "edgecolor": GREY, "linewidth": 0}
        shares.barh(rows, undecided, 0.75, result["p_stable"], label="undecided", **hatching)
    if (result["p_stable_by_memory"] > 0).any():
        memory = result["p_stable_by_memory"]
        shares.barh(rows, memory, 0.75, color=colour(5), label="stable only by memory")
    if "p_approached" in result and (reached := result["p_approached"].values > 0).any():
        approached = result["p_approached"][reached]
        shares.plot(
            approached, rows[reached], "D", color=colour(1), label="approached", clip_on=False
        )
    shares.set_yticks(rows, [as_literal(title) for title in face_titles(result)])
    shares.set(xlim=(0, 1), ylim=(max(len(rows), 1) - 0.4, -0.6), xlabel="share of draws")
    shares.xaxis.set_major_formatter(PercentFormatter(1))

    for axes, name in zip(others, extras, strict=True):
        axes.set_xlabel(f"{titles[name]}, with 90% interval")
        if name == "critical_delay":
            _critical_delays(axes, rows, result)
            continue
        axes.axvline(1, color=GREY, linewidth=0.8, linestyle=":")
        _intervals(axes, rows, result[f"{name}_interval"].values)
        if name == "critical_order":
            axes.set_xlim(-0.1, 2.1)
        elif result["r0_interval"].max() > 20:
            axes.set_xscale("asinh")
            axes.xaxis.set_major_locator(SymmetricalLogLocator(base=10, linthresh=1))
        if name == "r0" and "r0_at_start" in result:
            _band(axes, result["r0_at_start_interval"].values, "R0 at the initial state")
    for axes in (shares, *others):
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    return figure


def _intervals(axes: Axes, rows: np.ndarray, quantiles: np.ndarray) -> None:
    low, middle, high = quantiles
    axes.hlines(rows, low, high, color="black", linewidth=1.2)
    axes.plot(middle, rows, "o", color="black", markersize=4)


def _band(axes: Axes, quantiles: np.ndarray, label: str) -> None:
    low, middle, high = quantiles
    axes.axvspan(low, high, color=colour(2), alpha=0.25, linewidth=0)
    axes.axvline(middle, color=colour(2), label=label)


def _critical_delays(axes: Axes, rows: np.ndarray, result: xr.Dataset) -> None:
    """Draw each critical delay's interval. One without an end runs to an arrow."""
    quantiles, lag = result["critical_delay_interval"].values, result["lag_interval"].values
    edge = 1.15 * max(quantiles[np.isfinite(quantiles)].max(), lag.max())
    _band(axes, lag, "the lag")
    _intervals(axes, rows, np.where(np.isinf(quantiles), [[edge], [np.nan], [edge]], quantiles))
    for row in rows[np.isinf(quantiles[-1])]:
        axes.plot(edge, row, ">", color="black", clip_on=False)
    axes.set_xlim(0, edge)

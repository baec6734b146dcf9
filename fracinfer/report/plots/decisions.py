"""Scenarios, the best action, and a backtest."""

import textwrap
from itertools import islice
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fracinfer.errors import InputError
from fracinfer.report.plots.style import GREY, as_literal, colour, panels
from fracinfer.report.plots.time_axes import (
    OVERLAID,
    draw_bands,
    draw_points,
    grid,
    key_of_several,
    label_axes,
)
from fracinfer.study.decisions.action import BestAction
from fracinfer.study.decisions.backtest import NAIVE, Backtest
from fracinfer.study.decisions.scenarios import each_quantity
from fracinfer.study.decisions.scoring import BANDS
from fracinfer.study.predictions.bands import MAX_PANELS, shown_groups
from fracinfer.study.predictions.forecast import quantiles

MOST_OUTCOMES = 12


def _wrapped(text: Any, width: int = 36) -> str:
    return as_literal(textwrap.fill(str(text), width))


def plot_scenarios(found: xr.Dataset) -> Figure:
    """A row for each outcome. With groups, it shows their mean."""
    rows = list(islice(each_quantity(found), MOST_OUTCOMES))
    names = [_wrapped(name, 24) for name in found["scenario"].values]
    kinds = ["outcome", "difference"][: len(names)]
    figure, axes = panels(len(rows) * len(kinds), len(kinds), (4.2, 1.0 + 0.28 * len(names)))
    parts = [(row[0], *pair) for row in rows for pair in zip(kinds, row[1:], strict=False)]
    for one, (label, kind, draws) in zip(axes, parts, strict=True):
        bands = quantiles(draws.T)
        for row in range(kind == "difference", len(names)):
            for ends, width in (([0, 4], 1.2), ([1, 3], 4)):
                one.hlines(row, *bands[ends, row], color=colour(row), linewidth=width)
            one.plot(bands[2, row], row, "o", color=colour(row), mfc="white", markersize=5)
        one.set(
            ylim=(len(names) - 0.4, -0.6),
            xlabel=_wrapped(label + ", mean of the groups" * ("group" in found.dims)),
        )
        one.set_yticks(range(len(names)), names if kind == "outcome" else [""] * len(names))
        one.xaxis.set_major_locator(MaxNLocator(4))
        if kind == "difference":
            one.axvline(0, color=GREY, linewidth=0.8)
            one.set_xlabel(_wrapped(f"difference from {found['scenario'].values[0]}"))
    return figure


def plot_action(best: BestAction) -> Figure:
    if not isinstance(best, BestAction):
        raise InputError(
            f"plot_action takes the result of fit.best_action(); got {type(best).__name__}."
        )
    problem = best._problem
    choices, label = problem.choices, problem.study.label
    stepwise = [one for one in choices.each if one.size > 1]
    single = [one for one in choices.each if one.size == 1]
    is_one = len(choices.names) == 1
    figure, axes = panels(1 + len(stepwise) + bool(single), 2, (4.2, 3.1))
    objective = _wrapped(label(problem.goal.text))
    if is_one:
        _alternatives(axes[0], best, objective)
    elif single:
        shares = [(best.values[x.name] - x.low) / (x.high - x.low) for x in single]
        names = [as_literal(f"{label(x.name)} = {best.values[x.name]:.3g}") for x in single]
        axes[0].barh(names[::-1], shares[::-1], color=colour(0), height=0.6)
        axes[0].set_xticks([0, 1], ["lower bound", "upper bound"])
    for one, choice in zip(axes[bool(single) :], stepwise, strict=False):
        times, values = np.array(choice.times), best.values[choice.name]
        if choice.doses:
            one.stem(times, values, basefmt=" ")
        else:
            one.stairs(values, np.append(times, 2 * times[-1] - times[-2]), baseline=None, lw=1.5)
        label_axes(one, choice.name, None, problem.study)
    axes[-1].hist(best.outcome.values.ravel(), 30, color=colour(0), alpha=0.6)
    axes[-1].set(xlabel=objective, yticks=[])
    axes[-1].set_title("under the best action", fontsize="medium")
    axes[-1].spines["left"].set_visible(False)
    axes[-1].xaxis.set_major_locator(MaxNLocator(4))
    return figure


def _alternatives(axes: Axes, best: BestAction, objective: str) -> None:
    """The objective over the range of the one number. Crosses mark where a constraint fails."""
    problem, ((name, value),) = best._problem, best.values.items()
    tried, scan = problem.choices.numbers(problem.points)[:, 0], problem.scan
    outcomes = problem.goal.sign * scan[..., 0]
    low, *_, high = quantiles(outcomes.T)
    axes.fill_between(tried, low, high, color=colour(0), alpha=0.25, lw=0, label="95%")
    axes.plot(tried, means := outcomes.mean(axis=1), color=colour(0), label="mean")
    fails = ((scan[..., 1:] >= 0).mean(axis=1) < list(problem.goal.constraints.values())).any(
        axis=1
    )
    if fails.any():
        axes.plot(
            tried[fails], means[fails], "x", color=colour(1), ms=4, label="a constraint fails"
        )
    axes.axvline(value, color="black", linewidth=1, label="best")
    if best.classical_values:
        axes.axvline(best.classical_values[name], color=GREY, ls="--", lw=1, label="classical")
    dose = "dose of " * bool(problem.choices.each[0].doses)
    axes.set(xlabel=as_literal(dose + problem.study.label(name)), ylabel=objective)
    axes.legend(frameon=False, fontsize="small")


def plot_backtest(found: Backtest) -> Figure:
    if not isinstance(found, Backtest):
        raise InputError(
            f"plot_backtest takes the result of fi.backtest; got {type(found).__name__}."
        )
    study, scores = found._study, found.scores
    names = [name for name in found.table.index if name != NAIVE]
    wanted = [(group, one) for group in shown_groups(study) for one in study.columns][:MAX_PANELS]
    figure, axes = grid(len(wanted))
    for one, (group, column) in zip(axes, wanted, strict=True):
        label = study.rows.labels[group] if study.rows.labels else None
        own = scores[(scores["column"] == column.name) & (scores.get("group") == label)]
        for (name, _), rows in own[own["study"] != NAIVE].groupby(["study", "origin"]):
            bands = rows[list(BANDS)].to_numpy().T
            draw_bands(
                one, rows["time"].to_numpy(), None, bands, colour(names.index(name)), OVERLAID
            )
        for origin in found.fits["origin"].unique():
            one.axvline(origin, color=GREY, linewidth=0.8, linestyle=":")
        draw_points(one, seen := column.only(column.group == group))
        if (
            seen.value.size and one.get_ylim()[1] > 3 * seen.value.max() > 0
        ):  # else the data are lost
            one.set_ylim(min(seen.value.min(), 0) - 0.05 * seen.value.max(), 3 * seen.value.max())
        label_axes(one, column.name, label, study)
    key_of_several(figure, names)
    return figure

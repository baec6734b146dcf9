"""What a design can determine, the best times, and the candidates for the next experiment."""

import textwrap

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from fracinfer.errors import InputError
from fracinfer.report.plots.style import GREY, as_literal, colour, key_on_top, panels
from fracinfer.report.plots.time_axes import label_axes, logarithmic, spans_decades
from fracinfer.report.tables import formatted
from fracinfer.study.planning.identifiability import Identifiability
from fracinfer.study.planning.next_experiment import LIKELY
from fracinfer.study.planning.times import BestTimes

_MOST_ROWS, _MOST_COLUMNS = 60, 4


def require(found: object, kind: type, plot: str, call: str) -> None:
    if not isinstance(found, kind):
        raise InputError(f"{plot} takes the result of {call}(); got {type(found).__name__}.")


def plot_identifiability(found: Identifiability) -> Figure:
    require(found, Identifiability, "plot_identifiability", "study.identifiability")
    table, key = found.table.head(_MOST_ROWS), {}
    figure, (axes,) = panels(1, 1, (6.2, 1.4 + 0.27 * len(table)))
    tied = {name for names in found.inseparable for name in names}
    for row, (name, own) in enumerate(table.iterrows()):
        low, middle, high = (own[k] / own["prior_sd"] for k in ("10%", "expected_sd", "90%"))
        shade, face = colour(name in tied), "white" if own["is_rough"] else None
        axes.hlines(row, low, high, color=shade)
        words = "only known with others" if name in tied else "can be known"
        (key[words + ", sd is rough" * own["is_rough"]],) = axes.plot(
            middle, row, "o", color=shade, mfc=face
        )
    axes.axvline(1, color=GREY, linewidth=0.8)
    logarithmic(axes, "x")
    axes.set_yticks(range(len(table)), [*map(as_literal, table.index)])
    axes.set(
        ylim=(len(table) - 0.4, -0.6), xlabel="expected sd over the prior's: median, 10% and 90%"
    )
    key_on_top(figure, key)
    return figure


def plot_best_times(found: BestTimes) -> Figure:
    require(found, BestTimes, "plot_best_times", "best_times")
    study, times, means, gains = found._curves
    figure, axes = panels(len(means := means[:_MOST_COLUMNS]) + 1, 1, (6.5, 2.3))
    for one, fitted in zip(axes, means, strict=False):
        low, middle, high = np.quantile(fitted.centre(), [0.1, 0.5, 0.9], axis=0)
        one.fill_between(times, low, high, color=colour(0), alpha=0.2, lw=0)
        (line,) = one.plot(times, middle, color=colour(0))
        if spans_decades(fitted.column, middle):
            logarithmic(one, "y")
        label_axes(one, fitted.column.name, (study.rows.labels or [None])[0], study)
    axes[-1].plot(times, np.exp((gains - gains.max()) / len(found.table)), color=colour(2))
    label_axes(axes[-1], "", None, study)
    axes[-1].set_ylabel("precision, if the least\nuseful sample moved here")
    for one in axes:
        for time in found.times:
            best = one.axvline(time, color=colour(1), linewidth=1)
    key_on_top(figure, {"the mean, with 80% of draws": line, "best times": best})
    return figure


def plot_experiments(table: pd.DataFrame) -> Figure:
    figure, axes = panels(2, 2, (3.9, 1.1 + 0.36 * len(table)))
    names, rows = [as_literal(textwrap.fill(name, 24)) for name in table.index], range(len(table))
    shades = [colour(0) if chance >= LIKELY else GREY for chance in table["p_settled"]]
    for one, key, pattern in zip(axes, ("p_settled", "sd_q"), ("{:.2f}", "{:.2g}"), strict=True):
        bars = one.barh(rows, table[key].fillna(0), 0.6, color=shades)
        one.bar_label(bars, formatted(table[key], pattern, "not known"), padding=3)
        one.set_yticks(rows, names if one is axes[0] else [""] * len(names))
        one.set_ylim(len(table) - 0.4, -0.6)
    axes[0].set(xlim=(0, 1.15), xticks=[0, 0.5, 1], xlabel='chance of the verdict "memory"')
    axes[1].set_xlabel("sd of the order afterwards")
    axes[1].margins(x=0.3)
    axes[1].locator_params(axis="x", nbins=3)
    return figure

"""The answer in one figure: the order under each assumption, and each rival's score."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fracinfer.errors import InputError
from fracinfer.report.plots.functions import draw_bands, set_scales
from fracinfer.report.plots.style import GREY, as_literal, colour, panels
from fracinfer.study.analysis.cross_validation import MIN_GAIN, MIN_STANDARD_ERRORS
from fracinfer.study.analysis.rivals.verdict import best_rival, outcomes
from fracinfer.study.analysis.stress import draws_by_mode
from fracinfer.study.results.record import FitRecord
from fracinfer.study.results.rival_score import Finding
from fracinfer.study.results.summary import INTERVAL

_COLOURS = {"worse": colour(0), "better": colour(1), "as good": colour(4)}
_FAR = 30  # in log score: beyond it, the axis is logarithmic


def plot_rivals(fit: FitRecord) -> Figure:
    if not (orders := fit.study.free_orders):
        raise InputError("This fit's order is fixed, so there is no verdict to draw.")
    finding = fit.scores[best].finding if (best := best_rival(fit)) else None
    count = 1 + bool(fit.scores) + bool(finding)
    height = max(1.1 + 0.42 * max(2 * len(orders), len(fit.scores)), 2.8 * bool(finding))
    figure, axes = panels(count, 3, ((5.6, 4.4, 3.4)[count - 1], height))
    _orders(axes[0], fit)
    if fit.scores:
        _scores(axes[1], fit)
    if finding:
        _finding(axes[2], finding, str(best))
    return figure


def _rows(axes: Axes, labels: list[str], title: str, label: str) -> None:
    axes.set_yticks(range(len(labels)), [*map(as_literal, labels)])
    axes.set(ylim=(len(labels) - 0.4, -0.6), xlabel=label)
    axes.set_title(title, fontsize="medium")
    axes.spines["left"].set_visible(False)
    axes.tick_params(axis="y", length=0)


def _orders(axes: Axes, fit: FitRecord) -> None:
    tested, orders, labels = fit.stress_test, fit.study.free_orders, list[str]()
    for order in orders:
        sources = {"exact\nequations": draws_by_mode(order, fit)}
        if tested:
            label = "stress test" + "\n(failed)" * (not tested.passed)
            sources[label] = draws_by_mode(order, tested.posterior)
        for label, modes in sources.items():
            is_quoted = tested and tested.passed and label == "stress test"
            shade, row = colour(0) if is_quoted else GREY, len(labels)
            for draws in modes.values():
                axes.plot(np.quantile(draws, INTERVAL), [row, row], linewidth=2.5, color=shade)
                axes.plot(draws.mean(), row, "o", color=shade)
            labels.append(label if len(orders) == 1 else f"{order.name}, {label}")
    axes.axvline(1, color="black", linestyle=":", linewidth=1)
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    _rows(axes, labels, "The order", "mean and 95% interval; 1 is no memory")


def _scores(axes: Axes, fit: FitRecord) -> None:
    found, ends = outcomes(fit), [-2 * MIN_GAIN, 2 * MIN_GAIN]
    for row, (name, outcome) in enumerate(found.items()):
        score, shade = fit.scores[name], _COLOURS.get(outcome, GREY)
        if name in fit.rivals:
            reach = MIN_STANDARD_ERRORS * score.error
            ends += (line := [score.difference - reach, score.difference + reach])
            axes.plot(line, [row, row], color=shade, linewidth=2.5)
            axes.plot(score.difference, row, "o", color=shade)
    axes.axvspan(-MIN_GAIN, MIN_GAIN, color=GREY, alpha=0.18, linewidth=0)
    axes.axvline(0, color="black", linestyle=":", linewidth=1)
    if np.abs(ends).max() > 10 * _FAR:
        axes.set_xscale("symlog", linthresh=_FAR / 3)
        axes.xaxis.set_major_formatter("{x:g}")
    labels = [
        f"{textwrap.shorten(name, 24, placeholder='...')}\n({x})" for name, x in found.items()
    ]
    _rows(axes, labels, "The classical rivals", "our lead in log score, with 2 se")


def _finding(axes: Axes, finding: Finding, name: str) -> None:
    quantiles = np.array(finding.quantiles)
    draw_bands(axes, np.array(finding.x), quantiles, colour(1))
    if quantiles.min() > 0:
        set_scales(axes, "log" if finding.is_log else "linear")
    label = textwrap.fill(textwrap.shorten(finding.y_label, 60, placeholder=" ..."), 30)
    axes.set(xlabel=as_literal(finding.x_label), ylabel=as_literal(label))
    axes.set_title(f"What {name} found", fontsize="medium")

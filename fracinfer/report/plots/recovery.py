"""Pictures of a recovery run."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from fracinfer.errors import InputError
from fracinfer.report.plots.draws import MOST_PANELS, variable_grid
from fracinfer.report.plots.style import GREY, as_literal, colour, key_on_top
from fracinfer.study.recovery.calibration import GRID
from fracinfer.study.recovery.result import RecoveryRecord, curves_of


def plot_recovery(recovery: RecoveryRecord) -> Figure:
    variables = list(recovery.table.dropna(subset="mean").groupby("variable", sort=False))[
        :MOST_PANELS
    ]
    if not variables:
        raise InputError(
            "Every replicate ended in an error, so there is nothing to plot. See "
            "recovery.replicates."
        )
    figure, axes = variable_grid(len(variables), 2.4)
    for one, (name, own) in zip(axes, variables, strict=True):
        truth = own["truth"].to_numpy()
        is_fixed = np.ptp(truth) == 0
        x = own["replicate"].to_numpy() if is_fixed else truth
        shades = np.where(
            own["truth"].between(own["5%"], own["95%"]), colour(0), colour(1)
        ).tolist()
        one.vlines(x, own["5%"], own["95%"], colors=shades, linewidth=0.7, alpha=0.6)
        one.scatter(x, own["mean"], c=shades, s=7, linewidths=0)
        ends = [x.argmin(), x.argmax()]
        one.plot(x[ends], truth[ends], color="black", linewidth=0.8)
        one.set(xlabel="replicate" if is_fixed else "truth")
        one.set_title(as_literal(recovery.study.label(name)), fontsize="medium")
        one.xaxis.set_major_locator(MaxNLocator(4))
    labels = ["mean and 90% interval", "misses the truth"]
    key = {label: Line2D([], [], color=colour(k), marker=".") for k, label in enumerate(labels)}
    key_on_top(figure, key | {"truth": Line2D([], [], color="black")})
    return figure


def plot_ranks(recovery: RecoveryRecord) -> Figure:
    curves = list(curves_of(recovery).items())
    if not curves:
        raise InputError(
            "Ranks need finished replicates whose truths all came from the prior. Use "
            "plot_recovery."
        )
    curves = sorted(curves, key=lambda pair: pair[1].is_inside)[:MOST_PANELS]
    figure, axes = variable_grid(len(curves), 1.9)
    x = np.concatenate([[0], GRID, [1]])
    for one, (name, curve) in zip(axes, curves, strict=True):
        shares, low, high = (np.pad(values - GRID, 1) for values in curve)
        one.fill_between(x, low, high, color=GREY, alpha=0.25, linewidth=0)
        one.plot(x, shares, color=colour(0 if curve.is_inside else 1))
        one.set_title(as_literal(recovery.study.label(name)), fontsize="medium")
        one.set_xticks([0, 0.5, 1])
    figure.supxlabel("rank of the truth among the draws", fontsize="medium")
    figure.supylabel("excess share of lower ranks", fontsize="medium")
    return figure

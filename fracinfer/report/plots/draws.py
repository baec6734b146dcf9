"""Pictures of the draws themselves: against the prior, in pairs, and along the chains."""

import textwrap
from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from fracinfer.arrays import Floats
from fracinfer.errors import InputError, require_known
from fracinfer.report.plots.style import GREY, as_literal, blank, colour, key_on_top, panels
from fracinfer.study.results.record import FitRecord
from fracinfer.study.results.summary import scalar_draws

MOST_PANELS, MOST_PAIRED = 24, 9
_POINTS = 1500


def default_variables(fit: FitRecord, with_formulas: bool = False) -> list[str]:
    """The variables with a prior of their own: the shared ones, then each group's.

    ``with_formulas`` adds what follows from them and is the same in all groups.
    """
    (names, table), priors = scalar_draws(fit.posterior), fit.study.space.priors
    shared = [name for name in names if priors.get(name)]
    separate = [name for name in names if name not in priors and priors.get(name.partition("[")[0])]
    following = [
        name
        for k, name in enumerate(names if with_formulas else ())
        if name in fit.posterior and name not in shared and 0 < np.ptp(table[..., k]) < np.inf
    ]
    return shared + following + separate or names


def _chosen(fit: FitRecord, variables: Sequence[str] | None, most: int) -> dict[str, Floats]:
    """The draws (chain, draw) of the variables to plot, by name."""
    names, table = scalar_draws(fit.posterior)
    if variables is None:
        variables = default_variables(fit)[:most]
    variables = [variables] if isinstance(variables, str) else list(variables)
    require_known(variables, names, "The posterior has no variable {}.")
    for name in variables:
        if not np.isfinite(table[..., names.index(name)]).all():
            raise InputError(f"Some draws of {name} are not finite numbers. Leave it out.")
    if not 1 <= len(variables) <= 100:
        raise InputError(f"A plot shows from 1 to 100 variables; got {len(variables)}.")
    return {name: table[..., names.index(name)] for name in variables}


def variable_grid(count: int, height: float) -> tuple[Figure, list[Axes]]:
    return panels(
        count, 3 if count in (5, 6, 9) else 4, (2.9 if count in (5, 6, 9) else 2.5, height)
    )


def plot_posterior(fit: FitRecord, variables: Sequence[str] | None = None) -> Figure:
    if variables is None:
        variables = default_variables(fit, with_formulas=True)[:MOST_PANELS]
    chosen, priors = _chosen(fit, variables, MOST_PANELS), fit.study.space.priors
    figure, axes = variable_grid(len(chosen), 1.9)
    for one, (name, draws) in zip(axes, chosen.items(), strict=True):
        low, high = np.quantile(draws, [0.001, 0.999])
        width = high - low or abs(high) or 1.0
        counts, edges = np.histogram(draws, 36, (low, low + width))
        density = counts / draws.size / np.diff(edges)
        one.stairs(density, edges, fill=True, color=colour(0), alpha=0.6)
        grid = np.linspace(low - width / 2, high + width / 2, 200)
        if (prior := priors.get(name) or priors.get(name.partition("[")[0])) is not None:
            shares = prior.distribution.cdf(np.clip(grid, *prior.support))
            middles = (grid[1:] + grid[:-1]) / 2
            one.plot(middles, np.diff(shares) / np.diff(grid), color="black", linewidth=1.1)
            grid = np.clip(grid, prior.support[0] - width / 20, prior.support[1] + width / 20)
        if any(order.name == name for order in (*fit.study.orders, *fit.study.free_orders)):
            one.axvline(1, color=GREY, linestyle=":", linewidth=1)
        one.set(xlim=grid[[0, -1]], ylim=(0, 1.25 * density.max()))
        one.set(yticks=[], xlabel=as_literal(fit.study.label(name)))
        one.spines["left"].set_visible(False)
        one.xaxis.set_major_locator(MaxNLocator(4))
    shade = Patch(color=colour(0), alpha=0.6, linewidth=0)
    key_on_top(figure, {"posterior": shade, "prior": Line2D([], [], color="black")})
    return figure


def plot_posteriors(fits: Mapping[str, FitRecord], variables: Sequence[str] | None) -> Figure:
    """A panel for each variable, with the posterior of each fit that has it."""
    if variables is None:
        every = (name for fit in fits.values() for name in default_variables(fit, True))
        variables = list(dict.fromkeys(every))[:MOST_PANELS]
    variables = [variables] if isinstance(variables, str) else list(variables)
    has = [scalar_draws(fit.posterior)[0] for fit in fits.values()]
    require_known(variables, {name for own in has for name in own}, "No fit has the variable {}.")
    if not 1 <= len(variables) <= 100:
        raise InputError(f"A plot shows from 1 to 100 variables; got {len(variables)}.")
    figure, axes = variable_grid(len(variables), 1.9)
    for one, name in zip(axes, variables, strict=True):
        for index, fit in ((k, fit) for k, fit in enumerate(fits.values()) if name in has[k]):
            draws = _chosen(fit, [name], 1)[name]
            density, edges = np.histogram(
                draws, 30, tuple(np.quantile(draws, [0.001, 0.999])), density=True
            )
            one.stairs(density, edges, fill=True, color=colour(index), alpha=0.45)
            one.set(yticks=[], xlabel=as_literal(fit.study.label(name)))
        one.spines["left"].set_visible(False)
        one.xaxis.set_major_locator(MaxNLocator(4))
    key = {as_literal(x): Patch(color=colour(k), alpha=0.45, lw=0) for k, x in enumerate(fits)}
    key_on_top(figure, key)
    return figure


def plot_pairs(fit: FitRecord, variables: Sequence[str] | None = None) -> Figure:
    chosen = _chosen(fit, variables, MOST_PAIRED)
    if len(chosen) < 2:
        raise InputError("Pairs need two or more variables, and there is one. Use plot_posterior.")
    names, size = (
        [textwrap.fill(fit.study.label(name), 18, break_long_words=False) for name in chosen],
        len(chosen) - 1,
    )
    is_divergent = np.ravel(fit.tree["sample_stats"].to_dataset()["diverging"].values)
    kept = slice(None, None, 1 + len(is_divergent) // _POINTS)
    ranges = [np.quantile(draws, [0, 1]) + [0, 1e-300] for draws in chosen.values()]
    # One pair of axes holds all the cells: dozens of axes would take longer than the fit.
    places = [
        0.06 + 0.88 * (d.ravel() - low) / (high - low)
        for d, (low, high) in zip(chosen.values(), ranges, strict=True)
    ]
    side = size * (1.0 if size > 3 else 1.6)
    figure = blank(
        side + 0.8 + 0.075 * min(max(map(len, "\n".join(names[1:]).splitlines())), 30), side + 0.6
    )
    axes = figure.add_subplot(xlim=(0, size), ylim=(0, size))
    for column, row in combinations(range(size + 1), 2):
        x, y, bottom = column + places[column], size - row + places[row], size - row
        # In a PDF or an SVG, so many markers would take megabytes.
        axes.plot(x[kept], y[kept], ".", color=colour(0), ms=2, alpha=0.3, mew=0, rasterized=True)
        axes.plot(x[is_divergent], y[is_divergent], ".", color=colour(1), markersize=4)
        frame = column + np.array([0, 1, 1, 0, 0]), bottom + np.array([0, 0, 1, 1, 0])
        axes.plot(*frame, color="#CCCCCC", linewidth=0.6, clip_on=False)
    for axis, cells in ((axes.xaxis, range(size)), (axes.yaxis, range(size, 0, -1))):
        ticks = {
            cell + 0.06 + 0.88 * (value - low) / (high - low): f"{value:g}"
            for cell, (low, high) in enumerate(ranges[k] for k in cells)
            for value in _two_round_values(low, high)
        }
        axis.set_ticks(list(ticks), list(ticks.values()), fontsize=7)
        axis.remove_overlapping_locs = False  # or a tick in a cell's middle would hide its name
        axis.set_ticks(
            np.arange(size) + 0.5, [as_literal(names[k]) for k in cells], minor=True, fontsize=9
        )
        axis.set_tick_params(which="minor", length=0, pad=17 if axis is axes.xaxis else 36)
    axes.spines[:].set_visible(False)
    return figure


def _two_round_values(low: float, high: float) -> list[float]:
    """Two ticks, near a quarter and three quarters of the way, so that no labels touch."""
    step = 10 ** np.floor(np.log10((high - low) / 5)) if high > low else 1
    return [round((low + share * (high - low)) / step) * step for share in (0.2, 0.8) if high > low]


def plot_traces(fit: FitRecord, variables: Sequence[str] | None = None) -> Figure:
    chosen = _chosen(fit, variables, MOST_PANELS)
    figure, axes = variable_grid(len(chosen), 1.7)
    for one, (name, draws) in zip(axes, chosen.items(), strict=True):
        kept = np.arange(0, draws.shape[1], 1 + draws.shape[1] // 400)
        for index, chain in enumerate(draws):
            one.plot(kept, chain[kept], color=colour(index), linewidth=0.5, alpha=0.7)
        one.set_title(as_literal(fit.study.label(name)), fontsize="medium")
        one.xaxis.set_major_locator(MaxNLocator(2))
        one.yaxis.set_major_locator(MaxNLocator(3))
    figure.supxlabel("draw", fontsize="medium")
    return figure

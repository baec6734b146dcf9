"""Pictures of one model at one set of parameters: eigenvalues, orbits and trajectories."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fracinfer.dynamics.equilibria.listing import NO_EIGENVALUES, Equilibria
from fracinfer.equations.model import plain_model
from fracinfer.errors import InputError, listed, require_known, shown
from fracinfer.report.plots.style import GREY, as_literal, colour, panels

MAX_PANELS = 36
_FILLS = {"stable": "black", "unstable": "white", "undecided": GREY}

Solutions = xr.DataArray | Mapping[str, xr.DataArray]


def plot_eigenvalues(found: Equilibria) -> Figure:
    """Each equilibrium's eigenvalues, with the unstable sector ``|arg eigenvalue| < q pi/2``.

    The sector is drawn only where it is the test: for one order of the Caputo derivative, and as
    the right half-plane for the conformable one. If the eigenvalues differ greatly in size, their
    distances from zero are drawn on a logarithmic scale, which keeps their angles.
    """
    if not isinstance(found, Equilibria):
        raise InputError("plot_eigenvalues takes the result of fi.equilibria.")
    if plain_model(found.model).delays:
        raise InputError(f"{NO_EIGENVALUES} Plot a sweep over the lag instead.")
    if not 0 < len(found) <= MAX_PANELS:
        raise InputError(
            f"There are {len(found)} isolated equilibria; the plot needs from 1 to {MAX_PANELS}. "
            "Read their eigenvalues from the result."
        )
    derivative, orders = plain_model(found.model).derivative, set(found.orders.values())
    angle = None
    if len(orders) == 1 and derivative.is_caputo:
        angle = orders.pop() * np.pi / 2
    elif len(orders) == 1 and derivative.name == "conformable" and derivative.kernel is None:
        angle = np.pi / 2
    figure, axes = panels(
        len(found), 4 if len(found) in (4, 7, 8) or len(found) > 9 else 3, (2.6, 2.8)
    )
    for one, point in zip(axes, found, strict=True):
        one.set_title(f"{as_literal(point.label)}: {point.verdict}", fontsize="medium")
        _draw_eigenvalues(one, point.eigenvalues[np.isfinite(point.eigenvalues)], angle)
    caption = "The shaded sector is unstable." if angle else "No sector applies to this model."
    figure.supxlabel(caption, fontsize="medium")
    return figure


def _draw_eigenvalues(axes: Axes, values: np.ndarray, angle: float | None) -> None:
    sizes = np.abs(values)
    largest = sizes.max(initial=0) or 1.0
    smallest = sizes[sizes > 1e-14 * largest].min(initial=largest)
    if largest > 20 * smallest:
        unit = 10 ** np.floor(np.log10(smallest / 2))
        values = np.log10(np.maximum(sizes / unit, 1)) * np.exp(1j * np.angle(values))
        reach = 1.15 * np.log10(largest / unit)
        for decade in range(int(reach), 0, -int(np.ceil(reach / 2))):
            ring = decade * np.exp(1j * np.linspace(0, 2 * np.pi, 100))
            axes.plot(ring.real, ring.imag, color=GREY, linewidth=0.4)
            axes.text(0.03 * reach, decade, f"{unit * 10.0**decade:g}", size="x-small", va="bottom")
        axes.set(xticks=[], yticks=[], xlabel="modulus on a log scale")
    else:
        reach = 1.2 * largest
        axes.set(xlabel="real part", ylabel="imaginary part")
    if angle is not None:
        rim = np.append(0, 2 * reach * np.exp(1j * np.linspace(-angle, angle, 50)))
        axes.fill(rim.real, rim.imag, color=colour(1), alpha=0.15, linewidth=0)
    axes.axhline(0, color=GREY, linewidth=0.5)
    axes.axvline(0, color=GREY, linewidth=0.5)
    axes.plot(values.real, values.imag, "o", color=colour(0))
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")


def _named(solutions: Solutions) -> tuple[dict[str, xr.DataArray], list[str]]:
    named = dict(solutions) if isinstance(solutions, Mapping) else {"": solutions}
    runs = list(named.values())
    if not runs or any(getattr(run, "dims", ()) != ("time", "state") for run in runs):
        raise InputError(
            "solutions must be a result of fi.solve, or a mapping from names to such results; "
            f"got {shown(solutions)}."
        )
    states = runs[0]["state"].values.tolist()
    if any(run["state"].values.tolist() != states for run in runs):
        raise InputError("The solutions have different states. Plot each model by itself.")
    return {as_literal(name): run.sortby("time") for name, run in named.items()}, states


def _chosen(states: Sequence[str] | None, known: list[str], fewest: int, most: int) -> list[str]:
    chosen = known if states is None else [states] if isinstance(states, str) else list(states)
    require_known(chosen, known, "states: {} is not a state.")
    if not fewest <= len(chosen) <= most:
        raise InputError(
            f"This plot shows from {fewest} to {most} states, not {len(chosen)}. Choose them with "
            f"states=[...], from: {listed(known)}."
        )
    return chosen


def _add_legend(figure: Figure, key: dict[str, Line2D]) -> None:
    if key := {name: line for name, line in key.items() if name}:
        figure.set_figwidth(figure.get_figwidth() + 0.8 + 0.08 * max(map(len, key)))
        figure.legend(key.values(), key.keys(), loc="outside right upper", frameon=False)


def _line(index: int) -> dict[str, Any]:
    return {"color": colour(index), "linestyle": ("-", "--", ":")[index // 7 % 3]}


def plot_trajectories(solutions: Solutions, states: Sequence[str] | None = None) -> Figure:
    """Each state against time, for one result of `fi.solve` or several by name.

    To compare orders, pass ``{f"q = {q}": fi.solve(..., q=q) for q in (0.7, 0.85, 1)}``.
    """
    named, known = _named(solutions)
    chosen = _chosen(states, known, 1, MAX_PANELS)
    figure, axes = panels(len(chosen), 2 if len(chosen) == 4 else 3, (3.5, 2.6))
    key = {}
    for one, state in zip(axes, chosen, strict=True):
        for index, (name, run) in enumerate(named.items()):
            (key[name],) = one.plot(run["time"], run.sel(state=state), lw=1.4, **_line(index))
        one.set(xlabel="time", ylabel=as_literal(state))
    _add_legend(figure, key)
    return figure


def plot_phase_portrait(
    solutions: Solutions, found: Equilibria | None = None, states: Sequence[str] | None = None
) -> Figure:
    """Orbits in the plane of each pair of states, with their starts and any equilibria in view.

    No arrows of the right-hand side are drawn: with memory, an orbit does not follow them.
    """
    named, known = _named(solutions)
    pairs = list(combinations(_chosen(states, known, 2, 6), 2))
    if found is not None and (
        not isinstance(found, Equilibria) or list(found.model.states) != known
    ):
        raise InputError("found must be the result of fi.equilibria for the same model.")
    figure, axes = panels(len(pairs), 3, (3.4, 3.1))
    key, marks = {}, {}
    for one, (across, up) in zip(axes, pairs, strict=True):
        for index, (name, run) in enumerate(named.items()):
            x, y = (run.sel(state=state).values for state in (across, up))
            (key[name],) = one.plot(x, y, linewidth=1.1, **_line(index))
            (marks["start"],) = one.plot(x[0], y[0], "x", color="black", markersize=5)
        view = one.dataLim.expanded(1.5, 1.5)
        names: dict[Any, list[str]] = {}
        for point in sorted(found or (), key=lambda point: point.verdict == "stable"):
            place = point.state[across], point.state[up]
            if point.verdict == "stable" or view.contains(*place):
                fill = _FILLS[point.verdict]
                (marks[point.verdict],) = one.plot(*place, "o", mfc=fill, mec="black", zorder=4)
                close = (p for p in names if (30 * np.abs(np.subtract(p, place)) < view.size).all())
                names.setdefault(next(close, place), []).append(point.label)
        for place, labels in names.items():
            text = as_literal(", ".join(labels))
            one.annotate(text, place, (4, 4), textcoords="offset points", size="small")
        one.set(xlabel=as_literal(across), ylabel=as_literal(up))
    _add_legend(figure, key | marks)
    return figure

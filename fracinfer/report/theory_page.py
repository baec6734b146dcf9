"""A model's analysis at one set of parameters, as a page and as LaTeX."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fracinfer.dynamics.bounds.attraction import global_stability
from fracinfer.dynamics.bounds.orthant import orthant_invariance
from fracinfer.dynamics.bounds.population import population_bound
from fracinfer.dynamics.equilibria.listing import Equilibria, equilibria
from fracinfer.dynamics.formulas.derivation import formulas
from fracinfer.dynamics.formulas.result import Formulas, as_plain, parts_of
from fracinfer.dynamics.sweeps.basins import basins
from fracinfer.dynamics.sweeps.sweep import sweep
from fracinfer.equations.display import as_latex
from fracinfer.equations.expressions.parser import symbol
from fracinfer.equations.model import Model, plain_model
from fracinfer.errors import FracinferError, listed
from fracinfer.markup import escaped_for_latex
from fracinfer.report.blocks import Block, Equations, Listing, Picture, Table, Text, note
from fracinfer.report.latex import tabular
from fracinfer.report.page import render
from fracinfer.report.plots.dynamics.equilibria import plot_eigenvalues
from fracinfer.report.plots.dynamics.long_run import plot_basins
from fracinfer.report.plots.dynamics.sweeps import plot_bifurcation
from fracinfer.report.plots.style import for_print
from fracinfer.report.tables import cell
from fracinfer.threads import silenced

PAGE, LATEX = "theory.html", "theory.tex"
FILES = (PAGE, LATEX, "eigenvalues.pdf", "basins.pdf", "bifurcation.pdf")
_FORMULAS, _STARTS = "Formulas", 40
_VERBS = {"holds": "holds", "fails": "fails", "not decided": "is not decided"}
_PACKAGES = ("amsmath", "booktabs", "graphicx", "listings", "breqn")


def theory_files(
    model: Model,
    params: Mapping[str, float],
    q: Any,
    initial: Mapping[str, float] | None,
    over: Mapping[str, Any] | None,
    time_limit: float,
) -> tuple[list[str], dict[str, str | bytes]]:
    """The findings in brief, and the content of each file."""
    points, title = (
        equilibria(model, params, q),
        getattr(model, "title", f"A model of {listed(model.states)}"),
    )
    bound = population_bound(model, params, initial or dict.fromkeys(model.states, 0.0), q)
    claims = {"Positivity": orthant_invariance(model, params, q), "A bound": bound}
    claims["Global stability"] = attraction = global_stability(model, params, q)
    stable = [one.label for one in points if one.verdict == "stable"]
    brief = [f"Equilibria: {len(points)}. Stable: {' and '.join(stable) or 'no equilibrium'}."]
    brief += [f"{what} {_VERBS[one.verdict]}. {one.reason}" for what, one in claims.items()]
    brief[2] += " That is from a start at zero; give the start for its own bound." * (
        bool(bound) and not initial
    )
    values = listed((f"{name} = {value:g}" for name, value in params.items()), len(params))
    sections: dict[str, list[Block]] = {
        "The model": [
            Equations([*model.equations.items()], [*model.definitions.items()]),
            Text(f"The numbers are for the order {q}{f' and for {values}' * bool(params)}."),
        ],
        "Equilibria": [*_equilibria(points)],
        "A bound": [Text(brief[2]), *[Listing(bound.certificate)] * bool(bound)],
        "Global stability": [Text(brief[3]), *[Listing(attraction.certificate)] * bool(attraction)],
        "Basins of attraction": [*_basins(model, params, q, initial, points)],
        "Along a parameter": [*_along(model, params, q, over)] if over else [],
    }
    try:
        found: Formulas | None = formulas(model, time_limit=time_limit)
    except FracinferError as error:
        found, sections[_FORMULAS] = None, [Text(str(error))]
    files: dict[str, str | bytes] = {LATEX: _as_latex(title, model, sections, found)}
    for block in (one for own in sections.values() for one in own if isinstance(one, Picture)):
        files[f"{block.file}.pdf"] = for_print(block.draw(), "pdf")
    if found:
        sections[_FORMULAS] = [*_formulas(found)]
    return brief, {PAGE: render(title, [*map(Text, brief)], sections), **files}


def _equilibria(points: Equilibria) -> Iterator[Block]:
    if points:
        table = points.to_frame().drop(columns="face")
        table.insert(1, "kind", [one.kind for one in points], allow_duplicates=True)
        table = table.dropna(axis=1, how="all").rename(
            columns={"r0": "R0", "critical_order": "critical order"}
        )
        yield Table(table.map(lambda x: "" if pd.isna(x) else cell(x)), 2)
    yield note(
        "These are all the equilibria with no negative state." * points.complete, *points.notes
    )
    if points and not plain_model(points.model).delays:
        yield Picture(
            partial(plot_eigenvalues, points), "The eigenvalues at each equilibrium", "eigenvalues"
        )


def _basins(
    model: Model, params: Any, q: Any, initial: Mapping[str, float] | None, points: Equilibria
) -> Iterator[Block]:
    """Over the two states in which the stable equilibria differ most."""
    places = np.array([[*one.state.values()] for one in points if one.verdict == "stable"])
    if len(places) < 2:
        return
    sizes = places.max(axis=0)
    chosen = np.sort(np.argsort(-np.ptp(places, axis=0) / (sizes + 1e-300), kind="stable")[:2])
    over = {model.states[k]: (sizes[k] or 1) * np.linspace(0.02, 1.5, _STARTS) for k in chosen}
    rest = initial or dict(
        zip(model.states, np.where(sizes > 0, places.mean(axis=0), 1), strict=True)
    )
    with suppress(FracinferError), silenced():
        found = basins(model, params, over, rest, q)
        yield Picture(partial(plot_basins, found), "Where each start ends", "basins")
        if held := [f"{name} = {rest[name]:.4g}" for name in model.states if name not in over]:
            yield note(f"Every run starts with {listed(held)}.")


def _along(model: Model, params: Any, q: Any, over: Mapping[str, Any]) -> Iterator[Block]:
    found = sweep(model, params, over, q, cycles=True)
    yield Picture(
        partial(plot_bifurcation, found), "The equilibria along the parameter", "bifurcation"
    )
    if len(found.thresholds):
        yield Table(found.thresholds[["kind", "label", "value"]].map(cell), 2)
    yield note(*found.notes)


def _formulas(found: Formulas) -> Iterator[Block]:
    yield note(
        "These hold for all positive parameters. Each was checked against the numerical answer."
    )
    for heading, lines in parts_of(found):
        yield Text(heading, "strong")
        yield Listing("\n".join(map(as_plain, lines)))


def _as_latex(
    title: str, model: Model, sections: Mapping[str, list[Block]], found: Formulas | None
) -> str:
    lines = [r"\documentclass{article}", *(rf"\usepackage{{{one}}}" for one in _PACKAGES)]
    lines += [r"\lstset{breaklines, basicstyle=\ttfamily\footnotesize}", r"\begin{document}"]
    lines.append(rf"\section*{{{escaped_for_latex(title)}}}")
    for heading, blocks in (pair for pair in sections.items() if pair[1]):
        lines.append(rf"\subsection*{{{heading}}}")
        for block in blocks:
            match block:
                case Text():
                    lines.append(escaped_for_latex(block.text) + "\n")
                case Table():
                    table = tabular(block.frame, block.words or 1)
                    lines.append(f"\\begin{{center}}\n{table}\\end{{center}}")
                case Picture():
                    lines.append(
                        rf"\noindent\includegraphics[width=\linewidth]{{{block.file}}}" + "\n"
                    )
                case Listing():  # of names and numbers, so it has no backslash to end it early
                    lines.append(f"\\begin{{lstlisting}}\n{block.text}\n\\end{{lstlisting}}")
                case Equations():
                    for state, rate in zip(model.states, plain_model(model).rhs, strict=True):
                        sides = as_latex(symbol(state)), as_latex(rate)
                        lines.append(r"\begin{{dmath*}} D^q {} = {} \end{{dmath*}}".format(*sides))
    lines += [rf"\subsection*{{{_FORMULAS}}}", found.to_latex()] if found else []
    return "\n".join([*lines, r"\end{document}", ""])

"""Findings as an HTML page. Jinja escapes every value, so users' text stays text."""

import base64
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from fracinfer._version import __version__
from fracinfer.report.blocks import Block, Table, Text
from fracinfer.report.plots.style import as_png
from fracinfer.report.sections import SECTIONS, headlines
from fracinfer.report.tables import cell
from fracinfer.study.results.record import FitRecord
from fracinfer.threads import silenced

_DPI = 120


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("fracinfer.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(picture=_picture, cell=cell, kind=lambda one: type(one).__name__)
    return environment


def _picture(figure: Figure) -> dict[str, Any]:
    with silenced(UserWarning):  # of missing glyphs, which the page's own text has
        encoded = base64.b64encode(as_png(figure, _DPI)).decode()
    return {
        "source": f"data:image/png;base64,{encoded}",
        "width": round(figure.get_figwidth() * 96),
    }


def render(
    title: str,
    answer: Sequence[Block],
    sections: Mapping[str, Iterable[Block]],
    passed: bool = True,
    remarks: Sequence[Block] = (),
) -> str:
    """An HTML page. The ``answer`` stands in a box at the top, and the ``remarks`` under that."""
    top = {"title": title, "answer": answer, "passed": passed, "remarks": remarks}
    bodies = {heading: own for heading, blocks in sections.items() if (own := list(blocks))}
    return (
        _environment().get_template("page.html").render(top, sections=bodies, version=__version__)
    )


def fit_page(fit: FitRecord) -> str:
    (answer, remarks), sections = headlines(fit), {one.title: one.body(fit) for one in SECTIONS}
    # What the export has too stands in its own section further down.
    answer = [one for one in answer if not (isinstance(one, Table | Text) and one.file)]
    first = [one for one in answer if isinstance(one, Text) and one.style == "answer"]
    brief = {"In brief": [one for one in answer if one not in first] + remarks}
    opening = list(sections.pop("", ()))
    return render(fit.study.title, first, brief | sections, fit.checks.passed, opening)

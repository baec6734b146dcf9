"""The paragraph for a paper."""

from collections.abc import Iterator

from fracinfer.report.blocks import Block, Section, Text, note
from fracinfer.study.analysis.methods import methods_paragraph
from fracinfer.study.results.record import FitRecord


def _body(fit: FitRecord) -> Iterator[Block]:
    yield Text(methods_paragraph(fit), "quote", "methods.txt")
    versions = ", ".join(f"{name} {number}" for name, number in fit.run["versions"].items())
    yield note(
        f"All versions: {versions}. `fracinfer export` writes this paragraph, the figures as PDF "
        "or SVG, and the tables as LaTeX."
    )


METHODS = Section("Methods, to paste into a paper", _body, files=["methods.txt"])

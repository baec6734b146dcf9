"""Whether memory is needed: the answer, the stress test, the rivals, and the same at q = 1."""

from collections.abc import Iterator
from functools import partial

from fracinfer.report.blocks import (
    Block,
    Bullets,
    Cautions,
    Headline,
    Picture,
    Section,
    Table,
    Text,
    note,
)
from fracinfer.report.plots.predictions import plot_fit
from fracinfer.report.plots.rivals import plot_rivals
from fracinfer.report.tables import rounded_rivals
from fracinfer.study.analysis import description
from fracinfer.study.analysis.cautions import cautions
from fracinfer.study.analysis.comparison import RULE, recorded_comparison
from fracinfer.study.analysis.rivals import verdict
from fracinfer.study.analysis.stress import side_by_side, stress_finding
from fracinfer.study.results.record import FitRecord


def _answer(fit: FitRecord) -> Iterator[Headline]:
    yield Text(verdict.answer(fit), "answer")


def _figure(fit: FitRecord) -> Iterator[Block]:
    if fit.study.free_orders:
        words = "The order under each assumption, and the score of each rival"
        yield Picture(partial(plot_rivals, fit), words, "verdict")
    if reasons := " ".join(verdict.reasons(fit)):
        yield Text(reasons)


def _headline(fit: FitRecord) -> Iterator[Headline]:
    if fit.stress_test is not None:
        yield Table(side_by_side(fit, fit.stress_test))
        yield note(fit.stress_test.assumptions)
    found = recorded_comparison(fit)
    yield from (Text(text) for text in (stress_finding(fit), found and found.verdict) if text)
    if fit.scores:
        yield Table(rounded_rivals(verdict.table_of(fit)), file="rivals.tex")
    if reasons := " ".join(verdict.reasons(fit)):
        yield Text(reasons, file="verdict.txt")
    if found:
        own = tuple(cautions(fit))  # which the checks' section has already
        yield Cautions([text for text in found.warnings if not text.endswith(own)])


def _body(fit: FitRecord) -> Iterator[Block]:
    if fit.study.free_orders:
        yield Text(verdict.message_of(fit), file="verdict.txt")
    if fit.scores:
        yield Table(rounded_rivals(verdict.table_of(fit)), file="rivals.tex")
        yield note(verdict.RULE)
    if best := verdict.best_rival(fit):
        rival = fit.rivals[best]
        yield Text(f"The rival {best} has these equations, with ordinary derivatives:")
        yield Bullets([f"d{state}/dt = {rhs}" for state, rhs in description.equations(rival.study)])
        yield Picture(partial(plot_fit, rival), "The data with the best rival's bands", "rival")
    if found := recorded_comparison(fit):
        yield Text(found.verdict)
        yield Table(found.table.round(1).reset_index())
        yield Cautions(found.warnings)
        yield note(RULE)


ANSWER = Section("", _figure, _answer, ["verdict"])
MEMORY = Section("Is memory needed?", _body, _headline, ["verdict.txt", "rivals.tex", "rival"])

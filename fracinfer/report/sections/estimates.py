"""The modes, the orders and the table of all variables."""

from collections.abc import Iterator

from fracinfer.report.blocks import Block, Headline, Section, Table, Text, note
from fracinfer.report.tables import rounded_summary
from fracinfer.study.analysis.findings import jumps, modes, order_findings, reproduction_number
from fracinfer.study.results.record import FitRecord


def _summary(fit: FitRecord) -> Table:
    return Table(rounded_summary(fit.summary_by_mode, fit.study.label), file="summary.tex")


def _headline(fit: FitRecord) -> Iterator[Headline]:
    yield from map(Text, modes(fit))
    yield _summary(fit)
    yield from map(Text, [*order_findings(fit), *reproduction_number(fit), *jumps(fit)])


def _body(fit: FitRecord) -> Iterator[Block]:
    yield _summary(fit)
    yield note(
        "The columns 2.5% and 97.5% bound the 95% interval. ess is the effective number of draws, "
        "for the middle and for the tails; r_hat is near 1 if the chains agree.",
        "Each mode has its own row, from its share of the draws." * (len(fit.mode_weights) > 1),
    )


ESTIMATES = Section("Estimates", _body, _headline, ["summary.tex"])

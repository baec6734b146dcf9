"""Whether memory is needed: the stress test, and the comparison with q = 1."""

from collections.abc import Iterator

from fracinfer.report.blocks import Block, Cautions, Headline, Section, Table, Text, note
from fracinfer.study.analysis.cautions import cautions
from fracinfer.study.analysis.comparison import RULE, memory_caveat, recorded_comparison
from fracinfer.study.analysis.stress import side_by_side, stress_finding
from fracinfer.study.results.record import FitRecord


def _headline(fit: FitRecord) -> Iterator[Headline]:
    if fit.stress_test is not None:
        yield Table(side_by_side(fit, fit.stress_test))
        yield note(fit.stress_test.assumptions)
    found = recorded_comparison(fit)
    texts = stress_finding(fit), found and found.verdict, memory_caveat(fit)
    yield from (Text(text) for text in texts if text)
    if found:
        own = tuple(cautions(fit))  # which the checks' section has already
        yield Cautions([text for text in found.warnings if not text.endswith(own)])


def _body(fit: FitRecord) -> Iterator[Block]:
    if found := recorded_comparison(fit):
        yield Text(found.verdict)
        yield Table(found.table.round(1).reset_index())
        yield Cautions(found.warnings)
        yield note(RULE)
    elif fit.study.free_orders:
        yield Text(
            "This fit was not compared with one at q = 1. For that verdict, fit with "
            "--against-classical."
        )


MEMORY = Section("Is memory needed?", _body, _headline)

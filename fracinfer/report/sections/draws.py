"""The draws themselves: against the prior, in pairs, and along the chains."""

from collections.abc import Iterator
from functools import partial

from fracinfer.report.blocks import Block, Picture, Section, note
from fracinfer.report.plots import draws
from fracinfer.study.analysis.power_scaling import prior_findings
from fracinfer.study.results.record import FitRecord


def _first(shown: int, fit: FitRecord, with_formulas: bool = False) -> str:
    count = len(draws.default_variables(fit, with_formulas=with_formulas))
    return f"The first {shown} of {count} variables are shown." if shown < count else ""


def _posterior(fit: FitRecord) -> Iterator[Block]:
    description = "Each variable's posterior and prior"
    yield Picture(partial(draws.plot_posterior, fit), description, "posterior")
    yield note(
        "Where the prior is low and flat beneath the posterior, the data decided.",
        *prior_findings(fit),
        _first(draws.MOST_PANELS, fit, with_formulas=True),
    )


def _pairs(fit: FitRecord) -> Iterator[Block]:
    if len(draws.default_variables(fit)) < 2:
        return
    yield Picture(partial(draws.plot_pairs, fit), "The draws of each pair of variables", "pairs")
    yield note(
        "A thin, tilted cloud means that two variables are known better together than apart. Any "
        "divergent transitions are orange.",
        _first(draws.MOST_PAIRED, fit),
    )


def _traces(fit: FitRecord) -> Iterator[Block]:
    yield Picture(partial(draws.plot_traces, fit), "The draws of each chain, in order", "traces")
    yield note(
        "Each colour is a chain.",
        "The modes were sampled apart and then mixed, so the chains jump between them."
        if len(fit.mode_weights) > 1
        else "They should form one level band.",
        _first(draws.MOST_PANELS, fit),
    )


POSTERIOR = Section("Prior and posterior", _posterior, files=["posterior"])
PAIRS = Section("Pairs", _pairs, files=["pairs"])
TRACES = Section("Traces", _traces, files=["traces"])

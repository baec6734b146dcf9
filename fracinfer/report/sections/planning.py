"""The experiment that would settle an undecided verdict."""

from collections.abc import Iterator
from functools import partial

from fracinfer.report.blocks import Block, Headline, Picture, Section, Table, Text, note
from fracinfer.report.plots.planning import plot_experiments
from fracinfer.report.tables import rounded_experiments
from fracinfer.study.planning.next_experiment import METHOD, advice_if_undecided, saved_advice
from fracinfer.study.results.record import FitRecord


def _headline(fit: FitRecord) -> Iterator[Headline]:
    if found := saved_advice(fit):
        yield Text(found.message, file="next-experiment.txt")


def _body(fit: FitRecord) -> Iterator[Block]:
    found = saved_advice(fit) or advice_if_undecided(fit)
    if isinstance(found, str):
        yield Text(found)
    elif found:
        yield Text(found.message, file="next-experiment.txt")
        words = "Each experiment's chance of settling it, and the sd of the order after it"
        yield Picture(partial(plot_experiments, found.table), words, "next-experiment")
        yield Table(rounded_experiments(found.table), file="next-experiment.tex")
        yield note(METHOD)


_FILES = [f"next-experiment{suffix}" for suffix in ("", ".txt", ".tex")]
NEXT_EXPERIMENT = Section("What to measure next", _body, _headline, _FILES)

"""The study itself: its equations, its data and its priors."""

from collections.abc import Iterator

from fracinfer.report.blocks import Block, Bullets, Equations, Section, Table, Text, note
from fracinfer.report.tables import prior_table
from fracinfer.study.analysis import description
from fracinfer.study.config.checked import CheckedStudy


def _equations(study: CheckedStudy) -> Iterator[Block]:
    yield Equations(description.equations(study), description.definitions(study))
    yield Text(description.derivative(study))
    yield Bullets([*description.additions(study), *description.observations(study)])
    yield note("The data as read:", *description.data_notes(study))


def _priors(study: CheckedStudy) -> Iterator[Block]:
    yield Table(prior_table(study), 2, "priors.tex")


EQUATIONS = Section("The model", lambda fit: _equations(fit.study))
PRIORS = Section("The priors", lambda fit: _priors(fit.study), files=["priors.tex"])


def of_study(study: CheckedStudy) -> dict[str, Iterator[Block]]:
    """The sections on the equations and the priors, for a page that has no fit."""
    return {EQUATIONS.title: _equations(study), PRIORS.title: _priors(study)}

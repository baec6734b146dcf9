"""The findings of a fit, in the order in which they are shown. An analysis is one line here."""

from fracinfer.report.blocks import Cautions, Headline, Text
from fracinfer.report.sections import (
    checks,
    draws,
    estimates,
    functions,
    memory,
    methods,
    model,
    planning,
    population,
    predictions,
    scenarios,
    sensitivity,
    stability,
)
from fracinfer.study.results.record import FitRecord

SECTIONS = (
    memory.ANSWER,
    model.EQUATIONS,
    model.PRIORS,
    predictions.FIT,
    predictions.RESIDUALS,
    population.POPULATION,
    estimates.ESTIMATES,
    scenarios.SCENARIOS,
    functions.FUNCTIONS,
    memory.MEMORY,
    planning.NEXT_EXPERIMENT,
    draws.POSTERIOR,
    stability.STABILITY,
    sensitivity.SENSITIVITY,
    draws.PAIRS,
    draws.TRACES,
    checks.CHECKS,
    methods.METHODS,
)


def headlines(fit: FitRecord) -> tuple[list[Headline], list[Headline]]:
    """The answer; and what qualifies it, which is the notes and then all the cautions."""
    blocks = [block for section in SECTIONS for block in section.headline(fit)]
    notes: list[Headline] = [x for x in blocks if isinstance(x, Text) and x.style == "note"]
    cautions = [text for x in blocks if isinstance(x, Cautions) for text in x.items]
    answer: list[Headline] = [x for x in blocks if not (isinstance(x, Cautions) or x in notes)]
    return answer, [*notes, Cautions(cautions)]

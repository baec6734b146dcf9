"""A study and a fit in a notebook. Markdown is the form in which every front end typesets math."""

from fracinfer.markup import paragraph, table
from fracinfer.report.blocks import Cautions, Headline, Table
from fracinfer.report.sections import headlines
from fracinfer.report.tables import prior_table
from fracinfer.study.analysis import description
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.results.record import FitRecord

_MOST_EQUATIONS = 40


def study_display(study: CheckedStudy) -> str:
    lines = [*description.additions(study), *description.observations(study)]
    notes = [description.derivative(study), description.data_notes(study)[0], *lines]
    return "\n\n".join([*_heading(study), paragraph(" ".join(notes)), table(prior_table(study), 2)])


def fit_display(fit: FitRecord) -> str:
    answer, remarks = headlines(fit)
    return "\n\n".join([*_heading(fit.study), *filter(None, map(_markup, answer + remarks))])


def _markup(block: Headline) -> str:
    if isinstance(block, Table):
        return table(block.frame)
    if isinstance(block, Cautions):
        return "".join(paragraph(f"Caution: {text}") for text in block.items)
    return paragraph(block.text, block.style in ("answer", "strong"))


def _heading(study: CheckedStudy) -> list[str]:
    model, title = study.model, paragraph(study.title, is_strong=True)
    if len(model.states) + len(model.definitions) > _MOST_EQUATIONS:
        return [title, paragraph(f"The model has {len(model.states):,} states; see .model.")]
    return [title, model._repr_latex_()]

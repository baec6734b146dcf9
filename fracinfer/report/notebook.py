"""A study and a fit in a notebook. Markdown is the form in which every front end typesets math."""

from fracinfer.markup import paragraph, table
from fracinfer.report.tables import prior_table, rounded_summary
from fracinfer.study.analysis import description
from fracinfer.study.analysis.cautions import cautions
from fracinfer.study.analysis.comparison import memory_caveat
from fracinfer.study.analysis.findings import check_verdict, main_findings
from fracinfer.study.analysis.stress import stress_finding
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.results.record import FitRecord

_MOST_EQUATIONS = 40


def study_display(study: CheckedStudy) -> str:
    lines = [
        *description.delays(study),
        *description.doses(study),
        *description.paths(study),
        *description.observations(study),
    ]
    notes = [description.derivative(study), description.data_notes(study)[0], *lines]
    return "\n\n".join([*_heading(study), paragraph(" ".join(notes)), table(prior_table(study), 2)])


def fit_display(fit: FitRecord) -> str:
    findings = [*main_findings(fit), stress_finding(fit), memory_caveat(fit)]
    failures = [check.message for check in fit.checks.values() if not check]
    return "\n\n".join(
        [
            *_heading(fit.study),
            *map(paragraph, filter(None, findings)),
            paragraph(check_verdict(fit), is_strong=True),
            *map(paragraph, [*failures, *(f"Caution: {text}" for text in cautions(fit))]),
            table(rounded_summary(fit.summary_by_mode)),
        ]
    )


def _heading(study: CheckedStudy) -> list[str]:
    model, title = study.model, paragraph(study.title, is_strong=True)
    if len(model.states) + len(model.definitions) > _MOST_EQUATIONS:
        return [title, paragraph(f"The model has {len(model.states):,} states; see .model.")]
    return [title, model._repr_latex_()]

"""The report of a fit, and the page of a study's prior."""

from typing import Any

import pandas as pd

from fracinfer.report.draw_plots import MOST_PAIRED, MOST_PANELS, default_variables
from fracinfer.report.elasticities import elasticities
from fracinfer.report.figures import figures
from fracinfer.report.fit_plots import plot_panels
from fracinfer.report.long_run import LongRun, long_run
from fracinfer.report.page import render
from fracinfer.report.tables import rounded_elasticities, rounded_summary
from fracinfer.study.analysis.bands import shown_groups
from fracinfer.study.analysis.cautions import cautions
from fracinfer.study.analysis.comparison import DETECTED, RULE, doubt_under_stress, memory_caveat
from fracinfer.study.analysis.findings import check_verdict, main_findings
from fracinfer.study.analysis.methods import methods_paragraph
from fracinfer.study.analysis.power_scaling import prior_findings
from fracinfer.study.analysis.prior_predictive import PriorPredictive
from fracinfer.study.analysis.stress import side_by_side, stress_finding
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.results.record import FitRecord

_CHECK_TITLES = {
    "r_hat": "R-hat",
    "ess": "Sample size",
    "divergences": "Divergences",
    "modes": "Modes",
    "solver": "Solver",
}


def fit_page(fit: FitRecord) -> str:
    study, run, summary = fit.study, fit.run, fit.summary_by_mode
    count = len(default_variables(fit))
    stability, found = long_run(study, fit.posterior), elasticities(fit)
    return render(
        "fit.html",
        study,
        findings=main_findings(fit),
        verdict=check_verdict(fit),
        passed=fit.checks.passed,
        checks=[(_CHECK_TITLES.get(name, name), check) for name, check in fit.checks.items()],
        cautions=list(cautions(fit)),
        stress_finding=stress_finding(fit),
        stress_table=side_by_side(fit),
        stress_test=fit.stress_test,
        comparison=_comparison(fit),
        is_fractional=bool(study.free_orders),
        rule=RULE,
        caveat=memory_caveat(fit),
        figures=figures(fit, stability, found),
        has_modes=bool(run.get("modes")),
        has_paths=bool(study.paths),
        correlated=[one.name for one in study.columns if one.is_correlated],
        groups_note=_groups_note(study),
        prior_findings=prior_findings(fit),
        posterior_note=_first(MOST_PANELS, len(default_variables(fit, with_formulas=True))),
        panels_note=_first(MOST_PANELS, count),
        pairs_note=_first(MOST_PAIRED, count),
        summary=rounded_summary(summary),
        long_run=stability,
        elasticities=None if found.table is None else rounded_elasticities(found.table),
        elasticity_notes=found.notes,
        methods=methods_paragraph(fit),
        run=run,
    )


def prior_page(study: CheckedStudy, found: PriorPredictive, stability: LongRun) -> str:
    plot = plot_panels(study, found.panels, curves=25)
    return render(
        "prior.html",
        study,
        preview=found,
        plot=plot,
        groups_note=_groups_note(study),
        long_run=stability,
    )


def _comparison(fit: FitRecord) -> dict[str, Any] | None:
    if not (record := fit.run.get("against_classical")):
        return None
    # Format 1 has verdicts that were reached without a stress test.
    if record["memory_detected"] and (doubt := doubt_under_stress(fit, may_stress=False)):
        claim = f"The fractional fit predicts better, but this is not evidence of memory: {doubt}"
        record["verdict"] = record["verdict"].replace(DETECTED, claim)
    return dict(record, table=pd.DataFrame(record["table"]).round(1))


def _groups_note(study: CheckedStudy) -> str:
    shown, groups = len(shown_groups(study)), study.space.groups
    return f"The first {shown} of the {groups:,} groups are shown." if shown < groups else ""


def _first(shown: int, count: int) -> str:
    return f"The first {shown} of {count} variables are shown." if shown < count else ""

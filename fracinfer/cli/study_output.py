"""Studies and fits on the terminal."""

import textwrap
from pathlib import Path

import pandas as pd

from fracinfer.cli.common import say
from fracinfer.report.long_run import LongRun
from fracinfer.report.tables import cell, rounded_summary
from fracinfer.study.analysis import description
from fracinfer.study.analysis.cautions import cautions
from fracinfer.study.analysis.comparison import memory_caveat
from fracinfer.study.analysis.findings import check_verdict, main_findings, modes
from fracinfer.study.analysis.prior_predictive import PriorPredictive
from fracinfer.study.analysis.stress import side_by_side, stress_finding
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.recovery.result import RecoveryRecord, findings
from fracinfer.study.results.best_fit import BestFit
from fracinfer.study.results.record import FitRecord
from fracinfer.study.results.storage import REPORT

_ROWS = 30


def show_table(table: pd.DataFrame, rows: int = _ROWS) -> None:
    text = table.map(cell).to_string(index=False, max_rows=rows, min_rows=rows)
    print(textwrap.indent(text, "  "))


def show_study(study: CheckedStudy) -> None:
    say(f"{study.title}\n\nModel")
    for state, rhs in description.equations(study):
        say(f"D^q {state} = {rhs}", 2)
    for name, text in description.definitions(study):
        say(f"where {name} = {text}", 2)
    for line in (
        description.derivative(study),
        *description.delays(study),
        *description.doses(study),
        *description.paths(study),
    ):
        say(line, 2)
    say("\nPriors and fixed values")
    settings = description.settings(study)
    for name, text in settings:
        print(f"  {name:<{max(len(name) for name, _ in settings)}}  {text}")
    is_planned, data = study.is_planned, study.rows.data
    say("\nPlanned design" if is_planned else "\nData as read")
    for line in description.data_notes(study) + description.observations(study):
        say(line, 2)
    if not is_planned:
        columns = [
            *([("group", data.group)] if data.group is not None else []),
            (data.time_label, [f"{t:.10g}" for t in data.time]),
        ]
        for name, values in data.values.items():
            cells = zip(values, data.below[name], strict=True)
            columns.append(
                (name, ["<" * bool(low) + ("" if pd.isna(v) else f"{v:.10g}") for v, low in cells])
            )
        show_table(
            pd.DataFrame(dict(enumerate(c for _, c in columns))).set_axis(
                [n for n, _ in columns], axis=1
            ),
            10,
        )


def show_prior(found: PriorPredictive, stability: LongRun) -> None:
    say("\nWhat the prior expects")
    say(" ".join(found.sentences), 2)
    show_table(found.table)
    say("\nEquilibria under the prior")
    for sentence in stability.sentences:
        say(sentence, 2)


def show_fit(fit: FitRecord, folder: Path) -> None:
    print()
    for sentence in (first := modes(fit)):
        say(sentence)
    show_table(rounded_summary(fit.summary_by_mode))
    print()
    for sentence in main_findings(fit)[len(first) :]:
        say(sentence)
    if (both := side_by_side(fit)) is not None:
        print()
        show_table(both)
        print()
    for text in (stress_finding(fit), fit.stress_test and fit.stress_test.assumptions):
        if text:
            say(text)
    if comparison := fit.run.get("against_classical"):
        say(comparison["verdict"])
    if caveat := memory_caveat(fit):
        say(caveat)
    say(check_verdict(fit))
    for check in (check for check in fit.checks.values() if not check):
        say(f"{check.name}: {check.message}", 2)
    own = tuple(cautions(fit))
    others = [text for text in (comparison or {}).get("warnings", ()) if not text.endswith(own)]
    for caution in (*own, *others):
        say(f"Caution: {caution}")
    report = f" Open {folder / REPORT}" if (folder / REPORT).exists() else ""
    print(f"Saved in {folder}.{report}")


def best_fit_table(best: BestFit) -> pd.DataFrame:
    figures = best.values | {"log-likelihood": best.log_likelihood}
    figures |= {f"RMSE of {name}": value for name, value in best.rmse.items()}
    return pd.DataFrame({"name": list(figures), "value": list(figures.values())})


def show_best_fit(best: BestFit) -> None:
    table = best_fit_table(best)
    show_table(table.assign(value=table["value"].map("{:.6g}".format)), 200)
    say("\nThese values have no uncertainty. For that, use `fracinfer fit`.")
    for caution in best.cautions:
        say(f"Caution: {caution}")


def show_recovery(recovery: RecoveryRecord, folder: Path) -> None:
    columns = ["bias", "rmse", "posterior_sd", "contraction", "coverage_90"]
    print()
    show_table(recovery.summary().reindex(columns=columns).reset_index())
    print()
    for line in (*findings(recovery), *map(str, recovery.checks.values())):
        say(line)
    print(f"Saved in {folder}. Open {folder / REPORT}")

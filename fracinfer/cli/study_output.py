"""Studies and fits on the terminal."""

import textwrap
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from fracinfer.cli.common import say
from fracinfer.report.blocks import Block, Cautions, Table, Text
from fracinfer.report.sections import headlines
from fracinfer.report.tables import cell
from fracinfer.study.analysis import description
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.planning.identifiability import Identifiability, rounded_sds
from fracinfer.study.predictions.prior_predictive import PriorPredictive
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
    for line in (description.derivative(study), *description.additions(study)):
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
            numbers = ["" if pd.isna(value) else f"{value:.10g}" for value in values]
            cells = study.rows.words(name) if name in data.words else numbers
            columns.append((name, list(map(str.__add__, data.signs(name), cells))))
        table = pd.DataFrame(dict(enumerate(cells for _, cells in columns)))
        show_table(
            table.set_axis([name for name, _ in columns], axis=1),
            10,
        )


def show_prior(found: PriorPredictive, stability: list[Block]) -> None:
    say("\nWhat the prior expects")
    say(" ".join(found.sentences), 2)
    show_table(found.table)
    say("\nEquilibria under the prior")
    _show(stability, 2)


def show_identifiability(found: Identifiability | str, indent: int = 0) -> None:
    """Or the reason why there is no result."""
    say(found if isinstance(found, str) else found.message, indent)
    if not isinstance(found, str):
        show_table(rounded_sds(found))


def _show(blocks: Iterable[Block], indent: int = 0) -> None:
    """Print the blocks that a terminal can show."""
    for block in blocks:
        if isinstance(block, Text):
            say(block.text + "\n" * (block.style == "answer"), indent)
        elif isinstance(block, Table):
            print()
            show_table(block.frame)
            print()
        elif isinstance(block, Cautions):
            _show(Text(f"Caution: {text}") for text in block.items)


def show_fit(fit: FitRecord, folder: Path | None) -> None:
    answer, remarks = headlines(fit)
    _show(answer + remarks)
    if folder is None:
        return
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
    _show([Cautions(best.cautions)])


def show_recovery(recovery: RecoveryRecord, folder: Path) -> None:
    columns = ["bias", "rmse", "posterior_sd", "contraction", "coverage_90"]
    print()
    show_table(recovery.summary().reindex(columns=columns).reset_index())
    print()
    for line in (*findings(recovery), *map(str, recovery.checks.values())):
        say(line)
    print(f"Saved in {folder}. Open {folder / REPORT}")

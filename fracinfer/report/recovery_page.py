"""The report of a recovery run."""

from collections.abc import Iterator
from functools import partial

from fracinfer.report.blocks import Block, Picture, Table, Text, Verdicts, note
from fracinfer.report.page import render
from fracinfer.report.plots.recovery import plot_ranks, plot_recovery
from fracinfer.report.sections import model
from fracinfer.study.recovery.result import RecoveryRecord, curves_of, findings

_MOST_LISTED = 50


def recovery_page(recovery: RecoveryRecord) -> str:
    checks = recovery.checks
    verdict = (
        "All checks of the recovery passed." if checks.passed else "The recovery FAILED a check."
    )
    failures = [Text(check.message) for check in checks.values() if not check]
    answer = [*map(Text, findings(recovery)), Text(verdict, "strong"), *failures]
    sections = model.of_study(recovery.study) | {
        "Estimates against truths": _estimates(recovery),
        "Calibration": _calibration(recovery),
        "Checks": iter([Verdicts(list(checks.items()))]),
        "Replicates that did not pass": _troubled(recovery),
    }
    return render(recovery.study.title, answer, sections, checks.passed)


def _estimates(recovery: RecoveryRecord) -> Iterator[Block]:
    if (summary := recovery.summary()).empty:
        return
    low, high = summary.pop("coverage_90_low"), summary.pop("coverage_90_high")
    shown = zip(summary.pop("coverage_90"), low, high, strict=True)
    summary["50% cover"] = summary.pop("coverage_50").map("{:.0%}".format)
    summary["90% cover"] = [f"{share:.0%} ({a:.0%} to {b:.0%})" for share, a, b in shown]
    summary["contraction"] = summary["contraction"].map("{:.2f}".format)
    texts = summary.drop(columns="replicates").map(
        lambda v: v if isinstance(v, str) else f"{v:.2g}"
    )
    yield Picture(partial(plot_recovery, recovery), "Each replicate's estimate against its truth")
    yield Table(texts.reset_index())
    yield note(
        "Contraction is 1 minus the typical posterior variance over the prior's: 0 means that "
        "nothing was learnt. Coverage comes with its 95% binomial interval. Replicates that failed "
        "a check are included."
    )


def _calibration(recovery: RecoveryRecord) -> Iterator[Block]:
    if not curves_of(recovery):
        return
    yield Picture(
        partial(plot_ranks, recovery), "The distribution of the truths' ranks, with bands"
    )
    yield note(
        "If the fits are right, all the lines together stay in their bands 19 times in 20. A hump "
        "means biased estimates; a wave, intervals of the wrong width. The log-likelihood catches "
        "fits that ignore the data."
    )


def _troubled(recovery: RecoveryRecord) -> Iterator[Block]:
    outcomes = recovery.replicates
    troubled = outcomes.loc[outcomes["status"] != "passed", ["replicate", "status", "message"]]
    if len(troubled):
        yield Table(troubled.head(_MOST_LISTED), None)
    if len(troubled) > _MOST_LISTED:
        yield note(f"The first {_MOST_LISTED} of {len(troubled)}; replicates.csv has them all.")

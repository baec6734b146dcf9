"""The result of a recovery run."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from fracinfer.inference.diagnostics import Checks
from fracinfer.inference.model.unknowns.parameter_space import Draws
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.recovery import calibration
from fracinfer.study.recovery.calibration import RankCurve
from fracinfer.study.recovery.replicate import COMPARED, INTERVALS, Job, Record
from fracinfer.study.results.inference_data import draws_dataset
from fracinfer.study.results.outcomes import with_outcomes
from fracinfer.study.results.summary import scalar_draws
from fracinfer.threads import cached_property, silenced

_PRIOR_DRAWS, _SOLVED = 4000, 200


def _outcome_sds(study: CheckedStudy, prior: Draws) -> dict[str, float]:
    """The prior sd of each outcome, over the draws that can be solved."""
    with silenced():
        found = {k: v for k, v in with_outcomes(study, prior).items() if k in study.outcomes}
        names, draws = (
            scalar_draws(draws_dataset(study, found, 1)) if found else ([], np.empty((1, 0, 0)))
        )
        return {
            k: float(sd) for k, sd in zip(names, np.nanstd(draws[0], axis=0), strict=True) if sd > 0
        }


class RecoveryRecord:
    def __init__(self, study: CheckedStudy, job: Job, records: Sequence[Record]) -> None:
        self.study, self.job = study, job
        prior = study.space.prior_draws(np.random.default_rng(0), _PRIOR_DRAWS)
        names, draws = scalar_draws(draws_dataset(study, prior, 1))
        # A derived quantity can be constant, or undefined in some draws. It is then left out.
        pairs = zip(names, draws[0].T, strict=True)
        self._prior_sd = {k: v.std() for k, v in pairs if np.isfinite(v).all() and np.ptp(v)}
        self._prior_sd |= _outcome_sds(study, {k: v[:_SOLVED] for k, v in prior.items()})
        rows = [
            {"replicate": record["replicate"], "variable": name, "status": record["status"]}
            | record["variables"].get(name, {})
            for record in records
            for name in self._prior_sd
        ]
        self.table = pd.DataFrame(
            rows,
            columns=["replicate", "variable", "truth", "mean", "sd", *INTERVALS, "rank", "status"],
        )
        columns = ["replicate", "status", "message", "log_likelihood_rank"]
        self.replicates = pd.DataFrame(records, columns=columns + COMPARED * job.against_classical)

    def summary(self) -> pd.DataFrame:
        return calibration.summarise(self.table, self._prior_sd)

    @cached_property
    def checks(self) -> Checks:
        summary = self.summary()
        summary["is_order"] = summary.index.isin([one.name for one in self.study.free_orders])
        return Checks(
            calibration.judge(self.replicates, summary, curves_of(self), not self.job.truth)
        )


def curves_of(recovery: RecoveryRecord) -> dict[str, RankCurve]:
    """Each variable's curve of ranks; none if a truth was fixed, as ranks then mean nothing."""
    ranked = recovery.table.dropna(subset="rank")
    if recovery.job.truth or ranked.empty:
        return {}
    ranks = {
        str(name): own["rank"].to_numpy(float)
        for name, own in ranked.groupby("variable", sort=False)
    }
    ranks[calibration.LOG_LIKELIHOOD] = (
        recovery.replicates["log_likelihood_rank"].dropna().to_numpy(float)
    )
    return calibration.rank_curves(ranks)


def findings(recovery: RecoveryRecord) -> list[str]:
    """The design, the orders, and the detection of memory, in words."""
    job, summary, count = recovery.job, recovery.summary(), len(recovery.replicates)
    fixed = ", ".join(f"{name} = {value:g}" for name, value in job.truth.items())
    source = f"{fixed} and any other truths drawn" if fixed else "truths drawn"
    other = ", from another study than the one fitted" if job.generator != job.study else ""
    sentences = [
        f"{count:,} synthetic data sets were made with {source} from the prior{other} (seed "
        f"{job.seed})."
    ]
    for name in (one.name for one in recovery.study.free_orders if one.name in summary.index):
        row = summary.loc[name]
        sentences.append(
            f"This design recovers {name} with a root mean square error of {row.rmse:.2g}. Its 90% "
            f"intervals cover {row.coverage_90:.0%} of the truths ({row.coverage_90_low:.0%} to "
            f"{row.coverage_90_high:.0%}, given the number of replicates)."
        )
    claims = {"order_below_one": "The comparison with q = 1 finds the order below 1"}
    claims |= {"memory_detected": "With the rivals, it detects memory"} if job.rivals else {}
    for key, claim in claims.items() if job.against_classical else ():
        found = int(recovery.replicates[key].eq(True).sum())
        low, high = stats.binomtest(found, count).proportion_ci(method="wilson")
        sentences.append(f"{claim} in {found} of {count} ({low:.0%} to {high:.0%}).")
    return sentences

"""What many replicates say: error, coverage, contraction, and the uniformity of ranks."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from fracinfer.arrays import Floats
from fracinfer.errors import listed
from fracinfer.inference.diagnostics import Check

LEVEL = 0.05  # of each check, for all the variables together
MIN_PASSED = 0.97
MIN_CONTRACTION = 0.2
LOG_LIKELIHOOD = "log-likelihood"
GRID = np.linspace(0, 1, 21)[1:-1]


def summarise(table: pd.DataFrame, prior_sd: Mapping[str, float]) -> pd.DataFrame:
    """Bias and coverage by variable. Failed replicates count: leaving them out would flatter."""
    rows = {}
    for name, own in table.dropna(subset="mean").groupby("variable", sort=False):
        error, count = own["mean"] - own["truth"], len(own)
        covered = int(own["truth"].between(own["5%"], own["95%"]).sum())
        interval = stats.binomtest(covered, count).proportion_ci(method="wilson")
        rows[name] = {
            "replicates": count,
            "bias": error.mean(),
            "rmse": np.sqrt((error**2).mean()),
            "posterior_sd": own["sd"].mean(),
            "prior_sd": prior_sd[str(name)],
            "contraction": 1 - (own["sd"].median() / prior_sd[str(name)]) ** 2,
            "coverage_50": own["truth"].between(own["25%"], own["75%"]).mean(),
            "coverage_90": covered / count,
            "coverage_90_low": interval.low,
            "coverage_90_high": interval.high,
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("variable")


class RankCurve(NamedTuple):
    """The share of ranks below each point of `GRID`, and the band that it should stay in."""

    shares: Floats
    low: Floats
    high: Floats

    @property
    def is_inside(self) -> bool:
        return bool(((self.low <= self.shares) & (self.shares <= self.high)).all())


def rank_curves(ranks: Mapping[str, Floats]) -> dict[str, RankCurve]:
    return {
        name: RankCurve(
            (values[:, None] < GRID).mean(axis=0), *band(len(values), LEVEL / len(ranks))
        )
        for name, values in ranks.items()
    }


@lru_cache(maxsize=16)
def band(count: int, level: float) -> tuple[Floats, Floats]:
    """Simultaneous bands for an ECDF (Säilynoja, Bürkner and Vehtari 2022).

    They are pointwise binomial intervals, widened until uniform ranks leave them anywhere with
    probability ``level``.
    """
    bins = np.random.default_rng(0).multinomial(count, np.full(len(GRID) + 1, GRID[0]), 100_000)
    below, counts = np.cumsum(bins, axis=1)[:, :-1], np.arange(count + 1)[:, None]
    tails = np.minimum(
        stats.binom.cdf(counts, count, GRID), stats.binom.sf(counts - 1, count, GRID)
    )
    extremes = np.take_along_axis(tails, below, axis=0).min(axis=1)
    if level * len(extremes) >= 20:
        pointwise = min(np.quantile(extremes, level, method="lower"), level / 2)
    else:  # with very many variables the level is too small to simulate: Bonferroni's bound
        pointwise = level / len(GRID) / 2
    is_allowed = tails >= pointwise
    return is_allowed.argmax(axis=0) / count, 1 - is_allowed[::-1].argmax(axis=0) / count + 1e-12


def judge(
    outcomes: pd.DataFrame,
    summary: pd.DataFrame,
    curves: Mapping[str, RankCurve],
    is_from_prior: bool,
) -> Iterator[Check]:
    yield _check_fits(outcomes)
    if summary.empty:
        return
    yield _check_coverage(summary, is_from_prior)
    if is_from_prior:
        yield _check_ranks(curves)
    yield _check_contraction(summary)


def _check_fits(outcomes: pd.DataFrame) -> Check:
    counts, total = outcomes["status"].value_counts(), len(outcomes)
    share = counts.get("passed", 0) / total
    message = f"{counts.get('passed', 0)} of {total} replicates passed their own checks."
    if share < 1:
        message += (
            f" {counts.get('failed a check', 0)} failed one, and {counts.get('error', 0)} ended "
            "in an error."
        )
    if share < MIN_PASSED:
        message += " See the reasons in replicates.csv; more draws or narrower priors usually help."
    return Check("fits", bool(share >= MIN_PASSED), float(share), message)


def _check_coverage(summary: pd.DataFrame, is_from_prior: bool) -> Check:
    """Check the coverage. At a fixed truth a sound interval may cover too often, and pass."""
    side = "two-sided" if is_from_prior else "less"
    off = [
        f"{name} ({row.coverage_90:.0%})"
        for name, row in summary.iterrows()
        if stats.binomtest(
            round(row.coverage_90 * row.replicates), int(row.replicates), 0.9, side
        ).pvalue
        < LEVEL / len(summary)
    ]
    coverage = summary["coverage_90"]
    if off:
        message = (
            f"90% intervals do not cover 90% of the truths for {listed(off, 8)}. Do not take them "
            "at their word."
        )
    else:
        message = (
            f"90% intervals cover {coverage.min():.0%} to {coverage.max():.0%} of the truths, as "
            "chance allows."
        )
    return Check("coverage", not off, float(coverage.min()), message)


def _check_ranks(curves: Mapping[str, RankCurve]) -> Check:
    if outside := [name for name, curve in curves.items() if not curve.is_inside]:
        message = (
            f"The ranks of {listed(outside, 8)} leave their bands: the fits do not follow the "
            "posterior of these data. Suspect the mesh, the noise, or chains that miss a mode. One "
            "sound study in twenty fails this by chance."
        )
        return Check("ranks", False, len(outside), message)
    return Check(
        "ranks", True, 0, "The truths' ranks among the draws are uniform, within their bands."
    )


def _check_contraction(summary: pd.DataFrame) -> Check:
    """Check that the data teach something about each order; or without one, anything."""
    orders = summary[summary["is_order"]]
    row = orders["contraction"].idxmin() if len(orders) else summary["contraction"].idxmax()
    value = float(summary["contraction"][row])
    message = f"The posterior sd of {row} is typically {np.sqrt(1 - value):.0%} of its prior's."
    if value < MIN_CONTRACTION:
        message += (
            " The fits return little more than the prior: observe more, longer or more precisely."
        )
    return Check("contraction", value >= MIN_CONTRACTION, value, message)

"""Do backtests' intervals and new groups' bands hold their rates? The data are synthetic, from
Mittag-Leffler functions, with truths drawn from the priors.
"""

import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
from loky import get_reusable_executor
from pages import publish
from pymittagleffler import mittag_leffler

import fracinfer as fi

SEED, SERIES, POPULATIONS, SUBJECTS, NEW = 2032, 60, 30, 8, 40
TABLES = {
    "model": {"name": "relaxation", "q": "Uniform(0.5, 1)"},
    "parameters": {"k": "LogNormal(-1, 0.3)"},
    "initial": {"y": "LogNormal(2, 0.2)"},
    "data": {"time": "time", "t0": 0},
    "observe": {"y": {"noise": "lognormal", "sigma": "LogNormal(-2, 0.3)"}},
    "sampler": {"draws": 500, "cores": 1},
}


def simulator(random, times):
    """One truth, as a function that gives a series for a factor on its rate."""
    q, (k, start, sigma) = random.uniform(0.5, 1), random.lognormal([-1, 2, -2], [0.3, 0.2, 0.3])

    def series(factor=1.0):
        mean = start * mittag_leffler(-k * factor * times**q, q, 1).real
        return pd.DataFrame({"time": times, "y": mean * random.lognormal(0, sigma, len(times))})

    return series


def backtest(index):
    warnings.simplefilter("ignore")
    table = simulator(np.random.default_rng([SEED, 0, index]), np.arange(1, 33) / 2)()
    study = fi.Study.from_dict(TABLES, data=table)
    with ThreadPoolExecutor(1) as pool:
        found = fi.backtest(study, [6, 12], 4, pool, seed=index, progress=False)
    return found.table.loc["study", ["coverage_50", "coverage_95", "failed"]].tolist()


def new_groups(index):
    warnings.simplefilter("ignore")
    random, times = np.random.default_rng([SEED, 1, index]), np.array([0.5, 1, 2, 4, 8])
    series, spread = simulator(random, times), random.lognormal(-1.2, 0.3)
    every = [series(random.lognormal(0, spread)).assign(ID=k) for k in range(SUBJECTS + NEW)]
    pooled = {"k": {"prior": "LogNormal(-1, 0.3)", "spread": "LogNormal(-1.2, 0.3)"}}
    tables = TABLES | {"parameters": pooled, "data": TABLES["data"] | {"group": "ID"}}
    fit = fi.Study.from_dict(tables, data=pd.concat(every[:SUBJECTS])).fit(
        seed=index, progress=False
    )
    low, high = (
        fit.forecast(times, new_groups=2)["observations"]
        .quantile([0.05, 0.95], ["draw", "group"])
        .values[..., 0]
    )
    seen = np.array([one["y"] for one in every[SUBJECTS:]])
    return np.mean((low < seen) & (seen < high)), not fit.checks.passed


def row(words, shares, target, failed):
    """The standard error is between data sets, as the points of one miss together."""
    mean, error = shares.mean(), shares.std(ddof=1) / np.sqrt(len(shares))
    missed = ", **missed**" * bool(abs(mean - target) > 3 * error)
    return words, len(shares), f"{mean:.1%} ± {error:.1%}{missed}", int(failed.sum())


def main():
    pool = get_reusable_executor()
    inner, outer, failed = np.transpose(list(pool.map(backtest, range(SERIES))))
    held, unsound = np.transpose(list(pool.map(new_groups, range(POPULATIONS))))
    rows = [
        row("A backtest's 50% intervals", inner, 0.5, failed),
        row("Its 95% intervals", outer, 0.95, failed),
        row("The 90% band of new groups", held, 0.9, unsound),
    ]
    header = ["Measure", "Data sets", "Held, with its standard error", "Fits that failed a check"]
    publish("evidence.md", "forecasts", "make evidence-forecasts", header, rows)
    return int(any("missed" in one[2] for one in rows))


if __name__ == "__main__":
    sys.exit(main())

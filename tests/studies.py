"""Small studies that several test files share."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd

import fracinfer as fi
from fracinfer.api.study import record_of
from tests.exact import relaxation

ROOT = Path(__file__).parents[1]
QUICK = {"progress": False, "draws": 500, "cores": 1}


def case_study(name):
    folder = ROOT / "case_studies" / name
    study = tomllib.loads((folder / "study.toml").read_text())
    study["data"]["file"] = str(folder / study["data"]["file"])
    return study


def decay_table(q=0.7, k=0.8, sigma=0.05, seed=0):
    """Synthetic data from the exact solution, so not from our solver."""
    times = np.linspace(0, 10, 31)
    noise = np.random.default_rng(seed).lognormal(0, sigma, len(times))
    return pd.DataFrame({"time": times, "y": 10 * relaxation(times, k, q) * noise})


def decay_study(table=None, **tables):
    """A study of D^q y = -k y; each keyword replaces one of its tables, and None removes it."""
    study = {
        "model": {"name": "relaxation", "q": "Uniform(0.3, 1)"},
        "parameters": {"k": "LogNormal(mu=0, sigma=1)"},
        "initial": {"y": "LogNormal(mu=2, sigma=1)"},
        "data": {"time": "time"},
        "observe": {"y": {"noise": "lognormal", "sigma": "LogNormal(mu=-2, sigma=1)"}},
        "sampler": {"seed": 1},
    }
    study = {key: value for key, value in (study | tables).items() if value is not None}
    return fi.Study.from_dict(study, data=decay_table() if table is None else table)


def z_scores(fit, truth):
    summary = fit.summary()
    return {
        name: abs(summary["mean"][name] - value) / summary["sd"][name]
        for name, value in truth.items()
    }


def misses(fit, truth, z=3):
    """The variables that are not recovered: the truth is over z sds from the mean, or the data have
    not even narrowed the prior's quartiles to two thirds.
    """
    prior, scores = record_of(fit).study.space.some_prior_draws, z_scores(fit, truth)

    def width(draws):
        return np.ptp(np.quantile(draws, [0.25, 0.75]))

    found = {k: (scores[k], width(fit.posterior[k].values) / width(prior[k])) for k in truth}
    return {name: both for name, both in found.items() if not (both[0] < z and both[1] < 2 / 3)}

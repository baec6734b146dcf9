"""Small studies that several test files share."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import fracinfer as fi
from fracinfer.api.study import checked, record_of
from fracinfer.study.results.inference_data import draws_dataset, latent_dataset
from fracinfer.study.results.record import FitRecord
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


def study_of(equations, parameters, initial, q=1, table=None, observe=None, **tables):
    """A study whose data do not matter, but for their times. It observes its first state."""
    model = {"equations": equations, "q": q} | tables.pop("model", {})
    noise = {"mean": next(iter(equations)), "noise": "normal", "sigma": "HalfNormal(1)"}
    tables |= {"model": model, "parameters": parameters, "initial": initial}
    tables["data"] = {"time": "t", "t0": 0} | tables.get("data", {})
    table = pd.DataFrame({"t": [1, 5, 10], "obs": 1} if table is None else table)
    return fi.Study.from_dict(tables | {"observe": {"obs": observe or noise}}, data=table)


def with_draws(study, count=4, **values):
    """A fit without sampling: its draws have these values, and otherwise come from the prior."""
    own = checked(study)
    variables = own.space.prior_variables(np.random.default_rng(0), count)
    variables |= {name: 0 * variables[name] + value for name, value in values.items()}
    draws = own.space.draws_of(variables)
    groups = {"posterior": draws_dataset(own, draws, 1)}
    groups |= {"latent": latent_dataset(own, draws, 1)} if own.paths or own.functions else {}
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs={"run": '{"checks": []}'}), **groups})
    return fi.Fit(study, FitRecord(own, tree))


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

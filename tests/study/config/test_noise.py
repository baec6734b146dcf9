"""Noise as people report it: known for each row, shared by columns, or a formula in the mean."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fracinfer as fi
from fracinfer.api.study import checked
from tests.exact import relaxation
from tests.logp import assert_same_as_pymc
from tests.studies import QUICK, decay_study, misses

TIMES = np.linspace(0, 10, 41)
MEAN = 10 * relaxation(TIMES, 0.8, 0.7)
SCALE = "HalfNormal(sigma=0.5)"
FIXED = {"model": {"name": "relaxation", "q": 0.7}, "parameters": {"k": 0.8}}


def table(seed=0):
    random = np.random.default_rng(seed)
    se, effort = random.uniform(0.05, 0.8, len(TIMES)), random.uniform(1, 3, len(TIMES))
    y, z = MEAN + se * random.standard_normal((2, len(TIMES)))
    catch = random.poisson(effort * MEAN)
    return pd.DataFrame({"time": TIMES, "y": y, "z": z, "se": se, "effort": effort, "catch": catch})


def normal(sigma, **more):
    return {"mean": "y", "noise": "normal", "sigma": sigma} | more


COMBINED = {
    "parameters": {"k": "LogNormal(mu=0, sigma=0.5)", "a": SCALE, "b": SCALE},
    "observe": {"y": normal("sqrt(a^2 + (b*mean)^2)")},
}
EFFORT = {
    "inputs": {"effort": {"column": "effort"}},
    "observe": {"catch": {"mean": "effort*y", "noise": "poisson"}},
}
STUDIES = {
    "by row": {"observe": {"y": normal({"column": "se"})}},
    "shared": {
        "parameters": {"k": 1, "s": SCALE},
        "observe": {"y": normal("s"), "z": normal("2*s")},
    },
    "combined": COMBINED,
    "combined and correlated": COMBINED
    | {"observe": {"y": normal("a + b*mean", correlation_time="LogNormal(0, 0.5)")}},
    "a factor on a known sd": {
        "parameters": {"k": 1, "c": "LogNormal(0, 0.3)"},
        "inputs": {"se": {"column": "se"}},
        "observe": {"y": normal("c*se")},
    },
    "fitted nu": {"observe": {"y": normal(SCALE, noise="student_t", nu="Gamma(2, 0.1)")}},
    "an input in the mean alone": EFFORT,
}


@pytest.mark.parametrize("name", STUDIES)
def test_the_compiled_density_is_that_of_the_pymc_model(name):
    assert_same_as_pymc(checked(decay_study(table(), **STUDIES[name])).statistical_model)


def test_a_linear_model_with_known_sds_has_its_exact_posterior(tmp_path):
    """y is linear in its start and in an inflow, so their posterior is normal."""
    data, decay = table(), relaxation(TIMES, 0.8, 0.7)
    fit = decay_study(
        data,
        model={"equations": {"y": "inflow - 0.8*y"}, "q": 0.7},
        parameters={"inflow": "Normal(mu=0, sigma=1)"},
        initial={"y": "Normal(mu=8, sigma=2)"},
        **STUDIES["by row"],
    ).fit(**QUICK | {"draws": 2000})
    design = np.column_stack([(1 - decay) / 0.8, decay]) / data[["se"]].values
    covariance = np.linalg.inv(design.T @ design + np.diag([1, 1 / 4]))
    mean = covariance @ (design.T @ (data["y"] / data["se"]) + [0, 8 / 4])
    draws = np.array([fit.posterior[name].values.ravel() for name in ("inflow", "y_0")])
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), draws - mean[:, None])
    np.testing.assert_allclose(whitened.mean(axis=1), 0, atol=0.06)
    np.testing.assert_allclose(np.cov(whitened), np.eye(2), atol=0.08)

    loaded = fi.load(fit.save(tmp_path))
    new = loaded.forecast([11], inputs={"se": 5}, draws=2000)["observations"]
    assert float(new.std()) == pytest.approx(5, rel=0.06)
    with pytest.warns(fi.FracinferWarning, match="sigma of y varies"):
        loaded.forecast([11], draws=5)


def test_combined_errors_are_recovered_and_forecast():
    times = np.linspace(0, 10, 301)
    mean = 10 * relaxation(times, 0.8, 0.9)
    sd = np.hypot(0.05, 0.1 * mean)
    data = pd.DataFrame({"time": times, "y": np.random.default_rng(1).normal(mean, sd)})
    fit = decay_study(data, **COMBINED).fit(**QUICK)
    assert not misses(fit, {"a": 0.05, "b": 0.1, "q": 0.9})
    new = fit.forecast(times[[0, -1]])["observations"].std("draw").values.ravel()
    np.testing.assert_allclose(new, sd[[0, -1]], rtol=0.25)


def test_the_likelihood_is_scipys_with_a_shared_sd_and_a_fitted_nu():
    data, observe = (
        table(),
        {"y": normal("s"), "z": normal("s", noise="student_t", nu="Gamma(2, 0.1)")},
    )
    best = decay_study(
        data, **FIXED | {"parameters": {"k": 0.8, "s": SCALE}}, observe=observe
    ).optimize()
    mean, s = best.values["y_0"] / 10 * MEAN, best.values["s"]
    terms = (
        stats.norm(mean, s).logpdf(data["y"]),
        stats.t(best.values["nu_z"], mean, s).logpdf(data["z"]),
    )
    assert best.log_likelihood == pytest.approx(np.sum(terms), abs=1e-5)


def test_an_input_that_only_a_mean_uses_is_fitted_and_forecast():
    fit = decay_study(table(), **EFFORT).fit(**QUICK)
    assert fit.checks.passed and not misses(fit, {"k": 0.8, "y_0": 10})
    assert "effort*y" in fit.report()
    found = fit.forecast([11], inputs={"effort": 1000})
    ratio = found["observations"].values.ravel() / found["states"].values.ravel()
    assert ratio.mean() == pytest.approx(1000, rel=0.01)
    with pytest.raises(fi.InputError, match="effort is given from 0 to 10"):
        fit.forecast([11])
    with pytest.raises(fi.InputError, match=r"inputs has 'efort'.*effort"):
        fit.forecast([9], inputs={"efort": 1})


@pytest.mark.parametrize(
    ("cell", "message"), [(np.nan, "sigma in column se is missing"), (0, "positive")]
)
def test_a_missing_or_zero_sd_is_refused(cell, message):
    data = table()
    data.loc[3, "se"] = cell
    with pytest.raises(fi.InputError, match=message):
        decay_study(data, **STUDIES["by row"])


def test_a_value_below_the_limit_where_the_mean_is_zero_adds_nothing():
    """Synthetic data, with a sample taken before the drug is absorbed."""
    concentrations = ["BLQ", 5.565, 6.81, 5.968, 5.899, 3.318, 1.878, 0.731]
    study = decay_study(
        pd.DataFrame({"time": [0, 0.5, 1, 2, 4, 8, 12, 24], "C": concentrations}),
        model={"equations": {"A": "-ka*A", "C": "ka*A - ke*C"}, "q": "Uniform(0.6, 1)"},
        parameters={"ka": "LogNormal(mu=0, sigma=0.5)", "ke": "LogNormal(mu=-2, sigma=0.5)"},
        initial={"A": 10, "C": 0},
        observe={"C": {"noise": "lognormal", "sigma": "HalfNormal(0.3)", "detection_limit": 0.05}},
    )
    fit = study.fit(**QUICK)
    assert (fit.tree["log_likelihood"]["C"][..., 0] == 0).all()
    assert fit.summary()["mean"]["q"] == pytest.approx(0.89, abs=0.02)
    assert_same_as_pymc(checked(study).statistical_model)
    assert study.simulate(seed=1)["C"][0] == "<0.05"

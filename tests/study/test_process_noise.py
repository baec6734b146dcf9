"""Process noise, drift and correlated errors, from the study file to forecasts and plots."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from scipy.interpolate import BSpline

import fracinfer as fi
from fracinfer.inference.compat import IS_NEW_ARVIZ
from tests.studies import QUICK, decay_study, decay_table, misses

TIMES = np.arange(41.0)
WALK = {
    "model": {"equations": {"y": "a"}, "q": 1},
    "parameters": {"a": "Normal(0, 0.01)"},
    "initial": {"y": 0},
    "process_noise": {"y": {"sigma": "HalfNormal(1)", "scale": "1"}},
    "observe": {"y": {"noise": "normal", "sigma": 0.2}},
}


@pytest.fixture(scope="module")
def walk_fit():
    """Brownian motion with sigma = 0.5, seen with errors."""
    random = np.random.default_rng(0)
    y = np.append(0, random.normal(0, 0.5, 40)).cumsum() + random.normal(0, 0.2, 41)
    return decay_study(pd.DataFrame({"time": TIMES, "y": y}), **WALK).fit(**QUICK)


def test_the_posterior_of_sigma_is_the_exact_one(walk_fit):
    """This model is linear, so given sigma the data are multivariate normal."""
    integrals = BSpline(np.arange(-3, 44.0), np.eye(43), 3).antiderivative()
    effects, y = integrals(TIMES) - integrals(0), walk_fit.tree["observed_data"]["y"].values
    rest, grid = 0.01**2 * np.outer(TIMES, TIMES) + 0.2**2 * np.eye(41), np.linspace(0.1, 1.2, 111)
    weights = stats.halfnorm.pdf(grid) * [
        stats.multivariate_normal(cov=sigma**2 * effects @ effects.T + rest).pdf(y)
        for sigma in grid
    ]
    mean = np.average(grid, weights=weights)
    sd = np.average((grid - mean) ** 2, weights=weights) ** 0.5
    found = walk_fit.summary().loc["process_sigma_y"]
    assert abs(found["mean"] - mean) < 0.15 * sd and found["sd"] == pytest.approx(sd, rel=0.12)


def test_the_coefficients_stay_out_of_sight(walk_fit, tmp_path):
    assert walk_fit.checks.passed and not misses(walk_fit, {"process_sigma_y": 0.5})
    assert list(walk_fit.summary().index) == ["a", "process_sigma_y"]
    assert len(fi.plot_traces(walk_fit).axes) == 2
    loaded = fi.load(walk_fit.save(tmp_path))
    assert loaded.tree["latent"]["process_noise_y"].shape == (4, 500, 1, 43)
    xr.testing.assert_equal(loaded.forecast([45], draws=20), walk_fit.forecast([45], draws=20))
    assert "gains process noise" in (tmp_path / "report.html").read_text()


def test_a_forecast_starts_from_the_latent_path_and_widens_as_a_random_walk(walk_fit):
    ahead = walk_fit.forecast([40, 60, 120], draws=1000)["states"].sel(state="y")
    last = walk_fit.tree["observed_data"]["y"].values[-1]
    assert abs(ahead.sel(time=40).mean() - last) < 0.3 and ahead.sel(time=40).std() < 0.25
    horizons, posterior = np.array([20, 80]), walk_fit.posterior
    expected = float((posterior["process_sigma_y"] ** 2).mean()) * horizons
    expected += float(posterior["a"].var()) * horizons**2
    np.testing.assert_allclose(ahead.var("draw")[1:], expected, rtol=0.15)


def test_the_plot_has_the_latent_path_beside_the_noise_free_one(walk_fit):
    lines = {line.get_linestyle(): line.get_ydata() for line in fi.plot_fit(walk_fit).axes[0].lines}
    assert np.ptp(lines["--"]) < 0.5 and np.ptp(lines["-"]) > 2


def test_scores_are_not_conditional_on_the_path(walk_fit):
    """One step ahead, a walk of 0.5 cannot be predicted better than that."""
    found = fi.compare({"a": walk_fit, "b": walk_fit})
    assert found.table["elpd"]["a"] < 41 * stats.norm(0, 0.4).expect(stats.norm(0, 0.4).logpdf)
    assert found.table["p_loo"]["a"] < 4

    import arviz

    groups = walk_fit.to_arviz()
    loo = arviz.loo(groups)
    theirs = loo.elpd if IS_NEW_ARVIZ else loo.elpd_loo
    assert theirs == pytest.approx(found.table["elpd"]["a"], abs=0.1)
    assert groups.posterior.sizes["draw"] == walk_fit.posterior.sizes["draw"]


@pytest.mark.parametrize("is_drift", [False, True])
def test_simulated_paths_have_the_stated_variance_in_every_group(is_drift):
    tables = WALK | {"data": None, "design": {"times": [0, 10, 40], "groups": 200}}
    tables["observe"] = {"y": {"noise": "normal", "sigma": 1e-6}}
    tables["process_noise"] = {"y": {"sigma": 0.5, "scale": "1", "spacing": 2}}
    if is_drift:
        tables["parameters"] = WALK["parameters"] | {"b": {"prior": 1, "drift": 0.5, "spacing": 2}}
        tables["observe"]["y"]["mean"], tables["process_noise"] = "log(b)", {}
    study = fi.Study.from_dict({key: value for key, value in tables.items() if value is not None})
    y = study.simulate({"a": 0}, seed=1).pivot(index="group", columns="time", values="y")
    np.testing.assert_allclose(y.std(), 0.5 * np.sqrt([0, 10, 40]), rtol=0.15, atol=1e-5)


def test_a_drifting_rate_is_followed_and_plotted_and_a_what_if_holds_it():
    times = np.linspace(0, 10, 41)
    integral = 0.2 * times + 0.02 * times**2  # of k, which rises from 0.2 to 0.6
    errors = np.random.default_rng(0).normal(0, 0.02, 41)
    fit = decay_study(
        pd.DataFrame({"time": times, "y": 10 * np.exp(errors - integral)}),
        model={"name": "relaxation", "q": 1},
        parameters={"k": {"prior": "LogNormal(-1, 1)", "drift": "HalfNormal(0.2)", "spacing": 1}},
    ).fit(**QUICK)
    assert fit.checks.passed and "k_drift" in fit.summary().index
    panel = fi.plot_fit(fit).axes[1]
    t, k = panel.lines[0].get_data()
    assert panel.get_ylabel() == "k" and np.abs(k - 0.2 - 0.04 * t).max() < 0.08
    y = fit.forecast([11, 15], {"k": 0.1}, draws=20)["states"]
    np.testing.assert_allclose(y[:, 1] / y[:, 0], np.exp(-0.4), rtol=1e-3)
    assert "noise-free equations, with drifting parameters as at t0" in fit.report()


def test_a_correlated_error_carries_on_into_a_forecast():
    table = decay_table(sigma=0.001)
    table.loc[30, "y"] *= np.exp(0.2)
    observe = {"y": {"noise": "lognormal", "sigma": 0.2, "correlation_time": 2}}
    ahead = decay_study(table, observe=observe).fit(**QUICK).forecast([10, 11, 30])
    errors = np.log(ahead["observations"].values / ahead["states"].values)[..., 0]
    last = np.log(table["y"][30] / ahead["states"].values[:, 0, 0])
    innovations = errors[:, 1:] - last[:, None] * np.exp([-0.5, -10])
    np.testing.assert_allclose(innovations.mean(axis=0), 0, atol=0.02)
    np.testing.assert_allclose(
        innovations.std(axis=0), 0.2 * np.sqrt([1 - np.exp(-1), 1]), rtol=0.1
    )


def test_correlated_counts_have_their_stated_moments():
    observe = {"noise": "correlated_counts", "dispersion": 0.05, "correlation_time": 2}
    tables = {**WALK, "initial": {"y": 400}, "observe": {"y": observe}, "process_noise": {}}
    design = {"times": {"start": 0, "end": 4999, "count": 5000}}
    y = fi.Study.from_dict(tables | {"design": design}).simulate({"a": 0}, seed=1)["y"]
    assert (y.mean(), y.var()) == pytest.approx((400, 400 + 0.05 * 400**2), rel=0.08)
    assert y.autocorr() == pytest.approx(np.exp(-0.5) * 20 / 21, abs=0.04)


@pytest.mark.filterwarnings("ignore::fracinfer.FracinferWarning")
@pytest.mark.parametrize(
    ("model", "solver"),
    [
        ({"derivative": "conformable"}, {}),
        ({"derivative": "caputo_fabrizio"}, {}),
        ({"derivative": "atangana_baleanu"}, {}),
        ({"kernel": "gamma(1 - q)*lag^q"}, {}),
        ({}, {"method": "implicit"}),
        ({}, {"method": "pece", "step": 0.05, "refine": False}),
    ],
)
def test_each_derivative_and_method_with_groups_and_counts(model, solver):
    tables = {
        "model": {"name": "relaxation", "q": "Uniform(0.6, 0.95)"} | model,
        "parameters": {"k": {"prior": "LogNormal(-1, 0.2)", "drift": 0.05, "spacing": 2}},
        "initial": {"y": 2000},
        "process_noise": {"y": {"sigma": 0.03, "spacing": 2}},
        "observe": {"y": {"noise": "poisson"}},
        "solver": solver,
    }
    design = {"times": [0.5, 1, 2, 3, 4], "t0": 0, "groups": 2}
    table = fi.Study.from_dict(tables | {"design": design}).simulate({"q": 0.8}, seed=1)
    data = {"time": "time", "group": "group", "t0": 0}
    study = fi.Study.from_dict(tables | {"data": data}, data=table)
    fit = study.fit(**QUICK | {"chains": 1, "draws": 100, "tune": 100})
    assert not misses(fit, {"q": 0.8}, z=3.5)


def test_recovery_draws_the_noise_too():
    design = {"times": {"start": 0, "end": 15, "count": 16}}
    sampler = {"seed": 1, "chains": 2, "draws": 150, "tune": 150}
    study = fi.Study.from_dict(WALK | {"design": design, "sampler": sampler})
    with pytest.warns(fi.FracinferWarning):  # these chains are too short for the checks
        table = fi.recover(study, 6, workers=1, progress=False).table
    sigma = table[table["variable"] == "process_sigma_y"]
    assert set(table["variable"]) == {"a", "process_sigma_y"}
    # The exact posterior means of these six data sets, computed as in the first test.
    np.testing.assert_allclose(sigma["mean"], [1.14, 1.32, 0.73, 0.048, 2.13, 1.67], atol=0.15)


CORRELATED = {"noise": "normal", "sigma": 1, "correlation_time": 1}


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"process_noise": {"x": {"sigma": 1}}}, "no such state"),
        ({"process_noise": {"y": {}}}, "sigma: is missing"),
        ({"process_noise": {"y": {"sigma": "Normal(0, 1)"}}}, "must be positive"),
        ({"process_noise": {"y": {"sigma": 1, "scale": "z*y"}}}, "z is not a state"),
        ({"process_noise": {"y": {"sigma": 1, "spacing": 1e-9}}}, "larger spacing"),
        ({"process_noise": {"y": {"sigma": 1, "spacing": 0}}}, "greater than 0"),
        ({"initial": {"y": {"prior": 1, "drift": 1}}}, "only an entry of .parameters"),
        ({"parameters": {"k": {"prior": 0, "drift": 1}}}, "cannot start at 0"),
        ({"parameters": {"k": {"prior": 1, "drift": 1, "on": "log"}}}, "only with spread"),
        ({"parameters": {"k": {"prior": 2, "spread": 1, "on": "logit"}}}, "between 0 and 1"),
        ({"observe": {"y": CORRELATED | {"noise": "student_t"}}}, "has no correlation_time"),
        ({"observe": {"y": CORRELATED | {"detection_limit": 2}}}, "beyond a limit"),
        ({"observe": {"y": CORRELATED}, "table": pd.concat([decay_table()] * 2)}, "is repeated"),
    ],
)
def test_mistakes(tables, words):
    with pytest.raises(fi.InputError, match=words):
        decay_study(**tables)

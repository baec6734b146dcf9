"""Latent paths, correlated errors and their whitening, against PyMC, SciPy and closed forms."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.interpolate import BSpline

from fracinfer.api.study import checked
from fracinfer.inference.fit.progress import Progress
from fracinfer.inference.fit.search.locate import locate
from fracinfer.inference.fit.settings import Sampler
from fracinfer.inference.logp.compiled import CompiledLogp
from fracinfer.study.analysis.scores import integrated_scores
from tests.exact import finite_differences, relaxation
from tests.inference.logp.test_compiled import NARROW, TABLE
from tests.logp import MESH, assert_same_as_pymc
from tests.studies import decay_study

UNEVEN = TABLE.drop(index=2)  # without the repeated time
GROUPED = {"time": "time", "group": "site", "t0": 0}


def everything():
    return decay_study(
        UNEVEN,
        model={"equations": {"y": "-k*u*y", "c": "k*u*y"}, "q": "Uniform(0.6, 1)"},
        inputs={"u": {"times": [0, 1.5], "values": [1, 0.5], "kind": "step"}},
        process_noise={"y": {"sigma": "HalfNormal(0.05)", "scale": "y^p*u", "spacing": 2}},
        parameters={
            "k": {"prior": "LogNormal(-1, 0.3)", "spread": "HalfNormal(0.3)", "drift": 0.1},
            "rho": {"prior": "Beta(5, 5)", "spread": 0.3, "on": "logit", "drift": "Gamma(2, 40)"},
            "shift": {"prior": "Normal(0, 0.1)", "spread": "HalfNormal(0.1)", "on": "linear"},
            "p": "Uniform(0.5, 1)",
        },
        initial={"y": {"column": "dose"}, "c": {"prior": "HalfNormal(1)", "separate": True}},
        data=GROUPED,
        observe={
            "y": {
                "mean": "rho*y*exp(shift)",
                "noise": "lognormal",
                "sigma": "Gamma(4, 8)",
                "correlation_time": "LogNormal(0, 0.5)",
            },
            "z": {"mean": "rho*c", "increase": True, "noise": "poisson"},
        },
    )


def test_the_pymc_model_has_the_same_density():
    assert_same_as_pymc(checked(everything()).statistical_model)


def correlated(noise, table=UNEVEN, **keys):
    keys |= {"noise": noise, "sigma": "HalfNormal(2)", "correlation_time": "LogNormal(0, 1)"}
    return checked(decay_study(table, **NARROW | {"data": GROUPED}, observe={"y": keys}))


@pytest.mark.parametrize("keys", [{}, {"increase": True, "mean": "-y"}])
@pytest.mark.parametrize("noise", ["normal", "lognormal"])
def test_correlated_errors_in_pymc(noise, keys):
    assert_same_as_pymc(correlated(noise, **keys).statistical_model)


@pytest.mark.parametrize("floor", [{}, {"floor": 2.0}])
def test_correlated_counts_in_pymc(floor):
    keys = floor | {
        "noise": "correlated_counts",
        "dispersion": "Gamma(2, 4)",
        "correlation_time": "Gamma(2, 2)",
    }
    study = decay_study(UNEVEN, **NARROW | {"data": GROUPED}, observe={"y": keys})
    assert_same_as_pymc(checked(study).statistical_model)


@settings(max_examples=8)
@given(
    st.sampled_from(["normal", "lognormal"]),
    st.floats(0.05, 20),
    st.lists(st.floats(0.05, 2), min_size=6, max_size=6),
)
def test_correlated_errors_are_multivariate_normal(noise, time, gaps):
    table = pd.DataFrame({"time": np.cumsum(gaps), "site": list("aabbab")})
    model = correlated(noise, table.assign(y=[6, np.nan, 5, 1, 9, 2])).statistical_model
    draw = {"k": 0.5, "q": 0.8, "y_0": 10, "sigma_y": 0.7, "correlation_time_y": time}
    values = model.space.values({name: np.full(1, value) for name, value in draw.items()})
    (column,), link = model.columns, np.log if noise == "lognormal" else np.asarray
    same_group = column.group[:, None] == column.group
    covariance = 0.7**2 * same_group * np.exp(-np.abs(column.time[:, None] - column.time) / time)
    law = stats.multivariate_normal(link(10 * relaxation(column.time, 0.5, 0.8)), covariance)
    expected = law.logpdf(link(column.value)) - (noise == "lognormal") * link(column.value).sum()
    assert model.log_likelihood(values, MESH)[0] == pytest.approx(expected, rel=1e-5)

    (fitted,) = model.distributions(values, MESH)
    new = link(fitted.of_draws(np.zeros(20_000, int)).draw(np.random.default_rng(0)))
    np.testing.assert_allclose(np.cov(new.T), covariance, atol=0.025)


def test_whitening_is_an_exact_change_of_variables():
    study, random = checked(everything()), np.random.default_rng(0)
    found = locate(
        study.statistical_model, study.accuracy, random, Sampler(0, starts=4), Progress()
    )
    mode, gaps = found.modes_on(MESH)[0], []
    plain, white = (
        CompiledLogp(study.statistical_model, MESH),
        mode.density(study.statistical_model, MESH),
    )
    for u in mode.starts[:3]:
        moved = white.points_at(u + 1e-6 * np.concatenate([np.eye(len(u)), -np.eye(len(u))]))
        volume = np.linalg.slogdet(np.subtract(*np.split(moved, 2)) / 2e-6)[1]
        gaps.append(white(u)[0] - plain(white.points_at(u[None])[0])[0] - volume)
        expected = finite_differences(lambda p: white(p)[0], u, 1e-3)
        np.testing.assert_allclose(white(u)[1], expected, rtol=1e-5, atol=1e-6)
    assert np.abs(gaps).max() < 1e-5  # no constant is left out, or modes would be weighed wrongly


def test_scores_integrate_the_path_out():
    """y' = sigma xi is linear, so the data are multivariate normal with a known covariance."""
    times = np.arange(1, 251) / 25
    y = np.random.default_rng(0).normal(size=len(times))
    model = checked(
        decay_study(
            pd.DataFrame({"time": times, "y": y}),
            model={"equations": {"y": "0"}, "q": 1},
            parameters={},
            initial={"y": "Normal(0, 1)"},
            process_noise={"y": {"sigma": 0.6, "scale": "1", "spacing": 2}},
            data={"time": "time", "t0": 0},
            observe={"y": {"noise": "normal", "sigma": 0.9, "correlation_time": 0.05}},
        )
    ).statistical_model
    integrals = BSpline(2.0 * np.arange(-3, 9), np.eye(8), 3).antiderivative()
    effects = 0.6 * (integrals(times) - integrals(0)) / np.sqrt(2)
    errors = 0.9**2 * np.exp(-np.abs(times[:, None] - times) / 0.05)
    draw = model.space.prior_draws(np.random.default_rng(1), 1)
    scores = integrated_scores(model, model.space.values(draw), MESH)
    for count in (1, 40, 250):
        covariance = (effects @ effects.T + errors)[:count, :count]
        exact = stats.multivariate_normal(draw["y_0"].repeat(count), covariance).logpdf(y[:count])
        assert scores[:count].sum() == pytest.approx(exact, abs=1e-3)

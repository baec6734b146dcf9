"""The compiled density of a fit, against `study.pymc_model()`, SciPy and finite differences."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fracinfer.api.study import checked
from fracinfer.inference.logp.compiled import CompiledLogp
from tests.exact import relaxation
from tests.logp import MESH, assert_same_as_pymc
from tests.studies import decay_study

TABLE = pd.DataFrame(
    {
        "time": [1, 2, 2, 4, 0.5, 3, 5, 2],
        "site": list("aaaabbbc"),
        "y": [6, 4, 5, 1, 9, np.nan, 2, 3],
        "z": [2, 1, np.nan, 0, 3, 2, 1, 4],
        "dose": [9, 9, 9, 9, 12, 12, 12, 7],
    }
)
SCALES = {
    "normal": {"sigma": "HalfNormal(2)"},
    "lognormal": {"sigma": "HalfNormal(2)"},
    "student_t": {"sigma": "HalfNormal(2)", "nu": 3},
    "poisson": {},
    "negative_binomial": {"dispersion": "Gamma(2, 4)"},
}
NARROW = {
    "model": {"name": "relaxation", "q": "Uniform(0.6, 1)"},
    "parameters": {"k": "LogNormal(-1, 0.3)"},
    "initial": {"y": "TruncatedNormal(10, 1, lower=0)"},
    "data": {"time": "time", "t0": 0},
}


def noise_study(noise, limit):
    observe = {"noise": noise, **SCALES[noise]} | ({"detection_limit": limit} if limit else {})
    return decay_study(TABLE, **NARROW, observe={"y": observe})


def grouped_study():
    return decay_study(
        TABLE,
        model={"equations": {"y": "-k*u*y", "c": "k*u*y"}, "q": "Uniform(0.6, 1)"},
        inputs={"u": {"times": [0, 1.5], "values": [1, 0.5], "kind": "step"}},
        parameters={
            "k": {"prior": "LogNormal(-1, 0.3)", "spread": "HalfNormal(0.3)"},
            "rho": {"prior": "Beta(5, 5)", "separate": True},
        },
        initial={"y": {"column": "dose"}, "c": 0},
        data={"time": "time", "group": "site", "t0": 0},
        observe={
            "y": {
                "mean": "y*(1 + t/20)*u^q",
                "noise": "normal",
                "sigma": {"prior": 1.5, "spread": 0.2},
            },
            "z": {"mean": "rho*c", "increase": True, "noise": "poisson"},
        },
    )


@pytest.mark.parametrize("limit", [None, 2.5])
@pytest.mark.parametrize("noise", SCALES)
def test_each_noise(noise, limit):
    assert_same_as_pymc(checked(noise_study(noise, limit)).statistical_model)


def test_groups_inputs_and_increases():
    assert_same_as_pymc(checked(grouped_study()).statistical_model)


@pytest.mark.parametrize("limit", [None, 2.5])
@pytest.mark.parametrize("noise", SCALES)
def test_pointwise_terms_and_new_observations_against_scipy(noise, limit):
    model, scale = checked(noise_study(noise, limit)).statistical_model, 0.4
    draw = {"k": 0.5, "q": 0.8, "y_0": 10, "sigma_y": scale, "dispersion_y": scale}
    values = model.space.values({name: np.full(4000, value) for name, value in draw.items()})
    (column,) = model.columns
    mean = 10 * relaxation(column.time, 0.5, 0.8)
    law = {
        "normal": stats.norm(mean, scale),
        "lognormal": stats.lognorm(scale, 0, mean),
        "student_t": stats.t(3, mean, scale),
        "poisson": stats.poisson(mean),
        "negative_binomial": stats.nbinom(1 / scale, 1 / (1 + scale * mean)),
    }[noise]
    exact = getattr(law, "logpmf", None) or law.logpdf
    expected = np.where(column.is_below, law.logcdf(column.value), exact(column.value))
    assert column.is_below.sum() == (2 if limit else 0)
    (fitted,) = model.distributions(values, MESH)
    found = fitted.log_likelihood()
    np.testing.assert_allclose(found[0], expected, atol=1e-5)
    new = replace(fitted, mean=np.tile(mean, (4000, 1))).draw(np.random.default_rng(1))
    for point in (law.ppf(0.2), law.ppf(0.9)):
        np.testing.assert_allclose((new <= point).mean(axis=0), law.cdf(point), atol=0.03)


def test_an_increase_runs_from_the_groups_previous_time():
    column = checked(grouped_study()).columns[1]
    assert list(zip(column.previous, column.time, strict=True)) == [
        (0, 1),
        (1, 2),
        (2, 4),
        (0, 0.5),
        (0.5, 3),
        (3, 5),
        (0, 2),
    ]


@pytest.mark.parametrize("noise", ["poisson", "lognormal", "negative_binomial"])
def test_a_negative_mean_is_rejected_and_never_clipped(noise):
    table = pd.DataFrame({"time": [0, 5], "y": [1, 1 if noise == "lognormal" else 0]})
    study = decay_study(
        table,
        model={"equations": {"y": "-k"}, "q": 1},
        initial={"y": 1},
        observe={"y": {"noise": noise, **SCALES[noise]}},
    )
    density = CompiledLogp(checked(study).statistical_model, MESH)
    assert np.isfinite(density(np.log([0.19, 1][: density.size]))[0])
    assert density(np.log([0.21, 1][: density.size]))[0] == -np.inf


def test_the_listing_has_each_call_with_its_operands():
    lines = CompiledLogp(checked(decay_study()).statistical_model, MESH).listing().splitlines()
    names = [line.split("(")[0] for line in lines]
    assert names[:4] == ["shared_priors", "parameters", "bundle.forward", "before_observing[y]"]
    assert names[4:] == ["observe[y]", "bundle.backward", "parameters_adjoint"]
    assert lines[4].endswith(" for 31 rows")
    assert lines[0] == "shared_priors(point, value, point_bar)"
    assert lines[-2].endswith(", thetas, tape, y_bar, theta_bar)")

"""The search with latent variables, where their joint mode with the parameters is of no use."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar
from scipy.stats import multivariate_normal

import fracinfer as fi
from fracinfer.api.study import checked
from fracinfer.inference.fit import meshes
from fracinfer.inference.fit.progress import Progress
from fracinfer.inference.fit.search import latent, locate
from fracinfer.inference.fit.settings import Sampler


def peak_of(study):
    model, sampler = study.statistical_model, Sampler(seed=0, starts=4, cores=1)
    found = locate.locate(model, study.accuracy, np.random.default_rng(0), sampler, Progress())
    return model.space.variables_at(found.peak[None])


def test_a_parameter_that_amplifies_the_noise_is_not_drawn_upwards():
    """The model is linear in the noise, so its marginal likelihood is a known normal density."""
    walk = np.random.default_rng(0).normal(0, 0.5, 60).cumsum()
    tables = {
        "model": {"equations": {"x": "-0.001*x"}, "q": 1},
        "parameters": {"gain": "LogNormal(0, 2)"},
        "initial": {"x": 0},
        "process_noise": {"x": {"sigma": 1, "scale": "gain"}},
        "data": {"time": "time", "t0": 0},
        "observe": {"x": {"noise": "normal", "sigma": 0.1}},
    }
    study = checked(
        fi.Study.from_dict(tables, data=pd.DataFrame({"time": range(1, 61), "x": walk}))
    )
    model, units = study.statistical_model, np.eye(study.space.size)[1:]  # each at a gain of 1
    mesh = meshes.mesh_at(model, units, study.accuracy)
    effects = model.distributions(model.space.values_at(units), mesh)[0].mean

    def misfit(log_gain):
        covariance = np.exp(2 * log_gain) * effects.T @ effects + 0.1**2 * np.eye(60)
        return log_gain**2 / 8 - multivariate_normal(cov=covariance).logpdf(walk)

    exact = np.exp(minimize_scalar(misfit, bounds=(-3, 3)).x)
    assert peak_of(study)["gain"].item() == pytest.approx(exact, rel=0.05)


def noisy_blowflies(days=140, h=0.01):
    """Synthetic, by Euler-Maruyama for the logarithm: a lag of 14 days, and noise of 0.3."""
    random, lag = np.random.default_rng(0), round(14 / h)
    flies = [500.0] * (lag + 1)
    for shock in random.normal(0, 0.3 * h**0.5, round(days / h)):
        parents = flies[-1 - lag]
        growth = 6 * parents * np.exp(-parents / 500) / flies[-1] - 0.2
        flies.append(flies[-1] * np.exp(h * growth + shock))
    counts = np.array(flies[lag :: round(2 / h)])
    errors = random.lognormal(0, 0.1, len(counts))
    return pd.DataFrame({"day": 2 * np.arange(len(counts)), "N": counts * errors})


def test_the_lag_the_order_and_the_size_of_the_noise_are_found(monkeypatch):
    monkeypatch.setattr(latent, "_led_through", lambda *_: None)  # as when that way gets lost
    priors = fi.models.nicholson_blowflies.quantities
    tables = {
        "model": {"name": "nicholson_blowflies", "q": "Uniform(0.5, 1.5)"},
        "parameters": {name: priors[name].prior for name in ("P", "tau", "N0", "delta")},
        "initial": {"N": priors["N"].prior},
        "process_noise": {"N": {"sigma": "HalfNormal(0.3)"}},
        "data": {"time": "day"},
        "observe": {"N": {"noise": "lognormal", "sigma": "LogNormal(-2, 0.5)"}},
    }
    best = peak_of(checked(fi.Study.from_dict(tables, data=noisy_blowflies())))
    assert abs(best["tau"] - 14) < 1.5 and abs(best["q"] - 1) < 0.15
    assert 0.2 < best["process_sigma_N"] < 0.45

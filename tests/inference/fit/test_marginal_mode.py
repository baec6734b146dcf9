"""The search under noise so strong that the joint mode of parameters and noise is of no use."""

import numpy as np
import pandas as pd

import fracinfer as fi
from fracinfer.api.study import checked
from fracinfer.inference.fit.progress import Progress
from fracinfer.inference.fit.search import latent, locate
from fracinfer.inference.fit.settings import Sampler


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
    monkeypatch.setattr(latent, "_joint_modes", lambda *_: [])  # as when that way gets lost
    priors = fi.models.nicholson_blowflies.quantities
    tables = {
        "model": {"name": "nicholson_blowflies", "q": "Uniform(0.5, 1.5)"},
        "parameters": {name: priors[name].prior for name in ("P", "tau", "N0", "delta")},
        "initial": {"N": priors["N"].prior},
        "process_noise": {"N": {"sigma": "HalfNormal(0.3)"}},
        "data": {"time": "day"},
        "observe": {"N": {"noise": "lognormal", "sigma": "LogNormal(-2, 0.5)"}},
    }
    study = checked(fi.Study.from_dict(tables, data=noisy_blowflies()))
    model, sampler = study.statistical_model, Sampler(seed=0, starts=4, cores=1)
    found = locate.locate(model, study.accuracy, np.random.default_rng(0), sampler, Progress())
    best = model.space.variables_at(found.peak[None])
    assert abs(best["tau"] - 14) < 1.5 and abs(best["q"] - 1) < 0.15
    assert 0.2 < best["process_sigma_N"] < 0.45

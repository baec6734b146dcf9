"""Meshes that serve only the likelihood, against the closed form of an oral dose."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fracinfer as fi
from fracinfer.api.study import checked, record_of
from fracinfer.inference.fit import meshes
from fracinfer.inference.fit.sampling import exploration
from fracinfer.inference.fit.sampling.coarsening import coarsened
from fracinfer.solver.discretisation.mesh import FrozenMesh
from fracinfer.solver.error_control.envelope import lengthened
from tests.studies import QUICK

TIMES = np.array([0.25, 0.5, 1, 2, 3.5, 5, 7, 9, 12, 24])


def central(ka, k):
    return 10 * ka / (ka - k) * (np.exp(-k * TIMES) - np.exp(-ka * TIMES))


SEEN = central(1.5, 0.09) * np.random.default_rng(0).lognormal(0, 0.1, len(TIMES))


def oral_study(**solver):
    tables = {
        "model": {"equations": {"gut": "-ka*gut", "central": "ka*gut - k*central"}, "q": 1},
        "parameters": {"ka": "LogNormal(0.4, 0.3)", "k": "LogNormal(-2.4, 0.3)"},
        "initial": {"gut": 10, "central": 0},
        "data": {"time": "time", "t0": 0},
        "observe": {"central": {"noise": "lognormal", "sigma": 0.1}},
        "sampler": {"seed": 1},
        "solver": solver,
    }
    return fi.Study.from_dict(tables, data=pd.DataFrame({"time": TIMES, "central": SEEN}))


def exact(ka, k):
    return stats.lognorm.logpdf(SEEN, 0.1, scale=central(ka[:, None], k[:, None])).sum(axis=1)


@pytest.mark.parametrize("method", ["adams", "implicit"])
def test_fewer_steps_leave_the_likelihood_as_it_was_in_each_mode(method):
    study, random = checked(oral_study(method=method)), np.random.default_rng(0)
    model, spread = study.statistical_model, random.normal(0, [0.1, 0.05], (300, 2))
    modes = [np.log([1.5, 0.09]) + spread, np.log([0.7, 0.11]) + spread]
    every = np.concatenate(modes)
    mesh = meshes.mesh_for_sampling(model, study.accuracy, every[::15], every[::15]).mesh
    found = coarsened(model, mesh, modes, ())
    assert model.steps(found) < 0.9 * model.steps(mesh) and found.fallback == mesh.fallback
    errors = model.log_likelihood(model.space.values_at(every), found) - exact(*np.exp(every.T))
    assert errors.std() < 0.02 and abs(errors.mean()) < 0.15


def test_a_mesh_that_is_too_coarse_already_stays():
    model, mesh = checked(oral_study()).statistical_model, FrozenMesh("adams", ((0.2, 120),), None)
    draws = np.log([1.5, 0.09]) + np.random.default_rng(0).normal(0, 0.1, (100, 2))
    assert model.steps(coarsened(model, mesh, [draws], ())) >= model.steps(mesh)


@pytest.mark.parametrize("seed", range(20))
def test_lengthened_steps_are_as_long_as_asked_to_within_a_rung(seed):
    random = np.random.default_rng(seed)
    size, least, factor = random.uniform([0.01, 0.01, 1], [1, 1, 3])
    sizes, counts = np.transpose(lengthened(((size / 8, 4), (size, 400)), least, factor))
    assert counts.min() >= 1 and sizes.min() >= least * (1 - 1e-12)
    assert sizes[-1] / max(factor * size, least) == pytest.approx(1, abs=0.1)


def test_late_steps_can_be_lengthened_alone():
    sizes, counts = np.transpose(lengthened(((0.1, 400),), 0, 1, late=2))
    assert (sizes[0], sizes[-1]) == pytest.approx((0.1, 0.2)) and (np.diff(sizes) > 0).all()
    assert counts[0] > 100 and sizes @ counts == pytest.approx(40, rel=0.03)


@pytest.mark.parametrize(
    ("solver", "sampler", "is_coarsened"),
    [
        ({}, {}, True),
        ({"rtol": 1e-5}, {}, False),
        ({"refine": False}, {}, False),
        ({}, {"retries": 0}, False),
    ],
)
def test_a_long_fit_coarsens_unless_told_otherwise(solver, sampler, is_coarsened, monkeypatch):
    monkeypatch.setattr(exploration, "_WORTH_PREPARING", 0)
    fit = oral_study(**solver).fit(**QUICK | sampler)
    assert fit.checks.passed and record_of(fit).run["mesh"]["is_coarsened"] == is_coarsened
    assert ("relative tolerance" in fit.methods()) != is_coarsened

    ka, k = np.exp(np.random.default_rng(0).normal([0.4, -2.4], 0.3, (100_000, 2))).T
    weights = np.exp(exact(ka, k))
    for name, values in (("ka", ka), ("k", k)):
        mean = np.average(values, weights=weights)
        sd = np.average((values - mean) ** 2, weights=weights) ** 0.5
        assert float(fit.posterior[name].mean()) == pytest.approx(mean, abs=0.15 * sd)
        assert float(fit.posterior[name].std()) == pytest.approx(sd, rel=0.15)

"""The compiled L-BFGS, against an exact maximum and against SciPy's."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import fracinfer as fi
from fracinfer.api.study import checked
from fracinfer.inference.fit.search.optimise import EXACT, climb, prior_scales
from fracinfer.inference.logp.compiled import CompiledLogp
from fracinfer.solver.discretisation.mesh import FrozenMesh
from tests.studies import case_study, study_of

MESH = FrozenMesh("adams", ((0.05, 400),), 1e-6)


def density_of(study):
    return CompiledLogp(checked(study).statistical_model, MESH)


def test_a_linear_regression_on_a_narrow_ridge():
    times = np.arange(1.0, 11)
    values = 2 + 3 * times + np.random.default_rng(0).normal(0, 0.01, 10)
    observe = {"mean": "a + b*(y + 100)", "noise": "normal", "sigma": 0.01}
    priors, table = (
        dict.fromkeys("ab", "Normal(0, 1000)"),
        pd.DataFrame({"t": times, "obs": values}),
    )
    logp = density_of(study_of({"y": "1"}, priors, {"y": 0}, 1, table, observe))
    design = np.vstack([np.column_stack([np.ones(10), times + 100]) / 0.01, np.eye(2) / 1000])
    exact = np.linalg.lstsq(design, np.append(values / 0.01, [0, 0]))[0]
    found = climb(logp, np.zeros(2), np.ones(2), EXACT)
    drawn = logp.model.space.variables_at(found.point[None])
    np.testing.assert_allclose([drawn["a"][0], drawn["b"][0]], exact, rtol=1e-6)
    assert found.logp == logp(found.point)[0] and found.evaluations < 150


def test_it_ends_where_scipy_finds_nothing_higher():
    logp = density_of(fi.Study.from_dict(case_study("lynx_hare")))
    points = logp.model.space.prior_points(np.random.default_rng(0), 200)
    for start in sorted(points, key=lambda one: -logp(one)[0])[:8]:
        found = climb(logp, start, prior_scales(points), EXACT)
        further = minimize(lambda x: [-one for one in logp(x)], found.point, jac=True)
        assert found.logp > logp(start)[0] and found.logp == pytest.approx(-further.fun, abs=1e-5)


def test_an_impossible_start_stays_where_it_is():
    logp = density_of(fi.Study.from_dict(case_study("lynx_hare")))
    found = climb(logp, start := np.full(logp.size, 50.0), np.ones(logp.size))
    assert found.logp == -np.inf and (found.point == start).all()

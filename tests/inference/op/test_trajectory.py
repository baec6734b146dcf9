"""The Op in users' own PyMC models."""

import pickle
import subprocess
import sys
from functools import cache

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr

import fracinfer as fi
from fracinfer.inference.op.pilots import UNCOMPILED
from tests.exact import relaxation
from tests.studies import decay_table

TABLE = decay_table()
SHORT = {"draws": 200, "tune": 200, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}


def decay_model(**options):
    with pm.Model() as model:
        k, q = pm.LogNormal("k", 0, 0.5), pm.Uniform("q", 0.5, 1)
        y = fi.trajectory(fi.models.relaxation, TABLE["time"], {"k": k}, {"y": 10}, q, **options)
        pm.LogNormal("y", pt.log(y[:, 0]), 0.05, observed=TABLE["y"])
    return model, y


@cache
def exact_moments():
    """The posterior means and sds of (k, q), from the exact solution."""
    k, q = np.meshgrid(np.linspace(0.68, 0.92, 41), np.linspace(0.62, 0.78, 41))
    exact = np.array(
        [10 * relaxation(TABLE["time"], *pair) for pair in zip(k.ravel(), q.ravel(), strict=True)]
    )
    log_density = -(np.log(TABLE["y"].values / exact) ** 2).sum(axis=1) / (2 * 0.05**2)
    weights = np.exp(log_density - np.log(k.ravel()) ** 2 / 0.5) / k.ravel()
    points = np.array([k.ravel(), q.ravel()])
    return np.average(points, 1, weights), np.sqrt(np.diag(np.cov(points, aweights=weights)))


@pytest.mark.parametrize("sampler", ["nutpie", "pymc", "smc"])
def test_each_sampler_finds_the_exact_posterior(sampler):
    model, y = decay_model()
    with model:
        if sampler == "smc":
            draws = pm.sample_smc(500, chains=1, cores=1, random_seed=1, progressbar=False)
        else:
            draws = pm.sample(nuts_sampler=sampler, **SHORT)
    means, sds = exact_moments()
    found = np.array([draws.posterior[name].values.ravel() for name in ("k", "q")])
    assert (np.abs(found.mean(axis=1) - means) < 0.4 * sds).all()
    np.testing.assert_allclose(found.std(axis=1), sds, rtol=0.3)
    assert fi.check_solver(y, draws).passed


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_optimising_and_predicting():
    with decay_model()[0]:
        best = pm.find_MAP(progressbar=False)
        prior = pm.sample_prior_predictive(20, random_seed=1)
        draws = xr.Dataset(
            {name: (("chain", "draw"), np.full((1, 50), float(best[name]))) for name in "kq"}
        )
        new = pm.sample_posterior_predictive(
            draws.assign_coords(chain=[0], draw=range(50)), random_seed=1, progressbar=False
        )
    np.testing.assert_allclose([best["k"], best["q"]], exact_moments()[0], atol=0.01)
    assert (prior.prior_predictive["y"] > 0).all()
    np.testing.assert_allclose(
        new.posterior_predictive["y"].mean(("chain", "draw")), TABLE["y"], rtol=0.2
    )


@pytest.mark.parametrize(
    ("equation", "free"), [("-k*y", "q"), ("-k*y", "y"), ("-y", "q"), ("0", "y"), ("-k*y", "kqy")]
)
def test_nuts_takes_every_variable(equation, free):
    equations = fi.Model({"y": equation})
    with pm.Model():
        tensor = pm.Uniform("x", 0.5, 1)
        value = {name: tensor if name in free else 0.8 for name in "kqy"}
        params = {name: value[name] for name in equations.parameters}
        y = fi.trajectory(equations, [0, 1, 2], params, {"y": value["y"]}, value["q"])
        pm.Normal("seen", y[:, 0], 0.1, observed=[0.8, 0.4, 0.3])
        draws = pm.sample(
            10,
            tune=10,
            chains=1,
            nuts_sampler="pymc",
            compile_kwargs={"mode": UNCOMPILED},
            progressbar=False,
            compute_convergence_checks=False,
            random_seed=1,
        )
    assert "diverging" in draws.sample_stats
    assert draws.posterior["x"].std() > 0


def test_a_blow_up_rejects_the_proposal():
    with pm.Model() as model:
        r = pm.Uniform("r", 0, 0.4)  # over half of these blow up before t = 5
        y = fi.trajectory(fi.Model({"y": "r*y**2"}), [0, 2, 5], {"r": r}, {"y": 1}, 0.8)
        pm.Normal("seen", y[:, 0], 0.05, observed=[1, 1.1, 1.25])
        assert model.compile_logp(mode=UNCOMPILED)({"r_interval__": 3.0}) == -np.inf
        draws = pm.sample_smc(
            200,
            chains=1,
            cores=1,
            random_seed=1,
            progressbar=False,
            compile_kwargs={"mode": UNCOMPILED},
        )
    assert 0.03 < float(draws.posterior["r"].mean()) < 0.06


def test_the_op_pickles_twice():
    k = pt.dscalar()
    y = fi.trajectory(fi.models.relaxation, [0, 1], {"k": k}, {"y": 1}, 0.5, pilot={"k": 2})
    k, y = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps((k, y)))))
    found = pytensor.function([k], y, mode=UNCOMPILED)(2.0)
    np.testing.assert_allclose(found[:, 0], relaxation([0, 1], 2, 0.5), rtol=1e-4)


@pytest.mark.long
def test_spawned_workers():
    with decay_model(step=0.1)[0]:
        draws = pm.sample(nuts_sampler="pymc", mp_ctx="spawn", **SHORT | {"cores": 2, "draws": 50})
    assert float(draws.posterior["q"].mean()) == pytest.approx(0.7, abs=0.05)


def test_a_cached_graph_never_holds_a_stale_model():
    program = """
import sys, fracinfer as fi, pytensor, pytensor.tensor as pt
k = pt.dscalar()
for text in sys.argv[1:]:
    y = fi.trajectory(fi.Model({'x': text}), [0, 1], {'k': k}, {'x': 1}, step=0.01)
    print(pytensor.function([k], y, mode='NUMBA')(1.0)[1, 0])
"""
    exact = {"-k*x": np.exp(-1), "-k*x**2": 0.5}
    for texts in (list(exact), list(exact)[::-1]):
        printed = subprocess.check_output([sys.executable, "-c", program, *texts]).split()
        assert list(map(float, printed)) == pytest.approx([exact[text] for text in texts], rel=1e-6)


def lotka_volterra_model(**options):
    times, truth = np.arange(21.0), {"alpha": 0.55, "beta": 0.028, "gamma": 0.8, "delta": 0.024}
    start = {"prey": 34, "predator": 5.9}
    seen = fi.solve(fi.models.lotka_volterra, times, truth, start, 0.95).values
    with pm.Model():
        alpha = pm.LogNormal("alpha", np.log(0.55), 0.1)
        y = fi.trajectory(
            fi.models.lotka_volterra, times, truth | {"alpha": alpha}, start, 0.95, **options
        )
        pm.LogNormal("seen", pt.log(y), 0.05, observed=seen)
    return y, xr.Dataset({"alpha": (("chain", "draw"), np.linspace(0.545, 0.555, 20)[None])})


def test_check_solver_catches_a_coarse_mesh():
    with pytest.warns(fi.FracinferWarning, match="too coarse"):
        assert not fi.check_solver(*lotka_volterra_model(step=1.0, method="adams"))
    assert fi.check_solver(*lotka_volterra_model())


@pytest.mark.parametrize(("step", "passes"), [(0.01, True), (0.5, False)])
@pytest.mark.filterwarnings("ignore:The mesh")
def test_check_solver_without_a_likelihood(step, passes):
    k = pt.dscalar("k")
    y = fi.trajectory(
        fi.models.relaxation,
        [0, 4],
        {"k": k},
        {"y": 1},
        0.9,
        step=step,
        method="euler" if step > 0.1 else "adams",
    )
    assert fi.check_solver(y, xr.Dataset({"k": (("chain", "draw"), [[1.0, 1.2]])})).passed is passes
    with pytest.raises(fi.InputError, match="draws lack k"):
        fi.check_solver(y, xr.Dataset({"j": (("chain", "draw"), [[1.0]])}))


@pytest.mark.parametrize(
    "pilot",
    [
        {"k": 1e4, "q": 0.6},
        {"params": {"k": 1e4}, "initial": {"y": 1}, "q": 0.6},
        [{"k": 1, "q": 0.9}, {"k": 1e4, "q": 0.6}],
    ],
)
def test_pilots_choose_the_method_and_the_mesh(pilot):
    k, q = pt.dscalars("k", "q")
    y = fi.trajectory(
        fi.models.relaxation, [0, 1, 5], {"k": k}, {"y": 1}, q, pilot=pilot, rtol=1e-6, atol=0
    )
    found = pytensor.function([k, q], y, mode=UNCOMPILED)(1e4, 0.6)
    np.testing.assert_allclose(found[:, 0], relaxation([0, 1, 5], 1e4, 0.6), rtol=2e-6)


def test_refusals():
    def build(**changes):
        given = {"params": {"k": pt.dscalar()}, "initial": {"y": 1}, "q": 0.5} | changes
        return fi.trajectory(fi.models.relaxation, [0, 1], **given)

    with pytest.raises(fi.InputError, match="Give step=, or pilot="):
        build()
    with pytest.raises(fi.InputError, match="pilot lacks k"):
        build(pilot={"q": 0.5})
    with pytest.raises(fi.InputError, match="a batch has one"):
        build(params={"k": pt.dmatrix()}, step=0.1)
    with pm.Model():
        with pytest.raises(fi.InputError, match=r"\(0, 2\).*prior reaches outside"):
            build(q=pm.Normal("q", 1, 0.3), step=0.1)
        with pytest.raises(fi.InputError, match="must stay above 1"):
            build(q=pm.Uniform("order", 0.9, 1.5), initial_slope=1, step=0.1)
        with pytest.raises(fi.InputError, match="prior can be drawn from"):
            build(params={"k": pm.Flat("k")})


def test_the_mesh_from_a_prior_is_stable_far_into_its_tails():
    model, y = decay_model()
    function = pytensor.function([model["k"], model["q"]], y, mode=UNCOMPILED)
    random = np.random.default_rng(0)
    for k, q in zip(random.lognormal(0, 0.5, 3000), random.uniform(0.5, 1, 3000), strict=True):
        assert (function(k, q) > 0).all()


@pytest.mark.parametrize("times", [[0], [0, 0]], ids=str)
def test_a_mesh_for_no_time_at_all(times):
    with pm.Model():
        y = fi.trajectory(fi.models.relaxation, times, {"k": pm.LogNormal("k")}, {"y": 3}, 0.5)
    assert (pm.draw(y, mode=UNCOMPILED) == 3).all()


def test_check_solver_looks_at_a_trajectory_outside_the_likelihood():
    with decay_model()[0] as model:
        ahead = fi.trajectory(
            fi.models.relaxation, [0, 30], {"k": model["k"]}, {"y": 1}, 0.9, step=1, method="euler"
        )
    draws = xr.Dataset({name: (("chain", "draw"), [[0.7, 0.8]]) for name in "kq"})
    with pytest.warns(fi.FracinferWarning, match="too coarse"):
        assert not fi.check_solver(ahead, draws)

"""The Op in JAX, and under the samplers that run there.

Once JAX has started its threads, a process cannot safely fork, as PyMC's own samplers do in other
tests. So every test here runs in one spawned process, and imports JAX only there.
"""

import multiprocessing
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import wraps
from importlib.util import find_spec
from unittest.mock import patch

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

import fracinfer as fi
from fracinfer.api.study import checked
from fracinfer.inference.logp.compiled import CompiledLogp
from fracinfer.inference.logp.pymc_model import build_pymc_model
from fracinfer.inference.op.pilots import UNCOMPILED
from tests.exact import relaxation
from tests.inference.logp.test_compiled import NARROW, SCALES, noise_study
from tests.inference.logp.test_latent import everything
from tests.inference.op.test_trajectory import decay_model, exact_moments
from tests.logp import MESH
from tests.solver.test_batches import DECAY, DRIVING, EVERYTHING, TIMES
from tests.studies import ROOT, case_study, decay_study
from tests.study.test_references import CLASSICAL, FRACTIONAL

pytestmark = pytest.mark.skipif(not find_spec("numpyro"), reason="needs the extra `jax`")
slow = pytest.mark.slow
_worker = []


@pytest.fixture(scope="module", autouse=True)
def worker():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        _worker[:] = [pool]
        yield


def spawned(test):
    return wraps(test)(lambda **given: _worker[0].submit(_run, test.__name__, given).result())


def _run(name, given):
    import pymc.sampling.jax  # noqa: F401  (before JAX starts, it asks for a device for each chain)

    globals()[name].__wrapped__(**given)


def sample(sampler, chain_method="parallel", **options):
    key = "nuts" if int(pm.__version__.split(".")[0]) >= 6 else "nuts_sampler_kwargs"
    own = {"chain_method": chain_method, "jitter": "initvals" not in options}
    options |= {key: own, "progressbar": False, "random_seed": 1}
    return pm.sample(nuts_sampler=sampler, compute_convergence_checks=False, **options)


def test_the_op_does_not_import_jax():
    program = """
import sys, fracinfer as fi
fi.trajectory(fi.models.relaxation, [0, 1], {"k": [1, 2]}, {"y": 1}, step=0.1).eval(
    mode="FAST_COMPILE"
)
assert "jax" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], cwd=ROOT, check=True)


@pytest.mark.parametrize("by_copies", [False, True], ids=["in place", "by copies"])
@spawned
def test_values_and_gradients_are_those_of_pytensor(by_copies):
    import jax
    from pymc.sampling.jax import get_jaxified_graph

    r, q = pt.dvector(), pt.dscalar()
    arguments = {"r": r, "tau": 0.7}, {"x": 1, "y": 0.2}, q
    y = fi.trajectory(EVERYTHING, TIMES, *arguments, step=0.1, method="implicit", **DRIVING)
    total = (y**2).sum()
    outputs = [total, *pytensor.grad(total, [r, q])]
    expected = pytensor.function([r, q], outputs, mode=UNCOMPILED)
    rates, orders = np.linspace(0.3, 1.2, 12).reshape(4, 3), np.array([0.6, 0.8, 1, 1.1])
    theirs = get_jaxified_graph([r, q], [total])
    by_jax = jax.value_and_grad(lambda *given: theirs(*given)[0], (0, 1))
    callback = sys.modules["fracinfer.inference.op.in_jax"].buffer_callback
    with patch("fracinfer.inference.op.in_jax.buffer_callback", None if by_copies else callback):
        mapped = [jax.tree.leaves(f(by_jax)(rates, orders)) for f in (jax.vmap, jax.pmap)]
        by_pytensor = pytensor.function([r, q], outputs, mode="JAX")
        for k, given in enumerate(zip(rates, orders, strict=True)):
            for found in (by_pytensor(*given), *([x[k] for x in one] for one in mapped)):
                for ours, exact in zip(found, expected(*given), strict=True):
                    np.testing.assert_allclose(ours, exact, rtol=1e-12)


@spawned
def test_a_failed_solve_is_infinite_and_single_precision_is_refused():
    import jax
    from pymc.sampling.jax import get_jaxified_graph

    r = pt.dscalar()
    y = fi.trajectory(fi.Model({"y": "r*y**2"}), [0, 2], {"r": r}, {"y": 1}, pilot={"r": 0.25})
    function = get_jaxified_graph([r], [y[1, 0]])
    values, slopes = jax.vmap(jax.value_and_grad(lambda r: function(r)[0]))(np.array([3, 0.25]))
    np.testing.assert_allclose([values, slopes], [[np.inf, 2], [np.nan, 8]], rtol=1e-3)
    with jax.enable_x64(False), pytest.raises(fi.InputError, match="double precision"):
        function(np.float32(0.25))


@spawned
def test_a_trajectory_within_a_scan():
    rates = pt.dvector()

    def solve(k):
        return fi.trajectory(DECAY, [0, 2], {"k": k}, {"y": 1}, step=0.02)[1, 0]

    y = pytensor.scan(solve, [rates], return_updates=False)
    found = pytensor.function([rates], y, mode="JAX")([0.5, 1])
    np.testing.assert_allclose(found, np.exp([-1, -2]), rtol=1e-6)


def certain_at_first(noise, **keys):
    """The mean starts at 0, or the chance at 1."""
    return decay_study(
        pd.DataFrame({"time": [0, 1, 2, 3], "y": [8 if noise == "binomial" else 0, 3, 1, 6]}),
        **NARROW | {"initial": {"y": 1}},
        observe={"y": {"noise": noise, "mean": "9*(1 - y)", **SCALES.get(noise, {})} | keys},
    )


STUDIES = {
    "everything": everything,
    "normal, below a limit": lambda: noise_study("normal", 2.5),
    "overdispersed counts from 0": lambda: certain_at_first(
        "negative_binomial", detection_limit=2.5
    ),
    "counts from 0": lambda: certain_at_first("poisson"),
    "successes from all": lambda: certain_at_first("binomial", mean="y", total=8),
    **{
        f"{noise}, {limit}": lambda noise=noise, limit=limit: noise_study(noise, limit)
        for noise in SCALES
        for limit in (None, 2.5)
    },
}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[slow] * (k > 4)) for k, name in enumerate(STUDIES)]
)
@spawned
def test_a_study_has_the_gradient_of_its_compiled_density(name):
    import jax
    from pymc.sampling.jax import get_jaxified_logp

    model = checked(STUDIES[name]()).statistical_model
    pymc, space = build_pymc_model(model, MESH), model.space
    point = space.prior_points(np.random.default_rng(0), 1)
    names, logp = (
        [pymc.rvs_to_values[pymc[v.name]] for v in space.variables],
        get_jaxified_logp(pymc),
    )
    gradient = jax.grad(lambda parts: logp([parts[names.index(v)][0] for v in pymc.value_vars]))
    expected = space.split(CompiledLogp(model, MESH)(point[0])[1][None])
    for found, own in zip(jax.jit(gradient)(space.split(point)), expected, strict=True):
        np.testing.assert_allclose(found, own, rtol=1e-6, atol=1e-7, equal_nan=False)


@pytest.mark.long
@pytest.mark.parametrize(
    ("sampler", "chain_method"),
    [
        ("blackjax", "parallel"),
        pytest.param("blackjax", "vectorized", marks=slow),
        pytest.param("numpyro", "parallel", marks=slow),
        pytest.param("numpyro", "vectorized", marks=slow),
    ],
)
@spawned
def test_each_sampler_finds_the_exact_posterior(sampler, chain_method):
    model, y = decay_model()
    with model:
        pm.Deterministic("path", y)
        draws = sample(sampler, chain_method, draws=200, tune=200, chains=2)
    means, sds = exact_moments()
    k, q = found = np.array([draws.posterior[name].values.ravel() for name in "kq"])
    assert (np.abs(found.mean(axis=1) - means) < 0.4 * sds).all()
    np.testing.assert_allclose(found.std(axis=1), sds, rtol=0.3)
    exact = 10 * relaxation([10], k[-1], q[-1])
    np.testing.assert_allclose(draws.posterior["path"][-1, -1, -1], exact, rtol=1e-3)
    assert fi.check_solver(y, draws).passed


@pytest.mark.parametrize(
    ("subjects", "chain_method"),
    [
        pytest.param(8, "vectorized", marks=pytest.mark.long),
        pytest.param(200, "parallel", marks=slow),
    ],
)
@spawned
def test_numpyro_samples_a_batch(subjects, chain_method):
    """The synthetic data come from the exact solution."""
    random, times = np.random.default_rng(0), np.array([0.25, 0.5, 1, 2, 4, 8])
    rates = random.lognormal(-0.5, 0.4, subjects)
    seen = [relaxation(times, k, 0.7) * random.lognormal(0, 0.05, 6) for k in rates]
    with pm.Model(coords={"subject": range(subjects)}):
        centre, spread = pm.Normal("centre", 0, 0.5), pm.HalfNormal("spread", 0.5)
        k, q = pm.LogNormal("k", centre, spread, dims="subject"), pm.Uniform("q", 0.5, 1)
        y = fi.trajectory(DECAY, times, {"k": k}, {"y": 1}, q, t0=0)
        pm.LogNormal("seen", pt.log(y[..., 0]), 0.05, observed=seen)
        draws = sample("numpyro", chain_method, draws=200, tune=200, chains=2)
    means, sds = draws.posterior.mean(("chain", "draw")), draws.posterior.std(("chain", "draw"))
    for name, truth in {"q": 0.7, "centre": -0.5, "spread": 0.4, "k": rates}.items():
        assert (abs(means[name] - truth) < 4 * sds[name]).all(), name
    assert sds["q"] < 0.02 and (sds["k"] < 0.1 * rates).all()
    assert not draws.sample_stats["diverging"].any() and fi.check_solver(y, draws).passed


@slow
@pytest.mark.parametrize("is_classical", [True, False], ids=["classical", "fractional"])
@pytest.mark.parametrize("sampler", ["numpyro", "blackjax"])
@spawned
def test_the_lynx_and_hare_reference(sampler, is_classical):
    """The chains start at the best fit, since this posterior has false modes."""
    study = fi.Study.from_dict(case_study("lynx_hare"))
    study, reference = (study.classical(), CLASSICAL) if is_classical else (study, FRACTIONAL)
    best = study.optimize().values
    start = {name: best[name] for name in reference}
    with study.pymc_model() as model:
        draws = sample(sampler, draws=1000, tune=1000, chains=4, initvals=start)
    found = {name: draws.posterior[name].values for name in reference}
    shifts = {name: abs(found[name].mean() - mean) / sd for name, (mean, sd) in reference.items()}
    print(f"{sampler}: the largest shift is {max(shifts.values()):.3f} sd")
    assert max(shifts.values()) < 0.15, shifts
    for name, (_, sd) in reference.items():
        assert found[name].std() == pytest.approx(sd, rel=0.15), name
    assert fi.check_solver(model["trajectory"], draws).passed

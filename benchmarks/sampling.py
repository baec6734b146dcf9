"""Effective samples per second on the lynx and hare records, and the cost of stability."""

import json
import time
from pathlib import Path

import arviz
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile import Mode
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

import fracinfer as fi
from benchmarks.peers import compiled_pece
from benchmarks.problems import lotka_volterra
from benchmarks.timing import Ratio

ROOT = Path(__file__).parents[1]
PELTS = pd.read_csv(ROOT / "data/lynx_hare_1900_1920.csv")[["hare", "lynx"]].to_numpy()
CHAINS = 2  # one for each core
PECE_STEPS = 800


class Pece(Op):
    __props__ = ()

    def make_node(self, x):
        return Apply(self, [x], [pt.dmatrix()])

    def perform(self, node, inputs, outputs):
        x = inputs[0]
        outputs[0][0] = compiled_pece(lotka_volterra)(tuple(x[:4]), x[4:6], x[6], 20.0, PECE_STEPS)[
            :: PECE_STEPS // 20
        ]


def peer_model(is_fractional):
    with pm.Model() as model:
        rates = [
            pm.TruncatedNormal(
                name, *((1, 0.5) if name in ("alpha", "gamma") else (0.05, 0.05)), lower=0
            )
            for name in ("alpha", "beta", "gamma", "delta")
        ]
        starts = [pm.LogNormal(name, np.log(10), 1) for name in ("prey_0", "predator_0")]
        if is_fractional:
            y = Pece()(pt.stack([*rates, *starts, pm.Uniform("q", 0.5, 1.5)]))
        else:
            equation = pm.ode.DifferentialEquation(
                lambda y, t, p: list(lotka_volterra(y, p)), np.arange(21.0), n_states=2, n_theta=4
            )
            y = equation(y0=starts, theta=rates)
        sigma = pt.stack([pm.LogNormal(name, -1, 1) for name in ("sigma_hare", "sigma_lynx")])
        pm.LogNormal("pelts", pt.log(y), sigma, observed=PELTS)
    return model


def peer_rate(fit, is_fractional):
    """The peer starts at our posterior mean, and is given our posterior's covariance."""
    model = peer_model(is_fractional)
    draws = {v.name: fit.posterior[v.name].values.ravel() for v in model.free_RVs}
    covariance = np.cov(
        [np.log((x - 0.5) / (1.5 - x) if name == "q" else x) for name, x in draws.items()]
    )
    with model:
        if is_fractional:
            Pece()(
                pt.as_tensor([0.5, 0.03, 0.8, 0.02, 30, 5, 0.9])
            ).eval()  # compiled before forking
            step = pm.DEMetropolisZ(
                compile_kwargs={"mode": Mode("cvm", "fast_run")},  # the fastest for a Python Op
                S=covariance,
                proposal_dist=pm.MultivariateNormalProposal,
                tune="lambda",
            )
            lengths = {"tune": 5000, "draws": 30_000}
        else:
            step, lengths = pm.NUTS(scaling=covariance, is_cov=True), {"tune": 60, "draws": 200}
        start = {name: x.mean() for name, x in draws.items()}
        result = pm.sample(
            **lengths,
            step=step,
            initvals=start,
            chains=CHAINS,
            random_seed=1,
            cores=CHAINS,
            progressbar=False,
            compute_convergence_checks=False,
        )
    sizes = arviz.ess(result)
    return min(float(sizes[name]) for name in draws) / result.posterior.attrs["sampling_time"]


def sampling_seconds(fit):
    return json.loads(fit.tree.attrs["run"])["seconds"]["sampling"]


def ratios(folder):
    study = fi.Study.from_file(ROOT / "case_studies/lynx_hare/study.toml")
    for own, peer, target in (
        (study, "Numba PECE under DEMetropolisZ", 20),
        (study.classical(), "pymc.ode under NUTS", 100),
    ):
        fit = own.fit(progress=False)
        ours = fit.summary()["ess_bulk"].min() / sampling_seconds(fit)
        theirs = peer_rate(fit, own is study)
        yield Ratio(
            f"Effective samples per second, over {peer}",
            ours / theirs,
            target,
            None,
            f"{ours:,.0f} against {theirs:.3g}",
        )

    one, two = (
        min(sampling_seconds(study.fit(progress=False, draws=5000, cores=cores)) for _ in range(3))
        for cores in (1, 2)
    )
    detail = f"{one:.2f} s against {two:.2f} s"
    yield Ratio("Sampling four chains: one core over two", one / two, detail=detail)

    design = fi.Study.from_file(ROOT / "evidence/studies/fear_food_web.toml")
    tables = {key: value for key, value in design.to_dict().items() if key != "design"}
    fit = fi.Study.from_dict(tables | {"data": {"time": "time"}}, data=design.simulate(seed=1)).fit(
        progress=False, draws=1000
    )
    started = time.perf_counter()
    result = fit.stability()
    took = time.perf_counter() - started
    for draw in range(0, 1000, 40):
        values = {name: float(array[0, draw]) for name, array in fit.posterior.items()}
        params = {
            name: values.get(name, tables["parameters"][name])
            for name in fit.study.model.parameters
        }
        found = fi.equilibria(fit.study.model, params, values["q"])
        own = result.isel(chain=0, draw=draw)
        assert len(found) == own["n_equilibria"].sum()
        assert sum(one.verdict == "stable" for one in found) == own["n_stable"].sum()
    detail = (
        f"{took:.2f} s against {sampling_seconds(fit):.2f} s; 25 draws agree with fi.equilibria"
    )
    yield Ratio(
        "Stability of 4,000 fear_food_web draws, over sampling them",
        took / sampling_seconds(fit),
        None,
        1,
        detail,
    )

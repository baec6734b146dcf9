"""The stress test, and the verdict that rests on it."""

import html

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import fracinfer as fi
from evidence import designs
from fracinfer.api.study import record_of
from fracinfer.inference.model.unknowns.priors import parse_prior
from fracinfer.study.analysis.stress import below_one
from tests.studies import QUICK, ROOT, decay_study, decay_table

SIGMA = {"sigma": "HalfNormal(1)"}
COUNTS = decay_table().assign(y=lambda table: (10 * table["y"]).round())


@pytest.mark.long
def test_correlated_errors_pass_for_memory_until_they_are_allowed():
    """One of the classical data sets on which the plain comparison claims memory."""
    table = designs.tables("Lotka-Volterra", "correlated errors", 1, 60, seed=2026)[0]
    study = fi.Study.from_dict(designs.study("Lotka-Volterra"), data=table)
    fit = study.fit(**QUICK, seed=0)
    tested = fit.stress_test(progress=False)
    assert fit.posterior["q"].quantile(0.95) < 1 < tested.posterior["q"].quantile(0.95)
    assert tested.passed and not tested.stays_below_one
    found = fi.compare({"fractional": fit, "classical": study.classical().fit(**QUICK, seed=0)})
    assert found.memory_detected is False and "under the stress test the order" in found.verdict


def test_real_memory_survives_and_the_test_is_saved(tmp_path):
    fit = decay_study().fit(**QUICK)
    assert "has not been stress-tested" in fit.report()
    tested = fit.stress_test(progress=False)
    assert tested.stays_below_one and tested.posterior["q"].dims == ("chain", "draw")
    assert tested.posterior["q"].quantile(0.01) < 0.7 < tested.posterior["q"].quantile(0.99)
    assert "Gamma(alpha=5, beta=15.8)" in tested.message  # its mean is 1 / sqrt(span)
    loaded = fi.load(fit.save(tmp_path))
    xr.testing.assert_identical(loaded.stress_test().posterior, tested.posterior)
    assert tested.finding in html.unescape(loaded.report())


def test_a_fit_of_format_1_needs_its_stress_test_and_its_rivals_for_a_claim():
    fit = fi.load(ROOT / "tests/reference/saved_fits/format_1_pymc_6")
    table = {"fit": ["fractional", "classical"], "elpd": [0.0, -20.0], "difference_se": [0.0, 5.0]}
    claim = {
        "verdict": "Memory is detected.",
        "memory_detected": True,
        "table": table,
        "warnings": [],
    }
    record_of(fit).add_to_run(against_classical=claim)
    assert "Memory is detected" not in fit.report()
    assert fit.stress_test(progress=False).posterior["q"].std() > fit.posterior["q"].std()
    assert "Wrong equations can pass for memory" in (page := fit.report())
    assert "Memory is detected" not in page


@pytest.mark.parametrize(
    ("table", "observe", "added"),
    [
        (decay_table(), {"noise": "normal", **SIGMA}, {"correlation_time_y"}),
        (COUNTS, {"noise": "poisson"}, {"correlation_time_y", "dispersion_y"}),
        (COUNTS, {"noise": "binomial", "total": 500, "mean": "y/1000"}, {"error_y_drift"}),
        (decay_table(), {"noise": "student_t", **SIGMA}, {"error_y_drift"}),
        (decay_table(), {"noise": "normal", "detection_limit": 2, **SIGMA}, {"error_y_drift"}),
        (pd.concat([decay_table()] * 2), {"noise": "normal", **SIGMA}, {"error_y_drift"}),
    ],
)
def test_what_is_added_for_each_kind_of_column(table, observe, added):
    study = decay_study(table, observe={"y": observe})
    stressed, before = study.stressed(), set(study.simulate(seed=1).attrs["truth"])
    after = {name for name in stressed.simulate(seed=1).attrs["truth"] if name not in before}
    assert after == {"process_sigma_y", *added}
    assert stressed.stressed().to_dict() == stressed.to_dict()


def test_only_states_that_matter_take_noise_and_hidden_ones_by_their_flows():
    table = designs.tables("SIR", "clean", 0.85, 1)[0]
    noise = (
        fi.Study.from_dict(designs.study("SIR"), data=table).stressed().to_dict()["process_noise"]
    )
    assert {state: one["scale"] for state, one in noise.items()} == {"S": "-I*S*beta/N", "I": "I"}


def test_studies_that_cannot_be_stressed_say_so():
    with pytest.raises(fi.InputError, match="order is fixed"):
        decay_study().classical().fit(**QUICK).stress_test()
    many = pd.DataFrame({"site": np.arange(800) // 2, "time": np.arange(800) % 2, "y": 1.0})
    with pytest.raises(fi.InputError, match="too many"):
        decay_study(many, data={"time": "time", "group": "site"}).stressed()


@pytest.mark.parametrize("centre", [0.8, 0.9, 0.95, 1.0])
@pytest.mark.parametrize("text", ["Uniform(0.5, 1)", "Beta(6, 2)", "Uniform(0.5, 1.5)"])
def test_the_probability_below_one_does_not_come_from_the_priors_bound(text, centre):
    prior, random, likelihood = (
        parse_prior(text),
        np.random.default_rng(0),
        stats.norm(centre, 0.06),
    )
    draws = prior.draw(random, 200_000)
    draws = draws[random.uniform(size=len(draws)) < likelihood.pdf(draws) / likelihood.pdf(centre)]
    assert below_one(draws, prior) == pytest.approx(likelihood.cdf(1), abs=0.03)

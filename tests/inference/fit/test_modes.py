"""Posteriors with several modes, and the search for them."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.special import softmax

import fracinfer as fi
from fracinfer.inference.fit.sampling import exploration
from fracinfer.report.sections import headlines
from tests.exact import relaxation
from tests.studies import QUICK, case_study, decay_study, decay_table, misses


def two_signs(mu, **tables):
    model = {"equations": {"y": "-k^2*y"}, "q": 0.7}
    return decay_study(model=model, parameters={"k": f"Normal({mu}, 1)"}, **tables)


@pytest.mark.parametrize("mu", [0, 0.6])
def test_two_modes_get_their_exact_weights_and_both_are_reported(mu, tmp_path):
    fit = fi.load(two_signs(mu).fit(**QUICK).save(tmp_path))
    k = fit.posterior["k"].values
    odds = stats.norm(mu).pdf(np.abs(k).mean()) / stats.norm(mu).pdf(-np.abs(k).mean())
    assert fit.checks.passed and "2 modes were sampled" in fit.checks["modes"].message
    assert (k > 0).mean() == pytest.approx(odds / (1 + odds), abs=0.02)
    page = (tmp_path / "report.html").read_text()
    assert "k = 0.9" in page and "k = -0.9" in page and "k, mode 2" in page
    means = [fit.summary(mode=mode)["mean"]["k"] for mode in (1, 2)]
    assert means[0] == pytest.approx(-means[1], abs=0.01) and (means[0] > 0 or not mu)
    assert fit.mode_weights[0] == pytest.approx(odds / (1 + odds), abs=0.02)
    assert not fit.cautions
    with pytest.raises(fi.InputError, match="modes 1 to 2"):
        fit.summary(mode=3)
    labels = fit.tree["sample_stats"]["mode"].values.ravel()
    del fit.tree["sample_stats"]["mode"]  # as earlier releases saved it
    assert (fi.load(fit.save(tmp_path, force=True))._record.mode_labels == labels).all()


def test_a_light_mode_gets_its_weight_from_fewer_draws(capsys):
    fit = two_signs(2.5).fit(**QUICK | {"progress": True})
    exact = 1 / (1 + np.exp(2 * 2.5 * np.abs(fit.posterior["k"].values).mean()))
    assert fit.checks.passed and fit.mode_weights[1] == pytest.approx(exact, rel=0.1)
    assert "250 draws in mode 2" in capsys.readouterr().err
    assert fit.posterior.sizes["draw"] == QUICK["draws"]
    assert float((fit.posterior["k"] < 0).mean()) == pytest.approx(exact, rel=0.15)


@pytest.mark.filterwarnings("ignore:This fit failed")
def test_pymcs_own_sampler_weighs_them_too():
    fit = two_signs(0.6).fit(**QUICK | {"draws": 250, "chains": 2}, nuts_sampler="pymc", retries=0)
    assert fit.mode_weights[0] == pytest.approx(1 / (1 + np.exp(-2 * 0.6 * 0.9)), abs=0.03)


def exact_posterior(table, grid, rate, prior, sigma):
    means = [10 * relaxation(table["time"], rate(k), 0.7) for k in grid]
    logs = prior.logpdf(grid) + stats.lognorm(sigma, 0, means).logpdf(table["y"].values).sum(axis=1)
    return softmax(logs)


def one_unknown(table, equation, prior, sigma):
    return decay_study(
        table,
        model={"equations": {"y": equation}, "q": 0.7},
        parameters={"k": prior},
        initial={"y": 10},
        observe={"y": {"noise": "lognormal", "sigma": sigma}},
    )


def test_modes_that_nearly_touch_get_their_exact_shape():
    table, grid = decay_table(sigma=0.3), np.linspace(-1.5, 1.5, 601)
    fit = one_unknown(table, "-(0.75 + k^2)*y", "Normal(0.4, 1)", 0.3).fit(**QUICK)
    exact = exact_posterior(table, grid, lambda k: 0.75 + k**2, stats.norm(0.4), 0.3)
    assert 0.01 < exact[300] / exact.max() < 0.3  # the valley between them
    found = (fit.posterior["k"].values.ravel() < grid[:, None]).mean(axis=1)
    assert fit.checks.passed and len(fit.mode_weights) == 2
    assert np.abs(found - exact.cumsum()).max() < 0.04


def test_a_narrow_mode_far_out_in_the_priors_tail_is_found():
    """The rate meets the data best at k = 5, five standard deviations out."""
    table, grid = decay_table(sigma=0.1), np.linspace(-4, 7, 2201)
    equation = "-(0.745 + 0.055*exp(-(k - 5)^2/2))*y"
    fit = one_unknown(table, equation, "Normal(0, 1)", 0.1).fit(**QUICK)
    exact = exact_posterior(
        table, grid, lambda k: 0.745 + 0.055 * np.exp(-((k - 5) ** 2) / 2), stats.norm, 0.1
    )
    assert 0.1 < exact[grid > 2.5].sum() < 0.9
    assert float((fit.posterior["k"] > 2.5).mean()) == pytest.approx(
        exact[grid > 2.5].sum(), abs=0.03
    )


def test_modes_with_latent_variables_get_their_exact_weights():
    """The sign of k changes nothing but its prior."""
    tables = [decay_table(seed=seed)[::3].assign(site=seed) for seed in range(3)]
    pooled = {"y": {"prior": "LogNormal(2, 1)", "spread": "HalfNormal(0.2)"}}
    grouped = {"time": "time", "group": "site"}
    fit = two_signs(0.6, table=pd.concat(tables), initial=pooled, data=grouped).fit(**QUICK)
    k = fit.posterior["k"].values
    assert fit.checks.passed and len(fit.mode_weights) == 2
    assert (k > 0).mean() == pytest.approx(1 / (1 + np.exp(-1.2 * np.abs(k).mean())), abs=0.03)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:This fit failed")
def test_the_german_outbreak_has_two_orders():
    """The reference is a long run of tempered, gradient-free chains on the same density."""
    fit = fi.Study.from_dict(case_study("covid_germany")).fit(**QUICK, retries=0)
    assert float((fit.posterior["q"] < 0.75).mean()) == pytest.approx(0.40, abs=0.05)
    first, *rest = (getattr(one, "text", "") for one in headlines(fit._record)[0])
    assert "2 separate modes" in first
    assert re.search(r"q is 0\.9\d+ in mode 1, .*; and 0\.5\d+ in mode 2", " ".join(rest))


def test_modes_of_unequal_width_get_their_exact_weights():
    """The rate is k above 0, and -4 k below, where the mode is a quarter as wide."""
    table, model = decay_table(sigma=0.3), {"equations": {"y": "-max(k, -4*k)*y"}, "q": 0.7}
    observe = {"y": {"noise": "lognormal", "sigma": 0.3}}
    study = decay_study(
        table, model=model, parameters={"k": "Normal(0, 1)"}, initial={"y": 10}, observe=observe
    )
    grid = np.linspace(-1, 2, 601)
    means = [10 * relaxation(table["time"], max(k, -4 * k), 0.7) for k in grid]
    density = stats.norm.pdf(grid) * stats.lognorm(0.3, 0, means).pdf(table["y"].values).prod(
        axis=1
    )
    found = (study.fit(**QUICK).posterior["k"] > 0).mean()
    assert float(found) == pytest.approx(density[grid > 0].sum() / density.sum(), abs=0.02)


def test_a_start_leads_to_a_mode_that_the_search_would_miss():
    tables = {
        "model": {"equations": {"y": "-0.8*exp(-((k - 3)/0.0001)^2)*y"}, "q": 0.7},
        "parameters": {"k": "Normal(0, 1)"},
    }
    assert decay_study(**tables).optimize().log_likelihood < 0
    best = decay_study(**tables, start={"k": 3.00005}).optimize()
    assert best.log_likelihood > 30 and "Only one of" in best.cautions[0]


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ({"kk": 1}, "Did you mean 'k'"),
        ({"q": 1.5}, "outside its prior"),
        ({"d": 1}, "what it uses: k"),
    ],
)
def test_a_wrong_start_is_refused(start, message):
    with pytest.raises(fi.InputError, match=message):
        decay_study(start=start, derived={"d": "1/k"})


def test_the_classical_study_keeps_the_starts_that_it_can_use():
    study = decay_study(start={"q": 1, "k": 0.8, "sigma_y": 0.1})
    assert study.classical().to_dict()["start"] == {"k": 0.8, "sigma_y": 0.1}


def test_a_fit_through_a_corner_that_moves_with_its_parameters():
    times = np.linspace(0, 12, 25)
    exact = solve_ivp(
        lambda _, y: -1.2 * y / (1e-4 + y), (0, 12), [10], "Radau", times, rtol=1e-9, atol=1e-12
    )
    fit = decay_study(
        pd.DataFrame({"time": times, "y": np.random.default_rng(0).normal(exact.y[0], 0.3)}),
        model={"equations": {"y": "-k*y/(1e-4 + y)"}, "q": 1},
        observe={"y": {"noise": "normal", "sigma": "HalfNormal(1)"}},
    ).fit(**QUICK)
    assert fit.checks.passed and not misses(fit, {"k": 1.2, "y_0": 10})
    assert "adapt in each solve" in fit.report()


def test_a_mode_that_only_an_earlier_chain_found_fails_the_check(monkeypatch):
    sample = exploration.sample

    def with_a_stray_chain(logp, starts, sampler, update):
        chains = sample(logp, starts, sampler, update)
        if sampler.draws < QUICK["draws"]:
            chains.points[0, :, 0] += 5
        return chains

    monkeypatch.setattr(exploration, "sample", with_a_stray_chain)
    with pytest.warns(fi.FracinferWarning, match="an earlier chain"):
        assert not decay_study().fit(**QUICK).checks["modes"]

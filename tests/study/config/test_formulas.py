"""Formulas, wherever a prior may stand, and derived quantities."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import fracinfer as fi
from fracinfer.api.study import checked
from tests.exact import relaxation
from tests.logp import MESH, assert_same_as_pymc
from tests.studies import QUICK, decay_study, decay_table, misses

PRIOR = "LogNormal(mu=0, sigma=0.3)"
TWO = {"equations": {"x": "-k*x", "y": "k*x - y"}}


def subjects(count=4, spread=0.0, q=0.75):
    random, times, parts = np.random.default_rng(3), np.linspace(0, 8, 17), []
    for index, weight in enumerate(np.linspace(40, 100, count)):
        k, order = 0.8 * (weight / 70) ** 0.75, q + spread * random.standard_normal()
        y = 10 * relaxation(times, k, order) * random.lognormal(0, 0.03, len(times))
        parts.append(pd.DataFrame({"id": index, "time": times, "y": y, "WT": weight}))
    return pd.concat(parts)


def grouped(table=None, **tables):
    data = {"time": "time", "group": "id"}
    return decay_study(subjects() if table is None else table, data=data, **tables)


STUDIES = {
    "a constant": lambda: decay_study(parameters={"k": "1/7"}),
    "a prior on another scale": lambda: decay_study(
        parameters={"k": "log(2)/half_life", "half_life": "LogUniform(lower=0.5, upper=4)"}
    ),
    "an initial value": lambda: decay_study(
        model=TWO | {"q": 0.8}, initial={"x": "12 - y_0", "y": "Uniform(1, 5)"}
    ),
    "a shared order": lambda: decay_study(
        model={
            "equations": TWO["equations"] | {"z": "-z"},
            "q": {"x": "q_host", "y": "q_host", "z": "0.9*q_host"},
        },
        parameters={"k": PRIOR, "q_host": "Uniform(0.6, 1)"},
        initial={"x": 5, "y": 5, "z": 1},
        observe={"y": {"mean": "y + z", "noise": "normal", "sigma": 1}},
    ),
    "a covariate": lambda: grouped(
        parameters={"k": "k70*(weight/70)^0.75", "k70": PRIOR, "weight": {"column": "WT"}}
    ),
    "a covariate under pooling": lambda: grouped(
        parameters={
            "k": {"prior": "k70*(weight/70)^power", "spread": "HalfNormal(sigma=0.2)"},
            "k70": PRIOR,
            "power": "Normal(mu=0.75, sigma=0.2)",
            "weight": {"column": "WT"},
        }
    ),
    "a pooled order": lambda: grouped(
        model={
            "name": "relaxation",
            "q": {"prior": "Beta(alpha=8, beta=2)", "spread": "HalfNormal(0.3)", "on": "logit"},
        }
    ),
    "a definition in a mean": lambda: decay_study(
        model={"equations": {"y": "-loss"}, "definitions": {"loss": "k*y"}, "q": 0.7},
        observe={"y": {"mean": "loss/k", "noise": "normal", "sigma": PRIOR}},
    ),
    "a formula that follows a drift": lambda: decay_study(
        model={"name": "relaxation", "q": 0.9},
        parameters={"k": "2*half", "half": {"prior": PRIOR, "drift": "HalfNormal(0.1)"}},
        observe={"y": {"noise": "normal", "sigma": PRIOR}},
    ),
}


@pytest.mark.parametrize("name", STUDIES)
def test_the_compiled_density_is_that_of_the_pymc_model(name):
    assert_same_as_pymc(checked(STUDIES[name]()).statistical_model)


@given(st.floats(0.1, 5), st.floats(0.4, 1), st.floats(1, 9))
def test_formulas_give_the_likelihood_of_the_values_that_they_come_to(half_life, q, start):
    written = decay_study(
        model={"name": "relaxation", "q": "1 - lack"},
        parameters={"k": "log(2)/half", "half": half_life, "lack": 1 - q},
        initial={"y": f"{start!r}*k/k"},
    )
    by_hand = decay_study(
        model={"name": "relaxation", "q": q},
        parameters={"k": np.log(2) / half_life},
        initial={"y": start},
    )
    found = [
        study.statistical_model.log_likelihood(study.space.values({"sigma_y": np.ones(1)}), MESH)
        for study in map(checked, (written, by_hand))
    ]
    np.testing.assert_allclose(*found, rtol=1e-9)


def test_a_log_uniform_prior_is_uniform_in_its_logarithm():
    import pymc as pm

    model = STUDIES["a prior on another scale"]().pymc_model()
    exact, variable = stats.loguniform(0.5, 4), model["half_life"]
    values = np.array([0.4, 0.6, 3.9, 4.1])
    np.testing.assert_allclose([pm.logp(variable, x).eval() for x in values], exact.logpdf(values))
    assert stats.kstest(pm.draw(variable, 2000, random_seed=1), exact.cdf).pvalue > 0.01
    assert "k" in model.named_vars


@pytest.fixture(scope="module")
def fit():
    return decay_study(
        model={"equations": {"y": "-loss"}, "definitions": {"loss": "k*y"}, "q": "order"},
        parameters={"k": "1/days", "days": "LogUniform(0.1, 100)", "order": "Uniform(0.3, 1.3)"},
        derived={"weeks": "days/7", "seventh": "1/7", "odd": "log(days - 1.25)"},
    ).fit(**QUICK)


def test_formulas_and_derived_quantities_are_in_the_posterior_and_the_summary(fit):
    draws = fit.posterior
    np.testing.assert_allclose(draws["k"] * draws["days"], 1)
    np.testing.assert_allclose(draws["weeks"], draws["days"] / 7)
    np.testing.assert_array_equal(draws["q"], draws["order"])
    assert not misses(fit, {"k": 0.8, "q": 0.7, "weeks": 1.25 / 7})
    assert fit.checks.passed
    assert any("odd is not a finite number" in text for text in fit.cautions)


def test_they_survive_saving_and_the_report_has_the_model_as_written(fit, tmp_path):
    loaded = fi.load(fit.save(tmp_path))
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    assert loaded.study.model.definitions == {"loss": "k*y"}
    page = (tmp_path / "report.html").read_text()
    for text in ("<td>-loss</td>", "where loss", "<td>weeks</td>", "The order order is 0."):
        assert text in page
    assert float(loaded.stability()["p_stable"].max()) == 1


def test_a_what_if_value_moves_the_formulas_that_use_it(fit):
    by_days, by_rate = (fit.forecast([12, 15], p, draws=20) for p in ({"days": 4}, {"k": 0.25}))
    np.testing.assert_allclose(by_days["states"], by_rate["states"], rtol=1e-3)
    assert (by_days["states"] > fit.forecast([12, 15], draws=20)["states"]).all()
    with pytest.raises(fi.InputError, match="order defines the memory"):
        fit.forecast([12], {"order": 1})
    with pytest.raises(fi.InputError, match="weeks cannot take a what-if value"):
        fit.forecast([12], {"weeks": 1})


def test_an_order_under_another_name_is_stressed_and_compared(fit):
    classical = fit.study.classical().fit(**QUICK)
    assert "order" not in classical.posterior and "weeks" in classical.posterior
    assert fi.compare({"fractional": fit, "classical": classical}, rivals=False).order_below_one
    assert {"q", "order"} <= set(fit.stress_test().posterior)


def test_a_covariate_is_recovered_and_each_group_has_its_own_value():
    fit = STUDIES["a covariate"]().fit(**QUICK)
    assert not misses(fit, {"k70": 0.8})
    assert fit.posterior["k"].dims == ("chain", "draw", "group")
    assert float(fit.stability(group="2")["p_stable"].max()) == 1
    with pytest.raises(fi.InputError, match="k has its own value in each group"):
        fit.stability()


def test_a_pooled_order_is_recovered():
    q = {"prior": "Uniform(0.3, 1)", "spread": "HalfNormal(0.5)", "on": "logit"}
    fit = grouped(
        subjects(6, spread=0.06),
        model={"name": "relaxation", "q": q},
        parameters={"k": "k70*(weight/70)^0.75", "k70": PRIOR, "weight": {"column": "WT"}},
    ).fit(**QUICK)
    assert fit.checks.passed and not misses(fit, {"q": 0.75})
    assert fit.summary()["2.5%"]["q_spread"] > 0.05
    assert "The order q is" in fit.report()


def test_a_pooled_share_that_would_exceed_one_draws_a_warning():
    share = {"prior": "Beta(5, 2)", "spread": "HalfNormal(0.5)"}
    with pytest.warns(fi.FracinferWarning, match=r'1\d% of the groups.*on = "logit"'):
        grouped(parameters={"k": share})
    draws = checked(grouped(parameters={"k": share | {"on": "logit"}})).space.some_prior_draws
    assert draws["k_group"].max() < 1


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"parameters": {"k": "LogNormol(0, 1)"}}, "LogNormol is not a distribution.*LogNormal"),
        ({"parameters": {"k": "lognormal(mu=0, sigma=1)"}}, "not a distribution.*LogNormal"),
        ({"parameters": {"k": "2*Normal(1, 1)"}}, "give it a name of its own"),
        ({"parameters": {"k": "LogNormal"}}, "needs its arguments"),
        ({"parameters": {"k": "LogUniform(0, 1)"}}, "lower must be positive"),
        ({"parameters": {"k": "2*a", "a": "b/2", "b": "k"}}, "circle.*(a.*b.*k|k.*a.*b|b.*k.*a)"),
        ({"parameters": {"k": "2*rte", "rate": PRIOR}}, "rte, which .* lacks.*rate"),
        ({"parameters": {"k": "y/2"}}, "uses the state y.*y_0"),
        ({"parameters": {"k": "exp(-t)"}}, r"changes in time.*\[model.definitions\]"),
        ({"parameters": {"k": "1/zero", "zero": 0}}, "not a finite number"),
        ({"parameters": {"k": "9^(9^(9^a))", "a": 9}}, "not a finite number"),
        ({"parameters": {"k": "__import__('os')"}}, "parameters.k"),
        ({"parameters": {"k": PRIOR, "unused": "2*k"}}, "unused: the model has no such name"),
        ({"derived": {"k": "2*y_0"}}, "derived.k"),
        ({"derived": {"a": "2*missing"}}, "derived.a.*missing"),
        ({"model": {"name": "relaxation", "q": "3*k"}}, "model.q: it must lie in"),
    ],
)
def test_a_wrong_formula_is_refused_with_its_cause(tables, message):
    with pytest.raises(fi.InputError, match=message):
        decay_study(decay_table(), **tables)

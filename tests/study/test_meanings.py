"""Features that meet, against closed forms."""

import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from scipy.integrate import quad

import fracinfer as fi
from fracinfer.api.study import checked
from fracinfer.inference.model.distribution import Distribution
from fracinfer.solver.error_control.budget import FOR_DRAWS
from fracinfer.study.analysis.sensitivity import sensitivity_of
from fracinfer.study.analysis.stability import stability_of
from fracinfer.study.predictions.forecast import forecast
from fracinfer.study.predictions.prior_predictive import prior_predictive
from fracinfer.study.results.inference_data import draws_dataset
from fracinfer.study.starter import write_starter
from tests.exact import relaxation
from tests.studies import QUICK, ROOT, misses

pytestmark = pytest.mark.filterwarnings("error::fracinfer.FracinferWarning")
PRIOR, NORMAL = "LogNormal(0, 0.3)", {"noise": "normal", "sigma": 1}


def study(equations, table, observe, q=1, **tables):
    tables = {"initial": dict.fromkeys(equations, 0), "parameters": {"k": PRIOR}} | tables
    model = {"equations": equations, "q": q} | tables.pop("model", {})
    data = {"time": "t", "t0": 0} | tables.pop("data", {})
    tables |= {"model": model, "data": data, "observe": {"y": NORMAL | observe}}
    return checked(fi.Study.from_dict(tables, data=pd.DataFrame(table)))


def one_draw(one, **values):
    variables = one.space.prior_variables(np.random.default_rng(0), 1)
    return one.space.draws_of(variables | {k: np.array([v], float) for k, v in values.items()})


def fitted(one, draw):
    model, values = one.statistical_model, one.space.values(draw)
    return model.evaluate(values, model.solve(values, one.accuracy.automatic(1e-8), FOR_DRAWS))[0]


@pytest.fixture
def ahead(monkeypatch):
    """The noise-free observations of a forecast from one draw, as (group, time)."""
    monkeypatch.setattr(Distribution, "draw", lambda self, _: np.array(self.mean))

    def run(one, draw, times, params=None, starting=None):
        fit = SimpleNamespace(
            study=one, draws=lambda _: draw, draw_numbers=lambda _: xr.DataArray([0], dims="draw")
        )
        found = forecast(fit, times, params, starting, None, None, 1, 0)
        return found["observations"].values.reshape(-1, len(times))

    return run


def test_a_dose_follows_a_what_if_value_from_its_start(ahead):
    doses = {"C": {"times": [0, 2, 4], "amounts": "100/V"}}
    one = study(
        {"C": "-k*C"},
        {"t": [1], "y": 1},
        {"mean": "C"},
        doses=doses,
        parameters={"k": PRIOR, "V": PRIOR},
    )
    draw = one_draw(one, k=0.5, V=10)
    for starting, amounts in ((2, [10, 5, 5]), (2.5, [10, 10, 5]), (0, [5, 5, 5])):
        exact = np.exp(-0.5 * np.array([5, 3, 1])) @ amounts
        assert ahead(one, draw, [5], {"V": 20}, starting) == pytest.approx(exact, rel=1e-3)


def test_a_dose_and_a_sigma_follow_a_drift():
    parameters = {"k": 0, "V": {"prior": PRIOR, "drift": 0.3}}
    doses, table = {"C": {"times": [1, 2], "amounts": "100/V"}}, {"t": [1, 2, 3], "y": 1}
    one = study(
        {"C": "-k*C"}, table, {"mean": "C", "sigma": "2*V"}, doses=doses, parameters=parameters
    )
    found = fitted(one, draw := one_draw(one))
    (path,) = one.paths
    walk = path.basis(0).values(path.coefficients(draw["V_walk"][0, 0]), np.array([1, 2, 3]))
    volumes = draw["V"] * np.exp(0.3 * walk)
    np.testing.assert_allclose(found.mean[0], np.cumsum([*(100 / volumes[:2]), 0]), rtol=1e-7)
    np.testing.assert_allclose(found.arguments["sigma"][0], 2 * volumes)


@pytest.mark.parametrize(
    ("params", "factor"), [({"weight": 140}, [2**0.75, 4**0.75]), ({"k_typical": 0.4}, [2, 2])]
)
@pytest.mark.parametrize("starting", [0, 1])
def test_a_pooled_formula_follows_and_each_group_keeps_its_deviation(
    ahead, params, factor, starting
):
    pooled = {"prior": "k_typical*(weight/70)^0.75", "spread": 0.3}
    parameters = {"k": pooled, "k_typical": PRIOR, "weight": {"column": "WT"}}
    table = {"t": 1, "y": 1, "ID": [1, 2], "WT": [70, 35]}
    one = study(
        {"A": "-k*A"},
        table,
        {"mean": "A"},
        initial={"A": 1},
        parameters=parameters,
        data={"group": "ID"},
    )
    draw = one_draw(one, k_typical=0.2)
    exact = np.exp(-draw["k_group"][0] * (starting + (3 - starting) * np.array(factor)))
    np.testing.assert_allclose(ahead(one, draw, [3], params, starting)[:, 0], exact, rtol=1e-3)


def test_what_if_values_that_cannot_act_say_why(ahead):
    tables = {"initial": {"A": 1}, "parameters": {"k": PRIOR, "lag": 1}}
    one = study({"A": "-k*A(t - lag)"}, {"t": [5], "y": 1}, {"mean": "A"}, **tables)
    with pytest.warns(fi.FracinferWarning, match="begin at 5, and the forecast ends at 3"):
        ahead(one, one_draw(one), [3], {"k": 2})
    with pytest.raises(fi.InputError, match="A negative lag"):
        ahead(one, one_draw(one), [7], {"lag": -1})


@pytest.mark.parametrize("q", [1, 0.6])
def test_a_flow_is_integrated_in_ordinary_time_with_its_reporting_factor(q):
    inputs = {"rho": {"times": [0, 1.5], "values": [0.2, 0.4], "kind": "step"}}
    table, flow = {"t": [1, 2, 3.5], "y": 1}, {"flow": "rho*k*A*q"}
    one = study({"A": "-k*A"}, table, flow, q, initial={"A": 9}, inputs=inputs)

    def rate(t):
        return (0.2 if t < 1.5 else 0.4) * 0.7 * q * 9 * relaxation(np.array([t]), 0.7, q)[0]

    exact = [
        quad(rate, a, b, points=[1.5] * (a == 1) or None)[0] for a, b in ((0, 1), (1, 2), (2, 3.5))
    ]
    np.testing.assert_allclose(fitted(one, one_draw(one, k=0.7)).mean[0], exact, rtol=1e-6)


@pytest.mark.parametrize(
    ("observe", "tables", "cause"),
    [
        (
            {"mean": "rho*C", "increase": True},
            {"inputs": {"rho": {"times": [0, 1], "values": [0.2, 0.4], "kind": "step"}}},
            r'flow = "rho\*RATE"',
        ),
        ({"mean": "C", "increase": True}, {"q": "Uniform(0.5, 1)"}, r'flow = "k\*A"'),
        ({"mean": "k*A"}, {"q": 0.8, "model": {"raised_to_order": ["k"]}}, r"write k\^q.*k_plain"),
    ],
)
def test_what_does_not_mean_what_it_seems_draws_a_warning(observe, tables, cause):
    with pytest.warns(fi.FracinferWarning, match=cause):
        study({"A": "-k*A", "C": "k*A"}, {"t": [1, 2], "y": 1}, observe, **tables)


@pytest.mark.parametrize(("mean", "expected"), [("k^q", 2), ("raised", 2), ("k_plain", 4)])
def test_each_meaning_of_a_raised_rate_can_be_had(mean, expected):
    model = {"raised_to_order": ["k"], "definitions": {"raised": "k"}}
    parameters = {"k": PRIOR} | ({"k_plain": "k"} if mean == "k_plain" else {})
    one = study(
        {"A": "-k*A"}, {"t": [1], "y": 1}, {"mean": mean}, 0.5, model=model, parameters=parameters
    )
    assert fitted(one, one_draw(one, k=4)).mean == pytest.approx(expected)


def test_check_counts_the_draws_in_which_an_increase_is_negative():
    observe = {"mean": "C", "increase": True, "may_fall": True, "noise": "poisson", "sigma": None}
    equations, table = {"C": "k*exp(-t)"}, {"t": [1, 2, 3, 4], "y": 1}
    sentences = prior_predictive(study(equations, table, observe, 0.5)).sentences
    assert "In 200 of them, y has a negative mean" in sentences[1] and "flow" in sentences[1]


def test_a_cumulative_count_that_falls_draws_a_warning():
    with pytest.warns(
        fi.FracinferWarning,
        match="row 3: y seems to be a cumulative count, but it falls from 9 to 8",
    ):
        study({"C": "k"}, {"t": range(6), "y": [1, 5, 9, 8, 15, 22]}, {"mean": "C"})


@pytest.mark.parametrize(("dated_by", "expected"), [("end", [2, 12, 2]), ("start", [2, 12, 2])])
def test_a_bolus_after_a_sample_counts_in_the_next_period(ahead, dated_by, expected):
    times = [1, 1, 2, 3] if dated_by == "end" else [0, 1, 1, 2]
    amounts = [0, 10, 0, 0] if dated_by == "end" else [0, 0, 10, 0]
    table = {"t": times, "AMT": amounts, "y": np.where(amounts, np.nan, 1)}
    observe = {"mean": "C", "increase": True, "dated_by": dated_by}
    one = study({"C": "k"}, table, observe, doses={"C": {"column": "AMT"}})
    np.testing.assert_allclose(fitted(one, one_draw(one, k=2)).mean[0], expected)
    np.testing.assert_allclose(ahead(one, one_draw(one, k=2), np.unique(times))[0], expected)


def test_the_last_row_gives_an_input_for_all_of_its_period():
    table, observe = {"t": [0, 1, 2], "u": [1, 1, 3], "y": 1}, {"flow": "k*u", "dated_by": "start"}
    one = study({"A": "-k*A"}, table, observe, inputs={"u": {"column": "u"}})
    np.testing.assert_allclose(fitted(one, one_draw(one, k=1)).mean[0], [1, 2, 3], rtol=1e-7)


@pytest.mark.parametrize(
    ("noise", "law"),
    [
        ("normal", stats.norm(3, 0.2)),
        ("lognormal", stats.lognorm(0.2, scale=3)),
        ("student_t", stats.t(4, 3, 0.2)),
    ],
)
def test_each_kind_of_censoring_has_its_probability(noise, law):
    table = {"t": range(1, 6), "y": [2.5, 4, 2.9, 9, 1], "CENS": [1, -1, 1, -1, 1]}
    table["LIMIT"] = [None, None, 2.7, 10, 0.9]
    one = study(
        {"A": "0*k"},
        table,
        {"mean": "k", "noise": noise, "sigma": 0.2},
        parameters={"k": "LogNormal(1, 0.1)"},
    )
    exact = [
        law.cdf(2.5),
        law.sf(4),
        law.cdf(2.9) - law.cdf(2.7),
        law.sf(9) - law.sf(10),
        law.cdf(1) - law.cdf(0.9),
    ]
    np.testing.assert_allclose(
        fitted(one, one_draw(one, k=3)).log_likelihood()[0], np.log(exact), rtol=1e-7
    )


def test_a_state_that_never_moves_is_held_at_its_initial_value():
    equations = {"x": "k*x*(1 - x/K)", "K": "0"}
    one = study(equations, {"t": [1], "y": 1}, {"mean": "x"}, 0.9, initial={"x": 1, "K": PRIOR})
    draws = draws_dataset(one, one.space.prior_draws(np.random.default_rng(0), 20), 1)
    assert stability_of(one, draws, None, None, 1)["p_stable"].sel(face="x") == 1
    found = sensitivity_of(one, draws).sel(quantity="x at x")
    np.testing.assert_allclose(found["value"], draws["K_0"])
    np.testing.assert_allclose(found["elasticity"].sel(parameter="K_0"), 1, rtol=1e-6)


def test_occasions_share_their_subjects_values_and_the_summary_tells_its_rows_apart():
    random, times, rows = np.random.default_rng(3), np.array([0.5, 1, 2, 4]), []
    rates = 0.5 * random.lognormal(0, 0.3, 8)
    for subject, rate in enumerate(rates):
        for occasion in range(1 + (subject > 0)):
            y = 9 * np.exp(-rate * 1.5**occasion * times) * random.lognormal(0, 0.03, 4)
            rows.append(
                pd.DataFrame(
                    {"ID": subject, "OCC": occasion, "meal": "nf"[occasion], "t": times, "y": y}
                )
            )
    parameters = {
        "k": {"prior": "k_typical*food^fed", "spread": "HalfNormal(0.5)"},
        "k_typical": "LogNormal(0, 1)",
        "food": "LogNormal(0, 1)",
        "fed": {"column": "meal", "levels": {"n": 0, "f": 1}},
    }
    tables = {
        "initial": {"A": {"prior": 9, "spread": 0.01}},
        "parameters": parameters,
        "data": {"group": ["ID", "OCC"]},
    }
    one = study(
        {"A": "-k*A"}, pd.concat(rows), {"mean": "A", "noise": "lognormal", "sigma": 0.03}, **tables
    )
    fit = fi.Study(one).fit(seed=1, **QUICK)
    assert not misses(fit, {"food": 1.5, "k_typical": 0.5})
    assert fit.posterior["A_0_group"].sizes["group"] == 8
    own = (
        fit.posterior["k_group"].sel(occasion=[f"{k}, 0" for k in range(8)]).mean(["chain", "draw"])
    )
    np.testing.assert_allclose(own, rates, rtol=0.05)
    meanings = fit.summary()["meaning"]
    assert set(meanings.index[:3]) == {"k_spread", "k_typical", "food"}
    assert meanings[["k[3, 1]", "k_group[3, 1]"]].tolist() == [
        "predicted from covariates",
        "the group's own",
    ]
    assert f"R-hat was {fit.summary()['r_hat'].max():.3f}" in fit.methods()
    with pytest.raises(fi.InputError, match="fed differs between the occasions of 3"):
        fit.stability(group=3)
    assert fit.stability(group=(3, 1))["p_stable"].max() == 1
    with pytest.warns(fi.FracinferWarning, match=r"disagree on [^.]*_group\[\d"):
        fi.Study(one).fit(seed=1, draws=10, tune=10, retries=0, progress=False)


@pytest.mark.parametrize(
    "design",
    [
        {"times": {"start": 0, "end": 1, "count": 10**9}},
        {"times": {"start": 0, "end": 1, "count": 100_000}, "groups": 2000},
    ],
)
def test_a_huge_design_is_refused_with_the_limit(design):
    tables = study({"A": "-k*A"}, {"t": [1], "y": 1}, {"mean": "A"}).raw | {"design": design}
    with pytest.raises(fi.InputError, match=r"limit (is|of) \d,000,000"):
        fi.Study.from_dict({key: value for key, value in tables.items() if key != "data"})


@pytest.mark.parametrize(
    "path",
    sorted([*ROOT.glob("case_studies/*/*.toml"), *ROOT.glob("evidence/studies/*.toml")]),
    ids=lambda path: "/".join(path.parts[-2:]),
)
def test_our_own_studies_draw_no_warning(path):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fi.Study.from_file(path)
    assert not [str(one.message) for one in caught if "conserv" not in str(one.message)]


@pytest.mark.parametrize("name", fi.models.__all__)
def test_the_starter_studies_draw_no_warning(name, tmp_path):
    assert checked(fi.Study.from_file(write_starter(tmp_path, name, False))).warnings == []

"""What-if formulas, scenarios, delays in reporting, and new groups."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.stats import gamma, norm

import fracinfer as fi
from fracinfer.api.study import checked
from fracinfer.solver.error_control.budget import FOR_DRAWS
from tests.exact import relaxation
from tests.logp import assert_same_as_pymc
from tests.studies import study_of, with_draws

pytestmark = pytest.mark.filterwarnings("error::fracinfer.FracinferWarning")
PRIOR = "LogNormal(-1, 0.3)"


def decay(q=1, k=PRIOR, **tables):
    return study_of({"A": "-k*A"}, {"k": k}, {"A": 10}, q, **tables)


def test_a_what_if_formula_uses_each_draw_and_a_forecast_says_which():
    fit = with_draws(decay(model={"definitions": {"loss": "k*A"}}), 9)
    ahead = fit.forecast([2, 6], {"k": "k/2 + 0.1"}, 3, draws=3)
    assert list(ahead["posterior_draw"]) == [0, 4, 8]
    k = fit.posterior["k"].values[0, [0, 4, 8], None]
    exact = 10 * np.exp(-k * [2, 3] - (k / 2 + 0.1) * [0, 3])
    np.testing.assert_allclose(ahead["means"][..., 0], exact, rtol=2e-4)
    rates = np.hstack([k, k / 2 + 0.1])
    np.testing.assert_allclose(
        ahead["definitions"].sel(definition="loss"), rates * exact, rtol=2e-4
    )
    np.testing.assert_allclose(
        ahead["mean_bands"].sel(quantile=0.5)[:, 0], np.median(exact, 0), 2e-4
    )
    assert ahead["definition_bands"].dims == ("quantile", "time", "definition")


def test_what_if_steps_initial_values_and_dates():
    table, data = {"t": ["2024-03-02", "2024-03-09"], "obs": 1}, {"t0": "2024-03-01"}
    parameters = {"k": PRIOR, "start": "Uniform(1, 5)"}
    tables = {"table": table, "data": data, "model": {"definitions": {"since": "t - start"}}}
    fit = with_draws(study_of({"A": "-k*A + 0*since"}, parameters, {"A": 10}, **tables), k=0.5)
    steps = fit.forecast([4], {"k": fi.Input([1, 2], [0, 1], "step")})["states"]
    np.testing.assert_allclose(steps, 10 * np.exp(-2.5), rtol=2e-4)
    for date in ("2024-03-04", pd.Timestamp("2024-03-04"), "2024-03-11 - 7"):
        ahead = fit.forecast([4], {"start": date, "A_0": "2*A_0"}, "2024-03-01")
        np.testing.assert_allclose(ahead["definitions"], 1)
        np.testing.assert_allclose(ahead["states"], 20 * np.exp(-2), rtol=2e-4)


@pytest.mark.parametrize("starting", [0, 3])
def test_a_formula_of_a_drifting_rate_goes_on_drifting(starting):
    parameters = {"k": "2*base", "base": {"prior": PRIOR, "drift": 0.3, "spacing": 1}}
    study = study_of({"A": "-k*A"}, parameters, {"A": 10}, model={"definitions": {"rate": "1*k"}})
    fit, times = with_draws(study), [4, 7, 14]
    old, *new = (
        fit.forecast(times, x, starting if x else None)["definitions"]
        for x in (None, {"k": "k/2"}, {"base": "base/2"}, {"k": 0.3})
    )
    assert old.std("time").min() > 0.01
    np.testing.assert_allclose(new, [old / 2, old / 2, 0 * old + 0.3])


@pytest.mark.parametrize("tables", [{}, {"process_noise": {"A": {"sigma": 0.2, "spacing": 1}}}])
def test_a_scenario_that_changes_nothing_differs_by_exactly_zero(tables):
    parameters = {"k": PRIOR, "inflow": 1}
    fit = with_draws(study_of({"A": "inflow - k*A"}, parameters, {"A": 10}, 0.8, **tables), 12)
    scenarios = {
        "as it was": {},
        "itself": {"params": {"k": "k"}, "starting": 2.5},
        "in other words": {"params": {"k": "exp(log(k))", "inflow": 1.0}, "starting": 0},
        "no dose": {"doses": [fi.Dose("A", [3], 0)]},
        "a dose": {"doses": [{"state": "A", "times": [14], "amounts": 1e-3}]},
    }
    found = fit.scenarios(scenarios, {"top": "peak(A, 11, 20)", "all": "integral(A, 0, 20)"})
    assert found["outcome"].dims == found["difference"].dims == ("scenario", "draw", "quantity")
    assert (found["difference"][:4] == 0).all() and found["outcome"].std("draw").min() > 0.1
    # The noise after the data is shared too, or it would drown so small a dose.
    assert 0 < found["difference"][4, :, 1].min() <= found["difference"][4, :, 1].max() < 0.01


def test_a_difference_is_the_effect_and_formulas_take_the_new_values():
    fit = with_draws(decay(derived={"left": "value_at(A, 6)", "life": "1/k"}), 5)
    k = fit.posterior["k"].values[0]
    slower = {"params": {"k": "k/2"}, "starting": 2}
    found = fit.scenarios({"before": {}, "slower": slower}, ["left", "life"])["difference"][1]
    np.testing.assert_allclose(found.T, [10 * (np.exp(-4 * k) - np.exp(-6 * k)), 1 / k], rtol=1e-4)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"param": {}}, "no key 'param'. Did you mean 'params'"),
        ({"params": {"kk": 1}}, "no parameter 'kk'"),
        ({"params": {"k": "k*A"}}, "one number where it uses A"),
        ({"params": {"k": "peak(A)"}}, "cannot depend on the solution"),
        ({"params": {"k": "2024-03-01"}}, "the data have no dates"),
        ({"params": {"A_0": 3}}, "or give starting = 0"),
        ({"doses": [{"state": "A", "time": 3}]}, "Did you mean 'times'"),
        (3, "a scenario is keywords"),
    ],
)
def test_a_wrong_scenario_is_refused(keywords, message):
    with pytest.raises(fi.InputError, match=f"(?s)scenario 'mine'.*{message}"):
        with_draws(decay()).scenarios({"mine": keywords}, ["peak(A)"])
    with pytest.raises(fi.InputError, match=f"(?s)scenarios.mine.*{message}"):
        decay(derived={"top": "peak(A)"}, scenarios={"mine": keywords})


def test_scenarios_that_go_wrong_say_so():
    fit = with_draws(study_of({"A": "k*A^2"}, {"k": PRIOR}, {"A": 0.1}), 2, k=[0.1, 0.5])
    with pytest.warns(fi.FracinferWarning, match="50.0% of the draws have no value"):
        fit.scenarios({"a": {}}, ["peak(A, 0, 30)"])
    with pytest.raises(fi.SolverError, match="no draw has a value"):
        fit.scenarios({"a": {}}, ["peak(A, 0, 300)"])
    with pytest.warns(fi.FracinferWarning, match="no time to act"):
        fit.scenarios({"a": {"params": {"k": 0}}}, ["peak(A)"])
    with pytest.raises(fi.InputError, match="not a finite number in 50"):
        fit.forecast([11], {"k": "log(k - 0.2)"})


@pytest.mark.parametrize(("q", "stages"), [(1, 1), (0.6, 3)])
def test_a_delayed_flow_is_a_convolution_with_an_erlang_density(q, stages):
    observe = {
        "flow": "k*A",
        "delay": {"mean": "LogNormal(0.5, 0.1)", "stages": stages},
        "noise": "poisson",
    }
    fit = with_draws(study := decay(q, observe=observe), 1, k=0.7, delay_obs=2)

    def reported(end):
        arrived = gamma(stages, scale=2 / stages).cdf
        return quad(lambda t: 7 * relaxation(np.array([t]), 0.7, q)[0] * arrived(end - t), 0, end)[
            0
        ]

    exact = np.diff([0, *map(reported, [1, 5, 10])])
    np.testing.assert_allclose(fit.forecast([1, 5, 10])["means"][0, :, 0], exact, rtol=3e-4)
    assert_same_as_pymc(model := checked(study).statistical_model)
    values = checked(study).space.values({"k": np.array([0.7]), "delay_obs": np.array([2.0])})
    y = model.solve(values, checked(study).accuracy.automatic(1e-7), FOR_DRAWS)
    np.testing.assert_allclose(model.evaluate(values, y)[0].mean[0], exact, rtol=1e-6)


@pytest.mark.parametrize(
    ("observe", "message"),
    [
        ({"mean": "A", "delay": {"mean": 2}}, "only a flow can be delayed"),
        ({"flow": "A", "delay": {"mean": 0}}, "the mean must be positive"),
        ({"flow": "A", "delay": {"mean": "k - 1"}}, "it must be positive"),
        ({"flow": "A", "delay": {"mean": 2, "stages": 99}}, "less than or equal to 50"),
        ({"flow": "A", "delay": 5}, "must be a table"),
    ],
)
def test_a_wrong_delay_is_refused(observe, message):
    with pytest.raises(fi.InputError, match=message):
        decay(observe=observe | {"noise": "poisson"})


def population(**changes):
    """Two subjects, of other weights and doses."""
    table = {"t": [0, 2] * 2, "obs": [np.nan, 1] * 2, "ID": list("aabb"), "WT": [50, 50, 100, 100]}
    parameters = {"k": {"prior": PRIOR, "spread": 0.4}, "weight": {"column": "WT"}} | changes
    tables = {"data": {"group": "ID"}, "doses": {"A": {"column": "AMT"}}}
    observe = {"mean": "A/weight", "noise": "lognormal", "sigma": 0.1}
    table["AMT"] = [100, 0, 400, 0]
    return study_of({"A": "-k*A"}, parameters, {"A": 0}, 1, table, observe, **tables)


def test_new_groups_come_from_the_population_and_follow_the_data_in_turn():
    fit = with_draws(population(), 50, k=0.3)
    ahead = fit.forecast([0, 1], new_groups=40)
    assert ahead["means"].dims == ("draw", "group", "time", "column")
    np.testing.assert_allclose(ahead["means"][0, :4, 0, 0], [2, 4, 2, 4])
    z = np.log(np.log(ahead["states"][:, :, 0] / ahead["states"][:, :, 1]) / 0.3) / 0.4
    shares = np.array([0.05, 0.5, 0.95])
    np.testing.assert_allclose(np.quantile(z, shares), norm.ppf(shares), atol=0.15)
    assert "40 new groups" in fi.plot_forecast(fit, ahead).axes[0].get_title()


def test_new_groups_take_their_covariates_and_doses():
    fit, table = with_draws(population()), pd.DataFrame({"WT": [20, 80]}, ["child", "adult"])
    ahead = fit.forecast([0], new_groups=table, doses=[fi.Dose("A", [0], 40)])
    assert list(ahead["group"]) == ["child", "adult"]
    np.testing.assert_allclose(ahead["means"][0].values.ravel(), [2, 0.5])
    ahead = fit.forecast([0], new_groups=table.assign(like=["b", "a"]))
    np.testing.assert_allclose(ahead["means"][0].values.ravel(), [20, 1.25])
    found = fit.scenarios(
        {"a": {}, "b": {"doses": [fi.Dose("A", [0], 1)]}}, ["peak(A)"], new_groups=2
    )
    np.testing.assert_allclose(found["outcome"][:, 0, :, 0], [[100, 400], [1, 1]])


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        (pd.DataFrame({"WT": [70]}), "differ in the doses"),
        (pd.DataFrame({"wt": [70]}), "the column wt, which the study does not read"),
        (pd.DataFrame(index=[0]), "lacks the column WT"),
        (pd.DataFrame({"WT": [np.nan], "like": "a"}), "must be finite"),
        (pd.DataFrame({"like": ["c"]}), "no group 'c'"),
        (0, "from 1 to 100,000"),
        ("many", "takes their number"),
    ],
)
def test_wrong_new_groups_are_refused(groups, message):
    with pytest.raises(fi.InputError, match=message):
        with_draws(population()).forecast([1], new_groups=groups)


def test_a_separate_parameter_has_no_population():
    with pytest.raises(fi.InputError, match="k is separate in each group"):
        with_draws(population(k={"prior": PRIOR, "separate": True})).forecast([1], new_groups=3)


def test_shrinkage_compares_the_estimates_with_the_spread():
    fit = with_draws(population(), 3, k_z=[0.5, -0.5])
    assert fit.shrinkage()["k"] == pytest.approx(1 - 0.5 * np.sqrt(2))
    with pytest.raises(fi.InputError, match="needs a pooled parameter"):
        with_draws(decay()).shrinkage()

"""Ranks against known answers, and expected sds against closed forms."""

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import fracinfer as fi
from fracinfer.equations.expressions.parser import parse, symbol
from fracinfer.models.entry import example_of

NORMAL, RELATIVE = {"noise": "normal", "sigma": 0.05}, {"noise": "lognormal", "sigma": 0.1}
EVENLY = {"start": 0, "end": 20, "count": 41}


def around(median, sigma=0.5):
    return f"LogNormal(mu=log({median}), sigma={sigma})"


def planned(equations, q, parameters, initial, observe, times=EVENLY, design=(), **more):
    tables = {"model": {"equations": equations, "q": q}, "parameters": parameters}
    tables |= {"initial": initial, "observe": observe, "design": {"times": times, "t0": 0}}
    tables["design"] |= design
    return fi.Study.from_dict(tables | more)


def prey_only(q=0.7, hours=1.0, prey=1.0, predators=1.0):
    rates = {"a": 0.55, "b": 0.028 / predators, "c": 0.8, "d": 0.024 / prey}
    return planned(
        {"x": "a*x - b*x*y", "y": "d*x*y - c*y"},
        q,
        {name: around(rate / hours**q) for name, rate in rates.items()},
        {"x": around(30 * prey), "y": around(5 * predators)},
        {"x": {"noise": "normal", "sigma": "HalfNormal(1)"}},
        EVENLY | {"end": 20 * hours},
    )


@pytest.mark.parametrize("q", [1, 0.7])
def test_prey_alone_hide_the_scale_of_the_predators(q):
    found = prey_only(q).identifiability()
    assert (found.rank, found.unknowns) == (5, 6)
    assert found.inseparable == found.never == [["b", "y_0"]] and found.combinations == ["b*y_0"]
    assert "never" in found.message and "mirror" in found.message


@settings(max_examples=8)
@given(*[st.integers(-9, 9)] * 3)
def test_the_rank_does_not_depend_on_units(time, prey, predators):
    found = prey_only(0.7, 10.0**time, 10.0**prey, 10.0**predators).identifiability()
    assert found.rank == 5 and found.inseparable == [["b", "y_0"]]


def test_an_unknown_factor_scales_with_the_start_and_the_constants():
    parameters = {"V": around(1), "K": around(2), "f": "Uniform(0.1, 1)"}
    observe = {"y": NORMAL | {"mean": "f*x"}}
    study = planned(
        {"x": "-V*x/(K + x)"}, "Uniform(0.5, 1)", parameters, {"x": around(10)}, observe
    )
    found = study.identifiability()
    assert found.unknowns - found.rank == 1 and found.inseparable == [["V", "K", "x_0", "f"]]
    assert found.combinations == ["V/K", "V/x_0", "V*f"]


@pytest.mark.parametrize(
    ("name", "rank", "unknowns"),
    [
        ("reserve_fishery", 18, 25),
        ("infected_prey", 10, 10),
        ("fear_food_web", 18, 22),
        ("salton_sea", 12, 12),
        ("prey_refuge", 9, 10),
    ],
)
def test_the_catalogue_lists_what_cannot_be_separated(name, rank, unknowns):
    model = getattr(fi.models, name)
    priors, example = {k: model.quantities[k].prior for k in model.parameters}, example_of(model)
    observe, times = dict.fromkeys(model.states, RELATIVE), EVENLY | {"end": example.end}
    study = planned(dict(model.equations), 0.9, priors, dict(example.initial), observe, times)
    found = study.identifiability()
    assert (found.rank, found.unknowns) == (rank, unknowns)
    listed = [parse(text, "").expression for text in model.combinations]
    tied = {name for names in found.inseparable for name in names}
    assert {one.name for e in listed for one in e.free_symbols} == tied
    assert len(tied) - len(listed) == unknowns - rank
    if tied:  # the formulas that were found are functions of those that are listed
        every = listed + [parse(text, "").expression for text in found.combinations]
        slopes = sp.Matrix(every).jacobian([*map(symbol, sorted(tied))])
        at = {symbol(k): sp.Rational(str(v)) for k, v in example.params.items()}
        assert slopes.subs(at).rank() == len(listed)


def test_a_symmetry_that_the_steps_of_the_solver_break_is_still_found():
    """The product of two decays depends on the sum of their rates, but only in the limit."""
    parameters, observe = {"a": around(0.1), "b": around(0.2)}, {"z": NORMAL | {"mean": "x*y"}}
    study = planned({"x": "-a*x", "y": "-b*y"}, 1, parameters, {"x": 1, "y": 1}, observe)
    assert study.identifiability().combinations == ["a + b"]


def test_too_few_times_are_not_never():
    parameters = {"a": around(1), "b": around(0.3), "c": around(1)}
    equations = {"A": "-a*A", "B": "a*A - b*B", "C": "c*B"}
    study = planned(equations, 1, parameters, {"A": 1, "B": 0, "C": 0}, {"B": NORMAL}, [2, 2])
    found = study.identifiability()
    assert found.rank == 1 and found.inseparable == [["a", "b"], ["c"]] and found.never == [["c"]]
    assert "with this design" in found.message and "c has no effect" in found.message


def level(noise, times, centre="Normal(5, 2)", **more):
    """A constant that is observed directly."""
    return planned({"x": "0*k"}, 1, {"k": 0, "m": centre}, {"x": "m"}, {"x": noise}, times, **more)


def test_the_sd_of_a_mean_under_each_kind_of_error():
    def sd(information):
        return pytest.approx((information + 1 / 4) ** -0.5, rel=1e-3)

    times, normal = list(range(1, 11)), {"noise": "normal", "sigma": 3}
    assert level(normal, times).identifiability().expected_sd["m"] == sd(10 / 9)
    assert level(normal, times).identifiability().prior_sd["m"] == pytest.approx(2)
    correlation = np.exp(-np.abs(np.subtract.outer(times, times)) / 4)
    found = level(normal | {"correlation_time": 4}, times).identifiability()
    assert found.expected_sd["m"] == sd(np.linalg.inv(9 * correlation).sum())
    pooled = {"prior": "Normal(5, 2)", "spread": 1.5, "on": "linear"}
    found = level(normal, times, pooled, design={"groups": 6}).identifiability()
    assert found.expected_sd["m"] == sd(6 / (1.5**2 + 9 / 10))
    found = level({"noise": "poisson"}, times, "Normal(500, 2)").identifiability(at={"m": 500})
    assert found.expected_sd["m"] == sd(10 / 500.1)
    # Half of the values are censored, and a normal's information is then 1/2 + 1/pi of the whole.
    found = level(normal | {"detection_limit": 5}, times).identifiability(at={"m": 5})
    assert found.expected_sd["m"] == sd(10 / 9 * (0.5 + 1 / np.pi))


def test_each_groups_own_value_is_an_unknown():
    parameters = {"k": {"prior": around(0.3), "separate": True}, "f": around(1)}
    observe = {"y": NORMAL | {"mean": "f*x"}}
    study = planned({"x": "-k*x"}, 0.8, parameters, {"x": around(1)}, observe, design={"groups": 2})
    found = study.identifiability()
    assert set(found.expected_sd.index) == {"k_group[1]", "k_group[2]", "f", "x_0"}
    assert found.rank == 3 and found.combinations == ["f*x_0"]


def test_it_says_when_its_approximation_is_poor():
    def found(sigma):
        parameters = {"w": around(1, 0.3), "h": "Normal(0, 1)"}
        observe = {"y": {"mean": "x*h^2 + sin(w*t)", "noise": "normal", "sigma": sigma}}
        return planned({"x": "0*w"}, 1, parameters, {"x": 1}, observe).identifiability()

    assert not found(0.01).is_rough.any() and "poor" not in found(0.01).message
    assert found(2).is_rough["w"] and "approximation is poor" in found(2).message


def dosed(**design):
    parameters = {"CL": around(2), "V": around(10), "b": "Normal(0.75, 0.3)"}
    parameters |= {"w": {"column": "weight"}, "f": {"column": "sex", "levels": {"F": 1, "M": 0}}}
    observe = {"C": RELATIVE | {"mean": "A/V*(1 + f/10)"}}
    doses = {"A": {"column": "AMT"}}
    equations, times = {"A": "-CL*(w/70)^b/V*A"}, [0, 1, 4, 12, 13]
    return planned(equations, 1, parameters, {"A": 0}, observe, times, design, doses=doses)


DOSES = {"AMT": {"times": [0, 12], "amounts": [100, 200]}}


def test_a_design_has_covariates_and_doses():
    study = dosed(groups=2, covariates={"weight": [70, 35], "sex": ["M", "F"]}, doses=DOSES)
    table = study.simulate({"CL": 2, "V": 10, "b": 1}, seed=0)
    assert table.groupby("group")["AMT"].sum().tolist() == [200, 400]
    second = table[table["group"] == "2"].dropna(subset="C")
    assert set(second["sex"]) == {"F"} and set(second["weight"]) == {35}
    t = second["time"].to_numpy()
    exact = 22 * (np.exp(-0.1 * t) + (t >= 12) * np.exp(-0.1 * (t - 12)))
    np.testing.assert_allclose(second["C"].astype(float), exact, rtol=0.3)
    assert study.identifiability().rank == 3
    alike = dosed(groups=2, covariates={"weight": 50, "sex": "F"}, doses=DOSES)
    assert alike.identifiability().inseparable == [["CL", "b"]]


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"covariates": {"weight": 1, "sex": "F"}}, "reads doses from the column AMT"),
        ({"doses": DOSES, "groups": 2}, "reads the column weight"),
        ({"doses": DOSES, "covariates": {"weight": 1, "sex": "F"}}, "2 values, and groups is 1"),
        ({"doses": DOSES, "covariates": {"weight": 1, "sex": "F", "age": 3}}, "does not read"),
    ],
)
def test_mistakes_in_a_design(design, message):
    with pytest.raises(fi.InputError, match=message):
        dosed(**design)


def test_a_fit_warns_before_it_samples(monkeypatch):
    tables = prey_only().to_dict()
    del tables["design"]
    table = pd.DataFrame({"time": range(9), "x": 30.0})
    study = fi.Study.from_dict(tables | {"data": {"time": "time"}}, data=table)
    monkeypatch.setattr("fracinfer.study.results.run.fit_study", lambda *_: 1 / 0)
    with pytest.warns(fi.FracinferWarning, match=r"only b\*y_0"), pytest.raises(ZeroDivisionError):
        study.fit()


def test_it_is_shown_and_drawn_and_refuses_wrong_values():
    found = (study := prey_only()).identifiability()
    assert "y_0" in repr(found) and "<table" in found._repr_html_()
    assert len(fi.plot_identifiability(found).axes[0].get_yticklabels()) == 6
    for at, message in (({"e": 1}, "no prior"), ({"a": -1}, "not inside"), ([1], "must map")):
        with pytest.raises(fi.InputError, match=message):
            study.identifiability(at=at)

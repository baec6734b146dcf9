"""The search for bounds and Volterra functions, against results by hand and against simulation."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fracinfer as fi
from evidence import by_hand, theory
from evidence.textbook import MODELS
from fracinfer.equations.codegen.calculator import Calculator
from fracinfer.equations.expressions.parser import parse


def typed(name, **changes):
    return fi.Model(MODELS[name].equations), MODELS[name].params | changes


def bound_of(model, params, start=0.5, q=0.8):
    return fi.population_bound(model, params, dict.fromkeys(model.states, start), q)


@pytest.mark.parametrize("name", MODELS)
def test_textbook_models_stay_within_their_bounds(name):
    model, params = typed(name)
    bound, times = bound_of(model, params), np.linspace(0, 50, 100)
    path = fi.solve(model, times, params, dict.fromkeys(model.states, 0.5), 0.8, rtol=1e-4)
    assert bound and (path.values @ [*bound.weights.values()] <= 1.001 * bound.at(times)).all()


@pytest.mark.parametrize("name", by_hand.BOUNDS)
def test_bounds_are_near_those_by_hand(name):
    sets = [*getattr(fi.models, name).parameter_sets.values()][:3]
    assert max(theory.bound_ratio(name, params) for params in sets) < 1.7


@settings(max_examples=10)
@given(st.integers(-8, 8), st.integers(-8, 8), st.integers(-5, 5))
def test_results_do_not_depend_on_units(prey, predators, time):
    x, y, t = 10.0**prey, 10.0**predators, 10.0**time
    rates = {"r": t, "m": 0.3 * t, "K": 10 * x, "a": 0.5 * t / y, "e": 0.4 * y / x}
    model, params = typed("Predators and logistic prey", **rates)
    bound = bound_of(model, params, 0)
    assert bound.limit == pytest.approx(10 * x * 1.3**2 / 1.2, rel=0.02)
    assert bound.weights["y"] == pytest.approx(1 / params["e"], rel=0.01)
    assert fi.global_stability(model, params).weights["y"] == pytest.approx(1 / params["e"])


@pytest.mark.parametrize(
    "equations",
    [
        {"x": "x - x*y", "y": "x*y - y"},
        {"x": "x*(1 - x + 2*y)", "y": "y*(1 - y + 0.51*x)"},
        {"x": "1e-9*x"},
        {"x": "x*(1 - x)", "y": "x"},
        {"x": "x*(1 - x)", "y": "y*(x - 0.999)"},
        {"x": "x*(1 - x) - 0.1"},
        {"x": "x*log(x + 2)"},
    ],
)
def test_no_bound_and_no_certificate_where_there_is_none(equations):
    model = fi.Model(equations)
    assert bound_of(model, {}).verdict == "not decided" and not fi.global_stability(model)


def test_a_response_that_vanishes_without_prey():
    model = fi.Model({"x": "x*(1 - x) - (1 - exp(-x))*y", "y": "(1 - exp(-x))*y/2 - y/5"})
    bounded, _, wrong = theory.contradictions(model, {}, np.random.default_rng(0))
    assert bounded == "holds" and not wrong


def test_a_closed_population_never_grows():
    model = fi.Model({"S": "-b*S*I", "I": "b*S*I - g*I", "R": "g*I"})
    bound = bound_of(model, {"b": 0.001, "g": 0.2}, 100)
    assert bound.weights == pytest.approx(dict.fromkeys("SIR", 1)) and bound.rate == 0
    assert bound.at([0, 9]) == pytest.approx([300, 300])


@pytest.mark.parametrize(
    ("name", "changes", "label"),
    [
        ("Logistic growth", {}, "x"),
        ("Competition", {}, "x+y"),
        ("Competition", {"a": 1.5, "b": 0.2}, "y"),
        ("SIR with births", {}, "S+I+R"),
        ("SIR with births", {"beta": 0.00219}, "S"),
        ("SIR with births", {"beta": 0.00221}, "S+I+R"),
        ("SEIR with births", {}, "S+E+I+R"),
        ("SEIR with births", {"beta": 0.002}, "S"),
        ("SEIR with births", {"L": 40, "mu": 4e-5, "beta": 2e-6}, "S+E+I+R"),
        ("SEIR with births", {"L": 40, "mu": 4e-5, "beta": 1e-7}, "S"),
        ("Rosenzweig and MacArthur", {"K": 3}, "x+y"),
        ("Ross and Macdonald", {}, "x+y"),
        ("SIRS with standard incidence", {"beta": 0.2}, "S"),
    ],
)
def test_global_stability_is_certified(name, changes, label):
    found = fi.global_stability(*typed(name, **changes), q=0.9)
    assert found and found.equilibrium.label == label and "-dV/dt" in found.certificate


def test_five_competitors_need_squares_of_them_all():
    names = "abcde"
    others = {x: " + ".join(y for y in names if y != x) for x in names}
    model = fi.Model({x: f"{x}*(1 - {x} - 0.8*({others[x]}))" for x in names})
    assert fi.global_stability(model).equilibrium.face == tuple(names)


def value_of(certificate, line, states):
    """A line of a printed certificate at these states."""
    values = dict(states)

    def compute(text):
        text = text.replace("'", "_").removesuffix("[this is 0]")
        return Calculator(values)(parse(text, "").expression)

    for name, text in re.findall(r"^where (\S+) = (.*)", certificate, re.M):
        values[name.replace("'", "_")] = compute(text)
    return compute(line)


@pytest.mark.parametrize("name", ["SEIR with births", "Competition", "Monod's chemostat"])
def test_a_printed_certificate_can_be_checked_by_itself(name):
    model, params = typed(name)
    found, bound = fi.global_stability(model, params), bound_of(model, params)
    target = np.array([*found.equilibrium.state.values()])
    points = target * np.random.default_rng(0).lognormal(0, 0.5, (200, len(target)))
    rates, states = (
        theory.rates_of(model, params)(points),
        dict(zip(model.states, points.T, strict=True)),
    )
    falls = -((1 - target / points) * rates) @ [*found.weights.values()]
    room = bound.rate * bound.limit - (rates + bound.rate * points) @ [*bound.weights.values()]
    for text, total in ((found.certificate, falls), (bound.certificate, room)):
        terms = [
            value_of(text, line, states) + 0 * total for line in re.findall(r"^  (.*)", text, re.M)
        ]
        np.testing.assert_allclose(np.sum(terms, axis=0), total, rtol=1e-6, atol=1e-7)
        assert "in the end" in text or np.min(terms) > -1e-7


@pytest.mark.parametrize(
    ("name", "base"),
    [("infected_prey", "hopf"), ("fear_food_web", "fig7"), ("prey_refuge", "hopf")],
)
def test_the_search_certifies_what_conditions_by_hand_do(name, base):
    model, random, met = getattr(fi.models, name), np.random.default_rng(0), 0
    while met < 6:
        params = {
            k: v * random.lognormal(0, k != "theta") for k, v in model.parameter_sets[base].items()
        }
        for point in fi.equilibria(model, params):
            if point.verdict == "stable" and by_hand.is_attracting(name, params, point):
                found, met = fi.global_stability(fi.Model(dict(model.equations)), params), met + 1
                assert found.equilibrium.state == pytest.approx(point.state)


def test_no_simulation_contradicts_a_result():
    random = np.random.default_rng(0)
    found = [theory.contradictions(*theory.random_model(random), random) for _ in range(12)]
    assert not any(wrong for *_, wrong in found) and sum(one[1] == "holds" for one in found) > 3


def test_a_second_attractor_is_shown():
    found = fi.global_stability(*typed("Competition", a=1.5, b=1.5))
    assert (
        found.verdict == "fails" and len(found.counter_examples) == 2 and "x = 100" in found.reason
    )
    assert fi.global_stability(*typed("Rosenzweig and MacArthur")).verdict == "fails"
    growth = "(u^2 + v^2 - 0.1)*(0.8 - u^2 - v^2)"
    equations = {"x": f"x*(u*{growth} - v)", "y": f"y*(v*{growth} + u)"}
    rings = fi.Model(equations, definitions={"u": "x - 3", "v": "y - 3"})
    found = fi.global_stability(rings)
    assert found.verdict == "fails" and found.counter_examples


def test_positivity_under_the_conformable_derivative():
    model = typed("Competition")[0].with_derivative("conformable")
    assert fi.orthant_invariance(model, MODELS["Competition"].params, {"x": 0.5, "y": 0.9})
    assert (
        fi.formulas(model).positivity and not fi.formulas(fi.Model({"x": "a - b - x"})).positivity
    )

"""The best action, against known optima."""

import numpy as np
import pytest

import fracinfer as fi
from fracinfer.api.study import record_of
from fracinfer.study.decisions.action import Arguments, Problem
from tests.exact import relaxation
from tests.studies import study_of, with_draws

pytestmark = pytest.mark.filterwarnings("error::fracinfer.FracinferWarning")
YIELD = "integral(E*x, 200, 201)"


def fishery(q=1, r="Uniform(0.8, 1.2)", count=200):
    study = study_of({"x": "r*x*(1 - x/100) - E*x"}, {"r": r, "E": 0}, {"x": 50}, q)
    return with_draws(study, count)


def test_the_best_effort_for_logistic_growth_is_half_its_rate():
    best = fishery(r=0.9, count=2).best_action({"E": (0, 2)}, maximise=YIELD)
    assert best.values["E"] == pytest.approx(0.45, 1e-3) and best.cost_of_uncertainty < 1e-4
    np.testing.assert_allclose(best.outcome, 22.5, rtol=1e-4)


def test_the_cost_of_not_knowing_the_rate_and_of_other_advice():
    fit, other = fishery(count=100), fishery(r=0.6, count=2)
    r = fit.posterior["r"].values[0]
    best = fit.best_action({"E": (0, 0.7)}, maximise=YIELD, classical=other)
    effort = 1 / np.mean(1 / r) / 2

    def catch(effort):
        return np.mean(100 * effort * (1 - effort / r))

    assert best.values["E"] == pytest.approx(effort, 1e-3)
    assert best.cost_of_uncertainty == pytest.approx(catch(r / 2) - catch(effort), 0.02)
    assert best.classical_values["E"] == pytest.approx(0.3, 1e-3)
    assert best.cost_of_classical == pytest.approx(catch(effort) - catch(0.3), 0.01)
    assert "Not knowing the parameters costs" in best.message and "advises E = 0.3" in repr(best)
    again = fit.scenarios({"best": best.scenario}, [YIELD])["outcome"]
    np.testing.assert_allclose(again.values.ravel(), best.outcome, rtol=1e-4)
    assert len(fi.plot_action(best).axes) == 2


@pytest.mark.parametrize("chance", [0.9, 1])
def test_a_constraint_holds_with_its_probability(chance):
    fit, constraint = fishery(), "trough(x, 100, 200) > 60"
    best = fit.best_action({"E": (0, 0.7)}, maximise=YIELD, subject_to={constraint: chance})
    r = np.sort(fit.posterior["r"].values[0])
    assert best.values["E"] == pytest.approx(0.4 * r[round((1 - chance) * 200)], 1e-3)
    assert best.probabilities[constraint] == pytest.approx(chance)
    assert best.cost_of_uncertainty == pytest.approx(
        np.mean(24 * r) - float(best.outcome.mean()), 0.2
    )


@pytest.mark.parametrize(("q", "least"), [(1, 0.192909), (0.8, 0.167077)])
def test_a_stepwise_control_reaches_the_known_least_cost(q, least):
    fit = with_draws(study_of({"x": "-x + u"}, {"u": 0}, {"x": 1}, q), 1)
    steps = {"between": (-1, 1), "times": np.arange(20) / 20}
    best = fit.best_action({"u": steps}, minimise="integral(x^2 + u^2, 0, 1)/2")
    assert least < best.outcome.item() < 1.005 * least and (np.diff(best.values["u"]) > 0).all()
    assert len(fi.plot_action(best).axes) == 2


def test_the_least_doses_that_keep_a_level():
    fit = with_draws(study_of({"A": "-k*A"}, {"k": 0.5}, {"A": 0}, 0.7), 1)
    doses, left = (
        {"between": (0, 99), "times": [0, 4], "each": True},
        relaxation(np.array([4, 8.0]), 0.5, 0.7),
    )
    best = fit.best_action(
        {"A": doses}, minimise="integral(A, 0, 8)", subject_to={"5 <= trough(A, 0, 8)": 1}
    )
    np.testing.assert_allclose(
        best.values["A"], [5 / left[0], (5 - 5 * left[1] / left[0]) / left[0]], 1e-3
    )


def test_the_gradients_are_those_of_differences():
    parameters = {"k": "LogNormal(-1, 0.2)", "F": "Beta(8, 2)", "loss": "2*k", "lag": 0.5}
    inputs = {"u": {"times": [0], "values": [0.2], "kind": "step"}}
    table = {"t": [0, 5], "obs": [np.nan, 1], "AMT": [3, 0]}
    tables = {"doses": {"G": {"column": "AMT", "amounts": "F*AMT"}}, "inputs": inputs}
    tables["process_noise"] = {"C": {"sigma": 0.05, "spacing": 3}}
    equations = {"C": "G - loss*C(t - lag) + u", "G": "-G"}
    fit = with_draws(study_of(equations, parameters, {"C": 0, "G": 0}, 0.8, table, **tables), 2)
    choose = {"k": (0.2, 0.4), "u": {"between": (0, 1), "times": [1, 6]}}
    choose["G"] = {"between": (5, 9), "times": [4], "duration": 1}
    holds = ["peak_time(C, 4, 9) > k", "time_above(C, 3) > 1", "value_at(C*u, 7) < trough(G, 5, 8)"]
    asked = (
        choose,
        "peak(C)*integral(k*C)",
        None,
        dict.fromkeys(holds, 0.5),
        2,
        None,
        None,
        None,
        2,
        0,
    )
    problem, point = Problem(record_of(fit), Arguments(*asked)), np.array([0.4, 0.5, 0.6, 0.5])
    found = problem._smooth(problem._at(point))(point)[1]()
    nudged = [problem.outcomes(point + x) - problem.outcomes(point - x) for x in 0.01 * np.eye(4)]
    differences = np.stack(nudged, -1)[:, 0] / 0.02
    np.testing.assert_allclose(found[:, [0, 2, 3]], differences[:, [0, 2, 3]], rtol=0.01, atol=2e-3)
    # The time of a flat peak is rougher than its height, and so are its differences.
    np.testing.assert_allclose(found[:, 1], differences[:, 1], atol=0.05)


@pytest.mark.parametrize(
    ("choose", "keywords", "message"),
    [
        ({"E": (0, 0.7)}, {"subject_to": {"trough(x, 99, 200) > 101": 0.5}}, "No action within"),
        ({"E": (0, 1)}, {"subject_to": {"trough(x) = 3": 0.5}}, "has one < or >"),
        ({"E": (0, 1)}, {"subject_to": {"trough(x) > 3": 90}}, r"lie in \(0, 1\]"),
        ({"E": (0, 1)}, {"minimise": "peak(x)"}, "either maximise or minimise"),
        ({"E": (0, 1)}, {"starting": 300}, "Nothing depends on E"),
        ({"E": (0, 1)}, {"maximise": "E"}, "Nothing here depends on the solution"),
        ({"E": (0, 1)}, {"maximise": "value_at(x, peak_time(x))"}, "one outcome within another"),
        ({"E": (0, 1)}, {"maximise": "value_at(x, 20*E)"}, "A window cannot depend on E"),
        ({"E": (1, 0)}, {}, "lower bound first"),
        ({"E": 1}, {}, "needs its two bounds"),
        ({"e": (0, 1)}, {}, "no parameter 'e'"),
        ({"x": (0, 1)}, {}, "x is a state"),
        ({"E": {"between": (0, 1), "times": range(60)}}, {}, "the limit is 50"),
    ],
)
def test_a_question_without_an_answer_is_refused(choose, keywords, message):
    with pytest.raises(fi.InputError, match=message):
        fishery(count=4).best_action(choose, **{"maximise": YIELD} | keywords)

"""What solves leave out or share: lifted values, the memory of order 1, a mesh for many draws."""

import numpy as np
import pytest
from scipy.integrate import quad

import fracinfer as fi
from fracinfer.equations.model import plain_model
from fracinfer.solver import draws
from fracinfer.solver.error_control.accuracy import read_accuracy
from fracinfer.solver.schedule import Schedule
from fracinfer.solver.system import system_for
from tests.exact import excess, relaxation
from tests.inference.op.test_gradients import assert_exact, value_and_gradient

TIMES = [0, 0.5, 2, 5]
SWITCHED = fi.Model({"y": "-(2 + tanh((t - c)/w) + sin(w*t))*y/4"})
METHODS = ["adams", "implicit"]


def system_of(equations):
    return system_for(plain_model(fi.Model(equations)), 1)


def test_only_costly_functions_without_a_state_are_lifted():
    system = system_of({"y": "sin(w*t)*y + exp(-y*t) + log(w)*t + t**2"})
    assert sorted(type(e).__name__ for e in system.lifted) == [
        "cos",
        "sin",
    ]  # cos, for the gradient


@pytest.mark.parametrize(
    ("rhs", "is_linear"), [("-k*exp(-t)*y + t", True), ("-y**2", False), ("-max(y, 1)", False)]
)
def test_which_equations_take_one_step_of_newtons_method(rhs, is_linear):
    assert system_of({"y": rhs}).is_linear == is_linear


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("accuracy", [{"rtol": 1e-7}, {"step": 0.01}], ids=str)
def test_lifted_values_against_quadrature(method, accuracy):
    found = fi.solve(SWITCHED, TIMES, {"c": 2, "w": 0.7}, {"y": 1}, method=method, **accuracy)
    areas = [quad(lambda t: 2 + np.tanh((t - 2) / 0.7) + np.sin(0.7 * t), 0, t)[0] for t in TIMES]
    np.testing.assert_allclose(found[:, 0], np.exp(-np.array(areas) / 4), rtol=1e-6)


@pytest.mark.parametrize("method", [*METHODS, "pece"])
def test_gradients_through_lifted_values(method):
    def build(v):
        params = {"c": v[0], "w": v[1]}
        return fi.trajectory(SWITCHED, TIMES, params, {"y": 1}, v[2], step=0.1, method=method)

    assert_exact(build, [2, 0.7, 0.8])


@pytest.mark.parametrize("method", METHODS)
def test_an_order_fixed_at_1_gives_what_a_free_order_gives_there(method):
    model, doses = fi.Model({"x": "-a*x*y", "y": "a*x - y"}), [fi.Dose("x", [1], 0.5, 0.5)]

    def build(v, order):
        given = {"a": v[0]}, {"x": v[1], "y": 0.3}, {"x": order, "y": v[2]}
        return fi.trajectory(model, TIMES, *given, doses=doses, step=0.1, method=method)

    point = np.array([0.9, 1.2, 0.7, 1])
    fixed = value_and_gradient(lambda v: build(v, 1), 4)(point)
    free = value_and_gradient(lambda v: build(v, v[3]), 4)(point)
    assert fixed[0] == pytest.approx(free[0], rel=1e-12)
    np.testing.assert_allclose(fixed[1][:3], free[1][:3], rtol=1e-10)
    assert_exact(lambda v: build(v, v[3]), point)


def test_many_draws_each_meet_the_tolerance_and_few_are_solved_alone(monkeypatch):
    random, plain, alone = np.random.default_rng(0), plain_model(fi.models.relaxation), []
    k, q = random.lognormal(0, 0.3, 400), random.uniform(0.6, 0.9, 400)
    k[[7, 8, 9]] = 1e5, np.nan, 3e3
    thetas = np.column_stack([k, q, np.ones(400), np.zeros(400)])
    given = system_for(plain, 1), Schedule(TIMES), thetas
    accuracy, within = read_accuracy(plain, "auto", 1e-5, None, None, 0), draws.solve_within
    monkeypatch.setattr(draws, "solve_within", lambda *a: alone.append(a) or within(*a))
    found = draws.solve_draws(*given, accuracy)
    assert np.isnan(found[8]).all() and len(alone) < 40
    for row in np.flatnonzero(np.isfinite(k)):
        assert excess(found[row], relaxation(TIMES, k[row], q[row]), 1e-5) <= 1

"""Definitions mean what pasting them in would, at a cost that grows with their text."""

import pickle

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import fracinfer as fi
from fracinfer.equations.expressions.shared import bottom_up
from fracinfer.equations.model import plain_model
from fracinfer.inference.op.pilots import UNCOMPILED
from tests.exact import excess, finite_differences

DEFINITIONS = {"force": "beta*I/N", "N": "S + I + R", "new": "force*S"}
EQUATIONS = {"S": "b - new - mu*S", "I": "new - (gamma + mu)*I", "R": "gamma*I - mu*R"}
SIR = fi.Model(EQUATIONS, infected={"I": "new"}, definitions=DEFINITIONS)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.permutations(list(DEFINITIONS.items())))
def test_in_any_order_they_give_the_model_with_them_pasted_in(items):
    pasted = "(beta*I/(S + I + R)*S)"
    plain = fi.Model(
        {state: text.replace("new", pasted) for state, text in EQUATIONS.items()},
        infected={"I": pasted},
    )
    model = fi.Model(EQUATIONS, infected={"I": "new"}, definitions=dict(items))
    assert model == plain and model.parameters == plain.parameters == ("b", "beta", "mu", "gamma")
    assert model.raised_to_order(["beta"]) == plain.raised_to_order(["beta"])


def test_equilibria_and_r0_work_through_them():
    found = fi.equilibria(SIR, {"b": 1, "beta": 0.9, "mu": 0.1, "gamma": 0.2}, 0.8)
    assert [one.r0 for one in found if one.face == ("S",)] == [pytest.approx(3)]
    (endemic,) = [one for one in found if one.verdict == "stable"]
    assert endemic.state["S"] == pytest.approx(10 / 3)


def test_the_model_is_shown_as_written():
    assert SIR.definitions == DEFINITIONS and eval(repr(SIR), {"Model": fi.Model}) == SIR
    assert r"N &= I + R + S" in SIR._repr_latex_() and "new" in SIR._repr_latex_()


def chain(links):
    """Each link uses the last two, the older one twice."""
    steps = {f"d{k}": f"d{k - 1}/(2 + d{k - 2}^2) + d{k - 2}/2" for k in range(2, links)}
    definitions = {"d0": "k*x", "d1": "x"} | steps
    return fi.Model({"x": f"1 - x - d{links - 1}"}, definitions=definitions)


def chain_rhs(x, k, links):
    older, last = k * x, x
    for _ in range(2, links):
        older, last = last, last / (2 + older**2) + older / 2
    return 1 - x - last


def test_a_chain_grows_only_with_its_length():
    sizes = [len(list(bottom_up(plain_model(chain(n)).rhs))) for n in (40, 160)]
    assert sizes[1] < 5 * sizes[0]
    long = chain(400)
    assert pickle.loads(pickle.dumps(long)) == long


def test_a_chain_is_solved_differentiated_and_analysed():
    model, times = chain(60), [0, 1, 3]
    exact = solve_ivp(lambda _, x: chain_rhs(x, 0.3, 60), (0, 3), [2], t_eval=times, rtol=1e-11).y
    assert (
        excess(fi.solve(model, times, {"k": 0.3}, {"x": 2}, method="implicit"), exact.T, 1e-5) < 1
    )

    x = pt.vector("x", shape=(2,))
    total = fi.trajectory(model, times, {"k": x[0]}, {"x": 2}, x[1], step=0.1).sum()
    both = pytensor.function([x], [total, pt.grad(total, x)], mode=UNCOMPILED)
    expected = finite_differences(lambda p: both(p)[0], [0.3, 0.8], 1e-3)
    np.testing.assert_allclose(both([0.3, 0.8])[1], expected, rtol=1e-6)

    (found,) = fi.equilibria(model, {"k": 0.3}, 0.8)
    root = brentq(chain_rhs, 0, 1, (0.3, 60))
    slope = finite_differences(lambda p: chain_rhs(p[0], 0.3, 60), [root])
    assert found.state["x"] == pytest.approx(root) and found.eigenvalues == pytest.approx(slope)


@pytest.mark.parametrize(
    ("definitions", "message"),
    [
        ({"z": "a", "a": "b + 1", "b": "2*c", "c": "a"}, "circle: a uses b, which uses c, which"),
        ({"a": "a + 1"}, "circle: a uses a"),
        ({"x": "1"}, "x cannot name a definition"),
        ({"t": "1"}, "stands for time"),
        ({"a b": "1"}, "is not a name"),
        ({"a": "2 +"}, "The definition of a, at character 4"),
        ({"a": "1/b", "b": "x - x"}, "divides by zero"),
        ({f"d{k}": "1" for k in range(2001)}, "the limit is 2,000"),
        (["a"], "must map names to text"),
    ],
)
def test_wrong_definitions_are_refused(definitions, message):
    with pytest.raises(fi.InputError, match=message):
        fi.Model({"x": "-a*x"}, definitions=definitions)

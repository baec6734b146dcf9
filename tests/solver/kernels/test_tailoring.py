"""Kernels that are compiled for one system, and kept factors, against the general steps."""

import re

import numpy as np
import pytest

import fracinfer as fi
from fracinfer.equations.doses import read_doses, with_own_slots
from fracinfer.equations.model import plain_model
from fracinfer.solver.discretisation import discretisation
from fracinfer.solver.discretisation.discretisation import Bundle, Discretisation
from fracinfer.solver.discretisation.mesh import FrozenMesh
from fracinfer.solver.discretisation.tailoring import can_tailor, tailored
from fracinfer.solver.kernels.runtime.pointers import IS_CHECKED
from fracinfer.solver.schedule import Schedule
from fracinfer.solver.system import system_for

TIMES, PROFILE = [0, 0.4, 2, 3, 5], ((0.01, 2), (0.03, 3), (0.1, 12), (0.2, 1))
EQUATIONS = {
    "nonlinear": {"x": "a*x*(1 + sin(b*t)/2) - x*sqrt(y)", "y": "max(x, 0.5)/2 - y"},
    "constant Jacobian": {"x": "b*y - a*x + sin(t)", "y": "a*x - 2*b*y"},
    "linear": {"x": "b*y - a*x*exp(-t)", "y": "a*x - 2*b*y"},
}
LAGGED = {"lagged": {"x": "a*x*(1 - y(t - b))", "y": "x(t - 0.02) - y"}}
DOSES = [fi.Dose("y", [2], 0.4), fi.Dose("x", [3], 0.3, 1)]
# The orders, those that are fixed at 1, and the doses.
CASES = [([0.8], (), []), ([1, 0.7], (0,), DOSES), ([1.3, 0.9], (), DOSES)]


def discretised(name, method, orders, at_one, doses):
    plain = plain_model(fi.Model((EQUATIONS | LAGGED)[name]))
    dosing = with_own_slots(read_doses(doses, plain), plain.states)
    schedule, system = Schedule(TIMES, doses=dosing), system_for(plain, len(orders), at_one)
    theta = np.array([0.9, 0.6, *orders, 1.2, 0.4, 0, 0, *[1] * schedule.coefficients])
    return Discretisation(system, schedule, FrozenMesh(method, PROFILE, 1e-6)), theta


def results(bundle, theta):
    y, tape = bundle.forward(theta)
    assert np.isfinite(y).all()
    return np.append(y, bundle.backward(theta, tape, np.cos(y)))


@pytest.mark.parametrize("method", ["adams", "implicit"])
@pytest.mark.parametrize(
    ("name", "case"),
    [*zip(EQUATIONS, CASES, strict=True), ("nonlinear", CASES[1]), ("lagged", CASES[1])],
)
def test_tailored_kernels_change_only_rounding_and_only_their_own(name, case, method):
    one, theta = discretised(name, method, *case)
    general = results(Bundle([one]), theta)
    found = results(Bundle([one], is_tailored=True), theta)
    np.testing.assert_allclose(found, general, rtol=1e-10, atol=1e-12)
    np.testing.assert_array_equal(results(Bundle([one]), theta), general)


@pytest.mark.parametrize("name", ["constant Jacobian", "linear"])
@pytest.mark.parametrize("case", CASES)
def test_kept_factors_give_what_new_ones_give(name, case, monkeypatch):
    kept, theta = discretised(name, "implicit", *case)
    monkeypatch.setattr(discretisation, "_MOST_BLOCKS", 0)
    afresh, _ = discretised(name, "implicit", *case)
    assert kept.tape_size > afresh.tape_size
    assert kept.system.has_constant_jacobian == (name == "constant Jacobian")
    found, expected = (results(Bundle([one]), theta) for one in (kept, afresh))
    np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-13)


@pytest.mark.skipif(IS_CHECKED, reason="The checked mode runs the general kernels.")
def test_the_equations_are_compiled_in_unless_the_system_is_large():
    def system(equations):
        return system_for(plain_model(fi.Model(equations)), 1)

    small = system(EQUATIONS["nonlinear"])
    assert can_tailor(small, "adams") and not can_tailor(small, "pece")
    for code in tailored(small, "fixed.adams", (("remembers", True), ("doses", False))):
        assert not re.search(r"call i64 (%|@rhs)", code.source[code.source.index("@tailored(") :])
    assert not can_tailor(system({f"y{k}": f"-y{k}" for k in range(9)}), "adams")
    long = "+".join(f"a{k}*y/({k + 1} + y)" for k in range(100))
    assert not can_tailor(system({"y": long}), "adams")

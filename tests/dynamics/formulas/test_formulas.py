"""Formulas against those of the papers and the textbooks, and against the numerical answers."""

import threading
import time

import numpy as np
import pytest
import sympy as sp

import fracinfer as fi
from evidence import theory
from evidence.textbook import MODELS
from fracinfer.dynamics.formulas import derivation
from fracinfer.dynamics.formulas.time_limit import within
from fracinfer.equations.expressions.parser import parse


def formulas_of(name):
    model = getattr(fi.models, name)
    return fi.formulas(
        fi.Model(dict(model.equations), infected=dict(model.infected)), time_limit=200
    )


def are_equal(formula, text):
    return sp.simplify(formula - parse(text, "").expression) == 0


def test_the_infected_prey():
    found = formulas_of("infected_prey")
    points = {one.label: one for one in found.equilibria}
    assert len(points) == 7 and not found.missing and are_equal(found.r0, "lam*k/rho")
    assert are_equal(found.r0_in_states, "(s2*(1 - a1/k) + lam*a1)/(rho + eta*b)")
    assert are_equal(found.jacobian[1, 0], "(lam - s2/k)*a2")
    assert are_equal(points["a2+b"].state["b"], "(s2*(1 - mu/(k*omega2)) - rho)/eta")
    assert are_equal(
        points["a1+a2"].state["a2"], "k*s1*(k*lam - rho)/(s1*s2 - k*s2*lam + (k*lam)^2)"
    )
    assert str(points["a1"].stable_if) == "(mu > k*omega1) & (rho > k*lam)"
    for params in theory.random_sets("infected_prey", 8, np.random.default_rng(5)):
        verdicts = {one.label: one.verdict for one in fi.equilibria(found.model, params)}
        assert {k for k, one in points.items() if one.exists_if.subs(params)} == set(verdicts)
        for label, verdict in verdicts.items():
            if (condition := points[label].stable_if) is not None:
                assert bool(condition.subs(params)) == (verdict == "stable")


@pytest.mark.parametrize(
    ("name", "r0"),
    [
        ("prey_refuge", "b*u/(c1 + a2*w)"),
        ("salton_sea", "lam*S/gamma"),
        pytest.param(
            "reserve_fishery", "(delta*S + alpha2*gamma*x)/(eta + q3*E3)", marks=pytest.mark.long
        ),
        pytest.param("fear_food_web", "B*L3/(delta + gamma/sigma)", marks=pytest.mark.long),
    ],
)
def test_every_equilibrium_of_a_published_model_has_a_formula_or_a_polynomial(name, r0):
    found = formulas_of(name)
    assert not found.missing and found.positivity and are_equal(found.r0_in_states, r0)
    assert theory.has_all_equilibria(
        found, dict([*getattr(fi.models, name).parameter_sets.values()][-1])
    )


@pytest.mark.parametrize(
    "name", [k for k, one in MODELS.items() if one.r0 or len(one.equations) == 1]
)
def test_textbook_models(name):
    assert "no" not in theory.textbook_row(name)


def test_a_continuum_and_raised_rates():
    found = fi.formulas(fi.models.sir.raised_to_order(["gamma"]))
    assert are_equal(found.r0, "beta*S/(N*gamma^q)") and "not isolated" in repr(found)


def test_a_wrong_formula_is_never_shown(monkeypatch):
    right = derivation.solutions

    def wrong(*given, **options):
        return [
            one._replace(values={k: 2 * x for k, x in one.values.items()})
            for one in right(*given, **options)
        ]

    monkeypatch.setattr(derivation, "solutions", wrong)
    found = fi.formulas(fi.models.logistic)
    assert [one.face for one in found.equilibria] == [()] and "did not agree" in found.missing[0]


def test_the_time_limit_says_what_is_missing():
    found = fi.formulas(fi.models.salton_sea, time_limit=0.05)
    assert "not found in time" in " ".join(found.missing) and "What is missing" in found.to_latex()


def test_endless_work_is_stopped_in_any_thread():
    def endless():
        while True:
            time.sleep(0.001)

    found = []
    thread = threading.Thread(
        target=lambda: found.extend([within(0.05, endless), within(9, lambda: 1)])
    )
    thread.start(), thread.join()
    assert found == [None, 1] and within(0.05, endless) is None


def test_latex_and_notebooks():
    found = fi.formulas(fi.Model({"N_h": "alpha*N_h*(1 - N_h/K)"}))
    assert (
        r"\begin{dmath*} N_{h} = K \end{dmath*}" in found.to_latex() and r"N\_h" in found.to_latex()
    )
    assert "$$N_{h} = K$$" in found._repr_markdown_()


def test_refusals():
    with pytest.raises(fi.InputError, match="depend on t"):
        fi.formulas(fi.Model({"x": "t - x"}))
    with pytest.raises(fi.InputError, match="limit for formulas is 12"):
        fi.formulas(fi.Model({f"x{k}": f"-x{k}" for k in range(13)}))
    found = fi.formulas(fi.models.hutchinson)
    assert len(found.equilibria) == 2 and all(one.stable_if is None for one in found.equilibria)

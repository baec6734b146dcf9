"""The rivals as studies: what they keep of the user's, and what they add."""

import numpy as np
import pandas as pd
import pytest

import fracinfer as fi
from evidence import truths
from fracinfer.api.study import checked
from fracinfer.solver.error_control.budget import FOR_DRAWS
from tests.exact import relaxation
from tests.logp import assert_same_as_pymc
from tests.studies import decay_study, decay_table
from tests.study.features import mixes, study_with

KINDS = ("form", "pool", "trend", "lag")


def planned(equations, parameters, initial, observe=None, **model):
    noise = {"noise": "normal", "sigma": "HalfNormal(1)"}
    return fi.Study.from_dict(
        {
            "model": {"equations": equations, "q": "Uniform(0.7, 1)", **model},
            "parameters": {k: f"LogNormal(log({x}), 0.1)" for k, x in parameters.items()},
            "initial": initial,
            "design": {"times": {"start": 1, "end": 20, "count": 20}, "t0": 0},
            "observe": {k: one | noise for k, one in (observe or {list(initial)[1]: {}}).items()},
        }
    )


def seir(observe=None):
    equations = {
        "S": "mu*N - force*S - mu*S",
        "E": "force*S - (sigma + mu)*E",
        "I": "(1 - p)*sigma*E - (gamma + mu)*I",
        "R": "p*sigma*E + gamma*I - mu*R",
    }
    rates = {"beta": 1.5, "sigma": 0.5, "gamma": 0.3, "mu": 0.02, "p": 0.3}
    definitions = {"N": "S + E + I + R", "force": "beta*I/N"}
    initial = {"S": 990, "E": 0, "I": 10, "R": 0}
    return planned(equations, rates, initial, observe, definitions=definitions)


def solutions(study, count=12, **fixed):
    """The values and states of some prior draws, and each column's means."""
    study = checked(study)
    variables = study.space.prior_variables(np.random.default_rng(0), count)
    variables |= {k: np.full(count, x) for k, x in fixed.items()}
    values, model = study.space.values(study.space.draws_of(variables)), study.statistical_model
    y = model.solve(values, study.accuracy.automatic(1e-8), FOR_DRAWS)
    states = dict(zip(study.model.states, y.transpose(2, 0, 1), strict=False))
    return values, states, [one.mean for one in model.evaluate(values, y)]


@pytest.mark.parametrize("kind", KINDS)
def test_a_population_keeps_its_total_and_stays_positive(kind):
    _, states, _ = solutions(seir().rival(kind))
    people = [y for name, y in states.items() if name in "SEIR" or name.startswith("pool")]
    total = np.sum(people, axis=0)
    np.testing.assert_allclose(total / total[:, :1], 1, rtol=1e-6)
    assert np.min(people) > -1e-5 and np.ptp(states["I"][:, 10]) > 20


@pytest.mark.parametrize("kind", ["form", "trend", "lag"])
def test_a_total_that_only_the_values_show_is_kept(kind):
    """Two names for one rate, and concentrations in unequal volumes."""
    rates = {"a": 0.5, "b": 0.4, "c": 0.25, "d": 0.2}
    study = planned({"A": "-a*A + b*B", "B": "c*A - d*B"}, rates, {"A": 9, "B": 0})
    tables = study.to_dict() | {"parameters": rates}
    _, states, _ = solutions(fi.Study.from_dict(tables).rival(kind))
    np.testing.assert_allclose(states["A"] + 2 * states["B"], 9, rtol=1e-6)


@pytest.mark.parametrize("kind", ["form", "trend", "lag"])
def test_a_loss_that_other_terms_hold_up_changes_with_them(kind):
    study = planned({"y": "b*y*(1 - y)", "x": "a*(2 - y)"}, {"a": 1, "b": 1}, {"y": 0.1, "x": 0})
    _, states, _ = solutions(study.rival(kind))
    assert (np.diff(states["x"][states["y"].max(axis=1) < 2]) > 0).all()
    assert "(2 - y)*" in study.rival(kind).model.equations["x"]


def test_a_state_in_disguise_stays_positive():
    equations = {"R": "gamma*I", "I": "beta*S*I - gamma*I"}
    rates, definitions = {"beta": 3, "gamma": 0.2}, {"S": "1 - I - R"}
    study = planned(equations, rates, {"R": 0, "I": 0.01}, definitions=definitions)
    _, states, _ = solutions(study.rival("trend"))
    assert 0.99 < (states["I"] + states["R"]).max() < 1 + 1e-6


def test_a_transfer_is_changed_once_and_other_flows_by_themselves():
    equations = {"gut": "-ka*gut", "C": "F*ka*gut/V - CL*C/V - Q*(C - P)/V", "P": "Q*(C - P)/W"}
    rates = {"ka": 1, "F": 0.8, "V": 9, "CL": 2, "Q": 3, "W": 20}
    found = planned(equations, rates, {"gut": 100, "C": 0, "P": 0}).rival("form").to_dict()
    calls = {
        name: [s for s, rhs in found["model"]["equations"].items() if name in rhs]
        for name in found["functions"]
    }
    assert sorted(calls.values()) == [["C"], ["C", "P"], ["C", "P"], ["gut", "C"]]


@pytest.mark.parametrize("kind", ["form", "trend", "lag"])
def test_an_observed_flow_changes_with_its_flow(kind):
    study = seir({"new": {"flow": "0.5*force*S"}}).to_dict()
    study["parameters"]["mu"] = 0
    _, states, (means,) = solutions(fi.Study.from_dict(study).rival(kind))
    np.testing.assert_allclose(means, -0.5 * np.diff(states["S"]), atol=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_without_its_freedom_a_rival_is_the_classical_study(kind):
    study, rates = seir(), {"beta": 1.5, "sigma": 0.5, "gamma": 0.3, "mu": 0.02, "p": 0.3}
    rival = study.rival(kind)
    added = {name for name, _ in checked(rival).space.shared} - set(checked(study).space.priors)
    off = {name: 1e-12 for name in added if name not in ("lag", "return_rate")}
    ours, theirs = solutions(rival, 1, **rates, **off), solutions(study.classical(), 1, **rates)
    np.testing.assert_allclose(ours[2], theirs[2], rtol=1e-6, atol=1e-6)
    assert rival.to_dict()["model"]["q"] == 1 and added


@pytest.mark.parametrize("kind", KINDS)
def test_the_units_do_not_matter(kind):
    def means(minutes, grams):
        table = decay_table().assign(time=lambda x: minutes * x["time"], y=lambda x: grams * x["y"])
        study = decay_study(
            table,
            model={"name": "relaxation", "q": "Uniform(0.3, 1)", "raised_to_order": ["k"]},
            parameters={"k": f"LogNormal(log(0.7/{minutes}), 0.3)"},
            initial={"y": f"LogNormal(log(10*{grams}), 0.3)"},
        )
        return solutions(study.rival(kind))[2][0] / grams

    np.testing.assert_allclose(means(1e3, 1e-6), means(1, 1), rtol=0.02, atol=1e-4)


@pytest.mark.filterwarnings("ignore::fracinfer.FracinferWarning")
@pytest.mark.parametrize(
    ("features", "kind"),
    [
        pytest.param(one, kind, marks=[pytest.mark.slow] * (k != j), id=f"{k}-{kind}")
        for k, one in enumerate(mixes(14, seed=1))
        for j, kind in enumerate(KINDS)
    ],
)
def test_a_rival_can_be_made_with_any_features(features, kind):
    study = study_with(features)
    rival = checked(study.rival(kind))
    assert_same_as_pymc(rival.statistical_model, reach=0.3)
    assert rival.statistical_model.is_classical and len(rival.doses) == len(checked(study).doses)
    assert rival.space.size > checked(study.classical()).space.size


def test_a_users_own_names_are_left_alone():
    study = planned(
        {"pool_x": "-lag*pool_x", "x": "pool_x - form1a*x"},
        {"lag": 1, "form1a": 0.3},
        {"pool_x": 5, "x": 0},
    )
    for kind in KINDS:
        tables = study.rival(kind).to_dict()
        assert tables["parameters"].items() >= study.to_dict()["parameters"].items()
        assert tables["initial"].items() >= study.to_dict()["initial"].items()


def test_what_cannot_be_made_says_why():
    study = planned({"y": "0", "x": "a"}, {"a": 1}, {"y": 1, "x": 1})
    with pytest.raises(fi.InputError, match="form cannot be made: no flow"):
        study.rival("form")
    with pytest.raises(fi.InputError, match="Did you mean 'pool'"):
        study.rival("pools")


def test_the_evidence_has_the_exact_solution_of_a_dosed_decay():
    t, path = truths.product_trapezoid(truths.DOSED, 0.6)
    at = np.array([0.5, 5, 10.5, 20])
    exact = 100 * relaxation(at, 0.4, 0.6) + 100 * (at > 10) * relaxation(abs(at - 10), 0.4, 0.6)
    np.testing.assert_allclose(pd.Series(path[:, 0, 0], t).loc[at], exact, rtol=1e-4)

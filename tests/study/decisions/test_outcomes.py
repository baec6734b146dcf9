"""Peaks, integrals and the like, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import brentq, minimize_scalar

import fracinfer as fi
from fracinfer.api.study import checked
from fracinfer.inference.outcomes import curves
from tests.exact import relaxation
from tests.studies import QUICK, decay_study, study_of, with_draws

pytestmark = pytest.mark.filterwarnings("error::fracinfer.FracinferWarning")
PRIOR, RTOL = "LogNormal(0, 0.3)", 2e-5


def outcomes(fit, *formulas):
    found = fit.outcomes(formulas)
    return np.array([found[name].values[0] for name in formulas])


def oral(q=1, **tables):
    equations = {"C": "ka*G - k*C", "G": "-ka*G"}
    return study_of(equations, {"ka": 2, "k": "LogNormal(-1, 0.3)"}, {"C": 0, "G": 10}, q, **tables)


@pytest.mark.parametrize("count", [3, 200])  # alone, and on a mesh that they share
def test_an_oral_dose_matches_its_closed_forms(count):
    fit = with_draws(oral(), count)
    k = fit.posterior["k"].values[0]

    def level(t, k=k):
        return 20 / (2 - k) * (np.exp(-k * t) - np.exp(-2 * t))

    when = np.log(2 / k) / (2 - k)
    above = [
        brentq(lambda t, x=x: level(t, x) - 2, top, 99)
        - brentq(lambda t, x=x: level(t, x) - 2, 0, top)
        for x, top in zip(k, when, strict=True)
    ]
    exact = {
        "peak(C)": level(when),
        "peak_time(C, 0, 24)": when,
        "trough(C, 0.5, 6)": np.minimum(level(0.5), level(6)),
        "trough_time(-C)": when,
        "integral(C, 0, 24)": 20 / (2 - k) * ((1 - np.exp(-24 * k)) / k - 0.5),
        "1 - value_at(G, 1.5)/G_0": 1 - np.exp(-3) + 0 * k,
        "time_above(C, 2, 0, 48)": above,
        "value_at(G, peak_time(C))": 10 * np.exp(-2 * when),
        "integral(G, 1/k, 2/k)": 5 * (np.exp(-2 / k) - np.exp(-4 / k)),
    }
    np.testing.assert_allclose(outcomes(fit, *exact), list(exact.values()), rtol=RTOL, atol=1e-7)


@pytest.mark.parametrize("q", [0.3, 0.7, 1])
def test_doses_match_sums_of_mittag_leffler_functions(q):
    doses = {"A": {"times": [0, 4, 8], "amounts": [10, 6, 6]}}
    fit = with_draws(study_of({"A": "-k*A"}, {"k": PRIOR}, {"A": 0}, q, doses=doses), 2, k=0.6)

    def level(t, doses=3):
        pairs = list(zip([0, 4, 8], [10, 6, 6], strict=True))[:doses]
        return sum(x * relaxation(np.array([t - s]), 0.6, q)[0] for s, x in pairs if t >= s)

    falls = [brentq(lambda t: level(t, 1) - 6.2, 0, 4), 8]
    if level(8, 2) < 6.2:
        falls[1] = brentq(lambda t: level(t, 2) - 6.2, 4, 8)
    exact = {
        "peak(A, 0, 3)": 10,
        "peak(A, 2, 8)": level(4),  # and not the next dose, at the very end
        "peak_time(A, 6, 12)": 8,
        "trough(A, 4, 8)": level(8, 2),
        "value_at(A, 4)": level(4),
        "integral(A, 1, 10)": quad(level, 1, 10, points=[4, 8], epsrel=1e-8, limit=200)[0],
        "time_above(A, 6.2, 0, 8)": falls[0] + falls[1] - 4,
    }
    np.testing.assert_allclose(outcomes(fit, *exact)[:, 0], list(exact.values()), rtol=2 * RTOL)


def test_a_fractional_peak_between_the_doses():
    def level(t):
        return (
            20 / 1.6 * (relaxation(np.array([t]), 0.4, 0.6) - relaxation(np.array([t]), 2, 0.6))[0]
        )

    top = minimize_scalar(lambda t: -level(t), bounds=(0.1, 5), options={"xatol": 1e-9})
    found = outcomes(with_draws(oral(0.6), 1, k=0.4), "peak(C)", "peak_time(C)", "trough(C)")
    np.testing.assert_allclose(found[:, 0], [-top.fun, top.x, 0], rtol=RTOL, atol=1e-12)


def test_a_brief_outbreak_in_a_long_window_and_a_kink():
    equations = {"I": "3*S*I - I", "S": "-3*S*I"}
    fit = with_draws(study_of(equations, {}, {"I": 1e-6, "S": 1}), 1)
    found = outcomes(fit, "peak(I, 0, 5000)", "peak(min(t, 7.3 - t))", "integral(max(t - 3.3, 0))")
    exact = [1 + 1e-6 - (1 + np.log(3)) / 3, 3.65, 6.7**2 / 2]
    np.testing.assert_allclose(found[:, 0], exact, rtol=RTOL)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.floats(0.5, 3), st.floats(0, 6), st.floats(0, 2), st.floats(0.5, 3))
def test_measures_of_a_wave_and_their_derivatives(speed, phase, start, length):
    edges, window = np.linspace(0, 5, 11), (np.array([start]), np.array([start + length]))
    t = edges[:-1, None] + np.diff(edges)[:, None] * curves.SHARES
    wave, nudge = (np.sin(speed * t + phase) * np.exp(t / 9))[None], np.cos(t)[None]
    grid = np.linspace(start, start + length, 200_001)
    fine = np.sin(speed * grid + phase) * np.exp(grid / 9)
    exact = {"peak": fine.max(), "trough": fine.min(), "integral": np.trapezoid(fine, grid)}
    exact |= {"peak_time": grid[fine.argmax()], "trough_time": grid[fine.argmin()]}
    for kind, value in (exact | {"time_above": length * (fine > 0).mean()}).items():
        found, up, down = (
            curves.MEASURES[kind](
                curves.Curve.of(edges, edges[1:] < 0, wave + x * nudge, *window), 1e-6
            )
            for x in (0, 1e-5, -1e-5)
        )
        assert found.value[0] == pytest.approx(value, abs=5e-5) and not found.is_rough.any()
        if abs(fine[0]) > 1e-3:  # or a crossing is at the window's edge
            slope = (curves.node_weights(edges, found.masses(), 1) * nudge).sum()
            assert slope == pytest.approx((up.value - down.value)[0] / 2e-5, rel=2e-3, abs=1e-3)


def test_an_integral_over_many_turns():
    found = outcomes(with_draws(oral(), 1), "integral(2 + sin(t), 0, 3000)")
    assert found[0, 0] == pytest.approx(6001 - np.cos(3000), 1e-6)


def test_outcomes_without_a_value_or_a_usable_name_say_so():
    with pytest.warns(fi.FracinferWarning, match="no value in 100.0% of the draws"):
        with_draws(oral()).outcomes(["peak(log(C - 99))"])
    with pytest.raises(fi.InputError, match="draw is the name of a dimension"):
        with_draws(oral()).outcomes({"draw": "peak(C)"})
    with pytest.warns(fi.FracinferWarning, match="makes it k.q"):
        with_draws(oral(0.8, model={"raised_to_order": ["k"]})).outcomes(["integral(k*C)"])


def test_each_group_has_its_own_and_dates_are_times():
    table = {"t": ["2024-03-02", "2024-03-05"] * 2, "obs": 1, "ID": list("aabb"), "D": [1, 1, 3, 3]}
    data, parameters = {"t0": "2024-03-01", "group": "ID"}, {"k": PRIOR, "D": {"column": "D"}}
    study = study_of({"A": "-k*A"}, parameters, {"A": "D"}, table=table, data=data)
    found = with_draws(study, k=0.5).outcomes({"AUC": "integral(A, 2024-03-02, '2024-03-04')"})[
        "AUC"
    ]
    assert found.dims == ("chain", "draw", "group") and list(found["group"]) == ["a", "b"]
    np.testing.assert_allclose(found[0, 0], np.array([2, 6]) * (np.exp(-0.5) - np.exp(-1.5)), RTOL)


def test_derived_outcomes_are_in_the_fit_and_wherever_it_goes(tmp_path):
    derived = {"peak": "peak(y)", "half": "time_above(y, peak/2)", "long": "time_above(y, MIC)"}
    derived |= {"rate": "2*k", "scaled": "integral(y, 0, 1/rate)"}
    labels = {"half": "Half-life <i>$x$", "t": "Time (h)", "y": "Level (mg/L)"}
    parameters = {"k": "LogNormal(0, 1)", "MIC": 3}
    study = decay_study(derived=derived, parameters=parameters, labels=labels)
    fit = study.fit(**QUICK)
    np.testing.assert_allclose(fit.posterior["peak"], fit.posterior["y_0"])
    one = fit.posterior.isel(chain=0, draw=0)
    assert relaxation(one["half"].values[None], float(one["k"]), float(one["q"])) == pytest.approx(
        0.5, 1e-4
    )
    assert set(derived) <= set(fit.summary().index) and "half" in study.optimize().values
    assert fi.load(fit.save(tmp_path)).summary().equals(fit.summary())
    page = (tmp_path / "report.html").read_text()
    assert "Half-life &lt;i&gt;$x$" in page and "Half-life" in fit.to_latex()
    axes = fi.plot_fit(fit).axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Time (h)", "Level (mg/L)")
    assert fi.plot_posterior(fit, ["half", "k"]).axes[0].get_xlabel() == r"Half-life <i>\$x\$"
    again = study.outcomes(fit.posterior[["k", "q", "y_0", "sigma_y"]].isel(draw=[0, 1]))
    np.testing.assert_allclose(again["half"][0, 0], one["half"], rtol=1e-4)
    assert checked(study.classical()).outcomes.keys() == checked(study).outcomes.keys()
    assert not checked(study.rival("form")).outcomes and checked(study.stressed()).outcomes


def test_a_study_keeps_its_own_meaning_of_the_new_words():
    functions = {"peak": {"between": [1, 9]}}
    derived = {"at_2": "peak(2)*integral", "trough": "trough(x)"}
    parameters = {"integral": PRIOR}
    study = study_of(
        {"x": "-integral*peak(x)"}, parameters, {"x": 9}, functions=functions, derived=derived
    )
    assert list(checked(study).outcomes) == ["trough"]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("peak(C, -1, 5)", "before t0 = 0"),
        ("peak(C, 5, 1)", "ends before it begins"),
        ("peak(Cc)", "Cc, which is no state.*Did you mean 'C'"),
        ("peak(C, 5)", r"write it as in peak\(I\) or peak\(I, 0, 60\)"),
        ("peak(C)/G", r"one number where it uses G.*value_at\(G, TIME\)"),
        ("integral(C, 0, t)", "one number where it uses t"),
        ("peak(C(t - 1))", "called like a function"),
        ("peak(C, 2024-03-01, 2024-04-01)", "the data have no dates"),
        ("peak(C) + bad", "go round in a circle"),
        ("integral(C*w, 0, 30)", "The input w is given from 0 to 20, but is needed from 0 to 30"),
        ("C", r"peak\(C\) or value_at"),
    ],
)
def test_a_wrong_outcome_is_refused_with_the_study(formula, message):
    inputs, observe = (
        {"w": {"times": [0, 20], "values": [1, 2]}},
        {"mean": "w*C", "noise": "poisson"},
    )
    with pytest.raises(fi.InputError, match=f"derived.bad: .*{message}"):
        oral(derived={"bad": formula}, inputs=inputs, observe=observe)


@pytest.mark.parametrize(
    ("labels", "message"), [({"Cc": "x"}, "Did you mean 'C'"), ({"C": 3}, "must be text")]
)
def test_a_wrong_label_is_refused(labels, message):
    with pytest.raises(fi.InputError, match=message):
        oral(labels=labels)


def test_an_outcome_that_cannot_be_computed_loses_no_fit():
    study = decay_study(derived={"late": "integral(y, k - 5, 9)"})
    with pytest.warns(fi.FracinferWarning, match="late cannot be computed.*before t0"):
        fit = study.fit(**QUICK)
    assert fit.checks.passed and "late" not in fit.posterior


def test_r0_of_equations_that_change_in_time_is_that_at_t0():
    equations = {"I": "new - I/4", "S": "-new"}
    model = {"definitions": {"new": "beta*u*exp(-t/9)*S*I"}, "infected": {"I": "new"}}
    inputs, table = (
        {"u": {"times": [2, 30], "values": [3, 1]}},
        pd.DataFrame({"t": [3, 5], "obs": 0.1}),
    )
    tables = {"model": model, "inputs": inputs, "data": {"t0": 2}, "table": table}
    best = study_of(
        equations, {"beta": "Uniform(0.1, 0.5)"}, {"I": 0.01, "S": 0.9}, **tables
    ).optimize()
    assert best.values["R0"] == pytest.approx(best.values["beta"] * 3 * np.exp(-2 / 9) * 0.9 * 4)

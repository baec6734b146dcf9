"""Doses in a study: listed, or in the dosing rows of a table."""

import io

import numpy as np
import pandas as pd
import pytest

import fracinfer as fi
from fracinfer.api.study import checked
from tests.exact import dosed_decay
from tests.logp import assert_same_as_pymc
from tests.studies import QUICK, misses

# Synthetic, in NONMEM's layout.
ROWS = """ID,TIME,AMT,EVID,DV
1,0,9,1,.
1,1,0,0,2.1
1,6,0,0,1.1
1,12,9,1,.
1,13,0,0,2.9
1,18,0,0,1.7
"""
K, Q = 0.3, 0.7


def dosed(table, doses=None, data=None, **tables):
    table = pd.read_csv(io.StringIO(table), dtype=str) if isinstance(table, str) else table
    study = {
        "model": {"equations": {"A": "-k*A"}, "q": "Uniform(0.3, 1)"},
        "parameters": {"k": "LogNormal(mu=-1, sigma=1)", "V": "LogNormal(mu=1, sigma=1)"},
        "initial": {"A": 0},
        "doses": {"A": {"column": "AMT"}} if doses is None else doses,
        "data": {"time": "TIME", "t0": 0, "group": "ID"} | (data or {}),
        "observe": {"DV": {"mean": "A/V", "noise": "normal", "sigma": "HalfNormal(sigma=1)"}},
        "sampler": {"seed": 1},
    }
    return fi.Study.from_dict(study | tables, data=table)


def means(study, **truth):
    """Of the observations, by group and time."""
    truth = {"k": K, "q": Q, "sigma_DV": 1e-12} | (truth or {"V": 1})
    table = study.simulate(truth, seed=0)
    return table["DV"].dropna().to_numpy(float)


def test_dosing_rows_give_their_amounts():
    exact = dosed_decay(np.array([1, 6, 13, 18]), K, Q, [0, 12], [9, 9])
    np.testing.assert_allclose(means(dosed(ROWS)), exact, rtol=1e-6)
    listed = dosed(ROWS.replace("AMT", "X"), {"A": {"times": [0, 12], "amounts": 9}})
    np.testing.assert_allclose(means(listed), exact, rtol=1e-6)


def test_leaving_out_rows_with_amounts_draws_a_warning():
    with pytest.warns(fi.FracinferWarning, match=r"leaves out amounts.*\[doses.STATE\]"):
        dosed(ROWS, {}, {"exclude": {"EVID": 1}}, initial={"A": {"column": "AMT"}})


def test_a_study_that_did_so_gives_each_dose_once_when_it_gains_a_table_of_doses():
    study = dosed(ROWS, None, {"exclude": {"EVID": 1}}, initial={"A": {"column": "AMT"}})
    np.testing.assert_array_equal(means(study), means(dosed(ROWS)))


def test_amounts_that_no_table_of_doses_reads_draw_a_warning():
    with pytest.warns(fi.FracinferWarning, match="which nothing reads"):
        dosed(ROWS, {}, initial={"A": 9})


def test_the_order_of_the_rows_tells_a_trough_from_a_peak():
    text = "ID,TIME,AMT,DV\n1,0,.,0.1\n1,0,9,.\n1,12,.,1\n1,12,5,.\n1,12,.,6\n"
    trough = dosed_decay(np.array([12.0]), K, Q, [0], [9])[0]
    np.testing.assert_allclose(means(dosed(text)), [0, trough, trough + 5], 1e-6, 1e-9)


@pytest.mark.parametrize(
    ("header", "cells", "keys"),
    [("RATE", "4.5", {}), ("DUR", "2", {"duration": "DUR"}), ("X", "0", {"duration": 2})],
)
def test_an_infusion_has_a_rate_or_a_duration(header, cells, keys):
    text = f"ID,TIME,AMT,{header},DV\n1,0,9,{cells},.\n1,1,.,.,3\n1,2,.,.,5\n1,5,.,.,2\n"
    exact = dosed_decay(np.array([1, 2, 5]), K, Q, [0], [9], 2)
    study = dosed(text, {"A": {"column": "AMT"} | keys})
    np.testing.assert_allclose(means(study), exact, rtol=1e-6)


def test_flags_and_additional_doses_are_read_and_each_group_has_its_own():
    text = (
        "ID,TIME,AMT,ADDL,II,MDV,DV\n1,0,9,2,4,1,0\n1,5,0,0,0,0,3\n1,7,0,0,0,1,99\n1,9,0,0,0,0,4\n"
        "2,1,-2,0,0,1,0\n2,3,0,0,0,0,-1\n"
    )
    first = dosed_decay(np.array([5, 9]), K, Q, [0, 4, 8], [9, 9, 9])
    exact = [*first, *dosed_decay(np.array([3]), K, Q, [1], [-2])]
    np.testing.assert_allclose(means(dosed(text)), exact, rtol=1e-6)


FITTED = {
    "a factor on a column": {"A": {"column": "AMT", "amounts": "F*AMT", "duration": 0.5}},
    "a formula": {"A": [{"times": [0, 6], "amounts": ["9*F", -1]}, {"column": "AMT"}]},
    "a prior": {
        "A": [{"times": [3], "amounts": "Normal(2, 1)"}, {"column": "AMT", "amounts": "F*AMT"}]
    },
}


def with_factor(doses, table=ROWS):
    return dosed(table, doses, parameters={"k": "LogNormal(-1, 0.5)", "V": 1, "F": "Beta(4, 2)"})


@pytest.mark.parametrize("name", FITTED)
def test_the_compiled_density_is_that_of_the_pymc_model(name):
    assert_same_as_pymc(checked(with_factor(FITTED[name])).statistical_model)


@pytest.fixture(scope="module")
def fit():
    random, rows, times = np.random.default_rng(0), [], np.arange(1.0, 36, 2)
    for label, when in enumerate([[0, 12, 24], [0, 8]]):
        mean = dosed_decay(times, K, Q, when, [0.6 * 9] * len(when))
        rows += [(label, time, 9, np.nan) for time in when]
        rows += [(label, t, 0, y) for t, y in zip(times, random.normal(mean, 0.05), strict=True)]
    table = pd.DataFrame(rows, columns=["ID", "TIME", "AMT", "DV"])
    return with_factor({"A": {"column": "AMT", "amounts": "F*AMT"}}, table).fit(**QUICK)


def test_the_order_and_a_factor_on_the_amounts_are_recovered(fit):
    assert fit.checks.passed and not misses(fit, {"q": Q, "k": K, "F": 0.6})


def test_a_saved_fit_forecasts_with_future_doses(fit, tmp_path):
    loaded, times = fi.load(fit.save(tmp_path)), np.array([36, 40, 41, 50])
    assert "A is given the amounts in the column AMT" in (tmp_path / "report.html").read_text()
    k, q, share = (float(fit.posterior[name][0, 0]) for name in ("k", "q", "F"))
    found = loaded.forecast(times, doses={0: [fi.Dose("A", [40], 20)]}, draws=1)["states"]
    exact = [
        share * dosed_decay(times, k, q, [0, 12, 24, 40], [9, 9, 9, 20]),
        share * dosed_decay(times, k, q, [0, 8], [9, 9]),
    ]
    np.testing.assert_allclose(found.squeeze(), exact, rtol=3e-4)
    for doses, message in [
        ({"7": []}, "no group"),
        ([fi.Dose("B", 40, 1)], "not a state"),
        ([fi.Dose("A", -1, 1)], "before t0"),
    ]:
        with pytest.raises(fi.InputError, match=message):
            loaded.forecast(times, doses=doses)


def test_a_synthetic_table_keeps_its_doses(fit):
    again = fi.Study.from_dict(fit.study.to_dict(), data=fit.study.simulate(seed=0))
    np.testing.assert_array_equal(means(again, F=1), means(fit.study, F=1))


def test_a_dosed_study_can_be_stressed(fit):
    assert fit.stress_test(progress=False).stays_below_one


@pytest.mark.filterwarnings("ignore:.*which nothing reads")
@pytest.mark.parametrize(
    ("text", "doses", "message"),
    [
        (ROWS, {"B": {"column": "AMT"}}, "no such state"),
        (ROWS, {"A": {"times": [0]}}, "amounts is missing"),
        (ROWS, {"A": {"times": [-1], "amounts": 1}}, "before t0"),
        (ROWS, {"A": {"times": [0, 1], "amounts": [1, 2, 3]}}, "2 listed times, and 3"),
        (ROWS, {"A": {"column": "AMT", "amounts": "AMT^2"}}, "multiple of it"),
        (ROWS, {"A": {"column": "AMT", "duration": -1}}, "cannot be negative"),
        (ROWS.replace("12,9,1", "12,9,4"), None, "wipe the memory"),
        (ROWS.replace("12,9,1", "12,9,0"), None, "not marked as a dose"),
        ("ID,TIME,AMT,SS,DV\n1,0,9,1,.\n1,1,0,0,2\n", None, "no steady state"),
        ("ID,TIME,AMT,RATE,DV\n1,0,9,-2,.\n1,1,0,0,2\n", None, "Give the duration itself"),
        ("ID,TIME,AMT,CMT,DV\n1,0,9,1,.\n1,1,9,2,.\n1,2,0,2,2\n", None, "compartment = 1"),
    ],
)
def test_doses_that_cannot_be_given_are_refused(text, doses, message):
    with pytest.raises(fi.InputError, match=message):
        dosed(text, doses)


@pytest.mark.filterwarnings("ignore:.*which nothing reads")
def test_a_derivative_under_which_a_dose_has_no_meaning_is_refused():
    model = {"equations": {"A": "-k*A"}, "q": 0.8, "derivative": "caputo_fabrizio"}
    with pytest.raises(fi.InputError, match="no meaning under the Caputo-Fabrizio"):
        dosed(ROWS, model=model)

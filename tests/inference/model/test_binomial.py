"""A noise is one entry in `noise.py`. These follow the binomial through all that uses it."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fracinfer as fi
from fracinfer.api.study import checked
from tests.exact import relaxation
from tests.logp import MESH, assert_same_as_pymc
from tests.studies import QUICK, decay_study, misses

TIMES = np.linspace(0, 10, 31)
CHANCE = 0.9 * relaxation(TIMES, 0.8, 0.7)
TESTED = np.tile([200, 400, 0, 600], 8)[:31]


def survey(tested=TESTED, **keys):
    found = np.random.default_rng(0).binomial(tested, CHANCE)
    return decay_study(
        pd.DataFrame({"time": TIMES, "y": found, "tested": tested}),
        initial={"y": "Beta(4, 2)"},
        observe={"y": {"noise": "binomial", "total": {"column": "tested"}} | keys},
    )


@pytest.fixture(scope="module")
def survey_fit():
    return survey().fit(**QUICK)


@pytest.mark.parametrize("limit", [{}, {"detection_limit": 25.5}])
@pytest.mark.parametrize(("tested", "keys"), [(TESTED, {}), (200, {"total": 200})])
def test_the_log_density_is_scipys_and_pymcs(tested, keys, limit):
    model = checked(survey(tested, **keys, **limit)).statistical_model
    values = model.space.values({"k": np.r_[0.8], "q": np.r_[0.7], "y_0": np.r_[0.9]})
    (column,), law = model.columns, stats.binom(tested, CHANCE)
    expected = np.where(column.is_below, law.logcdf(25), law.logpmf(column.value))
    assert column.is_below.any() == bool(limit)
    (fitted,) = model.distributions(values, MESH)
    np.testing.assert_allclose(fitted.log_likelihood()[0], expected, atol=1e-4)
    assert_same_as_pymc(model)


def test_a_fit_recovers_the_truth_and_is_saved_and_compared(survey_fit, tmp_path):
    fit = fi.load(survey_fit.save(tmp_path))
    assert fit.checks.passed and not misses(fit, {"q": 0.7, "k": 0.8})
    assert "out of the column tested" in (tmp_path / "report.html").read_text()
    found = fi.compare({"fractional": fit, "classical": fit.study.classical().fit(**QUICK)})
    assert found.table["difference"]["classical"] < -20


def test_simulated_counts_are_out_of_each_rows_total():
    table = survey().simulate({"q": 0.7, "k": 0.8, "y_0": 0.9}, seed=1)
    assert (table["tested"] == TESTED).all() and (table["y"] <= TESTED).all()
    assert (np.abs(table["y"] - TESTED * CHANCE) <= 4 * stats.binom(TESTED, CHANCE).std()).all()


def test_a_forecast_keeps_the_latest_total_unless_given_one(survey_fit):
    with pytest.warns(fi.FracinferWarning, match="keeps its latest value"):
        assert not survey_fit.forecast([12])["observations"].any()  # nobody was tested last
    ahead = survey_fit.forecast([12], inputs={"tested": 1000})
    assert float(ahead["observations"].mean()) == pytest.approx(
        1000 * float(ahead["states"].mean()), rel=0.02
    )


@pytest.mark.parametrize(
    ("total", "words"),
    [
        (None, "total: is missing"),
        (2.5, "whole number"),
        (10, "more than its total"),
        ("tested", "column = "),
    ],
)
def test_a_wrong_total_is_refused(total, words):
    with pytest.raises(fi.InputError, match=words):
        survey(total=total)

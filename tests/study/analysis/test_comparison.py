import numpy as np
import pytest
from scipy import stats

import fracinfer as fi
from tests.studies import QUICK, decay_study, decay_table


def both(study):
    return {"fractional": study.fit(**QUICK), "classical": study.classical().fit(**QUICK)}


def test_the_order_is_below_one_where_there_is_memory():
    found = fi.compare(both(decay_study()), rivals=False)
    assert found.order_below_one and found.verdict.startswith("The order is below 1")
    assert found.memory_detected is False and "Wrong equations can pass" in found.verdict
    assert list(found.table.index) == ["fractional", "classical"]
    assert any(text.startswith("classical: The residuals") for text in found.warnings)


def test_an_interval_below_one_is_not_taken_for_memory():
    fits = both(decay_study(decay_table(q=1, k=0.3)))
    assert fits["fractional"].summary()["97.5%"]["q"] < 1
    assert fi.compare(fits).order_below_one is False
    assert "P(q &lt; 1)" not in fits["fractional"].report()


def test_an_order_above_one_is_not_memory():
    model = {"name": "relaxation", "q": "Uniform(0.5, 1.5)"}
    study = decay_study(
        decay_table(q=1.3, sigma=0.02),
        model=model,
        observe={"y": {"noise": "normal", "sigma": "HalfNormal(1)"}},
    )
    found = fi.compare(both(study))
    assert found.memory_detected is False and "not clearly below 1" in found.verdict


def test_the_score_is_that_of_exact_leave_one_out():
    """A normal mean under a normal prior has its leave-one-out predictions in closed form."""
    table = decay_table()
    y = table["y"].to_numpy()
    study = decay_study(
        table,
        model={"equations": {"y": "0"}, "q": 1},
        parameters={},
        initial={"y": "Normal(0, 10)"},
        observe={"y": {"noise": "normal", "sigma": 2}},
    )
    variance = 1 / (1 / 100 + (len(y) - 1) / 4)
    exact = stats.norm(variance * (y.sum() - y) / 4, np.sqrt(variance + 4)).logpdf(y)
    found = fi.compare({"a": study.fit(**QUICK), "b": study.fit(**QUICK, seed=2)})
    np.testing.assert_allclose(found.table["elpd"], exact.sum(), atol=0.2)
    np.testing.assert_allclose(found.table["se"], exact.std(ddof=1) * np.sqrt(len(y)), rtol=0.03)
    assert found.memory_detected is None and "cannot tell" in found.verdict


@pytest.mark.filterwarnings("ignore:This fit failed")
def test_an_outlier_draws_a_pareto_warning_and_a_failed_fit_no_verdict():
    table = decay_table()
    table.loc[0, "y"] *= 5
    study = decay_study(table)
    found = fi.compare(
        {"a": study.fit(**QUICK | {"draws": 80}), "b": study.classical().fit(**QUICK)}
    )
    assert found.verdict.startswith("No verdict") and found.memory_detected is False
    assert any("Pareto k" in text for text in found.warnings)


def test_fits_of_different_data_are_refused(decay_fit):
    with pytest.raises(fi.InputError, match="not fits of the same data"):
        fi.compare({"a": decay_fit, "b": decay_study(decay_table(seed=1)).fit(**QUICK)})
    with pytest.raises(fi.InputError, match="two or more"):
        fi.compare({"a": decay_fit})


def test_grouping_does_not_make_the_data_different(decay_fit):
    table = decay_table().assign(site=np.arange(31) % 2)
    grouped = decay_study(table, data={"time": "time", "group": "site"}).fit(**QUICK)
    assert fi.compare({"a": decay_fit, "b": grouped}).table["difference_se"].max() < 0.3


def test_a_study_of_q_alone_has_no_classical_fit():
    fixed = {
        "parameters": {"k": 1},
        "initial": {"y": 10},
        "observe": {"y": {"noise": "normal", "sigma": 1}},
    }
    with pytest.raises(fi.InputError, match="nothing left to fit"):
        fi.recover(decay_study(**fixed), 1, against_classical=True)

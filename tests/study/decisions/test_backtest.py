"""Backtests: what a fit may see, the scores, and resuming."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import fracinfer as fi
from fracinfer.api.study import checked
from fracinfer.study.decisions import refit, scoring
from tests.studies import decay_study, decay_table, study_of

SAMPLER = {"seed": 1, "draws": 400}


def run(studies, origins=(4, 7), **options):
    with ThreadPoolExecutor(1) as pool:
        return fi.backtest(studies, origins, 2, pool, progress=False, **options)


@pytest.fixture(scope="module")
def studies():
    study = decay_study(sampler=SAMPLER)
    return {"fractional": study, "classical": study.classical()}


@pytest.fixture(scope="module")
def saved(studies, tmp_path_factory):
    return run(studies, out=(folder := tmp_path_factory.mktemp("backtest"))), folder


def test_the_true_model_beats_the_wrong_one(saved):
    table, scores = saved[0].table, saved[0].scores
    assert list(table.index) == ["fractional", "classical", "naive"]
    assert list(table)[:4] == ["crps", "wis", "coverage_50", "coverage_95"]
    assert table["crps"]["fractional"] < table["crps"][["classical", "naive"]].min() / 2
    assert table["coverage_95"]["fractional"] > 0.8 > table["coverage_95"]["classical"]
    assert len(scores) == 3 * 2 * 6 and scores["ahead"].between(0.3, 2.001).all()
    assert "fractional has 0." in saved[0].message and "naive" in saved[0]._repr_markdown_()
    assert len(fi.plot_backtest(saved[0]).axes[0].collections) == 4


def test_the_scores_are_those_of_another_library(saved):
    rules, (found, _) = pytest.importorskip("scoringrules"), saved
    observed, levels = found.scores["observed"].to_numpy(), scoring.LEVELS
    crps = rules.crps_ensemble(observed, found.draws, estimator="nrg")
    np.testing.assert_allclose(found.scores["crps"], crps)
    bounds, alpha = np.quantile(found.draws, levels, axis=1).T, 2 * levels[:11]
    intervals = [
        one / 2 * rules.interval_score(observed, bounds[:, k], bounds[:, -1 - k], one)
        for k, one in enumerate(alpha)
    ]
    wis = (np.abs(observed - bounds[:, 11]) / 2 + np.sum(intervals, axis=0)) / 11.5
    np.testing.assert_allclose(found.scores["wis"], wis)


def test_a_run_resumes_and_is_never_mixed(studies, saved, monkeypatch):
    found, folder = saved
    (folder / "forecasts/000003.json").write_text("{")
    fits, fit_study = [], refit.fit_study
    monkeypatch.setattr(refit, "fit_study", lambda *a, **k: fits.append(1) or fit_study(*a, **k))
    assert run(studies, out=folder).scores.equals(found.scores) and len(fits) == 1
    assert len(pd.read_csv(folder / "scores.csv")) == len(found.scores)
    with pytest.raises(fi.InputError, match="differs in: origins"):
        run(studies, [4], out=folder)


def test_nothing_after_an_origin_reaches_its_forecast():
    table = decay_table()
    other = table.assign(y=table["y"].where(table["time"] <= 4, 99))
    later = pd.concat([other, pd.DataFrame({"time": np.linspace(7, 8, 99), "y": 5})])  # other knots
    tables = {
        "process_noise": {"y": {"sigma": 0.02}},
        "sampler": SAMPLER | {"draws": 40, "retries": 0},
    }
    with pytest.warns(fi.FracinferWarning, match="1 of the 1 fits failed"):
        first, second = (run(decay_study(one, **tables), [4]) for one in (table, later))
    np.testing.assert_array_equal(first.draws, second.draws)
    assert "failed a check" in first.message


def test_a_period_counts_once_it_is_complete_and_a_late_group_is_left_out():
    table = {
        "t": [0, 2, 4, 6, 5, 7],
        "obs": [5, 4, 3, 2, 1, 1],
        "ID": list("aaaabb"),
        "u": range(6),
    }
    observe = {"flow": "k*A*u", "dated_by": "start", "noise": "poisson"}
    tables = {"data": {"group": "ID"}, "inputs": {"u": {"column": "u", "kind": "step"}}}
    table["t"][4] = 0
    whole = checked(
        study_of({"A": "-k*A"}, {"k": "HalfNormal(1)"}, {"A": 9}, 1, table, observe, **tables)
    )
    known = refit.known_at(whole, 5)
    assert known.columns[0].value.tolist() == [5, 4] and max(known.inputs[0]["u"].times) == 4
    assert refit.target_table(whole, 5, 2)[["group", "time", "observed"]].values.tolist() == [
        ["a", 4, 3],
        ["b", 0, 1],
    ]


@pytest.mark.parametrize(
    ("origins", "horizon", "message"),
    [
        ([0.1], 2, "too little before it: 1 value"),
        ([10], 2, "Nothing is observed within 2 after the origin 10"),
        ([5], 0, "horizon must be positive"),
        (["2024-01-01"], 2, "the data have no dates"),
        ([], 2, "non-empty list"),
    ],
)
def test_a_wrong_backtest_is_refused_at_once(studies, origins, horizon, message):
    with pytest.raises(fi.InputError, match=message):
        fi.backtest(studies, origins, horizon)


def test_studies_of_other_data_are_refused(studies):
    with pytest.raises(fi.InputError, match="have other observations"):
        fi.backtest(studies | {"other": decay_study(decay_table(seed=1))}, [5], 2)

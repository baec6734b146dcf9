"""Candidate experiments. `make evidence-planning` holds their chances to full runs."""

import numpy as np
import pandas as pd
import pytest

import fracinfer as fi
from evidence import truths
from fracinfer.api.study import checked, record_of
from fracinfer.cli import main
from fracinfer.inference.design.adapting import Adapter, Target
from fracinfer.inference.design.precision import Linear
from fracinfer.study.analysis.rivals.kinds import KINDS
from fracinfer.study.planning.next_experiment import simulated
from fracinfer.study.results.rival_score import RivalScore
from fracinfer.study.results.stress_test import StressTest
from tests.studies import with_draws
from tests.study.planning.test_identifiability import around

TIMES = np.arange(0, 20.5, 0.5)
SECOND_DOSE = {"times": truths.TELLING.times, "doses": [fi.Dose("x", [199.999], 100)]}


@pytest.fixture(scope="module")
def fit():
    design, table = truths.data_sets("A decay", 1)[0]
    return fi.Study.from_dict(truths.study(design), data=table).fit(seed=1, progress=False)


def test_a_second_dose_tells_and_a_repeat_does_not(fit):
    found = fit.next_experiment({"again": {"times": TIMES}, "second dose": SECOND_DOSE})
    assert found.table["p_settled"]["again"] < 0.2 and found.table["p_settled"].max() > 0.8
    halved = float(fit.posterior["q"].std()) / 2**0.5
    assert found.table["sd_q"]["again"] == pytest.approx(halved, rel=0.15)
    assert found.best == "second dose" and "100 added to x at 199.999" in found.message
    assert "second dose" in repr(found) and "<table" in found._repr_html_()
    assert fit.next_experiment({"again": {}}).message.startswith("None of these")


def test_left_out_scores_are_those_of_refitting_a_linear_model():
    random, t = np.random.default_rng(0), np.arange(8.0)
    tables = {"model": {"equations": {"x": "b"}, "q": 1}, "parameters": {"b": "Normal(0, 2)"}}
    tables |= {"initial": {"x": "Normal(0, 3)"}, "data": {"time": "t"}}
    tables |= {"observe": {"x": {"noise": "normal", "sigma": 0.5}}}
    y, noise = random.normal(1 + t, 0.5), random.standard_normal(8) * (t > 4)
    study = checked(fi.Study.from_dict(tables, data=pd.DataFrame({"t": t, "x": y})))
    truth = study.space.point_with({"b": np.ones(1), "x_0": np.ones(1)})[None]
    linear = Linear.of(study.statistical_model, study.accuracy, truth)
    adapter = Adapter(linear.model, [Target(linear.found.fitted[0], t > 4, False)])
    best = adapter.fit(linear.mesh, np.zeros(1, int), np.zeros((1, 2)), 20).scores
    ours = adapter.left_out_scores(linear.mesh, best, noise[None, None])[0, 0]
    y, design = np.where(t > 4, 1 + t + 0.5 * noise, y), np.column_stack([t * 2, 0 * t + 3])
    precision = np.linalg.inv(design @ design.T + 0.25 * np.eye(8))
    variances, errors = 1 / np.diag(precision), precision @ y / np.diag(precision)
    exact = -(errors**2 / variances + np.log(variances / 0.25)) / 2
    np.testing.assert_allclose(ours, exact, atol=0.02)


def exactly_known(**more):
    tables = {"model": {"equations": {"x": "-k*x"}, "q": "Uniform(0.9, 1.1)"}}
    tables |= {"parameters": {"k": around(0.3)}, "initial": {"x": around(8)}}
    tables |= {"observe": {"x": {"noise": "lognormal", "sigma": 1e-4}}, "data": {"time": "t"}}
    t = np.arange(4.0)
    table = pd.DataFrame({"t": t, "x": 8 * np.exp(-0.25 * t)})
    return with_draws(fi.Study.from_dict(tables | more, data=table), q=1, k=0.25, x_0=8)


@pytest.mark.parametrize(
    ("keywords", "exact"),
    [
        ({}, lambda t: 8 * np.exp(-0.25 * t)),
        ({"initial": {"x": 2}}, lambda t: 2 * np.exp(-0.25 * t)),
        ({"initial": {"x": "3*x_0"}, "params": {"k": "2*k"}}, lambda t: 24 * np.exp(-0.5 * t)),
        (
            {"doses": [fi.Dose("x", [5], 3)], "groups": 2},
            lambda t: 8 * np.exp(-0.25 * t) + (t > 5) * 3 * np.exp(-0.25 * (t - 5)),
        ),
        (
            {"doses": [fi.Dose("x", [5], 3)], "continues": True},
            lambda t: 8 * np.exp(-0.25 * t) + (t > 5) * 3 * np.exp(-0.25 * (t - 5)),
        ),
    ],
)
def test_an_experiment_is_what_its_keywords_say(keywords, exact):
    data = simulated(record_of(exactly_known()), {"times": [4, 6, 9]} | keywords, 0).rows.data
    is_new = data.time > 3
    assert is_new.sum() == 3 * keywords.get("groups", 1)
    assert (data.group is None) == ("continues" in keywords)
    np.testing.assert_allclose(data.values["x"][is_new], exact(data.time[is_new]), rtol=1e-3)
    np.testing.assert_array_equal(data.values["x"][~is_new], 8 * np.exp(-0.25 * np.arange(4)))


@pytest.mark.parametrize(
    ("candidate", "message"),
    [
        ({"time": [1]}, "Did you mean 'times'"),
        ({"times": [-1]}, "starts at t0"),
        ({"times": [2], "continues": True}, "must come after 3"),
        ({"times": [9], "continues": True, "initial": {"x": 1}}, "plan a new run"),
        ({"initial": {"y": 1}}, "not a state"),
        ({"params": {"q": 1}}, "lacks"),
        ({"params": {"k": "__import__('os')"}}, "k_new"),
        ({"observe": {"x": {}}}, "have already"),
        ({"times": range(30_000)}, "limit is 20,000"),
        ({"times": [4, 6], "doses": [fi.Dose("x", [1], -90)]}, "not positive"),
        ([1, 2], "must be a mapping"),
    ],
)
def test_wrong_candidates(candidate, message):
    with pytest.raises(fi.FracinferError, match=f"(?s)The experiment mine: .*{message}"):
        exactly_known().next_experiment({"mine": candidate}, progress=False)


def test_an_undecided_report_names_the_best_usual_experiment(fit, tmp_path, capsys):
    record = record_of(fit)
    record.stress_test = StressTest(fit.posterior, True, True, "", "")
    record.scores |= dict.fromkeys(KINDS, RivalScore(problem="It was not fitted."))
    assert "disturb x midway" in fit.report()
    loaded = fi.load(fit.save(tmp_path / "fit"))
    pd.testing.assert_frame_equal(loaded.next_experiment().table, fit.next_experiment().table)
    assert len(checked(loaded.next_experiment().simulate("disturb x midway")).rows.labels) == 2
    (tmp_path / "mine.toml").write_text("[experiments.higher]\ninitial = { x = 900 }")
    for words, said in (
        (["next-experiment", "fit"], "disturb x midway"),
        (["next-experiment", "fit", "mine.toml", "--plot", "a.png"], "higher"),
        (["best-times", "fit", 3, "--between", "20,60", "--of", "q", "--plot", "b.png"], "at 60"),
    ):
        paths = [tmp_path / w if w == "fit" or "." in str(w) else w for w in words]
        with pytest.raises(SystemExit, match="0"):
            main([*map(str, paths)])
        assert said in capsys.readouterr().out
    assert (tmp_path / "a.png").exists() and (tmp_path / "b.png").exists()

"""The best times against published optima, closed forms and a search of all designs."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import fracinfer as fi
from tests.studies import with_draws
from tests.study.planning.test_identifiability import NORMAL, RELATIVE, around, planned


def decay(noise=NORMAL, q=1, k=None, **more):
    return planned({"y": "-k*y"}, q, {"k": k or around(1)}, {"y": 1}, {"y": noise}, **more)


def test_a_fractional_decay():
    found = decay(q="Uniform(0.3, 1)").best_times(2, between=(0, 20), at={"k": 1, "q": 0.7})
    assert found.times == pytest.approx([0.2477, 2.679], rel=0.002)
    assert found.gain > 3 and (found.table["best_times"] < found.table["even_times"]).all()


def test_two_consecutive_reactions():
    """Box and Lucas (1959)."""
    equations, parameters = {"A": "-a*A", "B": "a*A - b*B"}, {"a": around(1), "b": around(0.3)}
    study = planned(equations, 1, parameters, {"A": 1, "B": 0}, {"B": NORMAL})
    found = study.best_times(2, between=(0, 20), at={"a": 0.7, "b": 0.2})
    assert found.times == pytest.approx([1.229, 6.858], rel=0.002)


@pytest.mark.parametrize(
    ("noise", "best"),
    [(NORMAL, 2), ({"noise": "poisson", "mean": "1e6*y"}, 4), (RELATIVE, 20)],
)
def test_each_noise_has_its_own_information(noise, best):
    found = decay(noise).best_times(1, between=(0, 20), at={"k": 0.5})
    assert found.times == pytest.approx([best], rel=0.002)


def test_it_stops_short_of_a_limit_of_detection():
    study = decay(RELATIVE | {"detection_limit": np.exp(-5)})
    assert 9.5 < study.best_times(1, between=(0, 20), at={"k": 0.5}).times[0] < 10


def test_over_a_prior_the_best_time_is_one_over_the_mean_rate():
    found = decay(k="Uniform(0.2, 1.8)").best_times(1, between=(0, 20))
    assert found.times == pytest.approx([1], rel=0.01)


def test_for_one_unknown_the_others_are_a_nuisance():
    study = planned({"y": "-k*y"}, 1, {"k": around(1)}, {"y": around(1)}, {"y": NORMAL})
    assert study.best_times(2, (0, 9), at={"k": 1}).times == pytest.approx([0, 1], abs=0.002)
    grid = np.linspace(0.5, 2, 3001)  # the variance of k, from samples at 0 and at t
    best = grid[np.argmin((1 + np.exp(2 * grid)) / grid**2)]
    found = study.best_times(2, (0, 9), of=["k"], at={"k": 1})
    assert found.times == pytest.approx([0, best], abs=0.003)


def test_repeats_only_where_they_are_worth_it():
    def times(study, **keywords):
        return study.best_times(4, between=(0, 8), at={"k": 0.5}, **keywords).times

    assert times(decay()) == pytest.approx([2] * 4, rel=0.002)
    assert np.diff(times(decay(), gap=0.7)) == pytest.approx([0.7] * 3, rel=0.02)
    assert np.ptp(times(decay(process_noise={"y": {"sigma": 0.2, "spacing": 0.5}}))) > 0.5
    ours = times(decay(NORMAL | {"correlation_time": 1}))

    def information(t):
        t = np.array(t)
        slope = t * np.exp(-t / 2)
        return slope @ np.linalg.solve(np.exp(-np.abs(t[:, None] - t)), slope)

    assert information(ours) > max(map(information, combinations(np.linspace(0, 8, 21), 4)))


def test_pooling_limits_what_more_samples_of_a_group_can_tell():
    study = decay(k={"prior": around(1, 1), "spread": 0.4}, design={"groups": 4})
    found = study.best_times(20, between=(0, 5), at={"k": 1})
    assert found.table["best_times"]["k"] == pytest.approx(0.4 / 2, rel=0.05)


def fitted(times, **data):
    tables = {"model": {"equations": {"y": "-k*y"}, "q": 1}, "observe": {"y": NORMAL}}
    tables |= {"parameters": {"k": around(1, 2)}, "initial": {"y": around(1, 2)}}
    table = pd.DataFrame({"time": times, "y": 0.5})
    study = fi.Study.from_dict(tables | {"data": {"time": "time", **data}}, data=table)
    return with_draws(study, k=0.5, y_0=1)


def test_further_samples_fill_what_the_data_lack():
    assert fitted([0, 0, 0], t0=0).best_times(1, (0, 9)).times == pytest.approx([2], rel=0.02)
    found = fitted([2, 2, 2], t0=0).best_times(1, (0, 9))
    assert found.times == pytest.approx([0]) and (found.table["now"] > found.table.iloc[:, 0]).all()
    assert fitted([0, 2], t0=0).best_times(1, (0, 9), gap=3).times >= 5


def test_dates():
    fit = fitted(pd.to_datetime(["2024-03-01"] * 3))
    found = fit.best_times(1, ("2024-03-01", "2024-03-09"))
    assert abs(found.dates[0] - np.datetime64("2024-03-03")) < np.timedelta64(1, "h")
    assert "2024-03-0" in found.message and "<table" in found._repr_html_()
    assert len(fi.plot_best_times(found).axes) == 2


def test_periods_of_counting_do_not_overlap():
    study = decay({"noise": "poisson", "flow": "1000*k*y"}, times=list(range(1, 9)))
    times = study.best_times(3, (0, 12), at={"k": 0.5}).times
    assert times[0] >= 1 and (np.diff(times) >= 1 - 1e-6).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"count": 0}, "whole number from 1 to 200"),
        ({"between": (-1, 3)}, "from t0 = 0 on"),
        ({"between": (3, 1)}, "first and the last"),
        ({"of": ["sigma"]}, "not among the unknowns"),
        ({"of": 3}, "list of names"),
        ({"gap": 5}, "do not fit"),
        ({"gap": -1}, "cannot be negative"),
        ({"at": {"q": 0.5}}, "no prior"),
    ],
)
def test_wrong_arguments(arguments, message):
    with pytest.raises(fi.InputError, match=message):
        decay().best_times(**{"count": 3, "between": (0, 8)} | arguments)

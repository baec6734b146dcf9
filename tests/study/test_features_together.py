"""Whatever a study mixes, it means the same in its likelihood, simulations and forecasts."""

from contextlib import suppress
from dataclasses import replace
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

import fracinfer as fi
from fracinfer.api.study import checked, record_of
from fracinfer.inference.logp.compiled import CompiledLogp
from fracinfer.inference.model.distribution import Distribution
from fracinfer.solver.error_control.budget import FOR_DRAWS
from fracinfer.study.decisions import refit
from fracinfer.study.planning.experiments import joined, read_experiment
from fracinfer.study.planning.settling import truths_of
from fracinfer.study.predictions.forecast import forecast
from fracinfer.study.predictions.synthetic import synthesise
from tests.logp import MESH, assert_same_as_pymc
from tests.studies import with_draws
from tests.study.features import FEATURES, REFUSED, mixes, study_with

pytestmark = pytest.mark.filterwarnings("ignore::fracinfer.FracinferWarning")
LARGE, TRIPLES = mixes(14, seed=1), mixes(3, seed=2)


def cases(quick, slow):
    marked = [pytest.param(one, marks=pytest.mark.slow) for one in slow]
    return pytest.mark.parametrize("features", [*quick, *marked], ids=" + ".join)


@pytest.mark.parametrize("sets", [LARGE, TRIPLES])
def test_the_mixes_hold_every_pair(sets):
    held = {frozenset(pair) for one in sets for pair in combinations(one, 2)}
    assert held | set(REFUSED) == {frozenset(pair) for pair in combinations(FEATURES, 2)}


@pytest.mark.parametrize("pair", REFUSED, ids=lambda pair: " + ".join(sorted(pair)))
def test_the_other_pairs_are_refused(pair):
    with pytest.raises(fi.InputError, match=REFUSED[pair]):
        study_with(pair)


@cases(LARGE, TRIPLES)
def test_the_means_are_the_same_everywhere(features, monkeypatch):
    study = checked(public := study_with(features))
    model, space = study.statistical_model, study.space
    assert_same_as_pymc(model)
    points = space.prior_points(np.random.default_rng(0), 2)
    alone = CompiledLogp(replace(model, space=replace(space, has_priors=False)), MESH)
    if not space.paths:  # whose z keep their priors
        expected = model.log_likelihood(space.values_at(points), MESH)
        np.testing.assert_allclose([alone(one)[0] for one in points], expected, rtol=1e-9)

    # Its own study reads a simulated table as it was made.
    made = synthesise(study, {}, np.random.default_rng(5))
    again = checked(fi.Study.from_dict(public.to_dict(), data=public.simulate(seed=5)))
    for ours, theirs in zip(study.columns, again.columns, strict=True):
        np.testing.assert_allclose(theirs.value, made.data.values[ours.name][ours.rows])
        np.testing.assert_array_equal(theirs.is_below, made.data.below[ours.name][ours.rows])
    values, accuracy = space.values(made.truth), study.accuracy.automatic(1e-7)
    fitted, read_back = (
        one.evaluate(own, one.solve(own, accuracy, FOR_DRAWS))
        for one, own in ((model, values), (again.statistical_model, again.space.values(made.truth)))
    )

    monkeypatch.setattr(Distribution, "draw", lambda self, _: np.array(self.mean))
    noise_free = synthesise(study, {}, np.random.default_rng(5)).data
    fit = SimpleNamespace(
        study=study,
        draws=lambda _: made.truth,
        draw_numbers=lambda _: xr.DataArray([0], dims="draw"),
    )
    for one, other in zip(fitted, read_back, strict=True):
        column, (means,) = one.column, one.mean
        np.testing.assert_allclose(other.mean[0], means, rtol=1e-5, atol=1e-5)
        seen = ~column.is_censored
        simulated = noise_free.values[column.name][column.rows]
        np.testing.assert_allclose(simulated[seen], means[seen], rtol=1e-5, atol=1e-5)
        for group in range(space.groups):
            own = column.group == group
            inputs = {name: one[name] for one in [study.inputs[group]] for name in one}
            ahead = forecast(fit, column.date[own], None, None, inputs, None, 1, 0)
            ahead = ahead["observations"].isel(group=group, missing_dims="ignore")
            np.testing.assert_allclose(ahead.sel(column=column.name)[0], means[own], atol=3e-3)


@cases(LARGE[::2], [*LARGE[1::2], *TRIPLES])
def test_outcomes_scenarios_and_actions_agree_with_forecasts(features):
    fit, times = with_draws(study_with(features), 2), np.linspace(3.2, 3.9, 57)
    changed = {"params": {"k_typical": "k_typical/2"}, "starting": 1.5}
    new = {} if "separate" in features else {"new_groups": 2}
    formulas = ["value_at(A, 3.2)", "trough(A, 3.2, 3.9)", "integral(A, 3.2, 3.9)"]
    for whom in ({}, new):
        found = fit.scenarios({"same": {}, "other": changed}, formulas, **whom)["outcome"][1]
        ahead = fit.forecast(times, **changed, **whom)["states"].sel(state="A")
        sampled = [ahead[..., 0], ahead.min("time"), ahead.integrate("time")]
        np.testing.assert_allclose(found, np.stack(sampled, axis=-1), rtol=5e-4)
    goal = "integral((A - 4)^2, 2, 4)"
    best = fit.best_action({"k_typical": (0.05, 3)}, minimise=goal, starting=1.5, draws=1)
    near = {
        str(x): {
            "params": {"k_typical": np.clip(x * best.values["k_typical"], 0.05, 3)},
            "starting": 1.5,
        }
        for x in (1, 0.98, 1.02)
    }
    costs = fit.scenarios(near, [goal], draws=1)["outcome"].values.reshape(3, -1).mean(axis=1)
    assert costs[0] == pytest.approx(float(best.outcome.mean()), 1e-4) and costs[0] == costs.min()


@cases(LARGE[1::2], [*LARGE[::2], *TRIPLES])
def test_a_backtest_forecasts_the_means_of_the_whole_study(features, monkeypatch):
    whole = checked(study_with(features))
    known = refit.known_at(whole, 3.5 + ("dated by start" in features))
    values = {name: prior.distribution.ppf(0.4) for name, prior in whole.space.variables}
    values |= {path.name: 0 for path in whole.paths}
    monkeypatch.setattr(Distribution, "draw", lambda self, _: np.array(self.mean))
    targets = list(refit.targets_of(whole, 3.5 + ("dated by start" in features), 1.5))
    ours, theirs = (
        refit.forecast_draws(
            record_of(with_draws(fi.Study(one), 1, **values)),
            whole,
            targets,
            np.random.default_rng(0),
        )
        for one in (known, whole)
    )
    # Beyond its data, a path has new noise.
    np.testing.assert_allclose(
        ours, theirs, rtol=0.1 if whole.paths else 1e-3, atol=0.1 * bool(whole.paths)
    )
    assert max(one.time.max() for one in known.columns) < 4.5 and np.isfinite(ours).all()


@cases(LARGE, TRIPLES)
def test_planning_works_with_every_feature(features):
    fit = with_draws(public := study_with(features))
    study, record = checked(public), record_of(fit)
    found = public.identifiability()
    assert 0 < found.rank <= found.unknowns and (found.expected_sd < 1.5 * found.prior_sd).all()
    assert public.best_times(2, (1, 3), of="k_typical").gain > 0.999
    if not (has_inputs := bool(study.inputs[0])):  # those end with the data
        assert fit.best_times(2, (5, 11)).table.eval("best_times <= now").all()

    # A plain repeat of a group has that group's means, and so has the group if it goes on.
    point = study.space.points_of(study.space.variables_of(record.draws()))
    before = study.statistical_model.distributions(study.space.values_at(point), MESH)
    np.testing.assert_allclose(
        before[0].mean,
        study.statistical_model.distributions(study.space.values(record.draws()), MESH)[0].mean,
    )
    changed = {"initial": {"B": 0}, "doses": [fi.Dose("A", [1], 0)]}
    for keywords in [changed] + [{"times": [8, 9], "continues": True}] * (not has_inputs):
        whole = joined(study, read_experiment(study, keywords))
        values = whole.study.space.values_at(truths_of(record, whole, record.draws(), 0))
        after = whole.study.statistical_model.distributions(values, MESH)
        for old, new in zip(before, after, strict=True):
            is_new = whole.is_new[new.column.rows]
            np.testing.assert_allclose(new.mean[:, ~is_new], old.mean, rtol=0.02, atol=0.01)
            if keywords is changed and not (study.space.own or study.paths):
                np.testing.assert_allclose(new.mean[:, is_new], old.mean, rtol=0.02, atol=0.01)


@cases(LARGE[1:2], LARGE[:1] + LARGE[2:] + TRIPLES[::5])
def test_the_next_experiment_works_with_every_feature(features):
    fit = with_draws(study := study_with(features))
    if "conformable" in features:
        with pytest.raises(fi.InputError, match="no memory"):
            fit.next_experiment()
        return
    found = fit.next_experiment({"again": {}}, progress=False)
    sd, chance, _ = found.table.loc["again"]
    assert 0 < sd < 0.08 and (np.isnan(chance) if checked(study).paths else 0 <= chance <= 1)
    assert checked(found.simulate("again", seed=0)).space.groups == 2 * checked(study).space.groups


@cases(LARGE[:1], LARGE[1:])
def test_every_method_of_a_fit_runs_or_refuses(features, tmp_path):
    study = study_with(features)
    fit = study.fit(seed=1, chains=2, draws=40, tune=40, starts=2, retries=0, progress=False)
    group = (checked(study).rows.labels or [None])[-1]
    for call in (
        lambda: fit.stability(group=group),
        lambda: fit.sensitivity(group=group),
        lambda: fi.plot_forecast(
            fit, fit.forecast([1, 2, 3], {"k_typical": 0.2, "V": 2}, 1.5, draws=9)
        ),
    ):
        with suppress(fi.InputError):
            call()
    assert fit.cautions is not None and fit.mode_weights and fit.to_arviz() is not None
    assert "k_typical" in fit.methods() and "tabular" in fit.to_latex()
    assert "k_typical" in fit.report() and fit._repr_markdown_()
    assert checked(study.stressed()).paths and checked(study.classical()).orders
    loaded = fi.load(fit.save(tmp_path))
    assert loaded.tree.equals(fit.tree) and loaded.summary().equals(fit.summary())
    assert loaded.forecast([2], draws=3).equals(fit.forecast([2], draws=3))

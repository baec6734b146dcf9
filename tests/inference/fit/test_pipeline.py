import re

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats
from scipy.integrate import solve_ivp
from threadpoolctl import threadpool_info, threadpool_limits

import fracinfer as fi
from tests.exact import relaxation
from tests.studies import QUICK, case_study, decay_study, decay_table, misses, z_scores


def test_a_fit_recovers_the_truth_and_holds_arviz_groups(decay_fit):
    import arviz

    assert decay_fit.checks.passed
    assert list(decay_fit.checks) == ["r_hat", "ess", "divergences", "modes", "solver"]
    assert not misses(decay_fit, {"q": 0.7, "k": 0.8, "y_0": 10, "sigma_y": 0.05})
    assert isinstance(decay_fit.posterior, xr.Dataset) and isinstance(decay_fit.tree, xr.DataTree)
    assert dict(decay_fit.posterior.sizes) == {"chain": 4, "draw": 500}
    theirs = arviz.summary(decay_fit.to_arviz(), round_to="none")
    for column in ("mean", "ess_bulk", "r_hat"):
        np.testing.assert_allclose(decay_fit.summary()[column], theirs[column].astype(float))
    assert not decay_fit.cautions


def test_a_seed_fixes_the_draws_whatever_the_cores(decay_fit):
    xr.testing.assert_equal(
        decay_study().fit(**QUICK | {"cores": 2}).posterior, decay_fit.posterior
    )


@pytest.mark.parametrize(("available", "used"), [(3, 3), (16, 4)])
def test_chains_take_the_cores_and_libraries_one_thread(monkeypatch, available, used):
    def look(model, **options):
        raise InterruptedError(options["cores"], {one["num_threads"] for one in threadpool_info()})

    monkeypatch.setattr("fracinfer.inference.fit.settings.available_cores", lambda: available)
    monkeypatch.setattr("nutpie.sample", look)
    with threadpool_limits(2), pytest.raises(InterruptedError) as caught:
        decay_study().fit(progress=False)
    assert caught.value.args == (used, {1})


def test_pymcs_own_sampler_gives_the_same_groups_and_posterior(decay_fit, tmp_path):
    other = decay_study().fit(**QUICK, nuts_sampler="pymc", tune=300)
    other = fi.load(other.save(tmp_path))
    for name, group in decay_fit.tree.children.items():
        assert set(other.tree[name].data_vars) == set(group.data_vars)
    assert list(other.summary()) == list(decay_fit.summary())
    assert max(z_scores(other, decay_fit.summary()["mean"].to_dict()).values()) < 0.25
    assert not misses(other, {"q": 0.7, "k": 0.8})
    assert fi.compare({"a": other, "b": decay_fit}).table["difference"].min() > -1


def test_the_pymc_model_can_be_sampled_by_hand(decay_fit):
    model = decay_study().pymc_model()
    draws = pm.sample(
        200,
        tune=300,
        chains=2,
        cores=1,
        model=model,
        nuts_sampler="nutpie",
        random_seed=1,
        progressbar=False,
    )
    means = {name: float(draws.posterior[name].mean()) for name in decay_fit.posterior}
    assert max(z_scores(decay_fit, means).values()) < 0.5
    assert fi.check_solver(model["trajectory"], draws)


def lynx_hare_with(**solver):
    return fi.Study.from_dict(case_study("lynx_hare") | {"solver": solver})


def test_a_coarse_mesh_is_refined_and_the_user_is_told():
    fit = lynx_hare_with(step=2.0, method="adams").fit(**QUICK)
    assert fit.checks.passed
    assert "step of 2 was too coarse" in fit.checks["solver"].message
    assert z_scores(fit, {"q": 0.9863})["q"] < 0.2


def test_a_coarse_mesh_that_may_not_be_refined_fails_the_check():
    with pytest.warns(fi.FracinferWarning, match="mesh is too coarse"):
        fit = lynx_hare_with(step=0.1, method="euler", refine=False).fit(
            **QUICK | {"draws": 100, "tune": 200}
        )
    assert not fit.checks["solver"] and not fit.checks.passed


def test_a_mesh_found_wanting_after_sampling_is_refined_and_refitted(monkeypatch):
    from fracinfer.inference.fit import meshes

    likelihood_shift, calls = meshes.likelihood_shift, []

    def asleep_at_first(model, points, mesh, *rest):
        calls.append(mesh)
        return 0 if len(calls) == 1 else likelihood_shift(model, points, mesh, *rest)

    monkeypatch.setattr(meshes, "likelihood_shift", asleep_at_first)
    fit = lynx_hare_with(step=0.8, method="adams").fit(**QUICK)
    assert fit.checks.passed and "refined" in fit.checks["solver"].message


def test_too_few_draws_fail_with_advice():
    with pytest.warns(fi.FracinferWarning, match="Raise draws"):
        assert not decay_study().fit(**QUICK | {"draws": 30, "chains": 1}).checks["ess"]


def test_impossible_data_are_explained():
    table = pd.DataFrame({"time": [0, 1, 2], "y": [3, 2, 1]})
    with pytest.raises(fi.SolverError, match="mean of y at time 0 is typically 0"):
        decay_study(table, model={"equations": {"y": "k"}, "q": 1}, initial={"y": 0}).fit(**QUICK)


def test_seir_from_a_tiny_start_finds_its_mode():
    def rates(t, y):
        s, e, i = y
        return [-1.2 * s * i, 1.2 * s * i - 0.5 * e, 0.5 * e - 0.3 * i]

    times = np.arange(0, 62, 2)
    exact = solve_ivp(rates, (0, 60), [1, 0, 1e-4], t_eval=times, rtol=1e-10, atol=1e-14).y[2]
    table = pd.DataFrame(
        {"time": times, "I": exact + np.random.default_rng(0).normal(0, 0.01, len(times))}
    )
    study = decay_study(
        table,
        model={
            "equations": {"S": "-b*S*I", "E": "b*S*I - 0.5*E", "I": "0.5*E - g*I"},
            "q": "Uniform(0.7, 1.1)",
        },
        parameters={"b": "LogNormal(0, 1.5)", "g": "LogNormal(-1, 1.5)"},
        initial={"S": 1, "E": 0, "I": 1e-4},
        observe={"I": {"noise": "normal", "sigma": "HalfNormal(0.2)"}},
    )
    fit = study.fit(**QUICK)
    assert fit.checks.passed and not misses(fit, {"b": 1.2, "g": 0.3, "q": 1})


def test_five_cycles_under_wide_priors():
    truth, times = {"alpha": 0.55, "beta": 0.028, "gamma": 0.8, "delta": 0.024}, np.arange(52.0)
    exact = fi.solve(
        fi.models.lotka_volterra, times, truth, {"prey": 34, "predator": 5.9}, 0.99
    ).values
    table = pd.DataFrame(
        exact * np.random.default_rng(0).lognormal(0, 0.2, exact.shape), columns=["hare", "lynx"]
    )
    fit = fi.Study.from_dict(case_study("lynx_hare"), data=table.assign(year=times)).fit(**QUICK)
    assert fit.checks.passed and not misses(fit, truth | {"q": 0.99})


POWER_LAW = "gamma(1 - q)*lag**q"
EXACT = {
    "conformable": lambda t, k, q: np.exp(-k * t**q / q),
    "caputo_fabrizio": lambda t, k, q: np.exp(-k * q * t / (1 + k * (1 - q))) / (1 + k * (1 - q)),
    "atangana_baleanu": lambda t, k, q: (
        relaxation(t, k * q / (1 + k * (1 - q)), q) / (1 + k * (1 - q))
    ),
    "caputo": relaxation,
}


@pytest.mark.parametrize(
    ("model", "solver"),
    [
        ({"derivative": "conformable"}, {}),
        ({"derivative": "caputo_fabrizio"}, {}),
        ({"derivative": "atangana_baleanu"}, {}),
        ({"derivative": "caputo", "kernel": POWER_LAW}, {}),
        ({"derivative": "caputo"}, {"method": "implicit"}),
        ({"derivative": "caputo"}, {"method": "pece", "step": 0.05}),
        ({"derivative": "caputo"}, {"method": "euler", "step": 0.025, "refine": False}),
    ],
    ids=lambda value: "-".join(map(str, value.values())),
)
@pytest.mark.filterwarnings("ignore:This fit failed")
def test_each_derivative_and_method_recovers_its_order(model, solver, tmp_path):
    times = np.linspace(0.25, 6, 24)
    y = (
        10
        * EXACT[model["derivative"]](times, 0.8, 0.7)
        * np.random.default_rng(3).lognormal(0, 0.04, 24)
    )
    study = decay_study(
        pd.DataFrame({"time": times, "y": y}),
        model={"name": "relaxation", "q": "Uniform(0.4, 0.95)", **model},
        initial={"y": 10},
        data={"time": "time", "t0": 0},
        solver=solver,
    )
    fit = fi.load(
        study.fit(**QUICK | {"draws": 150, "tune": 150, "chains": 2, "starts": 4}).save(tmp_path)
    )
    assert fit.study.model == study.model
    assert fit.checks["solver"] or solver.get("method") == "euler"
    assert not misses(fit, {"q": 0.7}) and fit.summary()["sd"]["q"] < 0.03
    is_nonsingular = "_" in model["derivative"]
    jumps = re.findall(
        r"jumps just after t0: y by (-\d\.\d+)", (tmp_path / "report.html").read_text()
    )
    assert list(map(float, jumps)) == pytest.approx([10 / 1.24 - 10] * is_nonsingular, abs=0.4)


def test_a_kernels_own_parameter_is_inferred():
    kernel, times = f"{POWER_LAW}*exp(decay*lag)", np.linspace(0, 6, 25)
    model = fi.models.relaxation.with_derivative("caputo", kernel=kernel)
    y = fi.solve(model, times, {"k": 0.8, "decay": 0.5}, {"y": 10}, 0.6).values[:, 0]
    study = decay_study(
        pd.DataFrame({"time": times, "y": y * np.random.default_rng(0).lognormal(0, 0.02, 25)}),
        model={"name": "relaxation", "q": "Uniform(0.3, 0.9)", "kernel": kernel},
        parameters={"k": 0.8, "decay": "LogNormal(0, 1)"},
        initial={"y": 10},
    )
    with pytest.warns(fi.FracinferWarning):
        fit = study.fit(**QUICK | {"draws": 150, "tune": 150, "chains": 1, "starts": 4})
    assert not misses(fit, {"q": 0.6, "decay": 0.5}) and fit.summary()["sd"]["decay"] < 0.15
    assert study.classical().model == fi.models.relaxation


def test_an_order_for_each_state_and_an_input_from_a_column(tmp_path):
    times = np.linspace(0, 10, 31)
    pulse = np.where(times < 5, 1.0, 0.0)
    driven = 1 - relaxation(times, 1, 0.9) - (1 - relaxation(np.maximum(times - 5, 0), 1, 0.9))
    noise = np.random.default_rng(0).normal(0, 0.01, (2, 31))
    table = pd.DataFrame(
        {
            "time": times,
            "x": relaxation(times, 0.8, 0.6) + noise[0],
            "y": driven + noise[1],
            "feed": pulse,
        }
    )
    study = decay_study(
        table,
        model={
            "equations": {"x": "-k*x", "y": "u - y"},
            "q": {"x": "Uniform(0.3, 1)", "y": "Uniform(0.3, 1.2)"},
        },
        inputs={"u": {"column": "feed", "kind": "step"}},
        initial={"x": 1, "y": 0},
        observe={name: {"noise": "normal", "sigma": 0.01} for name in "xy"},
    )
    fit = fi.load(study.fit(**QUICK).save(tmp_path))
    assert fit.checks.passed and not misses(fit, {"q_x": 0.6, "q_y": 0.9, "k": 0.8}, z=4)
    assert "Equilibria are not analysed" in (tmp_path / "report.html").read_text()


def test_values_below_a_detection_limit_do_not_bias_the_order():
    table = decay_table(sigma=0.15)
    table["y"] = [value if value > 1.5 else "<1.5" for value in table["y"]]
    assert (table["y"] == "<1.5").sum() > 10
    assert not misses(decay_study(table).fit(**QUICK), {"q": 0.7, "k": 0.8})


def test_what_the_data_did_not_determine():
    study = decay_study(
        decay_table(q=1, k=0.3),
        model={"equations": {"y": "-a*b*y", "z": "-c*z"}, "q": "Uniform(0.5, 1)"},
        parameters=dict.fromkeys("abc", "LogNormal(-0.5, 0.5)"),
        initial={"y": 10, "z": 1},
    )
    little, together, pressed = study.fit(**QUICK).cautions
    assert "say little about c:" in little
    assert together.startswith("a, b move together")
    assert "q is pressed against 1" in pressed


def test_autocorrelated_residuals_are_pointed_out():
    table = decay_table(sigma=0.01)
    table["y"] *= np.exp(0.2 * np.sin(1.5 * table["time"]))
    assert any("autocorrelated" in text for text in decay_study(table).fit(**QUICK).cautions)


def test_a_thin_ridge_under_uniform_priors_gets_its_exact_posterior():
    """The data fix only a - b. Along that ridge the posterior is flat, as the priors are."""
    table = decay_table(sigma=0.01)
    study = decay_study(
        table,
        model={"equations": {"y": "-(a - b)*y"}, "q": 0.7},
        parameters={"a": "Uniform(0, 10)", "b": "Uniform(1, 5)"},
    )
    fit = study.fit(**QUICK)
    a, b = (fit.posterior[name].values.ravel() for name in "ab")
    assert fit.checks.passed and (a - b).std() < 0.01
    assert stats.kstest(b, stats.uniform(1, 4).cdf).statistic < 0.06
    assert fit.tree["sample_stats"]["n_steps"].mean() < 64  # 9 to 42 by seed; 170 with no map


def dying_outbreak(**keys):
    """Synthetic classical counts that end in zeros. With memory, late means are negative."""
    equations = {"S": "-b*S*I/1000", "I": "b*S*I/1000 - g*I", "C": "b*S*I/1000"}
    times, start = np.arange(0, 61.0, 2), {"S": 998, "I": 2, "C": 0}
    total = fi.solve(fi.Model(equations), times, {"b": 0.7, "g": 0.25}, start, 1).values[:, 2]
    return decay_study(
        pd.DataFrame({"time": times[1:], "y": np.random.default_rng(0).poisson(np.diff(total))}),
        model={"equations": equations, "q": "Uniform(0.6, 1)"},
        parameters={"b": "LogNormal(-0.5, 0.5)", "g": "LogNormal(-1.3, 0.5)"},
        initial=start,
        data={"time": "time", "t0": 0},
        observe={"y": {"mean": "C", "increase": True, "noise": "poisson", **keys}},
    )


def test_a_fit_against_a_wall_ends_after_one_round_with_the_remedy(capsys):
    with pytest.warns(fi.FracinferWarning, match="floor = 0.01"):
        dying_outbreak().fit(**QUICK | {"progress": True})
    assert "Trying again" not in capsys.readouterr().err


def test_a_floor_removes_that_wall_and_the_stress_test_has_one():
    assert dying_outbreak(floor=0.01).fit(**QUICK).checks["r_hat"]
    assert dying_outbreak().stressed().to_dict()["observe"]["y"]["floor"] == 0.01
    with pytest.raises(fi.InputError, match="must be a positive number"):
        dying_outbreak(floor=0)
    with pytest.raises(fi.InputError, match="only for Poisson"):
        decay_study(observe={"y": {"noise": "normal", "sigma": 1, "floor": 0.01}})

"""Unknown functions: their shape, their prior, what they recover, and what they work with."""

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

import fracinfer as fi
from fracinfer.api.study import checked
from fracinfer.equations.unknown import UnknownFunction
from fracinfer.inference.op.pilots import UNCOMPILED
from tests.exact import finite_differences
from tests.studies import QUICK, decay_study


def observed(rhs, start, times, names, seed):
    exact = solve_ivp(rhs, (0, times[-1]), start, t_eval=times, rtol=1e-10, atol=1e-12).y.T
    noise = np.random.default_rng(seed).lognormal(0, 0.05, exact.shape)
    return exact, pd.DataFrame(exact * noise, columns=names).assign(time=times)


def removal(seed=0, **changes):
    """A saturating removal, with a constant supply. The factor is 1/(1 + x/20)."""
    exact, table = observed(
        lambda t, x: 2 - x / (1 + x / 20), [100], np.linspace(0, 14, 43), ["x"], seed
    )
    tables = {
        "model": {"equations": {"x": "2 - x*slowing(x)"}, "q": 1},
        "functions": {"slowing": {"between": [2, 100]}},
        "initial": {"x": "LogNormal(log(100), 0.5)"},
        "data": {"time": "time"},
        "observe": {"x": {"noise": "lognormal", "sigma": "HalfNormal(0.2)"}},
        "sampler": {"seed": 1},
    }
    return fi.Study.from_dict(tables | changes, data=table), exact[:, 0]


def holling(seed=0):
    def rhs(t, y):
        eaten = 0.05 * y[0] * y[1] / (1 + y[0] / 40)
        return [y[0] * (1 - y[0] / 150) - eaten, 0.5 * eaten - 0.4 * y[1]]

    exact, table = observed(rhs, [60, 10], np.linspace(0, 25, 51), ["x", "y"], seed)
    model = {"equations": {"x": "r*x*(1 - x/K) - eaten", "y": "e*eaten - m*y"}, "q": 1}
    centres = {"r": 1, "K": 150, "e": 0.5, "m": 0.4}
    tables = {
        "model": model | {"definitions": {"eaten": "0.05*slowing(x)*x*y"}},
        "functions": {"slowing": {"between": [2, 120], "on": "log"}},
        "parameters": {name: f"LogNormal(log({x}), 0.5)" for name, x in centres.items()},
        "initial": {"x": "LogNormal(log(60), 0.5)", "y": "LogNormal(log(10), 0.5)"},
        "data": {"time": "time"},
        "observe": {name: {"noise": "lognormal", "sigma": "HalfNormal(0.2)"} for name in "xy"},
        "sampler": {"seed": 1},
    }
    return fi.Study.from_dict(tables, data=table), exact[:, 0]


def coverage(fit, at, half):
    """The share of the arguments at which the 90% band holds the truth, and its typical width."""
    low, high = fit.function("slowing", at).quantile([0.05, 0.95], ["chain", "draw"]).values
    truth = 1 / (1 + at / half)
    return np.mean((low < truth) & (truth < high)), np.median(np.log(high / low))


@pytest.fixture(scope="module")
def fit():
    return removal(derived={"at_50": "slowing(50)"})[0].fit(**QUICK)


def test_a_saturating_removal_is_recovered(fit):
    at = removal()[1]
    median = fit.function("slowing", at).median(["chain", "draw"])
    np.testing.assert_allclose(median, 1 / (1 + at / 20), rtol=0.3)  # it changes fivefold
    assert fit.checks.passed and coverage(fit, at, 20)[1] < 0.3


@pytest.mark.slow
@pytest.mark.parametrize(("make", "half"), [(removal, 20), (holling, 40)])
def test_the_band_holds_the_truth_where_there_are_data(make, half):
    cases = [make(seed) for seed in range(10)]
    fits = [(study.fit(progress=False), at) for study, at in cases]
    shares, widths = np.transpose([coverage(*one, half) for one in fits])
    print(make.__name__, shares.round(2), widths.round(2))
    assert shares.mean() >= 0.8 and widths.max() < 1


def test_the_coefficients_stay_out_of_sight_but_are_saved(fit, tmp_path):
    assert list(fit.summary().index) == ["x_0", "slowing_sigma", "sigma_x", "at_50"]
    values = fit.function("slowing", [50])
    assert values.dims == ("chain", "draw", "argument")
    np.testing.assert_allclose(values[..., 0], fit.posterior["at_50"])
    page = (fit.save(tmp_path) / "report.html").read_text()
    assert "Unknown functions" in page and "slowing.z" not in page and "slowing.c" not in page
    assert fi.load(tmp_path).function("slowing").equals(fit.function("slowing"))
    assert "Gaussian process" in fit.methods() and "slowing" in fit.study._repr_markdown_()


def test_the_plot_shows_where_the_data_lie(fit):
    (axes,) = fi.plot_function(fit, "slowing").axes
    (ticks,) = [line.get_xdata() for line in axes.lines if line.get_marker() == "|"]
    np.testing.assert_allclose(ticks, np.sort(removal()[1]), rtol=0.1)
    assert (axes.get_xlabel(), axes.get_xscale()) == ("x", "log")


@pytest.mark.filterwarnings("ignore:.*may have missed an equilibrium")
def test_equilibria_and_forecasts_use_it(fit):
    found, exact = fit.stability(), 20 / 9
    assert found["p_stable"].sel(face="x") > 0.95
    assert found["location"].sel(face="x").median() == pytest.approx(exact, rel=0.15)
    assert fit.forecast([60], draws=50)["states"].median() == pytest.approx(exact, rel=0.15)
    assert not any(
        "slowing" in name for name in fit.sensitivity(equilibria=False)["parameter"].values
    )


@pytest.mark.filterwarnings("ignore:.*may have missed an equilibrium")
def test_an_equilibrium_beyond_its_range_is_marked():
    study = removal(functions={"slowing": {"between": [10, 100], "knots": 3, "sigma": 1}})[0]
    found = study.fit(**QUICK).stability()
    assert found["p_beyond_range"].sel(face="x") > 0.95 and "only extended" in found.attrs["notes"]


@given(st.integers(3, 30), st.sampled_from(["log", "linear"]), st.integers(0, 99))
def test_its_logarithm_is_a_natural_spline_with_straight_ends(knots, on, seed):
    function = UnknownFunction("f", (2.0, 50.0), on, knots)
    c = function.weights @ np.random.default_rng(seed).standard_normal(knots)
    draw = dict(zip(function.coefficient_names, c, strict=True))
    scale, back = (np.log, np.exp) if on == "log" else (np.array, np.array)
    ends = scale([2.0, 50.0])
    grid = np.linspace(*ends, knots)
    spline = CubicSpline(grid, np.log(function.values(draw, back(grid))), bc_type="natural")
    x = np.linspace(ends[0] - 2, ends[1] + 2, 41)
    inside = x.clip(*ends)
    expected = spline(inside) + spline(inside, 1) * (x - inside)
    np.testing.assert_allclose(np.log(function.values(draw, back(x))), expected, atol=1e-7)


def test_sigma_is_the_sd_of_its_logarithm():
    study = checked(removal(functions={"slowing": {"between": [2, 100], "sigma": 0.7}})[0])
    (function,), draws = study.functions, study.space.prior_draws(np.random.default_rng(0), 20_000)
    logs = np.log(function.values(draws, function.grid(8)))
    np.testing.assert_allclose(logs.std(axis=0), 0.7, rtol=0.03)
    np.testing.assert_allclose(logs.mean(axis=0), 0, atol=0.03)


def test_a_model_with_one_goes_through_the_op():
    model = removal(model={"equations": {"x": "2 - x*slowing(x + t)"}, "q": 1})[0].model
    function = UnknownFunction("slowing", (2, 100), "log", 8)
    c, theta = function.weights @ np.linspace(-0.5, 0.5, 8), pt.vector()
    draw = dict(zip(function.coefficient_names, c, strict=True))
    params = {name: theta[k] for k, name in enumerate(draw)}
    y = fi.trajectory(model, [1, 3], params, {"x": 100}, q=1, t0=0, step=0.005)

    def rhs(t, x):
        return 2 - x * function.values(draw, x + t)

    exact = solve_ivp(rhs, (0, 3), [100], t_eval=[1, 3], rtol=1e-10).y.T
    np.testing.assert_allclose(y.eval({theta: c}, mode=UNCOMPILED), exact, rtol=1e-5)
    expected = finite_differences(lambda x: y.eval({theta: x}, mode=UNCOMPILED).sum(), c, 1e-4)
    gradient = pt.grad(y.sum(), theta).eval({theta: c}, mode=UNCOMPILED)
    np.testing.assert_allclose(gradient, expected, rtol=1e-4, atol=1e-6)


def test_a_catalogue_model_can_call_one_in_a_mean():
    observe = {"y": {"mean": "y*seen(t)", "noise": "lognormal", "sigma": 0.1}}
    study = decay_study(observe=observe, functions={"seen": {"between": [1, 10]}})
    assert study.simulate(seed=1)["y"].gt(0).all()  # also at t = 0, below its range


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"functions": {"slowing": {}}}, "between: is missing"),
        ({"functions": {"slowing": {"between": [0, 9]}}}, "positive on the log scale"),
        ({"functions": {"slowing": {"between": [9, 2]}}}, "must rise"),
        ({"functions": {"slowing": {"between": [1, 9], "sigma": -1}}}, "must be positive"),
        ({"functions": {"x": {"between": [1, 9]}}}, "Rename the function"),
        ({"functions": {"exp": {"between": [1, 9]}}}, "Rename the function"),
        ({"model": {"equations": {"x": "-x"}, "q": 1}}, "functions.slowing: nothing calls it"),
        ({"model": {"equations": {"x": "-x*slowing"}, "q": 1}}, "is a function. Write"),
        ({"model": {"equations": {"x": "-slowing(x, t)"}, "q": 1}}, "takes one argument"),
        ({"initial": {"x": "2*slowing(3)"}}, "cannot call it"),
    ],
)
def test_mistakes_are_named(changes, words):
    with pytest.raises(fi.InputError, match=words):
        removal(**changes)


def test_bad_arguments_are_refused(fit, decay_fit):
    for one, name, at, words in [
        (fit, "slow", [1], "Did you mean 'slowing'"),
        (fit, "slowing", [-1], "on the log scale"),
        (decay_fit, "slowing", [1], r"no \[functions\]"),
    ]:
        with pytest.raises(fi.InputError, match=words):
            one.function(name, at)

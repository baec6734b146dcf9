import arviz as az
import matplotlib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import fracinfer as fi
from fracinfer.api.study import checked
from fracinfer.inference.compat import IS_NEW_ARVIZ
from tests.studies import QUICK, ROOT

SAVED = ROOT / "tests/reference/saved_fits"
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")


def elpd(loo):
    return float(loo.elpd if IS_NEW_ARVIZ else loo.elpd_loo)


@pytest.fixture(scope="module")
def fits():
    """Synthetic, with missing values, correlated errors, and counts at a fixed initial state.

    The second fit has no groups, and lists the columns the other way round. One column has the name
    that the joined scores would get.
    """
    random, times = np.random.default_rng(0), np.arange(16) / 3
    mean = 40 * np.exp(-0.5 * times)
    table = pd.DataFrame(
        {"t": times, "observations": random.poisson(mean), "y": random.normal(mean), "site": 0}
    )
    table.loc[[3, 4, 9], "y"], table.loc[::2, "site"] = np.nan, 1
    observe = {
        "observations": {"mean": "y", "noise": "poisson"},
        "y": {"noise": "normal", "sigma": "HalfNormal(2)", "correlation_time": 0.3},
    }
    study = {
        "model": {"name": "relaxation", "q": 1},
        "parameters": {"k": "LogNormal(0, 1)"},
        "initial": {"y": 40},
        "data": {"time": "t", "group": "site", "t0": 0},
        "observe": observe,
        "sampler": {"seed": 1},
    }
    other = study | {"data": {"time": "t"}, "observe": dict(reversed(observe.items()))}
    return {
        name: fi.Study.from_dict(one, data=table).fit(**QUICK)
        for name, one in (("grouped", study), ("plain", other))
    }


def test_loo_and_compare_agree_with_ours(fits):
    ours = fi.compare(fits).table
    theirs = {name: fit.to_arviz() for name, fit in fits.items()}
    for name, groups in theirs.items():
        loo = az.loo(groups, pointwise=True)
        assert elpd(loo) == pytest.approx(ours["elpd"][name], abs=1e-6)
        assert loo.n_data_points == 29 and loo.pareto_k.max() < 0.7
    table = az.compare(theirs, **{"round_to": "none"} if IS_NEW_ARVIZ else {})
    assert list(table.index) == list(ours.index)
    # ArviZ divides a variance by n, and we by n - 1.
    np.testing.assert_allclose(table["dse"] * (29 / 28) ** 0.5, ours["difference_se"], atol=1e-6)
    summary = az.summary(theirs["plain"], round_to="none")
    np.testing.assert_allclose(summary["mean"], fits["plain"].summary()["mean"])


def test_the_predictive_plots_need_no_arguments(fits):
    matplotlib.use("agg")
    import matplotlib.pyplot as plt

    groups = fits["grouped"].to_arviz()
    assert groups.observed_data["observations"].dtype.kind == "i"
    if IS_NEW_ARVIZ:
        plots = [az.plot_ppc_dist, az.plot_ppc_interval, az.plot_ppc_pit, az.plot_loo_pit]
    else:
        plots = [lambda one: az.plot_ppc(one, num_pp_samples=20), az.plot_bpv]
    for plot in plots:
        plot(groups)
        assert sum(axes.has_data() for axes in plt.gcf().axes) == 2
        plt.close("all")


def test_a_column_is_found_by_its_name_as_in_the_first_release():
    fit = fi.load(SAVED / "format_1_compared")
    before, saved = fit.tree.copy(deep=True), fit.tree["log_likelihood"].to_dataset()
    groups, apart = fit.to_arviz(), fit.to_arviz(by_column=True)
    assert list(groups.log_likelihood.data_vars) == ["observations"]
    assert list(apart.log_likelihood.data_vars) == ["y", "new"]
    for name in saved:
        np.testing.assert_array_equal(groups.log_likelihood[name], saved[name])
        assert elpd(az.loo(groups, var_name=name)) == elpd(az.loo(apart, var_name=name))
    scores = groups.log_likelihood["observations"]
    for k in range(scores.sizes["observation"]):
        name, row = scores["column"].item(k), scores["row"].item(k)
        np.testing.assert_array_equal(scores[..., k], saved[name].sel({f"{name}_row": row}))
    xr.testing.assert_identical(fit.tree, before)


def test_power_scaling_and_the_plot_of_prior_and_posterior_take_a_fit_with_groups():
    fit = fi.load(SAVED / "format_2_everything")
    groups = fit.to_arviz(group_dim="site")
    priors = checked(fit.study).space.priors
    name, prior = next(x for x in priors.items() if x[1] and x[1].family == "LogNormal")
    arguments = dict(prior.arguments)
    law = stats.lognorm(arguments["sigma"], scale=np.exp(arguments["mu"]))
    assert np.ptp(groups.log_prior[name].values - law.logpdf(fit.posterior[name])) < 1e-9
    assert "site" in groups.posterior.dims and "group" in fit.to_arviz().posterior.dims
    if IS_NEW_ARVIZ:
        matplotlib.use("agg")
        assert np.isfinite(az.psense_summary(groups, var_names=["q"])["prior"]).all()
        assert az.plot_prior_posterior(groups, backend="none").viz["plot"]

"""What a fit says and shows matches what was done."""

import matplotlib
import numpy as np
import pytest

import fracinfer as fi
from fracinfer.cores import available_cores
from fracinfer.inference.compat import leave_one_out
from fracinfer.study.results import run
from tests.studies import QUICK, ROOT, decay_study


@pytest.mark.parametrize(("draws", "limit"), [(100, 0.6157), (1000, 0.7)])
def test_the_pareto_limit_falls_with_the_draws(decay_fit, draws, limit):
    posterior = decay_fit.posterior.isel(draw=np.arange(draws) % 500)
    scores = np.random.default_rng(0).normal(size=(4, draws, 3))
    found = leave_one_out(posterior.assign_coords(draw=range(draws)), scores)
    assert found.pareto_limit == pytest.approx(limit, abs=1e-4)


def test_a_comparison_names_its_scores_and_doubts_a_small_sample():
    observe = {"y": {"noise": "lognormal", "sigma": 0.3, "correlation_time": 9}}
    classical = decay_study(observe=observe).classical().fit(**QUICK)
    fixed = decay_study(model={"name": "relaxation", "q": 0.7}).fit(**QUICK)
    found = fi.compare({"fixed": fixed, "classical": classical})
    assert "one-step-ahead log score" in found.verdict
    assert "only 31 observations (under 100)" in found.warnings[-1]


def test_the_stress_test_of_a_quiet_fit_is_quiet_and_stops_cleanly(monkeypatch, capfd):
    def stopped(*_):
        raise run.Stopped(np.zeros(99))

    fit = decay_study().fit(**QUICK)
    monkeypatch.setattr(run, "run", stopped)
    with pytest.raises(KeyboardInterrupt, match="The fit itself is whole") as stop:
        fit.stress_test()
    assert stop.type is KeyboardInterrupt and stop.value.__suppress_context__
    assert capfd.readouterr() == ("", "")
    with pytest.raises(KeyboardInterrupt):
        fit.stress_test(progress=True)
    assert "Stress test" in capfd.readouterr().err


def test_groups_can_be_chosen_in_a_fit_with_latent_paths():
    fit = fi.load(ROOT / "tests/reference/saved_fits/format_2_pymc_6")
    label = fit.tree["table"]["group"].values[-1]
    latent = fit.tree["latent"]["k_walk"]
    np.testing.assert_array_equal(latent.sel(group=label), latent[:, :, -1])
    assert fit.stability(group=label)["p_stable"].max() == 1
    with pytest.raises(fi.InputError, match="nothing to give elasticities of"):
        fit.sensitivity(group=label)


def test_a_maps_legend_tells_no_equilibrium_from_the_one_at_zero():
    found = fi.stability_map(fi.Model({"x": "a*x"}), {}, {"a": [-1, 1], "q": [0.5, 0.9]})
    (legend,) = fi.plot_stability_map(found).legends
    assert {text.get_text() for text in legend.texts} == {"all at zero", "no equilibrium"}


def test_show_hands_a_figure_to_pyplot(decay_fit, monkeypatch):
    matplotlib.use("agg")
    from matplotlib import pyplot

    figure, shown = fi.plot_traces(decay_fit), []
    monkeypatch.setattr(pyplot, "show", lambda: shown.append(pyplot.gcf()))
    fi.show(figure)
    pyplot.close(figure)
    assert shown == [figure]


def test_the_cores_are_those_that_a_container_allows(monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # which loky weighs as it does a quota
    assert available_cores() == 1

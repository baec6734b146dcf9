"""Studies with delays: the density, the search for the lag, forecasts, and what is said."""

import numpy as np
import pandas as pd
import pytest

import fracinfer as fi
from fracinfer.api.study import checked
from fracinfer.cli import main
from fracinfer.study.analysis import description
from tests.exact import delayed_decay
from tests.logp import assert_same_as_pymc
from tests.studies import QUICK, decay_study, misses

MODEL = {"equations": {"y": "-k*y(t - tau)"}, "q": "Uniform(0.5, 1)"}
PRIORS = {"k": "LogNormal(mu=0, sigma=0.5)", "tau": "Uniform(0.2, 6)"}
NORMAL = {"y": {"noise": "normal", "sigma": "LogNormal(mu=-2, sigma=1)"}}
TRUTH = {"k": 0.9, "tau": 1.7, "q": 0.8, "y_0": 10}


def delayed_study(t0=0, **tables):
    times = np.linspace(0, 20, 41)
    noise = np.random.default_rng(0).normal(0, 0.2, len(times))
    table = pd.DataFrame(
        {"time": t0 + times, "y": 10 * delayed_decay(times, 0.9, 1.7, 0.8) + noise}
    )
    return decay_study(table, **{"model": MODEL, "parameters": PRIORS, "observe": NORMAL} | tables)


@pytest.fixture(scope="module")
def fit():
    return delayed_study().fit(**QUICK)


def test_the_compiled_density_is_pymc_s_with_a_history_a_dose_and_process_noise():
    equations = {"y": "-k*y(t - tau) - 0.1*y(t - 0.013)"}
    study = delayed_study(
        model=MODEL | {"equations": equations, "history": {"y": "y_0*exp(b*t)"}},
        parameters={"k": 0.3, "tau": "1/rate", "rate": "Uniform(0.5, 2)", "b": "Normal(0, 0.3)"},
        doses={"y": {"times": [3.1], "amounts": 2}},
        process_noise={"y": {"sigma": "HalfNormal(0.1)", "spacing": 5}},
    )
    assert_same_as_pymc(checked(study).statistical_model)


def test_a_fit_finds_the_lag_without_a_start(fit):
    assert fit.checks.passed and not misses(fit, TRUTH)
    assert fit.posterior["tau"].std() < 0.1


def test_a_fit_gives_the_critical_delay_and_its_report_shows_the_delay(fit, tmp_path):
    draws, found = fit.posterior, fi.load(fit.save(tmp_path / "fit")).stability()
    expected = np.pi * (1 - draws["q"] / 2) / draws["k"] ** (1 / draws["q"])
    np.testing.assert_allclose(found["critical_delay"].squeeze("face"), expected, rtol=1e-9)
    page = (tmp_path / "fit/report.html").read_text()
    assert "y(t - tau) is a delay" in page and "loses its stability at a lag of" in page


def test_a_what_if_lag_holds_from_its_start(fit):
    times = np.linspace(0, 10, 6)
    found = fit.forecast(times, params={"tau": 0.5}, starting=0)["states"]
    draws = fit.posterior.mean()
    expected = draws["y_0"].item() * delayed_decay(times, draws["k"].item(), 0.5, draws["q"].item())
    np.testing.assert_allclose(found.mean("draw").squeeze(), expected, atol=0.02)


def test_a_lag_that_a_formula_uses_has_no_critical_delay(fit):
    from fracinfer.study.analysis.stability import stability_of

    study = checked(delayed_study(parameters=PRIORS | {"k": "exp(-0.1*tau)"}))
    found = stability_of(study, fit.posterior.isel(draw=slice(5)), None, None, 1)
    assert found["critical_delay"].isnull().all()


def test_a_history_is_in_the_data_s_own_time():
    """So the same history, written about another t0, gives the same best fit."""
    fits = [
        delayed_study(t0, model=MODEL | {"history": {"y": f"y_0 + 0.3*(t - {t0})"}}).optimize(
            seed=1
        )
        for t0 in (0, 1900)
    ]
    assert fits[0].log_likelihood == pytest.approx(fits[1].log_likelihood, abs=0.01)


def test_what_may_have_been_meant_as_a_product_is_shown_as_a_delay():
    study = delayed_study(model=MODEL | {"equations": {"y": "-k*y(t - 1)"}}, parameters={"k": 1})
    text = " ".join(description.delays(checked(study)))
    assert "y(t - 1) is a delay" in text and "y*(t - 1)" in text and "its initial value" in text


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"parameters": PRIORS | {"tau": "Normal(1, 1)"}}, "parameters.tau: .* negative"),
        ({"parameters": PRIORS | {"tau": -1}}, "parameters.tau: .* negative"),
        ({"parameters": PRIORS | {"tau": {"prior": 1, "drift": 0.1}}}, "only constant lags"),
        ({"observe": {"y": NORMAL["y"] | {"mean": "y(t - 1)"}}}, "only the equations may have"),
        ({"process_noise": {"y": {"sigma": 1, "scale": "y(t - 9)"}}}, "which no equation has"),
        ({"model": MODEL | {"history": {"z": "1"}}}, "model.history: .*not a state"),
        ({"model": MODEL | {"history": {"y": "a"}}}, "parameters.a: is missing"),
    ],
)
def test_mistakes(tables, words):
    with pytest.raises(fi.InputError, match=words):
        delayed_study(**tables)


def test_the_commands_take_a_history_and_give_the_critical_delay(capsys):
    def run(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        assert not stop.value.code
        return capsys.readouterr().out

    found = run("simulate -e y=-y(t-1) --history y=2*t -i y=0 --end 1 --points 2 --format csv")
    assert float(found.split(",")[-1]) == pytest.approx(1)
    found = run("equilibria hutchinson --set example")
    assert f"{np.pi / 2 / 1.2:.6f}" in found and "do not decide stability" in found

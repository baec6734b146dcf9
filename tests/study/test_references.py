"""The real data sets against posteriors that others computed.

Lynx and hare at q = 1 is posteriordb's reference posterior hudson_lynx_hare-lotka_volterra. The
rest were computed without fracinfer: with another solver, on a grid, and from the exact solution.
"""

import pytest

import fracinfer as fi
from tests.studies import case_study, misses

NAMES = ["alpha", "beta", "gamma", "delta", "prey_0", "predator_0", "sigma_hare", "sigma_lynx"]
CLASSICAL = dict(
    zip(
        NAMES,
        [(0.546864, 0.06305), (0.0277473, 0.004155), (0.800095, 0.08937), (0.0240859, 0.003528)]
        + [(34.0352, 2.917), (5.93590, 0.5305), (0.248057, 0.04326), (0.251017, 0.04359)],
        strict=True,
    )
)
FRACTIONAL = dict(
    zip(
        ["q", *NAMES],
        [(0.9863, 0.0097), (0.526, 0.068), (0.0267, 0.0041), (0.842, 0.109), (0.0264, 0.0046)]
        + [(33.6, 3.0), (4.89, 0.86), (0.289, 0.057), (0.211, 0.047)],
        strict=True,
    )
)
WITH_PROCESS_NOISE = dict(
    zip(
        ["q", *NAMES, "process_sigma_prey", "process_sigma_predator"],
        [(0.948, 0.039), (0.568, 0.088), (0.0292, 0.0041), (0.826, 0.106), (0.0247, 0.0030)]
        + [
            (30.8, 3.1),
            (4.41, 0.53),
            (0.120, 0.032),
            (0.135, 0.039),
            (0.207, 0.074),
            (0.218, 0.073),
        ],
        strict=True,
    )
)
INFLUENZA = {"beta": (1.735, 0.053), "gamma": (0.542, 0.045)}
DIAZEPAM = {
    "q": (0.580, 0.012),
    "k": (17.8, 1.9),
    "k_spread": (0.317, 0.079),
    "sigma_concentration": (0.285, 0.016),
}


def assert_matches(fit, reference, shift=0.15):
    summary = fit.summary()
    assert fit.checks.passed
    for name, (mean, sd) in reference.items():
        assert abs(summary["mean"][name] - mean) < shift * sd, name
        assert summary["sd"][name] == pytest.approx(sd, rel=0.15), name


def test_lynx_and_hare():
    study = fi.Study.from_dict(case_study("lynx_hare"))
    fractional, classical = study.fit(progress=False), study.classical().fit(progress=False)
    assert_matches(classical, CLASSICAL)
    assert_matches(fractional, FRACTIONAL)
    assert float((fractional.posterior["q"] < 1).mean()) == pytest.approx(0.91, abs=0.03)
    found = fi.compare({"fractional": fractional, "classical": classical})
    assert found.memory_detected is False
    assert "cannot tell" in found.verdict
    # The interior point is a centre, so it is stable exactly when q < 1.
    stable = fractional.stability()["p_stable"].sel(face="prey+predator")
    assert float(stable) == pytest.approx(float((fractional.posterior["q"] < 1).mean()), abs=1e-3)


def with_process_noise():
    noise = {state: {"sigma": "HalfNormal(sigma=0.2)"} for state in ("prey", "predator")}
    return fi.Study.from_dict(case_study("lynx_hare") | {"process_noise": noise})


@pytest.mark.filterwarnings("ignore:This fit failed")  # the slow test goes on until none diverges
def test_lynx_and_hare_with_process_noise():
    summary = with_process_noise().fit(progress=False, target_accept=0.95).summary()
    for name, (mean, sd) in WITH_PROCESS_NOISE.items():
        assert abs(summary["mean"][name] - mean) < 0.25 * sd, name


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 7))
def test_lynx_and_hare_with_process_noise_passes_its_checks(seed):
    assert_matches(with_process_noise().fit(progress=False, seed=seed), WITH_PROCESS_NOISE, 0.25)


def test_influenza():
    fit = fi.Study.from_dict(case_study("influenza")).classical().fit(progress=False)
    assert_matches(fit, INFLUENZA, 0.2)
    assert float((fit.posterior["beta"] / fit.posterior["gamma"]).mean()) == pytest.approx(
        3.222, abs=0.2 * 0.276
    )


def test_diazepam():
    fit = fi.Study.from_dict(case_study("diazepam")).fit(progress=False, draws=400, tune=300)
    assert_matches(fit, DIAZEPAM, 0.2)
    assert fit.posterior["group"].values.tolist() == [str(k) for k in range(1, 13)]
    assert fit.forecast([100], draws=20)["state_bands"].dims == (
        "quantile",
        "group",
        "time",
        "state",
    )
    assert float(fit.stability(group="2")["p_stable"].sel(face="none")) == 1


@pytest.mark.long
def test_repeated_dosing_recovers_the_truth_of_its_synthetic_data():
    fit = fi.Study.from_dict(case_study("repeated_dosing")).fit(progress=False, draws=500)
    truth = {"q": 0.7, "k": 0.35, "k_spread": 0.25, "V70": 20, "proportional": 0.08}
    assert not misses(fit, truth)
    assert fit.checks.passed and fit.summary()["sd"]["q"] < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("is_classical", [False, True])
def test_every_seed_reaches_the_lynx_and_hare_posterior(is_classical, seed):
    study = fi.Study.from_dict(case_study("lynx_hare"))
    fit = (study.classical() if is_classical else study).fit(progress=False, seed=seed)
    assert_matches(fit, CLASSICAL if is_classical else FRACTIONAL)


def test_the_salton_sea_fit_ends_in_a_probability_of_bistability():
    fit = fi.Study.from_dict(case_study("salton_sea")).fit(progress=False, draws=400)
    found, draws = fit.stability(), fit.posterior
    assert float(found["p_multistable"]) > 0.99
    # Pelicans cannot invade E3 exactly when their growth rate there is negative.
    S = draws["gamma"] / draws["lam"]
    I = draws["r1"] * (50 - S) / (draws["r1"] + draws["lam"] * 50)
    growth = draws["r2"] + (0.35 * 0.05 * S**2 - 0.18 * draws["p2"] * I**2) / (1 + S + 6 * I)
    assert float(found["p_stable"].sel(face="S+I")) == pytest.approx(float((growth < 0).mean()))

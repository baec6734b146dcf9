"""R0 in a fit's results, against closed forms."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import fracinfer as fi
from fracinfer.api.study import checked
from fracinfer.study.results.reproduction import with_r0
from tests.studies import QUICK

PRIOR = "LogNormal(mu=0, sigma=0.3)"


def outbreak(equations, initial, parameters, definitions=None, infected=None, **tables):
    model = {"equations": equations, "definitions": definitions or {}, "q": 0.9}
    table = pd.DataFrame({"t": [1, 2, 3, 4.0] * 2, "I": [2, 3, 5, 7] * 2, "id": [0] * 4 + [1] * 4})
    study = {
        "model": model | {"infected": infected or {"I": "beta*S*I"}},
        "parameters": {"beta": PRIOR} | parameters,
        "initial": dict.fromkeys(equations, 0) | initial,
        "data": {"time": "t", "t0": 0},
        "observe": {"I": {"noise": "poisson"}},
    }
    return fi.Study.from_dict(study | tables, data=table)


def staged(count):
    """Latent stages in a row, at the rate 5 each. With deaths, 5/5.1 of each reach the next."""
    stages = [f"E{k}" for k in range(count)] + ["I"]
    equations = {"S": "100 - force*S - 0.1*S", "E0": "force*S - 5.1*E0"}
    equations |= {b: f"5*{a} - 5.1*{b}" for a, b in pairwise(stages)}
    equations |= {"I": f"5*{stages[-2]} - 0.5*I", "R": "0.4*I - 0.1*R", "dead": "0.1*N"}
    definitions = {"force": "beta*I/N", "N": " + ".join(["S", *stages, "R"])}
    infected = dict.fromkeys(stages, "0") | {"E0": "force*S"}
    return outbreak(equations, {"S": 600, "R": 300, "I": 1}, {}, definitions, infected)


def prior_r0(study):
    return with_r0(checked(study), checked(study).space.prior_draws(np.random.default_rng(0), 50))


def test_a_model_of_eight_states_has_r0_in_its_summary_and_its_report(tmp_path):
    fit = fi.load(staged(4).fit(**QUICK, seed=1).save(tmp_path))
    assert len(fit.study.model.states) == 8
    np.testing.assert_allclose(fit.posterior["R0"], fit.posterior["beta"] * (5 / 5.1) ** 4 / 0.5)
    assert f"R0 is {fit.summary()['mean']['R0']:.2f}, with a 95% interval" in fit.report()


def test_there_is_no_limit_on_the_states():
    draws, _ = prior_r0(staged(60))
    np.testing.assert_allclose(draws["R0"], draws["beta"] * (5 / 5.1) ** 60 / 0.5)


@pytest.mark.parametrize(
    ("others", "initial", "susceptible"),
    [
        ({"S": "-beta*S*I"}, {"S": 3}, 3),  # any S is at rest
        ({"S": "S*(1 - S/40) - beta*S*I"}, {"S": 1e-6}, 40),  # not the extinction beside the start
        ({"S": "R/2 - beta*S*I", "R": "I - R/2"}, {"S": 3, "R": 4}, 7),  # the total is kept
        ({"S": "S*(1 - S/40) - S*P - beta*S*I", "P": "S*P/5 - P"}, {"S": 30, "P": 1}, 5),
        ({"S": "S*(1 - S/4) - S*P - beta*S*I", "P": "S*P/5 - P"}, {"S": 30, "P": 1}, 4),
    ],
)
def test_r0_is_taken_where_the_initial_state_leads_without_infection(others, initial, susceptible):
    draws, _ = prior_r0(outbreak(others | {"I": "beta*S*I - I"}, initial | {"I": 1}, {}))
    np.testing.assert_allclose(draws["R0"], draws["beta"] * susceptible, rtol=1e-7)


SIR = {"S": "-beta*S*I", "I": "beta*S*I - I"}


def test_groups_have_their_own():
    pooled = {"beta": {"prior": PRIOR, "spread": 0.2}}
    data = {"time": "t", "t0": 0, "group": "id"}
    draws, _ = prior_r0(outbreak(SIR, {"S": 3, "I": 1}, pooled, data=data))
    np.testing.assert_allclose(draws["R0"], 3 * draws["beta"])
    np.testing.assert_allclose(draws["R0_group"], 3 * draws["beta_group"])


def test_where_there_is_none_the_reason_is_kept():
    draws, why = prior_r0(outbreak(SIR | {"S": "S - beta*S*I"}, {"S": 3, "I": 1}, {}))
    assert "R0" not in draws and "do not settle" in why

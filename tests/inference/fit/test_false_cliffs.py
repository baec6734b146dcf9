"""A mesh that is unstable in a posterior's tail is refined, and no other."""

import numpy as np
import pytest

from fracinfer.api.study import checked
from fracinfer.inference.fit.mode import Mode
from fracinfer.inference.fit.sampling.false_cliffs import without_false_cliffs
from fracinfer.inference.logp.compiled import CompiledLogp
from fracinfer.inference.logp.transport import Layer, Transport
from fracinfer.solver.discretisation.mesh import FrozenMesh
from tests.studies import decay_study


@pytest.fixture(scope="module")
def model():
    """The data say nothing of the fast rate, which is 20 times a log-normal with an sd of 0.3."""
    study = decay_study(
        model={"equations": {"y": "-0.5*y", "z": "fast*(y - z)"}, "q": 1},
        parameters={"fast": "LogNormal(log(20), 0.3)"},
        initial={"y": 10, "z": 10},
        observe={"y": {"mean": "z", "noise": "normal", "sigma": 20}},
    )
    return checked(study).statistical_model


def prior_as_a_mode():
    draws = np.random.default_rng(0).standard_normal((400, 1)).clip(-2.5, 2.5)
    linear = Transport([Layer.linear(np.log([20.0]), np.array([[0.3]]))])
    return Mode(np.log([20.0]), linear, Transport(), None, draws, linear.forward(draws))


def steps_of(size):
    return FrozenMesh("adams", ((size, round(20 / size)),), None)


def test_the_steps_are_shortened_until_the_tail_is_stable(model):
    coarse, in_the_tail = steps_of(0.02), np.log([20.0]) + 4 * 0.3
    found = without_false_cliffs(prior_as_a_mode(), model, coarse, 100)
    exact, before, after = (
        CompiledLogp(model, mesh)(in_the_tail)[0] for mesh in (steps_of(0.001), coarse, found)
    )
    assert not abs(before - exact) < 10 and after == pytest.approx(exact, abs=0.01)
    assert found.step > coarse.step / 5


def test_a_mesh_that_is_stable_there_stays(model):
    assert without_false_cliffs(prior_as_a_mode(), model, steps_of(0.005), 4) == steps_of(0.005)

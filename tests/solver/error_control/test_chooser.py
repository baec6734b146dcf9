"""Meshes that serve many solves."""

import numpy as np
import pytest

import fracinfer as fi
from fracinfer.equations.model import plain_model
from fracinfer.solver.arguments import read_theta
from fracinfer.solver.discretisation.discretisation import discretise
from fracinfer.solver.discretisation.mesh import AdaptiveMesh, FrozenMesh
from fracinfer.solver.error_control import chooser
from fracinfer.solver.error_control.accuracy import read_accuracy
from fracinfer.solver.error_control.budget import FOR_DRAWS, Pilot, cost
from fracinfer.solver.error_control.chooser import choose_mesh
from fracinfer.solver.schedule import Schedule
from tests.exact import excess, relaxation

SCHEDULE = Schedule(np.linspace(0, 12, 13))


def theta(model, k, q=0.8):
    return read_theta(plain_model(model), {"k": k}, {"y": 1}, q, None)


def chosen(model=fi.models.relaxation, rates=(0.3,), q=0.8, rtol=1e-4, step=None, **needs):
    accuracy = read_accuracy(plain_model(model), "auto", rtol, None, step, 1e-4)
    pilots = [Pilot(SCHEDULE, np.array(theta(model, k, q)[1])) for k in rates]
    system = theta(model, 1, q)[0]
    return choose_mesh(system, pilots, accuracy, FOR_DRAWS, is_classical=q == 1, **needs)


def solved(mesh, k, model=fi.models.relaxation, q=0.8):
    system, values = theta(model, k, q)
    return discretise(system, SCHEDULE, mesh).outputs(np.array(values))[:, 0]


def test_a_smooth_problem_gets_a_frozen_mesh_that_meets_the_tolerance():
    choice = chosen()
    assert isinstance(choice.mesh, FrozenMesh) and "rtol=0.0001" in choice.reason
    assert excess(solved(choice.mesh, 0.3), relaxation(SCHEDULE.times, 0.3, 0.8), 1e-4) < 1.1
    assert "step of 0.25" in chosen(rtol=None, step=0.25).reason


@pytest.mark.parametrize("k", [3, 25, 1e6])
def test_values_far_from_the_pilots_are_still_solved(k):
    assert excess(solved(chosen().mesh, k), relaxation(SCHEDULE.times, k, 0.8), 1e-4) < 30


def test_a_judge_has_the_mesh_refined_until_it_is_content():
    def judge(mesh):
        return excess(solved(mesh, 0.3), relaxation(SCHEDULE.times, 0.3, 0.8), 1e-7)

    choice = chosen(judge=judge)
    assert choice.passed and judge(choice.mesh) <= 1 < judge(chosen().mesh)


def test_where_the_tolerance_is_out_of_reach_the_judge_alone_sets_the_cost(monkeypatch):
    ratios = chooser._Chooser._ratios  # as if one output never converged
    monkeypatch.setattr(chooser._Chooser, "_ratios", lambda *given: 2 + ratios(*given))
    nearest, enough = chosen(), chosen(judge=lambda mesh: 0.5)
    system = theta(fi.models.relaxation, 1)[0]
    assert not nearest.passed and not enough.passed
    assert cost(system, SCHEDULE, enough.mesh) < cost(system, SCHEDULE, nearest.mesh) / 2
    assert excess(solved(enough.mesh, 0.3), relaxation(SCHEDULE.times, 0.3, 0.8), 1e-4) < 2


@pytest.mark.parametrize("rhs", ["-k*y/(1e-6 + y)", "-k*max(y, 0.5) + 0.2*k"])
def test_a_sharp_event_that_moves_with_a_parameter_gets_steps_that_adapt(rhs):
    model = fi.Model({"y": rhs})
    mesh = chosen(model, np.linspace(0.15, 0.3, 20), q=1).mesh
    assert isinstance(mesh, AdaptiveMesh)
    exact = fi.solve(model, SCHEDULE.times, {"k": 0.2345}, {"y": 1}, rtol=1e-9)
    assert excess(solved(mesh, 0.2345, model, 1), exact, 1e-4) < 3

"""Threads across the members of a batch and the subjects of a study change no result."""

import multiprocessing
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

import fracinfer as fi
from fracinfer.api.study import checked
from fracinfer.cores import granting
from fracinfer.inference.logp.compiled import CompiledLogp
from fracinfer.inference.op.pilots import UNCOMPILED
from fracinfer.solver import team
from fracinfer.solver.discretisation.batch import BatchSolver
from fracinfer.solver.discretisation.mesh import FrozenMesh
from fracinfer.solver.kernels.logp.records import PROGRAM_TEAM
from fracinfer.solver.kernels.runtime.records import BATCH_TAPE
from tests.study.features import study_with

pytestmark = pytest.mark.skipif(not team._CAN_START, reason="no threads are started here")
CORES, MESH = 5, FrozenMesh("adams", ((0.05, 200),), 1e-6)
MODEL, TIMES = fi.Model({"x": "a*x*(1 - y)", "y": "x*y - y"}), [0, 0.5, 2, 5]


@pytest.fixture
def idle(monkeypatch):
    """As if there were five cores, and any work were worth them."""
    cores = np.array([CORES])
    monkeypatch.setattr(team, "_idle_cores", lambda: cores)
    monkeypatch.setattr(team, "_WORTH_A_THREAD", 1)
    yield cores
    assert cores[0] == CORES


def batch(cores, method="adams", step=0.05, mode=UNCOMPILED):
    v = pt.dmatrix()
    with granting(cores):
        y = fi.trajectory(
            MODEL, TIMES, {"a": v[0]}, {"x": 2, "y": 1}, v[1], step=step, method=method
        )
    return pytensor.function([v], [y, pytensor.grad(y.sum(), v)], mode=mode)


def solver_of(function):
    return next(n.op.solver for n in function.maker.fgraph.apply_nodes if hasattr(n.op, "solver"))


def members(count):
    return np.random.default_rng(0).uniform(0.6, 0.9, (2, count))


def share_of_other_threads(work):
    """Of the processor's time that some work takes."""
    all_threads, this_one = time.process_time(), time.thread_time()
    work()
    return 1 - (time.thread_time() - this_one) / (time.process_time() - all_threads)


@pytest.mark.parametrize("method", ["adams", "implicit"])
def test_a_batch_is_the_same_with_any_number_of_threads(idle, method):
    alone, shared = batch(1, method), batch(CORES, method)
    assert all(solver_of(shared)._teams) and not any(solver_of(alone)._teams)
    for count in (0, 1, 2, 16, 43, 700):
        columns = members(count)
        columns[1, 5::30] = 7  # an order at which they fail
        for ours, theirs in zip(shared(columns), alone(columns), strict=True):
            np.testing.assert_array_equal(ours, theirs)


def test_without_tapes_and_from_several_callers_at_once(idle):
    solver = solver_of(batch(CORES))
    thetas = np.column_stack([*members(300), np.tile([2, 1, 0, 0], (300, 1))])
    expected = BatchSolver(solver.bundle, in_packs=True).forward(thetas)[0]
    with ThreadPoolExecutor(4) as pool:
        for found in pool.map(lambda _: solver.forward(thetas, keeps_tape=False)[0], range(20)):
            np.testing.assert_array_equal(found, expected)
    assert np.isfinite(expected).all()


def test_a_batch_of_solves_is_the_same_in_threads_and_names_its_first_failure(monkeypatch):
    monkeypatch.setattr("fracinfer.solver.members._WORTH_A_THREAD", 1)
    model, found = fi.Model({"y": "a*y**2"}), []
    for cores in (1, CORES):
        with granting(cores):
            found.append(fi.solve(model, TIMES, {"a": -members(40)[0]}, {"y": 1}, 0.8))
            with pytest.raises(fi.SolverError, match=r"^Member 2 "):
                fi.solve(model, TIMES, {"a": [-1, -2, 0.3, -1, 50]}, {"y": 1})
    assert found[0].identical(found[1])


def test_other_threads_work_only_while_cores_are_idle(idle):
    function, columns = batch(CORES, step=0.002, mode="NUMBA"), members(400)
    function(columns)
    assert share_of_other_threads(lambda: function(columns)) > 0.2
    idle[0] = 1
    assert share_of_other_threads(lambda: function(columns)) < 0.2
    idle[0] = CORES


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_worker_process_keeps_to_one_core():
    team._idle_cores()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply(_idle_here) == 1


def _idle_here():
    return int(team._idle_cores()[0])


def test_a_thread_without_memory_raises_in_the_caller(idle):
    solver = solver_of(batch(CORES))
    solver._header[BATCH_TAPE] = 2**55
    with pytest.raises(MemoryError):
        solver.forward(np.ones((100, 6)), keeps_tape=False)


@pytest.mark.parametrize(
    "features",
    [
        ["pooled", "covariate", "dose formula", "dosing rows", "censoring", "noise formula"],
        ["separate", "occasions", "drift", "process noise", "delay", "correlated"],
    ],
    ids=["doses", "paths"],
)
def test_the_density_is_the_same_with_any_number_of_threads(idle, features):
    model = checked(study_with(features)).statistical_model
    alone, shared = CompiledLogp(model, MESH), CompiledLogp(model, MESH)
    with granting(CORES):
        shared.share_subjects()
    assert shared.program[PROGRAM_TEAM] and not alone.program[PROGRAM_TEAM]
    for point in model.space.prior_points(np.random.default_rng(0), 200):
        (value, gradient), expected = shared(point), alone(point)
        assert value == expected[0] > -np.inf
        np.testing.assert_array_equal(gradient, expected[1])


def test_a_chain_with_cores_to_spare_draws_the_same(idle, monkeypatch):
    usual, used = CompiledLogp.share_subjects, []

    def share_subjects(logp):
        usual(logp)
        used.append(bool(logp.program[PROGRAM_TEAM]))

    monkeypatch.setattr(CompiledLogp, "share_subjects", share_subjects)
    study, options = study_with(["pooled"]), {"chains": 1, "draws": 30, "retries": 0, "seed": 1}
    with pytest.warns(fi.FracinferWarning):  # so few draws fail the checks
        alone = study.fit(cores=1, progress=False, **options)
        assert not any(used)
        shared = study.fit(cores=3, progress=False, **options)
    assert used[-1] and shared.posterior.equals(alone.posterior)

"""Threads give the results of one thread. In a new process, no model is compiled yet."""

import pickle
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import fracinfer as fi
from fracinfer.threads import serial_linear_algebra, silenced
from tests.studies import ROOT, decay_study

WORK = """
import pickle, sys
from concurrent.futures import ThreadPoolExecutor
import numpy as np, pandas as pd
import fracinfer as fi

def rate(k):
    return f"-k*y^{1 + k / 50} + {k / 100}*tanh(20*(t - 2))"

def solve(k):
    return fi.solve(fi.Model({"y": rate(k)}), range(5), {"k": 0.5}, {"y": 3}, 0.8).values

def fit(k):
    study = {
        "model": {"equations": {"y": rate(k)}, "q": "Uniform(0.5, 1)"},
        "parameters": {"k": "LogNormal(0, 1)"},
        "initial": {"y": 3},
        "data": {"time": "t"},
        "observe": {"y": {"noise": "normal", "sigma": 0.1}},
    }
    table = pd.DataFrame({"t": range(5), "y": [3, 1.7, 1.2, 1, 0.9]})
    settings = {"chains": 1, "draws": 20, "tune": 30, "starts": 2, "retries": 0, "seed": k}
    found = fi.Study.from_dict(study, data=table).fit(progress=False, **settings)
    return found.posterior["q"].values

def gradient(k):
    import pytensor, pytensor.tensor as pt
    q = pt.dscalar()
    y = fi.trajectory(fi.Model({"y": rate(k)}), range(5), {"k": 0.5}, {"y": 3}, q, pilot={"q": 0.8})
    return pytensor.function([q], pytensor.grad(y.sum(), q), mode="FAST_COMPILE")(0.8)

sys.setswitchinterval(1e-4)
# Threads meet on the same model, and on different ones.
models = range(int(sys.argv[3]))
jobs = [(f, k) for k in models for f in [solve] * 4 + [fit] * 2 + [gradient] * (k < 4)]
if sys.argv[1] == "one":
    known = {job: job[0](job[1]) for job in dict.fromkeys(jobs)}
    results = [known[job] for job in jobs]
else:
    pools = {f: ThreadPoolExecutor(n) for f, n in ((solve, 4), (fit, 2), (gradient, 2))}
    results = [future.result() for future in [pools[f].submit(f, k) for f, k in jobs]]
with open(sys.argv[2], "wb") as file:
    pickle.dump(results, file)
"""


@pytest.mark.long
@pytest.mark.parametrize("models", [8, pytest.param(30, marks=pytest.mark.slow)])
def test_four_threads_that_solve_and_two_that_fit_new_models(tmp_path, models):
    for way in ("one", "many"):
        command = [sys.executable, "-W", "ignore", "-c", WORK, way, tmp_path / way, str(models)]
        subprocess.run(command, check=True, cwd=ROOT, timeout=900)
    alone, together = (pickle.loads((tmp_path / way).read_bytes()) for way in ("one", "many"))
    assert len(alone) == 6 * models + 4
    for one, other in zip(alone, together, strict=True):
        np.testing.assert_array_equal(one, other)


def test_recovery_on_threads_gives_the_same_and_leaves_warnings_on():
    study = decay_study(sampler={"seed": 1, "chains": 2, "draws": 20, "tune": 50, "retries": 0})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = []
        for threads in (1, 4):
            with ThreadPoolExecutor(threads) as pool:
                found.append(fi.recover(study, 8, executor=pool, progress=False).table)
        ours = [one for one in caught if one.category is fi.FracinferWarning]
        assert len(ours) == 2  # each run's summary, and none from its replicates
        study.fit(progress=False)
    assert found[0].equals(found[1])
    assert "failed a check" in str(caught[-1].message)


@pytest.mark.long
def test_a_dask_worker_with_several_threads_gives_the_same():
    from distributed import Client, LocalCluster

    study = decay_study(sampler={"seed": 1, "chains": 2, "draws": 20, "tune": 50, "retries": 0})
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, dashboard_address=None) as cluster,
        Client(cluster) as client,
        ThreadPoolExecutor(1) as pool,
        silenced(fi.FracinferWarning),
    ):
        found = [fi.recover(study, 4, executor=one, progress=False) for one in (client, pool)]
    assert found[0].table["mean"].notna().all() and found[0].table.equals(found[1].table)


def test_silence_holds_only_in_its_own_thread():
    with pytest.warns(UserWarning) as caught, silenced():
        warnings.warn("here", stacklevel=1)
        other = threading.Thread(target=warnings.warn, args=("there",))
        other.start()
        other.join()
    assert [str(one.message) for one in caught] == ["there"]


def test_limits_that_overlap_end_with_the_last():
    def threads():
        return {one["num_threads"] for one in threadpool_info()}

    with threadpool_limits(2):
        usual, first, second = threads(), serial_linear_algebra(), serial_linear_algebra()
        first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
        assert threads() == {1}
        second.__exit__(None, None, None)
        assert threads() == usual

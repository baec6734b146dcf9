import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest

import fracinfer as fi
from fracinfer.study.recovery import calibration
from tests.exact import relaxation
from tests.studies import ROOT

STUDY = """
[model]
name = "relaxation"
q = "Uniform(0.5, 1)"
[parameters]
k = "LogNormal(mu=0, sigma=0.3)"
[initial]
y = 10
[design]
times = { start = 0, end = 5, count = 21 }
[observe.y]
noise = "lognormal"
sigma = 0.05
[sampler]
seed = 7
chains = 1
draws = 200
tune = 150
starts = 3
"""
REPLICATES = 24
pytestmark = pytest.mark.filterwarnings("ignore:.* replicates passed")


def planned(folder, *changes):
    text = STUDY
    for old, new in changes:
        text = text.replace(old, new)
    (folder / "study.toml").write_text(text)
    return fi.Study.from_file(folder / "study.toml")


def recover(study, replicates=REPLICATES, **options):
    with ThreadPoolExecutor(1) as executor:
        return fi.recover(study, replicates, executor, progress=False, **options)


@pytest.fixture(scope="module")
def whole_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    return recover(planned(folder), out=folder), folder


def test_a_sound_study_is_calibrated(whole_run):
    found, folder = whole_run
    assert all(found.checks[name] for name in ("coverage", "ranks", "contraction"))
    assert found.summary()["rmse"]["q"] < 0.03
    table = pd.read_csv(folder / "recovery.csv")
    assert list(table.columns[:5]) == ["replicate", "variable", "truth", "mean", "sd"]
    assert len(table) == 2 * REPLICATES and table["truth"].is_unique
    assert (folder / "report.html").read_text().count("<img") == 2


def test_a_coarse_solver_is_caught(tmp_path):
    coarse = '[solver]\nmethod = "euler"\nstep = 0.25\nrefine = false\n[sampler]'
    found = recover(planned(tmp_path, ("[sampler]", coarse), ("sigma = 0.05", "sigma = 0.01")))
    assert not found.checks["ranks"] and not found.checks["coverage"]


def test_the_wrong_noise_is_caught(tmp_path):
    noisier = planned(tmp_path, ("sigma = 0.05", "sigma = 0.25"))
    found = recover(planned(tmp_path), simulate_from=noisier)
    assert not found.checks["ranks"] and not found.checks["coverage"]


def test_a_fit_that_returns_the_prior_is_caught(tmp_path, monkeypatch):
    from fracinfer.inference.fit.sampling import exploration

    sample = exploration.sample

    def ignore_the_data(logp, *rest):
        chains = sample(logp, *rest)
        random = np.random.default_rng(rest[1].seed)
        prior = logp.model.space.prior_points(random, len(chains.flat))
        return chains._replace(points=prior.reshape(chains.points.shape))

    monkeypatch.setattr(exploration, "sample", ignore_the_data)
    found = recover(planned(tmp_path), 12)
    assert found.checks["coverage"] and not found.checks["contraction"]
    assert "log-likelihood" in found.checks["ranks"].message and not found.checks["ranks"]


def test_replicates_that_fail_are_counted_and_shown(tmp_path):
    study = planned(
        tmp_path,
        ('name = "relaxation"', 'equations = { y = "k*y^2/60" }'),
        ("Uniform(0.5, 1)", "Uniform(0.95, 1)"),
    )
    found = recover(study, 6, out=tmp_path)
    errors = found.replicates.query("status == 'error'")
    assert 0 < len(errors) < 6 and errors["message"].str.contains("blows up").all()
    assert len(found.table) == 12 and found.table["mean"].isna().sum() == 2 * len(errors)
    assert f"{len(errors)} ended in an error" in (tmp_path / "report.html").read_text()


@pytest.mark.long
def test_fixed_truths_and_the_detection_of_memory(tmp_path):
    study = planned(tmp_path, ("chains = 1", "chains = 4"), ("draws = 200", "draws = 500"))
    found = recover(study, 2, truth={"q": 0.7}, against_classical=True, out=tmp_path)
    assert (
        found.table.query("variable == 'q'")["truth"] == 0.7
    ).all() and "ranks" not in found.checks
    page = (tmp_path / "report.html").read_text()  # one decay cannot tell memory from its rivals
    assert "the order below 1 in 2 of 2" in page and "detects memory in 0 of 2" in page


def test_a_changed_study_is_refused(whole_run, tmp_path):
    with pytest.raises(fi.InputError, match="differs in: study"):
        recover(planned(tmp_path, ("count = 21", "count = 22")), out=whole_run[1])
    with pytest.raises(fi.InputError, match="differs in: seed"):
        recover(planned(tmp_path), out=whole_run[1], seed=8)


def test_one_synthetic_data_set(tmp_path):
    table = planned(tmp_path, ("count = 21", "count = 2001")).simulate({"q": 0.6}, seed=1)
    noise = np.log(table["y"] / (10 * relaxation(table["time"], table.attrs["truth"]["k"], 0.6)))
    assert abs(noise.mean()) < 0.004 and noise.std() == pytest.approx(0.05, rel=0.05)
    with pytest.raises(fi.InputError, match="cannot be fitted"):
        planned(tmp_path).fit()


def test_uniform_ranks_leave_the_bands_one_time_in_twenty():
    random = np.random.default_rng(5)
    runs = [
        calibration.rank_curves(dict(zip("abcd", random.random((4, 200)), strict=True)))
        for _ in range(2000)
    ]
    assert np.mean([not all(c.is_inside for c in run.values()) for run in runs]) == pytest.approx(
        0.05, abs=0.015
    )


@contextmanager
def running(*arguments):
    process = subprocess.Popen(
        [sys.executable, "-m", *map(str, arguments)],
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    try:
        yield process
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def command(folder, *more):
    return running(
        "fracinfer",
        "recover",
        folder / "study.toml",
        "--replicates",
        REPLICATES,
        "--out",
        folder,
        *more,
    )


def wait_for_replicates(folder, count, process):
    deadline = time.monotonic() + 240
    while len(list(folder.glob("replicates/0*.json"))) < count:
        assert time.monotonic() < deadline and process.poll() is None
        time.sleep(0.01)


def assert_same(folder, whole_run):
    for name in ("recovery.csv", "replicates.csv"):
        assert (folder / name).read_text() == (whole_run[1] / name).read_text()


@pytest.mark.long
@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_run_resumes(whole_run, tmp_path, stop):
    planned(tmp_path)
    with command(tmp_path, "--workers", 2) as process:
        wait_for_replicates(tmp_path, 3, process)
        os.killpg(process.pid, stop)
        process.wait(60)
    saved = {path: path.stat().st_mtime_ns for path in tmp_path.glob("replicates/0*.json")}
    assert len(saved) < REPLICATES
    recover(planned(tmp_path), out=tmp_path)
    assert all(path.stat().st_mtime_ns == stamp for path, stamp in saved.items())
    assert_same(tmp_path, whole_run)


@pytest.mark.long
def test_dask_with_a_worker_killed_midway(whole_run, tmp_path):
    planned(tmp_path)
    with socket.socket() as spare:
        spare.bind(("127.0.0.1", 0))
        port = spare.getsockname()[1]
    address = f"tcp://127.0.0.1:{port}"
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    worker = ("dask", "worker", address, "--nthreads", 1, "--no-nanny", *local)
    with (
        running("dask", "scheduler", "--port", port, *local),
        running(*worker) as doomed,
        running(*worker),
        command(tmp_path, "--scheduler", address) as process,
    ):
        wait_for_replicates(tmp_path, 6, process)
        doomed.kill()
        assert process.wait(240) in (0, 3)
    assert_same(tmp_path, whole_run)


@pytest.mark.parametrize(
    "name", ["reserve_fishery", "infected_prey", "fear_food_web", "salton_sea", "prey_refuge"]
)
def test_each_published_model_gives_back_its_truth(name):
    study = fi.Study.from_file(ROOT / f"evidence/studies/{name}.toml").to_dict()
    study["sampler"] |= {"chains": 1, "draws": 200, "tune": 200, "starts": 6}
    table = recover(fi.Study.from_dict(study), 1).table.set_index("variable")
    assert ((table["mean"] - table["truth"]).abs() < 4 * table["sd"]).all()
    assert table["sd"]["q"] < 0.03

"""Narrow pipes, locked files, shared caches, scarce memory, lost workers and a changed nutpie."""

import os
import stat
import subprocess
import sys
import threading
import time
from functools import partial
from pathlib import Path

import nutpie.compile_pymc
import pytest

import fracinfer as fi
from fracinfer.api.job import fit_and_save
from fracinfer.inference.fit.sampling import nuts
from fracinfer.inference.logp.compiled import CompiledLogp
from fracinfer.solver import kernel_cache
from fracinfer.solver.kernels.logp.records import PROGRAM_SIZE
from fracinfer.study import workers
from fracinfer.study.checkpoint import Tasks, run_tasks
from fracinfer.study.recovery.replicate import failure
from tests.studies import QUICK, decay_study, misses

STUDY = """
model = { name = "relaxation", q = 1 }
parameters = { k = "LogNormal(0, 1)" }
initial = { y = 3 }
data = { file = "data.csv", time = "t" }
observe."зайцы" = { mean = "y", noise = "normal", sigma = 1 }
"""


@pytest.mark.long
def test_a_windows_pipe_takes_any_name(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY, "utf-8")
    (tmp_path / "data.csv").write_text("t,зайцы\n0,3\n1,2\n2,1\n", "utf-8")
    command = [sys.executable, "-m", "fracinfer", "check", tmp_path / "study.toml"]
    found = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert "зайцы" in found.decode("unicode_escape") and b"no mistakes" in found


@pytest.fixture
def lock(monkeypatch):
    """As on Windows, where an open file cannot be moved, replaced or removed."""

    def locked(path):
        def refuse(usual, *paths, **options):
            if path in map(Path, paths):
                raise PermissionError(13, "The file is in use", str(path))
            return usual(*paths, **options)

        for name in ("rename", "replace", "unlink"):
            monkeypatch.setattr(os, name, partial(refuse, getattr(os, name)))

    return locked


@pytest.mark.parametrize("name", ["posterior.nc", "summary.csv", "report.html"])
def test_a_locked_file_loses_neither_the_old_fit_nor_the_new(name, decay_fit, lock, tmp_path):
    folder = tmp_path / "fit"
    folder.mkdir()
    old = {folder / one: one for one in ("posterior.nc", "summary.csv", "report.html")}
    for path, text in old.items():
        path.write_text(text)
    lock(folder / name)
    with pytest.raises(fi.FracinferError, match="Close any program"):
        decay_fit.save(folder, force=True)
    if name == "summary.csv":
        with pytest.warns(fi.FracinferWarning, match="is saved in .* instead"):
            [(fit, place)] = fit_and_save(decay_study(), 1, folder, False, True, False)
        assert place.parent == tmp_path and fi.load(place).posterior.equals(fit.posterior)
    assert {path: path.read_text() for path in folder.iterdir()} == old


@pytest.mark.skipif(os.name != "posix", reason="only POSIX has a umask")
def test_the_umask_decides_who_reads_the_cache(tmp_path):
    usual = os.umask(0o002)
    try:
        kernel_cache._write(path := tmp_path / "cache/entry.bin", b"code")
    finally:
        os.umask(usual)
    assert stat.S_IMODE(path.stat().st_mode) == 0o664 and kernel_cache._read(path) == b"code"


SCARCE = """
import resource, psutil, pytensor, pytensor.tensor as pt, numpy as np, fracinfer as fi
from fracinfer.inference.op.solve_op import Adjoint
q = pt.dscalar()
y = fi.trajectory(fi.models.relaxation, [0, 1], {"k": 1}, {"y": 1}, q, step=2e-7, method="adams")
address, theta = y.owner.inputs
tape = pt.dvector()
there = pytensor.function([q], y.owner.outputs[1])(0.8)
back = pytensor.function([q, tape], Adjoint()(address, theta, tape, pt.ones((2, 1))))
back(0.8, there)
room = psutil.Process().memory_info().vms + 10**7
resource.setrlimit(resource.RLIMIT_AS, (room, room))
try:
    back(0.8, there)
except MemoryError:
    print("refused")
"""


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces this limit")
def test_a_kernel_without_memory_raises_in_the_op():
    assert subprocess.check_output([sys.executable, "-c", SCARCE], text=True) == "refused\n"


def test_a_kernel_without_memory_raises_in_the_sampler(monkeypatch):
    def starved(logp, starts, sampler, options, usual=nuts._start_nutpie):
        own = CompiledLogp(logp.model, logp.mesh, logp.whitening, logp.transport)
        own.program[PROGRAM_SIZE] = 2**55
        with pytest.raises(MemoryError):
            own(starts[0])
        return usual(own, starts, sampler, options)

    monkeypatch.setattr(nuts, "_start_nutpie", starved)
    with pytest.raises(MemoryError):
        decay_study().fit(**QUICK)


@pytest.mark.parametrize("is_missing", [True, False])
def test_a_changed_nutpie_is_sampled_by_its_public_route(is_missing, monkeypatch):
    if is_missing:
        monkeypatch.delattr(nutpie.compile_pymc, "CompiledPyMCModel")
    else:
        monkeypatch.setattr(nutpie.compile_pymc, "CompiledPyMCModel", dict)
    with pytest.warns(fi.FracinferWarning, match="public route"):
        fit = decay_study().fit(**QUICK)
    assert fit.checks.passed and not misses(fit, {"q": 0.7, "k": 0.8})


def records(count, executor, pool, seconds=0):
    """Of a run whose replicate 1 kills its worker."""

    def run(index):
        if index == 1:
            time.sleep(seconds)
            os._exit(1)
        return {"replicate": index, "status": "passed"}

    lost = partial(failure, message=workers.KILLED)
    return run_tasks(Tasks("replicate", count, run, lost, executor, pool), None, False)


def outcomes(records):
    return [one["status"] for one in sorted(records, key=lambda one: one["replicate"])]


def test_a_replicate_that_kills_its_worker_is_recorded_as_failed():
    found = records(4, None, 2)
    assert outcomes(found) == ["passed", "error", "passed", "passed"]
    assert failure(1, workers.KILLED) in found


def test_dask_says_that_it_has_no_workers_and_gets_past_a_fatal_replicate():
    from dask import config
    from distributed import Client, LocalCluster

    with (
        config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(n_workers=0, threads_per_worker=1, dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        threading.Timer(workers._PATIENCE + 1, cluster.scale, [1]).start()
        with pytest.warns(fi.FracinferWarning, match="has no workers"):
            # Dask does not restart a worker that dies while it is still starting.
            found = records(5, client, None, seconds=3)
    assert outcomes(found) == ["passed", "error", "passed", "passed", "passed"]

"""Start-up, in units of importing PyMC and nutpie, and the scaling of recovery over workers."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from benchmarks.timing import Ratio

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "fracinfer"]
SOLVE = """
import fracinfer as fi
fi.solve(fi.Model({'x': 'r*x*(1 - x^1.7)'}), range(9), {'r': 2}, {'x': 0.1}, 0.8)
"""
NEW_MODEL = """
[model.equations]
prey = "(alpha - beta*predator/(1 + prey/900))*prey"
predator = "(delta*prey - gamma)*predator"
"""


def wait(command, until=None, cache=None):
    """Seconds until the command ends, or until it prints a line with ``until``."""
    environment = os.environ | ({"FRACINFER_CACHE": str(cache)} if cache else {})
    started = time.perf_counter()
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, env=environment
    ) as process:
        lines = [(time.perf_counter(), line) for line in process.stdout]
    assert process.returncode in (0, 2, 3), lines
    return (
        time.perf_counter() if until is None else next(t for t, line in lines if until in line)
    ) - started


def start_up(work):
    text = (
        (ROOT / "case_studies/lynx_hare/study.toml").read_text().replace("../..", ROOT.as_posix())
    )
    text += "chains = 2\ndraws = 200\ntune = 200\n"
    studies = {
        "first": text,
        "second": text.replace("mu=1, sigma=0.5", "mu=0.9, sigma=0.6"),
        "new": text.replace('name = "lotka_volterra"', "") + NEW_MODEL,
        "wrong": text.replace("draws", "drawz"),
    }
    for name, content in studies.items():
        (work / f"{name}.toml").write_text(content)

    def fit(name):
        return [*COMMAND, "fit", work / f"{name}.toml", "--out", work / name, "--force"]

    def least(*arguments):
        return min(wait(*arguments) for _ in range(3))

    # The line comes after the sampler's import, and just before its first draw.
    unit, drawing = least([sys.executable, "-c", "import pymc, nutpie"]), "Learning"
    for what, took, target in (
        (
            "The very first fit after installing, to its first draw",
            wait(fit("first"), drawing, work / "cache"),
            6,
        ),
        (
            "The very first fi.solve after installing",
            wait([sys.executable, "-c", SOLVE], None, work / "other"),
            1.5,
        ),
        ("A second fit with other priors, to its first draw", least(fit("second"), drawing), 3),
        ("A model never seen before, to its first draw", wait(fit("new"), drawing), 6),
        (
            "The first fi.solve of a new model, in a new process",
            least([sys.executable, "-c", SOLVE]),
            1.5,
        ),
        ("fracinfer --help", least([*COMMAND, "--help"]), 0.25),
        ("Refusing a study with a wrong key", least(fit("wrong")), 0.25),
        ("A whole second fit of two short chains, with its report", least(fit("second")), 5),
    ):
        yield Ratio(what, took / unit, None, target, f"{took:.2f} s; the unit is {unit:.2f} s")


def recover(work, replicates, workers):
    """Seconds, and the peak resident memory of all the processes together."""
    study = ROOT / "evidence/studies/lotka_volterra.toml"
    options = [
        "--replicates",
        str(replicates),
        "--workers",
        str(workers),
        "--out",
        work / "r",
        "--force",
        "--quiet",
    ]
    started, peak = time.perf_counter(), 0
    process = psutil.Popen([*COMMAND, "recover", study, *options], stdout=subprocess.DEVNULL)
    process.cpu_affinity(psutil.Process().cpu_affinity()[:workers])
    while process.poll() is None:
        try:
            peak = max(peak, sum(p.memory_info().rss for p in (process, *process.children())))
        except psutil.Error:
            continue
        time.sleep(0.2)
    return time.perf_counter() - started, peak


def ratios(folder):
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        yield from start_up(work)
        (one, _), (two, fewer), (_, more) = (
            recover(work, *sizes) for sizes in ((60, 1), (60, 2), (150, 2))
        )
        yield Ratio(
            "60 replicates: one worker over two",
            one / two,
            1.7,
            None,
            f"{one:.0f} s against {two:.0f} s",
        )
        yield Ratio(
            "Memory of 150 replicates over 60",
            more / fewer,
            None,
            1.1,
            f"{more / 1e6:.0f} MB against {fewer / 1e6:.0f} MB",
        )

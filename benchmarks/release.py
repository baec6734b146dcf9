"""This version beside the second release, which is taken from the repository's history."""

import os
import pickle
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

import fracinfer as fi
from benchmarks.real import OUTBREAK, twin_tables
from benchmarks.timing import Ratio, shown
from fracinfer.inference.fit.progress import Progress
from fracinfer.inference.fit.sampling.checking import Aim
from fracinfer.inference.fit.sampling.rounds import run
from fracinfer.inference.fit.settings import Sampler

ROOT, SECOND_RELEASE = Path(__file__).parents[1], "4b1481a"
LYNX_HARE = "case_studies/lynx_hare/study.toml"
FIRST_FIT = f"""
import fracinfer as fi
fi.Study.from_file("{LYNX_HARE}").fit(progress=False)
"""


class Release:
    """A process that has imported the release in this folder: see `either_release`."""

    def __init__(self, folder):
        self.options = {"cwd": folder, "env": os.environ | {"PYTHONPATH": str(folder)}}
        command = [sys.executable, "-P", Path(__file__).with_name("either_release.py")]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.process = subprocess.Popen(command, **pipes, **self.options)

    def __call__(self, name, *arguments):
        pickle.dump((name, arguments), self.process.stdin)
        self.process.stdin.flush()
        return pickle.load(self.process.stdout)

    def compiling(self):
        """How much longer a first fit takes than a second."""
        took = []
        with tempfile.TemporaryDirectory() as empty:
            options = self.options | {"env": self.options["env"] | {"FRACINFER_CACHE": empty}}
            for _ in range(2):
                started = time.perf_counter()
                subprocess.run([sys.executable, "-c", FIRST_FIT], check=True, **options)
                took.append(time.perf_counter() - started)
        return took[0] - took[1]


@contextmanager
def both_releases():
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        archive = subprocess.check_output(["git", "archive", SECOND_RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        both = Release(folder), Release(ROOT)
        for one in both:
            stack.enter_context(one.process)
        yield both


def in_turns(both, name, rounds, count=1):
    """The times of the round whose ratio is the median."""
    pairs = [[one("seconds", name, count) for one in both] for _ in range(rounds)]
    return np.array(sorted(pairs, key=lambda pair: pair[0] / pair[1])[rounds // 2])


def faster(what, times, target, more=""):
    return Ratio(
        what, times[0] / times[1], target, None, " against ".join(map(shown, times)) + more
    )


def gradient(both, name, tables, table, target):
    for column in tables["observe"].values():
        column.pop("may_fall", None)  # unknown to the second release; it only spares a warning
    study, sampler = (
        fi.Study.from_dict(tables, data=table)._checked,
        Sampler(1, draws=100, retries=0),
    )
    chains = run(study.statistical_model, study.accuracy, sampler, Progress(), Aim()).chains
    points = chains.flat[:: len(chains.flat) // 40]
    labels = chains.statistics.get("mode", np.zeros(len(chains.flat))).ravel()
    modes = [chains.flat[labels == k] for k in np.unique(labels)]
    meshes = [one("gradient", tables, table, points, modes) for one in both]
    times = in_turns(both, "gradient", 31, 5) / len(points)
    return faster(f"A gradient: {name}", times, target, f"; {' and '.join(meshes)}")


def from_file(path):
    """A study's tables, which name the file of its data, and so no table."""
    tables = fi.Study.from_file(path).to_dict()
    tables["data"]["file"] = str(Path(path).parent / tables["data"]["file"])
    return tables, None


def ratios(folder):
    warnings.simplefilter("ignore", fi.FracinferWarning)
    with both_releases() as both:
        yield gradient(both, "the German outbreak", *from_file(OUTBREAK), 2)
        for name, target in (("endemic", 2), ("food_web", 2), ("infusion", 4), ("oral_dose", 3)):
            yield gradient(both, f"synthetic {name.replace('_', ' ')}", *twin_tables(name), target)
        for one in both:
            one("gradient_in_pymc", *twin_tables("oral_dose"))
        yield faster("The last through `study.pymc_model()`", in_turns(both, "gradient", 31, 50), 1)
        for one in both:
            one("lotka_volterra")
        yield faster("Lotka-Volterra with its gradient", in_turns(both, "gradient", 31, 1000), None)

        for one in both:
            one("fit", LYNX_HARE)
        yield faster(
            "A forecast of 1,000 draws, for lynx and hare", in_turns(both, "forecast", 7), 3
        )
        for one in both:
            one("fit", "case_studies/diazepam/study.toml")
        yield faster("The stress test of diazepam", in_turns(both, "stress test", 1), 4)
        yield faster("Compiling, in the very first fit", [one.compiling() for one in both], 2)

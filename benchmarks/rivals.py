"""The time of all four rivals, on one synthetic data set of each design."""

import subprocess
import sys
import time

import fracinfer as fi
from benchmarks.timing import Ratio, seconds
from evidence import truths

# Where a design has classical truths, the rivals take longest on those.
NAMES = [*truths.MEMORY, "Prey with a carrying capacity", "Avoiding contact"]


def ratios(folder):
    unit = seconds(lambda: subprocess.run([sys.executable, "-c", "import pymc, nutpie"]), 6)
    for name in NAMES:
        design, table = truths.data_sets(name, 1)[0]
        fit = fi.Study.from_dict(truths.study(design), data=table).fit(seed=1, progress=False)
        fit.stress_test()
        started = time.perf_counter()
        verdict, took = fit.rivals().verdict, time.perf_counter() - started
        detail = f"{took:.0f} s against {unit:.1f} s; {verdict}"
        yield Ratio(f"{name}: the rivals, in imports", took / unit, None, 15, detail)

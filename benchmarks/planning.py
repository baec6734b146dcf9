"""Planning against the fits that it spares, and basins of attraction in imports."""

import subprocess
import sys
import time

import numpy as np

import fracinfer as fi
from benchmarks.timing import Ratio, seconds, shown
from evidence import truths


def timed(work):
    started = time.perf_counter()
    return work(), time.perf_counter() - started


def ratios(folder):
    for name in ("A decay", "Growth with a cull", "Cycles", "An outbreak"):
        design, table = truths.data_sets(name, 1)[0]
        study = fi.Study.from_dict(truths.study(design), data=table)
        study.fit(seed=0, progress=False)
        fit, fitting = timed(lambda study=study: study.fit(seed=1, progress=False))
        fit.stress_test()
        rivals, between = timed(fit.rivals)[1], (0, design.times[-1])
        for what, work, against, took, most in (
            ("identifiability", study.identifiability, "a fit", fitting, 0.1),
            ("ten best times", lambda s=study, b=between: s.best_times(10, b), "a fit", fitting, 1),
            ("the usual experiments", fit.next_experiment, "the rivals", rivals, 2),
        ):
            own = timed(work)[1]
            detail = f"{shown(own)} against {shown(took)}"
            yield Ratio(f"{name}: {what} over {against}", own / took, None, most, detail)
    unit = seconds(lambda: subprocess.run([sys.executable, "-c", "import pymc, nutpie"]), 6)
    sea, rivals = fi.models.salton_sea, fi.Model({"x": "x*(1 - x - 2*y)", "y": "y*(1 - y - 2*x)"})
    axis = np.linspace(0.02, 2, 50)
    for name, arguments in {
        "`salton_sea`": (
            sea,
            sea.parameter_sets["table2"],
            {"I": 10 * axis, "Y": 50 * axis},
            {"S": 10},
        ),
        "competition": (rivals, {}, {"x": axis, "y": axis}, {}),
    }.items():
        took = timed(lambda given=arguments: fi.basins(*given, q=0.9))[1]
        yield Ratio(
            f"Basins of {name}, 50 by 50, in imports",
            took / unit,
            None,
            5,
            f"{shown(took)} against {shown(unit)}",
        )

"""Three scenarios with five outcomes over 1,000 draws, against the fit that they come from."""

import time
from pathlib import Path

import fracinfer as fi
from benchmarks.timing import Ratio

FOLDER = Path(__file__).parents[1] / "case_studies"
# The study, the expression to measure, the end of its window, a level, and what to change when.
CASES = [
    ("lynx_hare", "prey", 1920, 40, "alpha", 1910),
    ("covid_germany", "I", 91, 20_000, "t_c", 0),
    ("repeated_dosing", "C", 48, 2, "k", 0),
]


def ratios(folder):
    for name, x, end, level, changed, starting in CASES:
        study = fi.Study.from_file(FOLDER / name / "study.toml")
        study.optimize()  # so that the fit compiles nothing
        formulas = [f"{kind}({x})" for kind in ("peak", "peak_time", "integral")]
        formulas += [f"value_at({x}, {end})", f"time_above({x}, {level})"]
        scenarios = {"as it was": {}}
        for factor in (0.8, 1.2):
            scenarios[f"{factor}"] = {
                "params": {changed: f"{factor}*{changed}"},
                "starting": starting,
            }
        started = time.perf_counter()
        fit, fitted = study.fit(progress=False), time.perf_counter()
        fit.scenarios(scenarios, formulas)
        took, fitting = time.perf_counter() - fitted, fitted - started
        detail = f"{took:.2f} s against {fitting:.2f} s"
        yield Ratio(f"{name}: the scenarios over the fit", took / fitting, None, 1, detail)

"""Error rates with and without the stress test. Stop it at any time: it resumes from results/."""

import json
import sys
import time
import warnings
from concurrent.futures import as_completed
from functools import partial
from pathlib import Path

import designs
import numpy as np
import pandas as pd
from loky import get_reusable_executor
from pages import publish

import fracinfer as fi

OUT = Path(__file__).parent.parent / "results" / "evidence" / "stress.jsonl"
DATA_SETS, OF_A_WRONG_MODEL = 60, 20
CELLS = [
    (name, noise, q)
    for is_classical in (True, False)
    for name, design in designs.DESIGNS.items()
    for noise in designs.NOISES
    for q in [1.0 if is_classical else design.fractional]
] + [(name, "clean", 1.0) for name in designs.WRONG]
KEYS = ["design", "noise", "q", "index"]


def holds(draws, q):
    low, high = np.quantile(draws["q"], [0.05, 0.95])
    return bool(low <= q <= high)


def replicate(cell, index, table):
    """A fit that ends in an error counts as a miss, and as no detection."""
    warnings.simplefilter("ignore")
    (name, _, q), record = cell, dict(zip(KEYS, (*cell, index), strict=True))
    started = time.perf_counter()
    record |= dict.fromkeys(["holds", "memory", "stress_holds", "stress_memory", "passed"], False)
    study = fi.Study.from_dict(designs.study(name), data=table)
    options = {"seed": index, "chains": 2, "draws": 800, "tune": 300, "cores": 1, "progress": False}
    try:
        fit = study.fit(**options)
        record["holds"] = holds(fit.posterior, q)
        tested = fit.stress_test(progress=False)
        record |= {"stress_holds": holds(tested.posterior, q), "passed": tested.passed}
        record |= {"mean": float(tested.posterior["q"].mean())}
        record |= {"sd": float(tested.posterior["q"].std())}
        if (fit.posterior["q"] < 1).mean() >= 0.95:  # else no comparison could find memory
            fits = {"fractional": fit, "classical": study.classical().fit(**options)}
            found = fi.compare(fits, rivals=False)
            record["stress_memory"] = found.order_below_one
            # Without the test: a gain in log score of over 4, and over two standard errors.
            loss = found.table.loc["classical"]
            record["memory"] = bool(-loss.difference > max(4, 2 * loss.difference_se))
    except fi.FracinferError as error:
        record["error"] = str(error)
    return record | {"seconds": round(time.perf_counter() - started, 1)}


def results():
    OUT.parent.mkdir(parents=True, exist_ok=True)
    done = [json.loads(line) for line in OUT.read_text().splitlines()] if OUT.exists() else []
    known = {tuple(record[key] for key in KEYS) for record in done}
    data, pool = {cell: designs.tables(*cell, DATA_SETS) for cell in CELLS}, get_reusable_executor()
    jobs = [
        pool.submit(replicate, cell, k, data[cell][k])
        for k in range(DATA_SETS)
        for cell in CELLS
        if (*cell, k) not in known and (cell[0] in designs.DESIGNS or k < OF_A_WRONG_MODEL)
    ]
    with OUT.open("a") as file:
        for job in as_completed(jobs):
            done.append(job.result())
            print(json.dumps(done[-1]), file=file, flush=True)
    table = pd.DataFrame(done)
    return table.iloc[np.argsort([CELLS.index(tuple(cell)) for cell in table[KEYS[:3]].values])]


def by_design(table):
    counted = ["holds", "stress_holds", "memory", "stress_memory", "passed"]
    for (name, noise, q), counts in table.groupby(KEYS[:3], sort=False)[counted].sum().iterrows():
        yield name, noise, f"{q:g}", *counts


def of_wrong_models(table):
    for name, own in table.groupby("design", sort=False):
        counts = own[["stress_holds", "memory", "stress_memory"]].sum()
        yield name, f"{own['mean'].mean():.2f}", *counts


def summary(table):
    """The rows, and whether every target is met. That for detection was set without SIR."""
    classical, fractional = table[table["q"] == 1], table[table["q"] < 1]
    rows, is_met = [], True
    for label, part, (fewest, most) in (
        ("q = 1", classical, (0, 0.03)),
        ("q < 1", fractional, (0, 1)),
        ("q < 1, without SIR", fractional[fractional["design"] != "SIR"], (0.8, 1)),
    ):
        worst = part.groupby(KEYS[:2])["stress_holds"].mean().min()
        shares = part["stress_holds"].mean(), worst, part["stress_memory"].mean()
        met = shares[0] >= 0.85, worst >= 0.78, fewest <= shares[2] <= most
        cells = [f"{x:.1%}" + ", **missed**" * (not ok) for x, ok in zip(shares, met, strict=True)]
        rows.append([label, *cells])
        is_met &= all(met)
    return rows, is_met


def main():
    table, write = results(), partial(publish, "evidence.md", command="make evidence-stress")
    is_right, tested = table["design"].isin(designs.DESIGNS), "With the test"
    header = ["Design", "Data", "True q", "90% interval holds q", tested, "Memory claimed", tested]
    write("stress", header=[*header, "The test passed its checks"], rows=by_design(table[is_right]))
    rows, is_met = summary(table[is_right])
    header = [tested, "Coverage over all rows", "Coverage in the worst row", "Memory claimed"]
    write("stress summary", header=header, rows=rows)
    header = ["The truth, and the model", "Mean q under the test", "Its 90% interval holds 1"]
    rows = of_wrong_models(table[~is_right])
    write("wrong models", header=[*header, "Memory claimed", tested], rows=rows)
    return 0 if is_met else 1


if __name__ == "__main__":
    sys.exit(main())

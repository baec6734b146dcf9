"""Error rates with and without the rivals. Stop it at any time: it resumes from results/."""

import json
import sys
import time
import warnings
from concurrent.futures import as_completed
from functools import partial
from pathlib import Path

import pandas as pd
import truths
from loky import get_reusable_executor
from pages import publish

import fracinfer as fi
from fracinfer.api.rivals import try_rivals
from fracinfer.api.study import record_of
from fracinfer.study.analysis.rivals.verdict import outcomes, table_of

OUT = Path(__file__).parent.parent / "results" / "evidence" / "rivals.jsonl"
DATA_SETS = 10
VERDICTS = ["no evidence", "rival is better", "undecided", "memory"]
CELLS = [(name, 0.0) for name in truths.TRUTHS]
CELLS += [(name, truths.PROCESS_SD) for name in truths.CLASSICAL]
KEYS = ["truth", "noise", "index"]


def is_settled_early(fit):
    """Fit the rivals until one is not beaten, which rules out "memory". Returns whether one was."""

    def stop():
        if set(outcomes(record_of(fit)).values()) != {"worse"}:
            raise StopIteration

    try:
        try_rivals(record_of(fit), {}, None, False, stop)
    except StopIteration:
        return True
    return False


def replicate(key, tables, table):
    """With process noise only a claim of memory is counted, so the rivals stop early."""
    warnings.simplefilter("ignore")
    record, started = dict(zip(KEYS, key, strict=True)), time.perf_counter()
    record |= {"verdict": "error", "rivals": 0, "passed": 0}
    try:
        study = fi.Study.from_dict(tables, data=table)
        fit = study.fit(seed=key[-1], chains=2, draws=800, cores=1, progress=False)
        record["q"] = float(fit.posterior["q"].mean())
        if record["noise"] and is_settled_early(fit):
            record["verdict"] = "not memory"
        else:
            record["verdict"] = fit.rivals().verdict
        tried = record_of(fit)
        record |= {"rivals": len(tried.scores), "table": table_of(tried).to_dict("index")}
        record["passed"] = sum(one.checks.passed for one in tried.rivals.values())
    except fi.FracinferError as error:
        record["error"] = str(error)
    return record | {"seconds": round(time.perf_counter() - started, 1)}


def results():
    OUT.parent.mkdir(parents=True, exist_ok=True)
    done = [json.loads(line) for line in OUT.read_text().splitlines()] if OUT.exists() else []
    known, jobs = {tuple(record[key] for key in KEYS) for record in done}, []
    for k, (name, noise) in ((k, cell) for k in range(DATA_SETS) for cell in CELLS):
        if (key := (name, noise, k)) not in known:
            design, table = truths.data_sets(name, DATA_SETS, noise)[k]
            jobs.append(get_reusable_executor().submit(replicate, key, truths.study(design), table))
    with OUT.open("a") as file:
        for job in as_completed(jobs):
            done.append(job.result())
            print(json.dumps(done[-1]), file=file, flush=True)
    return pd.DataFrame(done)


def counts(part):
    return [int((part["verdict"] == verdict).sum()) for verdict in VERDICTS]


def by_truth(table, names, with_noise=False):
    for name in names:
        own = table[table["truth"] == name]
        clean, noisy = own[own["noise"] == 0], own[own["noise"] > 0]
        row = [name, f"{clean['q'].mean():.2f}", *counts(clean)]
        more = [len(noisy) - counts(noisy)[0], counts(noisy)[-1]] if len(noisy) else ["", ""]
        yield row + more * with_noise


def summary(table):
    """Each target: what it counts, the data sets that count, of how many, and its bounds."""
    classical = table[table["truth"].isin(truths.CLASSICAL)]
    clean, noisy = (classical[classical["noise"] == sd]["verdict"] for sd in (0, truths.PROCESS_SD))
    each = {name: table[table["truth"] == name]["verdict"] for name in truths.MEMORY}
    worst = max(each.values(), key=lambda one: (one == "rival is better").mean())
    telling = min(
        (each[name] for name in truths.TELLING_NAMES), key=lambda x: (x == "memory").mean()
    )
    rows = [
        ("Wrong equations: q stays below 1, without rivals", clean != "no evidence", None),
        ('Wrong equations: "memory"', clean == "memory", (0, 0.02)),
        ('Wrong equations: "rival is better"', clean == "rival is better", (0.5, 1)),
        ("With process noise too: q stays below 1, without rivals", noisy != "no evidence", None),
        ('With process noise too: "memory"', noisy == "memory", (0, 0.05)),
        ('True memory: "memory", in the worst telling design', telling == "memory", (0.9, 1)),
        (
            'True memory: "rival is better", in the worst design',
            worst == "rival is better",
            (0, 0.1),
        ),
    ]
    rows = [(words, int(flags.sum()), len(flags), bounds) for words, flags, bounds in rows]
    passed = "Rivals that pass their checks", table["passed"].sum(), table["rivals"].sum(), (0.9, 1)
    for words, count, total, bounds in [*rows, passed]:
        low, high = bounds or (0, 1)
        target = "" if not bounds else f"at least {low:.0%}" if low else f"at most {high:.0%}"
        missed = ", **missed**" * (not low <= count / total <= high)
        yield words, f"{count} of {total} ({count / total:.1%}){missed}", target


def main():
    table, write = results(), partial(publish, "evidence.md", command="make evidence-rivals")
    rows = list(summary(table))
    write("rivals summary", header=["Measure", "Found", "Target"], rows=rows)
    header = ["The truth", "Mean q", *map(str.capitalize, VERDICTS)]
    noisy = ["With noise: q stays below 1", "With noise: memory"]
    names = truths.CLASSICAL | truths.BEYOND
    write("rivals, classical", header=header + noisy, rows=by_truth(table, names, True))
    write("rivals, memory", header=header, rows=by_truth(table, truths.MEMORY))
    return int(any("missed" in found for _, found, _ in rows))


if __name__ == "__main__":
    sys.exit(main())

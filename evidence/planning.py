"""The approximations of planning, against full fits. It resumes from results/."""

import json
import sys
import warnings
from concurrent.futures import as_completed
from functools import cache, partial
from pathlib import Path

import pandas as pd
import truths
from loky import get_reusable_executor
from pages import publish
from rivals import is_settled_early

import fracinfer as fi
from fracinfer.api.study import record_of
from fracinfer.study.analysis.rivals.verdict import outcomes

OUT = Path(__file__).parent.parent / "results" / "evidence" / "planning.jsonl"
SEED, RUNS, REPLICATES = 2033, 20, 40
LOWEST, HIGHEST = 0.55, 0.95
CLOSE_CALL, MORE_RUNS = ("Growth with a cull", False), 60
SETTLED = ["A decay", "Growth with a cull", "An outbreak"]


def around(median, sigma=0.3):
    return f"LogNormal(mu=log({median}), sigma={sigma})"


def planned(equations, parameters, initial, observe, end, count, groups=None, **more):
    design = {"times": {"start": end / count, "end": end, "count": count}, "t0": 0}
    return {
        "model": {"equations": equations, "q": f"Uniform({LOWEST}, {HIGHEST})"},
        "parameters": parameters,
        "initial": initial,
        "observe": observe,
        "design": design | ({"groups": groups} if groups else {}),
    } | more


ERRORS = {"noise": "lognormal", "sigma": around(0.08)}
GROWTH = {"x": "r*x*(1 - x/K)"}, {"r": around(0.6), "K": around(200)}, {"x": around(5)}
DESIGNS = {
    "A decay": planned(
        {"x": "-k*x"}, {"k": around(0.4)}, {"x": around(100)}, {"x": ERRORS}, 20, 20
    ),
    "Counts of an outbreak": planned(
        truths.OUTBREAK.equations,
        {"beta": around(0.7, 0.15), "gamma": around(0.2)},
        {"S": 4990, "I": around(10)},
        {"I": {"noise": "negative_binomial", "dispersion": around(0.02)}},
        60,
        30,
    ),
    "Six pooled groups": planned(
        {"x": "-k*x"},
        {"k": {"prior": around(0.4), "spread": around(0.3)}},
        {"x": {"prior": around(100), "spread": around(0.2)}},
        {"x": ERRORS},
        16,
        8,
        groups=6,
    ),
    "Growth with process noise": planned(
        *GROWTH,
        {"x": ERRORS},
        25,
        25,
        process_noise={"x": {"sigma": around(0.05), "scale": "x"}},
    ),
    "Two doses, with correlated errors": planned(
        {"x": "-k*x"},
        {"k": around(0.4)},
        {"x": around(100)},
        {"x": ERRORS | {"correlation_time": around(1.5)}},
        20,
        40,
        doses={"x": {"times": [10.25], "amounts": 100}},
    ),
}


def recovery(name, index):
    """The posterior sd of q. It varies tenfold with the true q, so those cover the prior evenly."""
    tables, q = DESIGNS[name], LOWEST + (HIGHEST - LOWEST) * (index + 0.5) / REPLICATES
    table = fi.Study.from_dict(tables).simulate({"q": q}, seed=SEED * 1000 + index)
    data = {"time": "time", "t0": 0} | ({"group": "group"} if "group" in table else {})
    tables = {key: one for key, one in tables.items() if key != "design"} | {"data": data}
    study = fi.Study.from_dict(tables, data=table)
    fit = study.fit(seed=index, chains=2, draws=500, cores=1, progress=False)
    return float(fit.posterior["q"].std())


@cache
def advice(name):
    design, table = truths.data_sets(name, 1, seed=SEED)[0]
    study = fi.Study.from_dict(truths.study(design), data=table)
    return study.fit(seed=SEED, cores=1, progress=False).next_experiment()


def experiment(name, is_best):
    return advice(name).table["p_settled"].idxmax() if is_best else "repeat it"


def full_run(name, is_best, index):
    """The verdict on the old data with the experiment's, or the first rival that is not beaten."""
    study = advice(name).simulate(experiment(name, is_best), seed=SEED * 1000 + index)
    fit = study.fit(seed=index, chains=2, draws=800, cores=1, progress=False)
    if not is_settled_early(fit):
        return fit.rivals().verdict
    left = outcomes(record_of(fit)).items()
    return next(f"{name}: {outcome}" for name, outcome in left if outcome != "worse")


def run(key):
    warnings.simplefilter("ignore")
    return key, (recovery if len(key) == 2 else full_run)(*key)


def results():
    OUT.parent.mkdir(parents=True, exist_ok=True)
    lines = OUT.read_text().splitlines() if OUT.exists() else []
    done = {tuple(key): value for key, value in map(json.loads, lines)}
    keys = [(name, k) for name in DESIGNS for k in range(REPLICATES)]
    keys += [(name, best, k) for k in range(RUNS) for name in SETTLED for best in (True, False)]
    keys += [(*CLOSE_CALL, k) for k in range(RUNS, MORE_RUNS)]
    jobs = [get_reusable_executor().submit(run, key) for key in keys if key not in done]
    with OUT.open("a") as file:
        for key, value in (job.result() for job in as_completed(jobs)):
            done[key] = value
            print(json.dumps([key, value]), file=file, flush=True)
    return done


def sds(done):
    for name, tables in DESIGNS.items():
        found = fi.Study.from_dict(tables).identifiability()
        typical = pd.Series([done[name, k] for k in range(REPLICATES)]).median()
        ratio, is_rough = found.expected_sd["q"] / typical, found.is_rough["q"]
        mark = ", said to be poor" if is_rough else ", **missed**" * int(abs(ratio - 1) > 0.25)
        yield name, f"{found.expected_sd['q']:.3f}", f"{typical:.3f}", f"{ratio:.2f}{mark}"


def chances(done):
    for name, is_best in ((name, is_best) for name in SETTLED for is_best in (True, False)):
        chosen = experiment(name, is_best)
        chance = advice(name).table["p_settled"][chosen]
        for runs in (RUNS, MORE_RUNS) if (name, is_best) == CLOSE_CALL else (RUNS,):
            count = sum(done[name, is_best, k] == "memory" for k in range(runs))
            missed = ", **missed**" * int(abs(chance - count / runs) > 0.2)
            yield name, chosen, f"{chance:.2f}", f"{count} of {runs}{missed}"


def main():
    done, write = results(), partial(publish, "evidence.md", command="make evidence-planning")
    tables = list(sds(done)), list(chances(done))
    write("expected sd", header=["Design", "Expected", "Found", "Ratio"], rows=tables[0])
    write("settling", header=["Data", "Experiment", "`p_settled`", '"Memory"'], rows=tables[1])
    return int(any("missed" in row[-1] for rows in tables for row in rows))


if __name__ == "__main__":
    import planning  # by this name, the workers can find its cached functions

    sys.exit(planning.main())

"""Synthetic studies with any mix of features, and seeded mixes that hold every pair."""

from itertools import combinations

import numpy as np
import pandas as pd

import fracinfer as fi

FEATURES = [
    *("pooled", "separate", "occasions", "covariate", "listed doses", "dosing rows", "infusion"),
    *("dose formula", "drift", "process noise", "delay", "input", "input in a mean", "increase"),
    *("flow", "dated by start", "dates", "censoring", "correlated", "raised", "own orders"),
    *("long", "exclude", "noise formula", "counts", "conformable", "held state"),
    *("unknown function", "reporting delay"),
]
# Pairs that a study refuses, and how.
REFUSED = {
    frozenset({"censoring", "correlated"}): "cannot have a correlated error",
    frozenset({"censoring", "counts"}): "can only be below a limit",
}
NARROW = "LogNormal(mu={}, sigma=0.1)".format


def mixes(size, seed):
    """Sets of up to ``size`` features, which between them hold every pair that is allowed."""
    random, found = np.random.default_rng(seed), []
    left = {frozenset(pair) for pair in combinations(FEATURES, 2)} - set(REFUSED)
    while left:
        mix = list(sorted(map(sorted, left))[random.integers(len(left))])
        while len(mix) < size:
            others = [str(one) for one in random.permutation(FEATURES) if one not in mix]
            others = [a for a in others if not any(frozenset({a, b}) in REFUSED for b in mix)]
            mix.append(max(others, key=lambda a: sum(frozenset({a, b}) in left for b in mix)))
        left -= {frozenset(pair) for pair in combinations(mix, 2)}
        found.append(sorted(mix))
    return found


def study_with(features):
    has = set(features).__contains__
    tables = _model(has)
    tables["observe"] = _columns(has)
    table = _table(has, tables)
    return fi.Study.from_dict(tables, data=table)


def _model(has):
    loss = "k*A(t - lag)/2 + k*A/2" if has("delay") else "k*A"
    loss = f"({loss})*bend(A)" if has("unknown function") else loss
    rate = " + u" * has("input") + " + H" * has("held state")
    model = {"equations": {"A": f"1 - ({loss}){rate}", "B": "k*A"}, "q": "Uniform(0.7, 0.95)"}
    initial, parameters = {"A": "20/V", "B": 0}, {"k_typical": NARROW(-1), "V": NARROW(1)}
    tables = {"model": model, "initial": initial, "parameters": parameters, "inputs": {}}
    centre = "k_typical" + "*exp(0.2*fed)" * has("covariate")
    parameters["k"] = {"prior": centre, "spread": NARROW(-2)} if has("pooled") else centre
    if has("held state"):
        model["equations"]["H"], initial["H"] = "0", NARROW(-1)
    if has("own orders"):
        model["q"] = dict.fromkeys(model["equations"], model["q"])
    if has("separate"):
        parameters["V"] = {"prior": NARROW(1), "separate": True}
    if has("covariate"):
        parameters["fed"] = {"column": "meal", "levels": {"fed": 1, "fasted": 0}}
    if has("drift"):
        for name in ("V", "k_typical"):
            entry = parameters[name]
            entry = entry if isinstance(entry, dict) else {"prior": entry}
            parameters[name] = entry | {"drift": NARROW(-3), "spacing": 4}
    if has("process noise"):
        tables["process_noise"] = {"A": {"sigma": NARROW(-3), "spacing": 4}}
    if has("unknown function"):
        tables["functions"] = {"bend": {"between": [2, 9], "sigma": NARROW(-2), "knots": 3}}
    if has("delay"):
        parameters["lag"] = 0.75
    if has("raised"):
        model["raised_to_order"] = ["k"]
    if has("conformable"):
        model["derivative"] = "conformable"
    for feature, name in (("input", "u"), ("input in a mean", "w")):
        tables["inputs"] |= {name: {"column": f"{name}_given"}} if has(feature) else {}
    doses, amount = [], "6/V" if has("dose formula") else 2
    if has("listed doses") or has("dose formula"):
        doses.append({"times": [2, 4.5], "amounts": amount})
    if has("dosing rows") or has("infusion"):
        doses.append({"column": "AMT"} | ({"amounts": "AMT/V"} if has("dose formula") else {}))
    return tables | ({"doses": {"A": doses}} if doses else {})


def _columns(has):
    noise = {"noise": "normal", "sigma": "0.2*V" if has("noise formula") else NARROW(0)}
    if has("counts"):
        noise = {"noise": "negative_binomial", "dispersion": noise["sigma"]}
    if has("correlated"):
        noise["correlation_time"] = NARROW(0)
        noise["noise"] = "correlated_counts" if has("counts") else "normal"
    columns = {"DV": {"mean": "A/V" + "*w" * has("input in a mean"), **noise}}
    period = {"dated_by": "start"} if has("dated by start") else {}
    if has("increase") or has("dated by start"):
        mean = "B" if has("counts") else "B + A"
        columns["rise"] = {"mean": mean, "increase": True, "may_fall": True, **noise, **period}
    if has("flow") or has("reporting delay"):
        columns["new"] = {"flow": "A/V" + "*w" * has("input in a mean"), **noise, **period}
    if has("reporting delay"):
        columns["new"]["delay"] = {"mean": NARROW(0), "stages": 2}
    return columns


def _table(has, tables):
    data = tables["data"] = {"time": "time", "t0": 0}
    series = [("a", 1)]
    if any(map(has, ("pooled", "separate", "covariate", "occasions"))):
        series += [("a", 2)] * has("occasions") + [("b", 1)]
        data["group"] = ["ID", "visit"] if has("occasions") else "ID"
    rows = []
    for k, (subject, visit) in enumerate(series):
        own = {"ID": subject, "visit": visit, "meal": ["fed", "fasted"][k % 2], "flag": "ok"}
        for time in range(7 - k):
            values = dict.fromkeys(tables["observe"], 2 + time % 3) if time else {}
            inputs = {"u_given": 0.1 * (time % 2), "w_given": 1 + time / 10}
            rows.append(own | {"time": time, "AMT": 0, "CENS": 0} | inputs | values)
            if time == 3:  # after the sample of its time
                dose = {"AMT": 3, "DUR": 1.5 * has("infusion") * (k != 1)}
                rows += [own | {"time": time, "CENS": 0} | dose] * (
                    has("dosing rows") or has("infusion")
                )
    table = pd.DataFrame(rows)
    if has("censoring"):
        table.loc[table["time"].isin([1, 2, 4]) & (table["AMT"] == 0), "CENS"] = 1
        table.loc[table["time"] == 2, "CENS"] = -1
        table["LIMIT"] = np.where(table["time"] == 4, 0.5, np.nan)
    if has("exclude"):
        table.loc[table["time"] == 5, "flag"], data["exclude"] = "bad", {"flag": "bad"}
    if has("dates"):
        table["time"] = pd.Timestamp("2024-02-26") + pd.to_timedelta(table["time"], "D")
        data["t0"] = "2024-02-26"
    if has("long"):
        names, data["names_from"], data["values_from"] = list(tables["observe"]), "name", "value"
        keys = [name for name in table if name not in names]
        table = table.melt(keys, names, "name", "value", ignore_index=False).sort_index(
            kind="stable"
        )
        table = table[(table["AMT"] == 0) | (table["name"] == "DV")].reset_index(drop=True)
    return table

"""The seven equilibria of Sharmila and Gunasundari (2022), at invented values. See README.md."""

from pathlib import Path

import numpy as np
import pandas as pd

import fracinfer as fi

MODEL = fi.models.infected_prey
START = MODEL.starts["mixed"]


def printed_bound_fails() -> pd.Series:
    """Invented values that meet Theorem 4.1's conditions, with a stable point above its bound."""
    params = MODEL.parameter_sets["disease_free"] | {"phi": 0.01, "eta": 0.05}
    (point,) = (one for one in fi.equilibria(MODEL, params) if one.verdict == "stable")
    bound = fi.population_bound(MODEL, params, START)
    weighted = sum(weight * point.state[state] for state, weight in bound.weights.items())
    return pd.Series(
        {"plain sum": sum(point.state.values()), "weighted sum": weighted, "limit": bound.limit}
    )


def main(results: Path) -> None:
    results.mkdir(exist_ok=True)
    tables, limits, runs = {}, [], {}
    for name, params in MODEL.parameter_sets.items():
        found = fi.equilibria(MODEL, params)
        tables[name] = found.to_frame()
        stable = " and ".join(point.label for point in found if point.verdict == "stable")
        limits.append((name, stable or "nothing", str(fi.global_stability(MODEL, params).verdict)))
        runs[name] = fi.solve(MODEL, np.linspace(0, 60, 601), params, START, 0.85, rtol=1e-4)
    pd.concat(tables, names=["set"]).droplevel(1).to_csv(results / "equilibria.csv")
    table = pd.DataFrame(limits, columns=["set", "stable", "global"])
    table.to_csv(results / "limits.csv", index=False)
    fi.plot_trajectories(runs).savefig(results / "trajectories.png")
    print(table.to_string(index=False))

    params, times = MODEL.parameter_sets["hopf"], np.linspace(0, 400, 2001)
    memory = fi.sweep(MODEL, params, {"q": np.linspace(0.5, 1, 11)})
    memory.thresholds.to_csv(results / "hopf.csv", index=False)
    runs = {f"q = {q}": fi.solve(MODEL, times, params, START, q, rtol=1e-4) for q in (0.92, 0.85)}
    fi.plot_phase_portrait(runs).savefig(results / "hopf.png")
    print(memory)

    bound = printed_bound_fails()
    bound.to_csv(results / "bound.csv", header=False)
    print(bound.to_string())


if __name__ == "__main__":
    main(Path(__file__).with_name("results"))

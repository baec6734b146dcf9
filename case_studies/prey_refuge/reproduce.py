"""Figs. 2 to 5 of Ranjith Kumar and others (2024), and two counter-examples. See README.md."""

from pathlib import Path

import numpy as np
import pandas as pd

import fracinfer as fi

MODEL = fi.models.prey_refuge
SETS = MODEL.parameter_sets
# Invented values that meet the condition of Theorem 4 at every u.
THEOREM_4 = {"r": 4, "k": 40, "b": 0.1, "a1": 1, "a2": 0.02, "theta": 0.5, "gamma": 1}
THEOREM_4 |= {"c1": 0.3, "c2": 0.6, "e": 0.7}


def simulate(name, q, start="third"):
    times = 500 * np.linspace(0, 1, 1001) ** 2  # closer together in the fast opening phase
    return fi.solve(MODEL, times, SETS[name], MODEL.starts[start], q, rtol=1e-4)


def main(results: Path) -> None:
    results.mkdir(exist_ok=True)
    sets = {**SETS, "theorem_4": THEOREM_4}
    tables = {name: fi.equilibria(MODEL, params).to_frame() for name, params in sets.items()}
    table = pd.concat(tables, names=["set"]).droplevel(1)
    table.to_csv(results / "equilibria.csv")
    print(table[table["label"] == "E4"].drop(columns=["face", "r0"]).to_string())

    figures = {
        "fig2": {f"{start} start": simulate("theta_0.08", 0.8, start) for start in MODEL.starts},
        "fig3": {f"q = {q}": simulate("theta_0.08", q) for q in (0.6, 0.7, 0.8, 0.9, 1)},
        "fig4": {f"q = {q}": simulate("theta_0.2", q) for q in (0.6, 1)},
        "fig5": {f"q = {q}": simulate("theta_0.6", q) for q in (0.6, 1)},
    }
    for figure, runs in figures.items():
        fi.plot_trajectories(runs).savefig(results / f"{figure}.png")

    memory = fi.sweep(MODEL, SETS["hopf"], {"q": np.linspace(0.5, 1, 11)})
    memory.thresholds.to_csv(results / "hopf.csv", index=False)
    times, start = np.linspace(0, 400, 4001), {"u": 5, "v": 5, "w": 2}
    runs = {
        f"q = {q}": fi.solve(MODEL, times, SETS["hopf"], start, q, rtol=1e-4) for q in (0.9, 0.75)
    }
    fi.plot_phase_portrait(runs).savefig(results / "hopf.png")
    refuge = fi.sweep(MODEL, SETS["hopf"], {"theta": np.linspace(0, 0.95, 60)}, q=0.9)
    fi.plot_bifurcation(refuge).savefig(results / "hopf_refuge.png")
    print(memory)


if __name__ == "__main__":
    main(Path(__file__).with_name("results"))

"""Figs. 2 to 6 of Taftaf, Lemnaouar, Benazza and Louartassi (2024). See README.md."""

from pathlib import Path

import numpy as np
import pandas as pd

import fracinfer as fi

MODEL = fi.models.reserve_fishery
START = MODEL.starts["ones"]
PRINTED_LIMIT = {"fig2": "P1", "fig3": "P2", "fig4": "P3", "fig5": "P4"}
TIMES = np.linspace(0, 20, 801)


def simulate(params, q):
    # At q = 1 the infected predators fall by many orders of magnitude, and may then recover.
    return fi.solve(MODEL, TIMES, params, START, q, rtol=1e-4, atol=1e-200 if q == 1 else None)


def main(results: Path) -> None:
    results.mkdir(exist_ok=True)
    tables, limits = {}, []
    for figure, printed in PRINTED_LIMIT.items():
        params = MODEL.parameter_sets[figure]
        found = fi.equilibria(MODEL, params)
        tables[figure] = found.to_frame()
        stable = " and ".join(point.label for point in found if point.verdict == "stable")
        limits.append((figure, printed, stable, str(fi.global_stability(MODEL, params).verdict)))
        runs = {f"q = {q}": simulate(params, q) for q in (0.7, 0.85, 1)}
        fi.plot_trajectories(runs).savefig(results / f"{figure}.png")
    pd.concat(tables, names=["set"]).droplevel(1).to_csv(results / "equilibria.csv")
    table = pd.DataFrame(limits, columns=["set", "printed", "stable", "global"])
    table.to_csv(results / "limits.csv", index=False)
    print(table.to_string(index=False))

    params = MODEL.parameter_sets["fig2"]
    limit = list(fi.global_stability(MODEL, params).equilibrium.state.values())
    ends = {q: fi.solve(MODEL, [0, 20], params, START, q, rtol=1e-9)[-1] for q in (0.7, 0.85, 1)}
    gaps = pd.Series({q: np.linalg.norm(end - limit) for q, end in ends.items()}, name="gap")
    gaps.to_csv(results / "convergence.csv", index_label="q")
    print("The distance from P1 at t = 20, by order:", gaps.to_string(), sep="\n")

    params = MODEL.parameter_sets["fig5"]
    fi.plot_eigenvalues(fi.equilibria(MODEL, params)).savefig(results / "fig5_eigenvalues.png")
    runs = {f"c = {c}": simulate(params | {"c": c}, 0.9) for c in (0.1, 0.5, 2, 5, 10)}
    fi.plot_trajectories(runs).savefig(results / "fig6.png")
    feeding = fi.sweep(MODEL, params, {"c": np.geomspace(0.1, 10, 100)})
    feeding.thresholds.to_csv(results / "fig6_thresholds.csv", index=False)
    fi.plot_bifurcation(feeding).savefig(results / "fig6_bifurcation.png")
    print(feeding)


if __name__ == "__main__":
    main(Path(__file__).with_name("results"))

"""Table 2 and Figs. 1 to 10 of Shawka and Majeed (2025). See README.md."""

from pathlib import Path

import numpy as np
import pandas as pd

import fracinfer as fi

MODEL = fi.models.fear_food_web
BASE = MODEL.parameter_sets["eq143"]
# Table 2: each parameter's range, with the thresholds that are printed inside it.
TABLE_2 = {
    "a1": (0.01, 0.306, 2),
    "a2": (0.01, 0.23, 2),
    "a3": (0.01, 5),
    "f1": (0.001, 3.869, 5),
    "f2": (0.01, 7.3, 10),
    "b1": (0.01, 1),
    "b2": (0.01, 1),
    "B1": (0.61, 1),
    "alpha": (0.1, 2),
    "eta": (0.001, 1),
    "A": (0.001, 1),
    "K": (0.001, 0.02, 0.42, 3),
    "h": (0.01, 2.62, 3),
    "C": (1, 2),
    "C1": (0.001, 0.69),
    "C2": (0.0001, 1),
    "rho": (0.01, 1.41, 2),
    "d": (0.1, 1),
    "B": (0.001, 0.1716, 0.175, 1),
    "delta": (0.001, 0.3623, 0.174, 1),
    "gamma": (0.001, 0.143, 1),
    "sigma": (0.01, 3),
}
PRINTED_LIMIT = {"eq143": "P13", "fig3a": "P11", "fig3b": "P13", "fig4a": "P8", "fig4b": "P9"}
PRINTED_LIMIT |= {"fig4c": "P13", "fig5a": "P13", "fig5b": "P9", "fig5c": "P8", "fig6": "P3"}
PRINTED_LIMIT |= {"fig7": "P4", "fig8": "P5", "fig9_as_printed": "P6", "fig9_corrected": "P6"}
PRINTED_LIMIT |= {"fig10_as_printed": "P7", "fig10_corrected": "P7"}


def figures(results: Path) -> pd.DataFrame:
    tables, limits, times = {}, [], np.linspace(0, 300, 1201)
    for name, params in MODEL.parameter_sets.items():
        found = fi.equilibria(MODEL, params)
        tables[name] = found.to_frame()
        stable = " and ".join(point.label for point in found if point.verdict == "stable")
        limits.append((name, PRINTED_LIMIT[name], stable))
        runs = {
            f"{start} start": fi.solve(MODEL, times, params, initial, rtol=1e-4)
            for start, initial in MODEL.starts.items()
        }
        fi.plot_trajectories(runs).savefig(results / f"{name}.png")
        if name == "eq143":
            fi.plot_phase_portrait(runs, found).savefig(results / "eq143_phase.png")
    pd.concat(tables, names=["set"]).droplevel(1).to_csv(results / "equilibria.csv")
    return pd.DataFrame(limits, columns=["set", "printed", "stable"])


def table_2(results: Path) -> pd.DataFrame:
    rows = []
    for name, (low, *printed, high) in TABLE_2.items():
        result = fi.sweep(MODEL, BASE, {name: np.linspace(low, high, 100)})
        found = [f"{row.kind} {row.value:.6g}" for row in result.thresholds.itertuples()]
        stable = [" and ".join(labels) for labels in result.ranges["stable"]]
        rows.append((name, *("; ".join(map(str, items)) for items in (printed, found, stable))))
        if found:
            fi.plot_bifurcation(result).savefig(results / f"table2_{name}.png")
    return pd.DataFrame(rows, columns=["parameter", "printed", "thresholds", "stable"])


def main(results: Path) -> None:
    results.mkdir(exist_ok=True)
    for name, table in (("limits", figures(results)), ("table2", table_2(results))):
        table.to_csv(results / f"{name}.csv", index=False)
        print(table.to_string(index=False))
    over = {"B": np.linspace(0.05, 0.5, 60), "gamma": np.linspace(0.001, 0.2, 60)}
    fi.plot_stability_map(fi.stability_map(MODEL, BASE, over)).savefig(results / "map.png")


if __name__ == "__main__":
    main(Path(__file__).with_name("results"))

"""Table 3 and Figs. 1 to 4 of Domínguez-Alemán and others (2024). See README.md."""

from pathlib import Path

import numpy as np
import pandas as pd

import fracinfer as fi

MODEL = fi.models.salton_sea
Q = 0.9
# The paper's three systems, eqs. 3.1, 3.4 and 3.7, and the Caputo one with plain parameters.
SYSTEMS = {
    "classical": (MODEL, 1.0),
    "Caputo, raised": (fi.models.salton_sea_raised, Q),
    "conformable": (MODEL.with_derivative("conformable"), Q),
    "Caputo, plain": (MODEL, Q),
}
FIGURES = {
    "fig1": ("table2", "few_pelicans"),
    "fig2": ("table2", "many_pelicans"),
    "fig3": ("table2_r2_0.15", "few_pelicans"),
    "fig4": ("table4", "few_pelicans"),
}


def equilibrium_table() -> pd.DataFrame:
    tables = {}
    for name, params in MODEL.parameter_sets.items():
        for system, (model, q) in SYSTEMS.items():
            found = fi.equilibria(model, params, q)
            tables[name, system] = found.to_frame().assign(
                eigenvalues=[np.round(point.eigenvalues, 4).tolist() for point in found],
                hurwitz=[np.round(point.hurwitz_determinants, 4).tolist() for point in found],
            )
    return pd.concat(tables, names=["set", "system"]).droplevel(2)


def compare(results: Path, figure: str) -> pd.DataFrame:
    """The four systems from one start, and where each has got to at t = 2000."""
    params, start = MODEL.parameter_sets[FIGURES[figure][0]], MODEL.starts[FIGURES[figure][1]]
    times = 2000 * np.linspace(0, 1, 2001) ** 2
    runs = {
        system: fi.solve(model, times, params, start, q, rtol=1e-5)
        for system, (model, q) in SYSTEMS.items()
    }
    early = {system: run.sel(time=slice(0, 150)) for system, run in runs.items()}
    fi.plot_trajectories(early).savefig(results / f"{figure}.png")
    fi.plot_phase_portrait(runs, fi.equilibria(MODEL, params)).savefig(
        results / f"{figure}_phase.png"
    )
    return pd.DataFrame({system: run[-1].to_series() for system, run in runs.items()}).T


def main(results: Path) -> None:
    results.mkdir(exist_ok=True)
    equilibrium_table().to_csv(results / "equilibria.csv")
    ends = pd.concat({name: compare(results, name) for name in FIGURES}, names=["figure", "system"])
    ends.to_csv(results / "comparison.csv")
    print(ends.round(2).to_string())

    params = MODEL.parameter_sets["table2"]
    fi.plot_eigenvalues(fi.equilibria(MODEL, params, Q)).savefig(results / "table3.png")
    pelicans = fi.sweep(MODEL, params, {"r2": np.geomspace(0.001, 0.5, 100)})
    pelicans.thresholds.to_csv(results / "r2_thresholds.csv", index=False)
    fi.plot_bifurcation(pelicans).savefig(results / "r2_bifurcation.png")
    print(pelicans)


if __name__ == "__main__":
    main(Path(__file__).with_name("results"))

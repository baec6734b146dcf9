"""Coexistence against the dilution rate: python case_studies/chemostat/reproduce.py SAVED_FIT"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import fracinfer as fi

HERE = Path(__file__).parent
SPECIES = ["prey1", "prey2", "ciliate"]


def main(folder):
    fit, table = fi.load(folder), pd.read_csv(HERE / "../../data/chemostat_becks_2005.csv")
    logs = np.log(table.loc[table["day"] > 0, SPECIES])
    print("The sd of the logarithms about each run's own mean:")
    print((logs - logs.groupby(table["run"]).transform("mean")).std().round(2))
    for name in ("study.toml", "monod.toml"):
        print(name, fi.Study.from_file(HERE / name).optimize())

    sweep = fit.sweep({"D": np.linspace(0.3, 1.1, 17)})
    together = sweep["p_stable"].swap_dims(face="label").sel(label="L1+L2+L3")
    print(together.interp(D=np.unique(table["dilution"])).to_series().round(2))
    print(sweep["threshold_interval"].to_pandas().T.round(2))

    figure = Figure((10, 5.6), layout="constrained")
    panels = figure.subplot_mosaic([["p", "p", "p"], SPECIES])
    panels["p"].plot(together["D"], together)
    panels["p"].set(xlabel="dilution rate (a day)", ylabel="P(stable coexistence)", ylim=(0, 1))
    for name in SPECIES:
        for index, (_, run) in enumerate(table.groupby("run")):
            shift = 0.008 * (index % 3 - 1)
            panels[name].plot(run["dilution"] + shift, run[name], ".", color="0.3", markersize=2)
        panels[name].set(xlabel="dilution rate (a day)", ylabel=f"{name}, observed", yscale="log")
    for rate in table["dilution"].unique():
        panels["p"].axvline(rate, color="0.6", linestyle=":")
    figure.savefig(folder / "coexistence.png", dpi=100)


if __name__ == "__main__":
    main(Path(sys.argv[1]))

"""Fit the outbreak, and draw its two modes: python case_studies/covid_germany/reproduce.py"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import fracinfer as fi

HERE = Path(__file__).parent


def main(folder):
    fit = fi.Study.from_file(HERE / "study.toml").fit()
    modes, draws = fit.tree["sample_stats"]["mode"].values, fit.posterior
    cases = pd.read_csv(HERE / "../../data/covid_germany_2020.csv")["cases"]
    days, figure = np.arange(1, len(cases) + 1), Figure((10, 3.6), layout="constrained")
    curve, pair = figure.subplots(1, 2)
    for mode, weight in enumerate(fit.mode_weights, 1):
        print(f"Mode {mode}, with probability {weight:.2f}", fit.summary(mode=mode), sep="\n")
        label, own = f"mode {mode} (probability {weight:.2f})", modes == mode
        new = fit.tree["posterior_predictive"]["cases"].values[own]
        curve.fill_between(days, *np.quantile(new, [0.025, 0.975], axis=0), alpha=0.35, label=label)
        pair.plot(draws["q"].values[own], draws["rho"].values[own], ".", markersize=2)
    curve.plot(days, cases, "k.", markersize=4, label="onsets")
    curve.set(
        xlabel="days after 1 March 2020", ylabel="cases a day", title="95% of new observations"
    )
    curve.legend(frameon=False)
    pair.set(xlabel="order q", ylabel="share reported, rho", yscale="log", title="Posterior draws")
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "modes.png", dpi=110)


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "results/covid_germany"))

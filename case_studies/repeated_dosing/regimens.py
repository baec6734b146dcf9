"""Exposure in each subject, and the dose that new subjects need. See README.md."""

import sys
from pathlib import Path

import fracinfer as fi

HERE, TIMES = Path(__file__).parent, [0, 12, 24, 36]


def main(folder):
    folder.mkdir(parents=True, exist_ok=True)
    fit = fi.Study.from_file(HERE / "study.toml").fit()
    exposure = fit.outcomes({"AUC": "integral(C, 0, 48)", "peak": "peak(C, 0, 48)"})
    print(exposure.median(["chain", "draw"]).to_pandas().round(2), fit.shrinkage(), sep="\n")
    fi.plot_predictive_check(fit).savefig(folder / "predictive_check.png", dpi=110)

    regimens = {
        "100 every 12 h": {"doses": [fi.Dose("A", TIMES, 100, duration=1)]},
        "200 every 24 h": {"doses": [fi.Dose("A", TIMES[::2], 200, duration=1)]},
    }
    found = fit.scenarios(regimens, {"trough": "trough(C, 24, 48)"}, new_groups=40, draws=200)
    reached = (found["outcome"] > 1.2).mean(["draw", "group"])
    print("The share of new subjects who stay above 1.2:", reached.to_pandas(), sep="\n")

    doses = {"A": {"between": (20, 400), "times": TIMES, "duration": 1}}
    target = {"trough(C, 24, 48) > 1.2": 0.9}
    print(fit.best_action(doses, minimise="peak(C, 0, 48)", subject_to=target, new_groups=40))


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "results/repeated_dosing"))

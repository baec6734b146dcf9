"""The best harvest, from synthetic records of the fishery with its Fig. 3 values. See README.md."""

import sys
from pathlib import Path

import fracinfer as fi

MODEL = fi.models.reserve_fishery
VALUES, FITTED = dict(MODEL.parameter_sets["fig3"]), ("r1", "r2", "K")
COUNTED = {"noise": "lognormal", "sigma": 0.15}
TABLES = {
    "model": {"name": "reserve_fishery", "q": "Uniform(0.5, 1)"},
    "parameters": VALUES | {name: f"LogNormal(log({VALUES[name]}), 0.3)" for name in FITTED},
    "initial": dict(MODEL.starts["ones"]),
    "observe": {"x": COUNTED, "y": COUNTED},
    "labels": {"E1": "Fishing effort"},
    "sampler": {"seed": 1},
}


def main(folder):
    folder.mkdir(parents=True, exist_ok=True)
    planned = fi.Study.from_dict(
        TABLES | {"design": {"times": {"start": 0, "end": 5, "count": 26}}}
    )
    table = planned.simulate({name: VALUES[name] for name in FITTED} | {"q": 0.8}, seed=1)
    study = fi.Study.from_dict(TABLES | {"data": {"time": "time"}}, data=table)
    fit, classical = study.fit(), study.classical().fit()
    print(fit.summary().iloc[:, :5].round(3))

    best = fit.best_action(
        {"E1": (0, 100)},
        maximise="integral(q1*E1*x, 5, 15)",
        subject_to={"trough(x, 5, 15) > 1.5": 0.9},
        classical=classical,
        draws=200,
    )
    print(best)
    fi.plot_action(best).savefig(folder / "harvest.png", dpi=110)


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "results/reserve_fishery"))

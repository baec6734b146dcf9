"""The recovery runs behind docs/evidence.md. Stop it at any time: it resumes from results/."""

import sys
from functools import partial
from pathlib import Path

from pages import publish

import fracinfer as fi

HERE = Path(__file__).parent
OUT = HERE.parent / "results" / "evidence"
CALIBRATED = ("relaxation", "logistic", "lotka_volterra")
PUBLISHED = ("reserve_fishery", "infected_prey", "fear_food_web", "salton_sea", "prey_refuge")
MISSED = []


def recover(name, replicates, folder=None, **options):
    study = fi.Study.from_file(HERE / "studies" / f"{name}.toml")
    return fi.recover(study, replicates, out=OUT / (folder or name), **options)


def marked(text, holds):
    MISSED.extend([text] * (not holds))
    return text + ", **missed**" * (not holds)


def recovery(name):
    found = recover(name, 200 if name in CALIBRATED else 20)
    summary = found.summary()
    q, passed, ranks = summary.loc["q"], found.checks["fits"].value, found.checks["ranks"].passed
    narrowing, coverage = q.posterior_sd / q.prior_sd, summary["coverage_90"]
    is_free = name not in CALIBRATED  # of the targets for calibration
    return (
        f"`{name}`",
        len(found.replicates),
        marked(f"{passed:.1%}", is_free or passed >= 0.97),
        marked(f"{q.coverage_90:.1%}", is_free or 0.85 <= q.coverage_90 <= 0.95),
        f"{coverage.min():.0%} to {coverage.max():.0%}",
        marked("inside" if ranks else "outside", is_free or ranks),
        marked(f"{narrowing:.2f}", narrowing < 1 / 3),
        marked(f"{q.rmse:.4f}", name in CALIBRATED or q.rmse < 0.03),
    )


def detection(q, allowed):
    found = recover(
        "memory", 40, f"memory_{q}", truth={"q": q}, against_classical=True, rivals=False
    )
    detected = int(found.replicates["order_below_one"].eq(True).sum())
    target = f"{allowed[0]} to {allowed[-1]}"
    passed = f"{found.checks['fits'].value:.1%}"
    return q, marked(f"{detected} of 40", detected in allowed), target, passed


def lag_and_order():
    found = recover("hutchinson", 100)
    coverage, passed = found.summary()["coverage_90"][["tau", "q"]], found.checks["fits"].value
    yield (
        len(found.replicates),
        marked(f"{passed:.0%}", passed >= 0.95),
        *(marked(f"{share:.0%}", share >= 0.85) for share in coverage),
        "inside" if found.checks["ranks"] else "outside",
    )


def main():
    table, passes = partial(publish, "evidence.md", command="make evidence"), "Pass their checks"
    header = ["Model", "Replicates", passes, "90% intervals cover q", "The same, for all variables"]
    header += ["Ranks and their bands", "Posterior sd of q, over the prior's", "RMSE of q"]
    table("calibration", header=header, rows=map(recovery, CALIBRATED + PUBLISHED))
    rows = map(detection, (0.7, 1.0), (range(36, 41), range(5)))
    table("detection", header=["True q", "Memory detected", "Target", passes], rows=rows)
    header = ["Replicates", passes, "90% intervals cover the lag", "They cover q", "Ranks"]
    table("lag", header=header, rows=lag_and_order())
    return 1 if MISSED else 0


if __name__ == "__main__":
    sys.exit(main())

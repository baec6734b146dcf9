"""Hard fits at default settings: the German outbreak, and synthetic twins of other real studies."""

import subprocess
import sys
import warnings

import fracinfer as fi
from benchmarks.latent import HERE, timed
from benchmarks.timing import Ratio, seconds

SEEDS = (1, 2, 3)
OUTBREAK = HERE.parent / "case_studies/covid_germany/study.toml"
RATES = {"s1": 1.1, "k": 0.48, "lam": 0.95, "phi": 2.6, "eta": 0.38, "rho": 0.03, "mu": 0.7}
TRUTHS = {
    "endemic": {"q": 0.96, "beta": 0.25, "sigma": 0.011, "gamma": 0.17, "d": 0.025}
    | {"sigma_cases": 600},
    "food_web": {"q": 0.93, **RATES, "omega1": 0.34, "omega2": 3.9, "c": 1.4}
    | {"a1_0": 0.006, "a2_0": 0.03, "b_0": 0.35, "sigma_G": 0.9, "sigma_B": 0.7, "sigma_R": 0.4},
    "infusion": {"q_returned": 0.8, "CL": 25, "V": 55, "Q": 37, "k21": 0.33}
    | {"CL_spread": 0.35, "V_spread": 0.35, "sigma_concentration": 0.2},
    "oral_dose": {"ka": 1.5, "CL": 2.8, "V": 32, "sigma_concentration": 0.12}
    | {"ka_spread": 0.6, "CL_spread": 0.26, "V_spread": 0.14},
}


def twin_tables(name):
    planned = fi.Study.from_file(HERE / "twins" / f"{name}.toml")
    tables, table = planned.to_dict(), planned.simulate(TRUTHS[name], seed=0)
    is_grouped = tables.pop("design").get("groups")
    data = {"time": "time", "t0": 0} | ({"group": "group"} if is_grouped else {})
    return tables | {"data": data}, table


def twin(name):
    tables, table = twin_tables(name)
    return fi.Study.from_dict(tables, data=table)


def with_free_rates():
    """The outbreak with its rates inferred too, which puts them on a curved ridge."""
    tables = fi.Study.from_file(OUTBREAK).to_dict()
    tables["parameters"] |= {
        k: f"LogNormal(log(1/{d}), 0.25)" for k, d in (("sigma", 3), ("gamma", 4))
    }
    tables["initial"]["E"] = "LogNormal(log(2500), 1)"
    tables["data"]["file"] = str(HERE.parent / "data/covid_germany_2020.csv")
    del tables["parameters"]["seed"]
    return fi.Study.from_dict(tables)


def ratios(folder):
    warnings.simplefilter("ignore", fi.FracinferWarning)  # the table counts the failures
    unit = seconds(lambda: subprocess.run([sys.executable, "-c", "import pymc, nutpie"]), 6)
    studies = {"The German outbreak": fi.Study.from_file(OUTBREAK)}
    studies["The same with free rates"] = with_free_rates()
    studies |= {f"Synthetic {name.replace('_', ' ')}": twin(name) for name in TRUTHS}
    for index, (name, study) in enumerate(studies.items()):
        fits, took = zip(*(timed(study.fit, seed=seed) for seed in SEEDS), strict=True)
        passed = sum(fit.checks.passed for fit in fits)
        yield Ratio(f"{name}: fits that pass", passed, len(SEEDS), None, f"of {len(SEEDS)}")
        detail = f"{', '.join(f'{one:.0f}' for one in took)} s against {unit:.1f} s"
        most = 4 if "oral" in name else 12
        yield Ratio(f"{name}: the slowest, in imports", max(took) / unit, None, most, detail)
        if not index:
            shares = [float((fit.posterior["q"] < 0.75).mean()) for fit in fits]
            worst = max(shares, key=lambda share: abs(share - 0.42))
            yield Ratio(f"{name}: P(q < 0.75), at worst", worst, 0.32, 0.52)

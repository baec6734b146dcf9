"""Rt, the peak, the effect of acting a week earlier, and a backtest. See README.md."""

import sys
from pathlib import Path

import pandas as pd

import fracinfer as fi

HERE = Path(__file__).parent
EARLIER = {"params": {"t_c": "t_c - 7"}, "starting": "2020-03-01"}


def main(folder):
    folder.mkdir(parents=True, exist_ok=True)
    tables = fi.Study.from_file(HERE / "study.toml").to_dict()
    tables["data"]["file"] = HERE / tables["data"]["file"]
    tables["model"]["definitions"]["onsets"] = "rho*sigma*E"
    tables["parameters"]["rho"] = "Uniform(0.05, 0.6)"
    noise = {"noise": "negative_binomial", "dispersion": "Exponential(lam=20)"}
    tables["observe"]["cases"] = {"flow": "onsets", **noise}
    tables["derived"] = {
        "peak": "peak(onsets)",
        "peak_day": "peak_time(onsets)",
        "total": "integral(onsets)",
        "Rt_at_end": "value_at(Rt, 2020-05-31)",
        "days_of_growth": "time_above(Rt, 1)",
    }
    tables["labels"] = {"t": "Date of onset", "cases": "Onsets a day", "Rt": "Reproduction number"}
    tables["labels"] |= {"peak": "Most onsets in a day", "total": "Onsets to 31 May"}
    study = fi.Study.from_dict(tables)
    fit = study.fit()
    print(fit.summary().iloc[:, :5].to_string(float_format="{:.4g}".format))

    found = fit.scenarios({"as it was": {}, "a week earlier": EARLIER}, ["total", "peak"])
    print("Averted:", -found["difference_bands"].sel(scenario="a week earlier").to_pandas().round())
    days = pd.date_range("2020-03-02", "2020-05-31")
    both = {"as it was": fit.forecast(days), "a week earlier": fit.forecast(days, **EARLIER)}
    fi.plot_forecast(fit, both, ["cases", "Rt"]).savefig(folder / "earlier.png", dpi=110)

    studies = {"fractional": study, "classical": study.classical()}
    print(scores := fi.backtest(studies, ["2020-03-31", "2020-04-15", "2020-04-30"], horizon=14))
    fi.plot_backtest(scores).savefig(folder / "backtest.png", dpi=110)


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "results/covid_germany"))

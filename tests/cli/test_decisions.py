"""From a saved fit to scenarios, an action and a backtest, by the command."""

import pandas as pd
import pytest

import fracinfer as fi
from fracinfer.cli import main
from tests.studies import QUICK, decay_table

STUDY = """
[model]
name = "relaxation"
q = 1
[parameters]
k = { prior = "LogNormal(-1, 1)", spread = 0.2 }
[initial]
y = 10
[data]
file = "decay.csv"
time = "time"
group = "ID"
[observe.y]
noise = "lognormal"
sigma = 0.05
[derived]
AUC = "integral(y, 0, 20)"
[scenarios."<b>slower"]
params = { k = "k/2" }
starting = 0
[labels]
AUC = "Exposure"
[sampler]
seed = 1
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("decisions")
    tables = [decay_table(1, k, seed=n)[::3].assign(ID=n) for n, k in enumerate([0.25, 0.3, 0.4])]
    pd.concat(tables).to_csv(folder / "decay.csv", index=False)
    (folder / "study.toml").write_text(STUDY)
    fi.Study.from_file(folder / "study.toml").fit(**QUICK).save(folder / "fit")
    return folder


@pytest.fixture
def run(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)

    def output(*words, status=0):
        with pytest.raises(SystemExit) as stop:
            main(words)
        found = capsys.readouterr()
        assert (stop.value.code or 0) == status, found.err
        return " ".join((found.out + found.err).split())

    return output


def test_the_report_has_the_scenarios_and_the_population(folder):
    page = (folder / "fit/report.html").read_text()
    assert "&lt;b&gt;slower" in page and "<b>slower" not in page
    assert "The population" in page and "shrinkage" in page and "Exposure[2]" in page


def test_scenarios_of_the_study_and_of_a_file(run, folder):
    assert "Exposure <b>slower" in run("scenarios", "fit", "--out", "s.csv", "--plot", "s.png")
    assert pd.read_csv("s.csv")["P(higher)"][1] == 1
    (folder / "more.toml").write_text(
        '[scenarios.dosed]\ndoses = [{state="y", times=[12], amounts=50}]'
    )
    run(
        "scenarios",
        "fit",
        "more.toml",
        "--outcome",
        "top=peak(y, 0, 20)",
        "--new-groups",
        "2",
        "--out",
        "t.csv",
    )
    assert pd.read_csv("t.csv")["median"].tolist() == pytest.approx([10, 50.3], abs=0.3)


def test_a_forecast_with_a_formula_and_new_groups(run):
    run(
        "forecast",
        "fit",
        "--times",
        "12",
        "-p",
        "k=0*k",
        "--starting",
        "0",
        "--new-groups",
        "2",
        "--means",
        "--out",
        "f.csv",
    )
    means = pd.read_csv("f.csv").query("kind == 'mean'")
    assert list(means["group"]) == ["new 1", "new 2"] and list(means["50%"]) == pytest.approx(
        [10, 10]
    )


def test_the_best_action(run):
    goal = "--minimise", "peak(y, 10, 12)", "--subject-to", "trough(y, 10, 12) > 5: 0.5"
    text = run(
        "best-action",
        "fit",
        "--choose",
        "y=0 to 20 at 10",
        *goal,
        "--group",
        "1",
        "--plot",
        "a.png",
    )
    assert "The best action is y = 8." in text and "with probability 0.5" in text
    assert "--choose takes" in run("best-action", "fit", "--choose", "y=20", *goal, status=2)


@pytest.mark.long
def test_a_backtest(run):
    words = (
        "backtest",
        "study.toml",
        "--origins",
        "5",
        "--horizon",
        "3",
        "--out",
        "b",
        "--plot",
        "b.png",
    )
    assert "Over 9 forecasts" in run(*words) and "Resuming: 1 of 1" in run(*words)
    assert pd.read_csv("b/backtest.csv")["relative_crps"][0] < 0.2


def test_several_fits_and_forecasts_share_a_figure(folder):
    fit = fi.load(folder / "fit")
    forecasts = {
        "as it was": fit.forecast([11, 12], draws=9),
        "none": fit.forecast([11, 12], {"k": 0}, draws=9),
    }
    for figure in (fi.plot_fit({"a": fit, "b": fit}), fi.plot_forecast(fit, forecasts, ["y"])):
        assert [one.texts[0].get_text() for one in figure.axes] == list("abc")
        assert len(figure.axes[0].collections) == len(figure.legends[0].texts) - 1 == 2
    assert len(fi.plot_posterior({"a": fit, "b": fit}, ["k"]).axes[0].patches) == 2
    with pytest.raises(fi.InputError, match="no column, state or definition 'z'"):
        fi.plot_forecast(fit, forecasts, ["z"])

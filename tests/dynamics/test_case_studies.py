"""The scripts of the five papers run, and give what their pages say."""

import runpy
from pathlib import Path

import pandas as pd
import pytest

FOLDER = Path(__file__).parents[2] / "case_studies"


@pytest.fixture
def run(tmp_path):
    def tables(name):
        runpy.run_path(str(FOLDER / name / "reproduce.py"))["main"](tmp_path)
        assert any(tmp_path.glob("*.png"))
        return {path.stem: pd.read_csv(path) for path in tmp_path.glob("*.csv")}

    return tables


@pytest.mark.long
def test_reserve_fishery(run):
    tables = run("reserve_fishery")
    assert list(tables["limits"]["stable"]) == ["P1", "P2", "P3", "P3 and P2"]
    assert tables["convergence"]["gap"].is_monotonic_decreasing
    assert list(tables["fig6_thresholds"]["value"]) == pytest.approx([0.3885, 1.4201], abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "said"),
    [
        ("covid_germany/consequences.py", "Over 42 forecasts"),
        ("repeated_dosing/regimens.py", "The best action is A = 9"),
        ("reserve_fishery/harvest.py", "The best action is E1 = 5"),
    ],
)
def test_the_scripts_of_results(script, said, tmp_path, capsys):
    runpy.run_path(str(FOLDER / script))["main"](tmp_path)
    assert said in capsys.readouterr().out and any(tmp_path.glob("*.png"))


def test_infected_prey(run):
    tables = run("infected_prey")
    assert list(tables["limits"]["stable"]) == ["E2", "E3", "E4", "E5", "E6", "E7", "nothing"]
    assert tables["hopf"]["value"].item() == pytest.approx(0.88689, abs=1e-5)


@pytest.mark.long
def test_prey_refuge(run):
    inner = run("prey_refuge")["equilibria"].query("label == 'E4'").set_index("set")
    assert list(inner["critical_order"]) == pytest.approx([2, 2, 2, 0.81155, 0], abs=1e-5)
    assert list(inner["v"][:3]) == pytest.approx([45.117, 45.306, 46.696], abs=1e-3)


@pytest.mark.long
def test_salton_sea(run):
    tables = run("salton_sea")
    pelicans = tables["comparison"].query("figure == 'fig2'").set_index("system")["Y"]
    expected = {"classical": 87.52, "conformable": 87.52, "Caputo, raised": 58.64}
    assert dict(pelicans) == pytest.approx(expected | {"Caputo, plain": 0.2}, abs=0.01)
    assert tables["r2_thresholds"]["value"][0] == pytest.approx(0.022102, abs=1e-6)


@pytest.mark.slow
def test_fear_food_web(run):
    tables = run("fear_food_web")
    wrong = [row.set for row in tables["limits"].itertuples() if row.printed not in row.stable]
    assert wrong == ["fig9_as_printed", "fig10_as_printed"]
    bistable = tables["table2"].loc[tables["table2"]["stable"].str.contains("and"), "parameter"]
    assert list(bistable) == ["a1", "f1", "B", "delta", "gamma", "sigma"]

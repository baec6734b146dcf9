import io
import json
import shlex
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import typer
from scipy import special
from typer.testing import CliRunner

import fracinfer as fi
from fracinfer.cli import forward

APP = typer.Typer()
for command in (forward.models, forward.simulate, forward.equilibria, forward.sweep):
    APP.command()(command)


def run(line):
    result = CliRunner().invoke(APP, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def as_json(line):
    return json.loads(run(f"{line} --format json").stdout, parse_constant=pytest.fail)


def as_frame(line):
    return pd.read_csv(io.StringIO(run(f"{line} --format csv").stdout))


def test_models():
    assert list(as_frame("models")["name"]) == fi.models.__all__
    for name in fi.models.__all__:
        assert getattr(fi.models, name).title in run(f"models {name}").stdout
    assert as_json("models salton_sea")["parameter_sets"]["table2"]["k1"] == 50


def test_simulate_own_equations_at_two_orders(tmp_path):
    frame = as_frame(
        f"simulate -e 'y = -k*y' -p k=1 -i y=1 -q 0.5 -q 1 --end 4 --plot {tmp_path}/a.png"
    )
    half, one = (frame[frame["q"] == q] for q in (0.5, 1))
    np.testing.assert_allclose(half["y"], special.erfcx(np.sqrt(half["time"])), rtol=1e-5)
    np.testing.assert_allclose(one["y"], np.exp(-one["time"]), rtol=1e-5)
    assert (tmp_path / "a.png").stat().st_size > 1000


def test_simulate_says_which_named_values_it_chose(tmp_path):
    result = run(f"simulate salton_sea -i Y=7 --points 2 --format json --phase {tmp_path}/a.svg")
    assert "--set table2" in result.stderr and "--start few_pelicans" in result.stderr
    assert json.loads(result.stdout)[0]["states"]["Y"][0] == 7


def test_equilibria(tmp_path):
    frame = as_frame(f"equilibria salton_sea --set table2 -q 0.9 --plot {tmp_path}/a.pdf")
    assert list(frame.loc[frame["verdict"] == "stable", "label"]) == ["E3", "E4"]
    assert "P1 attracts every positive start" in run("equilibria reserve_fishery --set fig2").stdout
    own = "equilibria -e 'S = 1 - S - 3*S*I' -e 'I = 3*S*I - I' --infected 'I = 3*S*I'"
    assert as_json(f"{own} -q S=0.7 -q I=0.9")["equilibria"][0]["r0"] == pytest.approx(3)
    assert as_json("equilibria -e 'x = -sqrt(x)'")["equilibria"][0]["verdict"] == "undecided"


@pytest.mark.parametrize("output", ["table", "csv", "json"])
def test_an_incomplete_search_is_reported_in_every_format(output):
    assert "not isolated" in run(f"equilibria sir --format {output}").output
    assert "not isolated" in run(f"sweep sir --over beta=1:2:3 --format {output}").output


def test_sweep_and_map(tmp_path):
    line = "sweep prey_refuge --set hopf --over q=0.5:1:5"
    assert as_frame(f"{line} --plot {tmp_path}/a.png")["value"].item() == pytest.approx(
        0.81155, 1e-5
    )
    assert "hopf" in run(line).stdout
    assert as_json(f"{line} --branches")["branches"][0]["label"] == "E0"
    line += " --over k=1:40:2:log"
    frame = as_frame(f"{line} --plot {tmp_path}/b.png").fillna("")
    assert list(frame.loc[frame["k"] == 40, "stable"]) == ["E4", "E4", "E4", "", ""]
    assert "nothing" in run(line).stdout


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("models salton", "Did you mean 'salton_sea'"),
        ("simulate", "either a model's name"),
        ("simulate logistic -e 'x = 1'", "either a model's name"),
        ("simulate -e x", "NAME=VALUE"),
        ("simulate logistic -p r=fast", "must be a number"),
        ("simulate logistic -p r=1 -p r=2", "twice"),
        ("simulate logistic --end -1", "after --t0"),
        ("simulate logistic --plot a.txt", "must end in"),
        ("simulate logistic --plot missing/a.png", "no folder"),
        ("equilibria salton_sea --set table9", "no parameter set"),
        ("equilibria -e 'x = -x' --set one", "Only catalogue"),
        ("equilibria logistic -q 0.5 -q 1", "one --order"),
        ("sweep logistic", "Give --over"),
        ("sweep logistic --over r=1", "LOW:HIGH"),
        ("sweep logistic --over r=0:1:log", "positive ends"),
        ("sweep logistic --over r=1:2:1e9", "COUNT"),
    ],
)
def test_refusals(line, message):
    with pytest.raises(fi.InputError, match=message):
        run(line)


def test_the_commands_import_nothing_heavy():
    code = "import sys, fracinfer.cli.forward; print({'numpy', 'sympy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"

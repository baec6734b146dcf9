"""Kinds, basins and envelopes, against symmetry and against SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fracinfer as fi
from evidence.textbook import MODELS
from fracinfer.cli import main
from fracinfer.report.plots.dynamics.regions import smoothed

RIVALS = fi.Model({"x": "x*(1 - x - 2*y)", "y": "y*(1 - y - 2*x)"})
CYCLES = fi.Model(MODELS["Rosenzweig and MacArthur"].equations)
PARAMS = MODELS["Rosenzweig and MacArthur"].params


def test_kinds():
    def kinds(model, params=None):
        return [one.kind for one in fi.equilibria(model, params)]

    assert kinds(RIVALS) == ["node", "node", "node", "saddle"]
    assert kinds(CYCLES, PARAMS) == ["saddle", "saddle", "focus"]
    assert kinds(fi.Model({"x": "x - x*y", "y": "x*y - y"})) == ["saddle", "degenerate"]
    refuge = fi.models.prey_refuge
    assert kinds(refuge, refuge.parameter_sets["hopf"])[-1] == "saddle-focus"
    assert kinds(fi.Model({"x": "1 - x(t - 1)"})) == [None]


@pytest.mark.parametrize("q", [1, 0.8])
def test_symmetric_competition_splits_along_the_diagonal(q):
    axis = np.linspace(0, 2, 21)
    found = fi.basins(RIVALS, {}, {"x": axis, "y": axis}, q=q)
    ends, above = found["attractor"].values, axis[:, None] < axis
    assert set(ends[above]) == {"y"} and set(ends[above.T]) == {"x"}
    assert float(found["share"].sel(label="x")) == pytest.approx(210 / 441)
    assert float(found["share"].sum()) == pytest.approx(1)
    assert "48%" in fi.plot_basins(found).legends[0].get_texts()[1].get_text()


def test_the_salton_sea_has_two_basins():
    model = fi.models.salton_sea
    over = {"I": np.linspace(0.5, 20, 8), "Y": np.linspace(1, 100, 8)}
    found = fi.basins(model, model.parameter_sets["table2"], over, {"S": 10}, 0.9)
    assert (found["share"].sel(label=["E3", "E4"]) > 0.1).all()


def test_two_equilibria_of_one_face_and_the_other_fates():
    budworm = MODELS["The spruce budworm"]
    found = fi.basins(fi.Model(budworm.equations), budworm.params, {"x": [0.1, 1.9, 2.1, 20]})
    assert found["attractor"].values.tolist() == ["x (1)", "x (1)", "x (2)", "x (2)"]
    assert fi.plot_basins(found).axes
    assert fi.basins(CYCLES, PARAMS, {"x": [1, 5]}, {"y": 1})["label"] == "oscillates"
    assert fi.basins(CYCLES, PARAMS, {"x": [1, 5]}, {"y": 1}, 0.7)["label"] == "x+y"
    ends = fi.basins(fi.Model({"x": "x^2 - x"}), {}, {"x": [0.5, 2]})["attractor"]
    assert ends.values.tolist() == ["none", "not solved"]


@pytest.mark.parametrize(
    ("over", "message"),
    [
        ({"z": [1, 2]}, "not a state"),
        ({"x": [1, 2]}, "lacks y"),
        ([1], "one or two"),
        ({"x": range(999), "y": range(999)}, "limit"),
    ],
)
def test_wrong_grids(over, message):
    with pytest.raises(fi.InputError, match=message):
        fi.basins(RIVALS, {}, over)


def test_the_envelope_of_a_classical_cycle():
    found = fi.sweep(CYCLES, PARAMS, {"K": [4, 8, 10, 14]}, cycles=True)
    assert sorted(set(found.envelope["value"])) == [10, 14]  # the Hopf point is at 8.79

    def rates(_, u):
        eaten = 0.5 * u[0] * u[1] / (1 + 0.3 * u[0])
        return u[0] * (1 - u[0] / 14) - eaten, 0.4 * eaten - 0.3 * u[1]

    run = solve_ivp(rates, (0, 900), [1, 1], "DOP853", np.linspace(800, 900, 9999), rtol=1e-9).y
    ours = found.envelope.query("value == 14")[["lowest", "highest"]]
    np.testing.assert_allclose(ours, np.column_stack([run.min(axis=1), run.max(axis=1)]), rtol=0.01)
    assert "oscillation" in [
        one.get_text() for one in fi.plot_bifurcation(found).legends[0].get_texts()
    ]
    assert fi.sweep(CYCLES, PARAMS, {"K": [4, 8]}).envelope is None


def test_memory_and_delays_have_envelopes_too():
    found = fi.sweep(CYCLES, PARAMS | {"K": 25}, {"q": [0.5, 0.9, 1]}, cycles=True).envelope
    widths = found.query("state == 'x'").eval("highest - lowest")
    assert len(widths) == 2 and widths.is_monotonic_increasing
    found = fi.sweep(fi.Model({"x": "x*(1 - x(t - lag))"}), {}, {"lag": [1, 2]}, cycles=True)
    assert found.envelope["highest"].tolist() == pytest.approx([2.9], abs=0.02)


def test_smooth_boundaries_keep_every_point_of_the_grid():
    regions = np.random.default_rng(0).integers(3, size=(10, 14))
    np.testing.assert_array_equal(smoothed(regions)[::70, ::50], regions)


def run(*words):
    with pytest.raises(SystemExit, match="0"):
        main([*map(str, words)])


def test_the_commands(tmp_path, capsys):
    model = ["-e", "x = x*(1 - x - a*y)", "-e", "y = y*(1 - y - 2*x)"]
    run("theory", *model, "-p", "a=2", "--over", "a=0.2:3:12", "--out", tmp_path, "-q", 0.9)
    assert "Global stability fails" in capsys.readouterr().out
    page, latex = ((tmp_path / f"theory.{end}").read_text() for end in ("html", "tex"))
    assert "saddle" in page and "stable if a &gt; 1" in page and page.count("<img") == 3
    assert (
        r"\includegraphics[width=\linewidth]{basins}" in latex
        and (tmp_path / "basins.pdf").exists()
    )
    run("theory", *model[:2], "-p", "a=0", "-p", "y=0", "--out", tmp_path, "--force")
    assert (
        "-dV/dt" in (tmp_path / "theory.tex").read_text() and not (tmp_path / "basins.pdf").exists()
    )
    run("formulas", *model, "--latex")
    assert "J_{1,2}" in capsys.readouterr().out
    run(
        "basins",
        *model,
        "-p",
        "a=2",
        "--over",
        "x=0.1:2:4",
        "-i",
        "y=1",
        "--plot",
        tmp_path / "b.png",
    )
    assert "0.5" in capsys.readouterr().out
    run("sweep", "prey_refuge", "--set", "hopf", "--over", "k=20:40:3", "--cycles")
    assert "lowest" in capsys.readouterr().out

"""Residuals, priors, methods, exported files and notebooks."""

import html
import re
import shutil
import subprocess
from datetime import datetime
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from IPython.core.formatters import DisplayFormatter
from scipy import stats

import fracinfer as fi
from fracinfer import markup
from fracinfer.api.study import checked
from fracinfer.cli import main
from fracinfer.data.times.dating import Dating
from fracinfer.markup import escaped_for_latex
from fracinfer.report import latex
from fracinfer.report.plots.date_ticks import show_dates
from fracinfer.report.plots.style import for_print, panels
from fracinfer.report.tables import prior_table
from fracinfer.study.predictions import bands
from tests.studies import QUICK, ROOT, decay_study, decay_table

SAVED = ROOT / "tests/reference/saved_fits"
NAME = r"<b>$a_^$ 5% \input{x} & [β]</b>"


@pytest.fixture(scope="module")
def level():
    """A normal mean under a wide prior, with one outlier, under an awkward name."""
    values = np.random.default_rng(0).normal(3, 2, 30)
    values[7] = 40
    return decay_study(
        pd.DataFrame({"time": np.arange(30), NAME: values}),
        title=NAME,
        model={"equations": {"y": "0"}, "q": 1},
        parameters={},
        initial={"y": "Normal(0, 1000)"},
        observe={NAME: {"mean": "y", "noise": "normal", "sigma": "LogNormal(log(2), 1e-3)"}},
        derived={"square": "y_0^2"},
        solver={"rtol": 2e-4},
    ).fit(**QUICK)


def test_residuals_are_those_of_the_exact_predictive_distribution(level):
    y = level.tree["table"]["value"].values[0]
    exact = (y - y.mean()) / (2 * np.sqrt(1 + 1 / 30))
    lines = {line.get_marker(): line for line in fi.plot_residuals(level).axes[0].lines}
    times, residuals = lines["o"].get_data()
    ranks, expected = stats.norm.cdf([residuals, exact[times.astype(int)]])
    assert (np.abs(ranks - expected) < 4 * np.sqrt(expected * (1 - expected) / 2000)).all()
    assert len(times) == 29 and lines["x"].get_xdata().tolist() == [7]


def test_the_table_of_priors_has_their_quantiles():
    study = decay_study(
        decay_table().assign(site=np.arange(31) % 2),
        data={"time": "time", "group": "site"},
        parameters={"k": {"prior": "LogNormal(0, 1)", "spread": "HalfNormal(0.5)"}},
        initial={"y": 10},
        derived={"twice": "2*q"},
    )
    table = prior_table(checked(study)).set_index("name")
    for name, prior, tolerance in (
        ("k", stats.lognorm(1), 0.005),
        ("k_spread", stats.halfnorm(0, 0.5), 0.005),
        ("twice", stats.uniform(0.6, 1.4), 0.05),
    ):
        found = table.loc[name, ["2.5%", "50%", "97.5%"]].astype(float)
        np.testing.assert_allclose(found, prior.ppf([0.025, 0.5, 0.975]), rtol=tolerance)
    assert table.loc["y_0"].tolist() == ["10", "", "", ""]


def test_the_methods_say_what_was_done(level):
    text = level.methods()
    for words in (
        "dy/dt = 0",
        "y_0 ~ Normal(mu=0, sigma=1000)",
        "a relative tolerance of 0.0002",
        "4 chains of 500 draws",
        f"R-hat was {level.checks['r_hat'].value:.3f}",
        f"fracinfer {fi.__version__}",
    ):
        assert words in text
    assert "stress" not in text and "FAILED" not in text


def test_the_methods_of_format_1_claim_only_what_it_recorded():
    text = fi.load(SAVED / "format_1_pymc_5").methods()
    assert "106 steps" in text and "ArviZ 0.23.4" in text and "not stress-tested" in text
    assert "tolerance" not in text and "search" not in text and "THE FIT FAILED" in text


def test_an_export_has_vector_figures_and_tables(level, tmp_path, monkeypatch):
    monkeypatch.setattr(fi.Fit, "report", lambda self: "")
    saved, paper = level.save(tmp_path / "fit"), tmp_path / "paper"
    paper.mkdir()
    (paper / "stability.svg").write_text("of another fit")
    with pytest.raises(fi.InputError, match="exists already"):
        level.export(paper, format="svg")
    with pytest.raises(fi.InputError, match="pdf, svg or png"):
        level.export(paper, format="eps")
    with pytest.raises(SystemExit, match="0"):
        main(["export", str(saved), "--out", str(paper), "--format", "svg", "--force"])
    assert {"fit.svg", "residuals.svg", "sensitivity.svg"} < {p.name for p in paper.iterdir()}
    assert all(ElementTree.parse(p).getroot().tag.endswith("svg") for p in paper.glob("*.svg"))
    assert (paper / "methods.txt").read_text("utf-8").strip() == level.methods()
    assert (paper / "summary.tex").read_text("utf-8") == level.to_latex()
    assert r"square & y\_0 & $2.000$" in (paper / "sensitivity.tex").read_text()


def test_a_pdf_has_no_type_3_fonts():
    content = for_print(panels(1)[0], "pdf")
    assert content.startswith(b"%PDF") and b"FontFile2" in content and b"Type3" not in content


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_latex_takes_the_tables(level, tmp_path):
    odd = latex.tabular(pd.DataFrame({"[a]": ["*", "[λ~é#Ω]"], "%": ["-1.2e-07", "1,000"]}))
    body = level.to_latex() + odd
    source = rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}"
    (tmp_path / "a.tex").write_text(source + r"\end{document}", "utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "a.tex"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0


@given(st.text(r"ab \{}$&#^_~%<>[]*|`@()" + "\n"))
def test_text_stays_text_in_latex_and_in_notebooks(text):
    commands = r"\\text(backslash|asciitilde|asciicircum|less|greater|bar)\{\}|\\[#$%&_{}]|\{[*[]\}"
    assert not set(re.sub(commands, "", escaped_for_latex(text))) & set("\\{}$&#^_~%[*\n")
    inner = re.sub("</?span>", "", markup.escaped(text))
    assert not set(inner) & set("$\\<>`\n") and html.unescape(inner) == " ".join(text.split())


def test_notebooks_typeset_the_equations_and_nothing_of_the_users_text(level):
    shown = DisplayFormatter().format
    for thing in (level, level.study):
        text = shown(thing)[0]["text/markdown"]
        before, math, after = text.split("$$")
        assert r"D^{q}\,y &= 0" in math and "<td" in after and "&lt;b&gt;" in before
        assert not re.search(r"[$\\]|<b>", before + after)
    table = shown(fi.compare({NAME: level, "b": level}))[0]["text/html"]
    assert "cannot tell" in table and "<table" in table and not re.search(r"[$\\]|<b>", table)


def test_no_name_is_typeset_as_an_accent():
    text = fi.Model({"worm": "kabs*beta_h*x1*a_b_c*x_*Lambda"})._repr_latex_()
    for part in (r"\mathit{worm}", r"\mathit{kabs}", r"\beta_{h}", "x_{1}", r"\Lambda"):
        assert part in text
    assert r"a_{\mathit{b\_c}}" in text and r"\mathit{x\_}" in text


@given(st.floats(1, 9.5), st.floats(0, 1e8))
def test_date_ticks_are_few_even_and_within_the_axis(log_span, start):
    _, (axes,) = panels(1, size=(2.6, 2))
    axes.set_xlim(start, start + 10**log_span)
    show_dates(axes, Dating(datetime(1978, 1, 21), "seconds"))
    ticks = axes.get_xticks()
    assert 1 <= len(ticks) <= 7 and start - 1 < ticks[0] and ticks[-1] < start + 10**log_span + 1
    assert len(ticks) < 3 or np.diff(ticks).max() < 1.11 * np.diff(ticks).min()


def test_the_panels_of_a_group_share_one_solve(monkeypatch):
    fit, calls, predict = fi.load(SAVED / "format_2_pymc_6"), [], bands._predict
    monkeypatch.setattr(bands, "_predict", lambda *given: calls.append(given[2]) or predict(*given))
    labels = [axes.get_ylabel() for axes in fi.plot_fit(fit).axes]
    assert labels == ["y", "y", "k", "k"] and calls == [0, 1]

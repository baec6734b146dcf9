import re
import subprocess
import sys

import pandas as pd
import pytest

import fracinfer as fi
from fracinfer.cli import main
from fracinfer.cli.common import doses_in
from fracinfer.models.entry import example_of
from tests.studies import misses


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line):
        with pytest.raises(SystemExit) as caught:
            main(line.split())
        printed = capsys.readouterr()
        return caught.value.code, " ".join((printed.out + printed.err).split())

    return run


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_from_init_to_forecast(run, tmp_path):
    assert run("init . --model relaxation")[0] == 0
    edit(tmp_path / "study.toml", "Uniform(0.5, 1.5)", "Uniform(0.5, 1.1)")
    status, text = run("check study.toml --out prior.html")
    assert status == 0 and "41 rows" in text and "go" in text and "is stable in 100%" in text
    assert (tmp_path / "prior.html").read_text().count("<img") == 3

    status, text = run("fit study.toml --out a --against-classical --seed 3")
    assert status == 0 and text.startswith("These data cannot show whether there is memory")
    assert "P(q < 1) is over 0.99" in text
    page = (tmp_path / "a/report.html").read_text()
    assert page.index("These data cannot") < page.index("<h2>") < page.index("All checks")
    assert all("stress test (95%)" in one and "Quote the stress" in one for one in (text, page))
    assert all("predict about as well" in one for one in (text, page))
    assert "Under the test, the posterior mean of q" in page
    assert "seed 3" in page and "Is memory needed?" in page
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    assert run("fit study.toml --out a")[0] == 2

    assert "The order is below 1" in (text := run("compare a a/classical")[1])
    assert "cannot show whether" in text and "Fitting the classical rivals" not in text
    assert run("forecast a --end 20 --param k=2 --out f.csv --plot f.png")[0] == 0
    bands = pd.read_csv(tmp_path / "f.csv")
    assert set(bands["kind"]) == {"state", "observation"} and bands["time"].max() == 20
    (tmp_path / "a/report.html").unlink()
    assert run("report a")[0] == 0 and (tmp_path / "a/report.html").read_text() == page
    assert run("synthesise study.toml --out made.csv --truth q=0.6")[0] == 0
    assert list(pd.read_csv(tmp_path / "made.csv")) == ["time", "y"]


def test_optimize_gives_the_best_fit_and_its_plot(run, tmp_path):
    run("init . --model relaxation")
    status, text = run("optimize study.toml --plot best.png --out best.csv")
    table = pd.read_csv(tmp_path / "best.csv", index_col="name")["value"]
    best = fi.Study.from_file("study.toml").optimize()
    assert status == 0 and f"q {best.values['q']:.6g}" in text
    assert table["log-likelihood"] == pytest.approx(best.log_likelihood)
    assert (tmp_path / "best.png").stat().st_size > 10_000
    assert run("optimize study.toml --plot best.png")[0] == 2


def test_a_dose_on_the_command_line():
    assert doses_in(["A=-9 at 24, 36 over 2", "B = 1e3 at 0"]) == [
        fi.Dose("A", [24, 36], -9, 2),
        fi.Dose("B", [0], 1000),
    ]
    with pytest.raises(fi.InputError, match="STATE=AMOUNT at TIME"):
        doses_in(["A=9"])


def test_a_failed_check_exits_with_3_and_is_saved(run, tmp_path):
    run("init . --model relaxation")
    edit(tmp_path / "study.toml", "# draws = 1000", "draws = 20")
    status, text = run("fit study.toml --out a --quiet")
    assert status == 3 and "FAILED" in text and "Raise draws" in text
    assert not fi.load(tmp_path / "a").checks.passed


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("init .", "exists already"),
        ("init b --model lotka", "no model 'lotka'"),
        ("fit none.toml --out a", "Cannot read"),
        ("fit study.toml --out data.csv", "is a file"),
        ("fit study.toml --out a --seed -1", "seed"),
        ("forecast nowhere", "no saved fit"),
        ("rival study.toml pools --out b.toml", "Did you mean"),
        ("compare a", "two or more"),
        ("recover study.toml --out a --replicates 0", "replicates must be"),
        ("recover study.toml --out a --truth r=1", "no prior in the study"),
    ],
)
def test_bad_input_exits_with_2(run, line, words):
    run("init . --model relaxation")
    status, text = run(line)
    assert status == 2 and words in text and "Traceback" not in text


@pytest.mark.parametrize("arguments", [["--help"], ["fit", "study.toml", "--out", "a"]])
def test_help_and_refusals_load_nothing_heavy(tmp_path, arguments):
    (tmp_path / "study.toml").write_text("[modle]\n")
    command = [sys.executable, "-X", "importtime", "-m", "fracinfer", *arguments]
    imported = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stderr
    assert "typer" in imported
    assert not re.search(
        r"\| +(pymc|pytensor|numba|nutpie|arviz|xarray|matplotlib|llvmlite)$", imported, re.M
    )


def test_a_wrong_key_in_a_whole_study_is_refused_without_scipy(run, tmp_path):
    run("init . --model relaxation")
    edit(tmp_path / "study.toml", "seed", "sede")
    command = [sys.executable, "-X", "importtime", "-m", "fracinfer", "check", "study.toml"]
    imported = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stderr
    assert "no such key" in imported and " scipy" not in imported


def test_the_stress_test_can_be_turned_off_but_a_verdict_needs_it(run, tmp_path):
    run("init . --model relaxation")
    edit(tmp_path / "study.toml", "Uniform(0.5, 1.5)", "Uniform(0.5, 1)")
    status, text = run("fit study.toml --out a --against-classical --no-stress-test --quiet")
    assert status == 0 and "not been stress-tested" in text and "Memory is detected" not in text
    assert "The order is below 1" in run("compare a a/classical --no-rivals")[1]


@pytest.mark.long
def test_the_rivals_can_wait_and_can_be_changed(run, tmp_path):
    run("init . --model relaxation")
    edit(tmp_path / "study.toml", "Uniform(0.5, 1.5)", "Uniform(0.5, 1)")
    edit(tmp_path / "study.toml", "[sampler]", "[sampler]\ncores = 1")
    status, text = run("fit study.toml --out a --no-rivals --quiet")
    assert status == 0 and text.startswith("Memory is not established")
    assert run("rival study.toml pool --out own/pool.toml")[0] == 0
    edit(tmp_path / "own/pool.toml", '"Uniform(0, 1)"', "0")
    status, text = run("rivals a --extra empty=own/pool.toml --quiet")
    assert status == 0 and text.startswith("These data cannot show")
    assert list(fi.load(tmp_path / "a").rivals().fits) == ["form", "pool", "trend", "lag", "empty"]


@pytest.mark.slow
@pytest.mark.parametrize("name", fi.models.__all__)
def test_every_starter_fits_and_finds_its_truth(run, tmp_path, name):
    run(f"init . --model {name}")
    assert run("check study.toml")[0] == 0
    assert run("fit study.toml --out a --no-rivals")[0] == 0
    example = example_of(getattr(fi.models, name))
    truth = {"q": example.q} | {key: example.params[key] for key in example.free}
    assert not misses(fi.load(tmp_path / "a"), truth, z=3.5)

import csv
import pickle
import re
import shutil

import numpy as np
import pytest
import xarray as xr

import fracinfer as fi
from fracinfer.api.job import fit_and_save
from fracinfer.api.study import record_of
from fracinfer.study.config import reading
from tests.studies import QUICK, ROOT, decay_study, decay_table

SAVED = ROOT / "tests/reference/saved_fits"


@pytest.fixture
def without_report(monkeypatch):
    monkeypatch.setattr(fi.Fit, "report", lambda self: "page")


def test_a_moved_fit_needs_nothing_else(tmp_path):
    decay_table().to_csv(tmp_path / "data.csv", index=False)
    study = decay_study().to_dict() | {"data": {"file": str(tmp_path / "data.csv"), "time": "time"}}
    fit = fi.Study.from_dict(study).fit(**QUICK)
    fit.save(tmp_path / "first")
    (tmp_path / "data.csv").unlink()
    folder = (tmp_path / "first").rename(tmp_path / "second")
    assert sorted(path.name for path in folder.iterdir()) == [
        "posterior.nc",
        "report.html",
        "summary.csv",
    ]
    loaded = fi.load(folder)
    xr.testing.assert_identical(loaded.tree, fit.tree)
    assert dict(loaded.checks) == dict(fit.checks)
    xr.testing.assert_equal(loaded.forecast([12], draws=20), fit.forecast([12], draws=20))
    assert loaded.report() == (folder / "report.html").read_text()
    xr.testing.assert_equal(
        xr.load_dataset(folder / "posterior.nc", group="posterior"), fit.posterior
    )
    xr.testing.assert_identical(pickle.loads(pickle.dumps(loaded)).tree, fit.tree)


@pytest.mark.parametrize("name", ["format_1_pymc_5", "format_1_pymc_6"])
def test_fits_of_format_1_open_whole(name):
    fit = fi.load(SAVED / name)
    assert list(fit.posterior) == ["q", "k", "k_spread", "k_group", "sigma_y"]
    assert fit.posterior["group"].values.tolist() == ["a", "b", "c"]
    assert fit.summary()["mean"]["q"] == pytest.approx(0.7, abs=0.05)
    assert fit.checks["solver"] and fit.to_arviz().log_likelihood["y"].shape == (2, 50, 24)
    assert float(fit.forecast([20])["states"].mean()) < 1
    assert "The order q is 0." in fit.report()


def test_both_generations_of_pymc_give_the_same_groups_and_columns():
    fits = {name: fi.load(SAVED / f"format_1_pymc_{name}") for name in "56"}
    fits["now"] = fits["5"].study.fit(progress=False, chains=2, draws=1000)
    shapes = [
        {name: {k: v.dims for k, v in node.items()} for name, node in fit.tree.children.items()}
        | {"summary": [list(axis) for axis in fit.summary().axes]}
        for fit in fits.values()
    ]
    assert shapes[0] == shapes[1] == shapes[2]
    assert fi.compare(fits).table["difference"].min() > -3


def test_a_compared_fit_of_format_1_opens_whole():
    """With dates, an input, new cases, a detection limit and a derivative that jumps."""
    fit = fi.load(SAVED / "format_1_compared")
    assert fit.summary()["mean"]["q"] == pytest.approx(0.8, abs=0.05)
    page = fit.report()
    for words in ("Is memory needed?", "days since 2020-03-01", "below a detection", "jumps just"):
        assert words in page
    assert fit.forecast([6], draws=20)["observations"].notnull().all()


def test_a_check_that_is_tightened_later_does_not_lock_a_saved_fit(monkeypatch):
    monkeypatch.setattr(reading, "check_start", lambda _, mistakes: mistakes.add("k", "is odd."))
    with pytest.raises(fi.InputError, match="k: is odd"):
        decay_study()
    fit = fi.load(SAVED / "format_2_pymc_6")
    assert "This study would now be refused. k: is odd." in fit.cautions


def test_earlier_results_are_replaced_only_by_force(decay_fit, tmp_path, without_report):
    (tmp_path / "notes.txt").write_text("mine")
    decay_fit.save(tmp_path)
    with pytest.raises(fi.InputError, match="--force"):
        decay_fit.save(tmp_path)
    decay_fit.save(tmp_path, force=True)
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_report_that_fails_does_not_lose_the_draws(decay_fit, tmp_path, monkeypatch):
    monkeypatch.setattr(fi.Fit, "report", lambda self: 1 / 0)
    with pytest.warns(fi.FracinferWarning, match="draws are saved"):
        decay_fit.save(tmp_path)
    xr.testing.assert_equal(fi.load(tmp_path).posterior, decay_fit.posterior)


def test_a_folder_taken_during_the_fit_loses_neither_fit(
    decay_fit, tmp_path, monkeypatch, without_report
):
    def fit_while_another_saves(*arguments):
        (tmp_path / "posterior.nc").write_text("theirs")
        return record_of(decay_fit)

    monkeypatch.setattr("fracinfer.api.job.fit_study", fit_while_another_saves)
    with pytest.warns(fi.FracinferWarning, match="instead"):
        ((_, rescue),) = fit_and_save(decay_fit.study, None, tmp_path, False, False, False)
    assert (tmp_path / "posterior.nc").read_text() == "theirs"
    xr.testing.assert_equal(fi.load(rescue).posterior, decay_fit.posterior)
    shutil.rmtree(rescue)


def test_what_is_not_a_fit_is_refused(decay_fit, tmp_path):
    path = tmp_path / "posterior.nc"
    with pytest.raises(fi.InputError, match="no saved fit"):
        fi.load(tmp_path)
    path.write_text("not netCDF")
    with pytest.raises(fi.InputError, match="damaged"):
        fi.load(tmp_path)
    for attributes, words in (
        ({}, "not saved by fracinfer"),
        ({"fracinfer_format": 99}, "Upgrade"),
        ({"fracinfer_format": 1}, "incomplete"),
    ):
        xr.Dataset(attrs=attributes).to_netcdf(path, engine="h5netcdf")
        with pytest.raises(fi.InputError, match=words):
            fi.load(tmp_path)


@pytest.mark.filterwarnings("ignore:This fit failed")
def test_hostile_names_stay_text(tmp_path):
    column, time, label = "=<b>$a_^$</b>", "<i>$t^^$</i>", "=1+<u>$_$"
    table = decay_table().rename(columns={"y": column, "time": time})
    study = decay_study(
        table.assign(site=np.where(table.index % 2, label, "@b")),
        title="<script>alert(1)</script>",
        parameters={"k": {"prior": "LogNormal(0, 1)", "separate": True}},
        data={"time": time, "group": "site"},
        observe={column: {"mean": "y", "noise": "lognormal", "sigma": "HalfNormal(1)"}},
    )
    fit = fi.load(study.fit(**QUICK | {"draws": 50}).save(tmp_path))
    page = (tmp_path / "report.html").read_text()
    assert not re.search("<(script|b|i|u)>", page) and "&lt;script&gt;" in page
    assert r"\$a_^\$" in fi.plot_fit(fit).axes[0].get_ylabel()
    from fracinfer.cli import main

    with pytest.raises(SystemExit, match="0"):
        main(
            [
                "forecast",
                str(tmp_path),
                "--out",
                str(tmp_path / "forecast.csv"),
                "--plot",
                str(tmp_path / "f.png"),
            ]
        )
    for name in ("summary.csv", "forecast.csv"):
        cells = [
            cell for row in csv.reader((tmp_path / name).read_text().splitlines()) for cell in row
        ]
        assert any("$" in cell for cell in cells)
        assert not any(cell.startswith(("=", "@")) for cell in cells)


@pytest.mark.parametrize("path", [None, "x" * 300])
def test_unusable_paths(decay_fit, path):
    for function in (fi.load, decay_fit.save, fi.Study.from_file):
        with pytest.raises(fi.InputError, match="usable path"):
            function(path)

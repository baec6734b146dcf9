"""A saved fit stands alone, whatever becomes of the catalogue."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fracinfer as fi
from fracinfer.api.study import checked, record_of
from fracinfer.inference.fit.meshes import mesh_for
from fracinfer.models.entry import variant
from fracinfer.study.results.saved_model import spelt_out
from fracinfer.study.results.storage import write_tree
from tests.studies import ROOT

SAVED = ROOT / "tests/reference/saved_fits"
FIRST_RELEASE = json.loads((SAVED / "first_release.json").read_text())  # its results on these fits


def assert_as_in_the_first_release(fit, expected):
    summary = fit.summary()[["mean", "sd", "2.5%", "97.5%"]]
    np.testing.assert_allclose(summary, expected["summary"], rtol=1e-8)
    for key, changes in (("forecast", {}), ("what_if_forecast", expected["what_if"])):
        ahead = fit.forecast(expected["times"], draws=40, **changes)
        for name, means in expected[key].items():
            np.testing.assert_allclose(ahead[name].mean("draw").values.ravel(), means, rtol=1e-6)
    if "p_stable" in expected:
        assert fit.stability()["p_stable"].values.tolist() == expected["p_stable"]


@pytest.fixture(params=["corrected", "removed"])
def change_the_catalogue(request, monkeypatch):
    def change():
        if request.param == "removed":
            monkeypatch.setattr(fi.models, "__all__", ["logistic"])
        else:
            other = variant(fi.models.logistic, "relaxation", "Corrected")
            monkeypatch.setattr(fi.models, "relaxation", other)

    return change


@pytest.mark.parametrize("name", FIRST_RELEASE)
def test_format_1_gives_what_the_first_release_gave_also_when_saved_again(name, tmp_path):
    fit = fi.load(SAVED / name)
    assert_as_in_the_first_release(fit, FIRST_RELEASE[name])
    write_tree(fit.tree, tmp_path)
    assert xr.load_dataset(tmp_path / "posterior.nc").attrs["fracinfer_format"] == 2
    assert_as_in_the_first_release(fi.load(tmp_path), FIRST_RELEASE[name])


def test_format_1_outlives_its_catalogue_entry(change_the_catalogue):
    change_the_catalogue()
    with pytest.warns(fi.FracinferWarning, match="keeps its own equations"):
        fit = fi.load(SAVED / "format_1_pymc_6")
    assert_as_in_the_first_release(fit, FIRST_RELEASE["format_1_pymc_6"])


def test_a_new_fit_outlives_its_catalogue_entry(decay_fit, change_the_catalogue, tmp_path):
    write_tree(decay_fit.tree, tmp_path)
    assert "-k*y" in xr.load_dataset(tmp_path / "posterior.nc").attrs["model"]
    change_the_catalogue()
    with pytest.warns(fi.FracinferWarning, match="keeps its own equations"):
        fit = fi.load(tmp_path)
    xr.testing.assert_equal(fit.forecast([12], draws=20), decay_fit.forecast([12], draws=20))
    assert fit.study.title == decay_fit.study.title
    assert fit.study.classical().model == decay_fit.study.model


@pytest.mark.parametrize("name", fi.models.__all__)
def test_the_saved_text_is_the_whole_model(name):
    table = json.loads(json.dumps(spelt_out({"name": name})))["table"]
    model = fi.Model(table["equations"], infected=table["infected"])
    assert model.raised_to_order(table["raised_to_order"]) == getattr(fi.models, name)


@pytest.mark.parametrize("name", ["format_2_pymc_5", "format_2_pymc_6"])
def test_fits_of_format_2_open_whole(name):
    """With groups, process noise, a drifting rate and a stress test."""
    fit = fi.load(SAVED / name)
    assert list(fit.posterior) == ["q", "k", "y_0", "sigma_y", "process_sigma_y", "k_drift"]
    assert set(fit.tree["latent"].data_vars) == {"process_noise_y", "k_walk"}
    assert "correlation_time_y" in fit.stress_test().posterior
    assert "Quote the stress test" in fit.report()
    at_end = fit.forecast([10], draws=50)["states"].median("draw").values.ravel()
    np.testing.assert_allclose(at_end, fit.tree["observed_data"]["y"].values[[10, 21]], rtol=0.15)


def test_a_fit_with_all_that_format_2_can_hold_opens_whole():
    """Definitions, formulas, a delay and its history, a dose, latent paths, five kinds of errors,
    pooling on the logit scale, ISO weeks across week 53, and a stress test. The data are synthetic.
    """
    folder = SAVED / "format_2_everything"
    fit, saved = fi.load(folder), pd.read_csv(folder / "summary.csv", index_col=0)
    pd.testing.assert_frame_equal(fit.summary(), saved, rtol=1e-4, check_dtype=False)
    assert fit.study.model.history == {"x": "x_0*exp(0.1*t)"}
    assert float(fit.stress_test().posterior["q"].mean()) == pytest.approx(0.793, abs=1e-3)
    # Today's equations and noise, at the saved draws, give the saved likelihood.
    model, draws = checked(fit.study).statistical_model, record_of(fit).draws()
    values = model.space.values(draws)
    now = model.log_likelihood(values, mesh_for(model, values, checked(fit.study).accuracy))
    columns = fit.tree["log_likelihood"].values()
    then = sum(one.values.reshape(60, -1).sum(axis=1) for one in columns)
    np.testing.assert_allclose(now, then, atol=0.2)
    page = fit.report()
    for words in ("x(t - tau) is a delay", "lifetime", "Infusions: 2", "2020-11-02", "binomial"):
        assert words in page
    assert fit.forecast([16], draws=10)["observations"].notnull().all()


@pytest.mark.parametrize("name", ["format_3_pymc_5", "format_3_pymc_6"])
def test_fits_of_format_3_open_whole(name):
    """Occasions, a covariate in words, each kind of censoring, a flow, and doses that follow a
    drift. The data are synthetic.
    """
    study = checked((fit := fi.load(SAVED / name)).study)
    assert study.rows.labels == ("a, 1", "a, 2", "b, 1") and study.space.subjects == 2
    assert study.space.known["fed"].tolist() == [1, 0, 1]
    np.testing.assert_array_equal(study.columns[0].far[:4], [-np.inf, np.inf, np.nan, 0.5])
    model, values = study.statistical_model, study.space.values(record_of(fit).draws())
    now = model.log_likelihood(values, mesh_for(model, values, study.accuracy))
    np.testing.assert_allclose(now, record_of(fit).log_likelihoods(), atol=0.05)

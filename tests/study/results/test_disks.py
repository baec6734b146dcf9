"""No failure to write loses a fit, and what is loaded is what was saved."""

import errno
import signal
from contextlib import contextmanager
from copy import deepcopy

import h5py
import numpy as np
import pytest
import xarray as xr

import fracinfer as fi
from fracinfer.api.job import NotSaved, fit_and_save
from fracinfer.api.study import record_of
from fracinfer.study.results import storage
from tests.studies import decay_study


@contextmanager
def files_of_at_most(size):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.fixture
def draws_file(decay_fit, tmp_path):
    storage.write_tree(decay_fit.tree, tmp_path)
    return tmp_path / storage.DRAWS


def test_a_full_disk_is_an_error_after_which_the_fit_can_be_saved(decay_fit, draws_file):
    before = draws_file.read_bytes()
    for folder in (draws_file.parent, draws_file.parent / "new"):
        with pytest.raises(fi.FracinferError, match="save elsewhere"), files_of_at_most(20_000):
            decay_fit.save(folder, force=True)
    assert list(draws_file.parent.iterdir()) == [draws_file] and draws_file.read_bytes() == before
    storage.write_tree(decay_fit.tree, draws_file.parent / "new")
    assert fi.load(draws_file.parent / "new").tree.equals(decay_fit.tree)


def test_the_command_keeps_a_fit_that_no_place_takes(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(storage, "write_atomically", full)
    study = decay_study(sampler={"draws": 50, "retries": 1, "cores": 1})
    with pytest.raises(NotSaved, match="Free some space") as error:
        fit_and_save(study, 1, tmp_path / "out", False, False, False)
    assert error.value.fit.posterior.sizes["draw"] >= 50 and not list(tmp_path.iterdir())


def test_the_new_fit_is_loaded_while_the_old_file_is_open(decay_fit, draws_file):
    tree = deepcopy(record_of(decay_fit).tree)
    tree["posterior"]["k"].values[...] = 7
    with xr.open_datatree(draws_file, engine="h5netcdf") as old:
        assert old["posterior"]["k"].mean() < 2
        storage.write_tree(tree, draws_file.parent)
        assert (fi.load(draws_file.parent).posterior["k"] == 7).all()


@pytest.mark.parametrize("name", ["posterior/k", "table/value"])
def test_a_checksum_notices_zeroed_bytes(draws_file, name):
    with h5py.File(draws_file) as file:
        offset = file[name].id.get_offset()
    content = np.fromfile(draws_file, np.uint8)
    content[offset : offset + 64] = 0
    content.tofile(draws_file)
    with pytest.raises(fi.InputError, match=r"damaged.*checksum"):
        fi.load(draws_file)


def test_damage_anywhere_is_noticed_and_an_edit_is_none(draws_file):
    whole = draws_file.read_bytes()
    for offset in [
        0,
        len(whole) - 512,
        *np.random.default_rng(0).integers(len(whole) - 512, size=40),
    ]:
        draws_file.write_bytes(whole[:offset] + b"\xaa" * 512 + whole[offset + 512 :])
        with pytest.raises(fi.InputError, match="damaged"):
            fi.load(draws_file)
    draws_file.write_bytes(whole)
    with h5py.File(draws_file, "r+") as file:
        file["posterior/k"][0, 0] = 7
    assert fi.load(draws_file).posterior["k"][0, 0] == 7

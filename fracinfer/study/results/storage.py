"""A fit on disk. docs/results.md describes the format.

``posterior.nc`` alone is the fit: its groups hold the draws and the data, and its attributes the
study, its equations and the record of the run. So a single rename saves or replaces a fit, and the
other files in its folder can always be made again.
"""

import io
import json
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fracinfer.data.arrays import Data
from fracinfer.data.files.csv_text import as_csv
from fracinfer.errors import FracinferError, FracinferWarning, InputError
from fracinfer.files import remedy_for, write_atomically
from fracinfer.study.results.checksum import checksum_of, is_damaged
from fracinfer.study.results.saved_model import spelt_out
from fracinfer.values import as_path

FORMAT_VERSION = 3
DRAWS, SUMMARY, REPORT = FILES = ("posterior.nc", "summary.csv", "report.html")


def check_destination(folder: Path, force: bool, names: tuple[str, ...] = FILES) -> None:
    """Refuse a folder that cannot be written, or whose results would be replaced."""
    folder = as_path(folder, "The folder")
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        problem = "cannot be written to" if nearest.is_dir() else "is a file"
        raise InputError(f"Cannot save in {folder}: {nearest} {problem}. Choose another folder.")
    for name in names:
        if (folder / name).is_dir():
            raise InputError(
                f"{folder / name} is a folder, where a file must go. Move it, or save elsewhere."
            )
        if (folder / name).exists() and not force:
            raise InputError(
                f"{folder / name} exists already. Save elsewhere, or replace it with --force "
                "(force=True in Python)."
            )


def write_tree(tree: xr.DataTree, folder: Path) -> None:
    """Save the draws, and remove the summary and the report of any earlier ones."""
    # HDF5 crashes the process if a write fails, so it only ever writes to memory.
    content: Any = io.BytesIO()
    tree.to_netcdf(content, engine="h5netcdf")
    content.seek(0, io.SEEK_END)
    content.write(checksum_of(content.getvalue()))
    is_new = not folder.exists()
    with saving_in(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            write_atomically(
                folder / DRAWS, content.getvalue(), [folder / SUMMARY, folder / REPORT]
            )
        finally:
            if is_new and not any(folder.iterdir()):
                folder.rmdir()


@contextmanager
def saving_in(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise FracinferError(f"Cannot save in {folder}: {error}. {remedy_for(error)}") from error


def save_folder(
    tree: xr.DataTree, summary: pd.DataFrame, report: Callable[[], str], folder: Path, force: bool
) -> None:
    check_destination(folder, force)
    write_tree(tree, folder)
    with saving_in(folder):
        write_atomically(folder / SUMMARY, as_csv(summary.reset_index()))
    try:
        write_atomically(folder / REPORT, report())
    except Exception as error:
        warnings.warn(
            f"The draws are saved in {folder}, but the report failed: {error!r}. "
            f"To try again, run `fracinfer report {folder}`.",
            FracinferWarning,
            stacklevel=3,
        )


def read_tree(location: Path) -> xr.DataTree:
    path = location / DRAWS if location.is_dir() else location
    if not path.is_file():
        raise InputError(
            f"There is no saved fit at {location}: {DRAWS} is missing. Give a fit's folder."
        )
    try:
        # Given a path, xarray would share the handle of an older file that is still open there.
        if is_damaged(content := path.read_bytes()):
            raise ValueError("its checksum does not match")
        with xr.open_datatree(io.BytesIO(content), engine="h5netcdf") as opened:
            tree = opened.load()
    except Exception as error:  # a damaged file fails in any layer, in any way
        raise InputError(
            f"{path} is damaged, or not a netCDF file ({error}). Restore it, or fit again."
        ) from None
    version = tree.attrs.get("fracinfer_format")
    if not isinstance(version, int | np.integer):
        raise InputError(f"{path} was not saved by fracinfer. Open it with xarray or ArviZ.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this fracinfer reads up to "
            f"{FORMAT_VERSION}. Upgrade fracinfer."
        )
    return tree


def root_attributes(study: dict[str, Any], run: dict[str, Any]) -> dict[str, Any]:
    records = {"study": study, "model": spelt_out(study["model"]), "run": run}
    return {"fracinfer_format": FORMAT_VERSION} | {k: json.dumps(v) for k, v in records.items()}


def table_group(data: Data) -> xr.Dataset:
    """The data as they were read."""
    variables: dict[str, Any] = {
        "time": ("row", data.time),
        "place": ("row", np.array(data.places, object)),
        "value": (("column", "row"), np.array(list(data.values.values()))),
        "is_below": (("column", "row"), np.array([data.below[name] for name in data.values])),
    }
    if data.group is not None:
        variables["group"] = ("row", data.group.astype(object))
    if data.turn is not None:
        variables["turn"] = ("row", data.turn)
    if data.subject is not None:
        variables["subject"] = ("row", data.subject.astype(object))
    if data.far:
        far = [data.far.get(name, np.full(len(data.time), np.nan)) for name in data.values]
        variables["far_limit"] = (("column", "row"), np.array(far))
    about = {key: getattr(data, key) for key in ("t0", "time_label", "notes", "excluded", "words")}
    coords = {"column": np.array(list(data.values), object), "row": np.arange(len(data.time))}
    return xr.Dataset(variables, coords, {"about": json.dumps(about)})


def data_in(table: xr.Dataset) -> Data:
    about, columns = json.loads(table.attrs["about"]), table["column"].values.tolist()
    far = zip(columns, table["far_limit"].values, strict=True) if "far_limit" in table else ()
    return Data(
        time=table["time"].values,
        group=table["group"].values.astype(str) if "group" in table else None,
        values=dict(zip(columns, table["value"].values, strict=True)),
        below=dict(zip(columns, table["is_below"].values, strict=True)),
        places=tuple(table["place"].values.tolist()),
        t0=about["t0"],
        time_label=about["time_label"],
        notes=tuple(about["notes"]),
        turn=table["turn"].values if "turn" in table else None,
        excluded=tuple(map(tuple, about.get("excluded", ()))),
        subject=table["subject"].values.astype(str) if "subject" in table else None,
        far={name: ends for name, ends in far if not np.isnan(ends).all()},
        words={name: tuple(words) for name, words in about.get("words", {}).items()},
    )

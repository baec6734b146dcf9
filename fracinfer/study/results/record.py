"""A fit as the package sees it: a checked study, and the tree of its draws."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fracinfer.arrays import Flags, Floats
from fracinfer.errors import InputError
from fracinfer.inference import compat
from fracinfer.inference.diagnostics import Check, Checks
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.results import storage
from fracinfer.study.results.format_1 import to_format_2
from fracinfer.study.results.inference_data import flat_draws
from fracinfer.study.results.saved_model import restored_with
from fracinfer.study.results.stress_test import GROUP, StressTest, as_group, from_group
from fracinfer.threads import cached_property

INTERVAL = (0.025, 0.975)


@dataclass(eq=False)
class FitRecord:
    study: CheckedStudy
    tree: xr.DataTree
    stress_test: StressTest | None = None  # once it has been run
    stress_refusal: str | None = None  # why it could not be
    integrated_scores: xr.Dataset | None = None  # once computed; see `analysis.scores`

    def to_save(self) -> xr.DataTree:
        tree = self.tree.copy()
        if self.stress_test is not None:
            tree[GROUP] = as_group(self.stress_test)
        elif self.stress_refusal is not None:
            tree.attrs["stress_refusal"] = self.stress_refusal
        return tree

    @property
    def posterior(self) -> xr.Dataset:
        return self.tree["posterior"].to_dataset()

    def draws(self, most: int | None = None) -> dict[str, Floats]:
        """Flat draws, with those of the latent paths."""
        names = ("posterior", "latent") if self.study.paths else ("posterior",)
        parts = [flat_draws(self.tree[name].to_dataset(), most) for name in names]
        return {name: array for part in parts for name, array in part.items()}

    @property
    def run(self) -> dict[str, Any]:
        """The sampler, mesh, checks, versions and times."""
        found: dict[str, Any] = json.loads(self.tree.attrs["run"])
        return found

    def add_to_run(self, **entries: Any) -> None:
        self.tree.attrs["run"] = json.dumps(self.run | entries)

    @cached_property
    def checks(self) -> Checks:
        return Checks(Check(**one | {"value": float(one["value"])}) for one in self.run["checks"])

    @cached_property
    def in_each_mode(self) -> Flags:
        """(mode, draw): whether a flat draw belongs to it."""
        statistics, modes = self.tree["sample_stats"].to_dataset(), self.run.get("modes", [])
        labels = np.zeros(statistics["diverging"].size, int)
        if "mode" in statistics:
            labels = statistics["mode"].values.ravel()
        elif modes:  # format 2 has only each mode's means and standard deviations
            names, table = scalar_draws(self.posterior)
            kept = [names.index(name) for name in modes[0]["mean_and_sd"]]
            means, sds = np.array([[*one["mean_and_sd"].values()] for one in modes]).T
            z = (table.reshape(len(labels), -1)[:, kept, None] - means) / (sds + 1e-300)
            labels = (z**2 / 2 + np.log(sds + 1e-300)).sum(axis=1).argmin(axis=1)
        return np.asarray(labels == np.arange(len(modes) or 1)[:, None])

    @cached_property
    def summary(self) -> pd.DataFrame:
        names, table = scalar_draws(self.posterior)
        flat = table.reshape(-1, len(names))
        low, middle, high = np.quantile(flat, [INTERVAL[0], 0.5, INTERVAL[1]], axis=0)
        r_hat, bulk, tail = compat.convergence(table)
        columns = {"mean": flat.mean(axis=0), "sd": flat.std(axis=0, ddof=1)}
        columns |= {"2.5%": low, "50%": middle, "97.5%": high}
        columns |= {"ess_bulk": bulk, "ess_tail": tail, "r_hat": r_hat}
        return pd.DataFrame(columns, pd.Index(names, name="variable"))


def read_fit(folder: Path) -> FitRecord:
    tree = storage.read_tree(folder)
    try:
        if tree.attrs["fracinfer_format"] == 1:
            tree.attrs = to_format_2(tree.attrs)
        raw, model = (json.loads(tree.attrs[key]) for key in ("study", "model"))
        data = storage.data_in(tree["table"].to_dataset())
        tested = from_group(tree[GROUP].to_dataset()) if GROUP in tree else None
        refusal, tree = (
            tree.attrs.pop("stress_refusal", None),
            tree.drop_nodes(GROUP, errors="ignore"),
        )
        fit = FitRecord(restored_with(raw, model, data), tree, tested, refusal)
        _ = fit.checks, fit.posterior
    except (KeyError, TypeError, json.JSONDecodeError) as error:
        raise InputError(
            f"The fit in {folder} is incomplete ({error!r}). Restore it, or fit again."
        ) from None
    return fit


def scalar_draws(dataset: xr.Dataset) -> tuple[list[str], np.ndarray]:
    """Names such as ``k`` and ``k_group[3]``, and the draws (chain, draw, variable)."""
    names = []
    for name, array in dataset.data_vars.items():
        is_scalar = array.ndim == 2
        names += (
            [str(name)] if is_scalar else [f"{name}[{label}]" for label in array["group"].values]
        )
    return names, np.concatenate(
        [np.atleast_3d(a.values) for a in dataset.data_vars.values()], axis=2
    )

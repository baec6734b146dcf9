"""A fit as the package sees it: a checked study, and the tree of its draws."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fracinfer.arrays import Floats, Integers
from fracinfer.errors import InputError, shown
from fracinfer.inference.diagnostics import Check, Checks
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.results import rival_score, storage
from fracinfer.study.results.format_1 import to_format_2
from fracinfer.study.results.inference_data import evenly, flat_draws, with_group_labels
from fracinfer.study.results.modes import labels_in, nearest_labels
from fracinfer.study.results.rival_score import RivalScore
from fracinfer.study.results.saved_model import restored_with
from fracinfer.study.results.stress_test import GROUP, StressTest, as_group, from_group
from fracinfer.study.results.summary import scalar_draws, summarised
from fracinfer.threads import cached_property

_FEWEST = 4  # draws of a mode, from which it has a summary


@dataclass(eq=False)
class FitRecord:
    study: CheckedStudy
    tree: xr.DataTree
    stress_test: StressTest | None = None  # once it has been run
    stress_refusal: str | None = None  # why it could not be
    integrated_scores: xr.Dataset | None = None  # once computed; see `analysis.scores`
    shows_progress: bool = True  # as the fit did
    scores: dict[str, RivalScore] = field(default_factory=dict)  # of the rivals tried so far
    rivals: dict[str, "FitRecord"] = field(default_factory=dict)  # those of them that have a fit

    def to_save(self) -> xr.DataTree:
        tree = self.tree.copy()
        if self.stress_test is not None:
            tree[GROUP] = as_group(self.stress_test)
        elif self.stress_refusal is not None:
            tree.attrs["stress_refusal"] = self.stress_refusal
        if self.scores:
            tree[rival_score.GROUP] = xr.Dataset(attrs={"scores": rival_score.as_text(self.scores)})
            for number, name in enumerate(self.scores, 1):  # a user's name may not suit netCDF
                if name in self.rivals:
                    tree[f"{rival_score.GROUP}/{number}"] = self.rivals[name].to_save()
        return tree

    @property
    def posterior(self) -> xr.Dataset:
        return self.tree["posterior"].to_dataset()

    @property
    def with_hidden(self) -> xr.Dataset:
        """The posterior, with the latent variables of the unknown functions."""
        return self.posterior.assign({k: self.tree["latent"][k] for k in self.study.hidden_names})

    def draws(self, most: int | None = None) -> dict[str, Floats]:
        """Flat draws, with those of the latent variables."""
        names = ("posterior", "latent") if "latent" in self.tree else ("posterior",)
        parts = [flat_draws(self.tree[name].to_dataset(), most) for name in names]
        return {name: array for part in parts for name, array in part.items()}

    def draw_numbers(self, most: int | None = None) -> xr.DataArray:
        """Which of the flat draws those are. With several modes, a coordinate gives theirs."""
        numbers, has_modes = evenly(self.posterior, most), len(self.mode_weights) > 1
        modes = {"mode": ("draw", self.mode_labels[numbers])} if has_modes else {}
        return xr.DataArray(numbers, modes, "draw")

    def log_likelihoods(self) -> Floats:
        """The log-likelihood of all the observations together, in each flat draw."""
        terms = self.tree["log_likelihood"].to_dataset().data_vars.values()
        return np.sum([one.values.sum(axis=2) for one in terms], axis=0).ravel()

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
    def mode_labels(self) -> Integers:
        """The number of each flat draw's mode."""
        statistics, modes = self.tree["sample_stats"].to_dataset(), self.run.get("modes")
        if modes and "mode" not in statistics:
            return nearest_labels(*scalar_draws(self.posterior), modes)
        return labels_in(statistics)

    @property
    def mode_weights(self) -> tuple[float, ...]:
        return tuple(one["weight"] for one in self.run.get("modes", [{"weight": 1.0}]))

    @cached_property
    def summary(self) -> pd.DataFrame:
        return summarised(self.study, *scalar_draws(self.posterior))

    def summary_of(self, mode: int) -> pd.DataFrame:
        """The summary of one mode's draws, taken in their order as one chain."""
        if mode not in range(1, 1 + (count := len(self.mode_weights))):
            modes = f"modes 1 to {count}" if count > 1 else "only mode 1"
            raise InputError(f"mode is {shown(mode)}, but this fit has {modes}.")
        names, table = scalar_draws(self.posterior)
        own = table.reshape(1, -1, len(names))[:, self.mode_labels == mode]
        if own.shape[1] < _FEWEST:
            raise InputError(f"Mode {mode} has only {own.shape[1]} draws. Fit with more draws.")
        return summarised(self.study, names, own) if count > 1 else self.summary

    @cached_property
    def summary_by_mode(self) -> pd.DataFrame:
        """The summary to show. With several modes, each variable has a row for each."""
        modes = np.flatnonzero(np.bincount(self.mode_labels) >= _FEWEST).tolist()
        if len(modes) < 2:
            return self.summary
        tables = [self.summary_of(k).rename(lambda name, k=k: f"{name}, mode {k}") for k in modes]
        order = np.argsort(np.tile(np.arange(len(tables[0])), len(modes)), kind="stable")
        return pd.concat(tables).iloc[order]


def read_fit(folder: Path) -> FitRecord:
    tree = storage.read_tree(folder)
    try:
        return _from_tree(tree)
    except (KeyError, TypeError, json.JSONDecodeError) as error:
        raise InputError(
            f"The fit in {folder} is incomplete ({error!r}). Restore it, or fit again."
        ) from None


def _from_tree(saved: xr.DataTree) -> FitRecord:
    if saved.attrs["fracinfer_format"] == 1:
        saved.attrs = to_format_2(saved.attrs)
    raw, model = (json.loads(saved.attrs[key]) for key in ("study", "model"))
    data = storage.data_in(saved["table"].to_dataset())
    tested = from_group(saved[GROUP].to_dataset()) if GROUP in saved else None
    refusal = saved.attrs.pop("stress_refusal", None)
    tree = saved.drop_nodes([GROUP, rival_score.GROUP], errors="ignore")
    fit = FitRecord(restored_with(raw, model, data), tree, tested, refusal)
    if "latent" in tree:  # format 2 has no labels there
        tree["latent"] = with_group_labels(fit.study, tree["latent"].to_dataset())
    if (group := saved.children.get(rival_score.GROUP)) is not None:
        fit.scores = rival_score.from_text(group.attrs["scores"])
        for number, name in enumerate(fit.scores, 1):
            if not fit.scores[name].problem:
                fit.rivals[name] = _from_tree(group.children[str(number)].copy(inherit=False))
                fit.rivals[name].tree.name = None
    _ = fit.checks, fit.posterior
    return fit

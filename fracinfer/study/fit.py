"""The result of fitting a study."""

import json
import os
import platform
import time
import warnings
from collections.abc import Mapping
from dataclasses import asdict
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from rich.console import Console

from fracinfer._version import __version__
from fracinfer.data.csv_text import as_csv
from fracinfer.equations.values import as_path
from fracinfer.errors import FracinferError, FracinferWarning, InputError
from fracinfer.inference import compat
from fracinfer.inference.checks import Check, Checks
from fracinfer.solver.mesh import count_steps
from fracinfer.study import storage
from fracinfer.study.study import Study, joint_of, mesher_of, parts_of, restored

if TYPE_CHECKING:
    from fracinfer.inference.sampling import Sampler

_RECORDED = ("arviz", "numba", "numpy", "nutpie", "pymc", "pytensor", "scipy", "xarray")
INTERVAL = (0.025, 0.975)


class Fit:
    """Posterior draws with their study, data and checks. Get one from `Study.fit` or `load`."""

    def __init__(self, study: Study, tree: xr.DataTree) -> None:
        self._study, self._tree = study, tree

    def __repr__(self) -> str:
        verdict = "all checks passed" if self.checks.passed else "a check FAILED"
        return f"<Fit: {self.study.title}; {verdict}>"

    @property
    def study(self) -> Study:
        return self._study

    @property
    def tree(self) -> xr.DataTree:
        """All the groups, under ArviZ's names."""
        return self._tree

    @property
    def posterior(self) -> xr.Dataset:
        """The draws, with the dimensions chain and draw."""
        return self._tree["posterior"].to_dataset()

    @cached_property
    def checks(self) -> Checks:
        """Whether the computation can be trusted: ``checks.passed``, and each check by name."""
        return Checks(
            Check(**one | {"value": float(one["value"])}) for one in run_of(self)["checks"]
        )

    @property
    def cautions(self) -> tuple[str, ...]:
        """What the data did not determine, and signs that the model does not fit them."""
        from fracinfer.study.cautions import cautions

        return tuple(cautions(self))

    def to_arviz(self) -> Any:
        """The groups as the type that the installed ArviZ takes."""
        return compat.to_arviz(self._tree)

    def summary(self) -> pd.DataFrame:
        """Each variable's mean, sd, median, central 95% interval, sample sizes and R-hat."""
        return self._summary.copy()

    @cached_property
    def _summary(self) -> pd.DataFrame:
        names, table = scalar_draws(self.posterior)
        flat = table.reshape(-1, len(names))
        low, middle, high = np.quantile(flat, [INTERVAL[0], 0.5, INTERVAL[1]], axis=0)
        r_hat, bulk, tail = compat.convergence(table)
        columns = {"mean": flat.mean(axis=0), "sd": flat.std(axis=0, ddof=1)}
        columns |= {"2.5%": low, "50%": middle, "97.5%": high}
        columns |= {"ess_bulk": bulk, "ess_tail": tail, "r_hat": r_hat}
        return pd.DataFrame(columns, pd.Index(names, name="variable"))

    def stability(
        self, *, group: str | None = None, horizon: float | None = None, simulations: int = 100
    ) -> xr.Dataset:
        """`fracinfer.stability` over the posterior, with the study's fixed values.

        Args:
            group: The group whose own values to use; by default, the typical pooled ones.
            horizon: How long to simulate, to see which equilibrium is approached.
            simulations: How many of the draws to simulate.
        """
        from fracinfer.study.long_run import stability_of

        return stability_of(self.study, self.posterior, group, horizon, simulations)

    def forecast(
        self,
        times: ArrayLike,
        params: Mapping[str, float] | None = None,
        starting: float | None = None,
        *,
        inputs: Mapping[str, Any] | None = None,
        draws: int = 1000,
        seed: int = 0,
    ) -> xr.Dataset:
        """The states and new observations at ``times``, solved from t0 so that memory is kept.

        Args:
            times: Any times from t0 on, on the data's time axis.
            params: What-if values for some parameters.
            starting: When they take effect; by default at the last observation.
            inputs: Measured inputs that replace the study's, and so can reach further.
            draws: How many posterior draws to use, at most.
            seed: Of the noise in new observations.

        Returns:
            ``states`` (draw, time, state), ``observations`` (draw, time, column), and their
            quantiles ``state_bands`` and ``observation_bands``. Groups add a dimension ``group``.
        """
        from fracinfer.study.forecast import forecast

        return forecast(self.study, self.posterior, times, params, starting, inputs, draws, seed)

    def report(self) -> str:
        """The report: one self-contained HTML page."""
        from fracinfer.report.fit_page import fit_page

        return fit_page(self)

    def save(self, folder: str | os.PathLike[str], *, force: bool = False) -> Path:
        """Write ``posterior.nc``, ``summary.csv`` and ``report.html``; earlier ones need ``force``.

        The draws go first. If the report then fails, they stay, and a warning says so.
        """
        folder = as_path(folder, "The folder")
        storage.check_destination(folder, force)
        try:
            storage.write_tree(self._tree, folder)
            storage.write_atomically(folder / storage.SUMMARY, as_csv(self._summary.reset_index()))
        except OSError as error:
            raise FracinferError(
                f"Cannot save in {folder}: {error}. Free some space, or save elsewhere."
            ) from error
        try:
            storage.write_atomically(folder / storage.REPORT, self.report())
        except Exception as error:
            warnings.warn(
                f"The draws are saved in {folder}, but the report failed: {error!r}. "
                f"To try again, run `fracinfer report {folder}`.",
                FracinferWarning,
                stacklevel=2,
            )
        return folder


def load(folder: str | os.PathLike[str]) -> Fit:
    """Open a saved fit. It needs nothing outside its folder."""
    tree = storage.read_tree(as_path(folder, "A saved fit"))
    try:
        study, data = json.loads(tree.attrs["study"]), storage.data_in(tree["table"].to_dataset())
        fit = Fit(restored(study, data), tree)
        _ = fit.checks, fit.posterior
    except (KeyError, TypeError, json.JSONDecodeError) as error:
        raise InputError(
            f"The fit in {folder} is incomplete ({error!r}). Restore it, or fit again."
        ) from None
    return fit


def run_of(fit: Fit) -> dict[str, Any]:
    """The record of the run: sampler, mesh, checks, versions and times."""
    if not isinstance(fit, Fit):
        raise InputError(
            f"Expected a fit, from study.fit() or fi.load(); got {type(fit).__name__}."
        )
    record: dict[str, Any] = json.loads(fit.tree.attrs["run"])
    return record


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


def fit_study(study: Study, sampler: "Sampler", progress: bool) -> Fit:
    from fracinfer.inference.fitting import run
    from fracinfer.study.groups import build_groups

    console, started = (
        Console(stderr=True, quiet=not progress, markup=False, highlight=False),
        time.perf_counter(),
    )
    result = run(
        mesher_of(study), sampler, lambda text: console.print(text, soft_wrap=True), progress
    )
    parts = parts_of(study)
    groups = build_groups(study, result) | {"table": storage.table_group(parts.rows.data)}
    steps = max(count_steps(schedule, result.resolution) for schedule in joint_of(study).schedules)
    record = {
        "sampler": asdict(result.sampler),
        "mesh": asdict(result.resolution) | {"steps": steps},
        # JSON has no infinity, so the values go as text.
        "checks": [
            asdict(check) | {"value": repr(float(check.value))} for check in result.checks.values()
        ],
        "seconds": {"sampling": result.sampling_seconds, "total": time.perf_counter() - started},
        "versions": {"fracinfer": __version__, "python": platform.python_version()}
        | {name: version(name) for name in _RECORDED},
    }
    root = xr.Dataset(attrs=storage.root_attributes(parts.raw, record))
    return Fit(study, xr.DataTree.from_dict({"/": root, **groups}))

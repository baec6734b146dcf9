"""The result of fitting a study."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from fracinfer.data.csv_text import as_csv
from fracinfer.errors import FracinferError, FracinferWarning, InputError, shown
from fracinfer.inference import compat
from fracinfer.inference.checks import Checks
from fracinfer.study import storage
from fracinfer.study.fit import FitRecord
from fracinfer.values import as_path

if TYPE_CHECKING:
    from fracinfer.api.study import Study
    from fracinfer.study.comparison import Comparison


class Fit:
    """Posterior draws with their study, data and checks. Get one from `Study.fit` or `load`."""

    def __init__(self, study: "Study", record: FitRecord) -> None:
        self._study, self._record = study, record

    def __repr__(self) -> str:
        verdict = "all checks passed" if self.checks.passed else "a check FAILED"
        return f"<Fit: {self.study.title}; {verdict}>"

    @property
    def study(self) -> "Study":
        return self._study

    @property
    def tree(self) -> xr.DataTree:
        """All the groups, under ArviZ's names."""
        return self._record.tree

    @property
    def posterior(self) -> xr.Dataset:
        """The draws, with the dimensions chain and draw."""
        return self._record.posterior

    @property
    def checks(self) -> Checks:
        """Whether the computation can be trusted: ``checks.passed``, and each check by name."""
        return self._record.checks

    @property
    def cautions(self) -> tuple[str, ...]:
        """What the data did not determine, and signs that the model does not fit them."""
        from fracinfer.study.cautions import cautions

        return tuple(cautions(self._record))

    def to_arviz(self) -> Any:
        """The groups as the type that the installed ArviZ takes."""
        return compat.to_arviz(self._record.tree)

    def summary(self) -> pd.DataFrame:
        """Each variable's mean, sd, median, central 95% interval, sample sizes and R-hat."""
        return self._record.summary.copy()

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

        return stability_of(self._record.study, self.posterior, group, horizon, simulations)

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

        return forecast(
            self._record.study, self.posterior, times, params, starting, inputs, draws, seed
        )

    def report(self) -> str:
        """The report: one self-contained HTML page."""
        from fracinfer.report.fit_page import fit_page

        return fit_page(self._record)

    def save(self, folder: str | os.PathLike[str], *, force: bool = False) -> Path:
        """Write ``posterior.nc``, ``summary.csv`` and ``report.html``; earlier ones need ``force``.

        The draws go first. If the report then fails, they stay, and a warning says so.
        """
        folder = as_path(folder, "The folder")
        storage.check_destination(folder, force)
        try:
            storage.write_tree(self._record.tree, folder)
            storage.write_atomically(
                folder / storage.SUMMARY, as_csv(self._record.summary.reset_index())
            )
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


def record_of(fit: Fit) -> FitRecord:
    """Also the check that an argument is a Fit at all."""
    if not isinstance(fit, Fit):
        raise InputError(
            f"Expected a fit, from study.fit() or fi.load(); got {type(fit).__name__}."
        )
    return fit._record


def compare(fits: Mapping[str, Fit]) -> "Comparison":
    """Rank fits of the same data by how well each predicts observations that it has not seen."""
    from fracinfer.study.comparison import compare_fits

    if (
        not isinstance(fits, Mapping)
        or len(fits) < 2
        or not all(isinstance(fit, Fit) for fit in fits.values())
    ):
        raise InputError(
            'compare takes two or more fits by name, as in {"fractional": a, "classical": b}; '
            f"got {shown(fits)}."
        )
    return compare_fits({name: fit._record for name, fit in fits.items()})

"""A model, its priors and its data. Heavy imports wait until a method needs them."""

import os
import warnings
from collections.abc import Mapping
from copy import deepcopy
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fracinfer.equations.model import Model, symbolic
from fracinfer.errors import FracinferWarning, InputError
from fracinfer.solver.conservation import warn_if_orders_break_a_law
from fracinfer.study.checked import CheckedStudy
from fracinfer.study.classical import classical_of
from fracinfer.study.reading import check_study, read_toml
from fracinfer.values import as_path

if TYPE_CHECKING:
    import pandas as pd

    from fracinfer.api.fit import Fit


class Study:
    """A checked study. From `from_file` or `from_dict`; docs/study-file.md has the keys."""

    def __init__(self, checked: CheckedStudy) -> None:
        self._checked = checked

    @classmethod
    def from_file(
        cls, path: str | os.PathLike[str], *, data: "pd.DataFrame | None" = None
    ) -> "Study":
        """Read a study file. A DataFrame as ``data`` takes the place of its data file."""
        path = as_path(path, "The study file")
        return cls(check_study(read_toml(path), str(path), path.parent, data))._warn()

    @classmethod
    def from_dict(cls, study: Mapping[str, Any], *, data: "pd.DataFrame | None" = None) -> "Study":
        """The tables of a study file as a dict. Its data file is relative to the working folder."""
        return cls(check_study(study, "The study", Path(), data))._warn()

    def _warn(self) -> "Study":
        orders = self._checked.spec.orders
        kinds = [order.given if isinstance(order.given, float) else order.name for order in orders]
        if len(set(kinds)) > 1:
            warn_if_orders_break_a_law(symbolic(self.model), kinds)
        return self

    def __repr__(self) -> str:
        return f"<Study: {self.title}>"

    @property
    def model(self) -> Model:
        return self._checked.model

    @property
    def title(self) -> str:
        return self._checked.title

    def to_dict(self) -> dict[str, Any]:
        """The study's tables, to change and hand to `from_dict`."""
        return deepcopy(self._checked.raw)

    def classical(self) -> "Study":
        """The same study with ordinary differential equations: q = 1."""
        return Study(classical_of(self._checked))

    def fit(self, *, progress: bool = True, **sampler: Any) -> "Fit":
        """Find starting points, choose a mesh, sample, and check the result.

        Keywords such as ``seed``, ``chains`` and ``draws`` override the study's ``[sampler]``.
        A failed check gives a warning; see ``fit.checks``.
        """
        from fracinfer.api.fit import Fit
        from fracinfer.study.run import fit_study, require_data, sampler_for

        study = self._checked
        require_data(study)
        fit = Fit(self, fit_study(study, sampler_for(study, sampler), progress))
        if failed := [check.message for check in fit.checks.values() if not check]:
            message = " ".join(["This fit failed a check, so do not trust it yet.", *failed])
            warnings.warn(message, FracinferWarning, stacklevel=2)
        return fit

    def pymc_model(self) -> Any:
        """The study as a ``pymc.Model``, to sample or extend yourself.

        Its mesh serves the posterior and the bulk of the prior. Its solution is the Deterministic
        ``trajectory``. After sampling, call ``fi.check_solver(model["trajectory"], draws)``.
        """
        from fracinfer.inference.fitting import mesh_for_users
        from fracinfer.inference.pymc_model import build_pymc_model
        from fracinfer.study.run import require_data

        study = self._checked
        require_data(study)
        resolution = mesh_for_users(study.mesher, study.sampler.starts or 8)
        return build_pymc_model(study.joint, resolution, study.rows.labels)

    def simulate(
        self, truth: Mapping[str, Any] | None = None, *, seed: int | None = None
    ) -> "pd.DataFrame":
        """One synthetic data set with this study's times, groups and noise.

        ``truth`` fixes variables by their names in the posterior; the others are drawn from the
        prior. All the values used are in the result's ``attrs["truth"]``.
        """
        from fracinfer.study.synthetic import synthetic_table

        return synthetic_table(self._checked, truth, seed)


def checked(study: Study) -> CheckedStudy:
    """Also the check that an argument is a Study at all."""
    if not isinstance(study, Study):
        raise InputError(
            f"Expected a fi.Study, such as fi.Study.from_file(...); got {type(study).__name__}."
        )
    return study._checked


def load(folder: str | os.PathLike[str]) -> "Fit":
    """Open a saved fit. It needs nothing outside its folder."""
    from fracinfer.api.fit import Fit
    from fracinfer.study.fit import read_fit

    record = read_fit(as_path(folder, "A saved fit"))
    return Fit(Study(record.study), record)

"""A model, its priors and its data."""

import os
import secrets
import warnings
from collections.abc import Mapping
from copy import deepcopy
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fracinfer.equations.model import Model, symbolic
from fracinfer.equations.values import as_path
from fracinfer.errors import FracinferWarning, InputError
from fracinfer.solver.conservation import warn_if_orders_break_a_law
from fracinfer.study.mistakes import Mistakes
from fracinfer.study.reading import Parts, read_parts, read_toml
from fracinfer.study.schema import SamplerTable

if TYPE_CHECKING:
    import pandas as pd

    from fracinfer.data.observations import Data
    from fracinfer.inference.joint import Joint
    from fracinfer.inference.meshing import Mesher
    from fracinfer.inference.sampling import Sampler
    from fracinfer.study.fit import Fit

MAX_STORED = 250_000_000  # draws times observations, each kept twice in a fit


class Study:
    """A checked study. From `from_file` or `from_dict`; docs/study-file.md has the keys."""

    def __init__(self, parts: Parts) -> None:
        self._parts = parts

    @classmethod
    def from_file(
        cls, path: str | os.PathLike[str], *, data: "pd.DataFrame | None" = None
    ) -> "Study":
        """Read a study file. A DataFrame as ``data`` takes the place of its data file."""
        path = as_path(path, "The study file")
        return cls(read_parts(read_toml(path), str(path), path.parent, data))._warn()

    @classmethod
    def from_dict(cls, study: Mapping[str, Any], *, data: "pd.DataFrame | None" = None) -> "Study":
        """The tables of a study file as a dict. Its data file is relative to the working folder."""
        return cls(read_parts(study, "The study", Path(), data))._warn()

    def _warn(self) -> "Study":
        orders = self._parts.spec.orders
        kinds = [order.given if isinstance(order.given, float) else order.name for order in orders]
        if len(set(kinds)) > 1:
            warn_if_orders_break_a_law(symbolic(self.model), kinds)
        return self

    def __reduce__(self) -> tuple[object, ...]:
        return restored, (self._parts.raw, self._parts.rows.data)

    def __repr__(self) -> str:
        return f"<Study: {self.title}>"

    @property
    def model(self) -> Model:
        return self._parts.model

    @property
    def title(self) -> str:
        default = getattr(self.model, "title", f"A model of {', '.join(self.model.states)}")
        return str(self._parts.raw.get("title") or default)

    def to_dict(self) -> dict[str, Any]:
        """The study's tables, to change and hand to `from_dict`."""
        return deepcopy(self._parts.raw)

    def classical(self) -> "Study":
        """The same study with ordinary differential equations: q = 1."""
        raw, form = self.to_dict(), symbolic(self.model)
        dropped = ("derivative", "kernel", "normalisation")
        raw["model"] = {k: v for k, v in raw["model"].items() if k not in dropped} | {"q": 1.0}
        raw.pop("initial_slope", None)
        in_means = {name for one in self._parts.spec.observed for name in one.mean.names}
        for name in form.derivative.parameters:
            if not form.uses(name) and name not in in_means:
                del raw["parameters"][name]
        others = [one for one in self._parts.spec.settings if one not in self._parts.spec.orders]
        if all(one.is_fixed or one.name in form.derivative.parameters for one in others):
            raise InputError(
                "With q = 1 this study has nothing left to fit, so there is no classical fit to "
                "compare with. Give a prior to another quantity, such as the noise's sigma."
            )
        return restored(raw, self._parts.rows.data)

    def fit(self, *, progress: bool = True, **sampler: Any) -> "Fit":
        """Find starting points, choose a mesh, sample, and check the result.

        Keywords such as ``seed``, ``chains`` and ``draws`` override the study's ``[sampler]``.
        A failed check gives a warning; see ``fit.checks``.
        """
        from fracinfer.study.fit import fit_study

        require_data(self)
        fit = fit_study(self, sampler_for(self, sampler), progress)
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

        require_data(self)
        resolution = mesh_for_users(mesher_of(self), self._parts.sampler.starts or 8)
        return build_pymc_model(self._joint, resolution, self._parts.rows.labels)

    def simulate(
        self, truth: Mapping[str, Any] | None = None, *, seed: int | None = None
    ) -> "pd.DataFrame":
        """One synthetic data set with this study's times, groups and noise.

        ``truth`` fixes variables by their names in the posterior; the others are drawn from the
        prior. All the values used are in the result's ``attrs["truth"]``.
        """
        from fracinfer.study.synthetic import synthetic_table

        return synthetic_table(self, truth, seed)

    @cached_property
    def _joint(self) -> "Joint":
        from fracinfer.study.assembly import build_joint

        return build_joint(self._parts.spec, self.model, self._parts.rows)


def restored(raw: Mapping[str, Any], data: "Data") -> Study:
    return Study(read_parts(raw, "The study", Path(), data))


def parts_of(study: Study) -> Parts:
    if not isinstance(study, Study):
        raise InputError(
            f"Expected a fi.Study, such as fi.Study.from_file(...); got {type(study).__name__}."
        )
    return study._parts


def joint_of(study: Study) -> "Joint":
    return study._joint


def mesher_of(study: Study, joint: "Joint | None" = None) -> "Mesher":
    from fracinfer.inference.meshing import Mesher

    return Mesher(joint or study._joint, study._parts.accuracy, study._parts.may_refine)


def require_data(study: Study) -> None:
    if "design" in study._parts.raw:
        raise InputError(
            "This study has a planned [design] and no data, so it cannot be fitted. Replace "
            "[design] with [data], or try the design with `fracinfer recover`."
        )


def sampler_for(study: Study, overrides: Mapping[str, Any]) -> "Sampler":
    """The study's sampler settings with these changes, and a fresh seed if there is none."""
    from fracinfer.inference.sampling import Sampler

    mistakes = Mistakes("The call")
    plain = {
        key: value.item() if isinstance(value, np.generic) else value
        for key, value in overrides.items()
    }
    changes = mistakes.section(SamplerTable, plain, "") or SamplerTable()
    mistakes.raise_any()
    given = study._parts.sampler.model_dump(exclude_none=True) | changes.model_dump(
        exclude_none=True
    )
    sampler = Sampler(**{"seed": secrets.randbelow(2**31), **given})
    cells = sum(len(series.rows) for series in study._joint.series) + study._joint.unknowns.size
    if (stored := cells * sampler.chains * sampler.draws) > MAX_STORED:
        raise InputError(
            f"Draws times observations come to {stored:,}; the limit is {MAX_STORED:,}. Ask for "
            "fewer draws or chains."
        )
    return sampler


def require_fractional(study: Study) -> None:
    if all(order.given == 1 for order in study._parts.spec.orders):
        raise InputError(
            "This study fixes q = 1, so it is the classical one. Give q a prior to compare."
        )
    study.classical()

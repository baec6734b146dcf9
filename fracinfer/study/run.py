"""From a checked study to its fit."""

import platform
import secrets
import time
from collections.abc import Mapping
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr
from rich.console import Console

from fracinfer._version import __version__
from fracinfer.errors import InputError
from fracinfer.inference import fitting
from fracinfer.inference.sampling import Sampler
from fracinfer.study import storage
from fracinfer.study.checked import CheckedStudy
from fracinfer.study.fit import FitRecord
from fracinfer.study.groups import MAX_STORED, build_groups
from fracinfer.study.mistakes import Mistakes
from fracinfer.study.schema import SamplerTable

_RECORDED = ("arviz", "numba", "numpy", "nutpie", "pymc", "pytensor", "scipy", "xarray")


def require_data(study: CheckedStudy) -> None:
    if study.is_planned:
        raise InputError(
            "This study has a planned [design] and no data, so it cannot be fitted. Replace "
            "[design] with [data], or try the design with `fracinfer recover`."
        )


def sampler_for(study: CheckedStudy, overrides: Mapping[str, Any]) -> Sampler:
    """The study's sampler settings with these changes, and a fresh seed if there is none."""
    mistakes = Mistakes("The call")
    plain = {
        key: value.item() if isinstance(value, np.generic) else value
        for key, value in overrides.items()
    }
    changes = mistakes.section(SamplerTable, plain, "") or SamplerTable()
    mistakes.raise_any()
    given = study.sampler.model_dump(exclude_none=True) | changes.model_dump(exclude_none=True)
    sampler = Sampler(**{"seed": secrets.randbelow(2**31), **given})
    cells = sum(len(series.rows) for series in study.joint.series) + study.joint.unknowns.size
    if (stored := cells * sampler.chains * sampler.draws) > MAX_STORED:
        raise InputError(
            f"Draws times observations come to {stored:,}; the limit is {MAX_STORED:,}. Ask for "
            "fewer draws or chains."
        )
    return sampler


def fit_study(study: CheckedStudy, sampler: Sampler, progress: bool) -> FitRecord:
    console = Console(stderr=True, quiet=not progress, markup=False, highlight=False)
    started = time.perf_counter()
    result = fitting.run(
        study.mesher, sampler, lambda text: console.print(text, soft_wrap=True), progress
    )
    groups = build_groups(study, result) | {"table": storage.table_group(study.rows.data)}
    run = {
        "sampler": asdict(result.sampler),
        "mesh": asdict(result.resolution) | {"steps": study.joint.steps(result.resolution)},
        # JSON has no infinity, so the values go as text.
        "checks": [
            asdict(check) | {"value": repr(float(check.value))} for check in result.checks.values()
        ],
        "seconds": {"sampling": result.sampling_seconds, "total": time.perf_counter() - started},
        "versions": {"fracinfer": __version__, "python": platform.python_version()}
        | {name: version(name) for name in _RECORDED},
    }
    root = xr.Dataset(attrs=storage.root_attributes(study.raw, run))
    return FitRecord(study, xr.DataTree.from_dict({"/": root, **groups}))

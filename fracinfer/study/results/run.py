"""From a checked study to its fit."""

import platform
import secrets
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from fracinfer._version import __version__
from fracinfer.errors import InputError
from fracinfer.inference.fit.progress import Progress
from fracinfer.inference.fit.sampling.checking import Aim
from fracinfer.inference.fit.sampling.rounds import Result, Stopped, run
from fracinfer.inference.fit.settings import SEEDS, Sampler
from fracinfer.inference.model.unknowns.parameter_space import Draws
from fracinfer.solver.discretisation.mesh import AdaptiveMesh
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.config.mistakes import Mistakes
from fracinfer.study.config.schema import SamplerTable
from fracinfer.study.results import storage
from fracinfer.study.results.inference_data import (
    MAX_STORED,
    build_groups,
    draws_dataset,
    flat_draws,
)
from fracinfer.study.results.outcomes import with_outcomes
from fracinfer.study.results.record import FitRecord
from fracinfer.study.results.reproduction import with_r0
from fracinfer.study.results.summary import scalar_draws

_RECORDED = ("arviz", "numba", "numpy", "nutpie", "pymc", "pytensor", "scipy", "xarray")
_WHOLE = Aim()


def require_data(study: CheckedStudy) -> None:
    if study.is_planned:
        raise InputError(
            "This study has a planned [design] and no data, so it cannot be fitted. Replace "
            "[design] with [data], or try the design with `fracinfer recover`."
        )


def _start(study: CheckedStudy) -> dict[str, float]:
    """The study's ``[start]``. A value on a prior's bound is moved just inside, so it can leave."""
    found = {}
    for name, value in study.raw.get("start", {}).items():
        if (prior := study.space.priors[name]) and value in prior.support:
            value = prior.distribution.ppf(0.001 if value == prior.support[0] else 0.999)
        found[name] = float(value)
    return found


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
    if given.get("nuts_sampler") == "pymc":  # it must find its own scales, with no map to help
        given.setdefault("tune", 600)
    sampler = Sampler(**{"seed": secrets.randbelow(SEEDS), **given}, start=_start(study))
    each = sum(len(column.rows) for column in study.columns) + study.space.size
    if (stored := each * sampler.chains * sampler.draws) > MAX_STORED:
        raise InputError(
            f"Draws times observations come to {stored:,}; the limit is {MAX_STORED:,}. Ask for "
            "fewer draws or chains."
        )
    return sampler


class StoppedFit(KeyboardInterrupt):
    """Ctrl-C, with the incomplete fit."""

    def __init__(self, record: FitRecord) -> None:
        super().__init__()
        self.record = record


def answer(study: CheckedStudy, sampler: Sampler, progress: bool, aim: Aim) -> Result:
    shown = Progress(progress)
    shown.say("Stress test: allowing process noise and correlated errors")
    try:
        return run(study.statistical_model, study.accuracy, sampler, shown, aim)
    except KeyboardInterrupt:
        raise KeyboardInterrupt("The stress test was stopped. The fit itself is whole.") from None


def fit_study(
    study: CheckedStudy,
    sampler: Sampler,
    progress: bool,
    keep: Callable[[FitRecord], object] | None = None,
    aim: Aim = _WHOLE,
) -> FitRecord:
    """Fit a study. ``keep`` gets an incomplete fit after each round but the last."""
    started = time.perf_counter()

    def after_round(result: Result) -> None:
        if keep is not None:
            keep(_record(study, result, started))

    try:
        result = run(
            study.statistical_model, study.accuracy, sampler, Progress(progress), aim, after_round
        )
    except Stopped as stop:
        raise StoppedFit(_record(study, stop.result, started)) from None
    fit = replace(_record(study, result, started), shows_progress=progress)
    if study.outcomes:
        Progress(progress).say("Computing the outcomes of each draw")
        try:
            found = with_outcomes(study, flat_draws(fit.posterior) | dict(result.draws))
        except KeyboardInterrupt:
            raise StoppedFit(fit) from None
        fit.tree["posterior"] = draws_dataset(study, found, fit.posterior.sizes["chain"])
    return fit


def _record(study: CheckedStudy, result: Result, started: float) -> FitRecord:
    model = study.statistical_model
    mesh, reason = result.choice.mesh, result.choice.reason
    is_coarsened = result.choice.is_coarsened
    is_met = result.choice.passed and study.accuracy.step is None and not is_coarsened
    draws, no_r0 = with_r0(study, result.draws)
    groups = build_groups(study, result._replace(draws=draws))
    groups["table"] = storage.table_group(study.rows.data)
    record = {
        "sampler": asdict(result.sampler),
        "transport": result.sampler.nuts_sampler == "nutpie",
        "mesh": {"method": mesh.method, "step": mesh.step, "memory": mesh.memory}
        | {"steps": model.steps(mesh), "reason": reason, "adapts": isinstance(mesh, AdaptiveMesh)}
        | {"rtol": study.accuracy.rtol if is_met else None, "is_coarsened": is_coarsened},
        # JSON has no infinity, so the values go as text.
        "checks": [
            asdict(check) | {"value": repr(float(check.value))} for check in result.checks.values()
        ],
        "seconds": {"sampling": result.sampling_seconds, "total": time.perf_counter() - started},
        "versions": {"fracinfer": __version__, "python": platform.python_version()}
        | {name: version(name) for name in _RECORDED},
    } | ({"no_r0": no_r0} if no_r0 else {})
    if result.search is not None:
        record["search"] = {"starts": result.search.starts, "reached": result.search.reached}
    if len(result.modes) > 1:
        record["modes"] = [_mode(study, *one) for one in result.modes]
    root = xr.Dataset(attrs=storage.root_attributes(study.raw, record))
    return FitRecord(study, xr.DataTree.from_dict({"/": root, **groups}))


def _mode(study: CheckedStudy, weight: float, draws: Draws) -> dict[str, Any]:
    names, (table,) = scalar_draws(
        draws_dataset(study, {k: draws[k] for k in study.space.sampled_names}, 1)
    )
    moments = zip(table.mean(axis=0).tolist(), table.std(axis=0).tolist(), strict=True)
    return {"weight": weight, "mean_and_sd": dict(zip(names, moments, strict=True))}

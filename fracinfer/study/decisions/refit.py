"""One forecast of a backtest: fit what was known at an origin, and predict what came next."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fracinfer._version import __version__
from fracinfer.arrays import Floats
from fracinfer.data.arrays import Data
from fracinfer.equations.inputs import rounding
from fracinfer.errors import FracinferError, InputError
from fracinfer.inference.model.cohort import Cohort
from fracinfer.inference.model.column import ObservedColumn
from fracinfer.inference.model.prediction import predict
from fracinfer.study.checkpoint import Record, digest_of, essentials_of
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.config.reading import as_saved
from fracinfer.study.predictions.forecast import RTOL
from fracinfer.study.results.record import FitRecord
from fracinfer.study.results.run import fit_study, sampler_for
from fracinfer.study.workers import FAULTS, require_version
from fracinfer.threads import silenced

DRAWS = 1000
TASK = "forecast"
_FEWEST = 2  # observations of each column, up to an origin


def _is_by(times: Floats, end: float) -> Any:
    return times <= end + 1000 * rounding(end)


def known_at(study: CheckedStudy, origin: float) -> CheckedStudy:
    """The study on the table as it stood at the origin, with its scales and knots made anew."""
    data = study.rows.data
    values, below, far = (
        {k: v.copy() for k, v in x.items()} for x in (data.values, data.below, data.far)
    )
    for column in study.columns:
        if (count := _is_by(column.time, origin).sum()) < _FEWEST:
            raise InputError(
                f"The origin {origin:g} has too little before it: {count} value(s) of "
                f"{column.name}, where a fit needs at least {_FEWEST}. Give a later origin."
            )
        unfinished = column.rows[~_is_by(column.time, origin)]  # a row may be dated by its start
        values[column.name][unfinished], below[column.name][unfinished] = np.nan, False
        far.get(column.name, values[column.name])[unfinished] = np.nan
    excluded = tuple(one for one in data.excluded if _is_by(np.array(one[1]), origin))
    data = replace(data, values=values, below=below, far=far, excluded=excluded, t0=study.rows.t0)
    try:
        found = as_saved(study.raw, data.rows(np.flatnonzero(_is_by(data.time, origin))))
    except InputError as error:
        raise InputError(f"The origin {origin:g} has too little before it. {error}") from None
    return replace(found, outcomes={})


class Targets(NamedTuple):
    """What is to be forecast from an origin: for one group, each column's coming observations."""

    group: int
    columns: list[ObservedColumn]


def targets_of(study: CheckedStudy, origin: float, horizon: float) -> Iterator[Targets]:
    """Only of the groups that have a row by the origin."""
    for group in np.unique(study.rows.group[_is_by(study.rows.data.time, origin)]).tolist():
        columns = [
            one.only(
                (one.group == group)
                & ~_is_by(one.time, origin)
                & _is_by(one.time, origin + horizon)
            )
            for one in study.columns
        ]
        if any(one.time.size for one in columns):
            yield Targets(group, [replace(one, group=0 * one.group) for one in columns])


def target_table(study: CheckedStudy, origin: float, horizon: float) -> pd.DataFrame:
    """The targets in the order of `forecast_draws`. A censored value stands at its limit."""
    rows = [
        (one.name, (study.rows.labels or [""])[group], *row)
        for group, columns in targets_of(study, origin, horizon)
        for one in columns
        for row in zip(one.date, one.time - origin, one.value, *_limits(one), strict=True)
    ]
    return pd.DataFrame(
        rows, columns=["column", "group", "time", "ahead", "observed", "low", "high"]
    )


def _limits(column: ObservedColumn) -> tuple[Floats, Floats]:
    low = np.where(column.is_below, column.value, -np.inf if column.limit is None else column.limit)
    return low, np.where(column.is_above, column.value, np.inf)


def forecast_draws(
    fit: FitRecord, whole: CheckedStudy, targets: Iterator[Targets], random: np.random.Generator
) -> Floats:
    """New observations (target, draw), under the doses and inputs that the ``whole`` table has."""
    study, found = fit.study, []
    values, accuracy = study.space.values(fit.draws(DRAWS)), study.accuracy.automatic(RTOL)
    seed = int(random.integers(2**31))
    for group, columns in targets:
        own = (
            study.rows.labels.index(whole.rows.labels[group])
            if whole.rows.labels and study.rows.labels
            else 0
        )
        cohort = Cohort.of(study.statistical_model, values, own, seed)
        model = replace(
            cohort.model, inputs=[whole.inputs[group]], doses=whole.doses[group : group + 1]
        )
        predicted = predict(replace(cohort, model=model), np.empty(0, complex), columns, accuracy)
        found += [one.draw(random).T for one in predicted.columns if one.column.time.size]
    return np.concatenate(found)


def naive_draws(study: CheckedStudy, origin: float, horizon: float) -> Floats:
    """A random walk from the last value, by the column's past steps with either sign."""
    shares, found = (np.arange(DRAWS) + 0.5) / DRAWS, []
    past = [one.only(_is_by(one.time, origin)) for one in study.columns]
    for group, columns in targets_of(study, origin, horizon):
        for coming, seen in zip(columns, past, strict=True):
            gaps, own = seen.time - seen.time[seen.last], seen.only(seen.group == group)
            steps = (seen.value - seen.value[seen.last])[gaps > 0] / np.sqrt(gaps[gaps > 0])
            if own.time.size and steps.size:
                spread = np.quantile(np.append(steps, -steps), shares)
                draws = own.value[-1] + np.sqrt(coming.time - own.time[-1])[:, None] * spread
            else:  # there is no walk to go on with, so any earlier value may come
                draws = np.tile(np.quantile(seen.value, shares), (len(coming.time), 1))
            found.append(np.maximum(draws, 0) if coming.noise.is_relative else draws)
    return np.concatenate(found)


@dataclass(frozen=True)
class Job:
    """All that a worker needs. Its tasks run over the origins, and within each over the studies."""

    studies: dict[str, tuple[dict[str, Any], Data]]
    origins: list[float]
    horizon: float
    seed: int
    version: str = __version__

    def fingerprint(self) -> dict[str, Any]:
        return {
            "studies": [[name, essentials_of(raw)] for name, (raw, _) in self.studies.items()],
            "data": [digest_of(data) for _, data in self.studies.values()],
            "origins": self.origins,
            "horizon": self.horizon,
            "seed": self.seed,
            "version of fracinfer": self.version,
        }

    def task(self, index: int) -> tuple[str, float]:
        origin, study = divmod(index, len(self.studies))
        return list(self.studies)[study], self.origins[origin]


def failure(index: int, message: str) -> Record:
    return {TASK: index, "status": "error", "message": message, "draws": None}


def run_forecast(job: Job, index: int) -> Record:
    """Its seeds come from the job's and ``index``, wherever it runs."""
    require_version(job.version)
    (name, origin), random = job.task(index), np.random.default_rng([job.seed, index])
    try:
        with silenced():  # what matters is in the checks
            whole = as_saved(*job.studies[name])
            study = known_at(whole, origin)
            sampler = replace(sampler_for(study, {}), seed=int(random.integers(2**31)), cores=1)
            fit = fit_study(study, sampler, progress=False)
            draws = forecast_draws(fit, whole, targets_of(whole, origin, job.horizon), random)
    except FracinferError as error:
        return failure(index, str(error))
    except FAULTS as error:
        return failure(index, repr(error).split("\\n")[0])
    failed = [name for name, check in fit.checks.items() if not check]
    status = {"status": "failed a check" if failed else "passed", "message": ", ".join(failed)}
    return {TASK: index, **status, "draws": draws.tolist()}

"""Fit a fit's rivals side by side, and score each against it as it ends."""

import multiprocessing
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import xarray as xr

from fracinfer._version import __version__
from fracinfer.data.arrays import Data
from fracinfer.errors import FracinferError, InputError, listed, shown
from fracinfer.inference.compat import Loo
from fracinfer.inference.fit.progress import Progress
from fracinfer.inference.fit.sampling.checking import Aim
from fracinfer.inference.fit.settings import SEEDS, Sampler
from fracinfer.study import workers
from fracinfer.study.analysis.cautions import error_inflation
from fracinfer.study.analysis.cross_validation import gain, loo_of, require_same_data
from fracinfer.study.analysis.rivals.explanation import explained
from fracinfer.study.analysis.rivals.kinds import KINDS, Rival, rival_of
from fracinfer.study.analysis.rivals.verdict import needs_rivals, outcome_of
from fracinfer.study.analysis.stress import ROUGH_LIMITS, with_rough_mesh
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.config.reading import restored
from fracinfer.study.results.record import FitRecord
from fracinfer.study.results.rival_score import RivalScore
from fracinfer.study.results.run import fit_study, require_data, sampler_for
from fracinfer.threads import silenced

MAX_EXTRA = 20
_DRAWS, _TUNE, _STARTS = 300, 100, 16  # a score needs fewer draws than an interval
# A rival's priors keep its posterior mild, so a long search for its coordinates would not pay.
# Its rounds are short, so it is the time that should end them.
_AIM = Aim(limits=ROUGH_LIMITS, minutes=1.5, short_runs=2, terms=12, retries=6)


class _Entry(NamedTuple):
    """A rival as a worker needs it."""

    name: str
    tables: dict[str, Any]
    data: Data
    sampler: Sampler
    time_scale: str | None = None
    version: str = __version__


class _Fitted(NamedTuple):
    name: str
    tree: xr.DataTree | None = None
    loo: Loo | None = None
    held: Mapping[str, float] = {}  # the time scale, if it had to be fixed
    problem: str = ""


def check_extra(study: CheckedStudy, extra: Mapping[Any, CheckedStudy]) -> None:
    if len(extra) > MAX_EXTRA:
        raise InputError(f"extra has {len(extra)} rivals; the limit is {MAX_EXTRA}.")
    for name, one in extra.items():
        if not (isinstance(name, str) and name.strip()) or name in KINDS:
            raise InputError(
                f"A rival of your own needs a name as text, other than {listed(KINDS)}; got "
                f"{shown(name)}."
            )
        require_data(one)
        require_same_data({"The fit": study, name: one})


def run_rivals(
    fit: FitRecord,
    extra: Mapping[str, CheckedStudy] | None = None,
    executor: Any = None,
    progress: bool = False,
    keep: Callable[[], object] = lambda: None,
) -> None:
    """Add the rivals that the fit lacks, if its order calls for any. ``keep`` follows each."""
    if not needs_rivals(fit):
        return
    shown, made = Progress(progress), dict[str, Rival]()
    studies = {name: one for name, one in (extra or {}).items() if not _has(fit, name, one)}
    for kind in reversed([kind for kind in KINDS if not _has(fit, kind)]):
        try:
            made[kind] = rival_of(fit.study, kind)
            studies = {kind: made[kind].study} | studies
        except InputError as error:
            fit.scores[kind] = RivalScore(problem=str(error))
    if not studies:
        return
    shown.say(f"Fitting the classical rivals: {listed(studies)}")
    used, ours = fit.run["sampler"], loo_of(fit)
    cores = Sampler(0, cores=used["cores"]).threads
    # A daemon, such as a worker of a pool, may start no processes.
    count = 1 if multiprocessing.current_process().daemon else min(cores, len(studies))
    entries = [_entry(*pair, used["seed"], cores // count) for pair in studies.items()]
    entries = [
        x._replace(time_scale=made[x.name].time_scale) if x.name in made else x for x in entries
    ]
    work, lost = (
        partial(_fitted, entries),
        lambda k: _Fitted(entries[k].name, problem=workers.KILLED),
    )
    if executor is None and count == 1:
        results = (work(index) for index in range(len(entries)))
    else:
        # The later ones take longer, so they start first.
        results = workers.results(work, lost, range(len(entries))[::-1], executor, count)
    with closing(results):
        for name, tree, loo, held, problem in results:
            fit.rivals.pop(name, None)
            fit.scores[name] = RivalScore(problem=f"The rival {name} cannot be fitted. {problem}")
            if tree is not None and loo is not None:
                fit.rivals[name] = rival = FitRecord(_holding(studies[name], held), tree)
                fit.scores[name] = _scored(fit, ours, rival, loo)
                if outcome_of(fit, name) == "better" and name in made:
                    found = explained(name, rival, made[name].changes)
                    fit.scores[name] = replace(fit.scores[name], finding=found)
            shown.say(f"  {name}: {outcome_of(fit, name)}")
            keep()


def _has(fit: FitRecord, name: str, study: CheckedStudy | None = None) -> bool:
    """Whether this rival has been tried, as this very study if one is given."""
    if study is not None:
        return name in fit.rivals and fit.rivals[name].study.raw == study.raw
    return name in fit.scores and not fit.scores[name].problem.endswith(workers.KILLED)


def _entry(name: str, study: CheckedStudy, seed: int, cores: int) -> _Entry:
    """An automatic rival gets a short fit, and a user's own the one that its study asks for."""
    own = sampler_for(study, {"cores": cores, "seed": study.sampler.seed or seed})
    if name in KINDS:
        seed = (seed + 1 + list(KINDS).index(name)) % SEEDS
        own = Sampler(seed, draws=_DRAWS, tune=_TUNE, cores=cores, starts=_STARTS, start=own.start)
    return _Entry(name, study.raw, study.rows.data, own)


def _fitted(entries: Sequence[_Entry], index: int) -> _Fitted:
    name, tables, data, sampler, time_scale, version = entries[index]
    workers.require_version(version)
    study = restored(tables, data)
    try:
        with silenced():  # what matters is in the checks
            if name in KINDS:
                fit, held = _short_fit(study, sampler, time_scale)
            else:
                fit, held = fit_study(study, sampler, progress=False), {}
            return _Fitted(name, fit.tree, loo_of(fit), held)
    except FracinferError as error:
        return _Fitted(name, problem=str(error))
    except workers.FAULTS as error:
        return _Fitted(name, problem=repr(error).split("\\n")[0])


def _short_fit(
    study: CheckedStudy, sampler: Sampler, time_scale: str | None
) -> tuple[FitRecord, dict[str, float]]:
    """Fit an automatic rival. If need be, do it again from the best draw.

    That is for chains that found a mode which the search had missed, and for a funnel: how much the
    data say of a lag's weights or a pool's size depends on the time scale, which is then held.
    """
    aim = _AIM._replace(retries=0) if time_scale else _AIM
    fit = fit_study(with_rough_mesh(study), sampler, progress=False, aim=aim)
    if fit.checks.passed or (not time_scale and fit.checks["modes"]):
        return fit, {}
    draws, best = fit.draws(), fit.log_likelihoods().argmax()
    start = {name: float(draws[name][best]) for name, _ in study.space.shared}
    held = {time_scale: float(f"{start.pop(time_scale):.3g}")} if time_scale else {}
    study = with_rough_mesh(_holding(study, held))
    return fit_study(study, replace(sampler, start=start), progress=False, aim=_AIM), held


def _holding(study: CheckedStudy, values: Mapping[str, float]) -> CheckedStudy:
    if not values:
        return study
    return restored(study.raw | {"parameters": study.raw["parameters"] | values}, study.rows.data)


def _scored(fit: FitRecord, ours: Loo, rival: FitRecord, theirs: Loo) -> RivalScore:
    """The standard error of a difference takes the errors to be independent. The residuals of the
    better of the two fits show if they are not, and it is then widened to match.
    """
    difference, error = gain(ours.pointwise, theirs.pointwise)
    inflation = error_inflation(fit if difference > 0 else rival)
    return RivalScore(difference, error * inflation, inflation)

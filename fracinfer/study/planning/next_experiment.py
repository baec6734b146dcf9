"""Which experiment would settle whether there is memory."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fracinfer.data.arrays import Data
from fracinfer.errors import FracinferError, InputError, shown
from fracinfer.inference.design.precision import RTOL
from fracinfer.inference.fit.progress import Progress
from fracinfer.inference.model.course import course_of
from fracinfer.study.analysis.rivals.verdict import freedoms, verdict_of
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.config.reading import restored
from fracinfer.study.planning.experiments import Experiment, joined, read_experiment
from fracinfer.study.planning.sampling import in_words
from fracinfer.study.planning.settling import chance_of, truths_of
from fracinfer.study.planning.usual import usual_experiments
from fracinfer.study.predictions.synthetic import synthesise
from fracinfer.study.results.record import FitRecord
from fracinfer.threads import serial_linear_algebra, silenced
from fracinfer.values import whole

MAX_CANDIDATES = 50
LIKELY = 0.5  # an experiment is advised from this chance on
METHOD = (
    "p_settled is the chance, if the fractional model is true, that the old and the new data "
    "together beat every rival. It is an approximation, good to about 0.2."
)
_SAVED = "next_experiment"


@dataclass(frozen=True, eq=False)
class Advice:
    table: pd.DataFrame
    candidates: dict[str, dict[str, Any]]
    best: str | None
    message: str


def advise(fit: FitRecord, candidates: Any, seed: Any, progress: bool) -> Advice:
    """The advice on the usual experiments is kept with the fit."""
    if not fit.study.free_orders or fit.study.model.derivative == "conformable":
        why = "its derivative has no memory" if fit.study.free_orders else "its order is fixed"
        raise InputError(f"No experiment can show memory in this fit, as {why}. Change the study.")
    seed, is_usual = whole(seed, "seed", 0), candidates is None
    if is_usual and not seed and (saved := saved_advice(fit)):
        return saved
    with serial_linear_algebra():
        found = _advise(
            fit, _usual(fit) if is_usual else candidates, is_usual, seed, Progress(progress)
        )
    if is_usual and not seed:
        table = found.table.reset_index().astype(object)
        table = table.where(table.notna(), None).to_dict("list")
        fit.add_to_run(**{_SAVED: vars(found) | {"table": table, "rivals": sorted(fit.rivals)}})
    return found


def saved_advice(fit: FitRecord) -> Advice | None:
    """None if there is none, or if rivals have been added since."""
    saved = fit.run.get(_SAVED)
    if not saved or saved["rivals"] != sorted(fit.rivals):
        return None
    table = pd.DataFrame(saved["table"]).set_index("experiment")
    table = table.astype({"sd_q": float, "p_settled": float})
    return Advice(table, saved["candidates"], saved["best"], saved["message"])


def advice_if_undecided(fit: FitRecord, progress: bool = False) -> Advice | str | None:
    """The usual experiments, or why they cannot be judged; None after any other verdict."""
    if verdict_of(fit) != "undecided" or not fit.checks.passed:
        return None
    try:
        return advise(fit, None, 0, progress)
    except FracinferError as error:
        return f"No experiment can be advised. {error}"


def _usual(fit: FitRecord) -> dict[str, dict[str, Any]]:
    study, best = fit.study, [fit.log_likelihoods().argmax()]
    values = study.space.values({name: one[best] for name, one in fit.draws().items()})
    return usual_experiments(
        study, course_of(study.statistical_model, values, study.accuracy.automatic(RTOL))
    )


def _advise(
    fit: FitRecord, candidates: Any, is_usual: bool, seed: int, progress: Progress
) -> Advice:
    if not (isinstance(candidates, Mapping) and 0 < len(candidates) <= MAX_CANDIDATES):
        raise InputError(
            f"The candidates are from 1 to {MAX_CANDIDATES} experiments by name, as in "
            f'{{"again": {{"times": [1, 2, 5]}}}}; got {shown(candidates)}.'
        )
    experiments, rows, problems = dict[str, Experiment](), {}, []

    def failed(name: str, error: FracinferError) -> None:
        if not is_usual:
            raise type(error)(f"The experiment {name}: {error}") from None
        problems.append(f'"{name}" could not be tried: {error}')

    for name, given in candidates.items():
        try:
            joined(fit.study, experiment := read_experiment(fit.study, given))
            experiments[str(name)] = experiment
        except InputError as error:
            failed(name, error)
    progress.say(f"Trying {len(experiments)} experiments against the rivals")
    for name, experiment in experiments.items():
        try:
            with silenced():
                rows[name] = chance_of(fit, experiment, seed)
        except FracinferError as error:
            failed(name, error)
    if not rows:
        raise InputError(" ".join(problems))
    table = pd.DataFrame(rows.values(), pd.Index(list(rows), name="experiment"))
    table = table.rename(columns={"hardest": "hardest_rival"})
    ranked = table.assign(p=-table["p_settled"].round(2)).sort_values(["p", "sd_q"], kind="stable")
    best = ranked.index[0] if ranked["p_settled"].iloc[0] >= LIKELY else None
    words = _words(fit, ranked, experiments[ranked.index[0]], is_usual)
    kept = {str(name): dict(given) for name, given in candidates.items() if str(name) in rows}
    return Advice(table, kept, best, " ".join([*words, *problems]))


def _words(
    fit: FitRecord, ranked: pd.DataFrame, experiment: Experiment, is_usual: bool
) -> Iterator[str]:
    name, (sd, chance) = ranked.index[0], ranked.iloc[0][["sd_q", "p_settled"]]
    now = max(one.draws(fit.posterior).std() for one in fit.study.free_orders)
    plan = described(fit.study, experiment)
    narrowing = f"The order's sd would go from {now:.2g} to {sd:.2g}."
    if not fit.checks.passed:
        yield "This fit failed its checks, so this advice is in doubt too."
    if math.isnan(chance):
        yield "With process noise or drift, the chance of beating the rivals is not approximated."
        yield f'"{name}" would tell most about the order: {plan}. {narrowing}'
    elif chance >= LIKELY:
        yield f'The experiment that would best settle it is "{name}": {plan}.'
        yield f'If the memory is real, its chance of the verdict "memory" is {_about(chance)}.'
        yield narrowing
    else:
        which = "the usual" if is_usual else "these"
        yield f"None of {which} experiments is likely to settle it, even if the memory is real."
        if chance >= 0.05:
            yield f'The best, "{name}", has a chance of {_about(chance)}.'
        if left := sorted(set(ranked["hardest_rival"]) - {""}):
            yield f"A classical model with {freedoms(left)} could follow them."
        yield "Try less noise, more samples, or a larger disturbance with a longer wait."


def _about(chance: float) -> str:
    return (
        f"about {chance:.1f}"
        if 0.05 <= chance < 0.95
        else "over 0.9"
        if chance > 0.5
        else "under 0.1"
    )


def described(study: CheckedStudy, experiment: Experiment) -> str:
    """An experiment in words, with the numbers that someone needs to carry it out."""
    runs = "a new run" if experiment.groups == 1 else f"{experiment.groups} new runs"
    parts = ["the same run, continued" if experiment.continues else runs]
    values = {f"{k} starting at": v for k, v in experiment.initial.items()}
    values |= {f"{k} =": v for k, v in experiment.params.items()}
    parts += [f"with {k} {v if isinstance(v, str) else format(v, 'g')}" for k, v in values.items()]
    for dose in experiment.doses:
        amounts, when = (
            in_words([f"{x:g}" for x in dict.fromkeys(own)]) for own in (dose.amounts, dose.times)
        )
        parts.append(f"with {amounts} added to {dose.state} at {when}")
    parts += [f"with {name} observed too" for name in experiment.observe]
    if (times := experiment.times) is None:
        return ", ".join([*parts, "sampled at the same times"])
    gaps = np.diff(times)
    crowding = ", most densely after each start" * bool(
        gaps.size and gaps.max() > 20 * gaps.min() > 0
    )
    return ", ".join(
        [*parts, f"sampled {len(times)} times from {times[0]:g} to {times[-1]:g}{crowding}"]
    )


def simulated(fit: FitRecord, candidate: Any, seed: Any) -> CheckedStudy:
    """The study with its data, and with synthetic data of an experiment from a posterior draw."""
    random = np.random.default_rng(None if seed is None else whole(seed, "seed", 0))
    whole_study, every = joined(fit.study, read_experiment(fit.study, candidate)), fit.draws()
    study, is_new = whole_study.study, whole_study.is_new
    chosen = [random.integers(len(next(iter(every.values()))))]
    draw = {name: one[chosen] for name, one in every.items()}
    point = truths_of(fit, whole_study, draw, int(random.integers(2**32)))
    old, new = study.rows.data, synthesise(study, study.space.variables_at(point), random).data
    merged: Any = {
        key: {k: np.where(is_new, getattr(new, key)[k], v) for k, v in getattr(old, key).items()}
        for key in ("values", "below", "far")
    }
    data: Data = replace(
        old, **merged, notes=(*old.notes, "The new experiment's data are synthetic.")
    )
    return restored(study.raw, data)

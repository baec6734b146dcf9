"""A study's equilibria and their stability, over its prior or its posterior."""

from functools import partial

import xarray as xr

from fracinfer.equations.latent import drifts
from fracinfer.errors import FracinferError, FracinferWarning, listed
from fracinfer.report.blocks import Block, Picture, Section, Table, Text
from fracinfer.report.plots.dynamics.stability import plot_stability
from fracinfer.report.stability_words import percent, stability_sentences, stability_table
from fracinfer.study.analysis.stability import beyond_range, stability_of
from fracinfer.study.analysis.theory import certified
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.results.inference_data import thinned
from fracinfer.study.results.record import FitRecord
from fracinfer.threads import silenced

_MOST_STATES = 6  # the faces to search double with each state
_STABILITY_DRAWS, _CERTIFIED_DRAWS = 1000, 20
_HORIZON = 20  # times the span of the data


def long_run(study: CheckedStudy, draws: xr.Dataset) -> list[Block]:
    """Stability in words, as a table and as a picture; or the reason why there is none to give."""
    if len(study.model.states) > _MOST_STATES:
        why = f"With over {_MOST_STATES} states this is slow"
        return [Text(f"{why}, so it is left to fit.stability().")]
    horizon = _HORIZON * max(one.span for one in study.statistical_model.schedules) or None
    has_starts = all(one.has_typical_value for one in study.parameters if one.role == "initial")
    try:
        with silenced(FracinferWarning):  # the sentences say the same
            some = thinned(draws, _STABILITY_DRAWS)
            result = stability_of(study, some, None, horizon if has_starts else None, 20)
    except FracinferError as error:
        return [Text(f"Equilibria are not analysed here. {error}")]
    sentences = stability_sentences(result)
    if study.paths:
        drift = ", with drifting parameters as at t0" * bool(drifts(study.paths))
        sentences.append(
            f"This is the stability of the noise-free equations{drift}. Noise can still carry the "
            "states away from a stable equilibrium."
        )
    if beyond := beyond_range(result):
        sentences.append(beyond)
    if study.held_states:
        sentences.append(
            f"Held at the initial value, as nothing moves it: {listed(study.held_states)}."
        )
    if study.doses:
        sentences.append(
            "The doses are left out: these are the equations from their initial state."
        )
    if any(one.is_pooled for one in study.parameters):
        sentences.append(
            "This is for the typical group; fit.stability(group=...) gives each one's own."
        )
    if (table := stability_table(result)).empty:
        return [Text(" ".join(sentences))]
    description = "The probability that each equilibrium exists and is stable"
    picture = Picture(partial(plot_stability, result), description, "stability")
    return [Text(" ".join(sentences)), Table(table, None), picture]


def _of_all_solutions(fit: FitRecord) -> list[Block]:
    if len(fit.study.model.states) > _MOST_STATES:
        return []
    try:
        found = certified(fit, _CERTIFIED_DRAWS)
    except FracinferError:  # the text above it has the reason
        return []
    return [
        Text(
            f"Of {found.draws} draws, the solutions are proved to be bounded in "
            f"{percent(found.bounded)}. {found.why_not * (not found.bounded)} Global stability, "
            "where one equilibrium attracts every positive start, is certified in "
            f"{percent(found.attracting)}, fails in {percent(found.failing)}, and is not decided "
            "in the rest."
        )
    ]


STABILITY = Section(
    "Equilibria and their stability",
    lambda fit: long_run(fit.study, fit.with_hidden) + _of_all_solutions(fit),
    files=["stability"],
)

"""A study's equilibria and their stability, over its prior or its posterior."""

from functools import partial

import xarray as xr

from fracinfer.equations.latent import drifts
from fracinfer.errors import FracinferError, FracinferWarning, listed
from fracinfer.report.blocks import Block, Picture, Section, Table, Text
from fracinfer.report.plots.stability import plot_stability
from fracinfer.report.stability_words import stability_sentences, stability_table
from fracinfer.study.analysis.stability import beyond_range, stability_of
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.results.inference_data import thinned
from fracinfer.threads import silenced

_MOST_STATES = 6  # the faces to search double with each state
_STABILITY_DRAWS = 1000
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


STABILITY = Section(
    "Equilibria and their stability",
    lambda fit: long_run(fit.study, fit.with_hidden),
    files=["stability"],
)

"""The page of a study's prior."""

from functools import partial

from fracinfer.report.blocks import Block, Picture, Table, Text, note
from fracinfer.report.page import render
from fracinfer.report.plots.planning import plot_identifiability
from fracinfer.report.plots.predictions import plot_panels
from fracinfer.report.sections import model
from fracinfer.report.sections.predictions import groups_note
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.planning.identifiability import Identifiability, rounded_sds
from fracinfer.study.predictions.prior_predictive import PriorPredictive


def prior_page(
    study: CheckedStudy,
    found: PriorPredictive,
    stability: list[Block],
    determined: Identifiability | str,
) -> str:
    draw = partial(plot_panels, study, found.panels, curves=25)
    advice = "The band should cover the data, without reaching far into the impossible."
    expected: list[Block] = [
        Text(" ".join(found.sentences)),
        Picture(draw, "Trajectories drawn from the prior, with the data"),
        note(advice, groups_note(study)),
        Table(found.table),
    ]
    own = {"What the prior expects": expected, "Equilibria under the prior": stability}
    own["What the design can determine"] = _determined(determined)
    answer = Text("The study has no mistakes. This page shows its prior; nothing has been fitted.")
    return render(study.title, [answer], {**model.of_study(study), **own})


def _determined(found: Identifiability | str) -> list[Block]:
    if isinstance(found, str):
        return [Text(found)]
    picture = Picture(partial(plot_identifiability, found), "Each expected sd over the prior's")
    return [Text(found.message), picture, Table(rounded_sds(found))]

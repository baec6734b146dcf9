"""The elasticities of a fit."""

from functools import partial

from fracinfer.equations.latent import drifts
from fracinfer.errors import FracinferError, FracinferWarning
from fracinfer.report.blocks import Block, Picture, Section, Table, Text, note
from fracinfer.report.plots.sensitivity import MOST_QUANTITIES, plot_sensitivity
from fracinfer.report.tables import rounded_elasticities
from fracinfer.study.analysis.sensitivity import elasticity_table, sensitivity_of
from fracinfer.study.results.inference_data import thinned
from fracinfer.study.results.record import FitRecord
from fracinfer.threads import silenced

_MOST_STATES = 6  # for equilibria: the faces to search double with each state
_MOST_PARAMETERS = 100
_DRAWS = 1000
_KEY = (
    "At an elasticity of 2, a rise of 1% in the parameter raises the quantity by 2%. Bars are "
    "medians, lines are 95% intervals, and a parameter with no effect is left out. An equilibrium "
    "is named by the states that are present in it. The most often stable come first."
)


def _body(fit: FitRecord) -> list[Block]:
    study = fit.study
    if len(study.stated) > _MOST_PARAMETERS:
        why = f"With over {_MOST_PARAMETERS} parameters this is slow"
        return [Text(f"{why}, so it is left to fit.sensitivity().")]
    is_small = len(study.model.states) <= _MOST_STATES
    notes = [] if is_small else ["The equilibria of so many states are left to fit.sensitivity()."]
    try:
        with silenced(FracinferWarning):  # the notes say the same
            result = sensitivity_of(study, thinned(fit.with_hidden, _DRAWS), equilibria=is_small)
    except FracinferError as error:
        return [Text(" ".join([str(error), *notes]))]
    table = elasticity_table(result)
    for kind in ("quantity", "parameter"):
        table[kind] = table[kind].map(study.label)
    notes += filter(None, [result.attrs["notes"]])
    if table.empty:
        return [Text(" ".join(["No quantity depends on any parameter.", *notes]))]
    if (count := table["quantity"].nunique()) > MOST_QUANTITIES:
        notes.append(f"The first {MOST_QUANTITIES} of {count} quantities are drawn.")
    if any(one.is_pooled for one in study.parameters):
        notes.append(
            "This is for the typical group; fit.sensitivity(group=...) gives each one's own."
        )
    if drifts(study.paths):
        notes.append("Drifting parameters are as at t0.")
    description = "The elasticity of each quantity by each parameter"
    return [
        Picture(partial(plot_sensitivity, result), description, "sensitivity"),
        note(_KEY, *notes),
        Table(rounded_elasticities(table), 2, "sensitivity.tex", "The elasticities as a table"),
    ]


SENSITIVITY = Section("Sensitivity", _body, files=["sensitivity", "sensitivity.tex"])

"""The scenarios of the study file."""

from functools import partial

from fracinfer.errors import FracinferError, FracinferWarning
from fracinfer.report.blocks import Block, Picture, Section, Table, Text, note
from fracinfer.report.plots.decisions import plot_scenarios
from fracinfer.report.tables import rounded_scenarios
from fracinfer.study.decisions.scenarios import compare_scenarios, scenario_table
from fracinfer.study.results.record import FitRecord
from fracinfer.threads import silenced

_DRAWS = 1000


def _body(fit: FitRecord) -> list[Block]:
    if not fit.study.raw.get("scenarios"):
        return []
    try:
        with silenced(FracinferWarning):  # the notes say the same
            found = compare_scenarios(fit, None, None, _DRAWS, 0)
    except FracinferError as error:
        return [Text(str(error))]
    return [
        Picture(partial(plot_scenarios, found), "Each outcome in each scenario", "scenarios"),
        Table(rounded_scenarios(scenario_table(found)), 2, "scenarios.tex"),
        note(
            "These are medians and 95% intervals. All scenarios use the same draws, so a "
            "difference is the effect of the change alone, if the equations still hold under it.",
            "Each is the mean over the groups." * bool(fit.study.rows.labels),
            found.attrs["notes"],
        ),
    ]


SCENARIOS = Section("Scenarios", _body, files=["scenarios", "scenarios.tex"])

"""The data beside the fit's predictions."""

from collections.abc import Iterator
from functools import partial

from fracinfer.report.blocks import Block, Picture, Section, note
from fracinfer.report.plots.predictions import plot_fit, plot_residuals
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.predictions.bands import shown_groups
from fracinfer.study.results.record import FitRecord


def groups_note(study: CheckedStudy) -> str:
    shown, groups = len(shown_groups(study)), study.space.groups
    return f"The first {shown} of the {groups:,} groups are shown." if shown < groups else ""


def _fit(fit: FitRecord) -> Iterator[Block]:
    yield Picture(partial(plot_fit, fit), "The data with the fit's predictive bands", "fit")
    yield note(
        "About 19 points in 20 should lie in the pale band, with no long runs on one side of the "
        "line.",
        groups_note(fit.study),
    )


def _residuals(fit: FitRecord) -> Iterator[Block]:
    description = "The residuals of each column against time"
    yield Picture(partial(plot_residuals, fit), description, "residuals")
    correlated = ", ".join(one.name for one in fit.study.columns if one.is_correlated)
    yield note(
        "Each is an observation's distance from the fit's prediction, on a standard normal scale. "
        "A trend or a wave means that the equations miss something; a fan, that the noise is of "
        "the wrong kind.",
        "The fitted process noise and drift have taken up part of each error."
        * bool(fit.study.paths),
        f"The errors of {correlated} are modelled as correlated, so runs are expected there."
        * bool(correlated),
    )


FIT = Section("The data and the fit", _fit, files=["fit"])
RESIDUALS = Section("Residuals", _residuals, files=["residuals"])

"""The unknown functions of a fit."""

from collections.abc import Iterator
from functools import partial

from fracinfer.report.blocks import Block, Picture, Section, note
from fracinfer.report.plots.functions import plot_functions
from fracinfer.study.results.record import FitRecord

_MOST = 12


def _body(fit: FitRecord) -> Iterator[Block]:
    if not (names := [one.name for one in fit.study.functions]):
        return
    description = "Each unknown function, with its bands"
    yield Picture(partial(plot_functions, fit, names[:_MOST]), description, "functions")
    yield note(
        "The ticks show a function's argument at the times of the data. Away from them, the bands "
        "come from the prior. Where a free rate multiplies a function, the data fix only their "
        "product, so read its shape and not its height.",
        f"The first {_MOST} of {len(names)} functions are shown." * (len(names) > _MOST),
    )


FUNCTIONS = Section("Unknown functions", _body, files=["functions"])

"""What a page or the terminal says of a study's equilibria."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from fracinfer.errors import FracinferError, FracinferWarning
from fracinfer.report.stability_plot import plot_stability
from fracinfer.report.stability_words import stability_sentences, stability_table
from fracinfer.study.checked import CheckedStudy
from fracinfer.study.long_run import stability_of

_MOST_STATES = 6  # the faces to search double with each state
_STABILITY_DRAWS = 1000
_HORIZON = 20  # times the span of the data


class LongRun(NamedTuple):
    """Stability in words and as a table; or just the reason why there is none to give."""

    sentences: list[str]
    table: pd.DataFrame | None = None
    draw: Callable[[], Figure] | None = None


def long_run(study: CheckedStudy, draws: xr.Dataset) -> LongRun:
    joint = study.joint
    if joint.system.states > _MOST_STATES:
        return LongRun(
            [f"With over {_MOST_STATES} states this is slow, so it is left to fit.stability()."]
        )
    stride = -(-draws.sizes["chain"] * draws.sizes["draw"] // _STABILITY_DRAWS)
    horizon = _HORIZON * max(schedule.span for schedule in joint.schedules) or None
    starts = joint.unknowns.quantities[joint.system.order_slice.stop :][: joint.system.states]
    has_starts = not any(
        one.is_separate or (isinstance(one.given, tuple) and np.ptp(one.given)) for one in starts
    )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FracinferWarning)  # the sentences say the same
            thinned = draws.isel(draw=slice(None, None, stride))
            result = stability_of(study, thinned, None, horizon if has_starts else None, 20)
    except FracinferError as error:
        return LongRun([f"Equilibria are not analysed here. {error}"])
    sentences = stability_sentences(result)
    if any(one.spread is not None for one in joint.unknowns.quantities):
        sentences.append(
            "This is for the typical group; fit.stability(group=...) gives each one's own."
        )
    return LongRun(sentences, stability_table(result), lambda: plot_stability(result))

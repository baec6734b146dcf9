"""What the HTML pages share. Jinja escapes every value, so users' text stays text."""

import base64
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from fracinfer._version import __version__
from fracinfer.errors import FracinferError, FracinferWarning
from fracinfer.report.stability_words import stability_sentences, stability_table
from fracinfer.report.style import as_png
from fracinfer.study import description
from fracinfer.study.checked import CheckedStudy
from fracinfer.study.long_run import stability_of

_DPI = 120
_MOST_STATES = 6  # the faces to search double with each state
_STABILITY_DRAWS = 1000
_HORIZON = 20  # times the span of the data


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("fracinfer.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["picture"] = _picture
    environment.filters["cell"] = cell
    return environment


def _picture(figure: Figure) -> dict[str, Any]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # the page's own text has them
        encoded = base64.b64encode(as_png(figure, _DPI)).decode()
    return {
        "source": f"data:image/png;base64,{encoded}",
        "width": round(figure.get_figwidth() * 96),
    }


def cell(value: Any) -> str:
    """A table's entry as text."""
    if isinstance(value, float | np.floating):
        return (
            ""
            if np.isnan(value)
            else f"{value:,.0f}"
            if 1000 <= abs(float(value)) < 1e7
            else f"{value:.4g}"
        )
    return str(value)


def render(template: str, study: CheckedStudy, **content: Any) -> str:
    return (
        _environment()
        .get_template(template)
        .render(
            title=study.title,
            version=__version__,
            equations=description.equations(study),
            derivative=description.derivative(study),
            settings=description.settings(study),
            observations=description.observations(study),
            data_notes=description.data_notes(study),
            **content,
        )
    )


class LongRun(NamedTuple):
    """Stability in words and as a table; or just the reason why there is none to give."""

    sentences: list[str]
    table: pd.DataFrame | None = None
    draw: Callable[[], Figure] | None = None


def long_run(study: CheckedStudy, draws: xr.Dataset) -> LongRun:
    from fracinfer.report.stability_plot import plot_stability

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

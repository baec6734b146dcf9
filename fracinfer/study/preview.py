"""What a study's prior implies, before any sampling."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from fracinfer.study.bands import Panel, panels_of
from fracinfer.study.checked import CheckedStudy
from fracinfer.study.groups import draws_dataset, flat_draws

_DRAWS, _SOLVED = 1000, 200


class Preview(NamedTuple):
    prior: xr.Dataset
    panels: list[Panel]
    sentences: list[str]
    table: pd.DataFrame  # the prior predictive beside the data, for each column


def preview(study: CheckedStudy) -> Preview:
    unknowns, random = study.joint.unknowns, np.random.default_rng(0)
    prior = draws_dataset(study, unknowns.draws_of(unknowns.prior_variables(random, _DRAWS)), 1)
    panels = list(panels_of(study, flat_draws(prior, _SOLVED)))
    is_unsolved = np.any([np.isnan(panel.states).any(axis=(1, 2)) for panel in panels], axis=0)
    is_negative = np.any([_dips(panel.states) for panel in panels], axis=0)
    sentences = [
        f"Of {_SOLVED} draws from the prior, {is_unsolved.mean():.0%} blow up or are too abrupt to "
        f"solve, and {is_negative.mean():.0%} have a state that goes negative."
    ]
    if is_unsolved.mean() > 0.5:
        sentences.append(
            "The fit rejects such draws, but with so many, narrower priors will help it."
        )
    rows = []
    for series in study.joint.series:
        column = series.observable.column
        own = [panel for panel in panels if panel.data.observable is series.observable]
        new = np.concatenate([np.empty(0), *(panel.observations.ravel() for panel in own)])
        new = new[np.isfinite(new)]
        low, middle, high = np.quantile(new, [0.025, 0.5, 0.975]) if new.size else [np.nan] * 3
        rows.append({"column": column, "prior 2.5%": low, "prior 50%": middle, "prior 97.5%": high})
        if not study.is_planned:
            rows[-1] |= {"data min": series.value.min(), "data max": series.value.max()}
            if np.mean((series.value < low) | (series.value > high)) > 0.5:
                sentences.append(
                    f"Most values of {column} lie outside what the prior expects. Check the units "
                    "and the priors."
                )
    return Preview(prior, panels, sentences, pd.DataFrame(rows))


def _dips(states: np.ndarray) -> np.ndarray:
    """Below zero by more than the error of these rough solves."""
    return (states < -1e-5 * np.abs(states).max(axis=1, keepdims=True)).any(axis=(1, 2))

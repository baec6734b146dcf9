"""What a study's prior implies, before any sampling."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.predictions.bands import Panel, panels_of
from fracinfer.study.results.inference_data import draws_dataset

_DRAWS, _SOLVED = 1000, 200


class PriorPredictive(NamedTuple):
    prior: xr.Dataset
    panels: list[Panel]
    sentences: list[str]
    table: pd.DataFrame  # the prior predictive beside the data, for each column


def prior_predictive(study: CheckedStudy) -> PriorPredictive:
    draws = study.space.prior_draws(np.random.default_rng(0), _DRAWS)
    hidden = {name: (("chain", "draw"), draws[name][None]) for name in study.hidden_names}
    prior = draws_dataset(study, draws, 1).assign(hidden)
    panels = panels_of(study, {k: v[:: _DRAWS // _SOLVED] for k, v in draws.items()})[0]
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
    for column in study.columns:
        own = [panel for panel in panels if panel.data.name == column.name]
        if column.is_increase and column.noise.is_relative and own:
            falls = np.any([_dips(one.means[..., None]) for one in own if one.times.size], axis=0)
            remedy = " A flow cannot fall: give flow in place of mean and increase."
            if falls.any():
                sentences.append(
                    f"In {falls.sum()} of them, {column.name} has a negative mean in some period, "
                    f"which the fit rejects.{remedy * (not column.is_flow)}"
                )
        new = np.concatenate([np.empty(0), *(panel.observations.ravel() for panel in own)])
        new = new[np.isfinite(new)]
        low, middle, high = np.quantile(new, [0.025, 0.5, 0.975]) if new.size else [np.nan] * 3
        rows.append(
            {"column": column.name, "prior 2.5%": low, "prior 50%": middle, "prior 97.5%": high}
        )
        if not study.is_planned:
            rows[-1] |= {"data min": column.value.min(), "data max": column.value.max()}
            if np.mean((column.value < low) | (column.value > high)) > 0.5:
                sentences.append(
                    f"Most values of {column.name} lie outside what the prior expects. Check the "
                    "units and the priors."
                )
    return PriorPredictive(prior, panels, sentences, pd.DataFrame(rows))


def _dips(states: np.ndarray) -> np.ndarray:
    """Which draws have a value below zero by more than the error of these rough solves."""
    return (states < -1e-5 * np.abs(states).max(axis=1, keepdims=True)).any(axis=(1, 2))

"""How well a population is described: simulated studies, typical predictions and shrinkage."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logit

from fracinfer.arrays import Floats
from fracinfer.equations.expressions.parser import symbol
from fracinfer.errors import InputError
from fracinfer.inference.model.column import ObservedColumn
from fracinfer.inference.model.distribution import Distribution
from fracinfer.inference.model.unknowns.parameter_space import Draws
from fracinfer.solver.error_control.budget import FOR_DRAWS
from fracinfer.study.results.record import FitRecord
from fracinfer.threads import silenced
from fracinfer.values import whole

SHARES = (0.05, 0.5, 0.95)
_RTOL, _STUDIES, _MOST_BINS, _IN_A_BIN, _AT_A_TIME = 1e-3, 400, 12, 8, 4
_LINKS = {"log": np.log, "logit": logit, "linear": np.asarray}


class PredictiveCheck(NamedTuple):
    column: ObservedColumn
    times: Floats  # the median of each bin
    observed: Floats  # (share, bin)
    simulated: Floats  # (study, share, bin)


def _predicted(fit: FitRecord, draws: Draws) -> list[Distribution]:
    model, values = fit.study.statistical_model, fit.study.space.values(draws)
    return model.evaluate(
        values, model.solve(values, fit.study.accuracy.automatic(_RTOL), FOR_DRAWS)
    )


def _with_new_latent(
    fit: FitRecord, count: int, random: np.random.Generator, scale: float
) -> Draws:
    """Posterior draws whose pooled deviations and paths are drawn anew, times ``scale``."""
    space, draws = fit.study.space, fit.draws(count)
    fresh = space.prior_variables(random, len(next(iter(draws.values()))))
    paths = {path.name for path in space.paths}
    kept = {name: draws[name] for name in fresh if name in draws and name not in paths}
    return space.draws_of({name: scale * z for name, z in fresh.items()} | kept)


def predictive_checks(
    fit: FitRecord, bins: int | None = None, seed: int = 0
) -> Iterator[PredictiveCheck]:
    """For each column. Values beyond a limit stand at it, in the data and the simulations alike."""
    random = np.random.default_rng(whole(seed, "seed", 0))
    bins = None if bins is None else whole(bins, "bins", 1, 1000)
    for found in _predicted(fit, _with_new_latent(fit, _STUDIES, random, 1)):
        column, times = found.column, found.column.date
        low = column.value[column.is_below].max(
            initial=-np.inf if column.limit is None else column.limit
        )
        high = column.value[column.is_above].min(initial=np.inf)
        values = np.clip([column.value, *found.draw(random)], low, high)
        count = bins or int(np.clip(len(times) // _IN_A_BIN, 1, _MOST_BINS))
        edges = np.unique(np.quantile(times, np.arange(count) / count, method="lower"))
        most = bins or min(len(times) // _AT_A_TIME, 3 * _MOST_BINS)  # planned times need no bins
        edges = distinct if len(distinct := np.unique(times)) <= most else edges
        members = np.searchsorted(edges, times, "right") - 1 == np.arange(len(edges))[:, None]
        with silenced(RuntimeWarning):  # a study that cannot be solved is NaN
            shares = np.stack(
                [np.quantile(values[:, own], SHARES, axis=1).T for own in members], -1
            )
        centres = np.array([np.median(times[own]) for own in members])
        yield PredictiveCheck(column, centres, shares[0], shares[1:])


def predictions(fit: FitRecord) -> Iterator[tuple[ObservedColumn, Floats, Floats]]:
    """Each column with its median predictions: for a typical group, and for the group itself."""
    typical = _with_new_latent(fit, 200, np.random.default_rng(0), 0)
    for both in zip(_predicted(fit, typical), _predicted(fit, fit.draws(200)), strict=True):
        with silenced(RuntimeWarning):
            of_typical, own = (np.nanmedian(one.centre(), axis=0) for one in both)
        yield both[0].column, of_typical, own


def shrinkage(fit: FitRecord) -> pd.Series:
    """See `Fit.shrinkage`."""
    space, draws, found = fit.study.space, fit.draws(), {}
    pooled = [one for one in space.parameters if one.is_pooled]
    if not pooled or space.subjects < 2:
        raise InputError(
            "Shrinkage needs a pooled parameter, and two groups or more. Give a parameter a spread."
        )
    calculate, zeros = space.calculator(draws), np.zeros((1, space.groups))
    for one in pooled:
        centre, spread = (
            calculate(symbol(part.name) if part.name in draws else part.centre)
            for part in (one, one.spread_parameter)
        )
        own = calculate(symbol(one.group_name))
        own, centre = (x if one.on in ("logit", "linear") else np.abs(x) for x in (own, centre))
        link = _LINKS[one.on or "log"]
        deviations = space.grouping.by_subject((link(own) - link(centre) + zeros).mean(axis=0))
        found[one.name] = 1 - deviations.std(ddof=1) / np.mean(spread)
    return pd.Series(found, name="shrinkage")

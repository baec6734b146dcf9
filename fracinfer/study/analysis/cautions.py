"""What the data did not determine, and signs that the model is wrong."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import ndtri

from fracinfer.arrays import Floats, Integers
from fracinfer.errors import listed
from fracinfer.inference.fit.search.multistart import lone_start
from fracinfer.inference.model.unknowns.priors import Prior
from fracinfer.study.analysis.power_scaling import prior_cautions
from fracinfer.study.analysis.residuals import residuals_of
from fracinfer.study.results.inference_data import flat_draws
from fracinfer.study.results.record import FitRecord

_UNCHANGED_SD, _UNCHANGED_MEAN = 0.8, 0.5  # on the scale where the prior is a standard normal
_TOGETHER = 0.98  # a correlation
_AT_THE_BOUND = 0.06  # the share of draws within a quarter of a standard deviation of it
_AUTOCORRELATED = 2.58  # standard errors: one in two hundred by chance


def cautions(fit: FitRecord) -> Iterator[str]:
    yield from fit.study.warnings
    yield from lone_start(fit.run.get("search"))
    # Across modes, every variable that tells them apart would seem tied to the others.
    draws, labels = flat_draws(fit.posterior), fit.mode_labels
    for mode in np.flatnonzero(np.bincount(labels) >= len(labels) / 10):
        where = f"Mode {mode}: " * (len(fit.mode_weights) > 1)
        own = {name: values[labels == mode] for name, values in draws.items()}
        yield from (where + text for text in _undetermined(fit, own))
    yield from prior_cautions(fit)
    yield from autocorrelation(fit)


def _undetermined(fit: FitRecord, draws: dict[str, Floats]) -> Iterator[str]:
    priors, columns = fit.study.space.priors, dict[str, tuple[Floats, Prior]]()
    for name, values in draws.items():
        if (prior := priors.get(name)) is not None:
            labels = fit.study.rows.grouping.scalar_names(name, values)
            each = zip(labels, values.reshape(len(values), -1).T, strict=True)
            columns |= {label: (column, prior) for label, column in each}
        elif share := np.mean(~np.isfinite(values)):
            yield (
                f"{name} is not a finite number in {share:.1%} of the draws, so it has no summary. "
                "Change its formula."
            )
    names = list(columns)
    shares = np.column_stack([prior.distribution.cdf(values) for values, prior in columns.values()])
    scores = ndtri(np.clip(shares, 1e-15, 1 - 1e-15))

    tied = _tied(scores)
    is_prior = (scores.std(axis=0) > _UNCHANGED_SD) & (
        np.abs(scores.mean(axis=0)) < _UNCHANGED_MEAN
    )
    unchanged = [name for name, flag in zip(names, is_prior, strict=True) if flag]
    if unchanged:
        yield (
            f"The data say little about {listed(unchanged, 12)}: the posterior is still close to "
            "the prior, so it reports your assumption and not a finding."
        )
    for members in tied:
        yield (
            f"{listed((names[k] for k in members), 12)} move together: the data determine a "
            "combination of them much better than each one. Fix one of them, or quote the "
            "combination."
        )
    # Zero is no artificial bound for a noise's scale, or for a spread.
    scales = {one.name for one in fit.study.parameters if one.role in ("noise", "process")}
    scales |= {one.spread_name for one in fit.study.parameters}
    for name in (name for name in names if name not in unchanged):
        for bound in (b for b in _pressed_bounds(*columns[name]) if b or name not in scales):
            yield (
                f"The posterior of {name} is pressed against {bound:g}, a bound of its prior, so "
                "that end of its interval comes from the prior. If values beyond it are possible, "
                "widen the prior."
            )


def _tied(scores: Floats) -> list[Integers]:
    """Sets of variables with an extreme correlation, or with a direction that data left free."""
    count = scores.shape[1]
    if count < 2 or len(scores) < 10 * count or not (scores.std(axis=0) > 0).all():
        return []
    covariance = np.cov(scores.T)
    linked = np.abs(np.corrcoef(scores.T)) > _TOGETHER
    # Known once the others are, though not by itself.
    is_bound = np.diag(np.linalg.pinv(covariance)) * np.diag(covariance) > 10
    variances, directions = np.linalg.eigh(covariance)
    for direction in directions.T[variances > 0.5]:
        members = is_bound & (np.abs(direction) > 0.2)
        linked |= np.outer(members, members)
    sets = connected_components(linked)[1]
    return [np.flatnonzero(sets == k) for k in np.flatnonzero(np.bincount(sets) > 1)]


def _pressed_bounds(values: Floats, prior: Prior) -> Iterator[float]:
    for bound, tail in zip(prior.support, (1, -1), strict=True):
        if math.isinf(bound):
            continue
        # Where the prior itself fades towards the bound, as a log-normal does, nothing is cut off.
        near, nearer = np.abs(
            prior.distribution.ppf(0.5 - tail * (0.5 - np.array([1e-3, 1e-4]))) - bound
        )
        gaps = np.abs(np.log(values / bound) if prior.is_logarithmic else values - bound)
        if nearer < near / 8 and np.mean(gaps < gaps.std() / 4) > _AT_THE_BOUND:
            yield bound


def autocorrelation(fit: FitRecord) -> Iterator[str]:
    for name, correlation in _autocorrelated(fit):
        yield (
            f"The residuals of {name} are autocorrelated (lag-one correlation {correlation:.2f}): "
            "the model misses some structure, or the noise is not independent. Intervals are then "
            "too narrow, and a wrong model can pass for memory."
        )


def error_inflation(fit: FitRecord) -> float:
    """How many times too small a standard error is, if it takes the residuals as independent."""
    worst = max((correlation for _, correlation in _autocorrelated(fit)), default=0)
    return math.sqrt((1 + worst) / (1 - worst))


def _autocorrelated(fit: FitRecord) -> Iterator[tuple[str, float]]:
    """Each column whose residuals are clearly correlated, with their lag-one correlation."""
    for column, every in residuals_of(fit, 1000):
        kept, scores = column.only(~column.is_censored), every[~column.is_censored]
        if column.is_correlated or not kept.rows.size:
            continue
        # Repeated times are averaged: their order in the table is that of their values.
        keys, which = np.unique(
            np.column_stack([kept.group, kept.time]), axis=0, return_inverse=True
        )
        residuals = np.bincount(which, scores) / np.sqrt(np.bincount(which))
        follows = keys[1:, 0] == keys[:-1, 0]
        correlation = (residuals[1:] * residuals[:-1])[follows].sum() / max(
            residuals @ residuals, 1e-300
        )
        if correlation * math.sqrt(follows.sum()) > _AUTOCORRELATED:
            yield column.name, float(correlation)

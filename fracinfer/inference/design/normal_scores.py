"""Coordinates in which every prior is a standard normal."""

from functools import lru_cache

import numpy as np
from scipy.special import ndtr, ndtri

from fracinfer.arrays import Floats
from fracinfer.inference.model.unknowns.parameter_space import ParameterSpace
from fracinfer.inference.model.unknowns.priors import Prior

_SCORES = np.linspace(-5, 5, 101)
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)


@lru_cache(maxsize=1000)
def _table(prior: Prior) -> Floats:
    """The coordinate at each of `_SCORES`. Beyond them, it goes on in a straight line."""
    found = prior.unconstrain(prior.distribution.ppf(ndtr(_SCORES)))
    return np.asarray(found + 1e-12 * np.ptp(found) * _SCORES)  # it rises even where ppf underflows


def _line(x: Floats, known: Floats, wanted: Floats) -> tuple[Floats, Floats]:
    """The broken line through (known, wanted) at x, and its slope there."""
    piece = (np.searchsorted(known, x) - 1).clip(0, len(known) - 2)
    slope = np.diff(wanted)[piece] / np.diff(known)[piece]
    return wanted[piece] + slope * (x - known[piece]), slope


def points_at(space: ParameterSpace, scores: Floats) -> Floats:
    points = np.empty(scores.shape)
    parts = zip(space.variables, space.split(scores), space.split(points), strict=True)
    for (_, prior), score, point in parts:
        point[...] = _line(score, _SCORES, _table(prior))[0]
    return points


def scores_at(space: ParameterSpace, points: Floats) -> tuple[Floats, Floats]:
    """The normal scores, and how far each coordinate moves for a unit of its score."""
    scores, units = np.empty(points.shape), np.empty(points.shape)
    parts = zip(space.variables, *map(space.split, (points, scores, units)), strict=True)
    for (_, prior), point, score, unit in parts:
        score[...], slope = _line(point, _table(prior), _SCORES)
        unit[...] = 1 / slope
    return scores, units


def spread_scores(space: ParameterSpace, count: int, random: np.random.Generator) -> Floats:
    """Draws of the prior that cover each variable's range evenly: a Latin hypercube."""
    shares = np.tile((np.arange(count)[:, None] + 0.5) / count, space.size)
    return np.asarray(ndtri(random.permuted(shares, axis=0)))


def natural_sd(prior: Prior, score: Floats, sd: Floats) -> Floats:
    """The sd of a variable in a posterior whose normal score has this sd, and this true value."""
    centre = (1 - sd**2) * score
    values = prior.distribution.ppf(ndtr((centre[..., None] + sd[..., None] * _NODES).clip(-7, 7)))
    weights = _WEIGHTS / _WEIGHTS.sum()
    return np.asarray(np.sqrt((values - (values @ weights)[..., None]) ** 2 @ weights))

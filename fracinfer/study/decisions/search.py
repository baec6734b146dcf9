"""Search the unit box for the best action: one for all the cases, or one for each."""

import math
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.stats import qmc

from fracinfer.arrays import TINY, Floats

# From a point, or one for each case: the scores (case, score), and what gives their gradients.
# The first score is to be as high as can be, and each other one above zero.
Scores = Callable[[Floats], tuple[Floats, Callable[[], Floats]]]
_ON_A_LINE, _IN_A_BOX = 25, 32  # points of the first scan
_SLACK, _SLACK_IN_A_CASE = 1e-7, 1e-3  # by which a constraint may be missed, in its own scale
_UNSOLVED = 1e3  # the loss where some case has no value


def first_points(size: int) -> Floats:
    if size == 1:
        return np.linspace(0, 1, _ON_A_LINE)[:, None]
    diagonal = np.linspace(0, 1, 5)[:, None] + np.zeros(size)
    return np.vstack([diagonal, qmc.Sobol(size, seed=0).random(_IN_A_BOX)])


def ranks_of(chances: Sequence[float], cases: int) -> list[int]:
    """For each constraint, how many cases may miss it."""
    return [min(math.floor((1 - chance) * cases + 1e-9), cases - 1) for chance in chances]


def case_weights(scores: Floats, chances: Sequence[float]) -> Floats:
    """Weights (case, score) that give the objective's mean, and a quantile of each constraint.

    The cases near a quantile share its weight, or its gradient would jump from one to the next.
    """
    count = len(scores)
    weights = np.full(scores.shape, 1 / count)
    for k, rank in enumerate(ranks_of(chances, count), 1):
        reach = 1 + min(rank, count - 1 - rank, count // 50)
        own = np.maximum(reach - np.abs(np.arange(count) - rank), 0)
        weights[np.argsort(scores[:, k]), k] = own / own.sum()
    return weights


class Tried(NamedTuple):
    shortfall: float  # of the constraints, in their scales; 0 if all are met
    loss: float
    point: Floats


class Search:
    """Sequential quadratic programming on the mean and the quantiles, each over its ``scales``."""

    def __init__(self, chances: Sequence[float], scales: Floats) -> None:
        self.chances, self.scales = chances, scales

    def summed(self, scores: Floats) -> Floats:
        return (case_weights(scores, self.chances) * scores).sum(axis=0) / self.scales

    def judged(self, point: Floats, scores: Floats, margins: Floats) -> Tried:
        if not np.isfinite(scores).all():
            return Tried(math.inf, math.inf, point)
        gain, *rest = self.summed(scores)
        return Tried(float(np.maximum(margins - rest - _SLACK, 0).sum()), -gain, point)

    def climb(self, function: Scores, start: Floats, margins: Floats) -> Tried:
        """The best point met on the way from ``start``. The constraints must exceed ``margins``."""
        tried, shape = [], (len(self.scales), len(start))
        offsets = np.append(0, margins)

        @lru_cache(maxsize=2)  # each holds the solutions of all the cases
        def at(key: bytes) -> tuple[Floats, Callable[[], Floats]]:
            point = np.frombuffer(key).clip(0, 1)
            scores, gradients = function(point)
            tried.append(self.judged(point, scores, margins))
            if math.isinf(tried[-1].loss):
                return np.full(len(offsets), -_UNSOLVED), lambda: np.zeros(shape)
            weights = case_weights(scores, self.chances) / self.scales

            @cache
            def slopes() -> Floats:
                return np.nan_to_num(weights[..., None] * gradients()).sum(axis=0)

            return self.summed(scores) - offsets, slopes

        constraint = {
            "type": "ineq",
            "fun": lambda x: at(x.tobytes())[0][1:],
            "jac": lambda x: at(x.tobytes())[1]()[1:],
        }
        minimize(
            lambda x: -at(x.tobytes())[0][0],
            start,
            jac=lambda x: -at(x.tobytes())[1]()[0],
            method="SLSQP",
            bounds=[(0, 1)] * len(start),
            constraints=[constraint] * bool(self.chances),
            options={"maxiter": 100, "ftol": 1e-8},
        )
        return min(tried, key=lambda one: one[:2])


def gains_from_knowing(function: Scores, point: Floats, scales: Floats) -> Floats:
    """What each case would gain by an action of its own, with no constraint less met than now.

    All the cases climb at once, by projected gradients with the steps of Barzilai and Borwein, on
    an augmented Lagrangian. Only actions that were tried count, so no gain is overstated.
    """
    chosen = function(point)[0] / scales
    floors, best = np.minimum(chosen[:, 1:], 0), chosen[:, 0].copy()
    x, prices = np.tile(point, (len(chosen), 1)), np.zeros(floors.shape)
    stiffness = 30.0

    def note(points: Floats) -> tuple[Floats, Callable[[], Floats]]:
        scores, gradients = function(points)
        scores = scores / scales
        is_met = (scores[:, 1:] >= floors - _SLACK_IN_A_CASE).all(axis=1)
        is_better = is_met & (scores[:, 0] > best)
        best[is_better], found[is_better] = scores[is_better, 0], points[is_better]
        return scores, gradients

    def merit(points: Floats) -> tuple[Floats, Floats, Floats]:
        scores, gradients = note(points)
        pulls = np.maximum(prices - stiffness * (scores[:, 1:] - floors), 0)
        weights = np.column_stack([np.ones(len(pulls)), pulls]) / scales
        slope = np.nan_to_num(weights[..., None] * gradients()).sum(axis=1)
        return scores[:, 0] - (pulls**2).sum(axis=1) / (2 * stiffness), slope, pulls

    found = x.copy()
    for other in first_points(len(point)):
        note(np.tile(other, (len(x), 1)))
    x = found.copy()
    for _ in range(4 if floors.size else 2):
        height, slope, pulls = merit(x)
        step = 0.05 / (np.abs(slope).max(axis=1) + TINY)
        for _ in range(12):
            trial = np.clip(x + step[:, None] * slope, 0, 1)
            if np.abs(trial - x).max() < 1e-4:
                break
            new = merit(trial)
            is_up, moved = new[0] > height, trial - x
            bend = (moved * (slope - new[1])).sum(axis=1)
            secant = np.where(bend > 0, (moved**2).sum(axis=1) / np.maximum(bend, TINY), 2 * step)
            step = np.where(is_up, secant, step / 4)
            for old, now in zip((x, height, slope, pulls), (trial, *new), strict=True):
                old[is_up] = now[is_up]
        prices = np.nan_to_num(pulls)
    return (best - chosen[:, 0]) * scales[0]

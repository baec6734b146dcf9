"""How well a model would predict old and planned data, once it has adapted to them.

For each truth, the model is fitted by Gauss-Newton steps to the old data and to the planned data's
expected values. Near that fit it is linear, so its leave-one-out scores follow in closed form for
any errors of the planned data. Errors are signed roots of the deviance, under the truth's noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fracinfer.arrays import Flags, Floats, Integers
from fracinfer.equations.codegen.calculator import Calculator
from fracinfer.inference.design.information import whitened
from fracinfer.inference.design.normal_scores import points_at
from fracinfer.inference.design.sensitivities import (
    by_coordinate,
    coordinates_of,
    means_at,
    moving_slots,
    sensitivities,
)
from fracinfer.inference.model.distribution import Distribution
from fracinfer.inference.model.noise import MEAN, argument
from fracinfer.inference.model.statistical_model import StatisticalModel
from fracinfer.solver.discretisation.mesh import Mesh

_SETTLED = 0.1  # a fall of the deviance that is not worth another step
_FARTHEST = 1.5  # that a normal score moves in one step


@dataclass(frozen=True, eq=False)
class Target:
    """One column's data under each truth."""

    truth: Distribution
    is_new: Flags
    has_free_scale: bool  # a model that fits worse can widen its noise

    @property
    def values(self) -> Floats:
        return np.where(self.is_new, self.truth.centre(), self.truth.column.value)

    @property
    def is_seen(self) -> Flags:
        """Values beyond a limit are left out, which favours the more flexible model."""
        column = self.truth.column
        is_above = self.values >= (-np.inf if column.limit is None else column.limit)
        return np.asarray(np.where(self.is_new, is_above, ~column.is_censored))

    def rows(self, truths: Integers, mean: Floats, slopes: Floats | None = None) -> Floats:
        """Independent rows (member, observation, k): the errors, then any slopes in their sds."""
        truth, values = self.truth.of_draws(truths), self.values[truths]
        noise, given = truth.column.noise, {**truth.arguments, "value": values}

        def at(formula: Any, mean: Floats) -> Any:
            arrays = given | {"mean": mean}
            return Calculator({argument(k).name: a for k, a in arrays.items()})(formula)

        with np.errstate(all="ignore"):
            best = values / at(noise.centre.diff(MEAN), mean)
            deviance = 2 * (at(noise.log_density, best) - at(noise.log_density, mean))
            found = (np.sign(best - mean) * np.sqrt(np.abs(deviance)))[..., None]
            if slopes is not None:
                # The error's own derivative, but for rounding where the error is near zero.
                weight = np.sqrt(at(noise.information, mean)) + np.zeros(mean.shape)
                exact = at(noise.log_density.diff(MEAN), mean) / found[..., 0]
                weight = np.where(np.abs(found[..., 0]) > 1e-3, exact, weight)
                weight = np.nan_to_num(weight, nan=0, posinf=0, neginf=0)
                found = np.concatenate([found, slopes * weight[..., None]], axis=2)
        found = np.where(self.is_seen[truths][..., None], found, 0)
        return whitened(found, truth.correlation(), truth.column.last)


class Adapted(NamedTuple):
    scores: Floats  # (member, coordinate)
    deviance: Floats  # with the prior's; inf for a member that cannot be solved


class Adapter:
    """Fits a model to the targets. A *member* is one fit, to one of the ``truths``."""

    def __init__(self, model: StatisticalModel, targets: Sequence[Target]) -> None:
        self.model, self.targets, self.slots = model, targets, moving_slots(model.space)
        self.moving = np.concatenate([coordinates_of(model.space, one) for one in self.slots])
        sizes = [len(one.is_new) for one in targets]
        self._column = np.repeat(np.arange(len(sizes)), sizes)
        self._in_column = self._column[:, None] == np.arange(len(sizes))
        self._is_free = np.array([one.has_free_scale for one in targets])
        self._is_seen = np.concatenate([one.is_seen for one in targets], axis=1)
        self._is_noisy = self._is_seen & np.concatenate([one.is_new for one in targets])

    def _variances(self, squares: Floats, counts: Floats) -> Floats:
        """Of each column's errors, over the truth's."""
        return np.asarray(np.where(self._is_free, (squares + 1) / (counts + 1), 1))

    def _deviance(self, truths: Integers, errors: Floats, scores: Floats) -> tuple[Floats, Floats]:
        """Its expected value over the new errors, and the variance of each row's error."""
        squares = (errors**2 + self._is_noisy[truths]) @ self._in_column
        counts = self._is_seen[truths] @ self._in_column.astype(float)
        variances = self._variances(squares, counts)
        found = (squares / variances + counts * np.log(variances)).sum(axis=1)
        found += (scores[:, self.moving] ** 2).sum(axis=1)
        return np.nan_to_num(found, nan=np.inf), variances[:, self._column]

    def _errors(self, mesh: Mesh, truths: Integers, scores: Floats) -> Floats:
        fitted = means_at(self.model, mesh, points_at(self.model.space, scores))
        pairs = zip(self.targets, fitted, strict=True)
        return np.concatenate([one.rows(truths, own.mean)[..., 0] for one, own in pairs], axis=1)

    def _linear(self, mesh: Mesh, truths: Integers, scores: Floats) -> tuple[Floats, Floats]:
        """The errors, and the design (member, row, coordinate)."""
        found = sensitivities(self.model, mesh, points_at(self.model.space, scores), self.slots)
        parts = zip(self.targets, found.fitted, found.slopes, strict=True)
        rows = [one.rows(truths, own.mean, np.nan_to_num(slopes)) for one, own, slopes in parts]
        design = by_coordinate(self.model, [one[..., 1:] for one in rows], self.slots)
        return np.concatenate([one[..., 0] for one in rows], axis=1), design.clip(-1e8, 1e8)

    @np.errstate(all="ignore")
    def fit(self, mesh: Mesh, truths: Integers, starts: Floats, steps: int) -> Adapted:
        """By Levenberg and Marquardt's method, with all the members side by side."""
        scores, damping = starts.copy(), np.ones(len(starts))
        deviance = self._deviance(truths, self._errors(mesh, truths, scores), scores)[0]
        active = np.flatnonzero(np.isfinite(deviance))
        for _ in range(steps):
            if not active.size:
                break
            own, now = truths[active], scores[active]
            errors, design = self._linear(mesh, own, now)
            weighted = (design / self._deviance(own, errors, now)[1][..., None]).swapaxes(1, 2)
            pull = weighted @ errors[..., None] - now[:, self.moving, None]
            ridges = 1 + damping[active, None] * np.array([0.02, 1, 50])
            matrices = (weighted @ design)[:, None] + ridges[..., None, None] * np.eye(
                pull.shape[1]
            )
            moves = np.linalg.solve(matrices, pull[:, None])[..., 0]
            moves /= np.maximum(np.abs(moves).max(axis=2, keepdims=True) / _FARTHEST, 1)
            tried = np.repeat(now, ridges.shape[1], axis=0)
            tried[:, self.moving] += moves.reshape(len(tried), -1)
            each = np.repeat(own, ridges.shape[1])
            found = self._deviance(each, self._errors(mesh, each, tried), tried)[0]
            best = found.reshape(ridges.shape).argmin(axis=1)
            place = np.arange(len(active)) * ridges.shape[1] + best
            fall = deviance[active] - found[place]
            is_better = fall > 0
            scores[active[is_better]] = tried[place[is_better]]
            deviance[active[is_better]] -= fall[is_better]
            damping[active] *= np.where(is_better, np.array([0.1, 1, 20])[best], 1000)
            active = active[np.where(is_better, fall > _SETTLED, damping[active] < 1e9)]
        return Adapted(scores, deviance)

    @np.errstate(all="ignore")
    def left_out_scores(self, mesh: Mesh, scores: Floats, noise: Floats) -> Floats:
        """Each observation's log score when it is left out, up to a constant that all models share.

        There is a row of ``scores`` for each truth. ``noise`` and the result are (truth, data set,
        observation).
        """
        truths = np.arange(len(scores))
        errors, design = self._linear(mesh, truths, scores)
        variances = self._deviance(truths, errors, scores)[1]
        weighted = np.nan_to_num(design / variances[..., None])
        covariance = np.linalg.inv(weighted.swapaxes(1, 2) @ design + np.eye(design.shape[2]))
        left = (1 - (design @ covariance * weighted).sum(axis=2)).clip(1e-6, 1)[:, None]
        noise = noise * self._is_noisy[:, None]
        errors = errors[:, None] + noise - noise @ weighted @ covariance @ design.swapaxes(1, 2)
        is_seen = self._is_seen[:, None]
        sums = (one @ self._in_column for one in (errors**2, left * is_seen))
        variances = self._variances(*sums)[..., self._column]
        return np.asarray(is_seen * (np.log(left / variances) - errors**2 / (left * variances)) / 2)

"""What samples tell about the normal scores, where the means are linear in them.

A sample's row is its mean's slopes, in sds of its error. Correlated errors form a Markov chain, so
a further sample adds only what its neighbours do not predict. Pooled values and latent paths are
each subject's own slots, and are integrated out. The scales of all the noises are taken as known.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fracinfer.arrays import Flags, Floats, Integers
from fracinfer.inference.design.sensitivities import Sensitivities
from fracinfer.inference.model.distribution import Distribution
from fracinfer.inference.model.noise import CORRELATION_TIME
from fracinfer.inference.model.unknowns.parameter_space import ParameterSpace

_NEARLY_ONE = 1 - 1e-9
_ROUNDING = 1e-14  # of a diagonal. Very precise data would else round the prior away


def weights_of(fitted: Distribution) -> Floats:
    """One over the sd of each error, or 0 where a sample can tell nothing."""
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.sqrt(fitted.information()), nan=0, posinf=0)


def whitened(rows: Floats, correlation: Floats, last: Integers) -> Floats:
    """Rows (draw, observation, k), less what the observation before each predicts."""
    kept = np.nan_to_num(correlation).clip(max=_NEARLY_ONE)[..., None]
    return np.asarray((rows - kept * rows[:, last]) / np.sqrt(1 - kept**2))


@dataclass(frozen=True, eq=False)
class Series:
    """One column in one group, in order of time. Arrays are (draw, sample, ...)."""

    subject: int
    time: Floats
    rows: Floats
    is_taken: Flags  # the others are the candidates
    correlation_time: Floats | None
    correlated_share: Floats

    def _correlation(self, a: Integers, b: Integers) -> Floats:
        """Between samples. An index of -1 or past the end stands for none."""
        assert self.correlation_time is not None
        exists = (b >= 0) & (b < len(self.time))
        b, share = b.clip(0, len(self.time) - 1), self.correlated_share
        decay = np.exp(-np.abs(self.time[a] - self.time[b]) / self.correlation_time[:, a])
        return np.asarray(exists * decay * np.sqrt(share[:, a] * share[:, b])).clip(max=_NEARLY_ONE)

    def _taken(self, chosen: Integers) -> Integers:
        candidates = np.flatnonzero(~self.is_taken)
        return np.sort(np.append(np.flatnonzero(self.is_taken), candidates[chosen]))

    def design(self, chosen: Integers) -> Floats:
        """Independent rows, of the samples that are taken and of these candidates."""
        taken = self._taken(chosen)
        if self.correlation_time is None or not taken.size:
            return self.rows[:, taken]
        correlation = self._correlation(taken, np.append(-1, taken[:-1]))
        return whitened(self.rows[:, taken], correlation, np.arange(len(taken)) - 1)

    def additions(self, chosen: Integers) -> Floats:
        """The row that each candidate would add to `design`."""
        own = np.flatnonzero(~self.is_taken)
        if self.correlation_time is None:
            return self.rows[:, own]
        taken = np.concatenate([[-1], self._taken(chosen), [len(self.time)]])
        place = np.searchsorted(taken, own)
        before, after = taken[place - 1], taken[place]
        left, right = (self._correlation(own, one)[..., None] for one in (before, after))
        both = 1 - (left * right) ** 2
        expected = left * (1 - right**2) * self.rows[:, before]
        expected += right * (1 - left**2) * self.rows[:, after.clip(max=len(self.time) - 1)]
        variance = (1 - left**2) * (1 - right**2) / both
        return np.asarray((self.rows[:, own] - expected / both) / np.sqrt(variance))


def series_of(
    space: ParameterSpace, found: Sensitivities, is_candidate: Sequence[Flags] | None = None
) -> Iterator[Series]:
    for k, (fitted, slopes) in enumerate(zip(found.fitted, found.slopes, strict=True)):
        column, rows = fitted.column, slopes * weights_of(fitted)[..., None]
        is_taken = np.ones(len(column.time), bool) if is_candidate is None else ~is_candidate[k]
        times, shares = fitted.arguments.get(CORRELATION_TIME), fitted.correlated_share()
        ends = np.searchsorted(column.group, np.arange(space.groups + 1))
        for group, subject in enumerate(space.grouping.owners):
            own = slice(ends[group], ends[group + 1])
            parts = column.time[own], rows[:, own], is_taken[own]
            yield Series(subject, *parts, None if times is None else times[:, own], shares[:, own])


class Precision(NamedTuple):
    """A posterior precision, in blocks. Arrays start with (draw), or with (draw, subject)."""

    shared: Floats  # of the shared slots, with the others integrated out
    own_covariance: Floats  # given the shared ones
    following: Floats  # how the own slots' means move with the shared ones

    @classmethod
    def of(cls, products: Floats, prior: Floats, shared: int) -> "Precision":
        """From each subject's design times itself, and the prior precision of each slot."""
        products = products * (1 + _ROUNDING * np.eye(len(prior)))
        covariance = np.linalg.inv(products[..., shared:, shared:] + np.diag(prior[shared:]))
        following = -covariance @ (between := products[..., shared:, :shared])
        blocks = products[..., :shared, :shared] + between.swapaxes(2, 3) @ following
        return cls(blocks.sum(axis=1) + np.diag(prior[:shared]), covariance, following)

    def only(self, draws: slice) -> "Precision":
        return Precision(*(one[draws] for one in self))

    @property
    def log_determinant(self) -> Floats:
        return np.asarray(_log_det(self.shared) - _log_det(self.own_covariance).sum(axis=1))

    def sds(self) -> Floats:
        """As (draw, subject, slot)."""
        covariance = np.linalg.inv(self.shared)[:, None]
        own = self.own_covariance + self.following @ covariance @ self.following.swapaxes(2, 3)
        shared = np.broadcast_to(covariance, (*own.shape[:2], *covariance.shape[2:]))
        variances = [np.diagonal(one, axis1=2, axis2=3) for one in (shared, own)]
        return np.sqrt(np.abs(np.concatenate(variances, axis=2)))

    def gains(self, rows: Floats) -> Floats:
        """The rise of `log_determinant` for each candidate, from the rows that it would add, as
        (draw, subject, candidate, row, slot).
        """
        size = self.shared.shape[-1]
        shared, own = rows[..., :size], rows[..., size:]
        if not own.size:
            added = np.moveaxis(shared, 1, 2).reshape(len(rows), rows.shape[2], -1, size)
            new = self.shared[:, None] + added.swapaxes(2, 3) @ added
            return _log_det(new) - _log_det(self.shared)[:, None]
        shared = shared + own @ self.following[:, :, None]
        errors = np.eye(rows.shape[3]) + own @ self.own_covariance[:, :, None] @ own.swapaxes(3, 4)
        added = (shared.swapaxes(3, 4) @ np.linalg.solve(errors, shared)).sum(axis=1)
        rise = _log_det(self.shared[:, None] + added) - _log_det(self.shared)[:, None]
        return np.asarray(rise + _log_det(errors).sum(axis=1))


def _log_det(matrices: Floats) -> Any:
    return np.linalg.slogdet(matrices)[1]


class Information:
    """The samples that are taken, and the candidates: times at which all the series are sampled."""

    def __init__(self, series: Sequence[Series], subjects: int, shared: int) -> None:
        self.series, self.subjects, self.shared = series, subjects, shared
        self.draws, _, self.slots = series[0].rows.shape

    def products(self, chosen: Sequence[int] = ()) -> Floats:
        """Each subject's design times itself, as (draw, subject, slot, slot)."""
        found = np.zeros((self.draws, self.subjects, self.slots, self.slots))
        for one in self.series:
            design = one.design(np.array(chosen, np.int64))
            found[:, one.subject] += design.swapaxes(1, 2) @ design
        return found

    def precision(self, chosen: Sequence[int] = ()) -> Precision:
        return Precision.of(self.products(chosen), np.ones(self.slots), self.shared)

    def additions(self, chosen: Sequence[int]) -> Floats:
        """As `Precision.gains` takes them. A subject with fewer occasions has rows of zeros."""
        rows = [one.additions(np.array(chosen, np.int64)) for one in self.series]
        most = np.bincount([one.subject for one in self.series]).max()
        found = np.zeros((self.draws, self.subjects, rows[0].shape[1], most, self.slots))
        used = np.zeros(self.subjects, np.int64)
        for one, own in zip(self.series, rows, strict=True):
            found[:, one.subject, :, used[one.subject]] = own
            used[one.subject] += 1
        return found

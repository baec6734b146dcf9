"""The rank of the sensitivities, and the changes of the unknowns that no mean would show.

A singular value counts as zero if it is no larger than its own numerical error, which is taken from
a second mesh with other steps. Rows and columns are scaled first, so units do not matter.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from fracinfer.arrays import Floats
from fracinfer.errors import FracinferError
from fracinfer.inference.design.sensitivities import FOURTH_ORDER, by_coordinate, sensitivities
from fracinfer.inference.fit.meshes import mesh_for_differences
from fracinfer.inference.model.statistical_model import StatisticalModel
from fracinfer.solver.error_control.accuracy import Accuracy

_RTOL = 1e-5
_CLEAR = 10  # times its error: then a number is not zero
_ROUNDING = 1e-13
_BLURRED = 1e-5  # a larger singular value is never taken for zero, however rough the differences
_DEPTH = 1e-3  # of a column's largest mean: smaller ones are not scaled up further


class LocalRank(NamedTuple):
    """What the sensitivities at one point show."""

    point: Floats
    rank: int
    unseen: Floats  # (unknown, direction): changes of the normal scores that move no mean
    sizes: Floats  # of each unknown's effect. Times these, the directions are orthonormal
    error: float  # of an entry of the projection on them

    @property
    def ties(self) -> list[list[int]]:
        """The sets of unknowns that change together. One that has no effect is a set alone."""
        basis = self.unseen * self.sizes[:, None]
        is_tied = np.abs(basis @ basis.T) > _CLEAR * self.error
        labels = connected_components(is_tied, directed=False)[1]
        kept = dict.fromkeys(labels[is_tied.any(axis=1)].tolist())
        return [np.flatnonzero(labels == label).tolist() for label in kept]


def local_ranks(
    model: StatisticalModel, accuracy: Accuracy, points: Floats, slots: Sequence[int]
) -> Iterator[LocalRank]:
    """At each of the points that can be solved."""
    for point in points:
        with suppress(FracinferError):
            mesh = mesh_for_differences(model, point[None], accuracy.automatic(_RTOL))
            other = FOURTH_ORDER._replace(step=1.7 * FOURTH_ORDER.step)
            fine = sensitivities(model, mesh.refined(), point[None], slots, FOURTH_ORDER)
            coarse = sensitivities(model, mesh, point[None], slots, other)
            if fine.is_solved and coarse.is_solved:
                means = [np.abs(one.mean[0]) for one in fine.fitted]
                scale = np.concatenate([one + _DEPTH * one.max() + 1e-300 for one in means])
                both = (by_coordinate(model, x.slopes, slots)[0] for x in (fine, coarse))
                yield _local_rank(point, *(one / scale[:, None] for one in both))


def _local_rank(point: Floats, fine: Floats, coarse: Floats) -> LocalRank:
    sizes, errors = (np.linalg.norm(one, axis=0) for one in (fine, fine - coarse))
    has_effect = (sizes > _CLEAR * errors) | (sizes > _BLURRED * sizes.max())
    sizes = np.where(has_effect, sizes, 1)
    padding = (0, max(len(sizes) - len(fine), 0)), (0, 0)
    fine, coarse = (np.pad(one * has_effect / sizes, padding) for one in (fine, coarse))
    (_, values, right), (_, _, other) = (np.linalg.svd(one, False) for one in (fine, coarse))
    noise = np.linalg.norm((fine - coarse) @ right.T, axis=0) + _ROUNDING
    is_clear = values > np.minimum(_CLEAR * noise, _BLURRED)
    rank = int(np.flatnonzero(is_clear).max(initial=-1)) + 1
    basis, other = right[rank:].T, other[rank:].T
    error = float(np.abs(basis @ basis.T - other @ other.T).max()) + 1e-10
    return LocalRank(point, rank, basis / sizes[:, None], sizes, min(error, 1e-3))

"""The posterior sd to expect for each unknown, and whether that approximation can be trusted."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fracinfer.arrays import Floats
from fracinfer.errors import SolverError
from fracinfer.inference.design.information import (
    Information,
    Precision,
    series_of,
    weights_of,
    whitened,
)
from fracinfer.inference.design.normal_scores import natural_sd, points_at
from fracinfer.inference.design.sensitivities import (
    Sensitivities,
    coordinates_of,
    means_at,
    moving_slots,
    sensitivities,
    slot_names,
)
from fracinfer.inference.fit.meshes import mesh_for_differences
from fracinfer.inference.model.statistical_model import StatisticalModel
from fracinfer.inference.model.unknowns.parameter_space import ParameterSpace
from fracinfer.solver.discretisation.mesh import Mesh
from fracinfer.solver.error_control.accuracy import Accuracy

RTOL = 3e-3


class Linear(NamedTuple):
    """A model with its sensitivities by all the `moving_slots`, at the points that were solved."""

    model: StatisticalModel
    mesh: Mesh
    found: Sensitivities

    @classmethod
    def at(cls, model: StatisticalModel, mesh: Mesh, points: Floats) -> "Linear":
        found = sensitivities(model, mesh, points, moving_slots(model.space))
        if not found.is_solved.any():
            raise SolverError(
                "The model cannot be solved over these times at any of the values tried. Narrow "
                "the priors; `fracinfer check` shows how often this happens."
            )
        return cls(model, mesh, found.only(found.is_solved))

    @classmethod
    def of(cls, model: StatisticalModel, accuracy: Accuracy, points: Floats) -> "Linear":
        return cls.at(model, mesh_for_differences(model, points, accuracy.automatic(RTOL)), points)

    def information(self, is_candidate: Sequence[np.ndarray] | None = None) -> Information:
        space = self.model.space
        shared = sum(slot < len(space.shared) for slot in moving_slots(space))
        return Information([*series_of(space, self.found, is_candidate)], space.subjects, shared)


def natural_sds(linear: Linear, precision: Precision, slots: Sequence[int]) -> Floats:
    """In the variables' own units, as (draw, coordinate): a slot has one for each subject."""
    space, sds, found = linear.model.space, precision.sds(), []
    priors, names, moving = dict(space.variables), slot_names(space), moving_slots(space)
    for slot in slots:
        own = coordinates_of(space, slot)
        scores, sd = linear.found.scores[:, own], sds[:, : len(own), moving.index(slot)]
        found.append(natural_sd(priors[names[slot]], scores, sd))
    return np.concatenate(found, axis=1)


def _as_scores(space: ParameterSpace, shared: Floats, own: Floats) -> Floats:
    """Changes of the moving slots, (draw, slot) and (draw, subject, slot), as whole points."""
    found = np.zeros((len(shared), space.size))
    found[:, moving_slots(space)[: shared.shape[1]]] = shared
    found[:, space.own_index] = own
    return found


def curvature(linear: Linear, precision: Precision, slot: int) -> Floats:
    """For each draw: how far the means bend away from the linear model, two sds from the truth.

    A shared slot moves, and the others follow as they would in the posterior. What they could make
    up for does not count. The result is a sum of squares, to compare with the 4 of the move itself.
    """
    (model, mesh, found), space = linear, linear.model.space
    covariance = np.linalg.inv(precision.shared)
    k = moving_slots(space).index(slot)
    move = 2 * covariance[:, :, k] / np.sqrt(covariance[:, k, k])[:, None]
    change = _as_scores(space, move, (precision.following @ move[:, None, :, None])[..., 0])
    ends = points_at(space, np.concatenate([found.scores + change, found.scores - change]))
    squares = np.zeros(len(move))
    pulls = np.zeros((len(move), space.subjects, found.slopes[0].shape[2]))
    for far, fitted, slopes in zip(means_at(model, mesh, ends), *found[:2], strict=True):
        up, down = np.split(far.mean, 2)
        with np.errstate(all="ignore"):
            bend = (up + down) / 2 - fitted.mean
            if fitted.column.noise.is_relative:  # its errors are nearer to normal on the log scale
                bend = np.where(fitted.mean > 0, np.sqrt(up * down) - fitted.mean, 0)
        rows = np.concatenate([bend[..., None], slopes], axis=2) * weights_of(fitted)[..., None]
        rows = whitened(rows, fitted.correlation(), fitted.column.last)
        squares += (rows[..., 0] ** 2).sum(axis=1)
        subject = space.grouping.subject_of[fitted.column.group]
        np.add.at(pulls.swapaxes(0, 1), subject, (rows[..., :1] * rows[..., 1:]).swapaxes(0, 1))
    own = pulls[..., len(move.T) :, None]
    shared = pulls[..., : len(move.T), None] + precision.following.swapaxes(2, 3) @ own
    shared = shared.sum(axis=1)
    squares -= (own * (precision.own_covariance @ own)).sum(axis=(1, 2, 3))
    return np.nan_to_num(squares - (shared * (covariance @ shared)).sum(axis=(1, 2)), nan=np.inf)

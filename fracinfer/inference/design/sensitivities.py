"""The derivatives of the means by the normal scores, as differences on one frozen mesh.

A *slot* is a shared coordinate, or one of a subject's own. Subjects are independent, so one solve
moves a slot in all of them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fracinfer.arrays import Floats, Integers
from fracinfer.inference.design.normal_scores import scores_at
from fracinfer.inference.model.distribution import Distribution
from fracinfer.inference.model.statistical_model import StatisticalModel
from fracinfer.inference.model.unknowns.parameter_space import ParameterSpace
from fracinfer.solver.discretisation.mesh import Mesh


class Stencil(NamedTuple):
    step: float
    offsets: tuple[int, ...]
    weights: tuple[float, ...]


FORWARD = Stencil(1e-6, (1,), (1.0,))
FOURTH_ORDER = Stencil(3e-4, (-2, -1, 1, 2), (1 / 12, -8 / 12, 8 / 12, -1 / 12))


class Sensitivities(NamedTuple):
    fitted: list[Distribution]  # of each column
    slopes: list[Floats]  # of each column's means, as (draw, observation, slot)
    scores: Floats  # of the points

    def only(self, draws: np.ndarray | slice) -> "Sensitivities":
        fitted = [one.of_draws(draws) for one in self.fitted]
        return Sensitivities(fitted, [one[draws] for one in self.slopes], self.scores[draws])

    @property
    def is_solved(self) -> np.ndarray:
        return np.all([np.isfinite(one).all(axis=(1, 2)) for one in self.slopes], axis=0)


def slot_names(space: ParameterSpace) -> list[str]:
    """The variable of each slot."""
    own = [name for name, _ in space.variables[len(space.shared) :]]
    blocks = zip(own, space.own_blocks, strict=True)
    return [name for name, _ in space.shared] + [k for k, (size, _) in blocks for _ in range(size)]


def coordinates_of(space: ParameterSpace, slot: int) -> Integers:
    shared = len(space.shared)
    return np.array([slot]) if slot < shared else space.own_index[:, slot - shared]


def moving_slots(space: ParameterSpace) -> list[int]:
    """All but the scales of the noises, of the pooling and of the unknown functions."""
    held = {*space.scale_names, *space.function_scale_names}
    return [slot for slot, name in enumerate(slot_names(space)) if name not in held]


def unknown_slots(space: ParameterSpace) -> list[int]:
    """Those of the quantities that set the means, without the latent variables."""
    latent = {one.z_name for one in space.parameters if one.is_pooled}
    latent |= {one.name for one in space.parameters if one.is_hidden}
    latent |= {path.name for path in space.paths}
    names = slot_names(space)
    return [slot for slot in moving_slots(space) if names[slot] not in latent]


def means_at(model: StatisticalModel, mesh: Mesh, points: Floats) -> list[Distribution]:
    return model.distributions(model.space.values_at(points), mesh)


def sensitivities(
    model: StatisticalModel,
    mesh: Mesh,
    points: Floats,
    slots: Sequence[int],
    stencil: Stencil = FORWARD,
) -> Sensitivities:
    space, (scores, units) = model.space, scores_at(model.space, points)
    # A step is relative to the prior's width, unless the coordinate is a logarithm or a logit.
    is_linear = np.zeros((1, space.size), bool)
    for (_, prior), part in zip(space.variables, space.split(is_linear), strict=True):  # type: ignore[arg-type]
        part[...] = np.isinf(prior.support).all()
    steps = stencil.step * np.where(is_linear, units, 1)
    moved = np.tile(points[:, None, None], (1, len(slots), len(stencil.offsets), 1))
    for k, slot in enumerate(slots):
        own = coordinates_of(space, slot)
        moved[:, k][..., own] += np.array(stencil.offsets)[:, None] * steps[:, None, own]
    found = means_at(model, mesh, np.concatenate([points, moved.reshape(-1, space.size)]))
    places = np.column_stack(
        [np.broadcast_to(coordinates_of(space, slot), space.subjects) for slot in slots]
    )
    slopes, count = [], len(points)
    for one in found:
        own = places[space.grouping.subject_of[one.column.group]]
        means = one.mean[count:].reshape(*moved.shape[:3], len(own))
        with np.errstate(all="ignore"):
            changes = np.array(stencil.weights) @ (means - one.mean[:count, None, None])
        slopes.append(changes.transpose(0, 2, 1) * (units / steps)[:, own])
    return Sensitivities([one.of_draws(slice(count)) for one in found], slopes, scores)


def by_coordinate(model: StatisticalModel, slopes: list[Floats], slots: Sequence[int]) -> Floats:
    """All the columns' slopes as (draw, observation, coordinate), with a place for each subject's.

    The coordinates are those of `coordinates_of`, slot after slot.
    """
    space, stacked = model.space, np.concatenate(slopes, axis=1)
    subject = space.grouping.subject_of[np.concatenate([one.group for one in model.columns])]
    is_own = subject[:, None] == np.arange(space.subjects)
    parts = [
        stacked[..., [k]] * (is_own if slot >= len(space.shared) else 1)
        for k, slot in enumerate(slots)
    ]
    return np.concatenate(parts, axis=2)

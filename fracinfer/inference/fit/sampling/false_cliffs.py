"""Remove cliffs that a mesh makes in a posterior's tails, where an explicit method is unstable.

Paths diverge at them, however small their steps. They lie in few of many directions, so they are
sought by walking up the gradient of the mesh's error, from the draws at which it is steepest.
"""

import math
from collections.abc import Iterator

import numpy as np

from fracinfer.arrays import TINY, Floats
from fracinfer.inference.fit.mode import CLOUD, Mode
from fracinfer.inference.logp.compiled import CompiledLogp
from fracinfer.inference.model.statistical_model import StatisticalModel
from fracinfer.solver.discretisation.mesh import FrozenMesh, Mesh

_CLIFF = 0.5  # an error in the log-density that can trap or throw a chain
_ENERGY = 8.0  # below such a draw: a path gets so far in one direction in few fits
_WALKS, _STRIDES = 10, 12  # each stride is half a standard deviation


def without_false_cliffs(mode: Mode, model: StatisticalModel, mesh: Mesh, most: float) -> Mesh:
    """This mesh, or one that is at most so many times as fine. The mode's starts are its draws."""
    coarse, fine = mode.density(model, mesh), mode.density(model, mesh.refined())
    draws, sd = mode.starts[:: 1 + len(mode.starts) // (2 * CLOUD)], mode.starts.std(axis=0)
    steepness = np.array([np.linalg.norm((coarse(u)[1] - fine(u)[1]) * sd) for u in draws])
    starts = draws[np.argsort(-steepness)[:_WALKS]]
    beyond = [u for start in starts for u in _beyond_a_cliff(start, sd, coarse, fine)]
    if beyond and not isinstance(mesh, FrozenMesh):
        return mesh.refined()
    found, factor = mesh, 1.0
    while isinstance(mesh, FrozenMesh) and factor < most:
        if all(abs(coarse(u)[0] - fine(u)[0]) < _CLIFF for u in beyond):
            break
        found = mesh.shortened(factor := min(factor * math.sqrt(2), most))
        coarse, fine = mode.density(model, found), mode.density(model, found.refined())
    return found


def _beyond_a_cliff(
    u: Floats, sd: Floats, coarse: CompiledLogp, fine: CompiledLogp
) -> Iterator[Floats]:
    """If the walk meets a cliff, it goes straight on, while a path could have the energy."""
    floor, stride, is_beyond = fine(u)[0] - _ENERGY, 0 * u, False
    for _ in range(_STRIDES):
        (rough, rough_slope), (height, slope) = coarse(u), fine(u)
        if not height > floor:
            return
        if is_beyond := is_beyond or not abs(rough - height) < _CLIFF:
            yield u
        if not is_beyond or not stride.any():
            uphill = np.nan_to_num((rough - height) * (rough_slope - slope) * sd)
            stride = sd * uphill / (np.linalg.norm(uphill) + TINY) / 2
        u = u + stride

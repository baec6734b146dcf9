"""Remove cliffs that a mesh makes in a posterior's tails, where an explicit method is unstable.

Paths diverge at them, however small their steps. They lie in few of many directions, and give no
warning from afar. But a coarser mesh has its cliffs among the draws, where its error shows the way.
"""

import math
from dataclasses import replace

import numpy as np

from fracinfer.arrays import TINY, Floats
from fracinfer.inference.fit.mode import CLOUD, Mode
from fracinfer.inference.logp.compiled import CompiledLogp
from fracinfer.inference.model.statistical_model import StatisticalModel
from fracinfer.solver.discretisation.mesh import FrozenMesh, Mesh

_CLIFF = 0.5  # an error in the log-density that can trap or throw a chain
_ENERGY = 13.0  # below a line's crest: five standard deviations, which a path reaches in few fits
_LINES, _HALF_LENGTH = 4, 7  # for each coarser mesh; and in standard deviations


def without_false_cliffs(mode: Mode, model: StatisticalModel, mesh: Mesh, most: float) -> Mesh:
    """The mesh, made up to ``most`` times as fine if it has cliffs near the mode's draws."""
    if not isinstance(mesh, FrozenMesh):
        return mesh
    draws, factor, found = mode.starts[:: 1 + len(mode.starts) // CLOUD], 1.0, mesh

    def unguarded(one: FrozenMesh) -> CompiledLogp:
        """The density without the fallback, which would hide a cliff between two points."""
        return mode.density(model, replace(one, roughness=math.inf, fallback=None))

    coarse, fine = unguarded(mesh), mode.density(model, mesh.refined())
    coarser = [mode.density(model, mesh.shortened(x)) for x in (1 / math.sqrt(2), 1 / 2)]
    gradients = np.array([coarse(u)[1] for u in draws])
    lines = [line for guide in coarser for line in _steepest_lines(draws, guide, gradients)]
    while factor < most and any(_has_cliff(line, coarse, fine) for line in lines):
        found = mesh.shortened(factor := min(factor * math.sqrt(2), most))
        coarse, fine = unguarded(found), mode.density(model, found.refined())
    return found


def _steepest_lines(draws: Floats, rough: CompiledLogp, gradients: Floats) -> Floats:
    """Lines (line, point, coordinate) along which a rough mesh's error grows fastest."""
    sd, along = draws.std(axis=0), np.arange(-_HALF_LENGTH, _HALF_LENGTH, 1 / 2)
    with np.errstate(all="ignore"):
        slopes = (np.array([rough(u)[1] for u in draws]) - gradients) * sd
        lengths = np.linalg.norm(slopes, axis=1, keepdims=True) + TINY
    kept = [k for k in np.argsort(-lengths.ravel()) if np.isfinite(lengths[k])][:_LINES]
    return draws[kept, None] + along[:, None] * (sd * slopes[kept] / lengths[kept])[:, None]


def _has_cliff(line: Floats, coarse: CompiledLogp, fine: CompiledLogp) -> bool:
    heights = np.array([fine(u)[0] for u in line])
    reached = np.flatnonzero(heights > heights.max() - _ENERGY)
    return not all(abs(coarse(line[k])[0] - heights[k]) < _CLIFF for k in reached)

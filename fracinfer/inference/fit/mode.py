"""One mode of a posterior, as the search hands it to the sampler."""

from typing import NamedTuple

import numpy as np
from scipy.stats import chi2

from fracinfer.arrays import Floats
from fracinfer.inference.logp.compiled import CompiledLogp
from fracinfer.inference.logp.region import Region
from fracinfer.inference.logp.transport import Transport
from fracinfer.inference.logp.whitening import Whitening
from fracinfer.inference.model.statistical_model import StatisticalModel
from fracinfer.inference.model.unknowns.parameter_space import ParameterSpace
from fracinfer.solver.discretisation.mesh import Mesh

STARTS = 40  # points at which a chain may start, and on which a mesh is tried
CLOUD = 400  # random points, enough to show the shape of a distribution
MOST_LEADING = 40  # coordinates: learning how they shape each other costs the cube of their number


class Mode(NamedTuple):
    """A mode with its coordinates: u becomes a point by ``learnt``, ``fixed`` and ``whitening``.

    ``starts`` are values of u. ``spread`` has points that show the mode's place and shape.
    """

    peak: Floats
    learnt: Transport
    fixed: Transport
    whitening: Whitening | None
    starts: Floats
    spread: Floats
    weight: float = 1.0

    def density(
        self,
        model: StatisticalModel,
        mesh: Mesh,
        region: Region | None = None,
        is_tailored: bool = False,
    ) -> CompiledLogp:
        transport = Transport(self.learnt + self.fixed)
        return CompiledLogp(model, mesh, self.whitening, transport, region, is_tailored)


def leading_count(space: ParameterSpace) -> int:
    """How many of the first coordinates may shape the others, and tell the modes apart."""
    if space.size <= MOST_LEADING and not space.has_latent_variables:
        return space.size
    return min(max(len(space.shared), 1), MOST_LEADING)


def starts_around(logp: CompiledLogp, width: float, random: np.random.Generator) -> Floats:
    """Normal draws of u with this sd, each pulled towards 0 until it is not in another basin."""
    centre = np.zeros(logp.size)
    floor = logp(centre)[0] - width**2 * chi2.isf(1 / CLOUD, logp.size) / 2  # seldom, if normal

    def start() -> Floats:
        trials = (
            sd * random.standard_normal(logp.size) for sd in width * np.linspace(1, 0, STARTS) ** 2
        )
        return next((u for u in trials if logp(u)[0] > floor), centre)

    return np.array([start() for _ in range(STARTS)])

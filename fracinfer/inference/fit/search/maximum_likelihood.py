"""The point of highest likelihood within the bounds of the priors."""

import math
from contextlib import suppress

import numpy as np

from fracinfer.arrays import Floats
from fracinfer.errors import SolverError
from fracinfer.inference.fit import meshes
from fracinfer.inference.fit.progress import Progress
from fracinfer.inference.fit.search.locate import locate
from fracinfer.inference.fit.search.multistart import Optima, distinct, likelihood_of, optima
from fracinfer.inference.fit.search.optimise import climb, no_start_error
from fracinfer.inference.fit.settings import Sampler
from fracinfer.inference.logp.compiled import CompiledLogp
from fracinfer.inference.model.statistical_model import StatisticalModel
from fracinfer.solver.error_control.accuracy import SOLVE_RTOL, TRAJECTORY_RTOL, Accuracy


def best_point(
    model: StatisticalModel,
    accuracy: Accuracy,
    random: np.random.Generator,
    sampler: Sampler,
    progress: Progress,
) -> tuple[Floats, Optima | None]:
    """The maximum of the likelihood, sought from the posterior's modes, which are easier to find.

    With latent variables the likelihood has no useful maximum, as they could follow every
    observation. The result is then the mode of `Marginal`.
    """
    if model.space.has_latent_variables:
        location = locate(model, accuracy, random, sampler, progress)
        return location.peak, location.search
    with progress.task("Searching for the best fit") as update:
        search = optima(model, accuracy, random, sampler, update)
    scales = search.scales

    def polished(points: Floats, rtol: float) -> list[Floats]:
        """The maxima near these points, at this tolerance, the best first."""
        mesh = meshes.mesh_at(model, points, accuracy.automatic(rtol))
        logp = likelihood_of(CompiledLogp(model, mesh))
        found = sorted((climb(logp, x, scales, 0) for x in points), key=lambda x: -x.logp)
        if not math.isfinite(found[0].logp):
            raise no_start_error(model, points, mesh)
        return [one.point for one in found if math.isfinite(one.logp)]

    starts = distinct(search.points, scales)
    for point in polished(starts, TRAJECTORY_RTOL):
        # On the brink of a blow-up, a high likelihood can be an artefact of the solver.
        with suppress(SolverError):
            return polished(point[None], SOLVE_RTOL)[0], search
    return polished(starts[:1], SOLVE_RTOL)[0], search

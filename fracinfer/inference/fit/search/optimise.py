"""Climb to a local maximum of a posterior, by L-BFGS."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from fracinfer.arrays import TINY, Floats
from fracinfer.errors import SolverError
from fracinfer.inference.logp.compiled import CompiledLogp
from fracinfer.inference.model.statistical_model import StatisticalModel
from fracinfer.solver.discretisation.mesh import Mesh
from fracinfer.solver.kernel_cache import kernel_function
from fracinfer.solver.kernels.logp import records as r

_ROUGH = 1e-6  # the relative gain at which a climb ends: enough to rank the maxima
EXACT = _ROUGH**2


class Optimum(NamedTuple):
    logp: float
    point: Floats
    evaluations: int = 0  # that the climb took


def prior_scales(points: Floats) -> Floats:
    """A robust standard deviation of each coordinate."""
    low, high = np.quantile(points, [1 / 4, 3 / 4], axis=0)
    return np.asarray((high - low) / (2 * ndtri(3 / 4)) + TINY)


def climb(logp: CompiledLogp, start: Floats, scales: Floats, tolerance: float = _ROUGH) -> Optimum:
    """The local maximum above ``start``, by `kernels.logp.climb` in units of ``scales``."""
    (value, gradient), size = logp(start), len(start)
    if not math.isfinite(value):
        return Optimum(value, start, 1)
    slopes = gradient * scales / -math.hypot(1, value)
    here, counts = (
        np.array([value, -math.asinh(value), *start, *slopes]),
        np.array([0, 1], np.int64),
    )
    arrays = {"here": here, "counts": counts, "pairs": np.empty((r.CLIMB_MEMORY, 2 * size + 1))}
    density = {"size": size, "function": logp.function, "program": logp.program.ctypes.data}
    record = r.ClimbRecord(**arrays, **density, scales=scales, tolerance=tolerance)
    for _ in range(r.CLIMB_MEMORY + size):  # a few steps at a time, so that Ctrl-C is heard
        if kernel_function("logp.climb", "advance", 2)(record.address, 10):
            break
    return Optimum(here[r.LOGP].item(), here[r.OF_STATE :][:size], int(counts[r.EVALUATIONS]))


def no_start_error(model: StatisticalModel, points: Floats, mesh: Mesh) -> SolverError:
    """Why the log-density is not finite at any of these points."""
    opening = "No starting point was found at which the data are possible"
    for found in model.distributions(model.space.values_at(points), mesh):
        is_at_fault = np.isfinite(found.mean) & ~np.isfinite(found.log_likelihood())
        if is_at_fault.any():
            k, column = int(is_at_fault.sum(axis=0).argmax()), found.column
            return SolverError(
                f"{opening}. The mean of {column.name} at time {column.time[k]:g} is typically "
                f"{np.median(found.mean[is_at_fault[:, k], k]):.3g}, under which "
                f"{column.noise.title} noise cannot give {column.value[k]:g}. Means are never "
                "clipped: use normal noise, or priors and initial states that keep the mean in "
                "the range that this noise allows.",
                float(column.time[k]),
            )
    return SolverError(
        f"{opening}: the solution, a mean or their gradients are not finite for any draw of the "
        "prior. Look at the prior's trajectories with `fracinfer check`, and narrow the priors."
    )

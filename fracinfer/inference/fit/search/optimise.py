"""Climb to a local maximum of a posterior, by L-BFGS."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtri

from fracinfer.arrays import TINY, Floats
from fracinfer.errors import SolverError
from fracinfer.inference.logp.compiled import CompiledLogp
from fracinfer.inference.model.statistical_model import StatisticalModel
from fracinfer.solver.discretisation.mesh import Mesh

_ROUGH = 1e-6  # the relative gain at which a climb ends: enough to rank the maxima
EXACT = _ROUGH**2
# A long memory follows a ridge. A short line search gives up at the tiny jumps of an adaptive mesh.
_OPTIONS = {"maxcor": 30, "maxls": 12, "gtol": 0}


class Optimum(NamedTuple):
    logp: float
    point: Floats
    evaluations: int = 0  # that the climb took


def prior_scales(points: Floats) -> Floats:
    """A robust standard deviation of each coordinate."""
    low, high = np.quantile(points, [1 / 4, 3 / 4], axis=0)
    return np.asarray((high - low) / (2 * ndtri(3 / 4)) + TINY)


def climb(logp: CompiledLogp, start: Floats, scales: Floats, tolerance: float = _ROUGH) -> Optimum:
    """The local maximum above ``start``, by L-BFGS in units of ``scales``.

    From afar the log-density spans many orders of magnitude, so its logarithm is climbed.
    """
    best = first = Optimum(logp(start)[0], start, 1)
    if not math.isfinite(first.logp):
        return first

    def objective(step: Floats) -> tuple[float, Floats]:
        nonlocal best
        value, gradient = logp(point := start + scales * step)
        if not math.isfinite(value):  # worse than the start but finite, so the line search backs up
            return 1 - math.asinh(first.logp), np.zeros_like(step)
        best = Optimum(value, point) if value > best.logp else best
        return -math.asinh(value), gradient * (scales / -math.hypot(1, value))

    options = _OPTIONS | {"ftol": tolerance, "maxiter": 10 * (_OPTIONS["maxcor"] + len(start))}
    with np.errstate(all="ignore"):
        found = minimize(objective, 0 * start, jac=True, method="L-BFGS-B", options=options)
    return best._replace(evaluations=found.nfev)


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

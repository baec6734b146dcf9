"""Climb to a local maximum of a posterior, by L-BFGS."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from fracinfer.arrays import Floats
from fracinfer.errors import SolverError
from fracinfer.inference.logp.compiled import CompiledLogp
from fracinfer.inference.model.statistical_model import StatisticalModel
from fracinfer.solver.discretisation.mesh import AdaptiveMesh, Mesh


class Optimum(NamedTuple):
    logp: float
    point: Floats


def prior_scales(points: Floats) -> Floats:
    """A robust standard deviation of each coordinate."""
    low, high = np.quantile(points, [0.16, 0.84], axis=0)
    return np.maximum((high - low) / 2, 1e-12)


def find_map(logp: CompiledLogp, start: Floats, scales: Floats, tolerance: float) -> Optimum:
    """The local maximum above ``start``, by L-BFGS in units of ``scales``."""
    first = logp(start)[0]
    if not math.isfinite(first):
        return Optimum(first, start)
    penalty = -first + abs(first) + 100  # finite, so that the line search backs away from it

    def objective(step: Floats) -> tuple[float, Floats]:
        value, gradient = logp(start + scales * step)
        return (-value, -scales * gradient) if -value < 1e150 else (penalty, np.zeros_like(step))

    options = {"maxiter": 300 + 10 * len(start), "ftol": tolerance, "maxcor": 20, "maxls": 40}
    if isinstance(logp.mesh, AdaptiveMesh):  # the log-density then has tiny jumps
        options |= {"ftol": max(tolerance, 1e-9), "maxls": 8}
    with np.errstate(all="ignore"):
        found = minimize(
            objective, np.zeros_like(start), jac=True, method="L-BFGS-B", options=options
        )
    point = start + scales * found.x
    reached = logp(point)[0]
    return Optimum(reached, point) if reached > first else Optimum(first, start)


def approach(logp: CompiledLogp, start: Floats, scales: Floats) -> tuple[Optimum, int]:
    """The same from afar and roughly, with the number of evaluations that it took.

    There the log-density spans many orders of magnitude, so it is its logarithm that is climbed.
    """
    first = logp(start)[0]
    if not math.isfinite(first):
        return Optimum(first, start), 1
    best = Optimum(first, start)

    def objective(step: Floats) -> tuple[float, Floats]:
        nonlocal best
        value, gradient = logp(point := start + scales * step)
        if not math.isfinite(value):
            return 1 - math.asinh(first), np.zeros_like(step)
        best = Optimum(value, point) if value > best.logp else best
        return -math.asinh(value), gradient * (scales / -math.hypot(1, value))

    options = {"maxiter": 300 + 10 * len(start), "ftol": 1e-6, "maxcor": 30, "maxls": 12}
    with np.errstate(all="ignore"):
        found = minimize(
            objective, np.zeros_like(start), jac=True, method="L-BFGS-B", options=options
        )
    return best, found.nfev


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

"""Climb the marginal posterior of the parameters, with the latent variables integrated out.

The joint mode of parameters and noise is of no use. It favours whatever lets a small noise do much,
such as a high order, and may lie tens of log-units below the place where the mass is. The two
differ by the volume of the latent variables' posterior, so its gradient is added as a pull.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize

from fracinfer.arrays import Floats
from fracinfer.inference.latent.marginal import CONVERGED, Marginal, MarginalMode, Tether
from fracinfer.inference.logp.compiled import CompiledLogp

_ROUNDS, _ENOUGH = 20, 0.1  # and the gain in log-mass that is worth another
_REACH = 1.5  # of one round: in a scale's logarithm, or in prior sds of another coordinate
_SHRINKS = 3  # times that the reach is cut to a third, before a round gives up
_NUDGE = 1e-3  # for differences of what is itself made of differences
_LEAST_STRETCH = 1 / 40  # of the data: if the noise cannot meet so little more, it never will


def climbed(marginal: Marginal, point: Floats) -> MarginalMode:
    """The marginal mode above this point, by steps within a region that is trusted."""
    peak, reach = _best_noise(marginal, point), _REACH
    for _ in range(_ROUNDS if math.isfinite(peak.laplace.log_mass) else 0):
        last, pull = peak, _volume_gradient(marginal, peak)
        for _ in range(_SHRINKS):
            tether = marginal.tether(last.linear.point, reach, pull)
            trial = marginal.conditional_mode(_best_scales(marginal, last, tether, reach), tether)
            if trial.laplace.log_mass > last.laplace.log_mass:
                peak, reach = trial, min(2 * reach, _REACH)
                break
            reach /= 3
        if peak.laplace.log_mass < last.laplace.log_mass + _ENOUGH:
            break
    return peak


def _best_noise(marginal: Marginal, point: Floats) -> MarginalMode:
    return marginal.conditional_mode(point, marginal.holding(point, marginal.shared))


def _best_scales(marginal: Marginal, peak: MarginalMode, tether: Tether, reach: float) -> Floats:
    """The peak's point, with the scales within reach that its linear model likes best."""
    linear, start = peak.linear, peak.linear.point[marginal.scales]

    def objective(scales: Floats) -> tuple[float, Floats]:
        moved = scales + _NUDGE * np.eye(len(scales) + 1, len(scales), -1)
        masses = np.array(marginal.at_scales(linear, moved, tether)) - peak.laplace.log_mass
        if not np.isfinite(masses).all():  # worse than the start, so that the line search backs up
            return 1.0, 0 * scales
        return -masses[0], (masses[0] - masses[1:]) / _NUDGE

    if not start.size:
        return linear.point
    bounds = np.column_stack([start - reach, start + reach])
    options = {"maxiter": 10, "gtol": 2 * _ENOUGH, "maxls": 8}
    found = minimize(objective, start, jac=True, bounds=bounds, options=options)
    return marginal.rescaled(linear.point, found.x)


def _volume_gradient(marginal: Marginal, peak: MarginalMode) -> Floats:
    """The gradient of the log-volume by each shared location, with the best noise for each."""
    (linear, laplace), found = peak, np.zeros(len(marginal.shared))
    for k, index in enumerate(marginal.shared):
        point, step = linear.point.copy(), _NUDGE * marginal.sizes[k]
        point[index] += step
        point[marginal.space.own_index] += step * laplace.following[..., k]
        moved = marginal.at(point, marginal.holding(point)).laplace
        if math.isfinite(moved.log_mass):
            found[k] = (moved.log_volume - laplace.log_volume) / step
    return found


def start_under_strong_noise(
    marginal: Marginal, stages: Sequence[Marginal], starts: Floats
) -> Floats:
    """A point whose noise meets the data, where no quicker way found one.

    The starts are compared on the ``stages``, which hold short beginnings of the data. The best
    then takes in ever more of them; and where too much at once fails, it takes less.
    """
    peaks = []
    for point in starts:
        for stage in stages or [marginal]:
            peak = stage.conditional_mode(point, stage.holding(point, marginal.orders))
            point = peak.linear.point
        peaks.append(peak)
    point = max(peaks, key=lambda one: one.laplace.log_mass).linear.point

    model, mesh = marginal.logp.model, marginal.logp.mesh
    times = np.unique(np.concatenate([one.time for one in model.columns]))
    last = max((one.time.max() for stage in stages for one in stage.logp.model.columns), default=0)
    done = int((times <= last).sum())
    more = max(done, 2)
    while (end := done + more) < len(times):
        stage = Marginal(CompiledLogp(model.until(times[end - 1]), mesh), marginal.prior_sds)
        linear, laplace = _best_noise(stage, point)
        if laplace.gain < CONVERGED:
            done, point = end, linear.point
        elif more > max(_LEAST_STRETCH * len(times), 1):
            more //= 2
        else:
            break
    return point

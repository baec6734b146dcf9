"""Find the marginal mode where the noise in the dynamics is strong.

`Marginal.mode` takes the joint mode of the parameters and the noise. That favours whatever lets a
small noise do much, such as a high order or a large scale, and strong noise then leads it astray.
Here the parameters climb the Laplace approximation itself, with its term for the volume. That costs
a linearisation for each of them in every round, so it is kept for when the quick way fails.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from fracinfer.arrays import Floats
from fracinfer.inference.latent.marginal import CONVERGED, Marginal, MarginalMode
from fracinfer.inference.logp.compiled import CompiledLogp

_ROUNDS, _ENOUGH = 20, 0.2  # and the gain in log-mass that is worth another
_REACH = 0.7  # of a scale's logarithm, or of another coordinate in the prior's sd
_COMPARED = 2  # stages, after which only the best start goes on


def marginal_mode(
    marginal: Marginal,
    stages: Sequence[Marginal],
    starts: Sequence[Floats],
    update: Callable[[int, int], None],
) -> MarginalMode:
    """``stages`` hold ever longer beginnings of the data."""
    peaks, total = [], len(starts) + _ROUNDS
    for point in starts:
        for stage in stages[:_COMPARED] or [marginal]:
            peak = stage.conditional_mode(point, 0.3, held=len(marginal.orders))
            point = peak.linear.point
        peaks.append(peak)
        update(len(peaks), total)
    point = max(peaks, key=lambda one: one.newton.log_mass).linear.point
    peak, reach = _through_the_data(marginal, point, stages[:_COMPARED]), _REACH
    for done in range(
        _ROUNDS if math.isfinite(peak.newton.log_mass) and peak.newton.gain < CONVERGED else 0
    ):
        last, (peak, reach) = peak, _improved(marginal, peak, reach)
        update(len(starts) + done + 1, total)
        if not peak.newton.log_mass > last.newton.log_mass + _ENOUGH:
            break
    return peak


def _through_the_data(marginal: Marginal, point: Floats, met: Sequence[Marginal]) -> MarginalMode:
    """Find the noise for ever more of the data. Where too much at once fails, it takes less."""
    model, mesh = marginal.logp.model, marginal.logp.mesh
    times = np.unique(np.concatenate([one.time for one in model.columns]))
    last = max((one.time.max() for stage in met for one in stage.logp.model.columns), default=0)
    done = int((times <= last).sum())
    more = max(done, 2)
    while (end := done + more) < len(times):
        stage = Marginal(CompiledLogp(model.until(times[end - 1]), mesh), marginal.prior_sds)
        linear, newton = _best_noise(stage, point)
        if newton.gain < CONVERGED:
            done, point = end, linear.point
        elif more > len(times) / 40:
            more //= 2
        else:
            break
    return _best_noise(marginal, point)


def _best_noise(marginal: Marginal, point: Floats) -> MarginalMode:
    return marginal.conditional_mode(point, 0.05, held=len(marginal.shared))


def _improved(marginal: Marginal, peak: MarginalMode, reach: float) -> tuple[MarginalMode, float]:
    """After one Newton step of the scales and the shared locations; and the next one's reach."""
    (linear, newton), sizes = peak, marginal.sizes[: len(marginal.shared)]
    pull, point = _volume_gradient(marginal, peak), linear.point
    if marginal.scales:
        point = marginal.with_best_scales(peak, reach, pull)
    step = next(marginal.at_scales(linear, point[None, marginal.scales], pull)).step
    share = 1 / max(np.abs(step[marginal.shared] / sizes).max(initial=0) / reach, 1)
    for _ in range(3):
        trial = _best_noise(marginal, point + share * step)
        if trial.newton.log_mass > newton.log_mass:
            return trial, min(2 * reach, _REACH)
        # The scales go back geometrically, and the latent variables with them.
        halfway = (linear.point + point)[marginal.scales] / 2
        point, share, reach = marginal.rescaled(linear.point, halfway), share / 3, reach / 2
    return peak, reach


def _volume_gradient(marginal: Marginal, peak: MarginalMode) -> Floats:
    """By each shared location, while the noise follows it so as to keep meeting the data."""
    (linear, newton), found = peak, np.zeros(len(marginal.shared))
    assert newton.following is not None
    for k, index in enumerate(marginal.shared):
        point, step = linear.point.copy(), 1e-3 * marginal.sizes[k]
        point[index] += step
        point[marginal.space.own_index] += step * newton.following[..., k]
        moved = marginal.newton_at(marginal.linearise(point))
        if math.isfinite(moved.log_mass):
            found[k] = (moved.log_volume - newton.log_volume) / step
    return found

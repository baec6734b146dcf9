"""Find the modes of a posterior from draws of its prior, and scatter points around them.

An oscillating model has false modes, with the wrong number of cycles, that trap a chain for good.
Many short optimisations find the real one. Every other start sees the data a stretch at a time,
because the first cycle alone has no such traps.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from fracinfer.arrays import Floats
from fracinfer.inference.density import Density

DEFAULT_STARTS = 24
_STAGES = (1 / 8, 1 / 4, 1 / 2)
_CANDIDATES = 8  # prior draws behind each start
_CONFIRMATIONS = 3  # the search goes on until this many starts agree on the best mode
_PATIENCE = 5  # or until it has made this many times the starts asked for
_WORTH_A_LOOK = 15.0  # how far below the best, in log-density, a mode is still weighed
RIVAL = math.log(100)  # a mode matters if it holds a hundredth of the best one's mass


class Peak(NamedTuple):
    height: float
    point: Floats


class Mode(NamedTuple):
    """A peak with its normal approximation."""

    height: float
    point: Floats
    axes: Floats  # columns: the principal axes, each one standard deviation long
    log_mass: float

    def distance(self, point: Floats) -> float:
        return float(np.linalg.norm((point - self.point) @ self.axes / (self.axes**2).sum(axis=0)))

    @property
    def precisions(self) -> Floats:
        """Of each entry, with all the others held fixed."""
        return ((self.axes / (self.axes**2).sum(axis=0)) ** 2).sum(axis=1)

    def scatter(self, random: np.random.Generator, count: int, width: float) -> Floats:
        return self.point + width * random.standard_normal((count, len(self.point))) @ self.axes.T


def prior_scales(points: Floats) -> Floats:
    """A robust standard deviation of each entry."""
    low, high = np.quantile(points, [0.16, 0.84], axis=0)
    return np.maximum((high - low) / 2, 1e-12)


def climb(density: Density, start: Floats, scales: Floats, tolerance: float = 1e-9) -> Peak:
    """L-BFGS, in units of the prior's spread."""
    height = density(start)[0]
    if not math.isfinite(height):
        return Peak(height, start)
    penalty = -height + abs(height) + 100  # finite, so that the line search backs away from it

    def objective(step: Floats) -> tuple[float, Floats]:
        value, gradient = density(start + scales * step)
        return (-value, -scales * gradient) if -value < 1e150 else (penalty, np.zeros_like(step))

    options = {"maxiter": 300 + 10 * len(start), "ftol": tolerance, "maxcor": 20, "maxls": 40}
    with np.errstate(all="ignore"):
        found = minimize(
            objective, np.zeros_like(start), jac=True, method="L-BFGS-B", options=options
        )
    point = start + scales * found.x
    reached = density(point)[0]
    return Peak(reached, point) if reached > height else Peak(height, start)


def search(
    density: Density, scales: Floats, random: np.random.Generator, starts: int
) -> list[Peak]:
    """The end of each optimisation that found a possible point, highest first."""
    joint = density.joint
    times = np.unique(np.concatenate([one.time for one in joint.series]))
    ends = sorted({int(share * len(times)) for share in _STAGES} - {0, 1})
    stages = [Density(joint.until(times[end]), density.resolution) for end in ends]
    candidates = joint.unknowns.prior_points(random, _PATIENCE * starts * _CANDIDATES)
    peaks: list[Peak] = []
    for index, batch in enumerate(np.split(candidates, _PATIENCE * starts)):
        best = max((peak.height for peak in peaks), default=math.inf)
        if index >= starts and sum(peak.height > best - 0.1 for peak in peaks) >= _CONFIRMATIONS:
            break
        route = [*stages, density] if index % 2 else [density]
        point = max(batch, key=lambda candidate: route[0](candidate)[0])
        for stage in route:
            peak = climb(stage, point, scales, 1e-7 if stage is density else 1e-4)
            point = peak.point
        if math.isfinite(peak.height):
            peaks.append(peak)
    return sorted(peaks, key=lambda peak: -peak.height)


def weigh(density: Density, points: Sequence[Floats], scales: Floats) -> list[Mode]:
    """The distinct modes near these points (given best first) that matter, heaviest first."""
    modes: list[Mode] = []
    for point in points:
        if any(mode.distance(point) < 2 for mode in modes):
            continue
        peak = climb(density, point, scales, 1e-12)
        if math.isfinite(peak.height) and not any(mode.distance(peak.point) < 2 for mode in modes):
            modes.append(_approximate(density, peak, scales))
    modes.sort(key=lambda mode: -mode.log_mass)
    return [mode for mode in modes if mode.log_mass > modes[0].log_mass - RIVAL]


def leading(peaks: Sequence[Peak]) -> list[Floats]:
    return [peak.point for peak in peaks if peak.height > peaks[0].height - _WORTH_A_LOOK]


def _approximate(density: Density, peak: Peak, scales: Floats) -> Mode:
    """No axis is longer than the prior allows, even where the surface is flat or curves up."""
    with np.errstate(all="ignore"):
        rows = [
            (density(peak.point - shift)[1] - density(peak.point + shift)[1]) * scales / 2e-5
            for shift in np.diag(1e-5 * scales)
        ]
    hessian = np.nan_to_num(np.array(rows), posinf=0, neginf=0)
    curvatures, directions = np.linalg.eigh((hessian + hessian.T) / 2)
    lengths = np.maximum(np.abs(curvatures), 1) ** -0.5
    axes = scales[:, None] * directions * lengths
    orthogonal, sizes, _ = np.linalg.svd(axes)
    return Mode(*peak, orthogonal * sizes, peak.height + float(np.log(lengths).sum()))


def starting_point(density: Density, modes: Sequence[Mode], random: np.random.Generator) -> Floats:
    """A point wider of a mode than the posterior is, so that R-hat means something."""
    mode = modes[int(random.integers(len(modes)))]
    floor = mode.height - 3 * len(mode.point) - 10  # lower than this, it may be in another basin
    for width in np.geomspace(2, 0.01, 40):
        point = mode.scatter(random, 1, width)[0]
        if density(point)[0] > floor:
            return point
    return mode.point

"""The peaks of a posterior, each with its Laplace approximation."""

import math
from collections.abc import Iterable
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from fracinfer.arrays import Floats
from fracinfer.inference.fit.search.optimise import EXACT, Optimum, climb
from fracinfer.inference.logp.compiled import CompiledLogp

NEGLIGIBLE = math.log(1000)  # of log-mass below the best: a skewed mode may be 10 times its guess
SAME_PEAK = 2.0  # standard deviations
_MOST_POLISHED = 12  # optima: each costs a Hessian
_NUDGE = 1e-5  # of the prior's spread: the step of a finite difference


class Peak(NamedTuple):
    """A maximum, near which the posterior is normal with the covariance ``root @ root.T``."""

    logp: float
    point: Floats
    root: Floats  # lower triangular

    @property
    def log_mass(self) -> float:
        return self.logp + float(np.log(self.root.diagonal()).sum())

    def is_near(self, point: Floats) -> bool:
        return bool(np.linalg.norm(np.linalg.solve(self.root, point - self.point)) < SAME_PEAK)


def find_peaks(logp: CompiledLogp, points: Iterable[Floats], scales: Floats) -> list[Peak]:
    """The distinct peaks near these points (given best first) that matter, heaviest first."""
    peaks: list[Peak] = []
    tried: list[Peak] = []  # each at its start, which a rough mesh may have put well off the peak

    def near(known: list[Peak], point: Floats) -> Peak | None:
        return next((peak for peak in known if peak.is_near(point)), None)

    for point in islice((x for x in points if not near(peaks + tried, x)), _MOST_POLISHED):
        optimum = climb(logp, _possible_near(logp, point, scales), scales, EXACT)
        if math.isfinite(optimum.logp):
            if (peak := near(peaks, optimum.point)) is None:
                peaks.append(peak := laplace(logp, optimum, scales))
            tried.append(peak._replace(point=point))
    peaks.sort(key=lambda peak: -peak.log_mass)
    return [peak for peak in peaks if peak.log_mass > peaks[0].log_mass - NEGLIGIBLE]


def _possible_near(logp: CompiledLogp, point: Floats, scales: Floats) -> Floats:
    """The point, or one nearby at which the data are possible on this mesh."""
    random = np.random.default_rng(0)
    moved = (point + r * random.normal(0, scales) for r in np.geomspace(_NUDGE, 0.1))
    return next((one for one in chain([point], moved) if logp(one)[0] > -math.inf), point)


def laplace(logp: CompiledLogp, optimum: Optimum, scales: Floats) -> Peak:
    """The normal approximation at a maximum, from central differences of the gradient.

    No axis is longer than ``scales``, the prior's spread, even where the surface is flat.
    """
    with np.errstate(all="ignore"):
        rows = [
            (logp(optimum.point - shift)[1] - logp(optimum.point + shift)[1]) * scales / 2 / _NUDGE
            for shift in np.diag(_NUDGE * scales)
        ]
    hessian = np.nan_to_num(np.array(rows), posinf=0, neginf=0)
    curvatures, directions = np.linalg.eigh((hessian + hessian.T) / 2)
    axes = scales[:, None] * directions / np.sqrt(np.maximum(np.abs(curvatures), 1))
    root = np.linalg.qr(axes.T, mode="r").T
    return Peak(optimum.logp, optimum.point, root * np.sign(root.diagonal()))

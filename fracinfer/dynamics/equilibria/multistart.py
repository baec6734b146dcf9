"""Newton's method from many starts, for faces that the homotopy cannot settle.

It solves ``log(gains / losses) = 0`` for the logarithms of the states. That is nearly linear far
from a root, so starts that are many orders of magnitude off still converge. It proves nothing
about what it does not find.
"""

from typing import NamedTuple

import numpy as np
import sympy as sp

from fracinfer.dynamics.gain_loss import parts_calculator
from fracinfer.dynamics.stacks import largest, solve_each
from fracinfer.dynamics.vector_field import Face, VectorField
from fracinfer.equations.expressions.shared import bottom_up

_STARTS, _FEWEST_STARTS, _ALL_STARTS = 400, 16, 8000
_CHUNK = 4000
_BALANCED = 1e-12
_FLAT = 1e-6  # a singular value below this may be zero


class FacePoints(NamedTuple):
    """Equilibria on one face. Of a continuum there is one point for each case."""

    case: np.ndarray
    points: np.ndarray  # (point, state)
    error: np.ndarray  # relative
    dimension: np.ndarray  # 0 for an isolated point

    @classmethod
    def nothing(cls, states: int) -> "FacePoints":
        return cls(np.zeros(0, int), np.zeros((0, states)), np.zeros(0), np.zeros(0, int))

    @classmethod
    def joined(cls, parts: "list[FacePoints]") -> "FacePoints":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def where(self, chosen: np.ndarray) -> "FacePoints":
        return FacePoints(*(column[chosen] for column in self))


def embedded(present: np.ndarray, face: Face, states: int) -> np.ndarray:
    points = np.zeros((*present.shape[:-1], states))
    points[..., list(face)] = present
    return points


def search(field: VectorField, face: Face, cases: np.ndarray) -> FacePoints:
    random, balance = np.random.default_rng(0), _LogBalance(field, face)
    count = int(np.clip(_ALL_STARTS // len(cases), _FEWEST_STARTS, _STARTS))
    with np.errstate(all="ignore"):
        found = balance.explore(_starts(random, count, len(face)), cases)
        if count < _STARTS:
            # A few cases get the full search, and what any case found is tried on the others.
            few = np.unique(cases[np.linspace(0, len(cases) - 1, 12).astype(int)])
            thorough = balance.explore(_starts(random, _STARTS, len(face)), few)
            seeds = [random.permutation(one.points)[:24] for one in (found, thorough)]
            again = balance.explore(np.log(np.vstack(seeds)[:, list(face)]), cases)
            found = FacePoints.joined([found, thorough, again])
        return _distinct(found, face)


def _starts(random: np.random.Generator, count: int, n: int) -> np.ndarray:
    widths = np.resize([1.0, 2.5, 5.0, 10.0], count)[:, None]
    return widths * (random.standard_normal((count, n)) + random.standard_normal((count, 1)))


def _distinct(found: FacePoints, face: Face) -> FacePoints:
    """Each isolated point once, and the most central point of each case's continuum."""
    z = np.log(found.points[:, list(face)])
    order = np.lexsort((largest(z), found.error, -found.dimension, found.case))
    found, z = found.where(order), z[order]
    kept, waiting = [np.zeros(0, int)], np.arange(len(z))
    while waiting.size:
        _, first, group = np.unique(found.case[waiting], return_index=True, return_inverse=True)
        kept.append(waiting[first])
        leader = waiting[first][group]
        reach = 1e-7 + 100 * (found.error[waiting] + found.error[leader])
        same = largest(z[waiting] - z[leader]) <= reach
        waiting = waiting[~same & (found.dimension[waiting] == 0)]
    return found.where(np.concatenate(kept))


class _LogBalance:
    def __init__(self, field: VectorField, face: Face) -> None:
        self.field, self.face, self.n = field, face, len(face)
        parts = list(bottom_up(field.folded.rhs))
        self.sums = [e for e in parts if e.is_Add]
        self.sigmoids = [e for e in parts if isinstance(e, sp.tanh | sp.erf)]

    def explore(self, starts: np.ndarray, cases: np.ndarray) -> FacePoints:
        z, case = np.tile(starts, (len(cases), 1)), np.repeat(cases, len(starts))
        size = max(1, _CHUNK // self.n)
        parts = [self._from(z[i : i + size], case[i : i + size]) for i in range(0, len(z), size)]
        return FacePoints.joined([FacePoints.nothing(len(self.field.states)), *parts])

    def _from(self, z: np.ndarray, case: np.ndarray) -> FacePoints:
        z, converged = self._solve(z, case)
        z, case = z[converged], case[converged]
        _, sigma, directions = np.linalg.svd(self._jacobian(z, case))
        nullity = (sigma < _FLAT).sum(axis=1)
        error = np.clip(1e-11 / sigma[:, -1], 1e-10, 1e-4)

        # Test for a continuum: step along the null vector, solve again, and see if the root moved.
        dimension, flat = np.zeros(len(z), int), np.flatnonzero(nullity)
        for sign in (1, -1):
            moved, solved = self._solve(z[flat] + sign * 0.1 * directions[flat, -1], case[flat])
            slides = flat[solved & (np.linalg.norm(moved - z[flat], axis=1) > 0.05)]
            dimension[slides] = nullity[slides]
        # As a state tends to zero or infinity, the residual can vanish without a root. Reject
        # singular points at which some term is small enough to be lost in rounding.
        real = (nullity == 0) | (self._least_share(z, case) > 1e-8)
        return FacePoints(case, self._points(z), error, dimension).where(real)

    def _solve(self, z: np.ndarray, case: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Gauss-Newton steps in a trust region. Returns the points, and which are roots."""
        z, radius = z.copy(), np.full(len(z), 2.0)
        residual = self._residuals(z, case)
        active = np.flatnonzero(np.isfinite(largest(residual)))
        for _ in range(80):
            active = active[(largest(residual[active]) > 1e-15) & (radius[active] > 1e-9)]
            if not active.size:
                break
            jacobian = self._jacobian(z[active], case[active])
            normal = jacobian.mT @ jacobian
            normal += (1e-14 * np.trace(normal, axis1=1, axis2=2))[:, None, None] * np.eye(self.n)
            step = -solve_each(normal, jacobian.mT @ residual[active, :, None])[..., 0]
            length = np.minimum(largest(step), radius[active])
            trial = z[active] + step * (length / largest(step))[:, None]
            new = self._residuals(trial, case[active])
            gain = np.linalg.norm(new, axis=1) / np.linalg.norm(residual[active], axis=1)
            better = (gain < 1) & (largest(trial) < 120)
            z[active[better]], residual[active[better]] = trial[better], new[better]
            radius[active] = np.where(better, np.minimum(3 * length, 8.0), length / 4)
            active = active[np.isfinite(largest(step)) & (np.abs(gain - 1) > 1e-9)]
        return z, largest(residual) < _BALANCED

    def _points(self, z: np.ndarray) -> np.ndarray:
        return embedded(np.exp(z), self.face, len(self.field.states))

    def _residuals(self, z: np.ndarray, case: np.ndarray) -> np.ndarray:
        calculate = parts_calculator(self.field.values(self._points(z), case))
        residuals = np.empty((*z.shape[:-1], len(self.field.states)))
        for i, rhs in enumerate(map(calculate, self.field.folded.rhs)):
            residuals[..., i] = np.where(rhs.size == 0, 0.0, np.log(rhs.gain / rhs.loss))
        return residuals

    def _jacobian(self, z: np.ndarray, case: np.ndarray, h: float = 1e-5) -> np.ndarray:
        shifts = h * np.eye(self.n)[:, None, :]
        above, below = self._residuals(z + np.array([shifts, -shifts]), case)
        return np.nan_to_num(np.moveaxis(above - below, 0, -1) / (2 * h), posinf=0, neginf=0)

    def _least_share(self, z: np.ndarray, case: np.ndarray) -> np.ndarray:
        """The smallest ratio ``|term| / sum |terms|`` over the non-zero terms of every sum."""
        calculate = parts_calculator(self.field.values(self._points(z), case))
        least = np.ones(len(z))
        for total in self.sums:
            for term in total.args:
                share = calculate(term).size / calculate(total).size
                least = np.where(share > 0, np.minimum(least, share), least)
        for sigmoid in self.sigmoids:  # 1 - |tanh| and 1 - |erf| are lost in the same way
            least = np.minimum(least, 1 - np.abs(calculate(sigmoid).value))
        return least

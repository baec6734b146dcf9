"""The posterior of a model's scales, with everything else integrated out by Laplace's method.

The *scales* are the spreads of pooled parameters, the standard deviations of latent paths, and
the parameters of the errors. The joint mode is of no use with them: it lies in the neck of a
funnel. All other coordinates are *locations*.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from fracinfer.arrays import Floats
from fracinfer.equations.codegen.calculator import Calculator
from fracinfer.inference.logp.compiled import CompiledLogp
from fracinfer.inference.model.linearised import STEP, Linearised

CONVERGED = 3.0  # the gain that a Newton step may still promise at a mode
_TOLERANCE = 0.02  # of log-density: a gain that is not worth another linearisation
_LINEARISATIONS, _ITERATIONS = 25, 30  # at most; and steps of L-BFGS after each
_FIXED = 1e8  # times the prior's precision: a stiffness that lets nothing move


class Tether(NamedTuple):
    """A term added to the log-density, which pulls the shared locations and keeps them near."""

    anchor: Floats
    stiffness: Floats
    pull: Floats

    def __call__(self, locations: Floats) -> tuple[float, Floats]:
        """Its value and its gradient."""
        away = locations - self.anchor
        tension = self.stiffness * away
        return float((self.pull - tension / 2) @ away), self.pull - tension


class Laplace(NamedTuple):
    """The normal approximation of the locations' posterior at given scales, by Gauss-Newton.

    Its coordinates are w = (shared, own), which the two roots turn into a move of the locations.
    """

    log_mass: float  # at this point, without the tether
    log_volume: float = 0.0  # the part of that mass which is the posterior's width
    gain: float = math.inf  # that a Newton step promises, with the tether
    promised_mass: float = -math.inf  # after that step, with the tether
    shared_root: Floats = np.empty(0)
    own_root: Floats = np.empty(0)  # (group, own, own)
    following: Floats = np.empty(0)  # (group, own, shared): how the best own move with the shared


class LinearisedAt(Linearised):
    """The model, linearised at ``point``."""

    def __init__(self, logp: CompiledLogp, points: Floats, steps: Floats) -> None:
        super().__init__(logp.model, logp.mesh, logp.model.space.values_at(points), steps)
        self.point = points[0]


class MarginalMode(NamedTuple):
    linear: LinearisedAt
    laplace: Laplace


class Marginal:
    """The marginal posterior. ``sizes`` is the prior's standard deviation of each coordinate."""

    def __init__(self, logp: CompiledLogp, sizes: Floats) -> None:
        self.logp, self.space, self.prior_sds = logp, logp.model.space, sizes
        space, names = self.space, [variable.name for variable in self.space.shared]
        self.scales = [names.index(name) for name in space.scale_names]
        self.orders = [names.index(k) for k in space.order_names if k not in space.scale_names]
        rest = [k for k in range(len(names)) if k not in self.scales + self.orders]
        self.shared = self.orders + rest  # the locations
        self.is_latent = np.concatenate(
            [np.full(size, scale is not None) for size, scale in space.own_blocks]
        )
        own_sizes = np.where(self.is_latent, 1.0, sizes[space.own_index[0]])
        self.sizes = np.append(sizes[self.shared], own_sizes)

    def own_scales(self, points: Floats) -> Floats:
        """(draw, own coordinate): the s of each latent variable, and 1 for the others."""
        calculate, columns = Calculator(self.space.shared_at(points)), []
        for size, scale in self.space.own_blocks:
            columns += [np.zeros(len(points)) + (1 if scale is None else calculate(scale))] * size
        return np.column_stack(columns)

    def linearise(self, point: Floats) -> LinearisedAt:
        steps = STEP * self.sizes
        points = np.tile(point, (1 + len(steps), 1))
        for k, index in enumerate([*self.shared, *self.space.own_index.T]):
            points[1 + k, index] += steps[k]
        return LinearisedAt(self.logp, points, steps)

    def tether(self, point: Floats, reach: float, pull: Floats) -> Tether:
        """A tether under which ``pull`` moves a free location by ``reach`` prior sds."""
        sizes = self.prior_sds[self.shared]
        return Tether(point[self.shared], (1 + np.abs(pull) * sizes) / reach / sizes**2, pull)

    def holding(self, point: Floats, fixed: Sequence[int] = ()) -> Tether:
        """A tether that holds the ``fixed`` shared locations, and leaves the others free."""
        stiffness = _FIXED * np.isin(self.shared, fixed) / self.prior_sds[self.shared] ** 2
        return Tether(point[self.shared], stiffness, 0 * stiffness)

    def at(self, point: Floats, tether: Tether) -> MarginalMode:
        linear = self.linearise(point)
        return MarginalMode(
            linear, self._laplace(point, next(linear.designs(linear.fitted)), tether)
        )

    def at_scales(self, linear: LinearisedAt, scales: Floats, tether: Tether) -> list[float]:
        """The log-mass after a Newton step, for each row of ``scales``, with the same solution."""
        points = np.array([self.rescaled(linear.point, one) for one in scales])
        ratios = self.own_scales(points) / self.own_scales(linear.point[None])
        fitted = self.logp.model.distributions(self.space.values_at(points), self.logp.mesh)
        masses = []
        for point, design, ratio in zip(points, linear.designs(fitted), ratios, strict=True):
            design[..., len(self.shared) :] *= ratio
            masses.append(self._laplace(point, design, tether).promised_mass)
        return masses

    def _tethered(self, point: Floats, tether: Tether) -> tuple[float, Floats]:
        (value, gradient), (more, pull) = self.logp(point), tether(point[self.shared])
        gradient[self.shared] += pull
        return value + more, gradient

    def _laplace(self, point: Floats, design: Floats, tether: Tether) -> Laplace:
        (value, gradient), p = self._tethered(point, tether), len(self.shared)
        with np.errstate(all="ignore"):
            information, prior = design.mT @ design, np.diag(self.sizes**-2.0)
        if not (math.isfinite(value) and np.isfinite(information).all()):
            return Laplace(-math.inf)
        # Each group's own coordinates are eliminated first, so the cost is linear in the groups.
        try:
            own_root = _inverse_root(information[:, p:, p:] + prior[p:, p:])
            coupling = own_root.mT @ information[:, p:, :p]
            outer = (information[:, :p, :p] - coupling.mT @ coupling).sum(axis=0) + prior[:p, :p]
            volume = _log_determinant(own_root) + _log_determinant(_inverse_root(outer))
            shared_root = _inverse_root(outer + np.diag(tether.stiffness))
        except np.linalg.LinAlgError:
            return Laplace(-math.inf)
        mass = value - tether(point[self.shared])[0] + volume
        found = Laplace(mass, volume, 0, 0, shared_root, own_root, -own_root @ coupling)
        gain = float((self._by_w(found, gradient) ** 2).sum()) / 2
        return found._replace(gain=gain, promised_mass=value + volume + gain)

    def _by_w(self, laplace: Laplace, gradient: Floats) -> Floats:
        """The gradient in the coordinates of this approximation."""
        own = gradient[self.space.own_index][:, None]
        shared = gradient[self.shared] + (own @ laplace.following).sum(axis=(0, 1))
        return np.append(shared @ laplace.shared_root, own @ laplace.own_root)

    def conditional_mode(self, point: Floats, tether: Tether) -> MarginalMode:
        """Climb from ``point`` to the best locations, with its scales held fixed."""
        found = self.at(point, tether)
        for _ in range(_LINEARISATIONS):
            if not _TOLERANCE < found.laplace.gain < math.inf:
                break
            higher, gain = self._ascend(found, tether)
            if gain < _TOLERANCE / 2 or (trial := self.at(higher, tether)).laplace.gain == math.inf:
                break
            found = trial
        return found

    def _ascend(self, start: MarginalMode, tether: Tether) -> tuple[Floats, float]:
        """A higher point, and by how much. A gradient costs far less than a linearisation, so
        L-BFGS takes many steps in the coordinates of one.
        """
        (linear, laplace), index, p = start, self.space.own_index, len(self.shared)
        first = self._tethered(linear.point, tether)[0]

        def point_at(w: Floats) -> Floats:
            point, shared = linear.point.copy(), laplace.shared_root @ w[:p]
            own = laplace.own_root @ w[p:].reshape(*index.shape, 1)
            point[self.shared] += shared
            point[index] += own[..., 0] + laplace.following @ shared
            return point

        def objective(w: Floats) -> tuple[float, Floats]:
            value, gradient = self._tethered(point_at(w), tether)
            if not math.isfinite(value):  # worse than the start, so that the line search backs up
                return 1.0, 0 * w
            return first - value, -self._by_w(laplace, gradient)

        options = {"maxiter": _ITERATIONS, "gtol": _TOLERANCE / 2, "ftol": 0}
        origin = np.zeros(p + index.size)
        with np.errstate(all="ignore"):
            found = minimize(objective, origin, jac=True, method="L-BFGS-B", options=options)
        return point_at(found.x), -found.fun

    def rescaled(self, point: Floats, scales: Floats) -> Floats:
        """The point with these scales and the same solution, as each s z is held fixed."""
        moved = point.copy()
        moved[self.scales] = scales
        moved[self.space.own_index] *= np.divide(*self.own_scales(np.array([point, moved])))
        return moved

    def widths(self, linear: LinearisedAt) -> Floats:
        """The standard deviation of the scales' posterior along each coordinate, and at most 1."""
        count = len(self.scales)
        steps = 0.1 * np.concatenate([np.zeros((1, count)), np.eye(count), -np.eye(count)])
        masses = self.at_scales(
            linear, linear.point[self.scales] + steps, self.holding(linear.point)
        )
        with np.errstate(invalid="ignore"):
            curvatures = (2 * masses[0] - np.reshape(masses[1:], (2, count)).sum(axis=0)) / 0.1**2
        return np.nan_to_num(curvatures).clip(1, 1e8) ** -0.5


def _inverse_root(precisions: Floats) -> Floats:
    """The triangular R for which R R' is the covariance."""
    return np.asarray(np.linalg.inv(np.linalg.cholesky(precisions)).mT)


def _log_determinant(roots: Floats) -> float:
    return float(np.log(roots.diagonal(axis1=-2, axis2=-1)).sum())

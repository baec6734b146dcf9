"""The posterior of a model's scales, with everything else integrated out by Laplace's method.

The *scales* are the spreads of pooled parameters, the standard deviations of latent paths, and
the parameters of the errors. The joint mode is of no use with them: it lies in the neck of a
funnel. All other coordinates are *locations*.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from fracinfer.arrays import Floats
from fracinfer.equations.codegen.calculator import Calculator
from fracinfer.inference.logp.compiled import CompiledLogp
from fracinfer.inference.model.linearised import STEP, Linearised

Pull = Floats | float  # added to the gradient by the shared locations
CONVERGED = 3.0  # the gain that a Newton step may still promise at a mode
_REACH = 1.5  # of a scale's coordinate, on one linearisation
_SLACK = 2.0  # of log-mass, which a round may lose: the locations ignore their volume
_ROUNDS, _NEWTON_STEPS = 10, 40


class Newton(NamedTuple):
    """The Gauss-Newton approximation of the locations' posterior, at given scales."""

    step: Floats  # to its mode
    gain: float  # in log-density, on the way there
    log_mass: float
    log_volume: float = 0.0  # the part of that mass which is the posterior's width
    following: Floats | None = None  # (group, own, shared): how the best own move with the shared


class LinearisedAt(Linearised):
    """A linear model that knows its point."""

    def __init__(self, logp: CompiledLogp, points: Floats, steps: Floats) -> None:
        super().__init__(logp.model, logp.mesh, logp.model.space.values_at(points), steps)
        self.point = points[0]


class MarginalMode(NamedTuple):
    linear: LinearisedAt
    newton: Newton


class Marginal:
    """``sizes`` is the prior's standard deviation of each coordinate."""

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

    def at_scales(self, linear: LinearisedAt, scales: Floats, pull: Pull = 0.0) -> Iterator[Newton]:
        """For each row of ``scales``. The solution stays the same, as each s z is held fixed."""
        points, model = np.tile(linear.point, (len(scales), 1)), self.logp.model
        points[:, self.scales] = scales
        ratios = self.own_scales(points) / self.own_scales(linear.point[None])
        points[:, self.space.own_index] /= ratios[:, None]
        fitted = model.distributions(self.space.values_at(points), self.logp.mesh)
        for point, design, ratio in zip(points, linear.designs(fitted), ratios, strict=True):
            design[..., len(self.shared) :] *= ratio
            yield self._newton(point, design, 0, pull)

    def _newton(self, point: Floats, design: Floats, held: int, pull: Pull) -> Newton:
        (value, gradient), own, p = self.logp(point), self.space.own_index, len(self.shared)
        gradient[self.shared] += pull
        step, prior = np.zeros_like(point), np.diag(self.sizes**-2.0)
        with np.errstate(all="ignore"):
            information = design.mT @ design
        failure = Newton(step, 0.0, -math.inf)
        if not (math.isfinite(value) and np.isfinite(information).all()):
            return failure
        # Each group's own coordinates are eliminated first, so the cost is linear in the groups.
        inner, coupling = information[:, p:, p:] + prior[p:, p:], information[:, p:, :p]
        try:
            solved = np.linalg.solve(inner, np.concatenate([coupling, gradient[own, None]], axis=2))
            removed = (coupling.mT @ solved).sum(axis=0)
            outer = information[:, :p, :p].sum(axis=0) + prior[:p, :p] - removed[:, :p]
            slope = gradient[self.shared] - removed[:, p]
            step[self.shared[held:]] = np.linalg.solve(outer[held:, held:], slope[held:])
            log_root = _log_root(inner) + _log_root(outer)
        except np.linalg.LinAlgError:
            return failure
        step[own] = solved[..., p] - solved[..., :p] @ step[self.shared]
        gain = float(gradient @ step) / 2
        return Newton(step, gain, value + gain - log_root, -log_root, -solved[..., :p])

    def newton_at(self, linear: LinearisedAt, held: int = 0) -> Newton:
        return self._newton(linear.point, next(linear.designs(linear.fitted)), held, 0.0)

    def conditional_mode(self, point: Floats, tolerance: float, held: int = 0) -> MarginalMode:
        """The best locations at the scales of ``point``, by Gauss-Newton steps from there.

        The first ``held`` of the shared ones, which begin with the orders, stay where they are.
        """
        for _ in range(_NEWTON_STEPS):
            linear = self.linearise(point)
            newton = self.newton_at(linear, held)
            if newton.gain < tolerance:
                break
            moves = np.abs(newton.step[self.shared]) / self.sizes[: len(self.shared)]
            value, longest = self.logp(point)[0], 1 / moves.max(initial=1)
            trials = [point + longest * 0.6**k * newton.step for k in range(12)]
            reached = [self.logp(trial)[0] for trial in trials[:3]]
            reached += [] if max(reached) > value else [self.logp(t)[0] for t in trials[3:]]
            if max(reached) < value + tolerance / 10:
                break
            point = trials[int(np.argmax(reached))]
        mass = newton.log_mass - newton.gain  # what has not been reached does not count
        return MarginalMode(linear, newton._replace(log_mass=mass))

    def mode(self, point: Floats) -> MarginalMode:
        """The best scales and their locations: each is improved in turn."""
        (linear, newton), reach = self.conditional_mode(point, 0.02), _REACH
        for _ in range(_ROUNDS if self.scales and math.isfinite(newton.log_mass) else 0):
            point = self.with_best_scales(MarginalMode(linear, newton), reach)
            moved = np.abs(point - linear.point)[self.scales].max()
            trial = self.conditional_mode(point, 0.02)
            if trial.newton.log_mass > newton.log_mass - _SLACK:
                linear, newton = trial
            else:  # the linear model promised what the equations cannot give
                reach = moved / 3
            if moved < 0.15:
                break
        return MarginalMode(linear, newton)

    def with_best_scales(self, mode: MarginalMode, reach: float, pull: Pull = 0.0) -> Floats:
        """The mode's point with the best scales within ``reach``, and the same solution."""
        linear, start = mode.linear, mode.linear.point[self.scales]

        def objective(scales: Floats) -> tuple[float, Floats]:
            moved = scales + 1e-4 * np.eye(len(scales) + 1, len(scales), -1)
            masses = np.array([one.log_mass for one in self.at_scales(linear, moved, pull)])
            if not np.isfinite(masses).all():
                return abs(mode.newton.log_mass) + 1e3, np.zeros(len(scales))
            return -masses[0], (masses[0] - masses[1:]) / 1e-4

        bounds = np.column_stack([start - reach, start + reach])
        options = {"maxiter": 20, "gtol": 0.1, "maxls": 8}
        found = minimize(objective, start, jac=True, bounds=bounds, options=options)
        return self.rescaled(linear.point, found.x)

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
        masses = [one.log_mass for one in self.at_scales(linear, linear.point[self.scales] + steps)]
        with np.errstate(invalid="ignore"):
            curvatures = (2 * masses[0] - np.reshape(masses[1:], (2, count)).sum(axis=0)) / 0.1**2
        return np.nan_to_num(curvatures).clip(1, 1e8) ** -0.5


def _log_root(matrices: Floats) -> float:
    """Half the sum of their log-determinants."""
    return float(np.log(np.linalg.cholesky(matrices).diagonal(axis1=-2, axis2=-1)).sum())

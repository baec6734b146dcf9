"""Local stability from the Jacobian, by the test that is right for the model's derivative."""

from enum import StrEnum
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy.sparse.csgraph import connected_components

from fracinfer.dynamics.stability.critical_delay import critical_delays
from fracinfer.dynamics.stability.winding import unstable_roots
from fracinfer.dynamics.stacks import solve_each
from fracinfer.dynamics.vector_field import Linearisation, VectorField
from fracinfer.equations.codegen.calculator import Calculator
from fracinfer.equations.derivative import KERNEL_ARGUMENT, NONSINGULAR
from fracinfer.equations.expressions.delays import lag_can_vary_alone
from fracinfer.equations.expressions.parser import symbol

_CLEAR = 1e-3  # rounding is taken to move no eigenvalue by this fraction of the spectral radius
_LAGS = np.concatenate([np.geomspace(1e-12, 1e12, 600), [1e25, 1e50, 1e100]])


class Verdict(StrEnum):
    """Whether solutions that start near an equilibrium tend to it."""

    STABLE = "stable"
    UNSTABLE = "unstable"
    UNDECIDED = "undecided"


class Judged(NamedTuple):
    eigenvalues: np.ndarray  # (point, state), by falling real part, of the sum over the lags
    growing: np.ndarray  # the number of characteristic roots that are certainly unstable
    certain: np.ndarray  # whether all the other roots are certainly stable
    critical_order: np.ndarray  # NaN where it has no meaning
    critical_delay: np.ndarray  # likewise; infinite where no lag destabilises

    @property
    def verdicts(self) -> np.ndarray:
        choices = [Verdict.UNSTABLE.value, Verdict.STABLE.value]
        return np.select([self.growing > 0, self.certain], choices, Verdict.UNDECIDED.value)


def judge(
    field: VectorField, linear: Linearisation, slack: np.ndarray, cases: np.ndarray
) -> Judged:
    """Each equilibrium's stability. It is undecided if errors of ``slack`` could flip it."""
    orders, derivative, jacobians = field.orders[cases], field.plain.derivative, linear.total
    smooth = (np.isfinite(jacobians) & np.isfinite(slack)).all(axis=(1, 2))
    jacobians, slack = (np.where(smooth[:, None, None], m, 0.0) for m in (jacobians, slack))
    eigenvalues = -np.sort(-np.linalg.eigvals(jacobians).astype(complex), axis=1)
    equal = (orders == orders[:, :1]).all(axis=1)
    critical, delay = np.full((2, len(cases)), np.nan)

    with np.errstate(all="ignore"):
        if field.folded.lags:
            # Below order 1, the conformable derivative makes the lag shrink in its own time.
            is_ordinary = (orders == 1).all(axis=1) & (derivative.kernel is None)
            rows = np.flatnonzero(smooth & (derivative.is_caputo | is_ordinary))
            growing, certain = np.zeros(len(cases), int), np.zeros(len(cases), bool)
            own = linear.of(rows), slack[rows], orders[rows]
            growing[rows], certain[rows] = _by_blocks(*own)
            if len(field.folded.lags) == 1 and lag_can_vary_alone(field.plain.rhs):
                delay[rows] = _critical_delay(*own, growing[rows])
        elif derivative.is_caputo:
            growing, certain = _caputo(jacobians, slack, orders, eigenvalues)
            critical[equal] = _critical_order(jacobians[equal], slack[equal], eigenvalues[equal])
        elif derivative.name in NONSINGULAR:
            growing, certain = _nonsingular(field, jacobians, slack, cases)
        else:
            applies = _classical_test_applies(field)[cases]
            growing, certain = _matignon(jacobians, slack, np.ones(len(cases)), eigenvalues)
            # A user's kernel may damp an oscillation, so only real eigenvalues prove growth.
            if derivative.name == "caputo":
                certain &= growing == 0
                growing = _real_and_positive(jacobians, slack, eigenvalues).sum(axis=1)
            growing, certain = growing * applies, certain & applies
    eigenvalues[~smooth] = np.nan
    return Judged(eigenvalues, growing * smooth, certain & smooth, critical, delay)


def _eigenvalue_error(
    jacobians: np.ndarray, slack: np.ndarray, eigenvalues: np.ndarray, margins: np.ndarray
) -> np.ndarray:
    """Estimate each eigenvalue's error, where it might exceed the distance to the boundary.

    It is measured on perturbed matrices, as linearisation fails for repeated eigenvalues.
    """
    scale = np.abs(eigenvalues).max(axis=1, initial=0)
    diagonal = np.einsum("kii->ki", slack).max(axis=1, initial=0)
    close = (np.abs(margins) <= (_CLEAR * scale + 1e4 * diagonal)[:, None]).any(axis=1)
    close |= (slack > 1e-7 * np.abs(jacobians)).any(axis=(1, 2))
    error, n = np.zeros(eigenvalues.shape), jacobians.shape[1]
    for pattern in (np.ones((n, n)), *np.random.default_rng(0).uniform(-1, 1, (2, n, n))):
        moved = np.linalg.eigvals(jacobians[close] + pattern * slack[close])
        distance = np.abs(eigenvalues[close, :, None] - moved[:, None, :]).min(axis=2)
        error[close] = np.maximum(error[close], 4 * distance)
    return error + 1e-13 * np.abs(eigenvalues)


def _matignon(
    jacobians: np.ndarray, slack: np.ndarray, order: np.ndarray, eigenvalues: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Matignon's (1996) test: stable when every ``|arg eigenvalue| > q pi/2``."""
    angles = np.abs(np.angle(eigenvalues)) - order[:, None] * np.pi / 2
    margins = np.abs(eigenvalues) * np.sin(np.clip(angles, -np.pi / 2, np.pi / 2))
    error = _eigenvalue_error(jacobians, slack, eigenvalues, margins)
    return (margins < -error).sum(axis=1), (np.abs(margins) > error).all(axis=1)


def _real_and_positive(
    jacobians: np.ndarray, slack: np.ndarray, eigenvalues: np.ndarray
) -> np.ndarray:
    error = _eigenvalue_error(jacobians, slack, eigenvalues, np.abs(eigenvalues))
    return (eigenvalues.imag == 0) & (eigenvalues.real > error)


def _critical_order(
    jacobians: np.ndarray, slack: np.ndarray, eigenvalues: np.ndarray
) -> np.ndarray:
    """``(2/pi) min |arg eigenvalue|``. An eigenvalue at zero has no argument."""
    moduli = np.abs(eigenvalues)
    zero = moduli <= _eigenvalue_error(jacobians, slack, eigenvalues, moduli)
    order = np.where(zero, np.inf, np.abs(np.angle(eigenvalues))).min(axis=1) * 2 / np.pi
    return np.where(zero.any(axis=1) & (order > 0), np.nan, order)


def _caputo(
    jacobians: np.ndarray, slack: np.ndarray, orders: np.ndarray, eigenvalues: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    growing, certain = np.zeros(len(orders), int), np.ones(len(orders), bool)
    equal = (orders == orders[:, :1]).all(axis=1)
    growing[equal], certain[equal] = _matignon(
        jacobians[equal], slack[equal], orders[equal, 0], eigenvalues[equal]
    )
    if not equal.all():
        linear = undelayed(jacobians[~equal])
        growing[~equal], certain[~equal] = _by_blocks(linear, slack[~equal], orders[~equal])
    return growing, certain


def undelayed(jacobians: np.ndarray) -> Linearisation:
    cases, n, _ = jacobians.shape
    return Linearisation(jacobians, np.zeros((cases, 0, n, n)), np.zeros((cases, 0)))


def _by_blocks(
    linear: Linearisation, slack: np.ndarray, orders: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Count the unstable roots in each strongly connected component of the Jacobian."""
    growing, certain = np.zeros(len(orders), int), np.ones(len(orders), bool)
    coupled = (np.abs(linear.present) + slack).any(axis=0) | linear.delayed.any(axis=(0, 1))
    count, group = connected_components(coupled, connection="strong")
    for block in (np.flatnonzero(group == index) for index in range(count)):
        own = linear.of(slice(None), block)
        own_slack = slack[:, block][..., block]
        q = orders[:, block]
        if (q == q[:, :1]).all() and not own.delayed.any():
            roots, sure = _matignon(own.present, own_slack, q[:, 0], np.linalg.eigvals(own.present))
        else:
            roots, sure = unstable_roots(own, own_slack, q)
        growing += roots
        certain &= sure
    return growing, certain


def _critical_delay(
    linear: Linearisation, slack: np.ndarray, orders: np.ndarray, growing: np.ndarray
) -> np.ndarray:
    """The critical delay from a grid of frequencies, kept only if the count of roots agrees."""
    at_zero, is_sure = _by_blocks(undelayed(linear.total), slack, orders)
    found = np.full(len(orders), np.nan)
    found[is_sure] = critical_delays(linear.of(is_sure), orders[is_sure], at_zero[is_sure])
    found[(at_zero == 0) & (growing > 0) & (linear.lags[:, 0] < found)] = np.nan
    rows = np.flatnonzero(np.isfinite(found))
    just_before = linear.of(rows)._replace(lags=0.999 * found[rows, None])
    found[rows[_by_blocks(just_before, slack[rows], orders[rows])[0] > 0]] = np.nan
    return found


def _nonsingular(
    field: VectorField, jacobians: np.ndarray, slack: np.ndarray, cases: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """``y = y0 + a f + b I^nu f`` is, linearised, a Caputo system of order nu in ``(1 - aJ) y``.

    Its matrix is ``b J (1 - aJ)^-1``. Once an eigenvalue of aJ has a real part of 1, the jump at
    the start need not leave a solution near the equilibrium, so stability is not claimed.
    """
    derivative, orders = field.plain.derivative, field.orders[cases]
    values = {name: value[cases, None] for name, value in field.params.items()} | {"q": orders}
    normalisation = np.broadcast_to(Calculator(values)(derivative.normalisation), orders.shape)
    usable = (np.isfinite(normalisation) & (normalisation > 0)).all(axis=1)
    normalisation = np.where(usable[:, None], normalisation, 1.0)
    a, b = ((1 - orders) / normalisation)[:, :, None], (orders / normalisation)[:, :, None]

    identity = np.broadcast_to(np.eye(orders.shape[1]), jacobians.shape)
    jump = solve_each(identity - a * jacobians, identity)
    usable &= np.isfinite(jump).all(axis=(1, 2))
    jump = np.where(usable[:, None, None], jump, 0.0)
    matrices = b * jacobians @ jump
    left = np.abs(identity + jacobians @ jump * a.mT)
    nu = orders if derivative.name == "atangana_baleanu" else np.ones_like(orders)
    growing, certain = _caputo(
        matrices, b * left @ slack @ np.abs(jump), nu, np.linalg.eigvals(matrices)
    )
    small_jump = np.linalg.eigvals(a * jacobians).real.max(axis=1, initial=0) < 1 - 1e-9
    return growing * usable, certain & usable & small_jump


def _classical_test_applies(field: VectorField) -> np.ndarray:
    """For each case, whether a kernel has the properties that the eigenvalue test rests on.

    Conformable: T is positive and grows no faster than time, so the integral of 1/T diverges.
    Caputo: F is positive and rises from zero without limit; then s times the Laplace transform of
    1/F maps the right half-plane into itself and takes every positive value. All states must
    share the kernel. A user's kernel is checked on a grid of 603 times.
    """
    derivative, orders = field.plain.derivative, field.orders
    shared = (orders == orders[:, :1]).all(axis=1)
    kernel: sp.Expr | None = derivative.kernel
    if kernel is None:
        return shared
    values = {name: value[:, None] for name, value in field.params.items()}
    values |= {"q": orders[:, :1], KERNEL_ARGUMENT[derivative.name]: _LAGS}
    grid = np.broadcast_to(Calculator(values)(kernel), (field.cases, len(_LAGS)))
    if derivative.name == "conformable":
        ratio = grid[:, -3:] / _LAGS[-3:]
        # T may underflow to zero at large times.
        positive = (grid[:, :300] > 0).all(axis=1) & (grid >= 0).all(axis=1)
        fits = positive & (ratio[:, 2] <= ratio[:, 0] * (1 + 1e-9)) & np.isfinite(grid).all(axis=1)
    else:
        weight = 1 / grid
        falls = (np.diff(weight, axis=1) <= 1e-12 * weight[:, :-1]).all(axis=1)
        vanishes = (weight[:, -1] >= 0) & (weight[:, -1] <= 0.9 * weight[:, -2])
        fits = falls & vanishes & (weight[:, 0] > 1.001 * weight[:, 25])
    return fits & (shared | (not kernel.has(symbol("q"))))

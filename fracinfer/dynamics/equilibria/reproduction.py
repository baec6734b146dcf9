"""The basic reproduction number, by the next-generation matrix."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from fracinfer.dynamics.vector_field import VectorField


def reproduction_numbers(
    field: VectorField,
    points: np.ndarray,
    cases: np.ndarray,
    jacobians: tuple[np.ndarray, np.ndarray] | None = None,
) -> np.ndarray:
    """The spectral radius of ``F V^-1`` at each equilibrium (van den Driessche and Watmough 2002).

    F is the Jacobian of the new infections in the infected states, and ``F - V`` is that of their
    right-hand sides. The result is NaN where infection is present, or unless the assumptions hold:
    F >= 0, V <= 0 off its diagonal, V's eigenvalues have positive real parts, and no infection
    enters from outside. With delays, 1 is still the threshold so long as every delayed feedback
    among the infected states is positive: the rightmost root is then real, and no lag moves it
    through zero.

    ``jacobians`` is `VectorField.jacobian` at the points, if that is known already.
    """
    infected, numbers = field.folded.infected, np.full(len(points), np.nan)
    free = np.flatnonzero((points[:, infected] == 0).all(axis=1))
    if not infected or not free.size:
        return numbers
    known = [m[free] for m in jacobians or ()] or field.jacobian(points[free], cases[free])
    whole, whole_size = (m[:, infected] for m in known)
    new, new_size = field.infection_jacobian(points[free], cases[free])
    closed = (np.delete(whole, infected, axis=2) == 0).all(axis=(1, 2))
    transfers = new - whole[:, :, infected]
    rounding = 1e-13 * (new_size + whole_size[:, :, infected])
    off_diagonal = ~np.eye(len(infected), dtype=bool)
    valid = closed & np.isfinite(transfers).all(axis=(1, 2))
    valid &= (new >= -rounding).all(axis=(1, 2))
    valid &= (transfers <= rounding)[:, off_diagonal].all(axis=1)
    if field.folded.lags:
        valid &= _delays_are_cooperative(field, points[free], cases[free])
    valid[valid] = (np.linalg.eigvals((transfers - rounding)[valid]).real > 0).all(axis=1)
    generations = np.linalg.solve(transfers[valid], new[valid])
    numbers[free[valid]] = np.abs(np.linalg.eigvals(generations)).max(axis=1)
    return numbers


def _delays_are_cooperative(
    field: VectorField, points: np.ndarray, cases: np.ndarray
) -> np.ndarray:
    """Whether no delayed term feeds back negatively between two states."""
    linear = field.linearisation(points, cases)[0].of(slice(None), field.folded.infected)
    coupled = linear.present.any(axis=0) | linear.delayed.any(axis=(0, 1))
    group = connected_components(coupled, connection="strong")[1]
    return (linear.delayed[..., group[:, None] == group] >= 0).all(axis=(1, 2))

"""The infection-free equilibrium to which an initial state leads, for a model of any size.

It is found by linearly implicit Euler steps of growing length (pseudo-transient continuation;
Kelley and Keyes 1998). These keep every linear conservation law, and so pick the right one from a
continuum of equilibria, as in SIR. Unlike Newton's method, they do not fall to an extinction.
"""

import numpy as np

from fracinfer.dynamics.gain_loss import parts_calculator
from fracinfer.dynamics.vector_field import VectorField
from fracinfer.equations.codegen.calculator import Calculator

_STEPS = 400
_AT_REST = 1e-9  # of the terms of a right-hand side
_EXTINCT = 1e-14  # of the most that a state has been


def infection_free(field: VectorField, starts: np.ndarray) -> np.ndarray:
    """Where the states settle without infection, as (case, state); NaN if they do not.

    States that the infected do not depend on, such as a count of deaths, keep their start.
    """
    points, moving = starts.copy(), _uninfected_that_matter(field)
    points[:, field.folded.infected] = 0
    largest, lengths = np.abs(points[:, moving]), np.full(field.cases, np.nan)
    cases = np.arange(field.cases)
    for _ in range(_STEPS):
        with np.errstate(all="ignore"):
            rates, sizes = _rates(field, points[cases], cases, moving)
            is_moving = ~(np.abs(rates) <= _AT_REST * sizes).all(axis=1)
            if not (cases := cases[is_moving]).size:
                break
            rates, now = rates[is_moving], points[cases][:, moving]
            jacobian = np.nan_to_num(_jacobian(field, points[cases], cases, moving))
            speed = np.abs(jacobian).max(axis=(1, 2)) + 1e-100
            h = np.fmin(
                np.where(np.isnan(lengths[cases]), 0.1 / speed, lengths[cases]), 1e9 / speed
            )
            matrix = np.eye(len(moving)) / h[:, None, None] - jacobian
            new = now + np.linalg.solve(matrix, rates[..., None])[..., 0]
            new[np.abs(new) < _EXTINCT * largest[cases]] = 0
        # A step that is too long for a growing state makes it overshoot, or change its sign.
        is_taken = ((new * now >= 0) & ((np.abs(new) <= 3 * np.abs(now)) | (now == 0))).all(axis=1)
        points[np.ix_(cases[is_taken], moving)] = new[is_taken]
        largest = np.maximum(largest, np.abs(points[:, moving]))
        lengths[cases] = np.where(is_taken, 1.9 * h, h / 3.1)
    points[cases] = np.nan
    return points


def _uninfected_that_matter(field: VectorField) -> list[int]:
    infected = set(field.folded.infected)
    found, size = set(infected), 0
    while len(found) > size:
        size = len(found)
        found |= {j for i, j in field.folded.jacobian if i in found}
    return sorted(found - infected)


def _rates(
    field: VectorField, points: np.ndarray, cases: np.ndarray, states: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """(case, state): the right-hand sides, and the sums of their terms' magnitudes."""
    calculate = parts_calculator(field.values(points, cases))
    rates, sizes = np.zeros((2, len(cases), len(states)))
    for k, state in enumerate(states):
        parts = calculate(field.folded.rhs[state])
        rates[:, k], sizes[:, k] = parts.value, parts.size
    return rates, sizes


def _jacobian(
    field: VectorField, points: np.ndarray, cases: np.ndarray, states: list[int]
) -> np.ndarray:
    calculate, place = Calculator(field.values(points, cases)), {s: k for k, s in enumerate(states)}
    matrices = np.zeros((len(cases), len(states), len(states)))
    for (i, j), entry in field.folded.jacobian.items():
        if i in place and j in place:
            matrices[:, place[i], place[j]] = calculate(entry)
    return matrices

"""How R0 and the equilibria answer to a small change in what they depend on.

An elasticity is ``d log(quantity) / d log(parameter)``. The caller gives each parameter as a pair
of settings, with that parameter times ``1 - STEP`` and times ``1 + STEP``.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fracinfer.arrays import Floats, Integers
from fracinfer.dynamics.equilibria.equilibrium_table import EquilibriumTable
from fracinfer.dynamics.equilibria.infection_free import infection_free
from fracinfer.dynamics.equilibria.reproduction import reproduction_numbers
from fracinfer.dynamics.gain_loss import parts_calculator
from fracinfer.dynamics.vector_field import CANCELLED, VectorField
from fracinfer.equations.codegen.calculator import Calculator

STEP = 1e-5  # central differences then err by about 1e-10, from truncation and rounding alike
_SINGULAR = 1e13  # a condition number
_KINK = 0.01  # between the slopes on the two sides, which otherwise differ by about STEP


class Branch(NamedTuple):
    """An isolated equilibrium, matched across the cases that have as many on its face."""

    face: int
    rank: int  # by location, from 1
    among: int
    rows: Integers  # of the table


def central(below: Floats, above: Floats, value: Floats) -> Floats:
    """The elasticity of ``value``. NaN where that is zero or not finite, and on a kink."""
    with np.errstate(all="ignore"):
        left, right = (value - below) / (STEP * value), (above - value) / (STEP * value)
        found = (left + right) / 2
        is_smooth = np.abs(right - left) < _KINK * (1 + np.abs(found))
    return np.where(is_smooth, found, np.nan)


def precise_r0(field: VectorField, starts: Floats) -> Floats:
    """R0 where the initial states lead without infection, to rounding error."""
    points, cases = infection_free(field, starts), np.arange(field.cases)
    others = [k for k in range(len(field.states)) if k not in field.folded.infected]
    jacobian = np.nan_to_num(field.jacobian(points, cases)[0][:, others][:, :, others])
    speed = np.abs(jacobian).max(axis=(1, 2), initial=1e-100)[:, None, None]
    # More of the steps of `infection_free`, whose own tolerance would swamp a difference.
    for length in 10.0 ** np.arange(1, 10) * np.pi:
        calculate = parts_calculator(field.values(points, cases))
        rates = np.zeros((field.cases, len(others)))
        with np.errstate(all="ignore"):
            for k, parts in enumerate(calculate(field.folded.rhs[state]) for state in others):
                is_moving = np.abs(parts.value) > CANCELLED * parts.size
                rates[:, k] = np.where(is_moving, parts.value, 0)
        if not rates.any():
            break
        matrix = np.eye(len(others)) * speed / length - jacobian
        points[:, others] += np.linalg.solve(matrix, rates[..., None])[..., 0]
    return reproduction_numbers(field, points, cases)


def branches(table: EquilibriumTable) -> Iterator[Branch]:
    counts = table.count(table.dimension == 0)
    for face in range(len(table.faces)):
        rows = np.flatnonzero((table.face == face) & (table.dimension == 0))
        among = counts[table.case[rows], face]
        for count in np.unique(among).tolist():
            for rank in range(count):
                yield Branch(face, rank + 1, count, rows[among == count][rank::count])


class Response:
    """The elasticities of a branch's positive states, by the implicit function theorem.

    No equilibrium is solved for again, so none can be mistaken for its neighbour.
    """

    def __init__(self, table: EquilibriumTable, branch: Branch) -> None:
        self.states = list(table.faces[branch.face])
        self.cases, self._points = table.case[branch.rows], table.points[branch.rows]
        self.values = self._points[:, self.states]
        whole = table.field.jacobian(self._points, self.cases)[0]
        by_logs = whole[:, self.states][:, :, self.states] * self.values[:, None]
        with np.errstate(all="ignore"):
            scales = np.abs(by_logs).max(axis=2, keepdims=True)
            balanced = by_logs / scales
            is_regular = np.isfinite(balanced).all(axis=(1, 2))
            is_regular[is_regular] = np.linalg.cond(balanced[is_regular]) < _SINGULAR
            self._inverse = np.full(by_logs.shape, np.nan)
            self._inverse[is_regular] = np.linalg.inv(balanced[is_regular])
            self._inverse /= scales.mT

    def __call__(self, below: VectorField, above: VectorField) -> Floats:
        """The elasticities (case, positive state), from a lower and a higher value."""
        push = (self._rates(above) - self._rates(below)) / (2 * STEP)
        return np.asarray(-(self._inverse @ push[..., None])[..., 0])

    def _rates(self, field: VectorField) -> Floats:
        calculate = Calculator(field.values(self._points, self.cases))
        with np.errstate(all="ignore"):
            rates = [calculate(field.folded.rhs[state]) for state in self.states]
        return np.column_stack([np.broadcast_to(rate, len(self.cases)) for rate in rates])

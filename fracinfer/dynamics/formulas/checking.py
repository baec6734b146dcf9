"""Hold each formula to the numerical answer, at random positive values of the parameters."""

from collections.abc import Mapping, Sequence

import numpy as np
import sympy as sp

from fracinfer.dynamics.equilibria.equilibrium_table import EquilibriumTable, tabulate_equilibria
from fracinfer.dynamics.formulas.elimination import Solution
from fracinfer.dynamics.gain_loss import parts_calculator
from fracinfer.dynamics.vector_field import Face, FoldedEquations, VectorField
from fracinfer.equations.codegen.calculator import Calculator
from fracinfer.equations.expressions.functions import Larger
from fracinfer.equations.model import Model, plain_model
from fracinfer.errors import InputError
from fracinfer.threads import cached_property

CASES, _SPARE = 96, 30
_TOLERANCE = 1e-5


class Trials:
    """Random parameters, with the equilibria that the numerical search finds at them."""

    def __init__(self, model: Model) -> None:
        plain, random = plain_model(model), np.random.default_rng(0)
        count = _SPARE * CASES
        values = {name: random.lognormal(-0.3, 0.9, count) for name in plain.parameters}
        values["q"] = random.uniform(0.6, 1, count) if plain.uses("q") else np.ones(count)
        calculate, is_defined = Calculator(values), np.ones(count, bool)
        with np.errstate(all="ignore"):
            for constant, _ in FoldedEquations(plain).constants:
                is_defined &= np.isfinite(calculate(constant))
            for delay in plain.delays:
                is_defined &= calculate(delay.lag) >= 0
        if is_defined.sum() < CASES:
            raise InputError(
                "The equations have no value at most positive parameters, so no formula could be "
                "checked. Write them with a parameter in place of each root or logarithm of those."
            )
        self.values = {name: one[is_defined][:CASES] for name, one in values.items()}
        orders = np.tile(self.values["q"][:, None], len(plain.states))
        self.field = VectorField(model, self.values, orders)

    @cached_property
    def table(self) -> EquilibriumTable:
        return tabulate_equilibria(self.field)

    def rows(self, face: Face) -> np.ndarray:
        index = self.table.faces.index(face) if face in self.table.faces else -1
        return np.flatnonzero(self.table.face == index)

    def _values(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        states = dict(zip(self.field.states, self.table.points[rows].T, strict=True))
        return {name: one[self.table.case[rows]] for name, one in self.values.items()} | states

    @np.errstate(all="ignore")
    def at(self, expression: sp.Expr, rows: np.ndarray) -> np.ndarray:
        return np.zeros(len(rows)) + Calculator(self._values(rows))(
            expression.replace(sp.Max, _larger)
        )

    @np.errstate(all="ignore")
    def matches(self, solution: Solution, rows: np.ndarray) -> np.ndarray:
        """Which of these numerical equilibria it describes."""
        found, values = np.ones(len(rows), bool), self._values(rows)
        for state, formula in solution.closed.items():
            found &= np.isclose(self.at(formula, rows), values[state.name], _TOLERANCE, 0)
        if solution.polynomial is not None:
            parts = parts_calculator(values)(solution.polynomial)
            found &= np.abs(parts.value) <= _TOLERANCE * parts.size
        return found

    @np.errstate(all="ignore")
    def holds(
        self, positive: Sequence[sp.Expr] | None, values: Mapping[str, np.ndarray]
    ) -> np.ndarray:
        """Where all of these are positive."""
        calculate, found = Calculator(values), np.full(len(values["q"]), positive is not None)
        for one in positive or ():
            found &= calculate(one) > 0
        return found

    @np.errstate(all="ignore")
    def is_at_rest(self, solution: Solution) -> bool:
        """Whether a closed form makes every rate zero in most cases, positive or not."""
        calculate, points = Calculator(self.values), np.zeros((CASES, len(self.field.states)))
        for state, formula in solution.closed.items():
            points[:, self.field.states.index(state.name)] = calculate(formula)
        cases = np.flatnonzero(np.isfinite(points).all(axis=1))
        return bool(cases.size and self.field.at_rest(points[cases], cases, 1e-6).mean() > 0.9)

    def exists_as_found(self, positive: Sequence[sp.Expr] | None, own: np.ndarray) -> bool:
        """Whether a closed form is said to exist in just the cases of its own equilibria."""
        is_found, is_said = (
            np.isin(np.arange(CASES), self.table.case[own]),
            self.holds(positive, self.values),
        )
        return bool(((is_found == is_said) | (is_said & ~self.table.complete)).all())

    def is_stable_as_found(self, positive: Sequence[sp.Expr] | None, own: np.ndarray) -> bool:
        real = self.table.eigenvalues[own].real.max(axis=1, initial=-np.inf)
        is_clear = np.abs(real) > 1e-9
        return bool((self.holds(positive, self._values(own)) == (real < 0))[is_clear].all())

    def is_r0_as_found(self, formula: sp.Expr, rows: np.ndarray) -> bool:
        rows = rows[np.isfinite(self.table.r0[rows])]
        return bool(np.allclose(self.at(formula, rows), self.table.r0[rows], _TOLERANCE, 1e-12))

    @np.errstate(all="ignore")
    def is_jacobian_as_found(self, jacobian: sp.Matrix) -> bool:
        points = np.random.default_rng(1).lognormal(size=(CASES, len(self.field.states)))
        found, sizes = self.field.jacobian(points, np.arange(CASES))
        calculate = Calculator(self.values | dict(zip(self.field.states, points.T, strict=True)))
        ours = np.array([np.zeros(CASES) + calculate(one) for one in jacobian]).T.reshape(
            found.shape
        )
        return not (np.abs(ours - found) > 1e-9 * sizes).any()


def _larger(first: sp.Expr, *others: sp.Expr) -> sp.Expr:
    return Larger(first, _larger(*others)) if others else first

"""A model's right-hand sides at many settings of its parameters and orders at once."""

from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from fracinfer.dynamics.gain_loss import parts_calculator
from fracinfer.equations.codegen.calculator import Calculator
from fracinfer.equations.display import as_text
from fracinfer.equations.expressions.delays import at_rest, delays_in, stand_ins
from fracinfer.equations.expressions.functions import RealFunction, Step
from fracinfer.equations.expressions.parser import symbol
from fracinfer.equations.expressions.shared import bottom_up
from fracinfer.equations.model import Model, plain_model
from fracinfer.equations.plain import PlainModel
from fracinfer.equations.values import order_values, parameter_values
from fracinfer.errors import InputError, listed
from fracinfer.threads import cached_property
from fracinfer.values import by_name, finite

MAX_STATES = 50
CANCELLED = 2e-15  # a sum below this fraction of its terms is rounding error, and counts as zero
_ON_KINK = 1e-10

Face = tuple[int, ...]  # a face of the orthant: the indices of the states that are positive
Entries = dict[tuple[int, int], sp.Expr]


def face_name(states: Sequence[str], face: Face) -> str:
    return "+".join(states[i] for i in face) or "none"


def autonomous(model: Model, most_states: float = MAX_STATES) -> PlainModel:
    """The parsed model. It must be free of t and of inputs, and within the limit on states."""
    plain = plain_model(model)
    if varying := [name for name in ("t", *plain.inputs) if plain.uses(name)]:
        raise InputError(
            f"The equations depend on {listed(varying)}, so they change with time, and equilibria "
            "and their stability are not defined. To study constant conditions, write the model "
            f"with a parameter in place of {listed(varying)}."
        )
    if len(plain.states) > most_states:
        raise InputError(
            f"The model has {len(plain.states):,} states; the limit for equilibria and stability "
            f"is {MAX_STATES}. Analyse a smaller model."
        )
    if "none" in plain.states:
        raise InputError("'none' is the name of the face with no state present. Rename that state.")
    return plain


class _Power(RealFunction):
    """``x**p`` with the derivative ``p*x**(p - 1)``. SymPy's ``p*x**p/x`` is 0/0 at zero."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        base, exponent = self.args
        if argindex == 1:
            return exponent * _Power(base, exponent - 1)
        return self * sp.log(base)


class Lag(NamedTuple):
    text: str
    value: sp.Expr  # folded
    jacobian: Entries  # by the states as they were that much earlier


class Linearisation(NamedTuple):
    """``D^q y = present y + sum of delayed[k] y(t - lags[k])``, for each of some points."""

    present: np.ndarray  # (point, state, state)
    delayed: np.ndarray  # (point, lag, state, state)
    lags: np.ndarray  # (point, lag)

    @property
    def total(self) -> np.ndarray:
        return self.present + self.delayed.sum(axis=1)

    def of(self, points: Any, states: Any = slice(None)) -> "Linearisation":
        present, delayed = (m[points][..., states, :][..., states] for m in self[:2])
        return Linearisation(present, delayed, self.lags[points])


class FoldedEquations:
    """The right-hand sides, with a symbol for each state-free subexpression.

    A delayed state is taken at its present value, as at an equilibrium. Only ``lags`` and
    ``present_jacobian`` tell the two apart.
    """

    def __init__(self, plain: PlainModel) -> None:
        self.symbols = [symbol(state) for state in plain.states]
        self.constants: dict[tuple[sp.Expr, int], sp.Symbol] = {}  # by (term, index of its q)
        self.rhs = [self._fold(at_rest(rhs), i) for i, rhs in enumerate(plain.rhs)]
        self.infected = [plain.states.index(state) for state, _ in plain.infections]
        self.infections = [
            self._fold(at_rest(term), i)
            for i, (_, term) in zip(self.infected, plain.infections, strict=True)
        ]
        self.present_jacobian: Entries = {}
        self.lags = self._split_by_lag(plain) if plain.delays else []

    def _split_by_lag(self, plain: PlainModel) -> list[Lag]:
        names, n, lags = stand_ins(plain.delays), len(self.symbols), dict[sp.Expr, Lag]()
        variables = [*self.symbols, *names.values()]
        states = {name: symbol(one.state) for one, name in names.items()}
        rhs = [self._fold(f.xreplace(names), i, variables) for i, f in enumerate(plain.rhs)]
        entries = {
            place: entry.xreplace(states)
            for place, entry in _jacobian_entries(rhs, variables).items()
        }
        self.present_jacobian = {(i, j): entry for (i, j), entry in entries.items() if j < n}
        for i, f in enumerate(plain.rhs):
            for one in delays_in([f]):
                value = self._fold(one.lag, i)
                lag = lags.setdefault(value, Lag(as_text(one.lag), value, {}))
                entry = entries.get((i, n + plain.delays.index(one)), sp.S.Zero)
                lag.jacobian[i, plain.states.index(one.state)] = entry
        return list(lags.values())

    @cached_property
    def jacobian(self) -> Entries:
        return _jacobian_entries(self.rhs, self.symbols)

    @cached_property
    def infection_jacobian(self) -> Entries:
        return _jacobian_entries(self.infections, [self.symbols[i] for i in self.infected])

    def _fold(self, e: sp.Expr, state: int, variables: Sequence[sp.Symbol] = ()) -> sp.Expr:
        variables = variables or self.symbols
        if e.is_Number or e in variables:
            return e
        if not e.has(*variables):
            key = e, state if e.has(symbol("q")) else 0
            return self.constants.setdefault(key, symbol(f"#{len(self.constants)}"))
        arguments = e.args
        if e.is_Add or e.is_Mul:
            with_states = [a for a in arguments if a.has(*variables)]
            arguments = (e.func(*(a for a in arguments if a not in with_states)), *with_states)
        return e.func(*(self._fold(a, state, variables) for a in arguments))


def _jacobian_entries(expressions: Sequence[sp.Expr], variables: Sequence[sp.Symbol]) -> Entries:
    entries = {}
    for i, expression in enumerate(expressions):
        guarded = expression.replace(
            lambda e: e.is_Pow and not e.exp.is_Number, lambda e: _Power(*e.args)
        )
        for j, variable in enumerate(variables):
            if expression.has(variable):
                entries[i, j] = guarded.diff(variable).replace(_Power, sp.Pow)
    return entries


_folded = lru_cache(maxsize=32)(FoldedEquations)


class VectorField:
    """f(y) for a batch of cases. A case is one value of each parameter and one row of orders."""

    def __init__(
        self,
        model: Model,
        params: Mapping[str, Any],
        orders: np.ndarray,
        most_states: float = MAX_STATES,
    ) -> None:
        self.model, self.plain = model, autonomous(model, most_states)
        self.states, self.orders, self.cases = self.plain.states, orders, len(orders)
        self.params = {
            name: np.broadcast_to(np.asarray(params[name], float), self.cases)
            for name in self.plain.parameters
        }
        self.folded = _folded(self.plain)
        self.constants = {
            name.name: self._constant(*key) for key, name in self.folded.constants.items()
        }
        self.lags = np.zeros((self.cases, len(self.folded.lags)))
        for k, lag in enumerate(self.folded.lags):
            self.lags[:, k] = Calculator(self.constants)(lag.value)
            if (least := self.lags[:, k].min()) < 0:
                raise InputError(
                    f"The lag {lag.text} is {least:g}. A negative lag would make a state depend on "
                    "its future: keep it positive."
                )

    @classmethod
    def single(cls, model: Model, params: Any, q: Any) -> "VectorField":
        """One case, from a user's arguments."""
        plain = autonomous(model)
        values = dict(zip(plain.parameters, parameter_values(plain, params), strict=True))
        return cls(model, values, np.array([order_values(plain, q)]))

    def _constant(self, expression: sp.Expr, state: int) -> np.ndarray:
        known = {**self.params, "q": self.orders[:, state]}
        values = {name: known[name] for name in sorted(s.name for s in expression.free_symbols)}
        with np.errstate(all="ignore"):
            value = np.broadcast_to(Calculator(values)(expression), self.cases)
            size = parts_calculator(values)(expression).size
        if (bad := np.flatnonzero(~np.isfinite(value))).size:
            at = listed(f"{name} = {column[bad[0]]:g}" for name, column in values.items())
            raise InputError(
                f"In the equations, {as_text(expression)} has no finite value at {at}. "
                "Use values at which the equations are defined."
            )
        return np.where(np.abs(value) <= CANCELLED * size, 0.0, value)

    def values(self, points: np.ndarray, cases: np.ndarray) -> dict[str, np.ndarray]:
        """The value of each symbol, at points (..., state) that belong to the given cases."""
        states = dict(zip(self.states, np.moveaxis(points, -1, 0), strict=True))
        return states | {name: value[cases] for name, value in self.constants.items()}

    def jacobian(self, points: np.ndarray, cases: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Jacobians, and each entry's sum of |terms|. NaN on a kink of abs, min or max."""
        return self._matrices(self.folded.jacobian, len(self.states), points, cases)

    def linearisation(
        self, points: np.ndarray, cases: np.ndarray
    ) -> tuple[Linearisation, np.ndarray]:
        """The Jacobians, split by lag. The sums of |terms| are over all the lags."""
        folded, n = self.folded, len(self.states)
        present = folded.present_jacobian if folded.lags else folded.jacobian
        parts = [present, *(lag.jacobian for lag in folded.lags)]
        matrices, sizes = np.stack([self._matrices(one, n, points, cases) for one in parts], axis=2)
        return Linearisation(matrices[:, 0], matrices[:, 1:], self.lags[cases]), sizes.sum(axis=1)

    def infection_jacobian(
        self, points: np.ndarray, cases: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The Jacobians of the new infections, by the infected states."""
        folded = self.folded
        return self._matrices(folded.infection_jacobian, len(folded.infected), points, cases)

    def _matrices(
        self, entries: Entries, n: int, points: np.ndarray, cases: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        values = self.values(points, cases)
        plain, parts = Calculator(values), parts_calculator(values)
        matrices, sizes = np.zeros((2, len(points), n, n))
        with np.errstate(all="ignore"):
            for (i, j), entry in entries.items():
                matrices[:, i, j] = plain(entry)
                sizes[:, i, j] = np.fmax(parts(entry).size, np.abs(matrices[:, i, j]))
                for step in (e for e in bottom_up([entry]) if isinstance(e, Step)):
                    side = parts(step.args[0])
                    matrices[np.abs(side.value) <= _ON_KINK * side.size, i, j] = np.nan
        return matrices, sizes

    def at_rest(self, points: np.ndarray, cases: np.ndarray, tolerance: Any = 1e-8) -> np.ndarray:
        """Whether ``|f_i| <= tolerance * sum |terms of f_i|`` for all i. 0/0 takes its limit."""
        spread = np.sqrt(np.arange(2.0, 2 + len(self.states)))
        exact = parts_calculator(self.values(points, cases))
        beside = np.where(points == 0, 1e-60 * spread, points)
        near = cache(lambda: parts_calculator(self.values(beside, cases)))
        resting = np.ones(len(points), bool)
        with np.errstate(all="ignore"):
            for rhs in self.folded.rhs:
                at = exact(rhs)
                balanced = np.isfinite(at.size) & (np.abs(at.value) <= tolerance * at.size)
                if np.isnan(at.size).any():
                    limit = np.abs((close := near()(rhs)).value) <= tolerance * close.size + 1e-25
                    balanced = np.where(np.isnan(at.size), limit, balanced)
                resting &= balanced
        return resting


def read_start(field: VectorField, initial: Any) -> np.ndarray:
    given = zip(field.states, by_name(initial, field.states, "initial"), strict=True)
    return np.array([finite(value, f"initial[{state!r}]") for state, value in given])

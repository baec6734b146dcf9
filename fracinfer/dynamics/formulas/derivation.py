"""A model's Jacobian, equilibria, R0 and conditions for stability, as formulas."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import sympy as sp

from fracinfer.dynamics.bounds.orthant import positivity
from fracinfer.dynamics.equilibria.faces import possible_faces
from fracinfer.dynamics.formulas.checking import Trials
from fracinfer.dynamics.formulas.elimination import Solution, TooLong, solutions
from fracinfer.dynamics.formulas.linear import hurwitz_conditions, next_generation
from fracinfer.dynamics.formulas.result import EquilibriumFormula, Formulas
from fracinfer.dynamics.formulas.signs import SHORT, all_positive, as_condition, sign_of, size, tidy
from fracinfer.dynamics.formulas.time_limit import within
from fracinfer.dynamics.vector_field import Face, autonomous, face_name
from fracinfer.equations.expressions.delays import at_rest
from fracinfer.equations.expressions.parser import symbol
from fracinfer.equations.expressions.shared import Shared
from fracinfer.equations.model import Model
from fracinfer.errors import InputError, listed
from fracinfer.models.entry import label_of
from fracinfer.values import finite

MAX_STATES = 12
_SHARE = 0.25  # of the time limit: the most for any one formula
_CANNOT = (
    TooLong,
    NotImplementedError,
    ZeroDivisionError,
    RecursionError,
    KeyError,
    sp.PolynomialError,
    ValueError,
)
_NO_TIME, _NO_FORM = "was not found in time", "was too long, or has no closed form"
_NUMBERS = "The numerical answer, which every formula is checked against,"
_WRONG = "did not agree with the numerical answer, so it is left out"


def formulas(model: Model, *, time_limit: float = 40.0) -> Formulas:
    """The Jacobian, the equilibria, R0 and conditions for stability, as SymPy expressions.

    They are for positive parameters. Each is checked against the numerical answer at random
    values. The result's ``missing`` says what could not be found.

    Args:
        model: A model that does not depend on ``t`` or on inputs, with up to 12 states.
        time_limit: The seconds allowed for the symbolic work.
    """
    if len(autonomous(model).states) > MAX_STATES:
        raise InputError(
            f"The model has {len(model.states)} states; the limit for formulas is {MAX_STATES}. "
            "fi.equilibria gives numbers for larger ones."
        )
    if (time_limit := finite(time_limit, "time_limit")) <= 0:
        raise InputError(f"time_limit is a number of seconds above 0; got {time_limit:g}.")
    return _Derivation(model, time_limit).run()


def _exact(expression: sp.Expr) -> sp.Expr:
    """Written out in full, at rest, and with fractions for its decimals."""
    found = at_rest(expression)
    while found.has(Shared):
        found = found.replace(lambda e: isinstance(e, Shared), lambda e: e.opened)
    return found.xreplace({one: sp.Rational(repr(float(one))) for one in found.atoms(sp.Float)})


class _Derivation:
    def __init__(self, model: Model, time_limit: float) -> None:
        self.model, self.plain, self.trials = model, autonomous(model), Trials(model)
        self.states = [*map(symbol, model.states)]
        self.limit, self.end = time_limit, time.monotonic() + time_limit
        self.problems: dict[tuple[str, str], list[str]] = {}  # the faces, by what and why
        self.rates: list[sp.Expr] = []
        self.jacobian: sp.Matrix | None = None
        self.r0: sp.Expr | None = None

    def _try(self, work: Callable[[], Any], what: str, face: str = "") -> Any:
        """None if it fails, and then the reason is kept."""
        why = _NO_FORM
        with suppress(*_CANNOT):
            seconds = min(self.end - time.monotonic(), _SHARE * self.limit)
            if (found := within(seconds, lambda: [work()])) is None:
                why = _NO_TIME
            elif found[0] is not None:
                return found[0]
        return self._note(what, why, face)

    def _note(self, what: str, why: str, face: str = "") -> Any:
        self.problems.setdefault((what, why), []).append(face)

    def run(self) -> Formulas:
        self.jacobian = self._try(self._jacobian, "The Jacobian")
        found: list[EquilibriumFormula] = []
        if self.jacobian is not None and not self.trials.is_jacobian_as_found(self.jacobian):
            self.jacobian = self._note("The Jacobian", _WRONG)
        if self.jacobian is not None and self._try(lambda: self.trials.table, _NUMBERS):
            self.r0 = self._r0() if self.plain.infections else None
            found = [one for face in possible_faces(self.trials.field) for one in self._on(face)]
        missing = [
            f"{what}{f' on the face {listed(dict.fromkeys(faces), 8)}' * any(faces)} {why}."
            for (what, why), faces in self.problems.items()
        ]
        if any(why == _NO_TIME for _, why in self.problems):
            missing.append(f"The time limit was {self.limit:g} seconds. A longer one may help.")
        if self.plain.delays:
            missing.append("With delays, the Jacobian does not decide stability.")
        # The papers give R0 where the hosts live without any other species.
        free = [one for one in found if one.r0 is not None and one.r0 != 0]
        main = min(free, key=lambda one: not one.face, default=None)
        r0, place = (main.r0, main.label) if main else (self.r0, None)
        return Formulas(
            self.model, self.jacobian, r0, place, self.r0, found, positivity(self.plain), missing
        )

    def _jacobian(self) -> sp.Matrix:
        self.rates = [*map(_exact, self.plain.rhs)]
        # SymPy's derivative of x**p is p*x**p/x, which has no value at zero.
        return sp.Matrix(self.rates).jacobian(self.states).applyfunc(sp.powsimp)

    def _r0(self) -> sp.Expr | None:
        infected, terms = zip(*self.plain.infections, strict=True)
        rates = [self.rates[self.model.states.index(state)] for state in infected]
        given = rates, [*map(_exact, terms)], [*map(symbol, infected)]
        found = self._try(lambda: next_generation(*given), "R0")
        rows = np.arange(len(self.trials.table.case))
        return (
            found
            if found is None or self.trials.is_r0_as_found(found, rows)
            else self._note("R0", _WRONG)
        )

    def _on(self, face: Face) -> Iterator[EquilibriumFormula]:
        name, rows = face_name(self.model.states, face), self.trials.rows(face)
        present = [self.states[i] for i in face]
        zeros = {state: sp.S.Zero for state in self.states if state not in present}

        def solved() -> list[Solution]:
            rates = [one.xreplace(zeros) for one in self.rates]
            if not face:  # where 0/0 may stand for its limit
                return [Solution({})] * bool(rows.size)
            is_continuum = self.trials.table.dimension[rows].any()
            return solutions(rates, present, joins=not is_continuum)

        if (found := self._try(solved, "The equilibrium", name)) is None:
            return
        matches = [self.trials.matches(one, rows) for one in found]
        if not np.any([np.zeros(len(rows), bool), *matches], axis=0).all():
            self._note("A formula for an equilibrium", _WRONG if found else _NO_FORM, name)
        for one, is_own in zip(found, matches, strict=True):
            is_closed = not any(value.has(*present) for value in one.closed.values())
            if is_own.any() or not is_closed or self.trials.is_at_rest(one):
                values = {state: (zeros | one.values)[state] for state in self.states}
                yield from self._described(
                    face, one._replace(values=values), rows[is_own], is_closed
                )

    def _described(
        self, face: Face, solution: Solution, rows: np.ndarray, is_closed: bool
    ) -> Iterator[EquilibriumFormula]:
        name, values = face_name(self.model.states, face), solution.closed
        needed = [values[self.states[i]] for i in face]
        # If they cannot be made shorter in time, the conditions stand as they are.
        (positive,) = within(
            min(self.end - time.monotonic(), 1), lambda: [all_positive(needed)]
        ) or [needed]
        if positive is not None and (root := solution.root) and root.sign:
            positive += [root.discriminant] * (sign_of(root.discriminant) != 1)
        if is_closed and not self.trials.exists_as_found(positive, rows):
            self._note("A formula for an equilibrium", _WRONG, name)
            return
        if positive is None:
            return
        r0, zeros = None, {state: value for state, value in values.items() if value == 0}
        if (general := self.r0) is not None and all(
            values[symbol(s)] == 0 for s, _ in self.plain.infections
        ):
            r0 = self._try(
                lambda: tidy(general.xreplace(values if is_closed else zeros)), "R0", name
            )
            is_sound = r0 is not None and not r0.has(sp.nan, sp.zoo)
            r0 = r0 if is_sound and self.trials.is_r0_as_found(r0, rows) else None
        is_isolated = is_closed or solution.polynomial is not None
        stable_if = (
            self._stable_if(values, positive, rows) if is_closed and not self.plain.delays else None
        )
        yield EquilibriumFormula(
            tuple(self.model.states[i] for i in face),
            label_of(self.model, name),
            {state.name: value for state, value in values.items()},
            as_condition(positive),
            stable_if,
            solution.polynomial,
            r0,
            is_isolated,
            solution,
        )

    def _stable_if(
        self, values: dict[sp.Symbol, sp.Expr], known: list[sp.Expr], rows: np.ndarray
    ) -> Any:
        """None unless it is short."""

        def conditions() -> list[list[sp.Expr] | None]:
            assert self.jacobian is not None
            # A state that is present grows at the rate zero, which shortens its own entry.
            matrix = self.jacobian.copy()
            for i, state in enumerate(self.states):
                if values[state] != 0:
                    matrix[i, i] = state * sp.cancel(self.rates[i] / state).diff(state)
            zeros = {state: value for state, value in values.items() if value == 0}
            matrix = matrix.xreplace(zeros).applyfunc(tidy).xreplace(values).applyfunc(tidy)
            found = None if matrix.has(sp.nan, sp.zoo) else hurwitz_conditions(matrix)
            return [] if found is None else [all_positive(found, known)]

        if size(sp.Tuple(*values.values())) > SHORT:
            return None
        with suppress(*_CANNOT):
            for found in within(min(self.end - time.monotonic(), 1), conditions) or ():
                if size(sp.Tuple(*found or ())) <= SHORT and self.trials.is_stable_as_found(
                    found, rows
                ):
                    return as_condition(found)
        return None

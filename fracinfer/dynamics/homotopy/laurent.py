"""The equations of one face as Laurent polynomials, whose unknowns are all non-zero.

Each denominator and each radical becomes a further unknown with an equation of its own. Unlike
multiplying through, that adds no false solutions at the poles, and keeps the system sparse.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import reduce

import numpy as np
import sympy as sp

from fracinfer.dynamics.vector_field import CANCELLED, Face, VectorField
from fracinfer.equations.codegen.calculator import numpy_arithmetic
from fracinfer.equations.expressions.functions import NAMES
from fracinfer.equations.expressions.shared import Call, Shared

_MAX_TERMS = 2000
_MAX_EXPONENT = 60
_MAX_ROOT = 10

Monomial = tuple[tuple[int, int], ...]  # (unknown, exponent), sorted
Polynomial = dict[Monomial, np.ndarray]  # each coefficient has a value for each case


class OutOfReach(Exception):
    """The homotopy cannot solve this face. The message completes "On the face F, ..."."""


class Undefined(Exception):
    """A right-hand side is infinite on the whole face."""


@dataclass(frozen=True)
class Lifted:
    """A Laurent system. Its unknowns are the present states, then denominators and radicals."""

    exponents: np.ndarray  # (term, unknown)
    equation: np.ndarray  # (term,), in rising order
    coefficients: np.ndarray  # (case, term)
    positive: np.ndarray  # (unknown,): False for a denominator that may have either sign


def lift(field: VectorField, face: Face) -> Lifted:
    lifter = _Lifter(field, face)
    with np.errstate(all="ignore"):
        equations = [lifter(rhs) for rhs in field.folded.rhs]
    terms = [
        (index, monomial, coefficient)
        for index, polynomial in enumerate(equations + lifter.definitions)
        for monomial, coefficient in sorted(polynomial.items(), key=lambda term: term[0])
    ]
    exponents = np.zeros((len(terms), len(lifter.positive)), int)
    coefficients = np.empty((field.cases, len(terms)))
    for row, (_, monomial, coefficient) in enumerate(terms):
        coefficients[:, row] = coefficient
        for unknown, exponent in monomial:
            exponents[row, unknown] = exponent
    if not np.isfinite(coefficients).all():
        raise OutOfReach("some terms have no finite value")
    equation = np.array([index for index, _, _ in terms], int)
    return Lifted(exponents, equation, coefficients, np.array(lifter.positive, bool))


def _add(a: Polynomial, b: Polynomial) -> Polynomial:
    total = dict(a)
    for monomial, term in b.items():
        if monomial not in total:
            total[monomial] = term
            continue
        value = total.pop(monomial) + term
        value = np.where(np.abs(value) < CANCELLED * np.abs(term), 0.0, value)
        if value.any():
            total[monomial] = value
    return total


def _times(a: Monomial, b: Monomial) -> Monomial:
    powers = dict(a)
    for unknown, exponent in b:
        powers[unknown] = powers.get(unknown, 0) + exponent
    return tuple(sorted(item for item in powers.items() if item[1]))


def _multiply(a: Polynomial, b: Polynomial) -> Polynomial:
    if len(a) * len(b) > _MAX_TERMS:
        raise OutOfReach(f"the equations expand to more than {_MAX_TERMS:,} terms")
    rows = ({_times(m, n): c * d for n, d in b.items()} for m, c in a.items())
    return reduce(_add, rows, {})


def _constant(value: np.ndarray | float) -> Polynomial:
    return {(): np.asarray(value, float)} if np.any(value) else {}


def _is_constant(polynomial: Polynomial) -> bool:
    return not any(polynomial)


def _value(constant: Polynomial) -> np.ndarray:
    return constant.get((), np.zeros(()))


class _Lifter:
    def __init__(self, field: VectorField, face: Face) -> None:
        self.positive = [True] * len(face)
        self.definitions: list[Polynomial] = []
        self._unknowns: dict[tuple[sp.Expr, int], int] = {}
        self._names = {name: _constant(value) for name, value in field.constants.items()}
        self._names |= {state: {} for state in field.states}
        self._names |= {field.states[i]: {((k, 1),): np.ones(())} for k, i in enumerate(face)}

    def __call__(self, e: sp.Expr) -> Polynomial:
        if e.is_Symbol:
            return self._names[e.name]
        if e.is_Atom:
            return _constant(float(e))
        if e.is_Add:
            return reduce(_add, map(self, e.args))
        if e.is_Mul:
            return self._product(e.args)
        if e.is_Pow:
            return self._power(e.base, self(e.exp))
        if isinstance(e, Call):
            raise OutOfReach(f"{type(e).__name__}(...) is not a rational function")
        if isinstance(e, Shared):
            raise OutOfReach("a definition is too large to expand")
        arguments = [self(argument) for argument in e.args]
        if not all(map(_is_constant, arguments)):
            raise OutOfReach(f"{NAMES[type(e)]}(...) of a state is not a rational function")
        return _finite(numpy_arithmetic()[NAMES[type(e)]](*map(_value, arguments)))

    def _product(self, factors: tuple[sp.Expr, ...]) -> Polynomial:
        """A zero factor makes the product zero, even if another is undefined or not rational."""
        marks = len(self.positive), len(self.definitions), dict(self._unknowns)
        lifted, trouble = [], None
        for factor in sorted(factors, key=lambda f: not f.is_Symbol):
            try:
                lifted.append(self(factor))
            except (OutOfReach, Undefined) as error:
                trouble = error
                continue
            if not lifted[-1]:
                del self.positive[marks[0] :], self.definitions[marks[1] :]
                self._unknowns = marks[2]
                return {}
        if trouble:
            raise trouble
        return reduce(_multiply, lifted)

    def _power(self, base: sp.Expr, exponent: Polynomial) -> Polynomial:
        lifted, values = self(base), _value(exponent)
        if not _is_constant(exponent):
            raise OutOfReach("a state in an exponent is not a rational function")
        if _is_constant(lifted):
            return _finite(_value(lifted) ** values)
        power = Fraction(values.flat[0]).limit_denominator(_MAX_ROOT)
        if np.any(values != float(power)) or abs(power.numerator) > _MAX_EXPONENT:
            raise OutOfReach("a power of a state is not a small, fixed ratio of whole numbers")
        if power.denominator > 1 or (power < 0 and len(lifted) > 1):
            unknown = self._unknown(base, lifted, power.denominator)
            return {((unknown, power.numerator),): np.ones(())}
        if power < 0:
            ((monomial, coefficient),) = lifted.items()
            lifted = {tuple((unknown, -k) for unknown, k in monomial): 1 / coefficient}
        return reduce(_multiply, [lifted] * abs(power.numerator), _constant(1.0))

    def _unknown(self, base: sp.Expr, lifted: Polynomial, root: int) -> int:
        """The unknown w with ``w**root = base``."""
        if (base, root) not in self._unknowns:
            positive = all(
                (coefficient >= 0).all() and all(self.positive[k] for k, _ in monomial)
                for monomial, coefficient in lifted.items()
            ) and bool(np.all(sum(lifted.values())))
            if root > 1 and not positive:
                raise OutOfReach("the argument of a root may vanish")
            self._unknowns[base, root] = unknown = len(self.positive)
            self.positive.append(positive)
            self.definitions.append(lifted | {((unknown, root),): -np.ones(())})
        return self._unknowns[base, root]


def _finite(value: np.ndarray) -> Polynomial:
    if not np.isfinite(value).any():
        raise Undefined
    return _constant(value)

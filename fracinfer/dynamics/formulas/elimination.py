"""Solve the equations of one face for its states, eliminating one state after another."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import product
from operator import floordiv, mul
from typing import Any, NamedTuple

import sympy as sp

from fracinfer.dynamics.formulas.signs import sign_of, tidy

_FACTORED, _MOST_TERMS = 40, 3000  # of a polynomial that is factored; and of any
Polynomial = Any  # of a SymPy ring


class TooLong(Exception):
    """The formulas would be too long to be of use."""


class Root(NamedTuple):
    """A state that is a root of a polynomial. For a quadratic, the sign says which one."""

    state: sp.Symbol
    coefficients: Sequence[sp.Expr]  # from the constant up
    sign: int = 0

    @property
    def polynomial(self) -> sp.Expr:
        return sp.Add(*(one * self.state**power for power, one in enumerate(self.coefficients)))

    @property
    def discriminant(self) -> sp.Expr:
        c, b, a = self.coefficients
        return b**2 - 4 * a * c

    @property
    def formula(self) -> sp.Expr:
        _, b, a = self.coefficients
        return (self.sign * sp.sqrt(self.discriminant) - b) / (2 * a)


class Solution(NamedTuple):
    """Each state as a formula. One that stands for itself is the root, or else is free."""

    values: dict[sp.Symbol, sp.Expr]
    root: Root | None = None

    @property
    def polynomial(self) -> sp.Expr | None:
        """Where the root has no formula."""
        return self.root.polynomial if self.root and not self.root.sign else None

    @property
    def closed(self) -> dict[sp.Symbol, sp.Expr]:
        """The values, with the root's formula put in if it has one."""
        known = {self.root.state: self.root.formula} if self.root and self.root.sign else {}
        return {state: value.xreplace(known) for state, value in self.values.items()}


def solutions(
    rates: Sequence[sp.Expr], states: Sequence[sp.Symbol], joins: bool = True
) -> list[Solution]:
    """Those at which every rate is zero, and no state need be.

    To treat sums of parameters as one is much quicker, but ``joins`` can hide a conserved total.
    """
    rates = [one for one in rates if one != 0]
    if not all(one.is_rational_function(*states) for one in rates) and states:
        return _by_sympy(rates, states)
    named: dict[sp.Expr, sp.Symbol] = {}
    parts = [
        sp.fraction(sp.together(_grouped(one, states, named) if joins else one)) for one in rates
    ]
    used = {one for pair in parts for e in pair for one in e.free_symbols}
    ring = sp.ring([*states, *sorted(used - {*states}, key=str), sp.Dummy()], sp.QQ)[0]
    back = {name: constant for constant, name in named.items()}
    signed = [k for k, one in enumerate(ring.symbols) if one in back and sign_of(back[one]) != 1]
    nonzero = [ring(base) for _, below in parts for base in below.as_powers_dict() if base.is_Add]
    equations, left = [ring(above) for above, _ in parts], {*range(len(states))}
    return [
        Solution(
            {state: tidy(one.values.get(state, state).xreplace(back)) for state in states},
            one.root,
        )
        for one in _Eliminator(len(states), signed, back).solve(equations, nonzero, left)
    ]


def _grouped(e: sp.Expr, states: Sequence[sp.Symbol], named: dict[sp.Expr, sp.Symbol]) -> sp.Expr:
    """With one symbol for each sum of parameters, and for each constant such as ``k**q``.

    Terms that differ only in their parameters are first joined. That keeps the polynomials small.
    """
    if e.is_Atom and not e.is_NumberSymbol:
        return e
    if e.is_Mul or (e.is_Pow and e.exp.is_Integer):
        return e.func(*(_grouped(one, states, named) for one in e.args))
    if not e.has(*states):
        sign = -1 if e.is_Add and all(one.could_extract_minus_sign() for one in e.args) else 1
        return sign * named.setdefault(sign * e, sp.Symbol(f"#{len(named)}"))
    joined: dict[sp.Expr, sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for term in _terms(e, states):
        constant, rest = term.as_independent(*states, as_Add=False)
        joined[rest] += constant
    return sp.Add(
        *(_grouped(c, states, named) * _grouped(e, states, named) for e, c in joined.items())
    )


def _terms(e: sp.Expr, states: Sequence[sp.Symbol]) -> list[sp.Expr]:
    """Multiplied out, but for denominators and for sums of parameters."""
    if e.is_Add and e.has(*states):
        return [term for one in e.args for term in _terms(one, states)]
    if e.is_Mul:
        return [sp.Mul(*own) for own in product(*(_terms(one, states) for one in e.args))]
    return [e]


def _by_sympy(rates: Sequence[sp.Expr], states: Sequence[sp.Symbol]) -> list[Solution]:
    symbols = set().union(*(one.free_symbols for one in rates))
    positive = {one: sp.Dummy(positive=True) for one in symbols | {*states}}
    back = {dummy: one for one, dummy in positive.items()}
    equations = [sp.factor(one.xreplace(positive)) for one in rates]
    found = sp.solve(equations, [positive[one] for one in states], dict=True)
    return [Solution({s: one.get(positive[s], s).xreplace(back) for s in states}) for one in found]


class _Eliminator:
    """The ring's first ``count`` variables are the states. All but the ``signed`` are positive.

    ``back`` says what the named constants stand for.
    """

    def __init__(self, count: int, signed: list[int], back: dict[sp.Symbol, sp.Expr]) -> None:
        self.count, self.signed, self.back = count, signed, back

    def _states_in(self, one: Polynomial) -> list[int]:
        return [k for k, degree in enumerate(one.degrees()[: self.count]) if degree > 0]

    def _factors(self, one: Polynomial, nonzero: Sequence[Polynomial]) -> list[Polynomial]:
        """Those that could be zero at positive states and parameters."""
        if len(one) > _MOST_TERMS:
            raise TooLong
        for known in (known for known in nonzero if len(known) > 1):
            while len(one) >= len(known) and not (division := one.div(known))[1]:
                one = division[0]
        return [own for own in _irreducible(one) if self._states_in(own) and self._has_roots(own)]

    def _has_roots(self, one: Polynomial) -> bool:
        return len({c > 0 for c in one.coeffs()}) > 1 or any(one.degree(k) for k in self.signed)

    def solve(
        self, equations: list[Polynomial], nonzero: list[Polynomial], left: set[int]
    ) -> Iterator[Solution]:
        choices = [self._factors(one, nonzero) for one in equations if one]
        if not all(choices):
            return
        for k, factors in enumerate(choices):
            if len(factors) > 1:
                others = [reduce(mul, own) for j, own in enumerate(choices) if j != k]
                for j, factor in enumerate(factors):
                    yield from self.solve([factor, *others], nonzero + factors[:j], left)
                return
        equations = [*dict.fromkeys(own[0].monic() for own in choices)]
        if not equations:
            yield Solution({})
        elif linear := [(one, k) for one in equations for k in left if one.degree(k) == 1]:
            one, k = min(
                linear,
                key=lambda pair: (
                    len(self._states_in(pair[0].diff(pair[1]))),
                    len(pair[0]),
                    -pair[1],
                ),
            )
            yield from self._substituting(one, k, equations, nonzero, left)
        elif len(equations) == 1:
            yield from self._roots(
                equations[0], min(self._states_in(equations[0]), key=equations[0].degree)
            )
        else:
            yield from self.solve(self._lowered(equations), nonzero, left)

    def _lowered(self, equations: list[Polynomial]) -> list[Polynomial]:
        """One step of Euclid's algorithm, on the two equations of lowest degree in some state."""
        options = [
            (sorted(having, key=lambda one: (one.degree(k), len(one)))[:2], k)
            for k in range(self.count)
            if len(having := [one for one in equations if one.degree(k) > 0]) > 1
        ]
        if not options:
            raise TooLong
        (low, high), k = min(options, key=lambda x: (x[0][0].degree(x[1]), x[0][1].degree(x[1])))
        if len(low) * len(high) > _MOST_TERMS:
            raise TooLong
        return [one for one in equations if one is not high] + [high.prem(low, k)]

    def _substituting(
        self,
        one: Polynomial,
        k: int,
        equations: list[Polynomial],
        nonzero: list[Polynomial],
        left: set[int],
    ) -> Iterator[Solution]:
        slope, above = one.coeff_wrt(k, 1), -one.coeff_wrt(k, 0)

        def substituted(other: Polynomial) -> Polynomial:
            found, degree = other.ring.zero, max(other.degree(k), 0)
            if len(other) * max(len(slope), len(above)) ** min(degree, 2) > 20 * _MOST_TERMS:
                raise TooLong
            for power in range(degree, -1, -1):
                found = found * above + other.coeff_wrt(k, power) * slope ** (degree - power)
            return found

        rest = [substituted(other) for other in equations if other is not one]
        known = [substituted(other) for other in nonzero if len(other) <= _FACTORED] + [
            slope,
            above,
        ]
        known = [own for other in known if other for own in _irreducible(other)]
        for found in self.solve(rest, [*dict.fromkeys(known)], left - {k}):
            value = tidy(above.as_expr() / slope.as_expr()).xreplace(found.values)
            if value.is_finite is not False and not value.has(sp.nan) and value != 0:
                yield found._replace(values=found.values | {one.ring.symbols[k]: value})

    def _roots(self, one: Polynomial, k: int) -> Iterator[Solution]:
        state, one = one.ring.symbols[k], one.clear_denoms()[1]
        coefficients = [
            _as_product(one.coeff_wrt(k, power)).xreplace(self.back)
            for power in range(one.degree(k) + 1)
        ]
        if sign_of(coefficients[-1]) == -1:
            coefficients = [-own for own in coefficients]
        c, b, a = map(sign_of, coefficients[:3])
        has_one = a == 1 and (c == -1 or b == 1)  # root that is positive, if it is a quadratic
        for sign in [0] if len(coefficients) > 3 else [1] if has_one else [-1, 1]:
            yield Solution({}, Root(state, coefficients, sign))


def _as_product(one: Polynomial) -> sp.Expr:
    factors = _irreducible(one) if len(one) <= 5 * _FACTORED else []
    return sp.Mul(*(own.as_expr() for own in (*factors, reduce(floordiv, factors, one))))


def _irreducible(one: Polynomial) -> list[Polynomial]:
    """Its factors that are sums. A long one is left whole."""
    if len(one) < 2:
        return []
    lowest = tuple(min(powers) for powers in zip(*one.monoms(), strict=True))
    one = one.quo_term((lowest, one.ring.domain.one))
    # If it is linear in a variable, a factor without that variable divides both coefficients.
    linear = [k for k, degree in enumerate(one.degrees()) if degree == 1]
    parts = [one.coeff_wrt(k, power) for k in linear for power in (0, 1)]
    if (shortest := min(parts, key=len, default=one)) is not one:
        for factor in _irreducible(shortest):
            if not (division := one.div(factor))[1]:
                return [factor, *_irreducible(division[0])]
    elif len(one) <= _FACTORED:
        return [one.ring(base) for base, _ in sp.factor_list(one.as_expr())[1]]
    return [one]

"""Right-hand sides as *signomials*: sums of products of powers of variables that are not negative.

The variables are the states, each over its scale, and a *helper* for whatever else the equations
have, such as ``1/(1 + x)`` or ``exp(-x)``. A helper comes with facts that tie it to the states.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from operator import mul
from typing import Any, NamedTuple

import numpy as np

from fracinfer.dynamics.proofs.intervals import Interval, interval_arithmetic
from fracinfer.dynamics.vector_field import VectorField
from fracinfer.equations.codegen.calculator import Calculator, numpy_arithmetic

Monomial = tuple[tuple[int, float], ...]  # each variable's number, rising, with its power
MAX_TERMS = 300  # of one signomial
_CANCELLED = 1e-14
_TANGENTS = np.geomspace(2.0**-12, 2.0**12, 25)


class TooHard(Exception):
    """The equations have no usable form as signomials. The message says why."""


def times(a: Monomial, b: Monomial, power: float = 1) -> Monomial:
    """``a * b**power``."""
    found = dict(a)
    for variable, own in b:
        found[variable] = round(found.get(variable, 0) + power * own, 12)
    return tuple(sorted(pair for pair in found.items() if pair[1]))


@dataclass(frozen=True, eq=False)
class Signomial:
    terms: dict[Monomial, float]

    @classmethod
    def of(cls, coefficient: float, monomial: Monomial = ()) -> "Signomial":
        return cls({monomial: float(coefficient)} if coefficient else {})

    @classmethod
    def variable(cls, number: int, power: float = 1) -> "Signomial":
        return cls({((number, power),): 1.0})

    @classmethod
    def total(cls, terms: Iterable[tuple[Monomial, float]]) -> "Signomial":
        sums: dict[Monomial, float] = {}
        sizes: dict[Monomial, float] = {}
        for monomial, coefficient in terms:
            sums[monomial] = sums.get(monomial, 0) + coefficient
            sizes[monomial] = sizes.get(monomial, 0) + abs(coefficient)
        if len(sums) > MAX_TERMS:
            raise TooHard(f"they have over {MAX_TERMS} terms once multiplied out")
        return cls({k: value for k, value in sums.items() if abs(value) > _CANCELLED * sizes[k]})

    def __add__(self, other: "Signomial | float") -> "Signomial":
        return Signomial.total([*self.terms.items(), *_lifted(other).terms.items()])

    def __sub__(self, other: "Signomial | float") -> "Signomial":
        return self + other * -1.0

    def __mul__(self, other: "Signomial | float") -> "Signomial":
        pairs = _lifted(other).terms.items()
        return Signomial.total(
            (times(a, b), x * y) for a, x in self.terms.items() for b, y in pairs
        )

    def shifted(self, monomial: Monomial) -> "Signomial":
        """Times a monomial."""
        return Signomial({times(k, monomial): value for k, value in self.terms.items()})

    @property
    def constant(self) -> float | None:
        """Its value, if it has no variable."""
        return None if any(self.terms) else self.terms.get((), 0.0)

    @property
    def is_positive(self) -> bool:
        """Wherever all the variables are."""
        return bool(self.terms) and min(self.terms.values()) > 0

    @property
    def variables(self) -> set[int]:
        return {variable for monomial in self.terms for variable, _ in monomial}

    def without(self, variables: Iterable[int], value: float) -> "Signomial":
        """With these variables at 0 or 1."""
        gone = set(variables)
        kept = (k for k in self.terms if value or not any(v in gone and p > 0 for v, p in k))
        return Signomial.total(
            (tuple(x for x in k if x[0] not in gone or not value), self.terms[k]) for k in kept
        )

    def range_over(self, ranges: Sequence[Interval]) -> Interval:
        low, high = 0.0, 0.0
        for monomial, coefficient in self.terms.items():
            ends = sorted(coefficient * end for end in monomial_range(monomial, ranges))
            low, high = low + ends[0], high + ends[1]
        return Interval(np.float64(low), np.float64(high))

    def text(self, names: Sequence[str]) -> str:
        parts = []
        for monomial, coefficient in sorted(self.terms.items(), key=lambda term: term[1] < 0):
            factors = [names[v] + (f"^{p:g}" if p != 1 else "") for v, p in monomial if p > 0]
            below = ["/" + names[v] + (f"^{-p:g}" if p != -1 else "") for v, p in monomial if p < 0]
            number = [f"{abs(coefficient):.10g}"] * bool(
                abs(abs(coefficient) - 1) > 1e-12 or not factors
            )
            parts += ["-" if coefficient < 0 else "+", "*".join(number + factors) + "".join(below)]
        return " ".join(parts).removeprefix("+ ") or "0"


def _lifted(value: Signomial | float) -> Signomial:
    return value if isinstance(value, Signomial) else Signomial.of(value)


@np.errstate(all="ignore")
def monomial_range(monomial: Monomial, ranges: Sequence[Interval]) -> tuple[float, float]:
    ends = [sorted(np.power([ranges[v].low, ranges[v].high], p)) for v, p in monomial]
    low, high = np.prod(np.reshape(ends, (-1, 2)), axis=0)
    return float(np.nan_to_num(low, posinf=0)), float(np.inf if np.isnan(high) else high)


class Fact(NamedTuple):
    """A signomial that is never negative; or, if it ``is_zero``, always zero."""

    value: Signomial
    is_zero: bool = False


class Helper(NamedTuple):
    text: Callable[[Sequence[str]], str]
    range_over: Callable[[Sequence[Interval]], Interval]
    uses: set[int]  # the states behind it


@dataclass(frozen=True, eq=False)
class _Value:
    """A signomial as `Calculator` computes with it, where division may need a helper."""

    signomial: Signomial
    system: "SignomialSystem"
    factors: tuple["_Value", ...] = ()  # if it is a product

    def __add__(self, other: "_Value") -> "_Value":
        return _Value(self.signomial + other.signomial, self.system)

    def __mul__(self, other: "_Value") -> "_Value":
        factors = (*(self.factors or [self]), *(other.factors or [other]))
        return _Value(self.signomial * other.signomial, self.system, factors)

    def __truediv__(self, other: "_Value") -> "_Value":
        inverses = (self.system.power(one.signomial, -1) for one in other.factors or [other])
        return _Value(reduce(mul, inverses, self.signomial), self.system)


class SignomialSystem:
    """One case of a vector field, in the variables ``state/scale``."""

    def __init__(self, field: VectorField, case: int, scales: np.ndarray) -> None:
        self.field, self.scales, self.size = field, scales, len(field.states)
        self.helpers, self.facts = list[Helper](), list[Fact]()
        self._known: dict[Any, Signomial] = {}
        values = {name: Signomial.of(value[case]) for name, value in field.constants.items()}
        values |= {s: Signomial.variable(i) * scales[i] for i, s in enumerate(field.states)}
        arithmetic = {name: partial(self._call, name) for name in numpy_arithmetic()}
        arithmetic["number"] = lambda x: _Value(Signomial.of(x), self)  # type: ignore[assignment]
        calculate = Calculator({k: _Value(v, self) for k, v in values.items()}, arithmetic)
        with np.errstate(all="ignore"):
            pairs = zip(field.folded.rhs, scales, strict=True)
            self.rates = [calculate(rhs).signomial * (1 / scale) for rhs, scale in pairs]
        every = (*self.rates, *(fact.value for fact in self.facts))
        if not np.isfinite([x for one in every for x in one.terms.values()]).all():
            raise TooHard("a term is not a finite number")

    def names(self, states: Sequence[str]) -> list[str]:
        """Of all the variables, given those of the scaled states."""
        stem = "h"
        while any(name.startswith(stem) for name in states):
            stem += "h"
        return [*states, *(f"{stem}{k + 1}" for k in range(len(self.helpers)))]

    def ranges(self, highest: np.ndarray | None = None) -> list[Interval]:
        """Of each variable, where the scaled states are positive and at most ``highest``."""
        ends = np.full(self.size, np.inf) if highest is None else highest
        found = [Interval(np.float64(5e-324), np.float64(end)) for end in ends]
        with np.errstate(all="ignore"):
            for helper in self.helpers:
                own = helper.range_over(found)
                found.append(Interval(np.fmax(own.low, 0), np.fmin(own.high, np.inf)))
        return found

    def states_behind(self, variables: Iterable[int]) -> set[int]:
        behind = ({v} if v < self.size else self.helpers[v - self.size].uses for v in variables)
        return set().union(*behind)

    def _helper(
        self, key: Any, text: Any, range_over: Any, *of: Signomial
    ) -> tuple[Signomial, bool]:
        """The variable for a key, and whether it is new."""
        key = key, *(frozenset((k, float(f"{x:.13g}")) for k, x in s.terms.items()) for s in of)
        if is_new := key not in self._known:
            self._known[key] = Signomial.variable(self.size + len(self.helpers))
            uses = self.states_behind(v for one in of for v in one.variables)
            self.helpers.append(Helper(text, range_over, uses))
        return self._known[key], is_new

    def power(self, base: Signomial, exponent: float) -> Signomial:
        if exponent % 1 == 0 and 0 <= exponent <= 8:
            return reduce(mul, [base] * int(exponent), Signomial.of(1))
        if not base.terms and exponent > 0:
            return base
        if len(base.terms) == 1:
            ((monomial, coefficient),) = base.terms.items()
            return Signomial.of(np.power(coefficient, exponent), times((), monomial, exponent))
        if not base.is_positive:
            raise TooHard("they divide by a difference, or take a root of one")
        size = sum(base.terms.values())  # so the helper is 1 where all the variables are
        unit = base * (1 / size)

        def range_over(ranges: Sequence[Interval]) -> Interval:
            own = unit.range_over(ranges)
            return Interval(1 / own.high, 1 / own.low)

        helper, is_new = self._helper(
            "/", lambda names: f"1/({unit.text(names)})", range_over, unit
        )
        self.facts += [Fact(helper * unit - 1, is_zero=True)] * is_new
        return self.power(helper, -exponent) * size**exponent

    def _call(self, name: str, *values: _Value) -> _Value:
        arguments = [one.signomial for one in values]
        numbers = [one.constant for one in arguments]
        if None not in numbers:
            return _Value(Signomial.of(numpy_arithmetic()[name](*numbers)), self)
        if name == "sqrt" or (name == "pow" and numbers[1] is not None):
            return _Value(self.power(arguments[0], 0.5 if name == "sqrt" else numbers[1]), self)  # type: ignore[arg-type]
        if name == "log" and arguments[0].is_positive:
            return _Value(self._logarithm(arguments[0]), self)
        return _Value(self._bounded_below(name, arguments), self)

    def _logarithm(self, x: Signomial) -> Signomial:
        """Its positive less its negative part. Its tangents and those of log(1/x) confine it."""
        parts, is_new = [], False
        for sign in ("", "-"):
            part, is_new = self._helper(
                f"{sign}log",
                lambda names, sign=sign: f"max({sign}log({x.text(names)}), 0)",
                lambda _: Interval(np.float64(0), np.float64(np.inf)),
                x,
            )
            parts.append(part)
        value, inverse = parts[0] - parts[1], self.power(x, -1)
        for at in _TANGENTS if is_new else ():
            self.facts.append(Fact(x * (1 / at) + (np.log(at) - 1) - value))
            self.facts.append(Fact(value + inverse * at - (np.log(at) + 1)))
        return value

    def _bounded_below(self, name: str, arguments: list[Signomial]) -> Signomial:
        def whole_range(ranges: Sequence[Interval]) -> Interval:
            found: Interval = interval_arithmetic()[name](
                *(x.range_over(ranges) for x in arguments)
            )
            return found

        if name not in interval_arithmetic() or not np.isfinite(
            low := whole_range(self.ranges()).low
        ):
            raise TooHard(f"{name} of a state has no known lower limit")
        low = min(float(low), 0)

        def text(names: Sequence[str]) -> str:
            return f"{name}({', '.join(x.text(names) for x in arguments)})" + f" + {-low:g}" * (
                low < 0
            )

        shift = Interval(np.float64(-low), np.float64(-low))
        helper, is_new = self._helper(name, text, lambda r: whole_range(r) + shift, *arguments)
        value, x = helper + low, arguments[0]
        facts: Mapping[str, list[Signomial]] = {
            "min": [one - value for one in arguments],
            "max": [value - one for one in arguments],
            "exp": [value - x - 1, value * (x - 1) + 1],  # e^x >= 1 + x, and the same for -x
            "tanh": [x - value] * x.is_positive,
        }
        self.facts += [Fact(one) for one in facts.get(name, []) if is_new]
        return value


def natural_scales(field: VectorField, case: int) -> np.ndarray:
    """Units for the states in which the terms of the equations have sizes as alike as can be."""
    n, scales = len(field.states), np.ones(len(field.states))
    for _ in range(3):  # a helper's own scale depends on them
        system = SignomialSystem(field, case, scales)
        sums: list[tuple[Signomial, int | None]] = [
            (rate, i) for i, rate in enumerate(system.rates)
        ]
        sums += [(fact.value + 1, None) for fact in system.facts if fact.is_zero]
        rows, sizes = [], []
        for number, (one, state) in enumerate(sums):
            for monomial, coefficient in one.terms.items():
                rows.append(row := np.zeros(n + 1 + len(sums) + len(system.helpers)))
                for variable, power in monomial:
                    row[variable if variable < n else n - variable - 1] = power
                if state is not None:
                    row[state] -= 1
                row[n if state is not None else n + 1 + number] = -1  # the size to be near
                sizes.append(-np.log(abs(coefficient)))
        if rows:
            scales = scales * np.exp(np.linalg.lstsq(rows, sizes, rcond=1e-9)[0][:n].clip(-99, 99))
        if not system.helpers:
            break
    return scales

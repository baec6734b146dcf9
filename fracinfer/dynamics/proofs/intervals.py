"""Interval arithmetic: a range that contains every value of an expression on a box."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, reduce
from typing import Any

import numpy as np
from scipy import special

from fracinfer.equations.codegen.calculator import Arithmetic, numpy_arithmetic

_INCREASING = ("atan", "erf", "exp", "log", "sinh", "sqrt", "tanh")
_LOWEST_GAMMA = 1.4616321449683623  # where the gamma function has its positive minimum


@dataclass(frozen=True, slots=True)
class Interval:
    """Arrays of ranges. An end that is NaN means that nothing is known."""

    low: Any
    high: Any

    @classmethod
    def around(cls, *values: Any) -> "Interval":
        return cls(reduce(np.minimum, values), reduce(np.maximum, values))

    @property
    def magnitude(self) -> Any:
        largest = np.maximum(np.abs(self.low), np.abs(self.high))
        return np.where(np.isnan(largest), np.inf, largest)

    def only_if(self, valid: Any) -> "Interval":
        return Interval(np.where(valid, self.low, np.nan), np.where(valid, self.high, np.nan))

    def __add__(self, other: "Interval") -> "Interval":
        return Interval(self.low + other.low, self.high + other.high)

    def __mul__(self, other: "Interval") -> "Interval":
        ends = (self.low, self.high)
        return Interval.around(*(a * b for a in ends for b in (other.low, other.high)))

    def __truediv__(self, other: "Interval") -> "Interval":
        inverse = Interval(1 / other.high, 1 / other.low)
        return self * inverse.only_if((other.low > 0) | (other.high < 0))


def _absolute(a: Interval) -> Interval:
    return Interval(np.maximum(np.maximum(a.low, -a.high), 0.0), np.maximum(-a.low, a.high))


def _power(base: Interval, exponent: Interval) -> Interval:
    ends = Interval.around(
        *(np.power(b, e) for b in (base.low, base.high) for e in (exponent.low, exponent.high))
    )
    whole = (exponent.low == exponent.high) & (exponent.low % 1 == 0)
    crosses = (base.low < 0) & (base.high >= 0)
    ends = Interval(np.where(crosses, np.minimum(ends.low, 0.0), ends.low), ends.high)
    return ends.only_if((base.low >= 0) | (whole & ~(crosses & (exponent.low < 0))))


def _cosine(a: Interval) -> Interval:
    def reaches(phase: float) -> Any:
        return np.ceil((a.low - phase) / (2 * np.pi)) <= (a.high - phase) / (2 * np.pi)

    ends = Interval.around(np.cos(a.low), np.cos(a.high))
    return Interval(np.where(reaches(np.pi), -1.0, ends.low), np.where(reaches(0), 1.0, ends.high))


def _sine(a: Interval) -> Interval:
    return _cosine(Interval(a.low - np.pi / 2, a.high - np.pi / 2))


def _gamma(a: Interval) -> Interval:
    places = (a.low, a.high, np.clip(_LOWEST_GAMMA, a.low, a.high))
    return Interval.around(*map(special.gamma, places)).only_if(a.low > 0)


@cache
def interval_arithmetic() -> Arithmetic:
    plain = numpy_arithmetic()

    def increasing(name: str) -> Callable[..., Interval]:
        return lambda *arguments: Interval(
            plain[name](*(a.low for a in arguments)), plain[name](*(a.high for a in arguments))
        )

    return {
        **{name: increasing(name) for name in (*_INCREASING, "max", "min")},
        "abs": _absolute,
        "cos": _cosine,
        "cosh": lambda a: increasing("cosh")(_absolute(a)),
        "gamma": _gamma,
        "number": lambda value: Interval(np.float64(value), np.float64(value)),
        "pow": _power,
        "psi": lambda a: increasing("psi")(a).only_if(a.low > 0),
        "sin": _sine,
        "step": lambda a: Interval(np.heaviside(a.low, 0.0), np.heaviside(a.high, 1.0)),
        "tan": lambda a: _sine(a) / _cosine(a),
    }

"""Evaluate an expression as gains minus losses, to tell a small value from a cancellation."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from fracinfer.equations.codegen.calculator import Arithmetic, Calculator, numpy_arithmetic

_CROSS_ZERO = ("atan", "cos", "erf", "sin", "sinh", "tan", "tanh")


@dataclass(frozen=True, slots=True)
class GainLoss:
    """A value as ``gain - loss``: the sums of its positive and of its negative terms."""

    gain: Any
    loss: Any

    @classmethod
    def of(cls, value: Any, slack: Any = 0.0) -> "GainLoss":
        return cls(np.maximum(value, 0.0) + slack, np.maximum(-value, 0.0) + slack)

    @property
    def value(self) -> Any:
        return self.gain - self.loss

    @property
    def size(self) -> Any:
        """The sum of the terms' magnitudes, to which the rounding error is proportional."""
        return self.gain + self.loss

    def __add__(self, other: "GainLoss") -> "GainLoss":
        return GainLoss(self.gain + other.gain, self.loss + other.loss)

    def __mul__(self, other: "GainLoss") -> "GainLoss":
        return GainLoss(
            self.gain * other.gain + self.loss * other.loss,
            self.gain * other.loss + self.loss * other.gain,
        )

    def __truediv__(self, other: "GainLoss") -> "GainLoss":
        return self * GainLoss.of(1 / other.value)


def parts_calculator(values: Mapping[str, Any]) -> Calculator:
    return Calculator({name: GainLoss.of(value) for name, value in values.items()}, _arithmetic())


def _choose(first: Any, a: GainLoss, b: GainLoss) -> GainLoss:
    return GainLoss(np.where(first, a.gain, b.gain), np.where(first, a.loss, b.loss))


@cache
def _arithmetic() -> Arithmetic:
    plain = numpy_arithmetic()

    def unsplit(name: str) -> Callable[..., GainLoss]:
        return lambda *arguments: GainLoss.of(plain[name](*(a.value for a in arguments)))

    def crossing(name: str) -> Callable[..., GainLoss]:
        return lambda a: GainLoss.of(plain[name](a.value), np.minimum(a.size, 1.0) / 2)

    return {
        **{name: unsplit(name) for name in plain},
        **{name: crossing(name) for name in _CROSS_ZERO},
        "number": lambda value: GainLoss.of(np.float64(value)),
        "log": lambda a: GainLoss.of(np.log(a.value), 0.5),
        # The floor keeps an underflow from passing for an exact zero.
        "exp": lambda a: GainLoss.of(np.exp(np.maximum(a.value, -400.0))),
        "abs": lambda a: _choose(a.value >= 0, a, GainLoss(a.loss, a.gain)),
        "max": lambda a, b: _choose(a.value >= b.value, a, b),
        "min": lambda a, b: _choose(a.value <= b.value, a, b),
    }

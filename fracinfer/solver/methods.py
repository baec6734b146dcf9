"""The numerical methods: one record for each. docs/methods.md compares them."""

import math
from typing import NamedTuple

from fracinfer.equations.plain import PlainModel


class Method(NamedTuple):
    module: str  # of `kernels`, with its stepping kernel
    max_steps: int
    stability_limit: float  # of |eigenvalue| * step**q, at any order up to 1
    is_uniform: bool = False  # a textbook scheme: equal steps, full sums and no error control
    corrections: int = 0  # of a textbook scheme's predictor

    @property
    def is_implicit(self) -> bool:
        return math.isinf(self.stability_limit)


METHODS = {
    "adams": Method("fixed.adams", 10_000_000, 0.5),
    "implicit": Method("fixed.implicit", 1_000_000, math.inf),
    "pece": Method("fixed.textbook", 500_000, 1.0, is_uniform=True, corrections=1),
    "euler": Method("fixed.textbook", 500_000, 1.0, is_uniform=True),
}
_CONVOLUTION = Method("fixed.convolution", 4000, math.inf)


def methods_for(plain: PlainModel) -> tuple[str, ...]:
    """The methods that can solve a model, explicit before implicit."""
    if plain.delays:
        return ("adams", "implicit")
    if plain.derivative.is_caputo:
        return tuple(METHODS)
    return ("adams", "implicit") if plain.derivative.name == "conformable" else ("implicit",)


def adaptive_methods(plain: PlainModel, method: str) -> list[str]:
    """What ``method`` stands for: itself, or for "auto" all those with error control."""
    if method != "auto":
        return [method]
    return [name for name in methods_for(plain) if not METHODS[name].is_uniform]


def method_of(plain: PlainModel, name: str) -> Method:
    """The method by name; or the convolution, for a kernel that is no sum of exponentials."""
    return _CONVOLUTION if plain.derivative.has_own_memory else METHODS[name]

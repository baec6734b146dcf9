"""Compute SymPy expressions in any arithmetic by walking their trees.

NumPy arrays, PyTensor tensors and LLVM registers all go through `Calculator`, so no source text
is ever generated from an equation.
"""

import operator
from collections.abc import Callable, Mapping
from functools import cache, reduce
from typing import Any

import numpy as np
import sympy as sp

from fracinfer.equations.expressions.functions import NAMES
from fracinfer.equations.expressions.shared import Shared, bottom_up

Arithmetic = Mapping[str, Callable[..., Any]]
# Taken from scipy.special, under these names.
SPECIAL = ("betainc", "betaln", "gammaincc", "gammaln", "log1p", "log_ndtr", "psi", "stdtr")
_DEEPEST = 80  # levels of recursion; what lies deeper is computed from its leaves up


class Calculator:
    """Computes expressions at given values, each shared subexpression once.

    ``arithmetic`` supplies "number", "pow", "sqrt", "psi" and the functions in `NAMES`.
    The values themselves supply ``+``, ``*`` and ``/``.
    """

    def __init__(self, values: Mapping[str, Any], arithmetic: Arithmetic | None = None) -> None:
        self._values = values
        self._arithmetic = arithmetic or numpy_arithmetic()
        self.known: dict[sp.Expr, Any] = {}
        self._depth = 0

    def __call__(self, expression: sp.Expr) -> Any:
        if expression.is_Symbol:
            return self._values[expression.name]
        if expression not in self.known:
            self._depth += 1
            is_deep = self._depth > _DEEPEST
            for e in bottom_up([expression], self._is_known) if is_deep else [expression]:
                self.known[e] = self._compute(e)
            self._depth -= 1
        return self.known[expression]

    def _is_known(self, e: sp.Expr) -> bool:
        return bool(e.is_Symbol) or e in self.known

    def _compute(self, e: sp.Expr) -> Any:
        if e.is_Atom:
            return self._arithmetic["number"](float(e) if e.is_extended_real else np.nan)
        if isinstance(e, sp.UnevaluatedExpr):
            return self(e.args[0])
        if e.is_Add:
            return _sum([self(term) for term in e.args])
        if e.is_Mul or _is_reciprocal(e):
            return self._quotient(sp.Mul.make_args(e))
        if e.is_Pow:
            return self._power(*e.args)
        if isinstance(e, Shared):
            return self(e.opened)
        if isinstance(e, sp.polygamma):  # only the first derivative of gamma is ever taken
            return self._arithmetic["psi"](self(e.args[1]))
        return self._arithmetic[getattr(e, "supplied_as", None) or NAMES[type(e)]](
            *map(self, e.args)
        )

    def _quotient(self, factors: tuple[sp.Expr, ...]) -> Any:
        above = [self(f) for f in factors if not _is_reciprocal(f)] or [self(sp.S.One)]
        below = [self._power(f.base, -f.exp) for f in factors if _is_reciprocal(f)]
        product = reduce(operator.mul, above)
        return product / reduce(operator.mul, below) if below else product

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> Any:
        if exponent.is_Integer and 1 <= exponent <= 8:
            return reduce(operator.mul, [self(base)] * int(exponent))
        if exponent == sp.S.Half:
            return self._arithmetic["sqrt"](self(base))
        return self._arithmetic["pow"](self(base), self(exponent))


def _sum(terms: list[Any]) -> Any:
    """By halves, so that a processor can add them side by side."""
    half = len(terms) // 2
    return reduce(operator.add, terms) if half < 2 else _sum(terms[:half]) + _sum(terms[half:])


def _is_reciprocal(e: sp.Expr) -> bool:
    return bool(e.is_Pow and e.exp.is_Number and e.exp.is_negative)


@cache
def numpy_arithmetic() -> Arithmetic:
    from scipy import special

    same_name = ("abs", "cos", "cosh", "exp", "log", "sin", "sinh", "sqrt", "tan", "tanh")
    return {
        **{name: getattr(np, name) for name in same_name},
        **{name: getattr(special, name) for name in SPECIAL},
        "atan": np.arctan,
        "erf": special.erf,
        "gamma": special.gamma,
        "max": np.maximum,
        "min": np.minimum,
        "number": np.float64,
        "pow": np.power,
        "step": lambda x: np.heaviside(x, 0.5),
        "unless_zero": lambda x, value: np.where(x == 0, 0.0, value),
        "within": lambda x, low, high: np.where((x < low) | (x > high), np.nan, x),
    }

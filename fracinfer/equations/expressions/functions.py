"""The functions that equations may call, as SymPy objects."""

from collections.abc import Callable
from typing import Any

import sympy as sp


class RealFunction(sp.Function):
    """A function that SymPy differentiates by our rule and never tries to simplify."""

    supplied_as: str | None = None  # its name in an arithmetic, for those not in `NAMES`

    def _eval_is_extended_real(self) -> bool:
        return True


class Step(RealFunction):
    """0 below zero, 1 above, and 1/2 at zero: a kink gets the mean of its two derivatives."""

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        return (sp.sign(x) + 1) / sp.Integer(2) if x.is_Number else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.Zero


class Absolute(RealFunction):
    """``abs``. SymPy's own differentiates through real and imaginary parts."""

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        return abs(x) if x.is_Number else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return 2 * Step(self.args[0]) - 1


class Larger(RealFunction):
    """``max`` of two. SymPy's own tries to order its arguments, which is slow."""

    @classmethod
    def eval(cls, a: sp.Expr, b: sp.Expr) -> sp.Expr | None:
        return max(a, b) if a.is_Number and b.is_Number else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return Step(self.args[argindex - 1] - self.args[2 - argindex])


class Smaller(RealFunction):
    """``min`` of two."""

    @classmethod
    def eval(cls, a: sp.Expr, b: sp.Expr) -> sp.Expr | None:
        return min(a, b) if a.is_Number and b.is_Number else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return Step(self.args[2 - argindex] - self.args[argindex - 1])


class UnlessZero(RealFunction):
    """``UnlessZero(x, value)`` is 0 where ``x`` is exactly 0, and ``value`` elsewhere."""

    def _eval_derivative(self, by: sp.Symbol) -> sp.Expr:
        return UnlessZero(self.args[0], self.args[1].diff(by))


class exp(RealFunction):
    """The exponential, safe for a sum with a large constant, as in ``exp(200*(t - 7))``.

    SymPy's own makes that constant a factor, which overflows.
    """

    supplied_as = "exp"

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return self


def _exponential(x: sp.Expr) -> sp.Expr:
    return exp(x) if x.is_Add and abs(x.as_coeff_Add()[0]) > 100 else sp.exp(x)


# Name in the text -> (constructor, number of arguments). min and max also take more than two.
FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    "abs": (Absolute, 1),
    "atan": (sp.atan, 1),
    "cos": (sp.cos, 1),
    "cosh": (sp.cosh, 1),
    "erf": (sp.erf, 1),
    "exp": (_exponential, 1),
    "gamma": (sp.gamma, 1),
    "log": (sp.log, 1),
    "log10": (lambda x: sp.log(x) / sp.log(10), 1),
    "max": (Larger, 2),
    "min": (Smaller, 2),
    "sin": (sp.sin, 1),
    "sinh": (sp.sinh, 1),
    "sqrt": (sp.sqrt, 1),
    "tan": (sp.tan, 1),
    "tanh": (sp.tanh, 1),
}

# SymPy class -> the name under which each arithmetic (NumPy, PyTensor, LLVM) supplies it.
NAMES: dict[type, str] = {
    **{made: name for name, (made, _) in FUNCTIONS.items() if isinstance(made, type)},
    sp.exp: "exp",
    sp.loggamma: "gammaln",
    Step: "step",
    UnlessZero: "unless_zero",
}

"""Equations as LaTeX, for notebooks, and as plain text."""

import re
from collections.abc import Mapping
from typing import Any

import sympy as sp
from sympy.printing.latex import LatexPrinter, greek_letters_set, tex_greek_dictionary
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.printer import Printer
from sympy.printing.str import StrPrinter

from fracinfer.equations.derivative import Derivative
from fracinfer.equations.expressions.delays import Delayed
from fracinfer.equations.expressions.functions import Absolute, Larger, Smaller
from fracinfer.equations.expressions.parser import symbol
from fracinfer.equations.expressions.shared import Call, Shared

_SUBSCRIPTED = re.compile(r"([^_]+?)(?:_|(?=\d+$))(.+)")  # as in beta_h or x1


def conventional(expression: sp.Expr) -> sp.Expr:
    """The expression with SymPy's own abs, min and max, which its printers know."""
    for ours, theirs in ((Absolute, sp.Abs), (Larger, sp.Max), (Smaller, sp.Min)):
        expression = expression.replace(ours, lambda *a, made=theirs: made(*a, evaluate=False))
    return expression


class _ByKind(Printer):
    """SymPy chooses a function's printer by its name, which for these is the user's."""

    def _print(self, expr: Any, **options: Any) -> Any:
        if isinstance(expr, Shared):
            kind = "Call" if isinstance(expr, Call) else "Shared"
            own = getattr(self, f"_print_{kind}", None)
            return (own or super()._print)(expr, **options)
        return super()._print(expr, **options)


class _TextPrinter(_ByKind, StrPrinter):
    def _print_Delayed(self, expr: Delayed) -> str:
        return f"{expr.state}(t - {self.parenthesize(expr.lag, PRECEDENCE['Add'])})"

    def _print_Call(self, expr: Call) -> str:
        return f"{type(expr).__name__}({self._print(expr.args[0])})"

    def _print_Shared(self, expr: Shared) -> str:
        """A large definition, by its name."""
        return type(expr).__name__.strip("[]")

    def _print_Function(self, expr: Any) -> str:
        name = {Absolute: "abs", Larger: "max", Smaller: "min"}.get(type(expr), type(expr).__name__)
        return f"{name}({self.stringify(expr.args, ', ')})"


class _LatexPrinter(_ByKind, LatexPrinter):
    def _print_Symbol(self, expr: sp.Symbol, style: str = "plain") -> str:
        """SymPy would read accents in a name, and set kabs as |k| and worm as an upright wo."""
        parts = _SUBSCRIPTED.fullmatch(expr.name)
        return f"{_word(parts[1])}_{{{_word(parts[2])}}}" if parts else _word(expr.name)

    def _print_Delayed(self, expr: Delayed, exp: str | None = None) -> str:
        lag = self.parenthesize(expr.lag, PRECEDENCE["Add"])
        power = "" if exp is None else f"^{{{exp}}}"
        return rf"{self._print(expr.args[0])}{{\left(t - {lag}\right)}}{power}"

    def _print_Call(self, expr: Call, exp: str | None = None) -> str:
        name, power = self._print(symbol(type(expr).__name__)), "" if exp is None else f"^{{{exp}}}"
        return rf"{name}{{\left({self._print(expr.args[0])}\right)}}{power}"


def _word(text: str) -> str:
    if (len(text) == 1 and text != "_") or text.replace(",", "").isdigit():
        return text
    if text in greek_letters_set or tex_greek_dictionary.get(text) == f"\\{text}":
        return str(tex_greek_dictionary.get(text, f"\\{text}"))
    return r"\mathit{" + text.replace("_", r"\_") + "}"


def as_text(expression: sp.Expr) -> str:
    """The expression in the syntax of equations."""
    return str(_TextPrinter({"full_prec": False}).doprint(expression))


def as_latex(expression: sp.Basic) -> str:
    return str(_LatexPrinter({"mul_symbol": r"\,"}).doprint(conventional(expression)))


def latex_equations(
    rhs: Mapping[str, sp.Expr],
    definitions: Mapping[str, sp.Expr],
    derivative: Derivative,
    history: Mapping[str, sp.Expr],
) -> str:
    rows = [
        rf"{left}{as_latex(symbol(name))} &= {as_latex(e)}"
        for left, table in ((r"D^{q}\,", rhs), ("", definitions))
        for name, e in table.items()
    ]
    rows += [
        rf"{as_latex(symbol(state))}(t) &= {as_latex(e)} \quad (t < t_0)"
        for state, e in history.items()
    ]
    if not derivative.is_caputo:
        kernel = derivative.kernel
        detail = "" if kernel is None else rf"\text{{, kernel }} {as_latex(kernel)}"
        rows.append(rf"&\text{{{derivative.title} derivative}}{detail}")
    return "$$\\begin{aligned}" + r" \\ ".join(rows) + "\\end{aligned}$$"

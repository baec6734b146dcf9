"""The log-likelihood of one observation and its adjoint, as machine code.

Most of its time would go to functions such as ``log(sigma)`` or ``gammaln(count + 1)``, which the
solution does not enter. Those of the data are computed once, and those of the parameters once for
each group.
"""

from collections.abc import Collection, Sequence
from functools import lru_cache
from typing import NamedTuple

import sympy as sp

from fracinfer.equations.codegen.adjoints import Indexed, adjoints, by_position
from fracinfer.equations.codegen.native import NativeCode, Output, compile_expressions
from fracinfer.equations.expressions.shared import parts_free_of


class Term(NamedTuple):
    # (data, y, theta, parameters, of_parameters): adds to the value, and to the adjoints of y,
    # theta and the parameters. A row of the data goes on with the values of ``of_data``.
    code: NativeCode
    of_data: list[sp.Expr]
    of_parameters: NativeCode  # (parameters) -> so many values:
    size: int


@lru_cache(maxsize=256)
def compile_term(
    formula: sp.Expr,
    arguments: tuple[tuple[sp.Symbol, sp.Expr], ...],
    places: tuple[tuple[tuple[str, int | Indexed], ...], ...],
) -> Term:
    """``places`` has the positions of the symbols in the data, y, theta and the parameters."""
    data, *_, parameters = inputs = [dict(group) for group in places]
    names = {name for group in inputs[1:] for name in group}
    formula = formula.xreplace({s: e for s, e in arguments if e.is_Number})
    moving = {s: e for s, e in arguments if any(one.name in names for one in e.free_symbols)}
    partials = [formula.diff(by).xreplace(dict(arguments)) for by in moving]
    found = adjoints(list(moving.values()), partials, names)
    value = formula.xreplace(dict(arguments))

    of_data, of_parameters = (
        _functions_of(k, [value, *found.values()]) for k in (data, parameters)
    )
    known = {e: (0, k) for k, e in enumerate(of_data, len(data))}
    known |= {e: (len(inputs), k) for k, e in enumerate(of_parameters)}
    bars = [Output(by_position(found, group), True) for group in inputs[1:]]
    return Term(
        compile_expressions([*inputs, []], [Output({0: value}, True), *bars], known),
        of_data,
        compile_expressions([parameters], [Output(dict(enumerate(of_parameters)))]),
        len(of_parameters),
    )


def _functions_of(names: Collection[str], expressions: Sequence[sp.Expr]) -> list[sp.Expr]:
    """The calls of functions in which only these symbols appear."""
    return [e for e in parts_free_of(expressions, lambda name: name not in names) if e.is_Function]

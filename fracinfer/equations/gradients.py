"""Sparse derivatives of expressions, in the form that `native` compiles."""

from collections import defaultdict
from collections.abc import Sequence

import sympy as sp

from fracinfer.equations.functions import with_finite_slopes
from fracinfer.equations.parser import symbol


def numbered(stem: str, count: int) -> list[str]:
    """Names for symbols of our own. With their brackets, no user's name can equal them."""
    return [f"{stem}[{index}]" for index in range(count)]


def slopes_of(
    expressions: Sequence[sp.Expr], ignored: Sequence[str] = ()
) -> list[dict[str, sp.Expr]]:
    """The sparse Jacobian: for each expression, its derivative by each name in it."""
    return [
        {s.name: e.diff(s) for s in sorted(e.free_symbols, key=str) if s.name not in ignored}
        for e in map(with_finite_slopes, expressions)
    ]


def pullback(
    slopes: list[dict[str, sp.Expr]], bars: Sequence[str | sp.Expr], names: Sequence[str]
) -> dict[int, sp.Expr]:
    """The vector-Jacobian product, by position in ``names``. A bar is a name or an expression."""
    position = {name: index for index, name in enumerate(names)}
    terms = defaultdict(list)
    for row, bar in zip(slopes, bars, strict=True):
        for name, slope in row.items():
            if name in position:
                terms[position[name]].append(
                    sp.Mul(symbol(bar) if isinstance(bar, str) else bar, slope, evaluate=False)
                )
    return {index: sp.Add(*parts, evaluate=False) for index, parts in terms.items()}

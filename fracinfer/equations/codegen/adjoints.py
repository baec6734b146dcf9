"""Reverse-mode derivatives of expressions, in the form that `native` compiles.

The results are unevaluated, and share their parts with each other and with the expressions. A
`Calculator` computes each part once, so all the derivatives cost a small multiple of the values,
however many names there are.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import sympy as sp

from fracinfer.equations.expressions.functions import UnlessZero
from fracinfer.equations.expressions.parser import symbol
from fracinfer.equations.expressions.shared import Shared, bottom_up, parts_of


class Indexed(NamedTuple):
    """A position in an array that is known only when the code runs."""

    start: str  # the symbol that holds it, as a whole number
    offset: int


Names = Sequence[str] | Mapping[str, int | Indexed]  # of an array's entries: in order, or placed


def positions(names: Names) -> dict[str, int | Indexed]:
    return dict(names) if isinstance(names, Mapping) else {n: k for k, n in enumerate(names)}


def numbered(stem: str, count: int) -> list[str]:
    """Names for symbols of our own. With their brackets, no user's name can equal them."""
    return [f"{stem}[{index}]" for index in range(count)]


def adjoints(
    expressions: Sequence[sp.Expr], bars: Sequence[str | sp.Expr], names: Collection[str]
) -> dict[str, sp.Expr]:
    """The derivatives of ``sum(bar * expression)`` at fixed bars, by those names that it uses."""
    is_needed: dict[sp.Expr, bool] = {}  # each part comes after its own parts
    wanted = set(names)
    for e in bottom_up(expressions):
        is_needed[e] = e.name in wanted if e.is_Symbol else any(map(is_needed.get, parts_of(e)))

    shares, found = defaultdict(list), {}
    for expression, bar in zip(expressions, bars, strict=True):
        shares[expression].append(symbol(bar) if isinstance(bar, str) else bar)
    for e in (e for e in reversed(is_needed) if is_needed[e]):
        bar = sp.Add(*shares.pop(e), evaluate=False)
        if e.is_Symbol:
            found[e.name] = bar
        elif e.is_Mul:
            for factor, share in _through_product(e.args, bar):
                shares[factor].append(share)
        else:
            for index, part in enumerate(parts_of(e)):
                if is_needed[part]:
                    shares[part].append(_product(bar, *_partial(e, index)))
    return found


def by_position(found: Mapping[str, sp.Expr], names: Names) -> dict[int | Indexed, sp.Expr]:
    return {index: found[name] for name, index in positions(names).items() if name in found}


def _product(*factors: sp.Expr) -> sp.Expr:
    """The product of the factors. A reciprocal is wrapped, so that its uses share one division."""
    return sp.Mul(*(sp.UnevaluatedExpr(f) if f.is_Pow else f for f in factors), evaluate=False)


def _through_product(factors: Sequence[sp.Expr], bar: sp.Expr) -> Iterator[tuple[sp.Expr, sp.Expr]]:
    """Each factor, with ``bar`` times all the others. None is divided out, as it may be zero."""
    if len(factors) == 1:
        yield factors[0], bar
        return
    left, right = factors[: len(factors) // 2], factors[len(factors) // 2 :]
    yield from _through_product(left, _product(bar, *right))
    yield from _through_product(right, _product(bar, *left))


def _partial(e: sp.Expr, index: int) -> tuple[sp.Expr, ...]:
    """The factors of the derivative of ``e`` by one of its arguments.

    That of ``sqrt(I)`` is infinite at ``I = 0``. A state is exactly zero only when nothing moves
    it, so there the derivative multiplies a sensitivity of zero, and counts as zero.
    """
    if e.is_Add or isinstance(e, Shared):
        return ()
    if not e.is_Pow:
        return (e.fdiff(index + 1),)
    x, p = e.args
    if index == 1:
        return (UnlessZero(x, _product(e, sp.log(x))),)
    if p.is_Integer and p > 0:
        return p, x ** (p - 1)
    inverse = sp.Pow(x, -1, evaluate=False)
    if p.is_negative:
        return p, e, inverse
    partial = UnlessZero(x, sp.Mul(p, e, inverse, evaluate=False))  # 1/x by itself may overflow
    if p.is_Number and float(p) != 1:
        return (partial,)
    is_linear_at_zero = _product(1 - UnlessZero(x, 1), 1 - UnlessZero(p - 1, 1))
    return (sp.Add(partial, is_linear_at_zero, evaluate=False),)

"""Find the places where a right-hand side changes abruptly, from its expressions.

An error estimate sees only the nodes of its step, so a step can pass over a brief event unseen.
Each *switch* is an expression that changes its sign at such a place, and the solver steps onto it:

    KINK      the argument of abs, or the difference of those of min or max
    SIGMOID   the argument of tanh, erf, atan, cosh or a logistic function, if it is steep
    PEAK      the derivative of a term in t alone that can make a pulse, if that is narrow
    PHASE     the argument of a sine or a cosine of t: no step may take much of a turn
"""

from collections.abc import Collection, Iterator, Sequence

import sympy as sp

from fracinfer.equations.codegen.adjoints import adjoints
from fracinfer.equations.expressions.functions import Absolute, Larger, Smaller, Step, exp
from fracinfer.equations.expressions.parser import symbol
from fracinfer.equations.expressions.shared import bottom_up
from fracinfer.solver.kernels.adaptive.records import KINK, PEAK, PHASE, SIGMOID

Switch = tuple[int, sp.Expr]
_T = symbol("t")
_HIGH_POWER = 8
_ALWAYS = 1e6  # the steepness of a peak whose width is not known


def switches_of(rhs: Sequence[sp.Expr], varying: Collection[str]) -> list[Switch]:
    """The switches in the equations. ``varying`` names all that changes in a solve, but t."""
    others = set(map(symbol, varying))

    def is_in_time(e: sp.Expr) -> bool:
        return _T in e.free_symbols and others.isdisjoint(e.free_symbols)

    found: list[Switch] = []
    for e in bottom_up(rhs):
        for kind, argument in _edges(e):
            if _T in argument.free_symbols or not others.isdisjoint(argument.free_symbols):
                found.append((kind, argument))
                found += (
                    _peak(argument, _ALWAYS if kind == KINK else 1) if is_in_time(argument) else []
                )
        if not (e.is_Pow or isinstance(e, sp.exp | exp | sp.sin | sp.cos)) or not is_in_time(
            e.args[0]
        ):
            continue
        inner = e.args[0]
        if isinstance(e, sp.sin | sp.cos):
            found.append((PHASE, inner))
        elif isinstance(e, sp.exp | exp):
            found += _peak(inner, 1)
        elif e.exp.is_negative and inner.is_Add:  # as in 1/(w^2 + (t - c)^2)
            found += _peak(inner, 1 / (sp.Add(*(a for a in inner.args if not a.has(_T))) or 1))
        elif not e.exp.is_Number or e.exp > _HIGH_POWER:  # as in sin(t)^100
            found += _peak(inner, e.exp)
    return list(dict.fromkeys(found))


def _edges(e: sp.Expr) -> Iterator[Switch]:
    if isinstance(e, Absolute):
        yield KINK, e.args[0]
    elif isinstance(e, Larger | Smaller):
        yield KINK, e.args[0] - e.args[1]
    elif isinstance(e, sp.tanh | sp.erf | sp.atan | sp.cosh):
        yield SIGMOID, e.args[0]
    elif e.is_Pow and e.exp.is_negative and e.base.is_Add and len(e.base.args) == 2:
        for term, other in (e.base.args, e.base.args[::-1]):
            for factor in (f for f in sp.Mul.make_args(term) if isinstance(f, sp.exp | exp)):
                yield SIGMOID, factor.args[0] + sp.log(Absolute(term / factor / other))


def _peak(e: sp.Expr, steepness: sp.Expr | float) -> list[Switch]:
    """None at a kink, which is a switch of its own."""
    rate = adjoints([e], [sp.S(steepness)], ["t"])["t"]
    return [(PEAK, rate)] if _T in rate.free_symbols and not rate.has(Step) else []

"""What a right-hand side computes at great cost from the time alone, at given parameters.

A step evaluates its equations and their derivatives several times at each node. These values are
*lifted* out of them, and computed once.
"""

from collections.abc import Collection, Container, Sequence

import sympy as sp

from fracinfer.equations.codegen.adjoints import adjoints
from fracinfer.equations.expressions.shared import parts_free_of

_COSTLY = (sp.exp, sp.log, sp.sin, sp.cos, sp.tan, sp.atan, sp.sinh, sp.cosh, sp.tanh, sp.erf)


def _costly_parts(expressions: Sequence[sp.Expr], states: Container[str]) -> list[sp.Expr]:
    return [
        e
        for e in parts_free_of(expressions, states.__contains__)
        if not e.is_number and (isinstance(e, _COSTLY) or (e.is_Pow and not e.exp.is_Integer))
    ]


def lifted_from(
    rhs: Sequence[sp.Expr], states: Sequence[str], constants: Collection[str]
) -> list[sp.Expr]:
    """The costly parts without a state, and those that their derivatives by a constant need."""
    parts = _costly_parts(rhs, frozenset(states))
    derivatives = adjoints(parts, [sp.S.One] * len(parts), constants).values()
    return _costly_parts([*parts, *derivatives], ())

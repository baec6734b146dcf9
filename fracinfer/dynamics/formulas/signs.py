"""Short forms of expressions, and of the conditions that they are positive.

Every parameter is taken to be positive, and so is every state that is present.
"""

from collections.abc import Iterable, Sequence

import sympy as sp

SHORT = 120  # operations in a formula that is still worth reading
_FACTORED = 100  # operations beyond which factoring could take long


def size(expression: sp.Basic) -> int:
    return sum(1 for _ in sp.preorder_traversal(expression)) // 2


def tidy(expression: sp.Expr) -> sp.Expr:
    """Factored, unless that makes it longer."""
    found = _factored(expression)
    return found if size(found) <= size(expression) + 2 else expression


def _factored(expression: sp.Expr) -> sp.Expr:
    """Roots stay whole, and so does an expression that is too long."""
    roots = {one: sp.Dummy() for one in expression.atoms(sp.Pow) if not one.exp.is_Integer}
    if size(hidden := expression.xreplace(roots)) > _FACTORED:
        return expression
    return sp.factor(hidden).xreplace({dummy: one for one, dummy in roots.items()})


def sign_of(expression: sp.Expr) -> int | None:
    """1 or -1, if the signs of its terms settle that."""
    positive = {one: sp.Dummy(positive=True) for one in expression.free_symbols}
    positive |= {
        one: sp.Dummy(positive=True)
        for one in expression.atoms(sp.Pow)
        if one.exp == sp.S.Half or one.exp.is_even
    }
    found = expression.xreplace(positive)
    return 1 if found.is_positive else -1 if found.is_negative else None


def essence(expression: sp.Expr, known: Sequence[sp.Expr] = ()) -> sp.Expr:
    """A number or a product with the expression's sign, given that the ``known`` are positive."""
    sign, kept = 1, list[sp.Expr]()
    factored = _factored(expression)
    for base, power in (one.as_base_exp() for one in sp.Mul.make_args(factored)):
        if not power.is_Integer:
            base, power = base**power, sp.S.One
        own = 1 if power.is_even else sign_of(base)
        for one in known if own is None else ():
            own = own or (
                1 if sp.expand(base - one) == 0 else -1 if sp.expand(base + one) == 0 else None
            )
        sign, kept = sign * (own or 1), kept + [base] * (own is None)
    return (
        sp.S.Zero
        if factored == 0
        else sp.Mul(
            *(-one if sign < 0 and not k else one for k, one in enumerate(kept or [sp.S.One]))
        )
    )


def all_positive(
    expressions: Iterable[sp.Expr], known: Sequence[sp.Expr] = ()
) -> list[sp.Expr] | None:
    """The fewest expressions that must be positive for all these to be; None if they cannot."""
    found: list[sp.Expr] = []
    for one in sorted(expressions, key=size):
        own = essence(one, [*known, *found])
        if own.is_number and not own.is_positive:
            return None
        found += [own] * (not own.is_number)
    return found


def as_condition(positive: Sequence[sp.Expr] | None) -> sp.Basic:
    """Inequalities with the gains on their left and the losses on their right."""
    if positive is None:
        return sp.false
    found = []
    for one in positive:
        terms = sp.Add.make_args(one)
        losses = -sp.Add(*(term for term in terms if term.could_extract_minus_sign()))
        sides = (one + losses, losses) if len(terms) > 1 else (one, sp.S.Zero)
        found.append(sp.StrictGreaterThan(*sides, evaluate=False))
    return sp.And(*found)

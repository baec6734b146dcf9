"""Formulas for what the data can determine of some unknowns that they cannot tell apart.

A function of the unknowns is determined if it stays constant along every unseen direction, at every
point. For the logarithm of a product of powers, or for a sum of given terms, that is a linear
condition on the exponents or the coefficients.
"""

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import chain

import numpy as np
import sympy as sp

from fracinfer.arrays import Floats
from fracinfer.equations.codegen.calculator import Calculator

_TOLERANCE, _LARGEST_DENOMINATOR = 1e-4, 12
_MOST_FACTORS = 200  # of a product that is multiplied out


def products_in(expressions: Iterable[sp.Expr], symbols: Sequence[sp.Symbol]) -> list[sp.Expr]:
    """The products of these symbols that stand in the expressions, once multiplied out."""
    own, found = set(symbols), dict[sp.Expr, None]()
    for expression in expressions:
        for node in (one for one in sp.preorder_traversal(expression) if one.is_Mul):
            is_small = sp.count_ops(node) < _MOST_FACTORS
            for term in sp.Add.make_args(sp.expand_mul(node) if is_small else node):
                powers = term.as_powers_dict().items()
                kept = [base**power for base, power in powers if base in own and power.is_Integer]
                found |= {sp.Mul(*kept): None} if len(kept) > 1 else {}
    return sorted(found, key=sp.default_sort_key)


def combinations_of(
    symbols: Sequence[sp.Symbol],
    values: Floats,
    unseen: Sequence[Floats],
    products: Sequence[sp.Expr],
) -> list[sp.Expr]:
    """Independent products of powers, and sums of the symbols and ``products``.

    ``values`` is (point, symbol), and each of ``unseen`` holds changes of them in its columns.
    """
    calculate = Calculator({one.name: x for one, x in zip(symbols, values.T, strict=True)})

    def gradients(terms: Sequence[sp.Expr]) -> Floats:
        """As (point, term, symbol)."""
        zeros = np.zeros(len(values))
        found = [[zeros + calculate(term.diff(one)) for one in symbols] for term in terms]
        return np.array(found).transpose(2, 0, 1)

    def constant_sums(terms: Sequence[sp.Expr]) -> Iterator[list[sp.Rational]]:
        changes = [(g @ own).T for g, own in zip(gradients(terms), unseen, strict=True)]
        return _simple_null_vectors(np.concatenate(changes))

    terms = [*symbols, *products]
    powers = (sp.Mul(*map(sp.Pow, symbols, c)) for c in constant_sums([*map(sp.log, symbols)]))
    sums = (sp.Add(*map(sp.Mul, c, terms)) for c in constant_sums(terms))
    found: list[sp.Expr] = []
    for one in chain(powers, sums):
        rows = gradients([*found, one])[0] * values[0]
        if np.linalg.matrix_rank(rows / np.linalg.norm(rows, axis=1)[:, None], 1e-9) > len(found):
            found.append(one)
    return found


def _simple_null_vectors(matrix: Floats) -> Iterator[list[sp.Rational]]:
    """Each column that earlier ones make up with small fractions, as a vector of those."""
    sizes = np.linalg.norm(matrix, axis=0)
    matrix, kept = matrix / np.where(sizes > 0, sizes, 1), list[int]()
    for k in range(matrix.shape[1]):
        if len(kept) >= len(matrix) - 1:  # any column could be made up
            return
        shares = np.linalg.lstsq(matrix[:, kept], matrix[:, k], rcond=None)[0]
        if np.linalg.norm(matrix[:, kept] @ shares - matrix[:, k]) > _TOLERANCE:
            kept.append(k)
            continue
        vector = np.zeros(len(sizes))
        vector[k] = 1
        vector[kept] = np.where(np.abs(shares) > _TOLERANCE, -shares * sizes[k] / sizes[kept], 0)
        vector /= vector[np.flatnonzero(vector)[0]]
        fractions = [Fraction(x).limit_denominator(_LARGEST_DENOMINATOR) for x in vector]
        if np.allclose(vector, np.array(fractions, float), rtol=10 * _TOLERANCE, atol=0):
            yield [sp.Rational(one.numerator, one.denominator) for one in fractions]

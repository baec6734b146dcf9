"""Show that a weighted sum of signomials is never positive, by a linear programme.

The proof adds multiples of expressions that are never negative, until no coefficient is positive.
The programme only finds those multiples. The sum is then checked afresh, term by term.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from fracinfer.dynamics.proofs.signomials import Fact, Monomial, Signomial, times

ROUNDING = 1e-11  # of the terms that make up a coefficient: a smaller sum counts as zero
PRICE = 1e-6  # of a multiple. Free ones would grow until their rounding errors made a proof
_TINY = (1e-15, 1e-11, 1e-7)  # of the largest multiple
_MOST_MONOMIALS = 400
_OPTIONS = {"primal_feasibility_tolerance": 1e-9, "maxiter": 5000}


class Column(NamedTuple):
    """An expression whose multiple is added: ``factor * base**power``."""

    value: Signomial
    is_zero: bool = False
    factor: Signomial | None = None
    base: Signomial | None = None
    power: int = 1

    @classmethod
    def square(cls, base: Signomial, factor: Signomial | None = None) -> "Column":
        return cls(base * base * (factor or 1.0), False, factor, base, 2)

    def text(self, names: Sequence[str]) -> str:
        factor = "1" if self.factor is None else self.factor.text(names)
        factor = f"({factor})" if self.factor and len(self.factor.terms) > 1 else factor
        base = f"({(self.base or self.value).text(names)}){'^2' * (self.power == 2)}"
        return base if factor == "1" else f"{factor}*{base}"


def multiples_of(facts: Sequence[Fact], support: Iterable[Monomial], states: int) -> list[Column]:
    """Each fact times the monomials that make one of its terms equal to one that is there."""
    known, found = dict.fromkeys(support), dict[tuple[int, Monomial], Column]()
    for _ in range(2):
        for k, (value, is_zero) in enumerate(facts):
            wanted = [times(one, term, -1) for one in known for term in value.terms if term]
            usable = [
                one for one in wanted if all(p > 0 or (v < states and p >= -1) for v, p in one)
            ]
            if is_zero:  # over its helper, it says what the denominator is
                usable.append(((max(value.variables), -1),))
            for one in usable:
                if (k, one) not in found and len(known) < _MOST_MONOMIALS:
                    found[k, one] = Column(value.shifted(one), is_zero, Signomial.of(1, one), value)
                    known |= dict.fromkeys(found[k, one].value.terms) if is_zero else {}
    zeros = [one for one in found.values() if one.is_zero]
    negated = (
        one._replace(value=one.value * -1.0, base=one.base * -1.0) for one in zeros if one.base
    )
    return [*found.values(), *negated]


def exponents(monomials: Sequence[Monomial]) -> np.ndarray:
    found = np.zeros((len(monomials), 1 + max((v for one in monomials for v, _ in one), default=0)))
    for row, monomial in zip(found, monomials, strict=True):
        for variable, power in monomial:
            row[variable] = power
    return found


class Mean(NamedTuple):
    """The inner monomial is ``first**share * second**(1 - share)``."""

    inner: Monomial
    first: Monomial
    second: Monomial
    share: float

    def young(self, ratio: float) -> Column:
        """Young's inequality, which is exact where the second is ``ratio`` times the first."""
        inner, first, second, share = self
        sides = share * ratio ** (1 - share), (1 - share) * ratio**-share
        return Column(Signomial({first: float(sides[0]), second: float(sides[1]), inner: -1.0}))

    def ratios_in(self, one: Signomial) -> Iterator[float]:
        """Those at which the gain of the inner monomial uses up the loss of an outer one."""
        gain = one.terms.get(self.inner, 0)
        for outer, share, sign in ((self.first, self.share, 1), (self.second, 1 - self.share, -1)):
            if gain > 0 > (loss := one.terms.get(outer, 0)):
                logarithm = sign * np.log(-loss / (gain * share)) / (1 - share)
                yield float(np.exp(np.clip(logarithm, -60, 60)))


def geometric_means(inner: Iterable[Monomial], outer: Sequence[Monomial]) -> Iterator[Mean]:
    for one in inner:
        steps = exponents([times(other, one, -1) for other in outer])
        lengths = np.linalg.norm(steps, axis=1)
        is_opposite = steps @ steps.T < -(1 - 1e-13) * np.outer(lengths, lengths)
        for a, b in np.argwhere(np.triu(is_opposite)).tolist():
            yield Mean(one, outer[a], outer[b], lengths[b] / (lengths[a] + lengths[b]))


class Programme:
    """Columns as a matrix, with a row for each monomial. A solution is a multiple of each."""

    def __init__(self, columns: Sequence[Column], monomials: Iterable[Monomial] = ()) -> None:
        self.columns = columns
        every = dict.fromkeys([(), *monomials, *(k for one in columns for k in one.value.terms)])
        self.rows = {monomial: row for row, monomial in enumerate(every)}
        self.matrix = self.matrix_of([one.value for one in columns])

    def matrix_of(self, sums: Sequence[Signomial]) -> sparse.csc_array:
        entries = [(x, self.rows[k], j) for j, one in enumerate(sums) for k, x in one.terms.items()]
        values, rows, places = np.reshape(entries, (-1, 3)).T
        shape = len(self.rows), len(sums)
        return sparse.csc_array((values, (rows.astype(int), places.astype(int))), shape=shape)


def solved(cost: np.ndarray, bounds: Sequence[Any], **rows: Any) -> Any:
    """SciPy's result, or None if there is no solution."""
    found = linprog(cost, bounds=bounds, method="highs-ds", options=_OPTIONS, **rows)
    return found if found.status == 0 else None


def leftovers(matrix: sparse.csc_array, multiples: np.ndarray) -> np.ndarray:
    """Each row's sum, which is exactly zero where it is only rounding error."""
    sums, sizes = matrix @ multiples, abs(matrix) @ np.abs(multiples)
    return np.asarray(np.where(np.abs(sums) <= ROUNDING * sizes, 0, sums))


def verified(
    matrix: sparse.csc_array, found: np.ndarray, is_exact: np.ndarray
) -> np.ndarray | None:
    """A solution without the programme's own tolerance, or None: no row's sum is positive, and
    those that ``is_exact`` are zero.

    Tiny multiples are dropped, and the rest change by small shares until near misses cancel.
    """
    for tiny in _TINY:
        multiples = np.where(found > tiny * found.max(), found, 0)
        used, is_tight = np.flatnonzero(multiples), is_exact
        for _ in range(3):
            sums = leftovers(matrix, multiples)
            if not ((sums > 0).any() or sums[is_exact].any()):
                return multiples
            terms = matrix[:, used].toarray() * multiples[used]
            shares = terms / (np.abs(terms).sum(axis=1, keepdims=True) + 1e-300)
            is_tight = is_tight | (shares.sum(axis=1) > -1e-9)
            changes = np.linalg.lstsq(shares[is_tight], -shares[is_tight].sum(axis=1), rcond=1e-8)[
                0
            ]
            multiples[used] *= np.where(changes < -0.999, 0, 1 + changes)
    return None


def proof_lines(
    columns: Sequence[Column], multiples: np.ndarray, left: Signomial, names: Sequence[str]
) -> list[str]:
    """The terms of a sum that is never negative."""
    pairs = ((x, one) for x, one in zip(multiples.tolist(), columns, strict=True) if x)
    lines = [f"{x:.10g}*{one.text(names)}" + "  [this is 0]" * one.is_zero for x, one in pairs]
    return [*lines, *[left.text(names)] * bool(left.terms)] or ["0"]

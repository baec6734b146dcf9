"""A Volterra function that never rises, and the invariance argument that completes the proof.

With each state in units of its value at the equilibrium, V is the weighted sum of ``x - 1 - log x``
for the states that are present there, and of ``x`` for the others. V is convex, so for a Caputo
order up to 1, ``D^q V`` is at most its classical rate of change (Vargas-De-Leon, 2015).

Minus that rate is written as a sum of squares, of arithmetic less geometric means, and of products.
Further squares come from the programme's dual, one round after another.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fracinfer.dynamics.proofs import programme
from fracinfer.dynamics.proofs.bound import definitions, find_bound
from fracinfer.dynamics.proofs.box import SLACK, box_facts, ceilings
from fracinfer.dynamics.proofs.cascades import followers, is_linear_without
from fracinfer.dynamics.proofs.programme import PRICE, Column, Programme, leftovers, multiples_of
from fracinfer.dynamics.proofs.signomials import (
    Monomial,
    Signomial,
    SignomialSystem,
    natural_scales,
    times,
)
from fracinfer.dynamics.vector_field import VectorField

_RATIOS = 1.5 ** np.arange(-10, 11)  # of the two parts of a square
_ROUNDS, _FEW_MONOMIALS = 30, 30
_LIGHTEST, _MARGIN, _PENALTY = 1e-6, 1e-3, 1e4


class Volterra(NamedTuple):
    weights: np.ndarray  # of the states themselves; 0 for one that only follows the others
    highest: np.ndarray  # the ceilings that the proof uses; infinite where it uses none
    is_strict: bool  # so it needs no invariance argument
    needs_no_other: bool  # equilibrium at which these states are present
    proof: list[str]


class _Search:
    """For a function of ``states``. If that leaves out one that matters, V must fall strictly."""

    def __init__(
        self,
        system: SignomialSystem,
        point: np.ndarray,
        states: list[int],
        highest: np.ndarray | None,
    ) -> None:
        self.system, self.states, self.highest = system, states, highest
        self.is_present = (point > 0) & np.isin(np.arange(system.size), states)
        self.is_whole = len({*states, *followers(system)}) == system.size
        self.gaps = {i: Signomial.variable(i) - float(self.is_present[i]) for i in self.states}
        changes = [
            system.rates[i] * self.gaps[i].shifted(((i, -1),)) if point[i] else system.rates[i]
            for i in self.states
        ]
        self.unit = max((abs(x) for one in changes for x in one.terms.values()), default=1.0)
        self.changes = [one * (1 / self.unit) for one in changes]
        support = [k for one in self.changes for k in one.terms]
        limits = box_facts(system, highest)
        self.columns = multiples_of([*system.facts, *limits], support, system.size)
        support += [k for one in self.columns if one.is_zero for k in one.value.terms]
        self.support = [*dict.fromkeys([(), *support])]
        self.pins: dict[int, int] = {}  # each column that is zero only where one state has arrived
        for i in self.states:
            for one in self._pinning(i):
                self.pins[len(self.columns)] = i
                self.columns.append(one)
            for fact in (one for one in limits if self.is_present[i]):
                self.columns.append(Column.square(self.gaps[i], fact.value))
        self.columns += self._pairs()
        self.means = self._means()

    def _is_positive(self, monomial: Monomial) -> bool:
        """Whether it stays clear of zero, where V is bounded and no absent state need be there."""
        behind = self.system.states_behind(v for v, p in monomial if v < self.system.size)
        is_reciprocal = {max(one.value.variables) for one in self.system.facts if one.is_zero}
        helpers = {v for v, _ in monomial if v >= self.system.size}
        return all(self.is_present[v] for v in behind) and helpers <= is_reciprocal

    def _pinning(self, i: int) -> Iterator[Column]:
        for monomial in self.support:
            if self.is_present[i]:
                factor = times(monomial, ((i, 1),), -1)
                if factor in self.support and self._is_positive(factor):
                    yield Column.square(self.gaps[i], Signomial.of(1, factor))
            elif dict(monomial).get(i, 0) > 0 and self._is_positive(
                tuple(x for x in monomial if x[0] != i)
            ):
                yield Column(Signomial.of(1, monomial))

    def _pairs(self) -> Iterator[Column]:
        """Squares of two gaps; and for states that flow into each other, those of their ratios."""
        for i, j in combinations(self.states, 2):
            a, b, x, y = self.gaps[i], self.gaps[j], Signomial.variable(i), Signomial.variable(j)
            forms: list[tuple[Signomial, Signomial, Signomial | None]] = []
            if {((i, 2),), ((j, 2),)} <= set(self.support):
                forms.append((a, b, None))
            if {((i, 1), (j, -1)), ((i, -1), (j, 1))} <= set(self.support):
                forms.append((a * y, b * x, Signomial.of(1, ((i, -1), (j, -1)))))
            for first, second, factor in forms:
                for ratio in (*_RATIOS, *-_RATIOS):
                    size = abs(ratio) ** 0.5
                    yield Column.square(first * (1 / size) + second * (ratio / size), factor)

    def _means(self) -> list[tuple[Monomial, Monomial]]:
        """Pairs (inner, outer). A weighted mean of the outer ones is at least the inner one, if
        their powers have its powers as their mean.
        """
        inner = [()] if len(self.support) > _FEW_MONOMIALS else self.support
        return [(one, other) for one in inner for other in self.support if other != one]

    def _balance(self) -> sparse.csc_array:
        """The rows that make those powers agree."""
        steps = programme.exponents([times(outer, inner, -1) for inner, outer in self.means])
        block = np.unique([self.support.index(one) for one, _ in self.means], return_inverse=True)[
            1
        ]
        pairs, variables = steps.nonzero()
        rows = np.unique(block[pairs] * steps.shape[1] + variables, return_inverse=True)[1]
        shape = rows.max(initial=-1) + 1, len(self.means)
        return sparse.csc_array((steps[pairs, variables], (rows, pairs)), shape=shape)

    def run(self) -> Volterra | None:
        n, balance = len(self.states), self._balance()
        differences = [Column(Signomial({outer: 1.0, inner: -1.0})) for inner, outer in self.means]
        products = [a * b for a in self.gaps.values() for b in self.gaps.values()]
        for _ in range(_ROUNDS):
            own = Programme(
                [*self.columns, *differences],
                [k for x in (*self.changes, *products) for k in x.terms],
            )
            matrix = sparse.hstack([own.matrix_of(self.changes), own.matrix], "csc")
            size, count = matrix.shape
            pins = np.zeros((n, count))
            for column, i in self.pins.items():
                pins[self.states.index(i), n + column] = -1
            zeros = sparse.csc_array((balance.shape[0], count - len(differences)))
            exact = sparse.hstack([zeros, balance], "csc")
            equal = sparse.vstack([exact, np.arange(count)[None] < n])
            # After the multiples come each state's margin, and each row's excess.
            found = programme.solved(
                np.concatenate([np.full(count, PRICE), -np.ones(n), np.full(size, _PENALTY)]),
                [
                    *[(_LIGHTEST, None)] * n,
                    *[(0, None)] * (count - n),
                    *[(0, _MARGIN)] * n,
                    *[(0, None)] * size,
                ],
                A_ub=sparse.bmat([[matrix, None, -sparse.eye(size)], [pins, sparse.eye(n), None]]),
                b_ub=np.zeros(size + n),
                A_eq=sparse.hstack([equal, sparse.csc_array((equal.shape[0], n + size))]),
                b_eq=np.append(np.zeros(exact.shape[0]), n),
            )
            if found is None:
                return None
            is_met = found.x[count + n :].max() < 1e-9
            if is_met and (proved := self._checked(own, matrix, exact, found.x[:count])):
                return proved
            moments = -found.ineqlin.marginals[:size] @ own.matrix_of(products)
            if not (new := self._worth_adding(moments.reshape(n, n))):
                break
            self.columns += new
        return None

    def _worth_adding(self, moments: np.ndarray) -> list[Column]:
        """The squares to which the dual solution gives a negative price."""
        kept = [k for k, i in enumerate(self.states) if ((i, 2),) in self.support]
        values, vectors = np.linalg.eigh(moments[np.ix_(kept, kept)])
        gaps, zero = [self.gaps[self.states[k]] for k in kept], Signomial({})
        is_useful = values < -1e-7 * max(np.abs(values).max(initial=0), 1)
        return [
            Column.square(
                sum((gap * x for gap, x in zip(gaps, own, strict=True) if abs(x) > 1e-6), zero)
            )
            for own in vectors.T[is_useful]
        ]

    def _checked(
        self, own: Programme, matrix: sparse.csc_array, exact: sparse.csc_array, found: np.ndarray
    ) -> Volterra | None:
        system, n, both = self.system, len(self.states), sparse.vstack([matrix, exact], "csc")
        is_exact = np.arange(both.shape[0]) >= matrix.shape[0]
        multiples = programme.verified(both, found, is_exact)
        if multiples is None or not multiples[:n].all():
            return None
        sums = leftovers(matrix, multiples)
        # A margin counts only if it is far above the rounding of the terms that it stands among.
        sizes = abs(matrix) @ np.abs(multiples)
        pinned = {
            i
            for column, i in self.pins.items()
            if multiples[n + column]
            > 1e-8 * max(sizes[own.rows[k]] for k in own.columns[column].value.terms)
        }
        if (freedom := self._freedom(pinned)) > 1 or not (self.is_whole or len(pinned) == n):
            return None
        weights = np.zeros(system.size)
        weights[self.states] = multiples[:n] / system.scales[self.states]
        weights, factor = weights / (first := weights[self.states[0]]), self.unit / first
        names = system.names([f"{state}'" for state in system.field.states])
        columns, used = self._with_means_joined(multiples[n:])
        left = Signomial({k: -factor * x for k, x in zip(own.rows, sums, strict=True) if x})
        proof = [
            *programme.proof_lines(columns, factor * used, left, names),
            *definitions(system, names),
        ]
        highest = np.full(system.size, np.inf) if self.highest is None else self.highest
        return Volterra(weights, highest * system.scales, len(pinned) == n, freedom == 1, proof)

    def _with_means_joined(self, multiples: np.ndarray) -> tuple[list[Column], np.ndarray]:
        """The columns, with one for each inequality between means."""
        columns, used = list(self.columns), list(multiples[: len(self.columns)])
        pairs = [
            (*pair, x) for pair, x in zip(self.means, multiples[len(used) :], strict=True) if x
        ]
        for inner in dict.fromkeys(one for one, _, _ in pairs):
            outer = {other: x for one, other, x in pairs if one == inner}
            used.append(total := sum(outer.values()))
            columns.append(
                Column(Signomial({k: x / total for k, x in outer.items()} | {inner: -1.0}))
            )
        return columns, np.array(used)

    def _freedom(self, pinned: set[int]) -> int:
        """The dimension that is left to a solution along which V is constant.

        A state that has arrived has the rate zero. Where that is linear in the other states, it
        confines them too. On a line, V is constant only at rest, as it is strictly convex there.
        """
        rows, pinned = list[np.ndarray](), set(pinned)
        axes = np.eye(self.system.size)
        while True:
            rows += [axes[i] for i in pinned] + [r for i in pinned for r in self._linear(i, pinned)]
            rank = _rank(rows)
            new = {i for i in self.states if _rank([*rows, axes[i]]) == rank} - pinned
            if not new:
                return len(self.states) - rank
            pinned |= new

    def _linear(self, i: int, pinned: set[int]) -> Iterator[np.ndarray]:
        """The slopes of a state's rate, if it is linear in those that are not ``pinned``."""
        system, row = self.system, np.zeros(self.system.size)
        if any(
            not system.states_behind([v]) <= pinned
            for v in system.rates[i].variables
            if v >= system.size
        ):
            return
        ones = [v for v in pinned if self.is_present[v]]
        helpers = [v for v in system.rates[i].variables if v >= system.size]
        if helpers and not (
            self._is_positive(tuple((v, 1) for v in helpers))
            and system.states_behind(helpers) <= set(ones)
        ):
            return  # only a reciprocal of states that are present is known to be 1 there
        rate = system.rates[i].without(pinned - set(ones), 0).without([*ones, *helpers], 1)
        largest = max(map(abs, system.rates[i].terms.values()), default=0)
        for monomial, coefficient in rate.terms.items():
            if len(monomial) > 1 or (monomial and monomial[0][1] != 1):
                return
            if monomial and abs(coefficient) > 1e-9 * largest:
                row[monomial[0][0]] = coefficient
        if row.any():
            yield row / np.abs(row).max()


def _rank(rows: Sequence[np.ndarray]) -> int:
    return int(np.linalg.matrix_rank(np.array(rows), 1e-9)) if rows else 0


def volterra_functions(field: VectorField, case: int, point: np.ndarray) -> Iterator[Volterra]:
    """On the whole orthant; then below the ceilings that the states end up under; and then one of
    only the states that die out, which is a comparison with linear decay.
    """
    scales = np.where(point > 0, point, 1 if point.all() else natural_scales(field, case))
    system = SignomialSystem(field, case, scales)
    states = sorted({*range(system.size)} - {*followers(system)})
    yield from filter(None, [_Search(system, point, states, None).run()])
    highest = ceilings(system)
    if not point.all() and (bound := find_bound(field, case, None)):
        highest = np.minimum(highest, SLACK * max(bound.limit, 1e-300) / bound.weights / scales)
    if np.isfinite(highest).any():
        yield from filter(None, [_Search(system, point, states, highest).run()])
    if (absent := [i for i in states if not point[i]]) and is_linear_without(
        system, {*absent}, highest
    ):
        yield from filter(None, [_Search(system, point, absent, highest).run()])

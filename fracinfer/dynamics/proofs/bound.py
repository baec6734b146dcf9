"""Weights and a rate for which ``D^q W + rate*W <= rate*limit``, where W is a sum of the states.

At one rate, that is a linear programme. It makes the sum of the states' own bounds least.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fracinfer.dynamics.proofs import programme
from fracinfer.dynamics.proofs.box import box_facts, ceilings
from fracinfer.dynamics.proofs.programme import (
    PRICE,
    Programme,
    geometric_means,
    leftovers,
    multiples_of,
)
from fracinfer.dynamics.proofs.signomials import Signomial, SignomialSystem, natural_scales
from fracinfer.dynamics.vector_field import VectorField

# Where Young's inequality is made exact. A wider range would defeat the programme's precision.
_RATIOS, _NEARBY = 2.0 ** np.arange(-9, 10), (0.25, 0.5, 0.99, 1, 1.01, 2, 4)
_LEVELS = 1.6 ** np.arange(-26, 14)  # of a weight, at which a tangent is exact
_MOST_RATES = 24


class Bound(NamedTuple):
    weights: np.ndarray  # of the states themselves. The first is 1
    rate: float  # 0 if W never rises
    limit: float  # NaN then
    highest: np.ndarray  # the ceilings that the proof uses; infinite where it uses none
    proof: list[str]


class _Search:
    def __init__(self, system: SignomialSystem, highest: np.ndarray | None) -> None:
        self.system, self.highest, n = system, highest, system.size
        # Users read the bounds in their own units, but a state in small ones must still matter.
        self.costs = (system.scales / np.exp(np.log(system.scales).mean())).clip(0.1, 10) ** 0.5
        states = [Signomial.variable(i) for i in range(n)]
        support = [k for one in (*system.rates, *states) for k in one.terms]
        columns = multiples_of([*system.facts, *box_facts(system, highest)], support, n)
        gains = {k: None for one in (*system.rates, *states) for k, x in one.terms.items() if x > 0}
        losses = {k: None for one in system.rates for k, x in one.terms.items() if x < 0}
        for one in columns:
            losses |= {k: None for k, x in one.value.terms.items() if x < 0 or one.is_zero}
        inner = [k for k in gains if k]
        self.means = [*geometric_means(inner, [*(losses | {(): None})])]
        self.columns = columns + [one.young(x) for one in self.means for x in _RATIOS]

    def candidates(self) -> np.ndarray:
        """The rates that the equations have, and shares of them, with the slowest first."""
        own = [abs(f.terms.get(((i, 1),), 0)) for i, f in enumerate(self.system.rates)]
        sizes = [abs(x) for f in self.system.rates for x in f.terms.values()] or [1.0]
        rates = np.array([x for x in own if x] + [float(np.exp(np.mean(np.log(sizes))))])
        found = np.unique(np.outer(rates, [1, 0.5, 0.1]))
        found = np.concatenate([[1e-3 * found[0], 0.1 * found[0]], found])
        return found[np.unique(np.linspace(0, len(found) - 1, _MOST_RATES).round().astype(int))]

    def at(self, rate: float) -> Bound | None:
        n, rates = self.system.size, self.system.rates
        unit = rate or max((abs(x) for one in rates for x in one.terms.values()), default=1.0)
        changes = [(one + Signomial.variable(i) * rate) * (1 / unit) for i, one in enumerate(rates)]
        suggested = [(m, x) for m in self.means for one in changes for x in m.ratios_in(one)]
        columns = [*self.columns, *(m.young(x * k) for m, x in suggested for k in _NEARBY)]
        own = Programme(columns, [k for one in changes for k in one.terms])
        matrix = sparse.hstack([own.matrix_of(changes), own.matrix], "csc")
        # After the multiples comes each state's own bound, above the tangents of 1/weight.
        slopes, bounds = (sparse.kron(sparse.eye(n), -x[:, None]) for x in (1 / _LEVELS, _LEVELS))
        tangents = sparse.hstack(
            [slopes, sparse.csr_array((slopes.shape[0], len(columns))), bounds]
        )
        supply = np.append(1.0 if rate else 0.0, np.zeros(matrix.shape[0] - 1))
        # A sum that never rises may have any size, so its weights aim at those of a plain sum.
        most = np.full(n, _LEVELS[-1]) if rate else self.system.scales / self.system.scales.max()
        found = programme.solved(
            np.append(np.full(matrix.shape[1], PRICE), self.costs),
            [*((_LEVELS[0] * min(x, 1), x) for x in most), *[(0, None)] * matrix.shape[1]],
            A_ub=sparse.vstack([sparse.hstack([matrix, np.zeros((len(supply), n))]), tangents]),
            b_ub=np.append(supply, np.full(len(_LEVELS) * n, -2)),
        )
        if found is None:
            return None
        rows = matrix[1:] if rate else matrix
        multiples = programme.verified(rows, found.x[:-n], np.zeros(rows.shape[0], bool))
        if multiples is None or not multiples[:n].all():
            return None
        sums = leftovers(matrix, multiples)
        first = multiples[0] / self.system.scales[0]
        limit = max(sums[0], 0) / first if rate else np.nan
        sums[0] = min(sums[0], 0)
        left = Signomial({k: -unit * x / first for k, x in zip(own.rows, sums, strict=True) if x})
        names = self.system.names([f"{state}'" for state in self.system.field.states])
        proof = programme.proof_lines(own.columns, unit * multiples[n:] / first, left, names)
        highest = np.full(n, np.inf) if self.highest is None else self.highest * self.system.scales
        proof += definitions(self.system, names)
        return Bound(multiples[:n] / self.system.scales / first, rate, limit, highest, proof)

    def best(self, is_any_enough: bool) -> Bound | None:
        found: list[Bound] = []
        for rate in self.candidates():
            found += filter(None, [self.at(rate)])
            if found and (is_any_enough or not found[-1].limit):
                break
        return min(
            found,
            key=lambda x: (x.limit / x.weights / self.system.scales) @ self.costs,
            default=None,
        )


def definitions(system: SignomialSystem, names: list[str]) -> Iterator[str]:
    """What the variables of a proof stand for."""
    for name, state, scale in zip(names, system.field.states, system.scales, strict=False):
        yield f"where {name} = {state}/{scale:.10g}"
    for name, helper in zip(names[system.size :], system.helpers, strict=True):
        yield f"where {name} = {helper.text(names)}"


def find_bound(
    field: VectorField, case: int, start: np.ndarray | None, is_any_enough: bool = False
) -> Bound | None:
    """One for all starts, if there is one; else, from a start, a sum that never rises or a box."""
    system = SignomialSystem(field, case, natural_scales(field, case))
    search = _Search(system, None)
    if (found := search.best(is_any_enough)) or start is None:
        return found
    if found := search.at(0):
        return found
    highest = ceilings(system, start / system.scales)
    return _Search(system, highest).best(is_any_enough) if np.isfinite(highest).any() else None

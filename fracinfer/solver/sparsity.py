"""The Jacobian's sparsity pattern, and a permutation of the states that narrows its band."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from fracinfer.arrays import Integers

_FEW = 8  # states, up to which none is permuted


class Sparsity(NamedTuple):
    rows: Integers  # of the Jacobian's entries that are not always zero
    columns: Integers
    place: Integers  # of each state after the permutation
    band: int  # the half bandwidth of the permuted Jacobian
    delays: Integers  # for each entry, the delay through which its state acts; or -1 for none

    def links_from(self, sources: Integers) -> Integers:
        """For each state, the fewest equations through which one of these acts on it; or -1."""
        links = np.full(len(self.place), -1)
        for count in range(len(links)):
            if not sources.size:
                break
            links[sources] = count
            reached = self.rows[links[self.columns] == count]
            sources = reached[links[reached] < 0]
        return links

    @property
    def fields(self) -> dict[str, Any]:
        """The `records.JacobianFields`."""
        entries = {"entry_row": self.rows, "entry_column": self.columns, "entry_delay": self.delays}
        return entries | {"entries": len(self.rows), "place": self.place, "band": self.band}


def sparsity_of(
    rhs: Sequence[sp.Expr], states: Sequence[str], delayed: Mapping[str, int]
) -> Sparsity:
    """The Jacobian's pattern, ordered by reverse Cuthill-McKee if that narrows its band.

    ``delayed`` has the state of each delay, by the name of its symbol.
    """
    n, index = len(states), {name: (k, -1) for k, name in enumerate(states)}
    index |= {name: (state, k) for k, (name, state) in enumerate(delayed.items())}
    entries = [
        (row, *index[used.name])
        for row, g in enumerate(rhs)
        for used in g.free_symbols
        if used.name in index
    ]
    rows, columns, delays = np.array(sorted(entries), np.int64).reshape(-1, 3).T
    if n <= _FEW:
        return Sparsity(rows, columns, np.arange(n), n - 1, delays)
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    graph = csr_matrix((np.ones(len(rows)), (rows, columns)), (n, n))
    options = [
        Sparsity(
            rows, columns, place, int(np.abs(place[rows] - place[columns]).max(initial=0)), delays
        )
        for place in (np.arange(n), np.argsort(reverse_cuthill_mckee(graph)))
    ]
    return min(options, key=lambda option: option.band)

"""The Jacobian's sparsity pattern, and that of the LU factors of Newton's matrix."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from fracinfer.arrays import Flags, Integers
from fracinfer.threads import cached_property


@dataclass(frozen=True, eq=False)
class Sparsity:
    states: int
    rows: Integers  # of the Jacobian's entries that are not always zero
    columns: Integers
    delays: Integers  # for each entry, the delay through which its state acts; or -1 for none

    def links_from(self, sources: Integers) -> Integers:
        """For each state, the fewest equations through which one of these acts on it; or -1."""
        links = np.full(self.states, -1)
        for count in range(len(links)):
            if not sources.size:
                break
            links[sources] = count
            reached = self.rows[links[self.columns] == count]
            sources = reached[links[reached] < 0]
        return links

    @cached_property
    def _elimination(self) -> tuple[Integers, Flags]:
        """The states in the order of their elimination; and in that order, the factors' pattern.

        Each pivot is the one that changes the fewest blocks (Markowitz 1957).
        """
        pattern = np.eye(self.states, dtype=bool)
        pattern[self.rows, self.columns] = True
        left, order = pattern & ~np.eye(self.states, dtype=bool), []
        in_row, in_column = left.sum(axis=1), left.sum(axis=0)
        is_done = np.zeros(self.states, bool)
        for _ in range(self.states):
            order.append(k := np.where(is_done, np.inf, in_row * in_column).argmin())
            is_done[k] = True
            below, right = (np.flatnonzero(line & ~is_done) for line in (pattern[:, k], pattern[k]))
            is_new = ~pattern[np.ix_(below, right)]
            pattern[np.ix_(below, right)] = True
            in_row[below] += is_new.sum(axis=1) - 1
            in_column[right] += is_new.sum(axis=0) - 1
        return np.array(order), pattern[np.ix_(order, order)]

    @cached_property
    def products(self) -> int:
        """How many products of blocks a factorisation takes."""
        pattern = self._elimination[1]
        return int(np.tril(pattern, -1).sum(axis=0) @ np.triu(pattern).sum(axis=1))

    @cached_property
    def fields(self) -> dict[str, Any]:
        """The `records.JacobianFields` that describe the patterns."""
        (order, pattern), n = self._elimination, self.states
        rank, places = np.argsort(order), np.flatnonzero(pattern)

        def block_at(rows: Integers, columns: Integers | int) -> Integers:
            return np.searchsorted(places, rows * n + columns)

        return {
            "entries": len(self.rows),
            "entry_row": self.rows,
            "entry_column": self.columns,
            "entry_delay": self.delays,
            "entry_block": block_at(rank[self.rows], rank[self.columns]),
            "elimination": order,
            "blocks": len(places),
            "block_column": order[places % n],
            "row_first": block_at(rank, 0),
            "diagonal": block_at(rank, rank),
            "row_end": block_at(rank, n),
        }


def sparsity_of(
    rhs: Sequence[sp.Expr], states: Sequence[str], delayed: Mapping[str, int]
) -> Sparsity:
    """``delayed`` has the state of each delay, by the name of its symbol."""
    index = {name: (k, -1) for k, name in enumerate(states)}
    index |= {name: (state, k) for k, (name, state) in enumerate(delayed.items())}
    entries = [
        (row, *index[used.name])
        for row, g in enumerate(rhs)
        for used in g.free_symbols
        if used.name in index
    ]
    return Sparsity(len(states), *np.array(sorted(entries), np.int64).reshape(-1, 3).T)

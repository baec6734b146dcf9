"""Everything about a discretisation that does not depend on the model or on q.

A step has stages. Each stage is the history so far plus the exact integral, up to the stage's
time, of a polynomial through a window of `WINDOW` values of the right-hand side:

- "adams" has a predictor, whose window ends at the previous node, and a corrector;
- "implicit" has the Radau IIA nodes of the step, which are also its window.

Steps with the same lengths behind them share one *rule*, so tables do not grow with the mesh.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fracinfer.arrays import Floats, Integers
from fracinfer.solver.discretisation.graded_mesh import EqualSteps
from fracinfer.solver.discretisation.mesh import FixedMesh, count_steps, runs
from fracinfer.solver.discretisation.sum_of_exponentials import (
    SLOW_BASIS,
    choose_exponentials,
    exponential_moments,
)
from fracinfer.solver.kernels.runtime.records import ALIGNMENT, LANES, WINDOW
from fracinfer.solver.kernels.shared.polynomials import lagrange_coefficients, radau_nodes
from fracinfer.solver.methods import METHODS
from fracinfer.solver.schedule import Schedule

RADAU = radau_nodes(WINDOW)
RADAU_BASIS = lagrange_coefficients(1 - RADAU / RADAU[:, None])  # (stage, node, power of the lag)


@dataclass
class QuadratureTables:
    """A fixed mesh's nodes, of which the first is t0, and its part of a `MeshRecord`."""

    sizes: Floats  # of each step
    forcing: Floats  # (node, column): t, t - t0, the inputs
    offsets: Floats  # of each node, from the start of its segment
    bounds: Integers  # the first node of each segment, and the end
    fields: dict[str, Any]

    def until(self, node: int) -> "QuadratureTables":
        """The steps as far as the one that holds this node."""
        each = (len(self.offsets) - 1) // max(len(self.sizes), 1) or 1
        steps = -(-node // each)
        kept = slice(1 + steps * each)
        return replace(
            self, sizes=self.sizes[:steps], forcing=self.forcing[kept], offsets=self.offsets[kept]
        )

    @property
    def weights(self) -> int:
        """How many numbers a solve computes for each order: see `memory.table_strides`."""
        counts = [self.fields.get(key, 0) for key in ("exponentials", "rules", "stages")]
        return int(2 * (counts[0] + counts[1] * counts[2] * WINDOW))

    @property
    def nbytes(self) -> int:
        arrays = [self.sizes, self.forcing, self.offsets, *self.fields.values()]
        return sum(getattr(array, "nbytes", 0) for array in arrays)


def build_tables(schedule: Schedule, mesh: FixedMesh) -> QuadratureTables:
    if METHODS[mesh.method].is_uniform or not schedule.span:
        return _uniform_tables(schedule, mesh)
    segments = runs(schedule, mesh)
    nodes = RADAU if METHODS[mesh.method].is_implicit else np.ones(1)
    by_segment = [_node_offsets(segment, nodes) for segment in segments]
    counts = [len(offsets) for offsets in by_segment]
    bounds = np.cumsum([1, *counts])
    offsets = np.concatenate([[0.0], *by_segment])
    offsets[bounds[1:] - 1] = schedule.lengths
    segment = np.append(0, np.repeat(np.arange(len(segments)), counts))
    forcing = schedule.forcing_at((schedule.starts - schedule.t0)[segment] + offsets, segment)

    behind, rule = _rules(segments, depth=WINDOW if mesh.method == "adams" else 0)
    fields = _rule_tables(behind, rule, mesh, schedule.span)
    return QuadratureTables(behind[rule, 0], forcing, offsets, bounds, fields)


def _uniform_tables(schedule: Schedule, mesh: FixedMesh) -> QuadratureTables:
    steps = count_steps(schedule, mesh)
    offsets = np.arange(steps + 1, dtype=np.float64) * mesh.step
    sizes = np.full(steps, mesh.step)
    fields = {"corrections": METHODS[mesh.method].corrections}
    return QuadratureTables(
        sizes, schedule.forcing_at(offsets), offsets, np.array([0, steps + 1]), fields
    )


def _node_offsets(segment: list[EqualSteps], nodes: Floats) -> Floats:
    pieces, position = [], 0.0
    for size, count in segment:
        pieces.append(position + size * (np.arange(count)[:, None] + nodes).ravel())
        position += size * count
    return np.concatenate(pieces)


def _rules(segments: list[list[EqualSteps]], depth: int) -> tuple[Floats, Integers]:
    """The distinct rows (this step, the ``depth`` before it), and the row of each step.

    NaN stands for the time before a segment, whose right-hand side is of no use within it.
    """
    known: dict[tuple[float, ...], int] = {}
    rules, repeats = [], []
    for segment in segments:
        recent = (0.0,) * (depth + 1)
        for size, count in segment:
            distinct = min(count, depth + 1)
            for _ in range(distinct):
                recent = (size, *recent[:-1])
                rules.append(known.setdefault(recent, len(known)))
            repeats += [1] * (distinct - 1) + [count - distinct + 1]
    behind = np.array(list(known))
    return np.where(behind == 0, np.nan, behind), np.repeat(rules, repeats)


def _rule_tables(behind: Floats, rule: Integers, mesh: FixedMesh, span: float) -> dict[str, Any]:
    size = behind[:, 0]
    # ``windows[rule, stage, k]``: how far node k lies before the stage, in units of its lag.
    if mesh.method == "adams":
        back = np.cumsum(behind, axis=1) / size[:, None]
        # A segment's start is no node.
        earlier = np.where(np.isnan(back[:, 1:]), np.nan, back[:, :-1])
        corrector = np.column_stack([np.zeros_like(size), earlier[:, :-1]])
        windows = np.stack([earlier[:, ::-1], corrector[:, ::-1]], axis=1)
        stages = np.ones(2)
    else:
        stages = RADAU
        windows = np.tile(1 - RADAU / RADAU[:, None], (len(size), 1, 1))
    basis = lagrange_coefficients(windows)
    lags = size[:, None] * stages

    memory = choose_exponentials(mesh.memory, span, lags.min())
    needed = memory.needed(lags[:, 0])
    decay = np.exp(-(size[:, None] * np.unique(stages))[..., None] * memory.decay_rates)
    decay *= np.arange(len(memory.decay_rates)) < needed[:, None, None]
    sizes, size_of_rule = np.unique(size, return_inverse=True)
    moments = exponential_moments(sizes[:, None] * memory.decay_rates) * sizes[:, None, None]
    recalled = needed[rule]
    return {
        "rules": len(size),
        "stages": len(stages),
        "exponentials": len(memory.decay_rates),
        "spacing": memory.spacing,
        "reach": memory.reach,
        "slow_basis": SLOW_BASIS,
        "at_order_1": _weights_at_order_1(len(memory.decay_rates), basis, lags),
        "rule": rule,
        "recalled": recalled,
        "absorbed": np.maximum(recalled, np.append(recalled[1:], 0)),
        "log_lag": np.log(lags),
        "basis": RADAU_BASIS,
        "basis_by_power": by_power(basis),
        "decay": _aligned(decay),
        "gain": _aligned(basis[:, -1] @ moments[size_of_rule]),
    }


def _weights_at_order_1(exponentials: int, basis: Floats, lags: Floats) -> Floats:
    """The table of `memory.fill_table` for an order that is fixed at 1, so has no derivative."""
    local = lags[..., None] * (basis @ (1 / np.arange(1, WINDOW + 1)))
    weights = np.append(np.arange(exponentials) == 0, local)
    return np.append(weights, 0 * weights)


def by_power(basis: Floats) -> Floats:
    """Lay out coefficients (..., stage, node, power) so that each vector holds one power."""
    return _aligned(basis.reshape(-1, LANES, WINDOW).mT)


def _aligned(array: Floats) -> Floats:
    """A copy whose vectors each lie within one cache line."""
    block = np.empty(array.size + ALIGNMENT // 8)
    copy = block[-block.ctypes.data % ALIGNMENT // 8 :][: array.size].reshape(array.shape)
    copy[...] = array
    return copy

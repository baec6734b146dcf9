"""Everything about a discretisation that does not depend on the model or on q.

A step has stages. Each stage is the history so far plus the exact integral, up to the stage's
time, of a polynomial through a window of `WINDOW` values of the right-hand side:

- "adams" has a predictor, whose window ends at the previous node, and a corrector;
- "implicit" has the Radau IIA nodes of the step, which are also its window.

Steps with the same lengths behind them share one *rule*, so tables do not grow with the mesh.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fracinfer.arrays import Floats, Integers
from fracinfer.solver.discretisation.graded_mesh import EqualSteps
from fracinfer.solver.discretisation.mesh import FixedMesh, count_steps, runs
from fracinfer.solver.discretisation.sum_of_exponentials import (
    SLOW_BASIS,
    Exponentials,
    choose_exponentials,
    exponential_moments,
)
from fracinfer.solver.kernels.runtime import records as r
from fracinfer.solver.kernels.runtime.records import LANES, WINDOW, aligned
from fracinfer.solver.kernels.shared.polynomials import lagrange_coefficients, radau_nodes
from fracinfer.solver.methods import METHODS
from fracinfer.solver.schedule import Schedule

RADAU = radau_nodes(WINDOW)
RADAU_BASIS = lagrange_coefficients(1 - RADAU / RADAU[:, None])  # (stage, node, power of the lag)
_MOMENTS_AT_1 = 1 / np.arange(1, WINDOW + 1)  # the integral of each power up to 1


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

    sizes, fields = _rule_tables(segments, mesh, schedule.span)
    return QuadratureTables(sizes, forcing, offsets, bounds, fields)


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


def _rules(segments: list[list[EqualSteps]], depth: int) -> tuple[Floats, Integers, Integers]:
    """The distinct *patterns*: the sizes of a step and of the ``depth`` before it. Then the rules:
    the patterns of a step and of the ``depth`` before it, or -1 before t0. Then each step's rule.

    NaN stands for the time before a segment, whose right-hand side is of no use within it.
    """
    patterns: dict[tuple[float, ...], int] = {}
    known: dict[tuple[int, ...], int] = {}
    rules, repeats, rule = [], [], (-1,) * (depth + 1)
    for segment in segments:
        recent = (0.0,) * (depth + 1)
        for size, count in segment:
            distinct = min(count, 2 * depth + 1)
            for _ in range(distinct):
                recent = (size, *recent[:-1])
                if depth and recent[-1]:  # of the oldest step, it only matters that there was one
                    recent = (*recent[:-1], 1.0)
                rule = (patterns.setdefault(recent, len(patterns)), *rule[:-1])
                rules.append(known.setdefault(rule, len(known)))
            repeats += [1] * (distinct - 1) + [count - distinct + 1]
    behind = np.array(list(patterns))
    return np.where(behind == 0, np.nan, behind), np.array(list(known)), np.repeat(rules, repeats)


class _Effects(NamedTuple):
    """What a step of each pattern does to the exponentials."""

    needed: Integers  # how many still matter at its first stage
    decay: Floats  # (pattern, stage, exponential)
    gain: Floats  # (pattern, node of the last stage's window, exponential)


def _effects(memory: Exponentials, lags: Floats, basis: Floats) -> _Effects:
    needed, rates = memory.needed(lags[:, 0]), memory.decay_rates
    decay = np.exp(-lags[..., None] * rates) * (np.arange(len(rates)) < needed[:, None, None])
    sizes, size_of_pattern = np.unique(lags[:, -1], return_inverse=True)
    moments = exponential_moments(sizes[:, None] * rates) * sizes[:, None, None]
    return _Effects(needed, decay, basis @ moments[size_of_pattern])


def _rule_tables(
    segments: list[list[EqualSteps]], mesh: FixedMesh, span: float
) -> tuple[Floats, dict[str, Any]]:
    """The size of each step, and the fields."""
    is_adams = mesh.method == "adams"
    behind, rules, rule = _rules(segments, depth=WINDOW * is_adams)
    lags = behind[:, :1] * (1 if is_adams else RADAU)
    memory = choose_exponentials(mesh.memory, span, lags.min())
    own = _adams_tables(behind, rules, memory) if is_adams else _implicit_tables(lags, rule, memory)
    return behind[rules[rule, 0], 0], own | {
        "rules": len(rules),
        "exponentials": len(memory.decay_rates),
        "weights": len(own["at_order_1"]),
        "spacing": memory.spacing,
        "reach": memory.reach,
        "slow_basis": SLOW_BASIS,
        "rule": rule,
        "log_lag": np.log(lags[rules[:, 0]]),
    }


def _implicit_tables(lags: Floats, rule: Integers, memory: Exponentials) -> dict[str, Any]:
    needed, decay, gain = _effects(memory, lags, RADAU_BASIS[-1])
    recalled, local = needed[rule], lags[..., None] * (RADAU_BASIS @ _MOMENTS_AT_1)
    weights = np.append(memory.decay_rates == 0, local)
    return {
        "stages": WINDOW,
        "at_order_1": np.append(weights, 0 * weights),  # a fixed order has no derivative
        "recalled": recalled,
        "absorbed": np.maximum(recalled, np.append(recalled[1:], 0)),
        "basis": RADAU_BASIS,
        "basis_by_power": by_power(np.tile(RADAU_BASIS, (len(lags), 1, 1, 1))),
        "decay": aligned(decay),
        "gain": aligned(gain),
    }


def _adams_tables(behind: Floats, rules: Integers, memory: Exponentials) -> dict[str, Any]:
    """See `adams_weights`. A node's gain is its whole share of z at the end of the step."""
    size, own, count = behind[:, :1], rules[:, 0], len(memory.decay_rates)
    # How far each node lies before the end of the step, in steps. A segment's start is no node.
    back = np.cumsum(behind, axis=1) / size
    earlier = np.where(np.isnan(back[:, 1:]), np.nan, back[:, :-1])[:, ::-1]
    predictor = lagrange_coefficients(earlier)
    corrector = lagrange_coefficients(np.column_stack([earlier[:, 1:], np.zeros_like(size)]))
    needed, decay, of_step = _effects(memory, size, corrector)

    gain, since = np.zeros((len(rules), WINDOW, count)), decay[own]
    for steps, pattern in enumerate(rules.T[1:]):  # between that step and this one
        since = since * (pattern >= 0)[:, None, None]
        gain[:, : WINDOW - steps] += since * of_step[pattern, steps:]
        since = since * decay[pattern]

    basis = np.zeros((len(size), WINDOW + 1, WINDOW, r.ROW))  # (pattern, node, power, lane)
    basis[:, :-1, :, [r.PREDICTED, r.PREDICTED_BY_Q]] = predictor[..., None]
    basis[:, 1:, :, [r.CORRECTED, r.CORRECTED_BY_Q]] = corrector[..., None]
    rows = (size[..., None] * (_MOMENTS_AT_1 @ basis))[own]
    rows[:, 1:WINDOW] += gain[:, 1:, :1]
    rows[..., [r.PREDICTED_BY_Q, r.CORRECTED_BY_Q]] = 0  # a fixed order has no derivative
    rows.reshape(len(rules), -1)[:, r.TO_BASE] = gain[:, 0, 0]
    return {
        "at_order_1": np.concatenate(
            [np.zeros(2 * count), rows.ravel(), np.zeros(-rows.size % LANES)]
        ),
        "live": np.maximum(needed[own], needed[rules[:, 1]] * (rules[:, 1] >= 0)),
        "basis_by_power": aligned(basis[own]),
        "decay": aligned(decay[own]),
        "gain": aligned(gain),
    }


def by_power(basis: Floats) -> Floats:
    """Lay out coefficients (..., stage, node, power) so that each vector holds one power."""
    return aligned(basis.reshape(-1, LANES, WINDOW).mT)

"""The doses of a schedule, as additions to the nodes of a mesh or to segments, and to outputs.

Every dose begins and ends a segment. A bolus goes to the first node after it, and an infusion to
each node in proportion to the time since the last. The stepping kernels keep the running sum.
An output at a bolus's own time is interpolated from the nodes before it, and so takes it directly.
"""

from typing import Any, NamedTuple

import numpy as np

from fracinfer.arrays import Floats, Integers
from fracinfer.solver.discretisation.quadrature import QuadratureTables
from fracinfer.solver.schedule import Schedule


class _Spans(NamedTuple):
    """The segments in which each dose acts, and how much it gives there."""

    first: Integers  # segment
    last: Integers  # the segment after its end
    bolus: Floats  # its weight, or 0
    rate: Floats  # of an infusion


def _spans(schedule: Schedule) -> _Spans:
    doses, edges = schedule.doses, np.append(schedule.starts, schedule.t0 + schedule.span)
    ends = doses.time + doses.duration
    first, last = np.searchsorted(edges[1:], np.array([doses.time, ends]) + schedule.slack, "right")
    first *= schedule.span > 0
    is_bolus, is_over = doses.duration <= 2 * schedule.slack, ends <= edges[-1]
    # The length between the breaks, so that rounding cannot change the amount.
    lengths = np.where(is_over & (last > first), edges[last] - edges[first], doses.duration)
    rates = np.where(is_bolus, 0, doses.weight / np.where(is_bolus, 1, lengths))
    return _Spans(first, np.where(is_bolus, first + 1, last), doses.weight * is_bolus, rates)


def node_fields(
    schedule: Schedule, tables: QuadratureTables, first_slot: int, states: int
) -> dict[str, Any]:
    """The `records.DoseFields`. ``first_slot`` is a position in theta."""
    (first, last, bolus, rate), doses = _spans(schedule), schedule.doses
    nodes, bounds = len(tables.offsets), tables.bounds
    spans = np.column_stack(
        [bounds[first], np.where(rate, bounds.take(last, mode="clip"), bounds[first] + 1)]
    )
    gaps, starts = np.diff(tables.offsets, prepend=0), bounds[bounds < nodes]
    gaps[starts] = tables.offsets[starts]
    return output_fields(schedule, first_slot) | {
        "doses": len(first),
        "dose_places": np.column_stack(
            [spans.clip(1, nodes), doses.state, first_slot + doses.slot]
        ),
        "dose_weights": np.column_stack([bolus, rate]),
        "is_dosed": np.bincount(doses.state, minlength=states) > 0,
        "gaps": gaps,
    }


def output_fields(schedule: Schedule, first_slot: int) -> dict[str, Any]:
    """The record's fields for the boluses that fall at an output's own time."""
    doses, spans = schedule.doses, _spans(schedule)
    rows, given = _at_outputs(
        schedule, np.flatnonzero(doses.duration <= 2 * schedule.slack), spans.first
    )
    return {
        "jumps": len(rows),
        "jump_places": np.column_stack(
            [rows, rows + 1, doses.state[given], first_slot + doses.slot[given]]
        ),
        "jump_weights": np.column_stack([doses.weight[given], np.zeros(len(rows))]),
    }


def doses_by_segment(schedule: Schedule, first_slot: int) -> tuple[Integers, Floats]:
    """A segment and a row of the adaptive solver's table, for each dose that acts in it."""
    (first, last, bolus, rate), doses = _spans(schedule), schedule.doses
    dose = np.repeat(np.arange(len(first)), np.maximum(last - first, 0))
    segment = first[dose] + np.arange(len(dose)) - np.searchsorted(dose, dose)
    ranked = np.argsort(segment, kind="stable")
    table = np.column_stack([doses.state, first_slot + doses.slot, bolus, rate])
    return segment[ranked], table[dose[ranked]]


def _at_outputs(
    schedule: Schedule, boluses: Integers, segment: Integers
) -> tuple[Integers, Integers]:
    """Pairs of an output and a bolus that it has had, but the nodes behind it have not."""
    boluses = boluses[schedule.doses.time[boluses] <= schedule.t0 + schedule.span + schedule.slack]
    boluses = boluses[np.argsort(segment[boluses], kind="stable")]
    low, high = (np.searchsorted(segment[boluses], schedule.segment + k) for k in (1, 2))
    due: Floats = np.append(schedule.doses.time[boluses], np.inf)[low]
    counts = np.where(schedule.times >= due - schedule.slack, high - low - schedule.pending, 0)
    rows = np.repeat(np.arange(len(counts)), counts.clip(0))
    return rows, boluses[low[rows] + np.arange(len(rows)) - np.searchsorted(rows, rows)]

"""A schedule as the adaptive solver reads it: its segments, doses, inputs and outputs."""

from functools import lru_cache
from typing import Any

import numpy as np

from fracinfer.arrays import Floats, Integers
from fracinfer.equations.inputs import degree_of
from fracinfer.solver.discretisation.dosing import doses_by_segment, output_fields
from fracinfer.solver.kernels.adaptive.records import END_PIECE, FIRST_DOSE, FIRST_PIECE, OF_SEGMENT
from fracinfer.solver.kernels.runtime.records import WINDOW
from fracinfer.solver.kernels.shared.polynomials import gauss_rule, lagrange_coefficients
from fracinfer.solver.schedule import Schedule

_POINTS = gauss_rule(WINDOW)[0]
_BASIS = lagrange_coefficients(_POINTS)


@lru_cache(maxsize=16)
def timeline_fields(schedule: Schedule, first_slot: int) -> dict[str, Any]:
    """The `records.TimelineFields`. The solve ends at the last output."""
    ranked = np.lexsort((schedule.offset, schedule.segment))
    count = int(schedule.segment[ranked[-1]]) + 1 if schedule.span else 0
    table = np.zeros((count + 1, OF_SEGMENT))
    parts = schedule.starts - schedule.t0, schedule.lengths, schedule.first_outputs
    table[:count, :3] = np.column_stack(parts)[:count]
    table[count - 1, 1] = schedule.offset[ranked[-1]]
    fields = {
        "t0": schedule.t0,
        "span": schedule.span or 1.0,
        "knot_spacing": schedule.knot_spacing,
        "segments": count,
        "segment_table": table,
        "outputs": len(ranked),
        "outputs_at_t0": int((schedule.segment < 0).sum()) if count else len(ranked),
        "output_rows": ranked,
        "output_segments": schedule.segment[ranked],
        "output_offsets": schedule.offset[ranked],
    }
    if schedule.doses.time.size:
        segment, fields["dose_table"] = doses_by_segment(schedule, first_slot)
        table[:, FIRST_DOSE] = np.searchsorted(segment, np.arange(count + 1))
        fields |= output_fields(schedule, first_slot)
    if schedule.inputs and count:
        segment, fields["piece_starts"], fields["polynomials"] = _pieces(schedule)
        table[:, FIRST_PIECE] = np.searchsorted(segment, np.arange(count + 1))
        table[:-1, END_PIECE] = table[1:, FIRST_PIECE]
    return fields


def _pieces(schedule: Schedule) -> tuple[Integers, Floats, Floats]:
    """Between the segments' starts and the splines' knots, each column of the forcing is a cubic.

    Returns the segment of each piece, its offset there, and the coefficients.
    """
    end = schedule.t0 + schedule.span
    knots = np.concatenate([[], *(one.times for one in schedule.inputs if degree_of(one) > 1)])
    starts = np.union1d(schedule.starts, knots[(knots > schedule.t0) & (knots < end)])
    segment = np.searchsorted(schedule.starts, starts, "right") - 1
    lengths = np.diff(starts, append=end)
    elapsed = (starts - schedule.t0)[:, None] + lengths[:, None] * _POINTS
    values = schedule.forcing_at(elapsed.ravel(), np.repeat(segment, WINDOW))[:, 2:]
    values = values.reshape(len(starts), WINDOW, -1).mT
    cubics = (values - values[..., :1]) @ _BASIS  # so that a constant stays exact
    cubics[..., 0] += values[..., 0]
    return (
        segment,
        starts - schedule.starts[segment],
        cubics / lengths[:, None, None] ** range(WINDOW),
    )

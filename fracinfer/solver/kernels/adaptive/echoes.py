"""Cut a solve's segments at the echoes of their starts, which depend on its lags.

Each lag passes a singularity on through one more integral, and so weakens it by the order q.
"""

import math

from fracinfer.solver.kernels.adaptive import records as r
from fracinfer.solver.kernels.adaptive.records import AdaptiveRecord
from fracinfer.solver.kernels.delays.hooks import delays_at
from fracinfer.solver.kernels.delays.past import lag_of
from fracinfer.solver.kernels.runtime.allocation import allocate, release
from fracinfer.solver.kernels.runtime.intrinsics import address_of, at, doubles, integers, kernel
from fracinfer.solver.kernels.runtime.pointers import Doubles, Integers


@kernel
def slack_at(s: AdaptiveRecord, time: float) -> float:
    """The gap within which two times near this one differ only by rounding."""
    return 4e-15 * (abs(s.t0) + time)


@kernel
def _next_echo(s: AdaptiveRecord, table: Doubles, count: int, deepest: int) -> float:
    """The time of the next echo. A delay's cursor is the first row that it has yet to echo."""
    p, time = delays_at(s.past), math.inf
    for d in range(s.delays):
        k = p.cursors[d]
        while k < count and table[k * r.OF_SEGMENT + r.LEVEL] >= deepest:
            k += 1
        p.cursors[d] = k
        if k < count and lag_of(p, d) >= 0.0:
            time = min(time, table[k * r.OF_SEGMENT + r.START] + lag_of(p, d))
    return time


@kernel
def _level_at(s: AdaptiveRecord, table: Doubles, count: int, time: float) -> float:
    """The lowest level of the echoes at this time. The cursors move past them."""
    p, level = delays_at(s.past), math.inf
    for d in range(s.delays):
        k = p.cursors[d]
        row = at(table, k * r.OF_SEGMENT)
        if k < count and row[r.START] + lag_of(p, d) <= time + slack_at(s, time):
            level, p.cursors[d] = min(level, row[r.LEVEL] + 1), k + 1
    return level


@kernel
def _move_outputs(s: AdaptiveRecord, table: Doubles, segments: Integers, offsets: Doubles) -> None:
    k = parent = 0
    for output in range(s.outputs_at_t0, s.outputs):
        own, offset = s.output_segments[output], s.output_offsets[output]
        while k + 1 < s.segments:
            after = at(table, (k + 1) * r.OF_SEGMENT)
            is_later = after[r.LEVEL] and offset > after[r.SHIFT] + slack_at(s, after[r.START])
            if not (parent < own or is_later):
                break
            k, parent = k + 1, parent + (after[r.LEVEL] == 0)
        row = at(table, k * r.OF_SEGMENT)
        segments[output], offsets[output] = k, offset - row[r.SHIFT]
        row[r.FIRST_OUTPUT] = min(row[r.FIRST_OUTPUT], offsets[output])


@kernel
def open_timeline(s: AdaptiveRecord, tolerance: float, is_taped: bool) -> None:
    """Give the solve its own table of segments, and its own places of the outputs."""
    q, count, size = 2.0, 0, (s.most_segments + 1) * r.OF_SEGMENT
    for index in range(s.orders):
        q = min(q, s.fixed[index])
    deepest = min(math.ceil(min(max(-math.log10(tolerance) / 2, 2.0), 5.0) / q), s.deepest)
    table = allocate(size + 2 * s.outputs)
    for segment in range(s.segments):
        parent = at(s.segment_table, segment * r.OF_SEGMENT)
        time, end, level = parent[r.START], parent[r.START] + parent[r.LENGTH], 0.0
        while True:
            row = at(table, count * r.OF_SEGMENT)
            if not level or time > row[r.START - r.OF_SEGMENT] + slack_at(s, time):
                for k in range(r.OF_SEGMENT):
                    row[k] = parent[k]
                row[r.LEVEL], row[r.START], row[r.SHIFT] = level, time, time - parent[r.START]
                row[r.LENGTH], row[r.OPENING] = parent[r.LENGTH] - row[r.SHIFT], math.inf
                if level:
                    row[r.LENGTH - r.OF_SEGMENT] = row[r.SHIFT] - row[r.SHIFT - r.OF_SEGMENT]
                    row[r.FIRST_DOSE] = parent[r.OF_SEGMENT + r.FIRST_DOSE]
                    row[r.FIRST_OUTPUT] = math.inf
                count += 1
            time = _next_echo(s, table, count, deepest)
            is_full = count + s.segments - segment > s.most_segments
            if is_full or not time < end - slack_at(s, end):
                break
            level = _level_at(s, table, count, time)
    table[count * r.OF_SEGMENT + r.FIRST_DOSE] = s.segment_table[
        s.segments * r.OF_SEGMENT + r.FIRST_DOSE
    ]
    for k in range(count):
        row = at(table, k * r.OF_SEGMENT)
        row[r.FIRST_OUTPUT] = min(row[r.FIRST_OUTPUT], row[r.LENGTH])
        if is_taped and q != 1.0:  # the derivative by a lag is more singular than the solution
            row[r.OPENING] = 10 * row[r.LENGTH] * tolerance ** (1 / (q * max(row[r.LEVEL], 2.0)))
    segments, offsets = integers(address_of(at(table, size))), at(table, size + s.outputs)
    s.segments = count
    _move_outputs(s, table, segments, offsets)
    s.segment_table, s.output_segments, s.output_offsets = table, segments, offsets


@kernel
def close_timeline(s: AdaptiveRecord) -> None:
    if s.delays:
        p = delays_at(s.past)
        release(s.segment_table, p.pieces, doubles(s.past))

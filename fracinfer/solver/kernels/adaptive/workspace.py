"""The memory of one adaptive solve, and what each step needs before it can be tried."""

import math
from collections.abc import Callable

from fracinfer.solver.kernels.adaptive import records as r
from fracinfer.solver.kernels.adaptive.records import AdaptiveRecord
from fracinfer.solver.kernels.runtime.allocation import allocate, tag
from fracinfer.solver.kernels.runtime.intrinsics import (
    address_of,
    at,
    call,
    integers,
    kernel,
    reader_of,
)
from fracinfer.solver.kernels.runtime.lanes import load, spread, store
from fracinfer.solver.kernels.runtime.pointers import Doubles
from fracinfer.solver.kernels.runtime.records import LANES, WINDOW
from fracinfer.solver.kernels.shared.constants import prepare
from fracinfer.solver.kernels.shared.memory import fill_table, table_strides

adaptive_at: Callable[[int], AdaptiveRecord] = reader_of(AdaptiveRecord)
_SMALL, _TERMS = 0.25, 12  # a series of so many terms is exact up to this argument


@kernel
def new_workspace(address: int, theta: Doubles) -> int:
    """The address of a copy of the record, with arrays of its own. Release it after use."""
    given = adaptive_at(address)
    own = address_of(allocate(given.workspace_size))
    for k in range(given.zeroed):
        integers(own)[k] = integers(address)[k] if k < r.FIELDS else 0
    for k in range(r.ARRAY_COUNT):
        start = integers(own)[k]
        end = integers(own)[k + 1] if k + 1 < r.ARRAY_COUNT else given.workspace_size
        integers(own)[k] = own + 8 * start
        tag(own + 8 * start, end - start)
    s = adaptive_at(own)
    prepare(s, theta, s.fixed)
    fill_table(s, s.fixed, s.table)
    (s.to_by_q, s.stride), s.live = table_strides(s), LANES
    return own


@kernel
def set_forcing(s: AdaptiveRecord, offset: float, row: Doubles) -> None:
    """Fill a row of the forcing, at an offset in the segment. Inputs are piecewise cubic."""
    segment, starts = at(s.segment_table, s.segment * r.OF_SEGMENT), s.piece_starts
    row[1], offset = segment[r.START] + offset, segment[r.SHIFT] + offset
    row[0] = s.t0 + row[1]
    if s.first_delay > 2:
        first, last = int(segment[r.FIRST_PIECE]), int(segment[r.END_PIECE]) - 1
        piece = min(max(s.piece, first), last)
        while piece < last and offset > starts[piece + 1]:
            piece += 1
        while piece > first and offset < starts[piece]:
            piece -= 1
        s.piece, x = piece, offset - starts[piece]
        for k in range(s.first_delay - 2):
            c = at(s.polynomials, (piece * (s.first_delay - 2) + k) * WINDOW)
            row[2 + k] = c[0] + x * (c[1] + x * (c[2] + x * c[3]))
    if s.lifted:
        call(s.lift, row, s.fixed)


@kernel
def tabulate_exponentials(
    s: AdaptiveRecord, lag: float, first: int, end: int, count: int, rows: Doubles
) -> None:
    """For each decay rate r: if ``count`` is 1, ``exp(-r lag)``. Else the integrals of
    ``exp(-r x) (x / lag)**m`` up to the lag, for m below `WINDOW`.

    They come from series at a fraction of the lag, which is then doubled.
    """
    rates, size = s.decay_rates, s.exponentials
    for j in range(first, end, LANES):
        part, doublings = lag, 0
        while rates[j + LANES - 1] * part > _SMALL:
            part, doublings = part / 2, doublings + 1
        a = load(rates, j) * spread(part)
        decay, m3 = spread(1.0), spread(1.0 / (_TERMS + 4))
        for k in range(_TERMS, 0, -1):
            term = a * spread(-1.0 / k)
            decay, m3 = spread(1.0) + term * decay, spread(1.0 / (k + 3)) + term * m3
        if count == 1:
            for _ in range(doublings):
                decay = decay * decay
            store(rows, j, decay)
            continue
        m2 = (a * m3 + decay) * spread(1 / 3)
        m1 = (a * m2 + decay) * spread(1 / 2)
        m0 = a * m1 + decay
        for _ in range(doublings):
            m3 = (m3 + decay * (m0 + spread(3.0) * (m1 + m2) + m3)) * spread(1 / 16)
            m2 = (m2 + decay * (m0 + m1 + m1 + m2)) * spread(1 / 8)
            m1 = (m1 + decay * (m0 + m1)) * spread(1 / 4)
            m0, decay = (m0 + decay * m0) * spread(1 / 2), decay * decay
        store(rows, j, m0 * spread(lag))
        store(rows, size + j, m1 * spread(lag))
        store(rows, 2 * size + j, m2 * spread(lag))
        store(rows, 3 * size + j, m3 * spread(lag))


@kernel
def set_step(s: AdaptiveRecord, h: float) -> None:
    """Set the stages' times and forcing for a step of h, and the tables that depend on h."""
    fractions, rates = s.fractions, s.decay_rates
    for stage in range(s.stages):
        s.times[r.PAST + stage] = x = fractions[stage] * h
        set_forcing(s, s.offset + x, at(s.forcing, stage * s.forcing_size))
    if h == s.step:
        return
    s.step, s.log_step, fastest = h, math.log(h), s.cutoff / (fractions[0] * h)
    while s.live < s.exponentials and rates[s.live] < fastest:
        s.live += LANES
    while s.live > LANES and rates[s.live - LANES] >= fastest:
        s.live -= LANES
    for stage in range(s.stages):
        row = at(s.decay, stage * s.exponentials)
        tabulate_exponentials(s, fractions[stage] * h, 0, s.live, 1, row)
    for index in range(s.orders):
        s.power[index] = math.exp(s.fixed[index] * s.log_step)


@kernel
def interpolation(s: AdaptiveRecord, past: int, x: float, weights: Doubles) -> None:
    """The weights at x of the last ``past`` nodes, and then of the stages."""
    times = at(s.times, r.PAST - past)
    for k in range(past + s.stages):
        above = below = 1.0
        for j in range(past + s.stages):
            if j != k:
                above = above * (x - times[j]) / s.step
                below = below * (times[k] - times[j]) / s.step
        weights[k] = above / below

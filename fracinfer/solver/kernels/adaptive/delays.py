"""The past of an adaptive solve, which grows by a piece with each step."""

import math

from fracinfer.solver.kernels.adaptive import records as r
from fracinfer.solver.kernels.adaptive.echoes import open_timeline, slack_at
from fracinfer.solver.kernels.adaptive.records import AdaptiveRecord
from fracinfer.solver.kernels.adaptive.workspace import adaptive_at
from fracinfer.solver.kernels.delays import past
from fracinfer.solver.kernels.delays import records as piece_of
from fracinfer.solver.kernels.delays.hooks import delays_at
from fracinfer.solver.kernels.runtime.allocation import release, zeros
from fracinfer.solver.kernels.runtime.intrinsics import at, kernel
from fracinfer.solver.kernels.runtime.pointers import Doubles
from fracinfer.solver.kernels.runtime.records import WINDOW

_FIRST_ROOM = 128
_MOST_PIECES = 8  # that one step may read, or it could pass over a brief event in the past
_STRONG = 0.2  # a feedback, over one lag. If it is weaker, it cannot make an oscillation grow.


@kernel
def make_room(s: AdaptiveRecord, pieces: int) -> None:
    """Move the past to a block with room for so many pieces, their nodes and the adjoints."""
    p, nodes = delays_at(s.past), s.stages * s.delays
    block = zeros(pieces * (piece_of.OF_PIECE + 2 * nodes))
    values = at(block, pieces * piece_of.OF_PIECE)
    for k in range(p.room * piece_of.OF_PIECE):
        block[k] = p.pieces[k]
    for k in range(p.room * nodes):
        values[k] = p.values[k]
    if p.room:
        release(p.pieces)
    p.pieces, p.values, p.room = block, values, pieces
    p.values_bar = at(values, pieces * nodes)


def open_past(address: int, settings: Doubles) -> None:
    s = adaptive_at(address)
    s.past = past.new_past(s.past, s.fixed)
    p = delays_at(s.past)
    open_timeline(s, settings[r.TOLERANCE], s.is_taped > 0)
    make_room(s, _FIRST_ROOM)
    history, p.t0 = past.piece_at(p, 0), s.t0
    history[piece_of.OFFSET], history[piece_of.SIZE] = -piece_of.AGES, piece_of.AGES


@kernel
def write_piece(s: AdaptiveRecord, k: int, h: float) -> None:
    """Write the piece of the step that starts at the solve's offset. An echo keeps one node."""
    p, segment = delays_at(s.past), at(s.segment_table, s.segment * r.OF_SEGMENT)
    if s.offset == 0.0:
        p.run = 1 if segment[r.LEVEL] else 0
    piece, absent = past.piece_at(p, k), max(piece_of.NODES - p.run - s.stages, 0)
    piece[piece_of.BASE], piece[piece_of.OFFSET] = segment[r.START], s.offset
    piece[piece_of.SIZE], piece[piece_of.INVERSE] = h, 1.0 / h
    piece[piece_of.LAST_NODE], piece[piece_of.ABSENT] = k * s.stages, absent
    positions = at(piece, piece_of.POSITIONS)
    for j in range(piece_of.NODES):
        stage = j + s.stages - piece_of.NODES
        earlier = s.times[r.PAST + stage] / h
        positions[j] = earlier if stage < 0 else s.fractions[stage]
    for j in range(piece_of.NODES):
        product = 1.0
        for other in range(absent, piece_of.NODES):
            product *= positions[j] - positions[other] if other != j else 1.0
        piece[piece_of.SCALES + j] = 1.0 / product if j >= absent else 0.0


@kernel
def write_nodes(s: AdaptiveRecord, k: int, y: Doubles) -> None:
    p = delays_at(s.past)
    nodes = at(p.values, ((k - 1) * s.stages + 1) * s.delays)
    for stage in range(s.stages):
        for d in range(s.delays):
            nodes[stage * s.delays + d] = y[stage * s.states + s.delayed_states[d]]
    p.run += s.stages


@kernel
def place_of(s: AdaptiveRecord, d: int, offset: float) -> tuple[int, float]:
    """The piece and offset that a delay reads, kept by a margin from the jump of an echo."""
    p, segment = delays_at(s.past), at(s.segment_table, s.segment * r.OF_SEGMENT)
    start, length = segment[r.START], segment[r.LENGTH]
    low, high = 2 * slack_at(s, start), length - 2 * slack_at(s, start + length)
    offset = min(max(offset, low), high) if low < high else length / 2
    return past.locate(p, d, (start - past.lag_of(p, d)) + offset)


@kernel
def fill_row(s: AdaptiveRecord, row: int, offset: float) -> None:
    p = delays_at(s.past)
    for d in range(s.delays):
        block = past.block_of(p, at(s.forcing, row * s.forcing_size), d)
        k, within = place_of(s, d, offset)
        past.clear(block)
        past.sample(p, d, k, within, 1.0, block, False)
        past.finish(p, d, k, within, block)


def look_back(address: int) -> None:
    """Fill the blocks of the step on trial. The row to spare gets those of its start."""
    s = adaptive_at(address)
    p = delays_at(s.past)
    steps = p.known // s.stages
    if steps + 2 > p.room:
        make_room(s, 2 * p.room)
    write_piece(s, steps + 1, s.step)
    for row in range(s.stages + 1):
        is_stage = row < s.stages
        p.newest = steps + (is_stage and s.stages > 1)
        fill_row(s, row, s.offset + (s.times[r.PAST + row] if is_stage else 0.0))


def remember(address: int) -> None:
    """Keep the step on trial, and set how long the next may be."""
    s = adaptive_at(address)
    p = delays_at(s.past)
    p.known += s.stages
    p.newest = p.known // s.stages
    write_nodes(s, p.newest, at(s.y, r.PAST * s.states))
    now, s.longest = past.piece_at(p, p.newest)[piece_of.BASE] + s.offset + s.step, math.inf
    for d in range(s.delays):
        k = past.locate(p, d, now - past.lag_of(p, d))[0] + _MOST_PIECES
        if k < p.newest:
            end = past.piece_at(p, k)[piece_of.BASE] + past.piece_at(p, k)[piece_of.OFFSET]
            s.longest = min(s.longest, max(end + past.lag_of(p, d) - now, 1e-9 * now))
    for k in range(s.entries):  # the implicit method would damp what it steps over
        d = s.entry_delay[k]
        if d >= 0 and past.lag_of(p, d) < 2 * s.step:
            q = s.fixed[s.entry_row[k] if s.stride else 0]
            if abs(s.jacobians[(WINDOW - 1) * s.entries + k]) * past.lag_of(p, d) ** q > _STRONG:
                s.longest = min(s.longest, 2 * past.lag_of(p, d))

"""The adjoint of `delays`, for the implicit method.

The steps move with a lag, as its echoes do, and just after an echo a delayed state changes
infinitely fast. So its rate is taken from the polynomial through its values over each step, whose
integral is the true change. Where it jumps, the jump of g counts, with the adjoint at that time.
"""

import numpy as np

from fracinfer.solver.kernels.adaptive import delays
from fracinfer.solver.kernels.adaptive import records as r
from fracinfer.solver.kernels.adaptive.echoes import slack_at
from fracinfer.solver.kernels.adaptive.records import AdaptiveRecord
from fracinfer.solver.kernels.adaptive.workspace import adaptive_at, set_forcing
from fracinfer.solver.kernels.delays.hooks import delays_at
from fracinfer.solver.kernels.delays.past import block_of, lag_of, locate, sample, value_and_rate
from fracinfer.solver.kernels.delays.records import PastRecord
from fracinfer.solver.kernels.runtime.intrinsics import at, call, kernel
from fracinfer.solver.kernels.runtime.pointers import Doubles
from fracinfer.solver.kernels.runtime.records import BAR, IS_HELD, TAPED, VALUE, WINDOW
from fracinfer.solver.kernels.shared.polynomials import lagrange_coefficients, radau_nodes

_NODES, _POWERS = radau_nodes(WINDOW), np.arange(1, WINDOW + 1)
# The derivative at each stage, from the rise since the step's start at each.
_RATES = np.ascontiguousarray(
    (_POWERS * _NODES[:, None] ** (_POWERS - 1))
    @ lagrange_coefficients(np.append(0, _NODES))[1:, 1:].T
)
# The adjoint of g for each unit of time at the step's start, from those of the stages.
_BASIS = lagrange_coefficients(_NODES)
_AT_START = _BASIS[:, 0] / (_BASIS @ (1 / _POWERS))


def replay(address: int, log: Doubles, steps: int, constants_bar: Doubles) -> None:
    """Make the past again from the tape."""
    s = adaptive_at(address)
    p = delays_at(s.past)
    delays.make_room(s, max(steps + 2, p.room))
    p.constants_bar = constants_bar
    for step in range(steps):
        row = at(log, step * (r.LOGGED + TAPED * WINDOW * s.states))
        s.segment, s.offset = int(row[r.SEGMENT]), row[r.OFFSET]
        delays.write_piece(s, step + 1, row[r.SIZE])
        delays.write_nodes(s, step + 1, at(row, r.LOGGED))


@kernel
def _state_at(p: PastRecord, d: int, k: int, offset: float) -> float:
    value = value_and_rate(p, d, k, offset)[0]
    return max(value, 0.0) if p.is_under_root[d] else value


@kernel
def _over_jumps(s: AdaptiveRecord, y: Doubles) -> None:
    """At the start of a segment, move each delayed state in turn from before it to after."""
    p, n, g_bar = delays_at(s.past), s.states, s.g
    row, before = at(s.forcing, WINDOW * s.forcing_size), s.spare
    set_forcing(s, 0.0, row)
    for d in range(s.delays):
        k, offset = locate(p, d, (row[1] - lag_of(p, d)) - 2 * slack_at(s, row[1]))
        block_of(p, row, d)[VALUE] = _state_at(p, d, k, offset)
    for d in range(s.delays):
        call(s.rhs, row, y, s.fixed, before)
        k, offset = delays.place_of(s, d, 0.0)
        block_of(p, row, d)[VALUE] = _state_at(p, d, k, offset)
        call(s.rhs, row, y, s.fixed, at(before, n))
        for i in range(n):
            for stage in range(WINDOW if abs(before[n + i] - before[i]) > 0.0 else 0):
                density = _AT_START[stage] * g_bar[stage * n + i] / s.step
                p.constants_bar[p.lags[d]] -= density * (before[n + i] - before[i])


def look_back_backward(address: int, step: int, row: Doubles, is_solved: int) -> None:
    """The adjoint of `look_back`: called before a step's stages are solved for, and after."""
    s = adaptive_at(address)
    p, n, times = delays_at(s.past), s.states, at(s.times, r.PAST)
    if not is_solved:
        p.known, p.newest = step * WINDOW, step + 1
        nodes_bar = at(p.values_bar, (p.known + 1) * s.delays)
        for stage in range(WINDOW):
            delays.fill_row(s, stage, s.offset + times[stage])
            for d in range(s.delays):
                place = (1 + stage) * n + s.delayed_states[d]
                s.y[place] += nodes_bar[stage * s.delays + d]
        return
    for d in range(s.delays):
        k, offset = delays.place_of(s, d, s.offset)
        first, blocks = _state_at(p, d, k, offset), block_of(p, s.forcing, d)
        for stage in range(WINDOW):
            block, rate = at(blocks, stage * s.forcing_size), 0.0
            for other in range(WINDOW):
                rate += _RATES[stage, other] * (blocks[other * s.forcing_size + VALUE] - first)
            p.constants_bar[p.lags[d]] -= block[BAR] * rate / s.step
            if not block[IS_HELD]:
                k, offset = delays.place_of(s, d, s.offset + times[stage])
                sample(p, d, k, offset, 1.0, block, True)
    if step and s.offset == 0.0:
        _over_jumps(s, at(row, (WINDOW - 1 - TAPED * WINDOW) * n))

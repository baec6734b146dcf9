"""Delayed states on a fixed mesh, and their exact adjoint.

An echo falls between the nodes. Sampled there, it would put a cusp in the result whenever it passed
a node, and spikes in the gradient by the lag. So near an echo, a delayed state is averaged:

    4/3 of its mean over one step's length, less 1/3 of its mean over two.

That leaves cubics as they are, and keeps the state's integral wherever the echo falls.
"""

from fracinfer.solver.kernels.delays import past
from fracinfer.solver.kernels.delays import records as r
from fracinfer.solver.kernels.delays.hooks import delays_at
from fracinfer.solver.kernels.delays.records import PastRecord
from fracinfer.solver.kernels.delays.smooth import is_smooth, read_smooth
from fracinfer.solver.kernels.runtime.intrinsics import at, kernel
from fracinfer.solver.kernels.runtime.pointers import Doubles
from fracinfer.solver.kernels.runtime.records import BAR, CORRECTED_BAR, CORRECTION, IS_HELD
from fracinfer.solver.kernels.shared.polynomials import gauss_rule

_EDGES, _HEIGHTS = (-1.0, -0.5, 0.5, 1.0), (-1 / 6, 7 / 6, -1 / 6)  # of the average's weight
_JUMPS = (1 / 6, -8 / 6, 8 / 6, -1 / 6)  # by how much that weight falls at each edge
_POINTS, _WEIGHTS = (tuple(one.tolist()) for one in gauss_rule(3))
# The steps around an echo that are averaged. They are not whole, or a lag of a whole number of
# steps would lie just where one rule gives way to the other.
_BEFORE, _AFTER = 1.037, 4.137


def start(
    address: int, constants: Doubles, values: Doubles, values_bar: Doubles, constants_bar: Doubles
) -> int:
    own = past.new_past(address, constants)
    p = delays_at(own)
    p.values, p.values_bar, p.constants_bar = values, values_bar, constants_bar
    return own


@kernel
def _is_near_an_echo(p: PastRecord, d: int, k: int, offset: float, h: float) -> bool:
    piece = past.piece_at(p, k)
    is_near = 0.0 < offset < _AFTER * h or piece[r.BASE] + offset + _BEFORE * h > piece[r.END]
    return is_near and past.lag_of(p, d) >= _BEFORE * h


@kernel
def _average(
    p: PastRecord, d: int, time: float, h: float, block: Doubles, is_backward: bool
) -> None:
    for part in range(len(_HEIGHTS)):
        start, end = time + _EDGES[part] * h, time + _EDGES[part + 1] * h
        first, last = past.locate(p, d, start)[0], past.locate(p, d, end)[0]
        for k in range(first, last + 1):
            piece = past.piece_at(p, k)
            low = start - piece[r.BASE] if k == first else piece[r.OFFSET]
            high = end - piece[r.BASE] if k == last else piece[r.OFFSET] + piece[r.SIZE]
            is_tiny = first < k < last and piece[r.SIZE] < h / 8  # one point is enough
            for j in range(1 if is_tiny else len(_POINTS)):
                x, weight = (0.5, 1.0) if is_tiny else (_POINTS[j], _WEIGHTS[j])
                share = _HEIGHTS[part] / h * (high - low) * weight
                past.sample(p, d, k, low + x * (high - low), share, block, is_backward)


@kernel
def _rate(p: PastRecord, d: int, time: float, h: float, is_averaged: bool) -> float:
    """A delayed state's rate of change. Where two pieces meet at an angle, the mean of theirs."""
    rate, slack = 0.0, 1e-9 * h
    if is_averaged:
        for edge in range(len(_EDGES)):
            k, offset = past.locate(p, d, time + _EDGES[edge] * h)
            rate += _JUMPS[edge] / h * past.value_and_rate(p, d, k, offset)[0]
        return rate
    before, after = past.locate(p, d, time - slack)[0], past.locate(p, d, time + slack)[0]
    for k in range(before, after + 1, max(after - before, 1)):
        rate += past.value_and_rate(p, d, k, time - past.piece_at(p, k)[r.BASE])[1]
    return rate if before == after else rate / 2


def forward(address: int, step: int) -> None:
    """Fill the rows of a step's stages."""
    p = delays_at(address)
    p.known, p.newest = step * p.stages, step + 1
    h = past.piece_at(p, step + 1)[r.SIZE]
    for stage in range(p.stages):
        row = at(p.rows, stage * p.forcing_size)
        given = at(p.forcing, (p.known + 1 + stage) * p.first_delay)
        for k in range(p.first_delay):
            row[k] = given[k]
        for d in range(p.delays):
            block, time = past.block_of(p, row, d), given[1] - past.lag_of(p, d)
            k, offset = past.locate(p, d, time)
            past.clear(block)
            if _is_near_an_echo(p, d, k, offset, h):
                _average(p, d, time, h, block, False)
            elif is_smooth(p, k):
                read_smooth(p, d, k, offset, block, False)
            else:
                past.sample(p, d, k, offset, 1.0, block, False)
            past.finish(p, d, k, offset, block)


def backward(address: int, step: int) -> None:
    """Pass the adjoints in this step's blocks to the earlier nodes and to the lags."""
    p = delays_at(address)
    h = past.piece_at(p, step + 1)[r.SIZE]
    recent = past.piece_at(
        p, max(step - 1, 0)
    )  # the first piece whose blend has the step's own node
    for stage in range(p.stages):
        row = at(p.rows, stage * p.forcing_size)
        for d in range(p.delays):
            block, time = past.block_of(p, row, d), row[1] - past.lag_of(p, d)
            if block[IS_HELD]:
                continue
            k, offset = past.locate(p, d, time)
            is_averaged = _is_near_an_echo(p, d, k, offset, h)
            if not is_averaged and is_smooth(p, k):
                rate = read_smooth(p, d, k, offset, block, True)
                p.constants_bar[p.lags[d]] -= block[BAR] * rate
                continue
            if is_averaged:
                _average(p, d, time, h, block, True)
            else:
                past.sample(p, d, k, offset, 1.0, block, True)
            is_recent = p.is_blended and time + h >= recent[r.BASE] + recent[r.OFFSET]
            for state in range(1 + is_recent):  # the corrected one, and the predicted
                p.nudge = block[CORRECTION] if state else 0.0
                bar = block[CORRECTED_BAR] if is_recent else block[BAR]
                bar = block[BAR] - bar if state else bar
                rate = _rate(p, d, time, h, is_averaged)
                p.constants_bar[p.lags[d]] -= bar * rate

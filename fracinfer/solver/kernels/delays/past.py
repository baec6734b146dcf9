"""Read one delayed state at one time, and the adjoint of that.

``p`` is a solve's own `PastRecord`, and ``d`` a delay. A ``time`` counts from t0, and an
``offset`` from the start of its piece's segment.
"""

import math

from fracinfer.solver.kernels.delays import records as r
from fracinfer.solver.kernels.delays.hooks import delays_at
from fracinfer.solver.kernels.delays.records import PastRecord
from fracinfer.solver.kernels.runtime.allocation import zeros
from fracinfer.solver.kernels.runtime.intrinsics import (
    address_of,
    at,
    call,
    doubles,
    integers,
    kernel,
)
from fracinfer.solver.kernels.runtime.pointers import Doubles
from fracinfer.solver.kernels.runtime.records import (
    BAR,
    IS_HELD,
    KNOWN,
    OF_DELAY,
    VALUE,
    WINDOW,
    WITHIN,
)


@kernel
def new_past(address: int, constants: Doubles) -> int:
    """The address of a copy of the record, with arrays of its own. Release it after use."""
    count, size = delays_at(address).delays, delays_at(address).forcing_size
    own = address_of(zeros(r.FIELDS + 1 + 4 * count + WINDOW * size))
    for k in range(r.FIELDS):
        integers(own)[k] = integers(address)[k]
    p = delays_at(own)
    p.constants, p.cursors = constants, integers(own + 8 * r.FIELDS)
    p.spare = at(doubles(own), r.FIELDS + count)
    p.rows = at(p.spare, 1 + 3 * count)
    return own


@kernel
def lag_of(p: PastRecord, d: int) -> float:
    return p.constants[p.lags[d]]


@kernel
def block_of(p: PastRecord, row: Doubles, d: int) -> Doubles:
    return at(row, p.first_delay + OF_DELAY * d)


@kernel
def piece_at(p: PastRecord, k: int) -> Doubles:
    return at(p.pieces, k * r.OF_PIECE)


@kernel
def locate(p: PastRecord, d: int, time: float) -> tuple[int, float]:
    """The piece that holds a time, and its offset. A time between two belongs to the first."""
    k = min(p.cursors[d], p.newest)
    while k < p.newest and time - piece_at(p, k + 1)[r.BASE] > piece_at(p, k + 1)[r.OFFSET]:
        k += 1
    while k and time - piece_at(p, k)[r.BASE] <= piece_at(p, k)[r.OFFSET]:
        k -= 1
    p.cursors[d] = k
    return k, time - piece_at(p, k)[r.BASE]


@kernel
def _history(p: PastRecord, d: int, time: float) -> tuple[float, float]:
    """The history's value at a time before t0, and its derivative."""
    spare = p.spare
    spare[0] = p.t0 + min(time, 0.0)
    call(p.history, spare, p.constants, at(spare, 1))
    return spare[1 + d], spare[1 + p.delays + d] if time <= 0.0 else 0.0


@kernel
def _history_backward(p: PastRecord, d: int, time: float, bar: float) -> None:
    spare, bars = p.spare, at(p.spare, 1 + 2 * p.delays)
    spare[0], bars[d] = p.t0 + min(time, 0.0), bar
    call(p.history_pullback, spare, p.constants, bars, p.constants_bar)
    bars[d] = 0.0


@kernel
def _gap(piece: Doubles, x: float, j: int) -> float:
    return x - piece[r.POSITIONS + j] if j >= piece[r.ABSENT] else 1.0


@kernel
def _through_nodes(
    p: PastRecord, d: int, k: int, offset: float, share: float, block: Doubles, is_backward: bool
) -> None:
    piece, width = piece_at(p, k), p.width
    x, scale = (offset - piece[r.OFFSET]) * piece[r.INVERSE], at(piece, r.SCALES)
    e0, e1, e2 = _gap(piece, x, 0), _gap(piece, x, 1), _gap(piece, x, 2)
    e3, e4 = _gap(piece, x, 3), x - 1.0
    left, right = e0 * e1 * share, e3 * e4
    outer, inner = e2 * right * share, left * e2
    products = e1 * outer, e0 * outer, left * right, inner * e4, inner * e3
    first, column, value = int(piece[r.LAST_NODE]) + 1 - r.NODES, p.columns[d], 0.0
    if first >= 0 and first + r.NODES <= p.known + 1:  # as nearly always
        nodes = at(p.values_bar if is_backward else p.values, first * width + column)
        for j in range(r.NODES):
            if is_backward:
                nodes[j * width] += scale[j] * products[j]
            else:
                value += scale[j] * products[j] * nodes[j * width]
    else:
        for j in range(int(piece[r.ABSENT]), r.NODES):
            weight, node = scale[j] * products[j], first + j
            if node > p.known:  # a stage of the step itself, which its method adds
                block[WITHIN + node - p.known - 1] += 0.0 if is_backward else weight
            elif is_backward:
                p.values_bar[node * width + column] += weight
            else:
                value += weight * p.values[node * width + column]
    if not is_backward:
        block[KNOWN] += value


@kernel
def _blend(p: PastRecord, k: int, offset: float) -> tuple[int, int, float]:
    """The polynomials that are centred on the piece's two ends, and the share of the second."""
    piece = piece_at(p, k)
    last = min(int(piece[r.LAST_PIECE]), p.newest)
    return min(k + 1, last), min(k + 2, last), (offset - piece[r.OFFSET]) * piece[r.INVERSE]


@kernel
def sample(
    p: PastRecord, d: int, k: int, offset: float, share: float, block: Doubles, is_backward: bool
) -> None:
    """Add a share of the state at an offset to the block; or pass that share of its adjoint on."""
    share *= block[BAR] if is_backward else 1.0
    if k == 0 and is_backward:
        _history_backward(p, d, offset, share)
    elif k == 0:
        block[KNOWN] += share * _history(p, d, offset)[0]
    elif p.is_blended:
        one, other, blend = _blend(p, k, offset)
        _through_nodes(p, d, one, offset, share * (1.0 - blend), block, is_backward)
        _through_nodes(p, d, other, offset, share * blend, block, is_backward)
    else:
        _through_nodes(p, d, k, offset, share, block, is_backward)


@kernel
def _polynomial(p: PastRecord, d: int, k: int, offset: float) -> tuple[float, float]:
    piece = piece_at(p, k)
    x, first = (offset - piece[r.OFFSET]) * piece[r.INVERSE], int(piece[r.LAST_NODE]) + 1 - r.NODES
    nodes = at(p.values, first * p.width + p.columns[d])
    value, rate, product, product_rate = 0.0, 0.0, 1.0, 0.0
    for j in range(r.NODES):
        if j >= piece[r.ABSENT]:
            node = nodes[j * p.width] + (p.nudge if first + j > p.known else 0.0)
            gap, term = x - piece[r.POSITIONS + j], piece[r.SCALES + j] * node
            value, rate = value * gap + term * product, rate * gap + value + term * product_rate
            product, product_rate = product * gap, product_rate * gap + product
    return value, rate * piece[r.INVERSE]


@kernel
def value_and_rate(p: PastRecord, d: int, k: int, offset: float) -> tuple[float, float]:
    """A state and its derivative, where all the nodes are known, as in a backward pass."""
    if k == 0:
        return _history(p, d, offset)
    if not p.is_blended:
        return _polynomial(p, d, k, offset)
    one, other, blend = _blend(p, k, offset)
    (a, a_rate), (b, b_rate) = _polynomial(p, d, one, offset), _polynomial(p, d, other, offset)
    rate = a_rate + blend * (b_rate - a_rate) + (b - a) * piece_at(p, k)[r.INVERSE]
    return a + blend * (b - a), rate


@kernel
def clear(block: Doubles) -> None:
    for k in range(OF_DELAY):
        block[k] = 0.0


@kernel
def finish(p: PastRecord, d: int, k: int, offset: float, block: Doubles) -> None:
    """Set the block's value. It is held at 0 if the polynomial alone dips below, under a root."""
    is_known = not (block[WITHIN] or block[WITHIN + WINDOW - 1])
    if block[KNOWN] < 0.0 and p.is_under_root[d] and is_known:
        node = min(int(piece_at(p, k)[r.LAST_NODE]), p.known)
        end = p.values[node * p.width + p.columns[d]] if k else 0.0
        if (end if k else _history(p, d, offset)[0]) >= 0.0:
            block[KNOWN], block[IS_HELD] = 0.0, 1.0
    if not lag_of(p, d) >= 0.0:
        block[KNOWN] = math.nan
    block[VALUE] = block[KNOWN]

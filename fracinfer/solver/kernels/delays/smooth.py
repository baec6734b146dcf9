"""The explicit method's blend of two polynomials, where all their six nodes are known.

Nearly every step reads its past here. The result is that of `past.sample`, but the two polynomials
share four nodes, and so most of their work.
"""

from fracinfer.solver.kernels.delays import records as r
from fracinfer.solver.kernels.delays.past import piece_at
from fracinfer.solver.kernels.delays.records import PastRecord
from fracinfer.solver.kernels.runtime.intrinsics import at, kernel
from fracinfer.solver.kernels.runtime.pointers import Doubles
from fracinfer.solver.kernels.runtime.records import BAR, KNOWN


@kernel
def is_smooth(p: PastRecord, k: int) -> bool:
    if not (p.is_blended and k > 0 and k + 2 < p.newest):
        return False
    return k + 2 <= piece_at(p, k)[r.LAST_PIECE] and not piece_at(p, k + 1)[r.ABSENT]


@kernel
def read_smooth(
    p: PastRecord, d: int, k: int, offset: float, block: Doubles, is_backward: bool
) -> float:
    """Set the block's value; or pass its adjoint to the nodes, and give the state's rate."""
    piece, one, other, width = piece_at(p, k), piece_at(p, k + 1), piece_at(p, k + 2), p.width
    blend = (offset - piece[r.OFFSET]) * piece[r.INVERSE]
    x = (offset - one[r.OFFSET]) * one[r.INVERSE]
    ratio, places = one[r.SIZE] * other[r.INVERSE], at(one, r.POSITIONS)
    e0, e1, e2, e3, e4 = x - places[0], x - places[1], x - places[2], x, x - 1.0
    e5, squared = e4 - other[r.SIZE] * one[r.INVERSE], ratio * ratio
    a, b, unit = at(one, r.SCALES), at(other, r.SCALES), squared * squared
    left, right = e1 * e2, e3 * e4
    c1, c2, c3, c4, shared = e2 * right, e1 * right, left * e4, left * e3, left * right
    first = (k - 3) * width + p.columns[d]
    y = at(p.values, first)
    y1, y2, y3, y4 = y[width], y[2 * width], y[3 * width], y[4 * width]
    # Each polynomial is its own node's term, plus its own gap times a cubic in the shared nodes.
    own_a = a[0] * y[0]
    sum_a = (a[1] * c1 * y1 + a[2] * c2 * y2) + (a[3] * c3 * y3 + a[4] * c4 * y4)
    own_b = b[4] * y[5 * width]
    sum_b = (b[0] * c1 * y1 + b[1] * c2 * y2) + (b[2] * c3 * y3 + b[3] * c4 * y4)
    value_a, value_b = own_a * shared + e0 * sum_a, unit * (own_b * shared + e5 * sum_b)
    if not is_backward:
        block[KNOWN] = value_a + blend * (value_b - value_a)
        return 0.0

    of_a, of_b, bars, bar = 1.0 - blend, blend * unit, at(p.values_bar, first), block[BAR]
    u, v = of_a * e0, of_b * e5
    f1 = u * a[1] + v * b[0]
    f2 = u * a[2] + v * b[1]
    f3 = u * a[3] + v * b[2]
    f4 = u * a[4] + v * b[3]
    bars[0] += bar * of_a * a[0] * shared
    bars[width] += bar * f1 * c1
    bars[2 * width] += bar * f2 * c2
    bars[3 * width] += bar * f3 * c3
    bars[4 * width] += bar * f4 * c4
    bars[5 * width] += bar * of_b * b[4] * shared
    near, far = e1 + e2, e3 + e4
    slope = (of_a * own_a + of_b * own_b) * (near * right + left * far)
    slope += f1 * y1 * (right + e2 * far) + f2 * y2 * (right + e1 * far) + of_a * sum_a
    slope += f3 * y3 * (left + e4 * near) + f4 * y4 * (left + e3 * near) + of_b * sum_b
    return slope * one[r.INVERSE] + (value_b - value_a) * piece[r.INVERSE]

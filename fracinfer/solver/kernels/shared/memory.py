"""The history integral as ``sum(weight[j] z[j])``, with the weights of `sum_of_exponentials` at q.

Each state keeps ``z[j]``, the integral so far of ``exp(-r[j] (t - s)) g(s)``, for decay rates r.
"""

import math

from fracinfer.solver.kernels.runtime import records as r
from fracinfer.solver.kernels.runtime.intrinsics import address_of, at, digamma, kernel, tgamma
from fracinfer.solver.kernels.runtime.lanes import (
    Lanes,
    Stages,
    gather_stages,
    load,
    spread,
    store,
    total,
    totals,
)
from fracinfer.solver.kernels.runtime.pointers import Doubles
from fracinfer.solver.kernels.runtime.records import MeshRecord, SolveRecord

# What a step does to the exponentials: their decay; the gain of each from each node of the window;
# the length of a row of those gains; and how many exponentials it updates. A state of order 1
# updates none: it has only the constant one, which a forward pass keeps apart.
StepTables = tuple[Doubles, Doubles, int, int]


@kernel
def _slow_moment(
    q: float, power: int, spacing: float, sine: float, cosine: float
) -> tuple[float, float]:
    """``d sin(pi q) / pi / (1 - exp(-e d))`` with ``e = 1 - q + power``, and its derivative by q.

    This sums the geometric series of the slow exponentials. It is analytic through ``e = 0``, where
    both factors vanish, which is why one formula serves orders below, at and above 1.
    """
    e = 1.0 - q + power
    x = e * spacing
    if abs(e) > 1e-3:
        gap = -math.expm1(-x)
        value = spacing * sine / gap
        return value, spacing * (cosine + value * (1.0 - gap)) / gap
    sign, y = 1.0 - 2.0 * power, math.pi * e
    sinc, sinc_by_e = 1.0 - y * y / 6.0 + y**4 / 120.0, math.pi * (y**3 / 30.0 - y / 3.0)
    ratio = 1.0 + x / 2.0 + x * x / 12.0 - x**4 / 720.0
    ratio_by_e = spacing * (0.5 + x / 6.0 - x**3 / 180.0)
    return sign * sinc * ratio, -sign * (sinc_by_e * ratio + sinc * ratio_by_e)


@kernel
def exponential_weights(record: SolveRecord, q: float, weight: Doubles, by_q: Doubles) -> None:
    """``spacing sin(pi q) / pi * r**(1 - q)`` at a fast decay rate r; see `_slow_moment`."""
    spacing, slow_basis = record.spacing, record.slow_basis
    # From 1 - q, so that at q = 1 every exponential but the first has a weight of exactly zero.
    sine, cosine = math.sin(math.pi * (1.0 - q)) / math.pi, math.cos(math.pi * q)
    log_r = math.log(record.reach)
    scale = math.exp((1.0 - q) * log_r)
    slow, slow_by_q = spread(0.0), spread(0.0)
    for power in range(r.LANES):
        moment, moment_by_q = _slow_moment(q, power, spacing, sine, cosine)
        basis = load(slow_basis, power * r.LANES)
        slow = slow + basis * spread(scale * moment)
        slow_by_q = slow_by_q + basis * spread(scale * (moment_by_q - log_r * moment))
    store(weight, 0, slow)
    store(by_q, 0, slow_by_q)
    ratio = math.exp((1.0 - q) * spacing)
    for j in range(r.LANES, record.exponentials):
        scale *= ratio
        log_r += spacing
        weight[j] = spacing * scale * sine
        by_q[j] = spacing * scale * (cosine - log_r * sine)


@kernel
def _local_weights(record: SolveRecord, q: float, weight: Doubles, by_q: Doubles) -> None:
    """Over lags s up to L, ``I^q`` of ``(s/L)**m`` is ``L**q / Gamma(q) / (q + m)``."""
    basis, log_lag = record.basis_by_power, record.log_lag
    inverse_gamma, psi = 1.0 / tgamma(q), digamma(q)
    scale, previous = 0.0, math.nan
    for start in range(0, record.rules * record.stages * r.WINDOW, r.LANES):  # two stages at a time
        first = second = spread(0.0)
        for m in range(r.WINDOW):
            moment = spread(1.0 / (q + m))
            term = load(basis, start * r.WINDOW + m * r.LANES) * moment
            first, second = first + term, second + term * moment
        store(weight, start, first)
        store(by_q, start, second)
    for stage in range(record.rules * record.stages):
        if log_lag[stage] != previous:
            previous = log_lag[stage]
            scale = math.exp(q * previous) * inverse_gamma
        unit, other = at(weight, stage * r.WINDOW), at(by_q, stage * r.WINDOW)
        w0, w1, w2, w3 = scale * unit[0], scale * unit[1], scale * unit[2], scale * unit[3]
        b0, b1, b2, b3 = scale * other[0], scale * other[1], scale * other[2], scale * other[3]
        unit[0], unit[1], unit[2], unit[3], log = w0, w1, w2, w3, previous - psi
        other[0], other[1] = w0 * log - b0, w1 * log - b1
        other[2], other[3] = w2 * log - b2, w3 * log - b3


@kernel
def table_strides(record: SolveRecord) -> tuple[int, int]:
    """The distances in the table from a weight to its derivative by q, and to the next state's.

    Each order has the weights of the exponentials, then those of each rule's stages.
    """
    return record.weights // 2, record.weights if record.orders > 1 else 0


@kernel
def copy_known(record: SolveRecord, orders: Doubles, index: int, table: Doubles) -> bool:
    """Copy an order's table, if the order is fixed at 1 or equals the one before it."""
    if not record.remembers[index]:
        source = record.at_order_1
    elif index and record.remembers[index - 1] and orders[index] == orders[index - 1]:
        source = at(table, -record.weights)
    else:
        return False
    for k in range(0, record.weights, r.LANES):
        store(table, k, load(source, k))
    return True


@kernel
def fill_table(record: SolveRecord, orders: Doubles, table: Doubles) -> None:
    n_exp, size = record.exponentials, table_strides(record)[0]
    for index in range(record.orders):
        weight, by_q = at(table, 2 * size * index), at(table, 2 * size * index + size)
        if not copy_known(record, orders, index, weight):
            exponential_weights(record, orders[index], weight, by_q)
            _local_weights(record, orders[index], at(weight, n_exp), at(by_q, n_exp))


@kernel
def place_table(record: MeshRecord, tape: Doubles) -> Doubles:
    """Place the weights at the end of the tape, where the backward pass finds them ready.

    The gap that aligns it is noted, since the tape may be copied to another address in between.
    """
    end = at(tape, r.TAPED * record.nodes * record.states)
    end[0] = r.LANES - address_of(end) % r.ALIGNMENT // 8
    return taped_table(record, tape)


@kernel
def taped_table(record: MeshRecord, tape: Doubles) -> Doubles:
    end = at(tape, r.TAPED * record.nodes * record.states)
    return at(end, int(end[0]))


@kernel
def swap_constant(record: SolveRecord, table: Doubles, weights: Doubles) -> None:
    """Exchange each order's weight of the constant exponential (r = 0) with one of ``weights``.

    A forward pass takes it out, and adds that term to the initial state as it goes. At q = 1 the
    sum is then the state itself, and keeps its relative accuracy however far it falls.
    """
    stride = table_strides(record)[1]
    for index in range(record.orders):
        weights[index], table[index * stride] = table[index * stride], weights[index]


@kernel
def recall(
    z: Doubles, decay: Doubles, weight: Doubles, by_q: Doubles, count: int
) -> tuple[float, float]:
    """The history at a stage, ``sum(weight * decay * z)``, and its derivative by q."""
    history, history_by_q = spread(0.0), spread(0.0)
    for j in range(0, count, r.LANES):
        remembered = load(z, j) * load(decay, j)
        history = history + load(weight, j) * remembered
        history_by_q = history_by_q + load(by_q, j) * remembered
    return total(history), total(history_by_q)


@kernel
def recall_stages(
    z: Doubles, decay: Doubles, n_exp: int, weight: Doubles, by_q: Doubles, count: int
) -> tuple[Stages, Stages]:
    """`recall` at each stage of an implicit step. ``decay`` has a row of ``n_exp`` for each."""
    a = b = c = d = a_by_q = b_by_q = c_by_q = d_by_q = spread(0.0)
    for j in range(0, count, r.LANES):
        term, term_by_q = load(z, j) * load(weight, j), load(z, j) * load(by_q, j)
        to_a, to_b = load(decay, j), load(decay, n_exp + j)
        to_c, to_d = load(decay, 2 * n_exp + j), load(decay, 3 * n_exp + j)
        a, b, c, d = a + term * to_a, b + term * to_b, c + term * to_c, d + term * to_d
        a_by_q, b_by_q = a_by_q + term_by_q * to_a, b_by_q + term_by_q * to_b
        c_by_q, d_by_q = c_by_q + term_by_q * to_c, d_by_q + term_by_q * to_d
    return totals(a, b, c, d), totals(a_by_q, b_by_q, c_by_q, d_by_q)


@kernel
def recall_stages_backward(
    z_bar: Doubles, decay: Doubles, n_exp: int, weight: Doubles, bar: Stages, count: int
) -> None:
    if not count:
        z_bar[0] += total(bar)
    for j in range(0, count, r.LANES):
        term = load(decay, j) * bar[0] + load(decay, n_exp + j) * bar[1]
        term += load(decay, 2 * n_exp + j) * bar[2] + load(decay, 3 * n_exp + j) * bar[3]
        store(z_bar, j, load(z_bar, j) + load(weight, j) * term)


@kernel
def _gained(z: Lanes, gain: Doubles, n_exp: int, j: int, g: Stages) -> Lanes:
    z = z + load(gain, j) * g[0] + load(gain, n_exp + j) * g[1]
    return z + load(gain, 2 * n_exp + j) * g[2] + load(gain, 3 * n_exp + j) * g[3]


@kernel
def _area(step: StepTables, g: Stages) -> float:
    """The integral of g over the step, which is what the constant exponential gains."""
    _, gain, n_exp, _ = step
    return gain[0] * g[0] + gain[n_exp] * g[1] + gain[2 * n_exp] * g[2] + gain[3 * n_exp] * g[3]


@kernel
def absorb(z: Doubles, step: StepTables, g: Stages) -> float:
    """Set ``z = decay z + sum(gain[k] g[k])`` over a step. Returns the integral of g."""
    decay, gain, n_exp, count = step
    for j in range(0, count, r.LANES):
        store(z, j, _gained(load(z, j) * load(decay, j), gain, n_exp, j, g))
    return _area(step, g)


@kernel
def absorb_backward(z_bar: Doubles, step: StepTables) -> Stages:
    """The adjoint of `absorb`. Returns that of g."""
    decay, gain, n_exp, count = step
    if not count:
        return gather_stages(gain, 0, n_exp) * z_bar[0]
    g0 = g1 = g2 = g3 = spread(0.0)
    for j in range(0, count, r.LANES):
        own = load(z_bar, j)
        g0, g1 = g0 + own * load(gain, j), g1 + own * load(gain, n_exp + j)
        g2, g3 = g2 + own * load(gain, 2 * n_exp + j), g3 + own * load(gain, 3 * n_exp + j)
        store(z_bar, j, own * load(decay, j))
    return totals(g0, g1, g2, g3)


@kernel
def window_sum(weight: Doubles, g: Doubles, n: int) -> float:
    return weight[0] * g[0] + weight[1] * g[n] + weight[2] * g[2 * n] + weight[3] * g[3 * n]


@kernel
def window_sum_backward(weight: Doubles, g_bar: Doubles, n: int, bar: float) -> None:
    for k in range(r.WINDOW):
        g_bar[k * n] += weight[k] * bar

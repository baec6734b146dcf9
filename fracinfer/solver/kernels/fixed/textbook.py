"""The textbook schemes on a uniform step, with their full sums, and their adjoint.

From Diethelm, Ford and Freed (2002), Nonlinear Dynamics 29, 3-22. With ``g_j`` at node j:

    predicted = y0 + h**q / Gamma(q + 1) * sum over j < m of b[m - j] g_j          ("euler")
    y_m = y0 + h**q / Gamma(q + 2) * (g(predicted) + c[m] g_0 + sum over 0 < j < m of a[m - j] g_j)

    b[k] = k**q - (k - 1)**q
    a[k] = (k + 1)**(q + 1) - 2 k**(q + 1) + (k - 1)**(q + 1)
    c[k] = (k - 1)**(q + 1) - (k - 1 - q) k**q

For each node the tape holds the predicted state, and g at the predicted and at the final state.
"""

import math

from fracinfer.solver.kernels.runtime.allocation import release, zeros
from fracinfer.solver.kernels.runtime.intrinsics import (
    LARGEST,
    at,
    call,
    digamma,
    kernel,
    record_at,
    tgamma,
)
from fracinfer.solver.kernels.runtime.lanes import load, spread, store, total
from fracinfer.solver.kernels.runtime.pointers import Doubles
from fracinfer.solver.kernels.runtime.records import LANES, TAPED, MeshRecord
from fracinfer.solver.kernels.shared.constants import mesh_forcing

_B, _A, _C, _BY_Q = 0, 1, 2, 3  # rows of an order's table; row + _BY_Q is its derivative by q


@kernel
def _power_change(k: int, direction: float, p: float) -> tuple[float, float]:
    """``(1 + direction/k)**p - 1`` without cancellation, and its derivative by p."""
    if k + direction == 0.0:
        return -1.0, 0.0
    log_ratio = math.log1p(direction / k)
    change = math.expm1(p * log_ratio)
    return change, (change + 1.0) * log_ratio


@kernel
def _weight_table(record: MeshRecord, orders: Doubles) -> tuple[Doubles, int, int]:
    """A new table with the weight of lag k at ``steps - k``; the strides of rows and of states."""
    steps, log_step = record.steps, math.log(record.sizes[0])
    row = steps + 1 + LANES
    table = zeros(record.orders * 2 * _BY_Q * row)
    for index in range(record.orders):
        q, own = orders[index], at(table, index * 2 * _BY_Q * row)
        inverse_gamma, psi = 1.0 / tgamma(q + 1.0), digamma(q + 1.0)
        for k in range(1, steps + 1):
            log_lag = log_step + math.log(k)
            scale, log_scale_by_q = math.exp(q * log_lag) * inverse_gamma, log_lag - psi
            back, back_by_q = _power_change(k, -1.0, q)
            down, down_by_q = _power_change(k, -1.0, q + 1.0)
            up, up_by_q = _power_change(k, 1.0, q + 1.0)
            for kind, value, by_q in (
                (_B, -back, -back_by_q),
                (_A, k * (up + down), k * (up_by_q + down_by_q)),
                (_C, k * down + q + 1.0, k * down_by_q + 1.0),
            ):
                share = 1.0 if kind == _B else 1.0 / (q + 1.0)
                log_by_q = log_scale_by_q if kind == _B else log_scale_by_q - share
                own[kind * row + steps - k] = scale * share * value
                own[(kind + _BY_Q) * row + steps - k] = scale * share * (by_q + value * log_by_q)
        # The predicted point's own weight stands at lag 0, in a row that no sum runs along.
        newest = math.exp(q * log_step) * inverse_gamma / (q + 1.0)
        own[_C * row + steps] = newest
        own[(_C + _BY_Q) * row + steps] = newest * (log_step - psi - 1.0 / (q + 1.0))
    return table, row, 2 * _BY_Q * row if record.orders > 1 else 0


@kernel
def _dot(weights: Doubles, g: Doubles, count: int) -> float:
    """The dot product, with ``count`` rounded up to whole vectors: weights past lag 1 are zero."""
    sums = spread(0.0)
    for j in range(0, count, LANES):
        sums = sums + load(weights, j) * load(g, j)
    return total(sums)


@kernel
def _add_multiple(g_bar: Doubles, weights: Doubles, bar: float, count: int) -> None:
    for j in range(0, count, LANES):
        store(g_bar, j, load(g_bar, j) + load(weights, j) * spread(bar))


@kernel
def _corrector_sum(weights: Doubles, row: int, g: Doubles, newest: float, m: int) -> float:
    """The corrector's ``y_m - y0``. ``weights`` points at lag m of the first row."""
    ends = weights[_C * row] * g[0] + weights[_C * row + m] * newest
    return ends + _dot(at(weights, _A * row + 1), at(g, 1), m - 1)


def forward(
    address: int, constants: Doubles, values: Doubles, tape: Doubles, failed: Doubles
) -> None:
    record = record_at(address)
    n, steps = record.states, record.steps
    initial_slope = at(constants, 2 * record.orders + n)
    table, row, stride = _weight_table(record, constants)
    all_g = zeros(n * row)  # [state, node]

    for m in range(steps + 1):
        forcing = at(mesh_forcing(record, constants), m * record.forcing_size)
        y, predicted = at(values, m * n), at(tape, m * TAPED * n)
        for i in range(n):
            weights = at(table, i * stride + steps - m)
            start = values[i] + initial_slope[i] * forcing[1]
            y[i] = predicted[i] = start + _dot(weights, at(all_g, i * row), m)
        if record.corrections and m:
            call(record.rhs, forcing, predicted, constants, at(predicted, n))
            for i in range(n):
                weights = at(table, i * stride + steps - m)
                past = _corrector_sum(weights, row, at(all_g, i * row), predicted[n + i], m)
                y[i] = values[i] + initial_slope[i] * forcing[1] + past
        call(record.rhs, forcing, y, constants, at(predicted, 2 * n))
        for i in range(n):
            all_g[i * row + m] = predicted[2 * n + i]
            if not abs(y[i]) < LARGEST:
                failed[0] = m
        if failed[0]:
            break
    release(table, all_g)


def backward(
    address: int,
    constants: Doubles,
    values: Doubles,
    tape: Doubles,
    values_bar: Doubles,
    constants_bar: Doubles,
) -> None:
    record = record_at(address)
    n, steps, pullback = record.states, record.steps, record.rhs_pullback
    initial_slope_bar = at(constants_bar, 2 * record.orders + n)
    table, row, stride = _weight_table(record, constants)
    all_g, all_g_bar = zeros(n * row), zeros(n * row)
    g_bar, y_bar, start_bar = zeros(n), zeros(n), zeros(n)
    for m in range(steps):
        for i in range(n):
            all_g[i * row + m] = tape[(m * TAPED + 2) * n + i]

    for m in range(steps, -1, -1):
        forcing = at(mesh_forcing(record, constants), m * record.forcing_size)
        predicted = at(tape, m * TAPED * n)
        for i in range(n):
            g_bar[i] = all_g_bar[i * row + m]
        call(pullback, forcing, at(values, m * n), constants, g_bar, y_bar, constants_bar)
        for i in range(n):
            y_bar[i] += values_bar[m * n + i] if m else 0.0
            start_bar[i] = 0.0
        if record.corrections and m:
            for i in range(n):
                weights, bar = at(table, i * stride + steps - m), y_bar[i]
                by_q, g = at(weights, _BY_Q * row), at(all_g, i * row)
                constants_bar[i if stride else 0] += bar * _corrector_sum(
                    by_q, row, g, predicted[n + i], m
                )
                all_g_bar[i * row] += bar * weights[_C * row]
                _add_multiple(at(all_g_bar, i * row + 1), at(weights, _A * row + 1), bar, m - 1)
                g_bar[i], start_bar[i] = bar * weights[_C * row + m], bar
            call(pullback, forcing, predicted, constants, g_bar, y_bar, constants_bar)
        for i in range(n):  # y_bar now belongs to the predicted state
            weights, bar = at(table, i * stride + steps - m), y_bar[i]
            constants_bar[i if stride else 0] += bar * _dot(
                at(weights, _BY_Q * row), at(all_g, i * row), m
            )
            _add_multiple(at(all_g_bar, i * row), weights, bar, m)
            values_bar[i] += start_bar[i] + bar
            initial_slope_bar[i] += (start_bar[i] + bar) * forcing[1]
    release(table, all_g, all_g_bar, g_bar, y_bar, start_bar)

"""The fourth-order Adams-Bashforth-Moulton scheme on the compressed memory, and its adjoint.

It extends the predictor-corrector of Diethelm, Ford and Freed (2002) from lines to cubics. For
each node the tape holds the predicted state, and the derivatives by q of the predicted and
corrected states at fixed values of g. So the backward pass needs neither `memory`'s z nor g.

``g0`` to ``g3`` hold g at the last four nodes, and move on by one after each prediction.
"""

from fracinfer.solver.kernels.delays import hooks
from fracinfer.solver.kernels.fixed import adams_weights
from fracinfer.solver.kernels.runtime import records as r
from fracinfer.solver.kernels.runtime.allocation import few, release, stack, zeros
from fracinfer.solver.kernels.runtime.intrinsics import LARGEST, at, call, kernel, record_at
from fracinfer.solver.kernels.runtime.lanes import (
    Stages,
    load,
    load_stages,
    spread,
    stages_from,
    store,
    total,
    two_totals,
)
from fracinfer.solver.kernels.runtime.pointers import Doubles
from fracinfer.solver.kernels.runtime.records import LANES, NEW, ROW, ROWS, TAPED, WINDOW
from fracinfer.solver.kernels.shared import memory
from fracinfer.solver.kernels.shared.constants import mesh_forcing

# A step's decay of each exponential, the gain of each from the oldest node, and how many are live.
Update = tuple[Doubles, Doubles, int]


@kernel
def _history(z: Doubles, update: Update, g: float, weight: Doubles, by_q: Doubles) -> Stages:
    """Update z. Returns the history at the end of the step and its derivative by q, as in a row."""
    decay, gain, count = update
    history = history_by_q = spread(0.0)
    for j in range(0, count, LANES):
        term = load(z, j) * load(decay, j) + load(gain, j) * g
        store(z, j, term)
        history += load(weight, j) * term
        history_by_q += load(by_q, j) * term
    return two_totals(history, history_by_q)


@kernel
def _history_backward(z_bar: Doubles, update: Update, weight: Doubles, bar: float) -> float:
    """The adjoint of `_history`. Returns that of g."""
    (decay, gain, count), g_bar = update, spread(0.0)
    for j in range(0, count, LANES):
        term = load(z_bar, j) + load(weight, j) * bar
        g_bar += term * load(gain, j)
        store(z_bar, j, term * load(decay, j))
    return total(g_bar)


@kernel
def _row_backward(row: Doubles, g_bar: float, predicted_bar: float, y_bar: float) -> float:
    return g_bar + row[r.CORRECTED] * y_bar + row[r.PREDICTED] * predicted_bar


def forward(
    address: int, constants: Doubles, values: Doubles, tape: Doubles, failed: Doubles, is_taped: int
) -> None:
    record = record_at(address)
    n, n_exp, rhs, remembers = record.states, record.exponentials, record.rhs, record.remembers
    all_forcing, forcing_size = mesh_forcing(record, constants), record.forcing_size
    initial_slope, has_doses = at(constants, 2 * record.orders + n), record.doses > 0
    table, stride = memory.place_table(record, tape), memory.table_strides(record)[1]
    z, base = zeros(n * n_exp), few(stack(), n)
    g0, g1, g2, g3 = few(stack(), n), few(stack(), n), few(stack(), n), few(stack(), n)
    adams_weights.fill_table(record, constants, table)
    for i in range(n):
        base[i] = values[i]
    past_at = hooks.open_past(record, constants, values, values, constants)

    for step in range(record.steps):
        rule = record.rule[step]
        decay, gain = at(record.decay, rule * n_exp), at(record.gain, rule * WINDOW * n_exp)
        count, all_rows = record.live[rule], at(table, 2 * n_exp + rule * ROWS)
        if past_at:
            forcing = hooks.forcing_with_delays(record, past_at, step)
        else:
            forcing = at(all_forcing, (step + 1) * forcing_size)
        y, predicted = at(values, (step + 1) * n), at(tape, is_taped * (step + 1) * TAPED * n)
        for i in range(n):
            weight, rows = at(table, i * stride), at(all_rows, i * stride)
            base[i] += rows[r.TO_BASE] * g0[i] + (y[i] if has_doses else 0.0)
            known = base[i] + initial_slope[i] * forcing[1]
            sums = load_stages(rows, 0) * g0[i] + load_stages(rows, ROW) * g1[i]
            sums += load_stages(rows, 2 * ROW) * g2[i] + stages_from((known, known, 0.0, 0.0))
            if remembers[i]:
                own = at(z, i * n_exp)
                sums += _history(own, (decay, gain, count), g0[i], weight, at(weight, n_exp))
            sums += load_stages(rows, 3 * ROW) * g3[i]  # last, as the last step has just made it
            g0[i], g1[i], g2[i] = g1[i], g2[i], g3[i]
            predicted[i], predicted[n + i] = sums[r.PREDICTED], sums[r.PREDICTED_BY_Q]
            y[i], predicted[2 * n + i] = sums[r.CORRECTED], sums[r.CORRECTED_BY_Q]
        if past_at:
            hooks.set_own_share(record, forcing, predicted)
        call(rhs, forcing, predicted, constants, g3)
        is_finite = True
        for i in range(n):
            rows = at(all_rows, i * stride + NEW)
            y[i] += rows[r.CORRECTED] * g3[i]
            is_finite &= abs(y[i]) < LARGEST
            predicted[2 * n + i] += rows[r.CORRECTED_BY_Q] * g3[i]
        if not is_finite:
            failed[0] = step + 1
            break
        if past_at:
            hooks.set_own_share(record, forcing, y)
        call(rhs, forcing, y, constants, g3)
    release(z, base, g0, g1, g2, g3)
    hooks.close_past(past_at)


def backward(
    address: int,
    constants: Doubles,
    values: Doubles,
    tape: Doubles,
    values_bar: Doubles,
    constants_bar: Doubles,
) -> None:
    record = record_at(address)
    n, n_exp, pullback = record.states, record.exponentials, record.rhs_pullback
    all_forcing, forcing_size = mesh_forcing(record, constants), record.forcing_size
    table, stride = memory.taped_table(record, tape), memory.table_strides(record)[1]
    z_bar, y_bar, predicted_bar = zeros(n * n_exp), few(stack(), n), few(stack(), n)
    base_bar, order_bar = few(stack(), n), few(stack(), n)
    slope_bar, has_doses = at(constants_bar, 2 * record.orders + n), record.doses > 0
    g0, g1, g2, g3 = (
        few(stack(), n),
        few(stack(), n),
        few(stack(), n),
        few(stack(), n),
    )  # their adjoints
    past_at = hooks.open_past(record, constants, values, values_bar, constants_bar)

    for step in range(record.steps - 1, -1, -1):
        rule = record.rule[step]
        decay, gain = at(record.decay, rule * n_exp), at(record.gain, rule * WINDOW * n_exp)
        count, all_rows = record.live[rule], at(table, 2 * n_exp + rule * ROWS)
        if past_at:
            forcing = hooks.forcing_with_delays(record, past_at, step)
        else:
            forcing = at(all_forcing, (step + 1) * forcing_size)
        y, predicted = at(values, (step + 1) * n), at(tape, (step + 1) * TAPED * n)
        node_bar = at(values_bar, (step + 1) * n)
        if past_at:
            hooks.set_own_share(record, forcing, y)
        call(pullback, forcing, y, constants, g3, y_bar, constants_bar)
        if past_at:
            hooks.corrected_backward(record, forcing, y, predicted, y_bar)
        for i in range(n):
            y_bar[i] += node_bar[i]
            g3[i] = all_rows[i * stride + NEW + r.CORRECTED] * y_bar[i]
        call(pullback, forcing, predicted, constants, g3, predicted_bar, constants_bar)
        if past_at:
            hooks.predicted_backward(record, forcing, predicted_bar)
        for i in range(n):
            rows, first, second = at(all_rows, i * stride), predicted_bar[i], y_bar[i]
            g3[i] = _row_backward(at(rows, 3 * ROW), g2[i], first, second)
            g2[i] = _row_backward(at(rows, 2 * ROW), g1[i], first, second)
            g1[i] = _row_backward(at(rows, ROW), g0[i], first, second)
            bar = first + second
            base_bar[i] += bar
            oldest = rows[r.PREDICTED] * first + rows[r.TO_BASE] * base_bar[i]
            if record.remembers[i]:
                own, weight = at(z_bar, i * n_exp), at(table, i * stride)
                oldest += _history_backward(own, (decay, gain, count), weight, bar)
            g0[i] = oldest
            order_bar[i] += first * predicted[n + i] + second * predicted[2 * n + i]
            slope_bar[i] += bar * forcing[1]
            if has_doses:
                node_bar[i] = bar
        if past_at:
            call(record.look_back_backward, past_at, step)
    for i in range(n):
        values_bar[i] += base_bar[i]
        constants_bar[i if stride else 0] += order_bar[i]
    release(z_bar, y_bar, predicted_bar, base_bar, order_bar, g0, g1, g2, g3)
    hooks.close_past(past_at)

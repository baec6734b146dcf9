"""The fourth-order Adams-Bashforth-Moulton scheme on the compressed memory, and its adjoint.

It extends the predictor-corrector of Diethelm, Ford and Freed (2002) from lines to cubics. For
each node the tape holds the predicted state, and the derivatives by q of the predicted and
corrected states at fixed values of g. So the backward pass needs neither `memory`'s z nor g.

The update of z over a step is put off to the next, where one loop also sums the history.
"""

from fracinfer.solver.kernels.delays import hooks
from fracinfer.solver.kernels.runtime.allocation import release, zeros
from fracinfer.solver.kernels.runtime.intrinsics import LARGEST, at, call, record_at
from fracinfer.solver.kernels.runtime.pointers import Doubles
from fracinfer.solver.kernels.runtime.records import TAPED, WINDOW
from fracinfer.solver.kernels.shared import memory
from fracinfer.solver.kernels.shared.constants import mesh_forcing

_STRETCH = 16  # steps for which values of g are kept, before the window moves back to the start


def forward(
    address: int, constants: Doubles, values: Doubles, tape: Doubles, failed: Doubles, is_taped: int
) -> None:
    record = record_at(address)
    n, n_exp, rhs = record.states, record.exponentials, record.rhs
    rules, absorbed, remembers = record.rule, record.absorbed, record.remembers
    decays, gains = record.decay, record.gain
    all_forcing, forcing_size = mesh_forcing(record, constants), record.forcing_size
    initial_slope = at(constants, 2 * record.orders + n)
    has_doses = record.doses > 0
    table, (to_by_q, stride) = memory.place_table(record, tape), memory.table_strides(record)
    z = zeros(n * (n_exp + 3 + _STRETCH + WINDOW))
    base, history = at(z, n * n_exp), at(z, n * (n_exp + 1))
    constant_weight = at(history, n)
    all_g = at(constant_weight, n)  # zeros stand before the first node
    memory.fill_table(record, constants, table)
    memory.swap_constant(record, table, constant_weight)
    for i in range(n):
        base[i] = values[i]
    past_at = hooks.open_past(record, constants, values, values, constants)

    for step in range(record.steps):
        rule, before, row = rules[step], max(step - 1, 0), step % _STRETCH
        decay, gain = at(decays, rule * n_exp), at(gains, rules[before] * WINDOW * n_exp)
        count, local = absorbed[before], n_exp + rule * 2 * WINDOW
        if past_at:
            forcing = hooks.forcing_with_delays(record, past_at, step)
        else:
            forcing = at(all_forcing, (step + 1) * forcing_size)
        y, predicted = at(values, (step + 1) * n), at(tape, is_taped * (step + 1) * TAPED * n)
        if row == 0:
            for k in range(WINDOW * n):
                all_g[k] = all_g[_STRETCH * n + k]
        g, newest = at(all_g, row * n), at(all_g, (row + WINDOW) * n)
        for i in range(n if has_doses else 0):
            base[i] += y[i]
        for i in range(n):
            weight, own = at(table, i * stride), at(g, i)
            by_q, own_z = at(weight, to_by_q), at(z, i * n_exp)
            last = decay, gain, n_exp, count * remembers[i]
            area, past, past_by_q = memory.advance(own_z, last, own, n, weight, by_q)
            base[i] += constant_weight[i if stride else 0] * area
            history[i] = base[i] + initial_slope[i] * forcing[1] + past
            predicted[i] = memory.window_sum(at(weight, local), own, n) + history[i]
            predicted[n + i] = past_by_q + memory.window_sum(at(by_q, local), own, n)
            predicted[2 * n + i] = past_by_q
        if past_at:
            hooks.set_own_share(record, forcing, predicted)
        call(rhs, forcing, predicted, constants, newest)
        is_finite = True
        for i in range(n):
            weight = at(table, i * stride + local + WINDOW)
            y[i] = history[i] + memory.window_sum(weight, at(g, n + i), n)
            predicted[2 * n + i] += memory.window_sum(at(weight, to_by_q), at(g, n + i), n)
            is_finite &= abs(y[i]) < LARGEST
        if not is_finite:
            failed[0] = step + 1
            break
        if past_at:
            hooks.set_own_share(record, forcing, y)
        call(rhs, forcing, y, constants, newest)
    memory.swap_constant(record, table, constant_weight)
    release(z)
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
    rules, absorbed, remembers = record.rule, record.absorbed, record.remembers
    decays, gains = record.decay, record.gain
    all_forcing, forcing_size = mesh_forcing(record, constants), record.forcing_size
    initial_slope_bar = at(constants_bar, 2 * record.orders + n)
    own_order = 1 if record.orders > 1 else 0
    table, stride = memory.taped_table(record, tape), memory.table_strides(record)[1]
    z_bar = zeros(n * (n_exp + 2 + _STRETCH + WINDOW))
    y_bar, predicted_bar = at(z_bar, n * n_exp), at(z_bar, n * (n_exp + 1))
    all_g_bar = at(predicted_bar, n)
    past_at = hooks.open_past(record, constants, values, values_bar, constants_bar)

    for step in range(record.steps - 1, -1, -1):
        rule, before, row = rules[step], max(step - 1, 0), step % _STRETCH
        decay, gain = at(decays, rule * n_exp), at(gains, rules[before] * WINDOW * n_exp)
        count, local = absorbed[before], n_exp + rule * 2 * WINDOW
        if past_at:
            forcing = hooks.forcing_with_delays(record, past_at, step)
        else:
            forcing = at(all_forcing, (step + 1) * forcing_size)
        y, predicted = at(values, (step + 1) * n), at(tape, (step + 1) * TAPED * n)
        if row == _STRETCH - 1:
            for k in range(WINDOW * n):
                all_g_bar[_STRETCH * n + k] = all_g_bar[k]
            for k in range(_STRETCH * n):
                all_g_bar[k] = 0.0
        g_bar, newest_bar = at(all_g_bar, row * n), at(all_g_bar, (row + WINDOW) * n)
        if past_at:
            hooks.set_own_share(record, forcing, y)
        call(pullback, forcing, y, constants, newest_bar, y_bar, constants_bar)
        if past_at:
            hooks.corrected_backward(record, forcing, y, predicted, y_bar)
        for i in range(n):
            y_bar[i] += values_bar[(step + 1) * n + i]
            newest_bar[i] = 0.0  # from here on it belongs to g at the predicted state
            corrector = at(table, i * stride + local + WINDOW)
            memory.window_sum_backward(corrector, at(g_bar, n + i), n, y_bar[i])
        call(pullback, forcing, predicted, constants, newest_bar, predicted_bar, constants_bar)
        if past_at:
            hooks.predicted_backward(record, forcing, predicted_bar)
        for i in range(n):
            weight = at(table, i * stride)
            own = at(g_bar, i)
            history_bar = y_bar[i] + predicted_bar[i]
            memory.window_sum_backward(at(weight, local), own, n, predicted_bar[i])
            last = decay, gain, n_exp, count * remembers[i]
            memory.advance_backward(at(z_bar, i * n_exp), last, own, n, weight, history_bar)
            constants_bar[i * own_order] += (
                predicted_bar[i] * predicted[n + i] + y_bar[i] * predicted[2 * n + i]
            )
            values_bar[i] += history_bar
            values_bar[(step + 1) * n + i] = history_bar
            initial_slope_bar[i] += history_bar * forcing[1]
        if past_at:
            call(record.look_back_backward, past_at, step)
    release(z_bar)
    hooks.close_past(past_at)

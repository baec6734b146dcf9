"""The fourth-order Adams-Bashforth-Moulton scheme on the compressed memory, and its adjoint.

It extends the predictor-corrector of Diethelm, Ford and Freed (2002) from lines to cubics. The
notes of a node are the predicted state, and the derivatives by q of the predicted and corrected
states at fixed values of g. So the backward pass needs neither the modes nor g itself.
"""

from fracinfer.solver.kernels.layout import NOTES, WINDOW
from fracinfer.solver.kernels.machine import (
    LARGEST,
    Pointer,
    at,
    call,
    doubles,
    integers,
    problem_at,
    release,
    zeros,
)
from fracinfer.solver.kernels.modes import (
    absorb,
    absorb_backward,
    recall,
    recall_backward,
    split_off_constant_mode,
    weigh,
    window_sum,
    window_sum_backward,
)


def forward(
    address: int, constants: Pointer, values: Pointer, notes: Pointer, failed: Pointer
) -> None:
    problem = problem_at(address)
    n, modes, rate = problem.states, problem.modes, problem.rate
    rules, recalled, absorbed = (
        integers(problem.rule),
        integers(problem.recalled),
        integers(problem.absorbed),
    )
    decays, gains = doubles(problem.decay), doubles(problem.gain)
    all_drivers, drivers_size = doubles(problem.drivers), problem.drivers_size
    initial_slope = at(constants, 2 * problem.orders + n)
    table, to_slope, stride = weigh(problem, constants)
    constant_weight = split_off_constant_mode(problem, table, stride)
    z, base, history = zeros(n * modes), zeros(n), zeros(n)
    rates = zeros((problem.steps + WINDOW) * n)  # zeros stand before the first node
    for i in range(n):
        base[i] = values[i]

    for step in range(problem.steps):
        rule = rules[step]
        decay, gain = at(decays, rule * modes), at(gains, rule * WINDOW * modes)
        drivers = at(all_drivers, (step + 1) * drivers_size)
        y, predicted = at(values, (step + 1) * n), at(notes, (step + 1) * NOTES * n)
        g, newest = at(rates, step * n), at(rates, (step + WINDOW) * n)
        local = modes + rule * 2 * WINDOW
        for i in range(n):
            weight = at(table, i * stride)
            slope = at(weight, to_slope)
            past, past_slope = recall(at(z, i * modes), decay, weight, slope, recalled[step])
            history[i] = base[i] + initial_slope[i] * drivers[1] + past
            predicted[i] = window_sum(at(weight, local), at(g, i), n) + history[i]
            predicted[n + i] = past_slope + window_sum(at(slope, local), at(g, i), n)
            predicted[2 * n + i] = past_slope
        call(rate, drivers, predicted, constants, newest)
        is_finite = True
        for i in range(n):
            weight = at(table, i * stride + local + WINDOW)
            y[i] = history[i] + window_sum(weight, at(g, n + i), n)
            predicted[2 * n + i] += window_sum(at(weight, to_slope), at(g, n + i), n)
            is_finite &= abs(y[i]) < LARGEST
        if not is_finite:
            failed[0] = step + 1
            break
        call(rate, drivers, y, constants, newest)
        for i in range(n):
            area = absorb(at(z, i * modes), decay, gain, modes, at(g, n + i), n, absorbed[step])
            base[i] += constant_weight[i] * area
    release(table, constant_weight, z, base, history, rates)


def backward(
    address: int,
    constants: Pointer,
    values: Pointer,
    notes: Pointer,
    values_bar: Pointer,
    constants_bar: Pointer,
) -> None:
    problem = problem_at(address)
    n, modes, pullback = problem.states, problem.modes, problem.rate_pullback
    rules, recalled, absorbed = (
        integers(problem.rule),
        integers(problem.recalled),
        integers(problem.absorbed),
    )
    decays, gains = doubles(problem.decay), doubles(problem.gain)
    all_drivers, drivers_size = doubles(problem.drivers), problem.drivers_size
    initial_slope_bar = at(constants_bar, 2 * problem.orders + n)
    own_order = 1 if problem.orders > 1 else 0
    table, _, stride = weigh(problem, constants)
    z_bar, y_bar, predicted_bar = zeros(n * modes), zeros(n), zeros(n)
    rates_bar = zeros((problem.steps + WINDOW) * n)

    for step in range(problem.steps - 1, -1, -1):
        rule = rules[step]
        decay, gain = at(decays, rule * modes), at(gains, rule * WINDOW * modes)
        drivers = at(all_drivers, (step + 1) * drivers_size)
        y, predicted = at(values, (step + 1) * n), at(notes, (step + 1) * NOTES * n)
        g_bar, newest_bar = at(rates_bar, step * n), at(rates_bar, (step + WINDOW) * n)
        local = modes + rule * 2 * WINDOW
        for i in range(n):
            absorb_backward(
                at(z_bar, i * modes), decay, gain, modes, at(g_bar, n + i), n, absorbed[step]
            )
        call(pullback, drivers, y, constants, newest_bar, y_bar, constants_bar)
        for i in range(n):
            y_bar[i] += values_bar[(step + 1) * n + i]
            newest_bar[i] = 0.0  # from here on it belongs to g at the predicted state
            window_sum_backward(
                at(table, i * stride + local + WINDOW), at(g_bar, n + i), n, y_bar[i]
            )
        call(pullback, drivers, predicted, constants, newest_bar, predicted_bar, constants_bar)
        for i in range(n):
            weight, history_bar = at(table, i * stride), y_bar[i] + predicted_bar[i]
            window_sum_backward(at(weight, local), at(g_bar, i), n, predicted_bar[i])
            recall_backward(at(z_bar, i * modes), decay, weight, history_bar, recalled[step])
            constants_bar[i * own_order] += (
                predicted_bar[i] * predicted[n + i] + y_bar[i] * predicted[2 * n + i]
            )
            values_bar[i] += history_bar
            initial_slope_bar[i] += history_bar * drivers[1]
    release(table, z_bar, y_bar, predicted_bar, rates_bar)

"""The steps of `adams` for a *pack*: `LANES` members of a batch, one in each lane of a vector.

One solve spends most of its time waiting for its last result, and members do not wait for each
other. Each member keeps the tape that it would have alone. The arguments point to those of the
first member, and the next one's lie ``record.tape_size`` further on. Working arrays are
[..., member]. Equations with delays are not solved in packs.
"""

from fracinfer.solver.kernels.runtime.allocation import release, zeros
from fracinfer.solver.kernels.runtime.intrinsics import at, call, kernel
from fracinfer.solver.kernels.runtime.lanes import Lanes, gather, load, scatter, spread, store
from fracinfer.solver.kernels.runtime.pointers import Doubles
from fracinfer.solver.kernels.runtime.records import LANES, TAPED, WINDOW, MeshRecord
from fracinfer.solver.kernels.shared.memory import table_strides

Window = tuple[Lanes, Lanes, Lanes, Lanes]  # of one state's g, the newest last


@kernel
def _get(array: Doubles, k: int) -> Lanes:
    return load(array, k * LANES)


@kernel
def _set(array: Doubles, k: int, value: Lanes) -> None:
    store(array, k * LANES, value)


@kernel
def _add(array: Doubles, k: int, value: Lanes) -> None:
    _set(array, k, _get(array, k) + value)


@kernel
def packed(source: Doubles, gap: int, count: int, target: Doubles) -> Doubles:
    for k in range(count):
        _set(target, k, gather(source, k, gap))
    return target


@kernel
def _forcing(record: MeshRecord, constants: Doubles, node: int, row: Doubles) -> Doubles:
    """Only the lifted values come from the tapes, of which some may hold another kind of solve."""
    given = record.forcing_size - record.lifted
    for k in range(given):
        _set(row, k, spread(record.forcing[node * given + k]))
    for k in range(given, record.forcing_size):
        place = record.to_forcing + node * record.forcing_size + k
        _set(row, k, gather(constants, place, record.tape_size))
    return row


@kernel
def _window_sum(table: Doubles, k: int, g: Window) -> Lanes:
    older = _get(table, k) * g[0] + _get(table, k + 1) * g[1]
    return older + _get(table, k + 2) * g[2] + _get(table, k + 3) * g[3]


@kernel
def _gained(gain: Doubles, n_exp: int, g: Window, z: Lanes) -> Lanes:
    return z + g[0] * gain[0] + g[1] * gain[n_exp] + g[2] * gain[2 * n_exp] + g[3] * gain[3 * n_exp]


@kernel
def _window(all_g: Doubles, n: int, i: int, first: int) -> Window:
    """From a ring of the last `WINDOW` nodes, in which the newest overwrites the oldest."""
    return (
        _get(all_g, first % WINDOW * n + i),
        _get(all_g, (first + 1) % WINDOW * n + i),
        _get(all_g, (first + 2) % WINDOW * n + i),
        _get(all_g, (first + 3) % WINDOW * n + i),
    )


@kernel
def step_forward(
    record: MeshRecord, constants: Doubles, values: Doubles, tape: Doubles, table: Doubles
) -> Lanes:
    """``table`` has the members' weights. Returns the sum of the sizes of each one's states."""
    n, n_exp, gap = record.states, record.exponentials, record.tape_size
    to_by_q, stride = table_strides(record)
    own = packed(constants, gap, record.constants, zeros(LANES * record.constants))
    base, row = packed(values, gap, n, zeros(LANES * n)), zeros(LANES * record.forcing_size)
    z, all_g = zeros(LANES * n * n_exp), zeros(LANES * n * WINDOW)
    y, history, by_q, sizes = zeros(LANES * n), zeros(LANES * n), zeros(LANES * n), spread(0.0)

    for step in range(record.steps):
        rule, before = record.rule[step], max(step - 1, 0)
        decay = at(record.decay, rule * n_exp)
        gain = at(record.gain, record.rule[before] * WINDOW * n_exp)
        forcing = _forcing(record, constants, step + 1, row)
        newest = at(all_g, LANES * (step % WINDOW) * n)
        node, taped = (step + 1) * n, (step + 1) * TAPED * n
        for i in range(n):
            g, weight = _window(all_g, n, i, step), i * stride
            own_z, weights = at(z, LANES * i * n_exp), at(table, LANES * weight)
            # The constant exponential goes into the base: see `memory.swap_constant`.
            area = _gained(gain, n_exp, g, spread(0.0))
            _add(base, i, _get(weights, 0) * area)
            _add(own_z, 0, area)
            past, past_by_q = spread(0.0), _get(weights, to_by_q) * _get(own_z, 0)
            for j in range(1, record.absorbed[before] * record.remembers[i]):
                term = _gained(at(gain, j), n_exp, g, _get(own_z, j)) * decay[j]
                _set(own_z, j, term)
                past += _get(weights, j) * term
                past_by_q += _get(weights, to_by_q + j) * term
            if record.doses:
                _add(base, i, gather(values, node + i, gap))
            slope, local = _get(own, 2 * record.orders + n + i), weight + n_exp + rule * 2 * WINDOW
            _set(history, i, _get(base, i) + slope * _get(forcing, 1) + past)
            _set(y, i, _get(history, i) + _window_sum(table, local, g))
            _set(by_q, i, past_by_q)
            scatter(tape, taped + i, gap, _get(y, i))
            scatter(tape, taped + n + i, gap, past_by_q + _window_sum(table, local + to_by_q, g))
        call(record.rhs_in_packs, forcing, y, own, newest)
        for i in range(n):
            g, local = _window(all_g, n, i, step + 1), i * stride + n_exp + (2 * rule + 1) * WINDOW
            _set(y, i, _get(history, i) + _window_sum(table, local, g))
            scatter(values, node + i, gap, _get(y, i))
            corrected_by_q = _get(by_q, i) + _window_sum(table, local + to_by_q, g)
            scatter(tape, taped + 2 * n + i, gap, corrected_by_q)
            sizes += abs(_get(y, i))
        call(record.rhs_in_packs, forcing, y, own, newest)
    release(own, base, row, z, all_g, y, history, by_q)
    return sizes


@kernel
def _window_backward(all_g_bar: Doubles, n: int, i: int, first: int, bars: Window) -> None:
    for k in range(WINDOW):
        _add(all_g_bar, (first + k) % WINDOW * n + i, bars[k])


@kernel
def _times(table: Doubles, k: int, bar: Lanes) -> Window:
    own = at(table, LANES * k)
    return _get(own, 0) * bar, _get(own, 1) * bar, _get(own, 2) * bar, _get(own, 3) * bar


@kernel
def step_backward(
    record: MeshRecord,
    constants: Doubles,
    values: Doubles,
    tape: Doubles,
    table: Doubles,
    values_bar: Doubles,
    constants_bar: Doubles,
) -> None:
    """``values_bar`` is [member, node, state], and ``constants_bar`` is [constant, member]."""
    n, n_exp, gap = record.states, record.exponentials, record.tape_size
    stride, bar_gap, pullback = table_strides(record)[1], record.nodes * n, record.pullback_in_packs
    own = packed(constants, gap, record.constants, zeros(LANES * record.constants))
    row = zeros(LANES * record.forcing_size)
    z_bar, all_g_bar = zeros(LANES * n * n_exp), zeros(LANES * n * WINDOW)
    y, y_bar, predicted_bar = zeros(LANES * n), zeros(LANES * n), zeros(LANES * n)
    start_bar = packed(values_bar, bar_gap, n, zeros(LANES * n))

    for step in range(record.steps - 1, -1, -1):
        rule, before = record.rule[step], max(step - 1, 0)
        decay = at(record.decay, rule * n_exp)
        gain = at(record.gain, record.rule[before] * WINDOW * n_exp)
        forcing = _forcing(record, constants, step + 1, row)
        newest_bar = at(all_g_bar, LANES * (step % WINDOW) * n)
        node, taped = (step + 1) * n, (step + 1) * TAPED * n
        packed(at(values, node), gap, n, y)
        call(pullback, forcing, y, own, newest_bar, y_bar, constants_bar)
        for i in range(n):
            _add(y_bar, i, gather(values_bar, node + i, bar_gap))
            _set(newest_bar, i, spread(0.0))  # from here on it belongs to g at the predicted state
            corrector = i * stride + n_exp + (2 * rule + 1) * WINDOW
            _window_backward(all_g_bar, n, i, step + 1, _times(table, corrector, _get(y_bar, i)))
        packed(at(tape, taped), gap, n, y)
        call(pullback, forcing, y, own, newest_bar, predicted_bar, constants_bar)
        for i in range(n):
            _set(newest_bar, i, spread(0.0))  # and from here on to the window's oldest node
            weight, bar = i * stride, _get(y_bar, i) + _get(predicted_bar, i)
            local = weight + n_exp + rule * 2 * WINDOW
            g0, g1, g2, g3 = _times(table, local, _get(predicted_bar, i))
            for j in range(record.absorbed[before] if record.remembers[i] else 1):
                term = (_get(z_bar, i * n_exp + j) + _get(table, weight + j) * bar) * decay[j]
                g0, g1 = g0 + term * gain[j], g1 + term * gain[n_exp + j]
                g2, g3 = g2 + term * gain[2 * n_exp + j], g3 + term * gain[3 * n_exp + j]
                _set(z_bar, i * n_exp + j, term)
            _window_backward(all_g_bar, n, i, step, (g0, g1, g2, g3))
            order_bar = _get(predicted_bar, i) * gather(tape, taped + n + i, gap)
            order_bar += _get(y_bar, i) * gather(tape, taped + 2 * n + i, gap)
            _add(constants_bar, i if stride else 0, order_bar)
            _add(constants_bar, 2 * record.orders + n + i, bar * _get(forcing, 1))
            _add(start_bar, i, bar)
            if record.doses:
                scatter(values_bar, node + i, bar_gap, bar)
    for i in range(n):
        scatter(values_bar, i, bar_gap, _get(start_bar, i))
    release(own, row, z_bar, all_g_bar, y, y_bar, predicted_bar, start_bar)

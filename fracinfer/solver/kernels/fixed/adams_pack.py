"""The steps of `adams` for a *pack*: `LANES` members of a batch, one in each lane of a vector.

One solve spends most of its time waiting for its last result, and members do not wait for each
other. Each member keeps the tape that it would have alone. The arguments point to those of the
first member, and the next one's lie ``record.tape_size`` further on. Working arrays are
[..., member]. Equations with delays are not solved in packs.
"""

from fracinfer.solver.kernels.runtime import records as r
from fracinfer.solver.kernels.runtime.allocation import few, release, stack, zeros
from fracinfer.solver.kernels.runtime.intrinsics import at, call, kernel
from fracinfer.solver.kernels.runtime.lanes import Lanes, gather, load, scatter, spread, store
from fracinfer.solver.kernels.runtime.pointers import Doubles
from fracinfer.solver.kernels.runtime.records import (
    LANES,
    NEW,
    ROW,
    ROWS,
    TAPED,
    WINDOW,
    MeshRecord,
)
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
def _rows(record: MeshRecord, table: Doubles, rule: int, i: int) -> Doubles:
    return at(table, LANES * (i * table_strides(record)[1] + 2 * record.exponentials + rule * ROWS))


@kernel
def _weighted(rows: Doubles, lane: int, g: Window) -> Lanes:
    older = _get(rows, lane) * g[0] + _get(rows, ROW + lane) * g[1]
    return older + _get(rows, 2 * ROW + lane) * g[2] + _get(rows, 3 * ROW + lane) * g[3]


@kernel
def step_forward(
    record: MeshRecord, constants: Doubles, values: Doubles, tape: Doubles, table: Doubles
) -> Lanes:
    """``table`` has the members' weights. Returns the sum of the sizes of each one's states."""
    n, n_exp, gap = record.states, record.exponentials, record.tape_size
    own = packed(constants, gap, record.constants, zeros(LANES * record.constants))
    base, row = packed(values, gap, n, few(stack(), LANES * n)), zeros(LANES * record.forcing_size)
    g0, g1, g2, g3 = (
        few(stack(), LANES * n),
        few(stack(), LANES * n),
        few(stack(), LANES * n),
        few(stack(), LANES * n),
    )
    predicted, y, by_q = few(stack(), LANES * n), few(stack(), LANES * n), few(stack(), LANES * n)
    z, sizes = zeros(LANES * n * n_exp), spread(0.0)

    for step in range(record.steps):
        rule, forcing = record.rule[step], _forcing(record, constants, step + 1, row)
        decay, gain = at(record.decay, rule * n_exp), at(record.gain, rule * WINDOW * n_exp)
        node, taped = (step + 1) * n, (step + 1) * TAPED * n
        for i in range(n):
            g, rows = (
                (_get(g0, i), _get(g1, i), _get(g2, i), _get(g3, i)),
                _rows(record, table, rule, i),
            )
            own_z, weight = (
                at(z, LANES * i * n_exp),
                at(table, LANES * i * table_strides(record)[1]),
            )
            _add(base, i, _get(rows, r.TO_BASE) * g[0])
            if record.doses:
                _add(base, i, gather(values, node + i, gap))
            past = past_by_q = spread(0.0)
            for j in range(record.live[rule] * record.remembers[i]):
                term = _get(own_z, j) * decay[j] + g[0] * gain[j]
                _set(own_z, j, term)
                past += _get(weight, j) * term
                past_by_q += _get(weight, n_exp + j) * term
            past += _get(base, i) + _get(own, 2 * record.orders + n + i) * _get(forcing, 1)
            _set(g0, i, g[1])
            _set(g1, i, g[2])
            _set(g2, i, g[3])
            _set(predicted, i, past + _weighted(rows, r.PREDICTED, g))
            _set(y, i, past + _weighted(rows, r.CORRECTED, g))
            _set(by_q, i, past_by_q + _weighted(rows, r.CORRECTED_BY_Q, g))
            scatter(tape, taped + i, gap, _get(predicted, i))
            scatter(tape, taped + n + i, gap, past_by_q + _weighted(rows, r.PREDICTED_BY_Q, g))
        call(record.rhs_in_packs, forcing, predicted, own, g3)
        for i in range(n):
            rows, new = _rows(record, table, rule, i), _get(g3, i)
            _add(y, i, _get(rows, NEW + r.CORRECTED) * new)
            scatter(values, node + i, gap, _get(y, i))
            corrected_by_q = _get(by_q, i) + _get(rows, NEW + r.CORRECTED_BY_Q) * new
            scatter(tape, taped + 2 * n + i, gap, corrected_by_q)
            sizes += abs(_get(y, i))
        call(record.rhs_in_packs, forcing, y, own, g3)
    release(own, base, row, g0, g1, g2, g3, predicted, y, by_q, z)
    return sizes


@kernel
def _row_backward(rows: Doubles, k: int, first: Lanes, second: Lanes) -> Lanes:
    return _get(rows, k * ROW + r.PREDICTED) * first + _get(rows, k * ROW + r.CORRECTED) * second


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
    bar_gap, pullback = record.nodes * n, record.pullback_in_packs
    own = packed(constants, gap, record.constants, zeros(LANES * record.constants))
    row, z_bar = zeros(LANES * record.forcing_size), zeros(LANES * n * n_exp)
    g0, g1, g2, g3 = (
        few(stack(), LANES * n),
        few(stack(), LANES * n),
        few(stack(), LANES * n),
        few(stack(), LANES * n),
    )
    y, y_bar, predicted_bar = (
        few(stack(), LANES * n),
        few(stack(), LANES * n),
        few(stack(), LANES * n),
    )
    base_bar = few(stack(), LANES * n)

    for step in range(record.steps - 1, -1, -1):
        rule, forcing = record.rule[step], _forcing(record, constants, step + 1, row)
        decay, gain = at(record.decay, rule * n_exp), at(record.gain, rule * WINDOW * n_exp)
        node, taped = (step + 1) * n, (step + 1) * TAPED * n
        packed(at(values, node), gap, n, y)
        call(pullback, forcing, y, own, g3, y_bar, constants_bar)
        for i in range(n):
            _add(y_bar, i, gather(values_bar, node + i, bar_gap))
            _set(g3, i, _get(_rows(record, table, rule, i), NEW + r.CORRECTED) * _get(y_bar, i))
        packed(at(tape, taped), gap, n, y)
        call(pullback, forcing, y, own, g3, predicted_bar, constants_bar)
        for i in range(n):
            rows, first, second = (
                _rows(record, table, rule, i),
                _get(predicted_bar, i),
                _get(y_bar, i),
            )
            own_z, weight = (
                at(z_bar, LANES * i * n_exp),
                at(table, LANES * i * table_strides(record)[1]),
            )
            _set(g3, i, _get(g2, i) + _row_backward(rows, 3, first, second))
            _set(g2, i, _get(g1, i) + _row_backward(rows, 2, first, second))
            _set(g1, i, _get(g0, i) + _row_backward(rows, 1, first, second))
            bar = first + second
            _add(base_bar, i, bar)
            oldest = _get(rows, r.PREDICTED) * first + _get(rows, r.TO_BASE) * _get(base_bar, i)
            for j in range(record.live[rule] * record.remembers[i]):
                term = _get(own_z, j) + _get(weight, j) * bar
                oldest += term * gain[j]
                _set(own_z, j, term * decay[j])
            _set(g0, i, oldest)
            order_bar = first * gather(tape, taped + n + i, gap)
            order_bar += second * gather(tape, taped + 2 * n + i, gap)
            _add(constants_bar, i if record.orders > 1 else 0, order_bar)
            _add(constants_bar, 2 * record.orders + n + i, bar * _get(forcing, 1))
            if record.doses:
                scatter(values_bar, node + i, bar_gap, bar)
    for i in range(n):
        scatter(values_bar, i, bar_gap, gather(values_bar, i, bar_gap) + _get(base_bar, i))
    release(own, row, z_bar, g0, g1, g2, g3, y, y_bar, predicted_bar, base_bar)

"""Collocation at the four Radau IIA nodes on the compressed memory, and its adjoint.

At q = 1 this is the L-stable Runge-Kutta method of that name (Hairer and Wanner, Solving Ordinary
Differential Equations II). For each node the tape holds g, and the derivative by q of
``history + A g`` at fixed values of g.
"""

from fracinfer.solver.kernels.delays.hooks import close_past, forcing_with_delays, open_past
from fracinfer.solver.kernels.runtime.allocation import release, zeros
from fracinfer.solver.kernels.runtime.intrinsics import at, call, kernel, record_at
from fracinfer.solver.kernels.runtime.pointers import Doubles
from fracinfer.solver.kernels.runtime.records import WINDOW, MeshRecord
from fracinfer.solver.kernels.shared import memory, newton

_SQUARE = WINDOW * WINDOW


@kernel
def _stage_matrices(
    record: MeshRecord, constants: Doubles, local: Doubles, stride: int, a: Doubles
) -> None:
    for i in range(record.states):
        instant = constants[record.orders + (i if stride else 0)]
        newton.set_stage_matrix(at(local, i * stride), 1.0, instant, at(a, i * _SQUARE))


@kernel
def _step_tables(record: MeshRecord, step: int) -> tuple[Doubles, memory.StepTables, int]:
    """The decay to each stage, the tables of the whole step, and where its local weights start."""
    rule, n_exp = record.rule[step], record.exponentials
    decay, gain = at(record.decay, rule * WINDOW * n_exp), at(record.gain, rule * WINDOW * n_exp)
    whole = at(decay, (WINDOW - 1) * n_exp), gain, n_exp, record.absorbed[step]
    return decay, whole, n_exp + rule * _SQUARE


@kernel
def _forcing(record: MeshRecord, past_at: int, step: int) -> Doubles:
    return (
        forcing_with_delays(record, past_at, step) if past_at else newton.forcing_of(record, step)
    )


@kernel
def _guess(record: MeshRecord, step: int, y: Doubles) -> None:
    """Guess the stages. Only steps chosen for their accuracy are smooth enough to extrapolate."""
    sizes = record.sizes
    newton.hold(record, y)
    if record.checks and not record.doses and step > 2 and sizes[step] < 3 * sizes[step - 1]:
        newton.extrapolate(record, sizes[step] / sizes[step - 1], y)


def forward(
    address: int, constants: Doubles, values: Doubles, tape: Doubles, failed: Doubles
) -> None:
    record = record_at(address)
    n, n_exp = record.states, record.exponentials
    initial_slope = at(constants, 2 * record.orders + n)
    table, (to_by_q, stride) = memory.place_table(record, tape), memory.table_strides(record)
    z, base, history, a = zeros(n * n_exp), zeros(n), zeros(WINDOW * n), zeros(n * _SQUARE)
    work, constant_weight = newton.new_work(record), zeros(n)
    memory.fill_table(record, constants, table)
    memory.swap_constant(record, table, constant_weight)
    for i in range(n):
        base[i] = values[i]
    past_at = open_past(record, constants, values, values, constants)

    for step in range(record.steps):
        decay, whole, local = _step_tables(record, step)
        forcing, first = _forcing(record, past_at, step), (1 + step * WINDOW) * n
        y, g, y_by_q = at(values, first), at(tape, first), at(tape, record.nodes * n + first)
        recalled = record.recalled[step]
        for i in range(n):
            weight, own = at(table, i * stride), at(z, i * n_exp)
            for stage in range(WINDOW):
                past, y_by_q[stage * n + i] = memory.recall(
                    own, at(decay, stage * n_exp), weight, at(weight, to_by_q), recalled
                )
                elapsed = forcing[stage * record.forcing_size + 1]
                base[i] += y[stage * n + i] if record.doses else 0.0
                history[stage * n + i] = base[i] + initial_slope[i] * elapsed + past
        _stage_matrices(record, constants, at(table, local), stride, a)
        _guess(record, step, y)
        if not newton.solve_stages(record, forcing, constants, a, history, y, g, work):
            failed[0] = 1 + step * WINDOW
            break
        for i in range(n):
            by_q = at(table, i * stride + to_by_q + local)
            for stage in range(WINDOW):
                y_by_q[stage * n + i] += memory.window_sum(at(by_q, stage * WINDOW), at(g, i), n)
            # The next step has four stages to recall, so the history from here is of no use.
            area = memory.advance(at(z, i * n_exp), whole, at(g, i), n, table, table, table)[0]
            base[i] += constant_weight[i if stride else 0] * area
    memory.swap_constant(record, table, constant_weight)
    release(constant_weight, z, base, history, a)
    newton.release_work(work)
    close_past(past_at)


def backward(
    address: int,
    constants: Doubles,
    values: Doubles,
    tape: Doubles,
    values_bar: Doubles,
    constants_bar: Doubles,
) -> None:
    record = record_at(address)
    n, n_exp = record.states, record.exponentials
    table, stride = memory.taped_table(record, tape), memory.table_strides(record)[1]
    z_bar, g_bar, a = zeros(n * n_exp), zeros(WINDOW * n), zeros(n * _SQUARE)
    work = newton.new_work(record)
    past_at = open_past(record, constants, values, values_bar, constants_bar)

    for step in range(record.steps - 1, -1, -1):
        decay, whole, local = _step_tables(record, step)
        forcing, first = _forcing(record, past_at, step), (1 + step * WINDOW) * n
        y, g, y_by_q = at(values, first), at(tape, first), at(tape, record.nodes * n + first)
        recalled = record.recalled[step]
        for k in range(WINDOW * n):
            g_bar[k] = 0.0
        for i in range(n):
            memory.advance_backward(at(z_bar, i * n_exp), whole, at(g_bar, i), n, table, table, 0.0)
        _stage_matrices(record, constants, at(table, local), stride, a)
        history_bar = at(values_bar, first)
        newton.solve_stages_backward(
            record, forcing, constants, a, y, history_bar, g_bar, constants_bar, work
        )
        newton.stages_to_constants(record, forcing, g, y_by_q, history_bar, constants_bar)
        for i in range(n):
            weight, own = at(table, i * stride), at(z_bar, i * n_exp)
            for stage in range(WINDOW):
                bar = history_bar[stage * n + i]
                memory.recall_backward(own, at(decay, stage * n_exp), weight, bar, recalled)
                values_bar[i] += bar
        if past_at:
            call(record.look_back_backward, past_at, step)
    release(z_bar, g_bar, a)
    newton.release_work(work)
    close_past(past_at)

"""Collocation at the four Radau IIA nodes on the compressed memory, and its adjoint.

At q = 1 this is the L-stable Runge-Kutta method of that name (Hairer and Wanner, Solving Ordinary
Differential Equations II). For each node the tape holds g, and the derivative by q of
``history + A g`` at fixed values of g. For a linear system, the weights are followed by the
factors of Newton's matrix: those of each step, or if the Jacobian is constant, of each rule.
"""

from fracinfer.solver.kernels.delays.hooks import close_past, forcing_with_delays, open_past
from fracinfer.solver.kernels.runtime.allocation import few, release, stack, zeros
from fracinfer.solver.kernels.runtime.blocks import load_block
from fracinfer.solver.kernels.runtime.intrinsics import at, call, kernel, record_at
from fracinfer.solver.kernels.runtime.lanes import (
    Stages,
    gather_stages,
    scatter,
    stages_from,
    store,
    total,
)
from fracinfer.solver.kernels.runtime.pointers import Doubles
from fracinfer.solver.kernels.runtime.records import SQUARE, WINDOW, MeshRecord
from fracinfer.solver.kernels.shared import memory, newton
from fracinfer.solver.kernels.shared.constants import mesh_forcing


@kernel
def _stage_matrices(
    record: MeshRecord, constants: Doubles, local: Doubles, stride: int, a: Doubles
) -> None:
    for i in range(record.states):
        instant = constants[record.orders + (i if stride else 0)]
        newton.set_stage_matrix(at(local, i * stride), 1.0, instant, at(a, i * SQUARE))


@kernel
def _step_tables(record: MeshRecord, step: int) -> tuple[Doubles, int]:
    """The decay to each stage, and where the step's local weights start."""
    rule, n_exp = record.rule[step], record.exponentials
    return at(record.decay, rule * WINDOW * n_exp), n_exp + rule * SQUARE


@kernel
def _whole_step(record: MeshRecord, step: int, i: int) -> memory.StepTables:
    first, n_exp = record.rule[step] * WINDOW * record.exponentials, record.exponentials
    decay, count = at(record.decay, first + (WINDOW - 1) * n_exp), record.absorbed[step]
    return decay, at(record.gain, first), n_exp, count * record.remembers[i]


@kernel
def _forcing(record: MeshRecord, constants: Doubles, past_at: int, step: int) -> Doubles:
    if past_at:
        return forcing_with_delays(record, past_at, step)
    return at(mesh_forcing(record, constants), (1 + step * WINDOW) * record.forcing_size)


@kernel
def _doses(record: MeshRecord, y: Doubles, i: int) -> Stages:
    """What a state is given from the start of a step to each stage."""
    given = gather_stages(y, i, record.states)
    first_half = given[0] + given[1]
    return stages_from(
        (given[0], first_half, first_half + given[2], first_half + given[2] + given[3])
    )


@kernel
def _guess(record: MeshRecord, step: int, y: Doubles) -> None:
    """Guess the stages. Only steps chosen for their accuracy are smooth enough to extrapolate."""
    sizes = record.sizes
    if (
        record.checks
        and not (record.doses or record.is_linear)
        and step > 2
        and sizes[step] < 3 * sizes[step - 1]
    ):
        newton.extrapolate(record, sizes[step] / sizes[step - 1], y)
    else:
        newton.hold(record, y)


@kernel
def _work_for(record: MeshRecord, table: Doubles, slot: int, work: newton.Work) -> newton.Work:
    if not record.keeps_factors:
        return work
    factors = at(table, record.weights * record.orders + slot * record.blocks * SQUARE)
    return factors, work[1], work[2], work[3]


@kernel
def _factorise_ahead(
    record: MeshRecord,
    constants: Doubles,
    y: Doubles,
    table: Doubles,
    a: Doubles,
    room: newton.Work,
) -> None:
    """Put all the factors on the tape. Within the steps, each would wait for the one before."""
    stride = memory.table_strides(record)[1]
    for slot in range(record.rules if record.shares_factors else record.steps):
        step, rule = (0, slot) if record.shares_factors else (slot, record.rule[slot])
        _stage_matrices(
            record, constants, at(table, record.exponentials + rule * SQUARE), stride, a
        )
        forcing = _forcing(record, constants, 0, step)
        newton.linearise(record, forcing, constants, a, y, room)
        kept = _work_for(record, table, slot, room)[0]
        for block in range(record.blocks):
            store(kept, block * SQUARE, load_block(room[0], block * SQUARE))


def forward(
    address: int, constants: Doubles, values: Doubles, tape: Doubles, failed: Doubles
) -> None:
    record = record_at(address)
    n, n_exp = record.states, record.exponentials
    initial_slope = at(constants, 2 * record.orders + n)
    table, (to_by_q, stride) = memory.place_table(record, tape), memory.table_strides(record)
    z, base, history = zeros(n * n_exp), few(stack(), n), few(stack(), WINDOW * n)
    a, constant_weight, room = (
        few(stack(), n * SQUARE),
        few(stack(), n),
        newton.new_work(record, (stack(), stack(), stack(), stack())),
    )
    memory.fill_table(record, constants, table)
    memory.swap_constant(record, table, constant_weight)
    for i in range(n):
        base[i] = values[i]
    past_at = open_past(record, constants, values, values, constants)
    if record.keeps_factors:
        _factorise_ahead(record, constants, values, table, a, room)

    for step in range(record.steps):
        decay, local = _step_tables(record, step)
        forcing, first = _forcing(record, constants, past_at, step), (1 + step * WINDOW) * n
        y, g, y_by_q = at(values, first), at(tape, first), at(tape, record.nodes * n + first)
        elapsed = gather_stages(forcing, 1, record.forcing_size)
        for i in range(n):
            weight, known = at(table, i * stride), base[i] + initial_slope[i] * elapsed
            if record.doses:
                given = _doses(record, y, i)
                known, base[i] = known + given, base[i] + given[WINDOW - 1]
            if record.remembers[i]:
                own, by_q, count = at(z, i * n_exp), at(weight, to_by_q), record.recalled[step]
                past, past_by_q = memory.recall_stages(own, decay, n_exp, weight, by_q, count)
                known += past
                scatter(y_by_q, i, n, past_by_q)
            else:
                scatter(y_by_q, i, n, 0.0 * elapsed)
            scatter(history, i, n, known)
        _stage_matrices(record, constants, at(table, local), stride, a)
        _guess(record, step, y)
        work = _work_for(record, table, record.rule[step] if record.shares_factors else step, room)
        if record.keeps_factors:
            is_solved = newton.solve_linear_stages(
                record, forcing, constants, a, history, y, g, work
            )
        else:
            is_solved = newton.solve_stages(record, forcing, constants, a, history, y, g, work)
        if not is_solved:
            failed[0] = 1 + step * WINDOW
            break
        for i in range(n):
            if record.remembers[i]:
                within = load_block(table, i * stride + to_by_q + local) @ gather_stages(g, i, n)
                scatter(y_by_q, i, n, gather_stages(y_by_q, i, n) + within)
            area = memory.absorb(
                at(z, i * n_exp), _whole_step(record, step, i), gather_stages(g, i, n)
            )
            base[i] += constant_weight[i if stride else 0] * area
    memory.swap_constant(record, table, constant_weight)
    release(constant_weight, z, base, history, a)
    newton.release_work(room)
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
    z_bar, g_bar, a = zeros(n * n_exp), few(stack(), WINDOW * n), few(stack(), n * SQUARE)
    room = newton.new_work(record, (stack(), stack(), stack(), stack()))
    if record.shares_factors:
        forcing = _forcing(record, constants, 0, 0)
        newton.evaluate_jacobians(record, forcing, constants, values, room[1])
    past_at = open_past(record, constants, values, values_bar, constants_bar)

    for step in range(record.steps - 1, -1, -1):
        decay, local = _step_tables(record, step)
        forcing, first = _forcing(record, constants, past_at, step), (1 + step * WINDOW) * n
        y, g, y_by_q = at(values, first), at(tape, first), at(tape, record.nodes * n + first)
        for i in range(n):
            whole = _whole_step(record, step, i)
            scatter(g_bar, i, n, memory.absorb_backward(at(z_bar, i * n_exp), whole))
        _stage_matrices(record, constants, at(table, local), stride, a)
        history_bar, work = (
            at(values_bar, first),
            _work_for(record, table, record.rule[step] if record.shares_factors else step, room),
        )
        newton.solve_stages_backward(
            record, forcing, constants, a, y, history_bar, g_bar, constants_bar, work
        )
        newton.stages_to_constants(record, forcing, g, y_by_q, history_bar, constants_bar)
        for i in range(n):
            weight, own = at(table, i * stride), at(z_bar, i * n_exp)
            bar, count = gather_stages(history_bar, i, n), record.recalled[step]
            memory.recall_stages_backward(
                own, decay, n_exp, weight, bar, count * record.remembers[i]
            )
            values_bar[i] += total(bar)
        if past_at:
            call(record.look_back_backward, past_at, step)
    release(z_bar, g_bar, a)
    newton.release_work(room)
    close_past(past_at)

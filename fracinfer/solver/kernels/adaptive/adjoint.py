"""The gradient of an adaptive solve by the implicit method, with its steps held as they were."""

from fracinfer.solver.kernels.adaptive import records as r
from fracinfer.solver.kernels.adaptive import workspace
from fracinfer.solver.kernels.adaptive.echoes import close_timeline
from fracinfer.solver.kernels.adaptive.implicit import newton_work, set_stage_matrices
from fracinfer.solver.kernels.adaptive.records import AdaptiveRecord
from fracinfer.solver.kernels.runtime.allocation import allocate, release, zeros
from fracinfer.solver.kernels.runtime.blocks import load_block
from fracinfer.solver.kernels.runtime.intrinsics import at, call, doubles, kernel
from fracinfer.solver.kernels.runtime.lanes import gather_stages, load_stages, scatter, total
from fracinfer.solver.kernels.runtime.pointers import Doubles
from fracinfer.solver.kernels.runtime.records import SQUARE, TAPED, WINDOW
from fracinfer.solver.kernels.shared.constants import prepare_backward
from fracinfer.solver.kernels.shared.doses import dose_outputs_backward
from fracinfer.solver.kernels.shared.memory import (
    absorb_backward,
    recall_stages_backward,
)
from fracinfer.solver.kernels.shared.newton import solve_stages_backward, stages_to_constants


@kernel
def _from_outputs(
    s: AdaptiveRecord, first: int, end: int, result_bar: Doubles, y_bar: Doubles
) -> None:
    """Add the outputs' adjoints to those of the stages, and of the node just before them."""
    n, weights, past = s.states, s.spare, min(s.known, 1)
    for output in range(first, end):
        workspace.interpolation(s, past, s.output_offsets[output] - s.offset, weights)
        bar = at(result_bar, s.output_rows[output] * n)
        for k in range(past + WINDOW):
            for i in range(n):
                y_bar[(k - past) * n + i] += weights[k] * bar[i]


@kernel
def _from_exponentials(s: AdaptiveRecord, z_bar: Doubles, g_bar: Doubles) -> None:
    """Pass the adjoints of the exponentials back over this step, and on to its g."""
    n, size, count = s.states, s.exponentials, max(s.live, s.absorbed)
    decay, moments = at(s.decay, (WINDOW - 1) * size), s.moments
    for j in range(s.live, count):
        decay[j] = 0.0
    workspace.tabulate_exponentials(s, s.step, 0, count, WINDOW, moments)
    for i in range(n):
        bar = absorb_backward(at(z_bar, i * size), (decay, moments, size, count))
        scatter(g_bar, i, n, load_block(s.basis, (WINDOW - 1) * SQUARE) @ bar)
    s.absorbed = s.live


@kernel
def _to_doses(s: AdaptiveRecord, constants_bar: Doubles) -> None:
    """Pass the adjoints in ``base`` and ``infused`` to the doses that start this segment."""
    segment = at(s.segment_table, s.segment * r.OF_SEGMENT)
    for k in range(int(segment[r.FIRST_DOSE]), int(segment[r.OF_SEGMENT + r.FIRST_DOSE])):
        dose = at(s.dose_table, k * r.OF_DOSE)
        i, slot = int(dose[r.DOSED]), int(dose[r.SLOT]) + s.constants - s.theta_size
        constants_bar[slot] += dose[r.BOLUS] * s.base[i] + dose[r.INFUSION] * s.infused[i]
    for i in range(s.states):
        s.infused[i] = 0.0


def backward(
    address: int,
    theta: Doubles,
    settings: Doubles,
    tape: Doubles,
    room: int,
    result_bar: Doubles,
    theta_bar: Doubles,
) -> None:
    """Add the gradient to ``theta_bar``, which must be zero. A tape cut short is made again."""
    own = workspace.new_workspace(address, theta)
    s = workspace.adaptive_at(own)
    n, steps, count = s.states, int(tape[r.STEPS]), WINDOW * s.states
    size = r.LOGGED + TAPED * count
    needed = s.report_size + steps * size
    longer = allocate(needed + s.outputs * n if needed > room else 0)
    if needed > room:
        tape = longer
        call(s.forward, address, theta, settings, at(tape, needed), tape, needed, 1)
    z_bar, constants_bar = zeros(n * s.exponentials), zeros(s.constants)
    if s.delays:
        call(s.open_past, own, settings)
        call(s.replay, own, at(tape, s.report_size), steps, constants_bar)
    y_bar, g_bar, base_bar = at(s.y, n), s.g, s.base
    forcing, work = s.forcing, newton_work(s)

    for step in range(steps - 1, -1, -1):
        row = at(tape, s.report_size + step * size)
        s.segment, s.known, s.offset = int(row[r.SEGMENT]), int(row[r.KNOWN]), row[r.OFFSET]
        workspace.set_step(s, row[r.SIZE])
        for k in range(count - 1, -n - 1, -1):  # the last stage was the next step's start
            y_bar[k] = y_bar[k - count] if k >= count - n else 0.0
        first = int(row[r.OUTPUTS - size]) if step else s.outputs_at_t0
        _from_outputs(s, first, int(row[r.OUTPUTS]), result_bar, y_bar)
        if s.delays:
            call(s.look_back_backward, own, step, row, 0)
        _from_exponentials(s, z_bar, g_bar)
        set_stage_matrices(s)
        y, g, by_q = at(row, r.LOGGED), at(row, r.LOGGED + count), at(row, r.LOGGED + 2 * count)
        solve_stages_backward(s, forcing, s.fixed, s.local, y, y_bar, g_bar, constants_bar, work)
        stages_to_constants(s, forcing, g, by_q, y_bar, constants_bar)
        for i in range(n):
            weight, bar = at(s.table, i * s.stride), gather_stages(y_bar, i, n)
            own_bar = at(z_bar, i * s.exponentials)
            recall_stages_backward(own_bar, s.decay, s.exponentials, weight, bar, s.live)
            s.infused[i] += s.step * base_bar[i] + total(bar * load_stages(s.times, r.PAST))
            base_bar[i] += total(bar)
        if s.delays:
            call(s.look_back_backward, own, step, row, 1)
        if s.offset == 0.0 and not row[r.SHIFTED]:
            _to_doses(s, constants_bar)

    for i in range(n):
        constants_bar[2 * s.orders + i] += base_bar[i]
        for k in range(s.outputs_at_t0):
            constants_bar[2 * s.orders + i] += result_bar[s.output_rows[k] * n + i]
    prepare_backward(s, theta, constants_bar, theta_bar)
    dose_outputs_backward(s, result_bar, theta_bar)
    close_timeline(s)
    release(longer, z_bar, constants_bar, doubles(own))

"""Move an adaptive solve on: to its start, to a segment, and over a step that is kept."""

import math

from fracinfer.solver.kernels.adaptive import records as r
from fracinfer.solver.kernels.adaptive.records import AdaptiveRecord
from fracinfer.solver.kernels.adaptive.workspace import interpolation, tabulate_exponentials
from fracinfer.solver.kernels.runtime.intrinsics import at, call, kernel, tgamma
from fracinfer.solver.kernels.runtime.lanes import load, spread, store
from fracinfer.solver.kernels.runtime.pointers import Doubles
from fracinfer.solver.kernels.runtime.records import LANES, TAPED, WINDOW
from fracinfer.solver.kernels.shared.memory import recall, window_sum

_SEED = 1e-3  # of the largest state, or of 1
_NEGLIGIBLE = 1e-30  # of the most that a state has been: at order 1, its sign counts above this
_TINY_STEP = 1e-4  # of the time in the segment


@kernel
def start(s: AdaptiveRecord, result: Doubles, report: Doubles) -> None:
    n, constants = s.states, s.fixed
    for k in range(s.report_size):
        report[k] = 0.0
    for i in range(n):
        y = report[r.REPORT + i] = report[r.REPORT + n + i] = constants[2 * s.orders + i]
        s.base[i] = s.y[r.NOW * n + i] = y
        for k in range(s.outputs_at_t0):
            result[s.output_rows[k] * n + i] = y
    for k in range(s.orders * WINDOW if s.stages == 1 else 0):
        q = constants[k // WINDOW]
        s.integrals[k] = 1.0 / (tgamma(q) * (q + k % WINDOW))
    s.done = s.outputs_at_t0


@kernel
def _forget_side(s: AdaptiveRecord, i: int) -> None:
    """Forget a state's side of zero: for now at order 1, and for good with memory."""
    s.side[i] = 0.0 if s.fixed[i if s.stride else 0] == 1.0 else math.nan


@kernel
def start_segment(s: AdaptiveRecord, theta: Doubles, report: Doubles) -> None:
    n, segment = s.states, at(s.segment_table, s.segment * r.OF_SEGMENT)
    now, infused, largest = at(s.y, r.NOW * n), s.infused, 0.0
    s.offset, s.known = 0.0, 0
    if segment[r.LEVEL]:
        return
    for i in range(n):
        infused[i] = 0.0
    for k in range(int(segment[r.FIRST_DOSE]), int(segment[r.OF_SEGMENT + r.FIRST_DOSE])):
        dose = at(s.dose_table, k * r.OF_DOSE)
        i, amount = int(dose[r.DOSED]), theta[int(dose[r.SLOT])]
        now[i] += dose[r.BOLUS] * amount
        s.base[i] += dose[r.BOLUS] * amount
        infused[i] += dose[r.INFUSION] * amount
        if (dose[r.BOLUS] + dose[r.INFUSION]) * amount * now[i] < 0.0 or now[i] * s.side[i] < 0.0:
            _forget_side(s, i)
    for i in range(n):
        _note(s, i, now[i], report)
        largest = max(largest, abs(now[i]))
    for i in range(0 if s.segment else n):
        s.seed[i] = 0.0 if now[i] else _SEED * (largest if largest else 1.0)


@kernel
def _note(s: AdaptiveRecord, i: int, y: float, report: Doubles) -> None:
    lowest, highest = at(report, r.REPORT + i), at(report, r.REPORT + s.states + i)
    lowest[0], highest[0] = min(lowest[0], y), max(highest[0], y)
    if s.side[i] == 0.0 and abs(y) > 1e-280:
        s.side[i] = math.copysign(1.0, y)


@kernel
def _absorb(s: AdaptiveRecord, i: int, first: int, end: int) -> float:
    """Take the state's last polynomial into some exponentials. Returns its integral."""
    size, z, moments = s.exponentials, at(s.z, i * s.exponentials), s.moments
    c = at(s.polynomial, i * WINDOW)
    for j in range(first, end, LANES):
        # As a change, since a slow decay would be rounded to the same side in every step.
        net = spread(c[0]) + spread(-1.0) * load(s.decay_rates, j) * load(z, j)
        change = load(moments, j) * net + load(moments, size + j) * spread(c[1])
        change = change + load(moments, 2 * size + j) * spread(c[2])
        store(z, j, load(z, j) + (change + load(moments, 3 * size + j) * spread(c[3])))
    return window_sum(c, moments, size)


@kernel
def recall_history(s: AdaptiveRecord) -> None:
    n, size = s.states, s.exponentials
    if s.live > s.absorbed:  # these are too fast to hold anything from before the last step
        tabulate_exponentials(s, s.last_step, s.absorbed, s.live, WINDOW, s.moments)
        for i in range(n):
            for j in range(s.absorbed, s.live):
                s.z[i * size + j] = 0.0
            _absorb(s, i, s.absorbed, s.live)
        s.absorbed = s.live
    for i in range(n):
        weight, z = at(s.table, i * s.stride), at(s.z, i * size)
        for stage in range(s.stages):
            decay = at(s.decay, stage * size)
            past, s.by_q[stage * n + i] = recall(z, decay, weight, at(weight, s.to_by_q), s.live)
            past += s.fixed[2 * s.orders + n + i] * s.forcing[stage * s.forcing_size + 1]
            past += s.infused[i] * s.times[r.PAST + stage]
            s.history[stage * n + i] = s.base[i] + past


@kernel
def crosses_zero(s: AdaptiveRecord, report: Doubles) -> bool:
    """Whether the step takes a state through zero, where its g forbids that.

    Saturating uptake, such as ``-S/(K + S)``, shuts off only very near zero. A step that jumps that
    stretch finds the same g beyond it, and so sees no error.
    """
    n, point, g = s.states, s.spare, at(s.spare, s.states)
    for i in range(0 if s.has_instant else n):
        side, q = s.side[i], s.fixed[i if s.stride else 0]
        peak = max(-report[r.REPORT + i], report[r.REPORT + n + i])
        margin = _NEGLIGIBLE * peak + 1e-280 if q == 1.0 else 3 * s.allowed[i]
        if q == 1.0 and side * s.base[i] < 0.0:  # rounding did it, and no step can help
            continue
        for stage in range(s.stages if q <= 1.0 else 0):
            y = at(s.y, (r.PAST + stage) * n)
            if side * y[i] < -margin:
                for j in range(n):
                    point[j] = 0.0 if j == i else y[j]
                call(s.rhs, at(s.forcing, stage * s.forcing_size), point, s.fixed, g)
                if side * g[i] >= 0.0 and side * s.infused[i] >= 0.0:
                    s.worst = i
                    return True
                break
    return False


@kernel
def _write_outputs(s: AdaptiveRecord, is_last: bool, result: Doubles) -> None:
    n, weights = s.states, s.spare
    past = min(s.known, r.NOW if s.stages == 1 else 1)
    while s.done < s.outputs and s.output_segments[s.done] == s.segment:
        x = s.output_offsets[s.done] - s.offset
        if x > s.step and not is_last:
            break
        interpolation(s, past, x, weights)
        for i in range(n):
            value = 0.0
            for k in range(past + s.stages):
                value += weights[k] * s.y[(r.PAST - past + k) * n + i]
            result[s.output_rows[s.done] * n + i] = value
        s.done += 1


@kernel
def _write_tape(s: AdaptiveRecord, uncut: float, tape: Doubles, room: int) -> None:
    count = s.stages * s.states
    size = r.LOGGED + TAPED * count * s.is_taped
    place = s.report_size + int(tape[r.STEPS]) * size
    if place + size <= room:
        row = at(tape, place)
        row[r.OFFSET], row[r.SIZE], row[r.UNCUT] = s.offset, s.step, uncut
        row[r.SEGMENT], row[r.KNOWN], row[r.OUTPUTS] = s.segment, s.known, s.done
        row[r.SHIFTED] = s.segment_table[s.segment * r.OF_SEGMENT + r.SHIFT]
        for k in range(count * s.is_taped):
            row[r.LOGGED + k] = s.y[r.PAST * s.states + k]
            row[r.LOGGED + count + k] = s.g[r.PAST * s.states + k]
            row[r.LOGGED + 2 * count + k] = s.by_q[k]
    for i in range(0 if tape[r.STEPS] else s.states):
        tape[r.REPORT + 2 * s.states + i] = s.y[r.PAST * s.states + i]
    tape[r.STEPS] += 1.0
    tape[r.LONGEST] = max(tape[r.LONGEST], s.step)
    part = min(int(r.SAMPLES * s.forcing[1] / s.span), r.SAMPLES - 1)
    sample = at(tape, r.REPORT + 3 * s.states + part * (2 + s.entries))
    if s.known and s.growth > sample[0]:
        sample[0], sample[1] = s.growth, s.step
        for k in range(s.entries):
            sample[2 + k] = s.jacobians[(WINDOW - 1) * s.entries + k]


@kernel
def accept(
    s: AdaptiveRecord, is_last: bool, uncut: float, result: Doubles, tape: Doubles, room: int
) -> None:
    n, h, stages, y, g = s.states, s.step, s.stages, s.y, s.g
    if h != s.last_step:
        tabulate_exponentials(s, h, 0, s.live, WINDOW, s.moments)
    for i in range(n):
        window, new = at(g, (r.PAST + stages - WINDOW) * n + i), y[(r.NOW + stages) * n + i]
        for m in range(WINDOW):
            c = at(s.window, m)
            s.polynomial[i * WINDOW + m] = (
                c[0] * window[0] + c[4] * window[n] + c[8] * window[2 * n] + c[12] * window[3 * n]
            )
        area = _absorb(s, i, 0, s.live)
        s.base[i] += s.constant_weight[i if s.stride else 0] * area + s.infused[i] * h
        if s.side[i] * new < 0.0:
            _forget_side(s, i)
        _note(s, i, new, tape)
        if h > _TINY_STEP * s.offset:
            s.last_size[i] = abs(new)
    _write_outputs(s, is_last, result)
    _write_tape(s, uncut, tape, room)
    for k in range(r.PAST * n):
        y[k], g[k] = y[k + stages * n], g[k + stages * n]
    for k in range(r.PAST):
        s.times[k] = s.times[k + stages] - h
    for k in range(2 * s.switches, 3 * s.switches):
        s.switch_rows[k] = s.switch_rows[k + stages * s.switches]
    s.known, s.absorbed, s.last_step = min(s.known + stages, r.PAST), s.live, h

"""Choose each step from an estimate of its error."""

import math

from fracinfer.solver.kernels.adaptive import progress, workspace
from fracinfer.solver.kernels.adaptive import records as r
from fracinfer.solver.kernels.adaptive.echoes import close_timeline
from fracinfer.solver.kernels.adaptive.records import AdaptiveRecord
from fracinfer.solver.kernels.runtime.allocation import release
from fracinfer.solver.kernels.runtime.intrinsics import LARGEST, at, call, doubles, kernel
from fracinfer.solver.kernels.runtime.pointers import Doubles
from fracinfer.solver.kernels.runtime.records import WINDOW
from fracinfer.solver.kernels.shared.doses import dose_outputs
from fracinfer.solver.kernels.shared.memory import swap_constant

_FLOOR = 1e-3  # of the most that a state has been
_ROUNDING = 4e-15
_LOOSEST = 0.03  # relative error of any step
_SAFETY = 0.9
_RUNG = math.log(2) / r.RUNGS
_RATE = 5  # an error goes as this power of its step


@kernel
def _set_allowed(
    s: AdaptiveRecord, settings: Doubles, report: Doubles, first_output: float
) -> None:
    """The error that each state may have, before it is known how far the step takes it.

    An error made long before the first output has faded by then, as the memory's kernel does.
    """
    n, constants, before = s.states, s.fixed, (s.offset + s.step) / first_output
    for index in range(s.orders):
        fading = before ** (constants[index] - 1.0) if before < 1.0 else 1.0
        s.tolerance[index] = min(settings[r.TOLERANCE] * fading, _LOOSEST)
    for i in range(n):
        order, now = i if s.stride else 0, abs(s.y[r.NOW * n + i])
        peak = max(-report[r.REPORT + i], report[r.REPORT + n + i])
        size = max(peak, s.seed[i])
        floor = min(max(_FLOOR * size, settings[r.SETTINGS + i]), settings[r.SETTINGS + n + i])
        floor = max(floor, 1e-20 * size) if now < 1e-280 else floor
        noise = _ROUNDING * (now if constants[order] == 1.0 else peak) + 1e-290
        s.allowed[i] = s.tolerance[order] * (now + floor) + noise
        s.error[i] = 0.0


@kernel
def _holds_an_output(s: AdaptiveRecord) -> bool:
    is_next = s.done < s.outputs and s.output_segments[s.done] == s.segment
    return is_next and s.output_offsets[s.done] < s.offset + 0.999 * s.step


@kernel
def _add_interpolation_error(s: AdaptiveRecord, share: float) -> None:
    """Count the error between the nodes too, which can be large where it is stiff."""
    n, weights, x = s.states, s.spare, 0.6 * s.step
    past = min(s.known, r.NOW if s.stages == 1 else 2 if s.last_step > s.step / 10 else 1)
    past = max(past, 1) if s.stages == 1 else past
    times, y = at(s.times, r.PAST - past), at(s.y, (r.PAST - past) * n)
    workspace.interpolation(s, past, x, weights)
    for i in range(n):
        gap = 0.0  # between that polynomial and the one without its first node
        for k in range(past + s.stages):
            gap += weights[k] * (x - times[k]) / (x - times[0]) * y[k * n + i]
        s.error[i] = max(s.error[i], share * abs(gap))


@kernel
def _error_ratio(s: AdaptiveRecord) -> float:
    n, worst = s.states, 1e-10
    for i in range(n):
        now, new = abs(s.y[r.NOW * n + i]), abs(s.y[(r.NOW + s.stages) * n + i])
        rise = s.tolerance[i if s.stride else 0] * (new - now) if now < new < LARGEST else 0.0
        ratio = s.error[i] / (s.allowed[i] + rise)
        ratio = ratio if ratio < math.inf and not new >= LARGEST else math.inf
        if ratio > worst:
            worst, s.worst = ratio, i
    return worst


def forward(
    address: int,
    theta: Doubles,
    settings: Doubles,
    result: Doubles,
    tape: Doubles,
    room: int,
    is_taped: int,
) -> None:
    """Solve, on a tape of length ``room``. The result is complete only if the status is `DONE`."""
    own = workspace.new_workspace(address, theta)
    s = workspace.adaptive_at(own)
    s.is_taped, s.nearness = is_taped, 0.1 * math.sqrt(settings[r.TOLERANCE])
    if s.delays:
        call(s.open_past, own, settings)
    swap_constant(s, s.table, s.constant_weight)
    progress.start(s, result, tape)
    largest = min(settings[r.LARGEST_STEP], s.knot_spacing)
    most_growth = 2.0 if s.stages == 1 else 4.0
    first_step, wanted, attempts, s.longest = math.inf, math.inf, 0.0, math.inf

    while s.segment < s.segments and tape[r.STATUS] == r.DONE:
        segment = at(s.segment_table, s.segment * r.OF_SEGMENT)
        progress.start_segment(s, theta, tape)
        # The explicit method needs some nodes before it can interpolate.
        opening = 1.0 if s.stages > 1 and s.segment else 1 / 16
        wanted = min(wanted, segment[r.OPENING]) if segment[r.LEVEL] else most_growth * first_step
        wanted = min(wanted, segment[r.FIRST_OUTPUT] * opening)
        growth, last_ratio, s.landing = most_growth, 0.0, math.inf
        while s.offset < segment[r.LENGTH]:
            rung = math.floor(math.log(min(wanted, largest) / s.span) / _RUNG + 1e-6)
            uncut, left = s.span * math.exp(rung * _RUNG), segment[r.LENGTH] - s.offset
            h = left if left <= 1.05 * uncut else min(uncut, left / 2)
            h = s.longest if s.longest < 0.7 * h else h
            h = min(h, s.landing) if s.landing > 0.0 else h
            is_whole, is_last = h == uncut, h == left
            h = h if is_last else (s.offset + h) - s.offset  # so that no rounding adds up in time
            attempts += 1.0
            if attempts > 2 * settings[r.MOST_STEPS] or tape[r.STEPS] >= settings[r.MOST_STEPS]:
                tape[r.STATUS] = r.TOO_MANY
            elif uncut < 1e-15 * s.offset + s.shortest:
                tape[r.STATUS] = r.STUCK
            if tape[r.STATUS] != r.DONE:
                break

            workspace.set_step(s, h)
            progress.recall_history(s)
            if s.delays:
                call(s.look_back, own)
            _set_allowed(s, settings, tape, segment[r.FIRST_OUTPUT])
            call(s.attempt, own)
            if (s.delays and s.known + s.stages >= WINDOW) or _holds_an_output(s):
                _add_interpolation_error(s, 1.0)
            elif s.delays:  # these few nodes will only be read under an integral
                _add_interpolation_error(s, h / segment[r.FIRST_OUTPUT])
            ratio, s.landing = _error_ratio(s), math.inf
            if s.switches and ratio < math.inf:
                call(s.find_switch, own)
                if s.landing == 0.0:  # the nodes before a kink tell nothing of what follows it
                    s.known = min(s.known, 1)
                if s.landing < h:
                    continue
                s.landing = math.inf
            if ratio <= 1.0 and progress.crosses_zero(s, tape):
                ratio = 8.0
            if ratio > 1.0:
                rate, least = (_RATE - 1, 0.2) if s.known > 1 else (2, 0.01)
                wanted, growth = h * max(_SAFETY * ratio ** (-1 / rate), least), 1.0
                continue

            # Gustafsson's (1994) predictive control: go on as the error and the step have changed.
            factor = _SAFETY * ratio ** (-1 / _RATE)
            if last_ratio and is_whole:
                factor *= min(
                    max(h / s.last_step * (last_ratio / max(ratio, 1e-3)) ** (1 / _RATE), 0.5), 1.2
                )
            if is_whole or factor < 1.0 or s.stages == 1:
                wanted = h * min(max(factor, 0.2), growth)
            growth, last_ratio = most_growth, max(ratio, 1e-3) if is_whole else 0.0
            first_step = first_step if s.known or segment[r.LEVEL] else uncut
            if s.delays:
                call(s.remember, own)
            progress.accept(s, is_last, uncut, result, tape, room)
            s.offset = segment[r.LENGTH] if is_last else s.offset + h
        tape[r.REACHED] = segment[r.START] + s.offset
        s.segment += 1

    dose_outputs(s, theta, result)
    tape[r.STATE], tape[r.LANDINGS] = s.worst, s.landings
    tape[r.VALUE], tape[r.LAST_SIZE] = s.y[r.NOW * s.states + s.worst], s.last_size[s.worst]
    close_timeline(s)
    release(doubles(own))

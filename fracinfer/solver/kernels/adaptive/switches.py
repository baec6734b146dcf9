"""Find where a step on trial passes a switch. See `solver.switches` for their kinds."""

import math

from fracinfer.solver.kernels.adaptive.records import KINK, NOW, PAST, PEAK, PHASE
from fracinfer.solver.kernels.adaptive.workspace import adaptive_at, set_forcing
from fracinfer.solver.kernels.runtime.intrinsics import at, call

_LONGEST_PHASE = 1.5  # radians in one step


def find(address: int) -> None:
    """Set ``landing`` to the step that ends at the first switch; to 0 if this one starts on a kink.

    A step ends just short of a kink, so that the Jacobians of all its stages are of one side.
    """
    s = adaptive_at(address)
    n, count, h, times = s.states, s.switches, s.step, at(s.times, NOW)
    near, forcing = s.switch_rows, s.forcing
    largest, start = at(near, count), at(near, 2 * count)
    set_forcing(s, s.offset, at(forcing, s.stages * s.forcing_size))
    for row in range(1 if s.known else 0, s.stages + 1):
        own = at(forcing, (row - 1 if row else s.stages) * s.forcing_size)
        y = at(s.y, (NOW + row if row or not s.has_instant else PAST) * n)
        call(s.switch_values, own, y, s.fixed, at(start, row * count))
    s.landing, is_switch = math.inf, False
    for k in range(count):
        kind, turn = s.switch_kinds[k], abs(start[s.stages * count + k] - start[k])
        largest[k] = max(largest[k], abs(start[k]))
        if kind == PHASE and _LONGEST_PHASE < turn < math.inf:
            s.landing = min(s.landing, 0.9 * h * _LONGEST_PHASE / turn)
        for row in range(0 if kind == PHASE else s.stages):
            a = start[row * count + k]
            b = start[(row + 1) * count + k]
            gap = times[row + 1] - times[row]
            if not (a < 0.0 < b or b < 0.0 < a):
                continue
            nearest, change, aim = min(abs(a), abs(b)), abs(b - a), 0.0
            if kind == KINK:
                if change <= s.nearness**2 * largest[k]:  # only noise, as at rest on the kink
                    break
                near[k] = max(near[k], s.nearness * min(change * h / gap, 1e300))
                aim = min(near[k], abs(a)) / 2
            elif (nearest / change * nearest * gap if kind == PEAK else nearest) < 1.0:
                break  # a node lies within it, so the error estimate sees it
            landing = times[row] + gap * ((abs(a) - aim) / change if change < math.inf else 0.5)
            is_near = kind == KINK and abs(a) <= near[k]
            if row == 0 and (is_near or landing < 1e-14 * s.offset + s.shortest):
                start[k] = near[k] = 0.0
                landing = 0.0 if s.known else math.inf
            s.landing, is_switch = min(s.landing, landing), True
            break
    s.landings += is_switch

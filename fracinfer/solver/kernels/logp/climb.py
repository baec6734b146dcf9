"""L-BFGS on a program's log-density, with a line search for the strong Wolfe conditions.

The methods are those of Nocedal and Wright, Numerical Optimization (2006), sections 7.2 and 3.5.
SciPy's would spend twice a gradient's time on each step, and hold Python's lock meanwhile.

What descends is ``-asinh(log-density)``, as from afar the log-density spans many orders of
magnitude. Directions and slopes are in units of the ``scales``.
"""

import math
from collections.abc import Callable

from fracinfer.solver.kernels.logp import records as r
from fracinfer.solver.kernels.runtime.allocation import release, zeros
from fracinfer.solver.kernels.runtime.intrinsics import at, call, kernel, reader_of
from fracinfer.solver.kernels.runtime.pointers import Doubles
from fracinfer.solver.kernels.shared.rows import add_multiple, dot

climb_at: Callable[[int], r.ClimbRecord] = reader_of(r.ClimbRecord)
Trial = tuple[float, float, float]  # a step along the direction, the objective, and its slope
_TRIALS = 12  # in a line search: it gives up at the tiny jumps of an adaptive mesh
_DECREASE, _FLATTER = 1e-3, 0.9  # Wolfe's two constants


@kernel
def _try(record: r.ClimbRecord, direction: Doubles, step: float, state: Doubles) -> Trial:
    """Fill a state. Where the data are impossible it is worse than the start, but finite."""
    n, here = record.size, record.here
    point, gradient = at(state, r.OF_STATE), at(state, r.OF_STATE + n)
    for k in range(n):
        point[k] = here[r.OF_STATE + k] + step * direction[k] * record.scales[k]
    is_rejected = call(record.function, n, point, gradient, at(state, r.LOGP), record.program) != 0
    logp = state[r.LOGP]
    state[r.OBJECTIVE] = here[r.OBJECTIVE] + 1 if is_rejected else -math.asinh(logp)
    for k in range(n):
        gradient[k] = 0.0 if is_rejected else gradient[k] * record.scales[k] / -math.hypot(1, logp)
    record.counts[r.EVALUATIONS] += 1
    return step, state[r.OBJECTIVE], dot(gradient, direction, n)


@kernel
def _between(low: Trial, high: Trial) -> float:
    """The step at the minimum of the cubic through both, kept away from the ends."""
    width = high[0] - low[0]
    near, far = low[2] * width, high[2] * width
    bend = near + far - 3 * (high[1] - low[1])
    root = math.sqrt(bend * bend - near * far)
    share = 1 - (far + root - bend) / (far - near + 2 * root)
    return low[0] + width * (min(max(share, 0.01), 0.9) if share == share else 0.5)


@kernel
def _copy(source: Doubles, target: Doubles, count: int) -> None:
    for k in range(count):
        target[k] = source[k]


@kernel
def _search(record: r.ClimbRecord, direction: Doubles, step: float, best: Doubles) -> bool:
    """Put the state at an acceptable step in ``best``. Returns whether any was lower."""
    n, state = record.size, zeros(r.OF_STATE + 2 * record.size)
    start = 0.0, record.here[r.OBJECTIVE], dot(at(record.here, r.OF_STATE + n), direction, n)
    low, high = start, (math.inf, 0.0, 0.0)
    for _ in range(_TRIALS if start[2] < 0 else 0):
        trial = _try(record, direction, step, state)
        if trial[1] > start[1] + _DECREASE * step * start[2] or trial[1] >= low[1]:
            high = trial
        else:
            low, high = trial, low if trial[2] * (high[0] - step) >= 0 else high
            _copy(state, best, r.OF_STATE + 2 * n)
            if abs(trial[2]) <= -_FLATTER * start[2]:
                break
        step = _between(low, high) if high[0] < math.inf else 4 * step
    release(state)
    return low[0] > 0


@kernel
def _pair(record: r.ClimbRecord, age: int) -> tuple[Doubles, Doubles, Doubles]:
    """A past move, the change of the gradient over it, and their product. The newest has age 0."""
    slot = (record.counts[r.PAIRS] - 1 - age) % r.CLIMB_MEMORY
    move = at(record.pairs, slot * (2 * record.size + 1))
    return move, at(move, record.size), at(move, 2 * record.size)


@kernel
def _direct(record: r.ClimbRecord, direction: Doubles, shares: Doubles) -> None:
    """Newton's direction, with the inverse Hessian that the pairs imply."""
    n, count = record.size, min(record.counts[r.PAIRS], r.CLIMB_MEMORY)
    for k in range(n):
        direction[k] = -record.here[r.OF_STATE + n + k]
    scale = 1.0
    for age in range(count):
        move, change, product = _pair(record, age)
        shares[age] = dot(move, direction, n) / product[0]
        add_multiple(direction, -shares[age], change, n)
        scale = scale if age else product[0] / dot(change, change, n)
    for k in range(n):
        direction[k] *= scale
    for age in range(count - 1, -1, -1):
        move, change, product = _pair(record, age)
        add_multiple(direction, shares[age] - dot(change, direction, n) / product[0], move, n)


@kernel
def _remember(record: r.ClimbRecord, best: Doubles, spare: Doubles) -> None:
    """Keep the move to ``best`` as a pair, unless the objective curves downwards along it."""
    n, new, old = record.size, at(best, r.OF_STATE), at(record.here, r.OF_STATE)
    for k in range(n):
        spare[k], spare[n + k] = (new[k] - old[k]) / record.scales[k], new[n + k] - old[n + k]
    spare[2 * n] = dot(spare, at(spare, n), n)
    if spare[2 * n] > -1e-15 * dot(spare, at(old, n), n):
        record.counts[r.PAIRS] += 1
        _copy(spare, _pair(record, 0)[0], 2 * n + 1)


def advance(address: int, iterations: int) -> int:
    """Take up to so many steps. Returns 1 if the climb has ended."""
    record = climb_at(address)
    n, here, has_ended = record.size, record.here, False
    direction, best, spare = zeros(n), zeros(r.OF_STATE + 2 * n), zeros(2 * n + r.CLIMB_MEMORY)
    for _ in range(iterations):
        _direct(record, direction, spare)
        has_pairs = record.counts[r.PAIRS] > 0
        step = 1.0 if has_pairs else 1 / math.sqrt(dot(direction, direction, n))
        if _search(record, direction, step, best):
            before, after = here[r.OBJECTIVE], best[r.OBJECTIVE]
            has_ended = before - after <= record.tolerance * max(abs(before), abs(after), 1.0)
            _remember(record, best, spare)
            _copy(best, here, r.OF_STATE + 2 * n)
        else:  # the pairs may mislead, so try once more without them
            has_ended, record.counts[r.PAIRS] = not has_pairs, 0
        if has_ended:
            break
    release(direction, best, spare)
    return 1 if has_ended else 0

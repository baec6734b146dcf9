"""Polish roots, and follow them, one row after another: see `dynamics.homotopy.path_tracking`."""

import math

from fracinfer.solver.kernels.homotopy.newton import system_at
from fracinfer.solver.kernels.homotopy.records import END
from fracinfer.solver.kernels.runtime.allocation import release, zeros
from fracinfer.solver.kernels.runtime.intrinsics import address_of, at, call, kernel
from fracinfer.solver.kernels.runtime.pointers import Doubles

_MAX_STEPS = 3000
_NOISE = 1e-7


@kernel
def _largest(vector: Doubles, n: int) -> float:
    """The maximum norm, with NaN counted as infinite."""
    most = 0.0
    for k in range(n):
        square = vector[2 * k] ** 2 + vector[2 * k + 1] ** 2
        most = max(most, square) if square < math.inf else math.inf
    return math.sqrt(most)


def polish(
    address: int, rows: int, iterations: int, z: Doubles, logs: Doubles, found: Doubles
) -> None:
    """Newton's method, in place. ``found`` gets each row's error, and its last response's size."""
    record = system_at(address)
    n = record.unknowns
    change, response = zeros(2 * n), zeros(2 * n)
    for row in range(rows):
        own, error, gain = at(z, 2 * row * n), math.inf, math.inf
        for _ in range(iterations):
            call(record.newton, address, own, at(logs, 2 * row * record.terms), 0, change, response)
            size, gain, height = _largest(change, n), _largest(response, n), 0.0
            if not (size < math.inf and gain < 1e14):
                break
            for k in range(2 * n):
                own[k] += change[k]
                height = height if k % 2 else max(height, abs(own[k]))
            rounding = 1e-15 * gain * (1 + height)
            left = 10 * gain * size**2  # the next step, by quadratic convergence
            if size < 1e-2 and (left < 1e-12 or size < rounding):
                error = max(rounding, 1e-12)
                break
        found[2 * row], found[2 * row + 1] = error, gain
    release(change, response)


@kernel
def _follow(
    address: int, care: int, z: Doubles, start: Doubles, target: Doubles, tangent: Doubles
) -> float:
    """Returns the share of the path that remains."""
    record = system_at(address)
    n, farthest, contraction = record.unknowns, 0.4 / care, 0.15 / care
    drift, logs = zeros(2 * record.terms), zeros(2 * record.terms)
    guess, change, new_tangent, curvature = zeros(2 * n), zeros(2 * n), zeros(2 * n), zeros(2 * n)
    for k in range(2 * record.terms):
        drift[k] = start[k] - target[k]
    call(record.newton, address, z, start, address_of(drift), change, tangent)
    left, step_size = 1.0, min(1.0, 0.5 / care / (_largest(tangent, n) + 1e-300))
    for _ in range(_MAX_STEPS):
        h, size, next_size = min(step_size, left), 0.0, 0.0
        for k in range(2 * record.terms):
            logs[k] = target[k] + (left - h) * drift[k]
        for k in range(2 * n):
            guess[k] = z[k] - h * (tangent[k] - h / 2 * curvature[k])
        for _ in range(2):
            call(record.newton, address, guess, logs, address_of(drift), change, new_tangent)
            size, next_size = next_size, _largest(change, n)
            for k in range(2 * n):
                guess[k] += change[k]
        error_ratio = size / farthest
        if size < math.inf:
            error_ratio = max(error_ratio, next_size / max(contraction * size, _NOISE))
        growth = min(max((0.3 / (error_ratio + 1e-300)) ** (1 / 3), 0.3), 3.0)
        if error_ratio <= 1 and _largest(new_tangent, n) < math.inf:
            for k in range(2 * n):
                curvature[k] = (tangent[k] - new_tangent[k]) / h
                z[k], tangent[k] = guess[k], new_tangent[k]
            left, step_size = left - h, h * growth
        else:
            for k in range(2 * n):
                curvature[k] /= 2
            step_size = h * min(growth, 0.5)
        if not (left > END and step_size > 1e-7 * left):
            break
    release(drift, logs, guess, change, new_tangent, curvature)
    return left


def track(
    address: int,
    rows: int,
    care: int,
    z: Doubles,
    start: Doubles,
    target: Doubles,
    tangents: Doubles,
    remaining: Doubles,
) -> None:
    """Follow each root, in place."""
    record = system_at(address)
    for row in range(rows):
        to_z, to_logs = 2 * row * record.unknowns, 2 * row * record.terms
        own, first, last = at(z, to_z), at(start, to_logs), at(target, to_logs)
        remaining[row] = _follow(address, care, own, first, last, at(tangents, to_z))

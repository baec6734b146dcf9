"""Newton's method for the stages of one implicit step, ``Y = history + A g(Y)``.

``Y``, ``history`` and ``g`` are [stage, state]; ``A`` is [state, stage, stage]. The unknowns are
ordered by state, so a banded model gives a banded matrix, whose zeros the elimination skips.
"""

import math
from typing import Any

from fracinfer.solver.kernels.layout import WINDOW
from fracinfer.solver.kernels.machine import (
    LARGEST,
    Pointer,
    Problem,
    at,
    call,
    doubles,
    kernel,
    release,
    zeros,
)

Work = Any
_ITERATIONS = 30
_TINY = 1e-280


@kernel
def new_work(n: int) -> Work:
    """The matrix, its pivots, its rows' scales, the Jacobians of the stages, and a vector."""
    size = WINDOW * n
    return zeros(size * size), zeros(size), zeros(size), zeros(WINDOW * n * n), zeros(size)


@kernel
def release_work(work: Work) -> None:
    release(work[0], work[1], work[2], work[3], work[4])


@kernel
def factorise(matrix: Pointer, pivots: Pointer, scale: Pointer, size: int) -> None:
    """LU in place, with pivots chosen by ``scale``. The diagonal is left inverted."""
    for column in range(size):
        best, largest = column, -1.0
        for row in range(column, size):
            candidate = abs(matrix[row * size + column]) * scale[row]
            if candidate > largest:
                best, largest = row, candidate
        pivots[column] = best
        top = at(matrix, column * size)
        if best != column:
            other = at(matrix, best * size)
            scale[best] = scale[column]
            for k in range(size):
                top[k], other[k] = other[k], top[k]
        top[column] = 1.0 / top[column]
        end = size
        while end > column + 1 and top[end - 1] == 0.0:
            end -= 1
        for row in range(column + 1, size):
            other = at(matrix, row * size)
            if other[column] != 0.0:
                multiple = other[column] * top[column]
                other[column] = multiple
                for k in range(column + 1, end):
                    other[k] -= multiple * top[k]


@kernel
def substitute(matrix: Pointer, pivots: Pointer, x: Pointer, size: int) -> None:
    for row in range(size):
        other = int(pivots[row])
        value, x[other] = x[other], x[row]
        for k in range(row):
            value -= matrix[row * size + k] * x[k]
        x[row] = value
    for row in range(size - 1, -1, -1):
        value = x[row]
        for k in range(size - 1, row, -1):
            value -= matrix[row * size + k] * x[k]
        x[row] = value * matrix[row * size + row]


@kernel
def substitute_transposed(matrix: Pointer, pivots: Pointer, x: Pointer, size: int) -> None:
    for row in range(size):
        x[row] *= matrix[row * size + row]
        for k in range(row + 1, size):
            x[k] -= matrix[row * size + k] * x[row]
    for row in range(size - 1, -1, -1):
        for k in range(row):
            x[k] -= matrix[row * size + k] * x[row]
    for row in range(size - 1, -1, -1):
        other = int(pivots[row])
        x[row], x[other] = x[other], x[row]


@kernel
def _linearise(
    problem: Problem, drivers: Pointer, constants: Pointer, a: Pointer, y: Pointer, work: Work
) -> None:
    """Factorise ``I - A dg/dY``. On entry the scales hold the size of each row's residual.

    Rows are scaled by the size of their state. Otherwise rounding errors of large states would
    leak into small ones, and a species that is absent would invade.
    """
    matrix, pivots, scale, jacobians, _ = work
    n = problem.states
    size = WINDOW * n
    for b in range(WINDOW):
        own = at(drivers, b * problem.drivers_size)
        call(problem.jacobian, own, at(y, b * n), constants, at(jacobians, b * n * n))
    for i in range(n):
        magnitude = _TINY
        for b in range(WINDOW):
            magnitude += abs(y[b * n + i]) + scale[i * WINDOW + b]
        for row in range(i * WINDOW, i * WINDOW + WINDOW):
            scale[row] = 1.0 / magnitude
            for j in range(n):
                for b in range(WINDOW):
                    slope = jacobians[(b * n + i) * n + j]
                    matrix[row * size + j * WINDOW + b] = -a[row * WINDOW + b] * slope
            matrix[row * size + row] += 1.0
    factorise(matrix, pivots, scale, size)


@kernel
def solve_stages(
    problem: Problem,
    drivers: Pointer,
    constants: Pointer,
    a: Pointer,
    history: Pointer,
    y: Pointer,
    g: Pointer,
    work: Work,
) -> bool:
    """Fill ``y`` and ``g``, starting from the node before ``y``. On failure, NaN marks the state.

    It iterates to rounding error, so that the result is a smooth function of the parameters.
    """
    matrix, pivots, scale, _, change = work
    n = problem.states
    before = at(y, -n)
    for k in range(WINDOW * n):
        y[k] = y[k - n]
    previous, worst, is_stale, has_converged = math.inf, 0, True, False
    for iteration in range(_ITERATIONS):
        for b in range(WINDOW):
            own = at(drivers, b * problem.drivers_size)
            call(problem.rate, own, at(y, b * n), constants, at(g, b * n))
        if has_converged:
            return True
        for i in range(n):
            for stage in range(WINDOW):
                row = i * WINDOW + stage
                residual = history[stage * n + i] - y[stage * n + i]
                for b in range(WINDOW):
                    residual += a[row * WINDOW + b] * g[b * n + i]
                change[row], scale[row] = residual, abs(residual)
                if not abs(residual) < LARGEST:
                    y[i] = math.nan
                    return False
        if is_stale:
            _linearise(problem, drivers, constants, a, y, work)
        substitute(matrix, pivots, change, WINDOW * n)

        relative = largest_change = largest_state = 0.0
        for i in range(n):
            moved, magnitude = 0.0, abs(before[i]) + _TINY
            for stage in range(WINDOW):
                y[stage * n + i] += change[i * WINDOW + stage]
                moved += abs(change[i * WINDOW + stage])
                magnitude += abs(y[stage * n + i])
            if not moved / magnitude <= relative:
                relative, worst = moved / magnitude, i
            largest_change = max(largest_change, moved)
            largest_state = max(largest_state, magnitude)
        if not relative < LARGEST:
            break
        # Where rounding stops the progress, a small change is as good as it can get.
        has_stalled = iteration > 2 and relative > 0.5 * previous
        is_small = relative < 1e-9 or largest_change < 1e-14 * largest_state
        has_converged = relative < 1e-13 or (has_stalled and is_small)
        is_stale = relative > 1e-3 or relative > 0.02 * previous
        previous = relative
    y[worst] = math.nan
    return False


@kernel
def solve_stages_backward(
    problem: Problem,
    drivers: Pointer,
    constants: Pointer,
    a: Pointer,
    y: Pointer,
    y_bar: Pointer,
    g_bar: Pointer,
    constants_bar: Pointer,
    work: Work,
) -> None:
    """By the implicit function theorem. Turns ``y_bar`` into the adjoint of the history."""
    matrix, pivots, scale, jacobians, bar = work
    n = problem.states
    for row in range(WINDOW * n):
        scale[row] = 0.0
    _linearise(problem, drivers, constants, a, y, work)
    for j in range(n):
        for b in range(WINDOW):
            value = y_bar[b * n + j]
            for i in range(n):
                value += jacobians[(b * n + i) * n + j] * g_bar[b * n + i]
            bar[j * WINDOW + b] = value
    substitute_transposed(matrix, pivots, bar, WINDOW * n)
    for i in range(n):
        for stage in range(WINDOW):
            row = i * WINDOW + stage
            y_bar[stage * n + i] = bar[row]
            for b in range(WINDOW):
                g_bar[b * n + i] += a[row * WINDOW + b] * bar[row]
    for b in range(WINDOW):
        own = at(drivers, b * problem.drivers_size)
        call(
            problem.rate_pullback,
            own,
            at(y, b * n),
            constants,
            at(g_bar, b * n),
            bar,
            constants_bar,
        )


@kernel
def drivers_of(problem: Problem, step: int) -> Pointer:
    """The drivers of a step's first stage."""
    return at(doubles(problem.drivers), (1 + step * WINDOW) * problem.drivers_size)

"""Newton's method for the stages of one implicit step, ``Y = history + A g(Y)``.

``Y``, ``history`` and ``g`` are [stage, state]; ``A`` is [state, stage, stage]. The unknowns are
ordered by `Sparsity.place`, so that a sparse model gives a band matrix.
"""

import math

from fracinfer.solver.kernels.runtime import records as r
from fracinfer.solver.kernels.runtime.allocation import release, zeros
from fracinfer.solver.kernels.runtime.intrinsics import LARGEST, at, call, kernel
from fracinfer.solver.kernels.runtime.pointers import Doubles
from fracinfer.solver.kernels.runtime.records import MeshRecord, SolveRecord
from fracinfer.solver.kernels.shared import banded
from fracinfer.solver.kernels.shared.memory import window_sum
from fracinfer.solver.kernels.shared.polynomials import radau_nodes

Work = tuple[Doubles, Doubles, Doubles, Doubles, Doubles]
_FRACTIONS = tuple(radau_nodes(r.WINDOW).tolist())
_ITERATIONS = 30
_TINY = 1e-280


@kernel
def matrix_shape(record: SolveRecord) -> tuple[int, int]:
    """The size and the band of the matrix."""
    return r.WINDOW * record.states, r.WINDOW * record.band + r.WINDOW - 1


@kernel
def new_work(record: SolveRecord) -> Work:
    """The matrix, its pivots, its rows' scales, the Jacobians of the stages, and a vector."""
    size, band = matrix_shape(record)
    matrix, jacobians = zeros(2 * banded.factor_size(size, band)), zeros(r.WINDOW * record.entries)
    return matrix, zeros(2 * size), zeros(size), jacobians, zeros(size + r.LANES)


@kernel
def release_work(work: Work) -> None:
    release(work[0], work[1], work[2], work[3], work[4])


@kernel
def weights_within(record: SolveRecord, row: Doubles, entry: int) -> Doubles:
    """The weight of each of the step's own stages in an entry's delayed state."""
    return at(row, record.first_delay + r.OF_DELAY * record.entry_delay[entry] + r.WITHIN)


@kernel
def _set_delayed(record: SolveRecord, forcing: Doubles, y: Doubles) -> None:
    """Add the stages' share to each delayed state whose lag is shorter than the step."""
    for k in range(record.delays):
        own = at(y, record.delayed_states[k])
        for b in range(r.WINDOW):
            block = at(forcing, b * record.forcing_size + record.first_delay + r.OF_DELAY * k)
            block[r.VALUE] = block[r.KNOWN] + window_sum(at(block, r.WITHIN), own, record.states)


@kernel
def _spread_over_stages(
    record: SolveRecord,
    forcing: Doubles,
    a: Doubles,
    jacobians: Doubles,
    matrix: Doubles,
    stride: int,
) -> None:
    """Enter each delayed entry of the Jacobian under the stages that it is read from."""
    entries, place = record.entries, record.place
    for k in range(entries):
        i, j = record.entry_row[k], record.entry_column[k]
        corner = at(matrix, r.WINDOW * (place[i] * stride + place[j]))
        for b in range(r.WINDOW if record.entry_delay[k] >= 0 else 0):
            within = weights_within(record, at(forcing, b * record.forcing_size), k)
            for c in range(r.WINDOW):
                for stage in range(r.WINDOW if within[c] else 0):
                    term = a[(i * r.WINDOW + stage) * r.WINDOW + b] * jacobians[b * entries + k]
                    corner[stage * stride + c] -= term * within[c]


@kernel
def linearise(
    record: SolveRecord, forcing: Doubles, constants: Doubles, a: Doubles, y: Doubles, work: Work
) -> None:
    """Factorise ``I - A dg/dY``. On entry the scales hold the size of each row's residual.

    Rows are scaled by the size of their state. Otherwise rounding errors of large states would
    leak into small ones, and a species that is absent would invade.
    """
    matrix, pivots, scale, jacobians, _ = work
    n, entries, place = record.states, record.entries, record.place
    size, band = matrix_shape(record)
    stride, has_delays = banded.row_stride(size, band), record.delays > 0
    for k in range(2 * banded.factor_size(size, band)):
        matrix[k] = 0.0
    for k in range(size, size + r.LANES):  # a failed step may have left NaN there
        work[4][k] = 0.0
    for b in range(r.WINDOW):
        own, partials = at(forcing, b * record.forcing_size), at(jacobians, b * entries)
        call(record.jacobian, own, at(y, b * n), constants, partials)
        for k in range(entries):
            if has_delays and record.entry_delay[k] >= 0:
                continue
            i, j = record.entry_row[k], record.entry_column[k]
            corner = at(matrix, r.WINDOW * (place[i] * stride + place[j]) + b)
            for stage in range(r.WINDOW):
                corner[stage * stride] = -a[(i * r.WINDOW + stage) * r.WINDOW + b] * partials[k]
    if has_delays:
        _spread_over_stages(record, forcing, a, jacobians, matrix, stride)
    for i in range(n):
        first, magnitude = place[i] * r.WINDOW, _TINY
        for b in range(r.WINDOW):
            magnitude += abs(y[b * n + i]) + scale[first + b]
        for row in range(first, first + r.WINDOW):
            scale[row] = 1.0 / magnitude
            matrix[row * stride + row] += 1.0
    banded.factorise(matrix, pivots, scale, size, band)


@kernel
def hold(record: SolveRecord, y: Doubles) -> None:
    """Guess that the stages equal the node before them, plus any doses that ``y`` already holds."""
    for k in range(r.WINDOW * record.states):
        y[k] = y[k - record.states] + (y[k] if record.doses else 0.0)


@kernel
def extrapolate(record: SolveRecord, ratio: float, y: Doubles) -> None:
    """Guess the stages from the cubic through the last four. ``ratio`` is this step over that."""
    n = record.states
    for k in range(r.WINDOW * n):
        y[k] = 0.0
    for stage in range(r.WINDOW):
        lag = -_FRACTIONS[stage] * ratio
        for k in range(r.WINDOW):
            c = at(record.basis, ((r.WINDOW - 1) * r.WINDOW + k) * r.WINDOW)
            weight = c[0] + lag * (c[1] + lag * (c[2] + lag * c[3]))
            for i in range(n):
                y[stage * n + i] += weight * y[(k - r.WINDOW) * n + i]


@kernel
def set_stage_matrix(weights: Doubles, scale: float, instant: float, a: Doubles) -> None:
    """One state's A. ``instant`` is the weight of g itself, which some derivatives have."""
    for k in range(r.WINDOW * r.WINDOW):
        a[k] = scale * weights[k]
    for stage in range(r.WINDOW):
        a[stage * (r.WINDOW + 1)] += instant


@kernel
def evaluate_stages(
    record: SolveRecord, forcing: Doubles, constants: Doubles, y: Doubles, g: Doubles
) -> None:
    _set_delayed(record, forcing, y)
    for b in range(r.WINDOW):
        own, first = at(forcing, b * record.forcing_size), b * record.states
        call(record.rhs, own, at(y, first), constants, at(g, first))


@kernel
def set_residuals(
    record: SolveRecord, a: Doubles, history: Doubles, y: Doubles, g: Doubles, work: Work
) -> int:
    """Ready the work for `linearise`. Returns a state whose residual is not finite, or else -1."""
    n, (_, _, scale, _, change) = record.states, work
    for i in range(n):
        for stage in range(r.WINDOW):
            row, own = record.place[i] * r.WINDOW + stage, at(a, (i * r.WINDOW + stage) * r.WINDOW)
            residual = history[stage * n + i] - y[stage * n + i] + window_sum(own, at(g, i), n)
            change[row], scale[row] = residual, abs(residual)
            if not abs(residual) < LARGEST:
                return i
    return -1


@kernel
def apply_change(record: SolveRecord, i: int, change: Doubles, y: Doubles) -> float:
    """Move the stages of one state by Newton's step, and give the distance."""
    moved, own = 0.0, at(change, record.place[i] * r.WINDOW)
    for stage in range(r.WINDOW):
        y[stage * record.states + i] += own[stage]
        moved += abs(own[stage])
    return moved


@kernel
def solve_stages(
    record: SolveRecord,
    forcing: Doubles,
    constants: Doubles,
    a: Doubles,
    history: Doubles,
    y: Doubles,
    g: Doubles,
    work: Work,
) -> bool:
    """Fill ``y`` and ``g``, starting from the guess in ``y``. On failure, NaN marks the state.

    It iterates to rounding error, so that the result is a smooth function of the parameters.
    """
    matrix, pivots, _, _, change = work
    n, (size, band) = record.states, matrix_shape(record)
    previous, worst, is_stale, has_converged = math.inf, 0, True, False
    for iteration in range(_ITERATIONS):
        evaluate_stages(record, forcing, constants, y, g)
        if has_converged:
            return True
        failed = set_residuals(record, a, history, y, g, work)
        if failed >= 0:
            y[failed] = math.nan
            return False
        if is_stale:
            linearise(record, forcing, constants, a, y, work)
        banded.substitute(matrix, pivots, change, size, band)

        relative = largest_change = largest_state = 0.0
        for i in range(n):
            moved, magnitude = apply_change(record, i, change, y), abs(y[i - n]) + _TINY
            for stage in range(r.WINDOW):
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
        left = relative * min(10 * relative / previous, 1.0) if iteration else relative
        has_converged = left < 1e-13 or (has_stalled and is_small)
        is_stale = relative > 0.03 or relative > 0.03 * previous
        previous = relative
    y[worst] = math.nan
    return False


@kernel
def solve_stages_backward(
    record: SolveRecord,
    forcing: Doubles,
    constants: Doubles,
    a: Doubles,
    y: Doubles,
    y_bar: Doubles,
    g_bar: Doubles,
    constants_bar: Doubles,
    work: Work,
) -> None:
    """The adjoint, by the implicit function theorem. ``y_bar`` becomes the history's."""
    matrix, pivots, scale, jacobians, bar = work
    n, entries, place = record.states, record.entries, record.place
    size, band = matrix_shape(record)
    for row in range(size):
        scale[row] = 0.0
    has_delays = record.delays > 0
    _set_delayed(record, forcing, y)
    linearise(record, forcing, constants, a, y, work)
    for b in range(r.WINDOW):
        for j in range(n):
            bar[place[j] * r.WINDOW + b] = y_bar[b * n + j]
    for b in range(r.WINDOW):
        for k in range(entries):
            i, j = record.entry_row[k], record.entry_column[k]
            share = jacobians[b * entries + k] * g_bar[b * n + i]
            if has_delays and record.entry_delay[k] >= 0:
                within = weights_within(record, at(forcing, b * record.forcing_size), k)
                for c in range(r.WINDOW):
                    bar[place[j] * r.WINDOW + c] += share * within[c] if within[c] else 0.0
            else:
                bar[place[j] * r.WINDOW + b] += share
    banded.substitute_transposed(matrix, pivots, bar, size, band)
    for i in range(n):
        for stage in range(r.WINDOW):
            y_bar[stage * n + i] = value = bar[place[i] * r.WINDOW + stage]
            for b in range(r.WINDOW):
                g_bar[b * n + i] += a[(i * r.WINDOW + stage) * r.WINDOW + b] * value
    for b in range(r.WINDOW):
        own = at(forcing, b * record.forcing_size)
        stage_y, stage_g_bar = at(y, b * n), at(g_bar, b * n)
        call(record.rhs_pullback, own, stage_y, constants, stage_g_bar, bar, constants_bar)


@kernel
def stages_to_constants(
    record: SolveRecord, forcing: Doubles, g: Doubles, by_q: Doubles, bars: Doubles, out: Doubles
) -> None:
    """Add the ``bars`` of the history to the adjoints of the orders, instant weights and slopes."""
    n, orders = record.states, record.orders
    for i in range(n):
        order = i if orders > 1 else 0
        for stage in range(r.WINDOW):
            bar = bars[stage * n + i]
            out[order] += bar * by_q[stage * n + i]
            out[orders + order] += bar * g[stage * n + i]
            out[2 * orders + n + i] += bar * forcing[stage * record.forcing_size + 1]


@kernel
def forcing_of(record: MeshRecord, step: int) -> Doubles:
    """The forcing at a step's first stage, for a system without delays."""
    return at(record.forcing, (1 + step * r.WINDOW) * record.forcing_size)

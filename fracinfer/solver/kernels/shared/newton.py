"""Newton's method for the stages of one implicit step, ``Y = history + A g(Y)``.

``Y``, ``history`` and ``g`` are [stage, state], as the model's functions want them. ``A`` has a
`Block` for each state. Newton's step is [state, stage].
"""

import math

from fracinfer.solver.kernels.runtime import records as r
from fracinfer.solver.kernels.runtime.allocation import few, release
from fracinfer.solver.kernels.runtime.blocks import (
    Block,
    filled,
    identity,
    in_each_row,
    load_block,
)
from fracinfer.solver.kernels.runtime.intrinsics import (
    LARGEST,
    at,
    call,
    kernel,
)
from fracinfer.solver.kernels.runtime.lanes import (
    gather_stages,
    load_stages,
    scatter,
    stages_from,
    store,
    total,
)
from fracinfer.solver.kernels.runtime.pointers import Doubles
from fracinfer.solver.kernels.runtime.records import SQUARE, WINDOW, SolveRecord
from fracinfer.solver.kernels.shared import sparse_lu
from fracinfer.solver.kernels.shared.memory import window_sum
from fracinfer.solver.kernels.shared.polynomials import radau_nodes

# Newton's matrix, the Jacobians of the stages, Newton's step, and `SQUARE` + states to spare.
Work = tuple[Doubles, Doubles, Doubles, Doubles]
_FRACTIONS = tuple(radau_nodes(WINDOW).tolist())
_TINY = 1e-280


@kernel
def new_work(record: SolveRecord, stacks: Work) -> Work:
    matrix, n = few(stacks[0], SQUARE * record.blocks), record.states
    jacobians = few(stacks[1], WINDOW * record.entries)
    return matrix, jacobians, few(stacks[2], WINDOW * n), few(stacks[3], SQUARE + n)


@kernel
def release_work(work: Work) -> None:
    release(work[0], work[1], work[2], work[3])


@kernel
def weights_within(record: SolveRecord, forcing: Doubles, entry: int, work: Work) -> Block:
    """For each stage, the weight of the step's own stages in an entry's delayed state."""
    first = record.first_delay + r.OF_DELAY * record.entry_delay[entry] + r.WITHIN
    for b in range(WINDOW):
        store(work[3], b * WINDOW, load_stages(forcing, b * record.forcing_size + first))
    return load_block(work[3], 0)


@kernel
def _set_delayed(record: SolveRecord, forcing: Doubles, y: Doubles) -> None:
    """Add the stages' share to each delayed state whose lag is shorter than the step."""
    for k in range(record.delays):
        own = at(y, record.delayed_states[k])
        for b in range(WINDOW):
            block = at(forcing, b * record.forcing_size + record.first_delay + r.OF_DELAY * k)
            block[r.VALUE] = block[r.KNOWN] + window_sum(at(block, r.WITHIN), own, record.states)


@kernel
def linearise(
    record: SolveRecord, forcing: Doubles, constants: Doubles, a: Doubles, y: Doubles, work: Work
) -> None:
    evaluate_jacobians(record, forcing, constants, y, work[1])
    factorise(record, forcing, a, work)


@kernel
def evaluate_jacobians(
    record: SolveRecord, forcing: Doubles, constants: Doubles, y: Doubles, jacobians: Doubles
) -> None:
    for b in range(WINDOW):
        own, result = at(forcing, b * record.forcing_size), at(jacobians, b * record.entries)
        call(record.jacobian, own, at(y, b * record.states), constants, result)


@kernel
def factorise(record: SolveRecord, forcing: Doubles, a: Doubles, work: Work) -> None:
    """Factorise ``I - A dg/dY``."""
    matrix, jacobians, _, spare = work
    n, entries = record.states, record.entries
    for block in range(record.blocks):
        store(matrix, block * SQUARE, filled(0.0))
    for i in range(n):
        store(matrix, record.diagonal[i] * SQUARE, identity())
    for k in range(entries):
        partials, place = gather_stages(jacobians, k, entries), record.entry_block[k] * SQUARE
        term = load_block(a, record.entry_row[k] * SQUARE) * in_each_row(partials)
        if record.entry_delay[k] >= 0:
            term = term @ weights_within(record, forcing, k, work)
        store(matrix, place, load_block(matrix, place) - term)
    sparse_lu.factorise(record, matrix, at(spare, SQUARE))


@kernel
def hold(record: SolveRecord, y: Doubles) -> None:
    """Guess that the stages equal the node before them, plus any doses that ``y`` already holds."""
    for k in range(WINDOW * record.states):
        y[k] = y[k - record.states] + (y[k] if record.doses else 0.0)


@kernel
def extrapolate(record: SolveRecord, ratio: float, y: Doubles) -> None:
    """Guess the stages from the cubic through the last four. ``ratio`` is this step over that."""
    n, basis = record.states, load_block(record.basis, (WINDOW - 1) * SQUARE)
    lags = stages_from(_FRACTIONS) * -ratio
    for i in range(n):
        c = gather_stages(y, i - WINDOW * n, n) @ basis
        scatter(y, i, n, c[0] + lags * (c[1] + lags * (c[2] + lags * c[3])))


@kernel
def set_stage_matrix(weights: Doubles, scale: float, instant: float, a: Doubles) -> None:
    """One state's A. ``instant`` is the weight of g itself, which some derivatives have."""
    store(a, 0, load_block(weights, 0) * scale + identity() * instant)


@kernel
def evaluate_stages(
    record: SolveRecord, forcing: Doubles, constants: Doubles, y: Doubles, g: Doubles
) -> None:
    _set_delayed(record, forcing, y)
    for b in range(WINDOW):
        own, first = at(forcing, b * record.forcing_size), b * record.states
        call(record.rhs, own, at(y, first), constants, at(g, first))


@kernel
def set_residuals(
    record: SolveRecord, a: Doubles, history: Doubles, y: Doubles, g: Doubles, change: Doubles
) -> int:
    """Put the residuals in ``change``. Returns a state whose own are not finite, or else -1."""
    n = record.states
    for i in range(n):
        integral = load_block(a, i * SQUARE) @ gather_stages(g, i, n)
        residual = gather_stages(history, i, n) - gather_stages(y, i, n) + integral
        store(change, i * WINDOW, residual)
        if not total(abs(residual)) < LARGEST:
            return i
    return -1


@kernel
def apply_change(record: SolveRecord, i: int, change: Doubles, y: Doubles) -> tuple[float, float]:
    """Move the stages of one state by Newton's step. Gives the distance, and their new size."""
    own = load_stages(change, i * WINDOW)
    moved = gather_stages(y, i, record.states) + own
    scatter(y, i, record.states, moved)
    return total(abs(own)), total(abs(moved))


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
    (matrix, _, change, _), n = work, record.states
    previous, worst, is_stale, has_converged = math.inf, 0, True, False
    for iteration in range(record.iterations):
        evaluate_stages(record, forcing, constants, y, g)
        if has_converged:
            return True
        failed = set_residuals(record, a, history, y, g, change)
        if failed >= 0:
            y[failed] = math.nan
            return False
        if is_stale:
            linearise(record, forcing, constants, a, y, work)
        sparse_lu.substitute(record, matrix, change)

        relative = largest_change = largest_state = 0.0
        for i in range(n):
            moved, magnitude = apply_change(record, i, change, y)
            magnitude += abs(y[i - n]) + _TINY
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
        has_converged = record.is_linear > 0 or left < 1e-13 or (has_stalled and is_small)
        is_stale = relative > 0.03 or relative > 0.03 * previous
        previous = relative
    y[worst] = math.nan
    return False


@kernel
def solve_linear_stages(
    record: SolveRecord,
    forcing: Doubles,
    constants: Doubles,
    a: Doubles,
    history: Doubles,
    y: Doubles,
    g: Doubles,
    work: Work,
) -> bool:
    """`solve_stages` for a linear system whose factors are ready: one iteration is exact."""
    matrix, _, change, _ = work
    evaluate_stages(record, forcing, constants, y, g)
    failed = set_residuals(record, a, history, y, g, change)
    sparse_lu.substitute(record, matrix, change)
    for i in range(record.states):
        if not apply_change(record, i, change, y)[1] < LARGEST and failed < 0:
            failed = i
    evaluate_stages(record, forcing, constants, y, g)
    if failed >= 0:
        y[failed] = math.nan
    return failed < 0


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
    (matrix, jacobians, bar, _), n, entries = work, record.states, record.entries
    _set_delayed(record, forcing, y)
    if not record.shares_factors:
        evaluate_jacobians(record, forcing, constants, y, jacobians)
    if not record.keeps_factors:
        factorise(record, forcing, a, work)
    for i in range(n):
        store(bar, i * WINDOW, gather_stages(y_bar, i, n))
    for k in range(entries):
        i, place = record.entry_row[k], record.entry_column[k] * WINDOW
        share = gather_stages(jacobians, k, entries) * gather_stages(g_bar, i, n)
        if record.entry_delay[k] >= 0:
            share = share @ weights_within(record, forcing, k, work)
        store(bar, place, load_stages(bar, place) + share)
    sparse_lu.substitute_transposed(record, matrix, bar)
    for i in range(n):
        own = load_stages(bar, i * WINDOW)
        scatter(y_bar, i, n, own)
        scatter(g_bar, i, n, gather_stages(g_bar, i, n) + own @ load_block(a, i * SQUARE))
    for b in range(WINDOW):
        row = at(forcing, b * record.forcing_size)
        stage_y, stage_g_bar = at(y, b * n), at(g_bar, b * n)
        call(record.rhs_pullback, row, stage_y, constants, stage_g_bar, bar, constants_bar)


@kernel
def stages_to_constants(
    record: SolveRecord, forcing: Doubles, g: Doubles, by_q: Doubles, bars: Doubles, out: Doubles
) -> None:
    """Add the ``bars`` of the history to the adjoints of the orders, instant weights and slopes."""
    n, orders = record.states, record.orders
    elapsed = gather_stages(forcing, 1, record.forcing_size)
    for i in range(n):
        order, bar = i if orders > 1 else 0, gather_stages(bars, i, n)
        out[order] += total(bar * gather_stages(by_q, i, n))
        out[orders + order] += total(bar * gather_stages(g, i, n))
        out[2 * orders + n + i] += total(bar * elapsed)

"""Try one step of `fixed.implicit`, and estimate its error.

The cubic through the stages' g misses the g at the start of the step by a *defect*. The error is
what that defect would change, passed through Newton's matrix so that stiff states do not inflate
it (Hairer and Wanner, Solving Ordinary Differential Equations II, IV.8).
"""

import math

from fracinfer.solver.kernels.adaptive.records import PAST, AdaptiveRecord
from fracinfer.solver.kernels.adaptive.workspace import adaptive_at
from fracinfer.solver.kernels.runtime.blocks import load_block
from fracinfer.solver.kernels.runtime.intrinsics import at, kernel
from fracinfer.solver.kernels.runtime.lanes import gather_stages, load_stages, scatter, store, total
from fracinfer.solver.kernels.runtime.pointers import Doubles
from fracinfer.solver.kernels.runtime.records import SQUARE, WINDOW
from fracinfer.solver.kernels.shared import newton
from fracinfer.solver.kernels.shared.memory import window_sum
from fracinfer.solver.kernels.shared.newton import Work
from fracinfer.solver.kernels.shared.sparse_lu import substitute

# The terms of g are known only to rounding, and to this share of the tolerance. Where they cancel,
# that sets a state's error.
_ROUNDING, _INHERITED = 1e-14, 0.01
_ITERATIONS, _AT_A_JUMP = 8, 30  # a shorter step does not help Newton's method over a jump
# The share of the tolerance that Newton's method may leave. A gradient assumes that it leaves none.
_LEFT, _LEFT_FOR_GRADIENTS = 3e-3, 1e-7


@kernel
def newton_work(s: AdaptiveRecord) -> Work:
    return (s.matrix, s.jacobians, s.change, s.for_newton)


@kernel
def set_stage_matrices(s: AdaptiveRecord) -> None:
    for i in range(s.states):
        order, unit = i if s.stride else 0, at(s.table, i * s.stride + s.exponentials)
        newton.set_stage_matrix(
            unit, s.power[order], s.fixed[s.orders + order], at(s.local, i * SQUARE)
        )


@kernel
def _guess(s: AdaptiveRecord, y: Doubles) -> None:
    """Guess the stages from the last step's cubic if that can be trusted; else hold its value."""
    newton.hold(s, y)
    if s.may_extrapolate and s.known >= WINDOW and s.last_step > s.step / 6:
        newton.extrapolate(s, s.step / s.last_step, y)


@kernel
def _read_jacobian(s: AdaptiveRecord, y: Doubles) -> None:
    """Allow for the noise in g, and bound the growth over the step by Gershgorin's discs."""
    n, rows, columns = s.states, s.entry_row, s.entry_column
    partials, k, s.growth = at(s.jacobians, (WINDOW - 1) * s.entries), 0, 0.0
    for i in range(n):
        terms = disc = diagonal = 0.0
        while k < s.entries and rows[k] == i:
            terms += abs(partials[k] * y[(WINDOW - 1) * n + columns[k]])
            disc += partials[k] if columns[k] == i else abs(partials[k])
            diagonal += abs(partials[k]) if columns[k] == i else 0.0
            k += 1
        noise = _ROUNDING + _INHERITED * s.tolerance[i if s.stride else 0]
        weight = s.local[(i + 1) * SQUARE - 1] * 16  # the step to its order, roughly
        s.allowed[i] += noise * weight * terms / (1.0 + weight * diagonal)
        s.growth = max(s.growth, disc * s.power[i if s.stride else 0])


@kernel
def _solve_stages(s: AdaptiveRecord, y: Doubles, g: Doubles) -> bool:
    n, a, work = s.states, s.local, newton_work(s)
    constants, forcing, change = s.fixed, s.forcing, s.change
    previous, is_stale = math.inf, True
    for iteration in range(_ITERATIONS if s.known else _AT_A_JUMP):
        newton.evaluate_stages(s, forcing, constants, y, g)
        failed = newton.set_residuals(s, a, s.history, y, g, change)
        if failed >= 0:
            s.worst = failed
            return False
        if is_stale:
            newton.linearise(s, forcing, constants, a, y, work)
        if iteration == 0:
            _read_jacobian(s, y)
        substitute(s, s.matrix, change)
        moved = 0.0  # in tolerances
        for i in range(n):
            tolerance = s.tolerance[i if s.stride else 0]
            share = newton.apply_change(s, i, change, y)[0]
            share /= s.allowed[i] + tolerance * abs(y[(WINDOW - 1) * n + i])
            if not share <= moved:
                moved, s.worst = share, i
        rate, left = moved / previous, _LEFT_FOR_GRADIENTS if s.is_taped else _LEFT
        if moved * (min(2 * rate, 1.0) if iteration else 1.0) < left or (
            rate > 0.5 and moved < 0.3
        ):
            for k in range(s.entries):  # g follows the last change, so the stages' equations hold
                shift = load_stages(change, s.entry_column[k] * WINDOW)
                if s.entry_delay[k] >= 0:
                    shift = newton.weights_within(s, forcing, k, work) @ shift
                for b in range(WINDOW):
                    partial = s.jacobians[b * s.entries + k] if shift[b] else 0.0
                    g[b * n + s.entry_row[k]] += partial * shift[b]
            return True
        if s.known and iteration > 1 and not rate < 1.0:
            return False
        previous, is_stale = moved, rate > 0.05 or not s.known
    return False


@kernel
def _estimate_error(s: AdaptiveRecord, y: Doubles, g: Doubles) -> None:
    n, change, error = s.states, s.change, s.error
    basis, weights = s.window, s.spare
    for k in range(WINDOW):  # with no g at the start, the cubic term stands for the defect
        c = at(basis, k * WINDOW)
        weights[k] = c[0] + c[1] + c[2] + c[3] if s.known else c[3] / 4
    for i in range(n):
        defect = (g[i - n] if s.known else 0.0) - window_sum(weights, at(g, i), n)
        defect *= s.power[i if s.stride else 0]
        store(change, i * WINDOW, load_stages(s.defect_weights, 0) * defect)
    substitute(s, s.matrix, change)
    for i in range(n):
        error[i] = total(abs(load_stages(change, i * WINDOW)))


def attempt(address: int) -> None:
    s = adaptive_at(address)
    n = s.states
    y, g = at(s.y, PAST * n), at(s.g, PAST * n)
    s.window = at(s.basis, (WINDOW - 1) * SQUARE)
    set_stage_matrices(s)
    _guess(s, y)
    s.may_extrapolate = _solve_stages(s, y, g)
    if not s.may_extrapolate:
        s.error[s.worst] = math.inf
        return
    _estimate_error(s, y, g)
    for i in range(n if s.is_taped else 0):
        unit = i * s.stride + s.exponentials
        weights = load_block(s.table, unit + s.to_by_q) + s.log_step * load_block(s.table, unit)
        within = s.power[i if s.stride else 0] * (weights @ gather_stages(g, i, n))
        scatter(s.by_q, i, n, gather_stages(s.by_q, i, n) + within)

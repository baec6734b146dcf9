"""Try one step of `fixed.adams`, with weights made for the steps behind it."""

from fracinfer.solver.kernels.adaptive.records import NOW, PAST, AdaptiveRecord
from fracinfer.solver.kernels.adaptive.workspace import adaptive_at, set_forcing
from fracinfer.solver.kernels.runtime.intrinsics import at, call, kernel
from fracinfer.solver.kernels.runtime.pointers import Doubles
from fracinfer.solver.kernels.runtime.records import WINDOW
from fracinfer.solver.kernels.shared.memory import window_sum

_MILNE = 0.1  # the corrector's error over its distance from the predictor; 19/270 on equal steps


@kernel
def _integrate(s: AdaptiveRecord, end: int, count: int, y: Doubles) -> None:
    """Set y to the history plus the integral of the polynomial through the ``count`` values of g
    before the row ``end``. Its basis stays in ``adams_window``, and its last weight in ``change``.
    """
    n, basis, times = s.states, s.adams_window, at(s.times, end - WINDOW)
    weights, inverse = at(basis, WINDOW * WINDOW), 1.0 / s.step
    for k in range(WINDOW):
        c0, c1, c2, c3, below = 1.0 if k >= WINDOW - count else 0.0, 0.0, 0.0, 0.0, 1.0
        for j in range(WINDOW - count, WINDOW):
            if j != k and k >= WINDOW - count:
                lag = 1.0 - times[j] * inverse
                c0, c1, c2, c3 = -lag * c0, c0 - lag * c1, c1 - lag * c2, c2 - lag * c3
                below *= (times[j] - times[k]) * inverse
        own, scale = at(basis, k * WINDOW), 1.0 / below
        own[0], own[1], own[2], own[3] = c0 * scale, c1 * scale, c2 * scale, c3 * scale
    for i in range(n):
        if i < s.orders:
            for k in range(WINDOW):
                unit = window_sum(at(basis, k * WINDOW), at(s.integrals, i * WINDOW), 1)
                weights[k] = s.power[i] * unit
        g = at(s.g, (end - WINDOW) * n + i)
        y[i] = s.history[i] + window_sum(weights, g, n)
        s.change[i] = weights[WINDOW - 1]


def attempt(address: int) -> None:
    s = adaptive_at(address)
    n, constants, forcing, error = s.states, s.fixed, s.forcing, s.error
    y, g, before = at(s.y, PAST * n), at(s.g, PAST * n), at(s.y, NOW * n)
    other_y, other_g, weight = at(y, n), at(g, n), s.change  # rows that one stage leaves
    _integrate(s, PAST, min(s.known, WINDOW), other_y)
    call(s.rhs, forcing, other_y, constants, g)
    _integrate(s, PAST + 1, min(s.known + 1, WINDOW), y)
    s.window = s.adams_window
    for i in range(n):
        other_g[i] = g[i]
    call(s.rhs, forcing, y, constants, g)
    for i in range(n):
        error[i] = abs(weight[i] * (g[i] - other_g[i]))
        error[i] += _MILNE * abs(y[i] - other_y[i]) if s.known else 0.0
        other_y[i] = 0.75 * before[i] + 0.25 * y[i]
    if not s.known:  # the first step takes g as constant, so see how much it changes
        set_forcing(s, s.offset + s.step / 4, at(forcing, s.forcing_size))
        call(s.rhs, at(forcing, s.forcing_size), other_y, constants, other_g)
        for i in range(n):
            error[i] = max(abs(weight[i] * (g[i] - other_g[i])), error[i])

"""The generalised Caputo derivative: the integral of ``k(t - s) y'(s)`` equals g, with ``k = 1/F``.

The kernel k is the user's, so nothing can be tabulated and the cost is quadratic in the steps. On
each step ``U = y'`` is the cubic through the Radau nodes, and the equation is collocated there:

    L U = g(Y) - past,    Y = y_before + h B U,

where ``L`` integrates the kernel over the step itself and ``B`` is the Radau matrix. With
``A = h B / L`` this is ``Y = (y_before - A past) + A g(Y)``, the system that `newton` solves.
The tape holds U at each node.
"""

import math

import numpy as np

from fracinfer.solver.kernels.runtime.allocation import release, stack, zeros
from fracinfer.solver.kernels.runtime.blocks import Block, inverse, load_block
from fracinfer.solver.kernels.runtime.intrinsics import at, call, kernel, record_at
from fracinfer.solver.kernels.runtime.lanes import gather_stages, load_stages, scatter, store
from fracinfer.solver.kernels.runtime.pointers import Doubles
from fracinfer.solver.kernels.runtime.records import SQUARE, WINDOW, MeshRecord
from fracinfer.solver.kernels.shared import polynomials
from fracinfer.solver.kernels.shared.constants import mesh_forcing
from fracinfer.solver.kernels.shared.memory import window_sum, window_sum_backward
from fracinfer.solver.kernels.shared.newton import (
    hold,
    new_work,
    release_work,
    solve_stages,
    solve_stages_backward,
)

_NODES = polynomials.radau_nodes(WINDOW)
_BASIS = polynomials.lagrange_coefficients(_NODES)
_POWERS = np.arange(1, WINDOW + 1)
_INTEGRALS = (_NODES[:, None] ** _POWERS / _POWERS) @ _BASIS.T  # B
_POINTS, _WEIGHTS = polynomials.gauss_rule(5)
_PANEL_RATIO = 1.5  # of the lags at the two ends of a panel; the rule then errs by about 1e-10

# Next to the singularity: lag = L exp(-u), on panels that widen in u. Beyond the last one the
# kernel is taken for a power law, which near q = 1 still holds a good part of the integral.
_EDGES = np.array([0, 0.7, 1.6, 3, 5, 8, 13, 22, 38, 70, 130, 200.0])
_DEEP, _DEEP_WEIGHTS = polynomials.gauss_rule(6)
_NEAR = np.exp(-(_EDGES[:-1, None] + np.diff(_EDGES)[:, None] * _DEEP)).ravel()
_NEAR_WEIGHTS = _NEAR * (np.diff(_EDGES)[:, None] * _DEEP_WEIGHTS).ravel()
_TAIL, _TAIL_SPAN = math.exp(-_EDGES[-1]), 10.0
_NEAR_COUNT, _COUNT = len(_NEAR), len(_POINTS)

# What every integral of a pass reads and writes: the record, the constants, the moments, the
# adjoints of the constants, and whether the pass goes backward.
Pass = tuple[MeshRecord, Doubles, Doubles, Doubles, bool]


@kernel
def _basis(b: int, x: float) -> float:
    return _BASIS[b, 0] + x * (_BASIS[b, 1] + x * (_BASIS[b, 2] + x * _BASIS[b, 3]))


@kernel
def _sample(given: Pass, lag: float, x: float, weight: float) -> None:
    """Add ``weight k(lag) l_b(x)`` to the moment of each Lagrange polynomial l_b; or the adjoint.

    ``moments`` is [order, basis polynomial], followed by room for the lag and the kernel.
    """
    record, constants, moments, bars, is_backward = given
    room = at(moments, 2 * record.orders * WINDOW)
    room[0] = lag
    k, moments_bar = at(room, 1), at(moments, record.orders * WINDOW)
    call(record.memory_kernel, room, constants, k)
    for order in range(record.orders):
        k_bar = 0.0
        for b in range(WINDOW):
            share = weight * _basis(b, x)
            moments[order * WINDOW + b] += share * k[order]
            k_bar += share * moments_bar[order * WINDOW + b]
        k[order] = k_bar
    if is_backward:
        call(record.memory_kernel_pullback, room, constants, k, bars)


@kernel
def _new_moments(record: MeshRecord) -> Doubles:
    """The moments, their adjoints, and the room that `_sample` and `_tail` work in."""
    return zeros(2 * record.orders * WINDOW + 2 * (record.orders + 1))


@kernel
def _tail(given: Pass, lag: float, x: float) -> None:
    """Add the integral over [0, lag], ``lag k(lag) / e``, with k fitted by ``c s**(e - 1)``."""
    record, constants, moments, bars, is_backward = given
    outer = at(moments, 2 * record.orders * WINDOW)
    inner = at(outer, record.orders + 1)
    outer[0], inner[0] = lag, lag * math.exp(-_TAIL_SPAN)
    call(record.memory_kernel, outer, constants, at(outer, 1))
    call(record.memory_kernel, inner, constants, at(inner, 1))
    for order in range(record.orders):
        k, deeper = outer[1 + order], inner[1 + order]
        exponent = 1.0 - math.log(deeper / k) / _TAIL_SPAN
        # A kernel that is bounded or not integrable is no derivative: the solve fails.
        area = lag * k / exponent if 0.0 < exponent < 1.0 else math.nan
        bar = 0.0
        for b in range(WINDOW):
            moments[order * WINDOW + b] += area * _basis(b, x)
            bar += moments[(record.orders + order) * WINDOW + b] * _basis(b, x)
        through_exponent = bar * area / (exponent * _TAIL_SPAN)
        outer[1 + order] = (bar * area - through_exponent) / k
        inner[1 + order] = through_exponent / deeper
    if is_backward:
        call(record.memory_kernel_pullback, outer, constants, at(outer, 1), bars)
        call(record.memory_kernel_pullback, inner, constants, at(inner, 1), bars)


@kernel
def _integrate(given: Pass, near: float, far: float, size: float) -> None:
    """The moments: integrals of k times each basis polynomial, over lags ``near`` to ``far``.

    ``near`` is the lag of the step's end, or zero for the step that holds the stage itself.
    """
    record, _, moments, _, _ = given
    for k in range(record.orders * WINDOW):
        moments[k] = 0.0
    if near == 0.0:
        for p in range(_NEAR_COUNT):
            _sample(given, far * _NEAR[p], far * (1.0 - _NEAR[p]) / size, far * _NEAR_WEIGHTS[p])
        _tail(given, far * _TAIL, far / size)
        return
    done = 0.0  # measured back from the step's end, as the step may vanish beside its lag
    while done < size:
        width = min((near + done) * (_PANEL_RATIO - 1.0), size - done)
        for p in range(_COUNT):
            back = done + width * _POINTS[p]
            _sample(given, near + back, 1.0 - back / size, width * _WEIGHTS[p])
        done = size if width == size - done else done + width


@kernel
def _local_systems(
    record: MeshRecord,
    constants: Doubles,
    size: float,
    moments: Doubles,
    inverses: Doubles,
    a: Doubles,
) -> None:
    """Invert ``L`` for each order, and form each state's A."""
    for stage in range(WINDOW):
        _integrate((record, constants, moments, moments, False), 0.0, size * _NODES[stage], size)
        for order in range(record.orders):
            store(inverses, order * SQUARE + stage * WINDOW, load_stages(moments, order * WINDOW))
    for order in range(record.orders):
        store(inverses, order * SQUARE, inverse(load_block(inverses, order * SQUARE)))
    for i in range(record.states):
        for k in range(SQUARE):
            a[i * SQUARE + k] = size * _INTEGRALS[k // WINDOW, k % WINDOW]
        store(a, i * SQUARE, load_block(a, i * SQUARE) @ _inverse_for(record, inverses, i))


@kernel
def _inverse_for(record: MeshRecord, inverses: Doubles, i: int) -> Block:
    return load_block(inverses, (i if record.orders > 1 else 0) * SQUARE)


@kernel
def _forcing_of(record: MeshRecord, constants: Doubles, step: int) -> Doubles:
    return at(mesh_forcing(record, constants), (1 + step * WINDOW) * record.forcing_size)


def forward(
    address: int, constants: Doubles, values: Doubles, tape: Doubles, failed: Doubles
) -> None:
    record = record_at(address)
    n, sizes, own_order = record.states, record.sizes, 1 if record.orders > 1 else 0
    moments, inverses = _new_moments(record), zeros(record.orders * SQUARE)
    past, history, g = zeros(WINDOW * n), zeros(WINDOW * n), zeros(WINDOW * n)
    a, work = zeros(n * SQUARE), new_work(record, (stack(), stack(), stack(), stack()))
    given = record, constants, moments, moments, False

    for step in range(record.steps):
        size, first = sizes[step], (1 + step * WINDOW) * n
        if step == 0 or size != sizes[step - 1]:
            _local_systems(record, constants, size, moments, inverses, a)
        for stage in range(WINDOW):
            for i in range(n):
                past[i * WINDOW + stage] = 0.0
            near = size * _NODES[stage]
            for earlier in range(step - 1, -1, -1):
                _integrate(given, near, near + sizes[earlier], sizes[earlier])
                u = at(tape, earlier * WINDOW * n)
                for i in range(n):
                    own = at(moments, i * own_order * WINDOW)
                    past[i * WINDOW + stage] += window_sum(own, at(u, i * WINDOW), 1)
                near += sizes[earlier]
        for i in range(n):
            start = values[first - n + i]
            for stage in range(WINDOW):
                start += values[first + stage * n + i] if record.doses else 0.0
                row = at(a, i * SQUARE + stage * WINDOW)
                history[stage * n + i] = start - window_sum(row, at(past, i * WINDOW), 1)
        y, forcing = at(values, first), _forcing_of(record, constants, step)
        hold(record, y)
        if not solve_stages(record, forcing, constants, a, history, y, g, work):
            failed[0] = 1 + step * WINDOW
            break
        for i in range(n):
            rest = gather_stages(g, i, n) - load_stages(past, i * WINDOW)
            store(tape, (step * n + i) * WINDOW, _inverse_for(record, inverses, i) @ rest)
    release(moments, inverses, a, past, history, g)
    release_work(work)


def backward(
    address: int,
    constants: Doubles,
    values: Doubles,
    tape: Doubles,
    values_bar: Doubles,
    constants_bar: Doubles,
) -> None:
    record = record_at(address)
    n, sizes, own_order = record.states, record.sizes, 1 if record.orders > 1 else 0
    moments, inverses = _new_moments(record), zeros(record.orders * SQUARE)
    moments_bar = at(moments, record.orders * WINDOW)
    a, g_bar, tape_bar = zeros(n * SQUARE), zeros(WINDOW * n), zeros(record.nodes * n)
    work, later = new_work(record, (stack(), stack(), stack(), stack())), zeros(n)
    given = record, constants, moments, constants_bar, True

    for step in range(record.steps - 1, -1, -1):
        size, first = sizes[step], (1 + step * WINDOW) * n
        if step == record.steps - 1 or size != sizes[step + 1]:
            _local_systems(record, constants, size, moments, inverses, a)
        for i in range(n):
            bar = load_stages(tape_bar, (step * n + i) * WINDOW)
            scatter(g_bar, i, n, bar @ _inverse_for(record, inverses, i))
        y, y_bar = at(values, first), at(values_bar, first)
        solve_stages_backward(
            record,
            _forcing_of(record, constants, step),
            constants,
            a,
            y,
            y_bar,
            g_bar,
            constants_bar,
            work,
        )
        # A dose reaches later steps through the last node. Take that share out of the node's
        # adjoint again, as `doses` adds up those of all later nodes.
        for i in range(n):
            total = y_bar[i] + y_bar[n + i] + y_bar[2 * n + i] + y_bar[3 * n + i]
            values_bar[first - n + i] += total
            y_bar[(WINDOW - 1) * n + i] -= later[i]
            later[i] = total
        # g enters only as g - past - L U, so the whole convolution has the adjoint -g_bar.
        for stage in range(WINDOW):
            near, far = 0.0, size * _NODES[stage]
            for earlier in range(step, -1, -1):
                u = at(tape, earlier * WINDOW * n)
                u_bar = at(tape_bar, earlier * WINDOW * n)
                for k in range(record.orders * WINDOW):
                    moments_bar[k] = 0.0
                for i in range(n):
                    own_bar = at(moments_bar, i * own_order * WINDOW)
                    window_sum_backward(at(u, i * WINDOW), own_bar, 1, -g_bar[stage * n + i])
                _integrate(given, near, far, sizes[earlier])
                for i in range(n):
                    own = at(moments, i * own_order * WINDOW)
                    window_sum_backward(own, at(u_bar, i * WINDOW), 1, -g_bar[stage * n + i])
                near, far = far, far + sizes[max(earlier - 1, 0)]
    release(moments, inverses, a, g_bar, tape_bar, later)
    release_work(work)

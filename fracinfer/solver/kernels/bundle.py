"""From theta to the dense output of each discretisation of a bundle, and the adjoint of that."""

import math

from fracinfer.solver.kernels.runtime import records as r
from fracinfer.solver.kernels.runtime.allocation import expect_use, release, zeros
from fracinfer.solver.kernels.runtime.intrinsics import at, call, integers, kernel, record_at
from fracinfer.solver.kernels.runtime.pointers import Doubles
from fracinfer.solver.kernels.runtime.records import MeshRecord
from fracinfer.solver.kernels.shared.constants import lift_forcing, prepare, prepare_backward
from fracinfer.solver.kernels.shared.doses import dose_nodes, dose_outputs, doses_backward


@kernel
def parts(record: MeshRecord, tape: Doubles) -> tuple[Doubles, Doubles, Doubles]:
    """The constants, the states at the nodes, and the method's own part of the tape."""
    values = at(tape, r.TAPE_HEADER + record.constants)
    return at(tape, r.TAPE_HEADER), values, at(values, record.nodes * record.states)


@kernel
def _is_valid(record: MeshRecord, theta: Doubles) -> bool:
    is_valid = True
    for k in range(record.theta_size):
        is_valid &= abs(theta[k]) < math.inf
    for k in range(record.first_order, record.first_order + record.orders):
        is_valid &= 0.0 < theta[k] <= record.highest_order
    orders, slopes = at(theta, record.first_order), at(theta, record.first_slope)
    for i in range(record.states):
        is_valid &= slopes[i] == 0.0 or orders[i if record.orders > 1 else 0] > 1.0
    return is_valid


@kernel
def _combined(weights: Doubles, y: Doubles, n: int) -> float:
    """The weighted sum of one state at `CHECKED` nodes in a row."""
    early = weights[0] * y[0] + weights[1] * y[n] + weights[2] * y[2 * n]
    return early + (weights[3] * y[3 * n] + weights[4] * y[4 * n] + weights[5] * y[5 * n])


@kernel
def _roughness(record: MeshRecord, values: Doubles) -> float:
    """The largest fifth difference of any state, over its size. It shows a mesh that is unstable
    or far too coarse for this theta.
    """
    n, worst, weights = record.states, 0.0, record.check_weights
    for i in range(n):
        size, largest = 1e-290, 0.0
        for check in range(record.checks):
            y = at(values, record.check_first[check] * n + i)
            difference = _combined(at(weights, check * r.CHECKED), y, n)
            size = max(size, abs(y[0]) + abs(y[(r.CHECKED - 1) * n]))
            largest = max(largest, abs(difference))
        worst = max(worst, largest / size)
    return worst


@kernel
def begin(record: MeshRecord, theta: Doubles, tape: Doubles) -> None:
    """Put on the tape all that the steps read: the constants, the forcing, the start, the doses."""
    constants, values, _ = parts(record, tape)
    expect_use(tape, record.nodes * record.states * (1 + r.TAPED))
    prepare(record, theta, constants)
    lift_forcing(record, constants)
    for i in range(record.states):
        values[i] = constants[2 * record.orders + i]
    if record.doses:
        dose_nodes(record, theta, values)


@kernel
def _finish(record: MeshRecord, theta: Doubles, result: Doubles, tape: Doubles) -> None:
    """From the nodes to the outputs."""
    n, width, values = record.states, record.dense_width, parts(record, tape)[1]
    tape[r.ROUGHNESS] = _roughness(record, values)
    tape[r.FAILED] = r.UNSOLVED if tape[r.ROUGHNESS] > record.most_roughness else 0.0
    for row in range(record.outputs):
        weights, y = at(record.dense_weights, row * width), at(values, record.dense_first[row] * n)
        for i in range(n):
            value = _combined(weights, at(y, i), n) if width == r.CHECKED else 0.0
            for k in range(0 if width == r.CHECKED else width):
                value += weights[k] * y[k * n + i]
            result[row * n + i] = value
    dose_outputs(record, theta, result)


def forward(
    bundle: int, thetas: Doubles, results: Doubles, tapes: Doubles, has_stepped: int
) -> None:
    """Solve each. One that fails gives +inf, which unlike NaN makes a log-likelihood -inf.

    With ``has_stepped``, `packs` has filled the tape already.
    """
    keeps_tape = 1 if integers(bundle)[r.BUNDLE_BACKWARD] else 0  # a method may ignore this
    to_theta = to_result = to_tape = 0
    for index in range(integers(bundle)[r.BUNDLE_COUNT]):
        address = integers(bundle)[r.BUNDLE_HEADER + index]
        theta, result, tape = at(thetas, to_theta), at(results, to_result), at(tapes, to_tape)
        record, is_valid = record_at(address), _is_valid(record_at(address), theta)
        tape[r.FAILED] = 0.0 if is_valid else r.INVALID
        tape[r.ROUGHNESS] = tape[r.IS_ADAPTIVE] = 0.0
        if is_valid and record.nodes and not has_stepped:
            begin(record, theta, tape)
            constants, values, taped = parts(record, tape)
            if record.steps:
                call(record.step_forward, address, constants, values, taped, tape, keeps_tape)
        if record.nodes and not tape[r.FAILED]:
            _finish(record, theta, result, tape)
        if is_valid and record.adaptive and (tape[r.FAILED] or not record.nodes):
            own, room = at(tape, r.TAPE_HEADER), (record.tape_size - r.TAPE_HEADER) * keeps_tape
            solve, settings = record.adaptive_forward, record.settings
            call(solve, record.adaptive, theta, settings, result, own, room, 1)
            tape[r.FAILED], tape[r.IS_ADAPTIVE] = r.UNSOLVED if own[r.FAILED] else 0.0, 1.0
        for k in range(record.outputs * record.states if tape[r.FAILED] else 0):
            result[k] = math.inf
        to_theta, to_tape = to_theta + record.theta_size, to_tape + record.tape_size
        to_result += record.outputs * record.states


@kernel
def outputs_backward(record: MeshRecord, result_bar: Doubles, values_bar: Doubles) -> None:
    n, width = record.states, record.dense_width
    first, weights = record.dense_first, record.dense_weights
    for row in range(record.outputs):
        for i in range(n):
            bar = result_bar[row * n + i]
            for k in range(width if bar else 0):  # most states are not observed
                values_bar[(first[row] + k) * n + i] += weights[row * width + k] * bar


@kernel
def begin_backward(
    record: MeshRecord,
    theta: Doubles,
    values_bar: Doubles,
    constants_bar: Doubles,
    result_bar: Doubles,
    theta_bar: Doubles,
) -> None:
    """The adjoint of `begin`, and of the doses that go straight to an output."""
    for k in range(record.theta_size):
        theta_bar[k] = 0.0
    for i in range(record.states):
        constants_bar[2 * record.orders + i] += values_bar[i]
    prepare_backward(record, theta, constants_bar, theta_bar)
    if record.doses:
        doses_backward(record, values_bar, result_bar, theta_bar)


@kernel
def _back_over_the_mesh(
    address: int, theta: Doubles, tape: Doubles, result_bar: Doubles, theta_bar: Doubles
) -> None:
    record = record_at(address)
    constants, values, taped = parts(record, tape)
    values_bar, constants_bar = zeros(record.nodes * record.states), zeros(record.constants)
    outputs_backward(record, result_bar, values_bar)
    if record.steps:
        call(record.step_backward, address, constants, values, taped, values_bar, constants_bar)
    begin_backward(record, theta, values_bar, constants_bar, result_bar, theta_bar)
    release(values_bar, constants_bar)


def backward(
    bundle: int, thetas: Doubles, tapes: Doubles, results_bar: Doubles, thetas_bar: Doubles
) -> None:
    to_theta = to_result = to_tape = 0
    for index in range(integers(bundle)[r.BUNDLE_COUNT]):
        address = integers(bundle)[r.BUNDLE_HEADER + index]
        record, tape, result_bar = (
            record_at(address),
            at(tapes, to_tape),
            at(results_bar, to_result),
        )
        theta, theta_bar = at(thetas, to_theta), at(thetas_bar, to_theta)
        for k in range(record.theta_size):
            theta_bar[k] = math.nan if tape[r.FAILED] else 0.0
        if tape[r.IS_ADAPTIVE] and not tape[r.FAILED]:
            own, room = at(tape, r.TAPE_HEADER), record.tape_size - r.TAPE_HEADER
            adjoint, settings = record.adaptive_backward, record.settings
            call(adjoint, record.adaptive, theta, settings, own, room, result_bar, theta_bar)
        elif not tape[r.FAILED]:
            _back_over_the_mesh(address, theta, tape, result_bar, theta_bar)
        to_theta, to_tape = to_theta + record.theta_size, to_tape + record.tape_size
        to_result += record.outputs * record.states

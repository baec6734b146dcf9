"""From the sampler's u to a point, and back. `inference.logp.whitening` has the method.

A group's matrix has a row for each of its dense components, for each shared location, and last for
the constant -1. The shared matrix has the last two parts.
"""

import math
from collections.abc import Callable

from fracinfer.solver.kernels.logp.cholesky import (
    add_multiple,
    dot,
    factorise,
    factorise_backward,
    padded,
    substitute,
    substitute_backward,
)
from fracinfer.solver.kernels.logp.records import WhiteningRecord
from fracinfer.solver.kernels.runtime.allocation import release, zeros
from fracinfer.solver.kernels.runtime.intrinsics import at, kernel, reader_of
from fracinfer.solver.kernels.runtime.pointers import Doubles
from fracinfer.solver.kernels.runtime.records import LANES

whitening_at: Callable[[int], WhiteningRecord] = reader_of(WhiteningRecord)


@kernel
def _taped(
    record: WhiteningRecord, tape: Doubles, group: int
) -> tuple[Doubles, Doubles, Doubles, Doubles]:
    """A group's matrix, its x and the adjoint of its u; and the precisions of the other components.

    The shared ones count as the group after the last. Their fourth part is their normal values.
    """
    size = record.dense + record.shared + 1
    matrix = at(tape, group * record.tape_size)
    x = at(matrix, size * padded(size))
    return matrix, x, at(x, size), at(x, 2 * size)


@kernel
def _parts(record: WhiteningRecord, group: int, i: int) -> tuple[Doubles, int]:
    """Row i of the first part of a group's precision from the diagonal on, and the gap to the
    same row of the next part.
    """
    size = record.dense + record.shared + 1
    triangle = size * (size + 1) // 2
    start = group * record.parts * triangle + i * size - i * (i - 1) // 2
    return at(record.matrices, start), triangle


@kernel
def _diagonal(record: WhiteningRecord, group: int, k: int) -> tuple[Doubles, Doubles]:
    """The parts of the precision and of the pull, for a component that is not dense."""
    place = group * (record.own - record.dense) + k - record.dense
    first = at(record.diagonals, 2 * record.parts * place)
    return first, at(first, record.parts)


@kernel
def _component(record: WhiteningRecord, group: int, k: int) -> tuple[Doubles, int, int]:
    """Its axis, the position in a point where that starts, and its length."""
    axis = at(record.axes, (group * record.own + k) * record.longest)
    start = record.first_own + group * record.own + record.starts[k]
    return axis, start, record.lengths[k]


@kernel
def _x_of(record: WhiteningRecord, i: int, normal: float) -> tuple[float, float]:
    """A shared location's x, from the change in its coordinate; and the derivative."""
    if not record.is_order[i]:
        return normal, 1.0
    centre = record.centre[record.locations[i]]
    before, after = 1 / (1 + math.exp(-centre)), 1 / (1 + math.exp(-centre - normal))
    stretch = before * (1 - before)
    return (after - before) / stretch, after * (1 - after) / stretch


def forward(
    address: int, features: Doubles, u: Doubles, point: Doubles, tape: Doubles, value: Doubles
) -> None:
    """Writes the point, and adds the logarithm of the Jacobian to ``value``."""
    record = whitening_at(address)
    r, p, centre = record.dense, record.shared, record.centre
    size, scales, is_latent = r + p + 1, record.scales, record.is_latent
    for k in range(record.size):
        point[k] = centre[k]
    for k in range(record.given):
        point[record.given_at[k]] = features[record.first_given + k]
    value[0] += features[record.first_given + record.given]
    shared, shared_x, _, normal = _taped(record, tape, record.groups)
    for k in range((p + 1) * padded(p + 1)):
        shared[k] = 0.0

    for group in range(record.groups):
        matrix = _taped(record, tape, group)[0]
        for i in range(size):
            row = at(matrix, i * padded(size))
            for k in range(i - i % LANES, padded(size)):
                row[k] = 0.0
            part, gap = _parts(record, group, i)
            for m in range(record.parts):
                add_multiple(at(row, i), features[m], at(part, m * gap), size - i)
            if i < r:
                row[i] += is_latent[i] / features[scales[i]] ** 2
        value[0] -= factorise(matrix, size, r)
        for i in range(p + 1):
            add_multiple(
                at(shared, i * padded(p + 1)), 1.0, at(matrix, (r + i) * padded(size) + r), p + 1
            )

    value[0] -= factorise(shared, p + 1, p)
    shared_x[p] = -1.0
    for i in range(p - 1, -1, -1):
        place = record.locations[i]
        normal[i] = substitute(shared, p + 1, i, u[place], shared_x)
        shared_x[i] = _x_of(record, i, normal[i])[0]
        point[place] += normal[i]

    for group in range(record.groups):
        matrix, x, _, precisions = _taped(record, tape, group)
        own_u = at(u, record.first_own + group * record.own)
        for i in range(p + 1):
            x[r + i] = shared_x[i]
        for k in range(record.own - 1, -1, -1):
            s = features[scales[k]]
            if k < r:
                x[k] = substitute(matrix, size, k, own_u[k], x)
                z = x[k] / s
                value[0] -= math.log(s)
            else:
                information, pull = _diagonal(record, group, k)
                precisions[k] = precision = 1 + s * s * dot(information, features, record.parts)
                z = s * dot(pull, features, record.parts) / precision
                z += own_u[k] / math.sqrt(precision)
                value[0] -= math.log(precision) / 2
            axis, start, length = _component(record, group, k)
            add_multiple(at(point, start), z, axis, length)


def backward(
    address: int,
    features: Doubles,
    u: Doubles,
    tape: Doubles,
    point_bar: Doubles,
    features_bar: Doubles,
    u_bar: Doubles,
) -> None:
    record = whitening_at(address)
    r, p = record.dense, record.shared
    size, scales, is_latent = r + p + 1, record.scales, record.is_latent
    x_bar, shared_bar, bar = zeros(size), zeros((p + 1) * padded(p + 1)), zeros(size * padded(size))
    for k in range(record.given):
        features_bar[record.first_given + k] = point_bar[record.given_at[k]]
    features_bar[record.first_given + record.given] = 1.0

    for group in range(record.groups):
        matrix, x, dense_bar, precisions = _taped(record, tape, group)
        first = record.first_own + group * record.own
        for k in range(record.own):
            axis, start, length = _component(record, group, k)
            s, z_bar = features[scales[k]], dot(axis, at(point_bar, start), length)
            if k < r:
                dense_bar[k] = substitute_backward(matrix, size, k, x_bar[k] + z_bar / s, x_bar)
                u_bar[first + k], x_bar[k] = dense_bar[k], 0.0
                features_bar[scales[k]] -= (z_bar * x[k] / s + 1) / s
                continue
            (information, pull), precision = _diagonal(record, group, k), precisions[k]
            u_bar[first + k] = z_bar / math.sqrt(precision)
            mean = dot(pull, features, record.parts) / precision
            log_bar = -(z_bar * s * mean + u_bar[first + k] * u[first + k] / 2 + 0.5)
            features_bar[scales[k]] += z_bar * mean + 2 * log_bar * (1 - 1 / precision) / s
            add_multiple(features_bar, z_bar * s / precision, pull, record.parts)
            add_multiple(features_bar, log_bar * s * s / precision, information, record.parts)

    shared, shared_x, dense_bar, normal = _taped(record, tape, record.groups)
    for i in range(p):
        place = record.locations[i]
        normal_bar = x_bar[r + i] * _x_of(record, i, normal[i])[1] + point_bar[place]
        u_bar[place] = dense_bar[i] = substitute_backward(
            shared, p + 1, i, normal_bar, at(x_bar, r)
        )
    factorise_backward(shared, p + 1, p, shared_x, normal, dense_bar, shared_bar)

    for group in range(record.groups):
        matrix, x, dense_bar, _ = _taped(record, tape, group)
        for k in range(size * padded(size) if group else 0):
            bar[k] = 0.0
        for i in range(p + 1):
            add_multiple(
                at(bar, (r + i) * padded(size) + r), 1.0, at(shared_bar, i * padded(p + 1)), p + 1
            )
        factorise_backward(matrix, size, r, x, x, dense_bar, bar)
        for i in range(size):
            row, (part, gap) = at(bar, i * padded(size) + i), _parts(record, group, i)
            row[0] /= 2
            for m in range(record.parts):
                features_bar[m] += dot(row, at(part, m * gap), size - i)
            if i < r:
                features_bar[scales[i]] -= 2 * is_latent[i] * row[0] / features[scales[i]] ** 3
    release(x_bar, shared_bar, bar)

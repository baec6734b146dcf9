"""From the sampler's u to a point, and back. `inference.logp.whitening` has the method.

A group's matrix has a row for each of its dense components, for each shared location, and last for
the constant -1. The shared matrix has the last two parts.
"""

import math
from collections.abc import Callable

from fracinfer.solver.kernels.logp.cholesky import (
    factorise,
    factorise_backward,
    substitute,
    substitute_backward,
)
from fracinfer.solver.kernels.logp.records import WhiteningRecord
from fracinfer.solver.kernels.runtime.allocation import allocate, release, zeros
from fracinfer.solver.kernels.runtime.intrinsics import at, kernel, reader_of
from fracinfer.solver.kernels.runtime.lanes import store
from fracinfer.solver.kernels.runtime.pointers import Doubles
from fracinfer.solver.kernels.runtime.records import LANES
from fracinfer.solver.kernels.shared.rows import (
    add_multiple,
    dot,
    padded,
    padded_dot,
    weighted_rows,
)

whitening_at: Callable[[int], WhiteningRecord] = reader_of(WhiteningRecord)


@kernel
def _taped(
    record: WhiteningRecord, tape: Doubles, group: int
) -> tuple[Doubles, Doubles, Doubles, Doubles]:
    """A group's matrix, its x and the adjoint of its u; and what `_others` keeps.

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
def _diagonals(record: WhiteningRecord, group: int) -> tuple[Doubles, Doubles, int]:
    """For the components that are not dense: the parts of the information, and those of the pull.
    Each part is a row of this width.
    """
    width = padded(record.own - record.dense)
    first = at(record.diagonals, 2 * group * record.parts * width)
    return first, at(first, record.parts * width), width


@kernel
def _others(
    record: WhiteningRecord, group: int, features: Doubles, u: Doubles, kept: Doubles, z: Doubles
) -> float:
    """Set the z of the components that are not dense. Returns the logarithm of their Jacobian.

    Each is normal given the scales. ``kept`` gets their variances, their means over s, their sds.
    """
    (information, pull, width), r = _diagonals(record, group), record.dense
    variances, means, sds = kept, at(kept, width), at(kept, 2 * width)
    for k in range(0, width, LANES):
        store(variances, k, weighted_rows(features, 1, at(information, k), record.parts, width))
        store(means, k, weighted_rows(features, 1, at(pull, k), record.parts, width))
    log_jacobian, product = 0.0, 1.0
    for k in range(record.own - r):
        s = features[record.scales[r + k]]
        variance = 1 / (1 + s * s * variances[k])
        mean, sd = means[k] * variance, math.sqrt(variance)
        variances[k], means[k], sds[k] = variance, mean, sd
        z[record.places[r + k]] = s * mean + u[r + k] * sd
        product *= sd
        if product < 1e-100:  # one logarithm serves many
            log_jacobian, product = log_jacobian + math.log(product), 1.0
    return log_jacobian + math.log(product)


@kernel
def _others_backward(
    record: WhiteningRecord,
    group: int,
    features: Doubles,
    u: Doubles,
    kept: Doubles,
    z_bar: Doubles,
    bars: tuple[Doubles, Doubles, Doubles],
) -> None:
    """``bars`` are those of the features and of u, and room for two rows that end in zeros."""
    (information, pull, width), r = _diagonals(record, group), record.dense
    features_bar, u_bar, information_bar = bars
    pull_bar, scale, scale_bar = at(information_bar, width), 0, 0.0
    for k in range(record.own - r):
        if record.scales[r + k] != scale:  # it seldom changes
            features_bar[scale] += scale_bar
            scale, scale_bar = record.scales[r + k], 0.0
        s, bar = features[scale], z_bar[record.places[r + k]]
        variance, mean = kept[k], kept[width + k]
        u_bar[r + k] = by_u = bar * kept[2 * width + k]
        log_bar = -(bar * s * mean + by_u * u[r + k] / 2 + 0.5)  # of the precision
        scale_bar += bar * mean + 2 * log_bar * (1 - variance) / s
        pull_bar[k], information_bar[k] = bar * s * variance, log_bar * s * s * variance
    features_bar[scale] += scale_bar
    for m in range(record.parts):
        features_bar[m] += padded_dot(information_bar, at(information, m * width), width)
        features_bar[m] += padded_dot(pull_bar, at(pull, m * width), width)


@kernel
def _turn(record: WhiteningRecord, group: int, z: Doubles, own: Doubles, spare: Doubles) -> None:
    """Add the components to a group's ``own`` coordinates, each path's along its axes."""
    axes, starts = at(record.axes, group * record.axes_size), record.path_starts
    add_multiple(own, 1.0, z, starts[0])
    for path in range(record.paths):
        start, length = starts[path], starts[path + 1] - starts[path]
        for k in range(0, length, LANES):
            store(spare, k, weighted_rows(at(z, start), 1, at(axes, k), length, padded(length)))
        add_multiple(at(own, start), 1.0, spare, length)
        axes = at(axes, length * padded(length))


@kernel
def _turn_backward(
    record: WhiteningRecord, group: int, own_bar: Doubles, z_bar: Doubles, spare: Doubles
) -> None:
    axes, starts = at(record.axes, group * record.axes_size), record.path_starts
    for k in range(starts[0]):
        z_bar[k] = own_bar[k]
    for path in range(record.paths):
        start, length = starts[path], starts[path + 1] - starts[path]
        for k in range(padded(length)):
            spare[k] = own_bar[start + k] if k < length else 0.0
        for k in range(length):
            z_bar[start + k] = padded_dot(at(axes, k * padded(length)), spare, padded(length))
        axes = at(axes, length * padded(length))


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

    z, spare = allocate(record.own + 1), allocate(record.own + LANES)
    for group in range(record.groups):
        matrix, x, _, kept = _taped(record, tape, group)
        first = record.first_own + group * record.own
        for i in range(p + 1):
            x[r + i] = shared_x[i]
        for k in range(r - 1, -1, -1):
            x[k] = substitute(matrix, size, k, u[first + k], x)
            z[record.places[k]] = x[k] / features[scales[k]]
            value[0] -= math.log(features[scales[k]])
        if r < record.own:
            value[0] += _others(record, group, features, at(u, first), kept, z)
        _turn(record, group, z, at(point, first), spare)
    release(z, spare)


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

    z_bar, spare = allocate(record.own + 1), allocate(record.own + LANES)
    rows = zeros(2 * padded(record.own - r) + 1)
    for group in range(record.groups):
        matrix, x, dense_bar, kept = _taped(record, tape, group)
        first = record.first_own + group * record.own
        _turn_backward(record, group, at(point_bar, first), z_bar, spare)
        for k in range(r):
            s, own = features[scales[k]], z_bar[record.places[k]]
            dense_bar[k] = substitute_backward(matrix, size, k, x_bar[k] + own / s, x_bar)
            u_bar[first + k], x_bar[k] = dense_bar[k], 0.0
            features_bar[scales[k]] -= (own * x[k] / s + 1) / s
        if r < record.own:
            bars = features_bar, at(u_bar, first), rows
            _others_backward(record, group, features, at(u, first), kept, z_bar, bars)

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
    release(x_bar, shared_bar, bar, z_bar, spare, rows)

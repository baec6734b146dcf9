"""One layer of a transport map, and its adjoint. `inference.logp.transport` has the method.

``steps`` has, for each step, its coordinate, the end of its terms, and whether any term uses that
coordinate; and then each term's factors. A *plain* step has -1 there. It only shifts and scales, as
for most latent variables, and has its scale in the place of a skew.
``numbers`` has each coordinate's features, each step's warp, and then each term's two coefficients.
The tape has the nodes, and then three numbers for each step.
"""

import math

from fracinfer.solver.kernels.logp.records import DEGREE, FEATURES
from fracinfer.solver.kernels.runtime.allocation import release, zeros
from fracinfer.solver.kernels.runtime.intrinsics import at, integers, kernel
from fracinfer.solver.kernels.runtime.pointers import Doubles, Integers


@kernel
def _tables(size: int, steps: int, numbers: Doubles) -> tuple[Integers, Integers, Doubles, Doubles]:
    """The steps, the factors, the warps and the coefficients."""
    warps = at(numbers, 2 * FEATURES * size)
    return integers(steps), at(integers(steps), 3 * size), warps, at(warps, 2 * size)


def forward(
    size: int, steps: int, numbers: Doubles, u: Doubles, x: Doubles, tape: Doubles, value: Doubles
) -> None:
    """Writes x, and adds the logarithm of the Jacobian to ``value``."""
    table, factors, warps, coefficients = _tables(size, steps, numbers)
    nodes, first, log_jacobian = tape, 0, 0.0
    nodes[0] = 1.0
    for step in range(size):
        k, end, centre, log_scale = table[3 * step], table[3 * step + 1], 0.0, 0.0
        if table[3 * step + 2] < 0:
            x[k] = coefficients[2 * first] + warps[2 * step] * u[k]
            first, log_jacobian = end, log_jacobian + coefficients[2 * first + 1]
            continue
        for term in range(first, end):
            f = at(factors, DEGREE * term)
            product = nodes[f[0]] * nodes[f[1]] * nodes[f[2]] * nodes[f[3]]
            centre += coefficients[2 * term] * product
            log_scale += coefficients[2 * term + 1] * product
        first, skew, tail = end, warps[2 * step], warps[2 * step + 1]
        z, slope, log_slope_by_u = u[k], 1.0, 0.0
        if skew != 0.0 or tail != 1.0:
            z = math.sinh(tail * math.asinh(u[k]) + skew)
            slope = tail * math.sqrt((1 + z * z) / (1 + u[k] * u[k]))
            log_slope_by_u = z * slope / (1 + z * z) - u[k] / (1 + u[k] * u[k])
            log_jacobian += math.log(slope)
        scale, kept = math.exp(log_scale), at(tape, 1 + FEATURES * size + 3 * step)
        x[k] = centre + scale * z
        log_jacobian += log_scale
        kept[0], kept[1], kept[2] = scale * z, scale * slope, log_slope_by_u
        for node in range(FEATURES * k, FEATURES * (k + table[3 * step + 2])):
            line = numbers[2 * node] * x[k] + numbers[2 * node + 1]
            is_bounded = node % FEATURES and numbers[2 * node] != 0.0
            nodes[1 + node] = 1 - 2 / (1 + math.exp(2 * line)) if is_bounded else line
    value[0] += log_jacobian


def backward(
    size: int, steps: int, numbers: Doubles, tape: Doubles, x_bar: Doubles, u_bar: Doubles
) -> None:
    """The adjoint of `forward`, which is added to ``u_bar``."""
    table, factors, warps, coefficients = _tables(size, steps, numbers)
    nodes, bars = tape, zeros(1 + FEATURES * size)
    for step in range(size - 1, -1, -1):
        k, kept = table[3 * step], at(tape, 1 + FEATURES * size + 3 * step)
        bar = x_bar[k]
        if table[3 * step + 2] < 0:
            u_bar[k] += bar * warps[2 * step]
            continue
        for node in range(FEATURES * k, FEATURES * (k + table[3 * step + 2])):
            of_tanh = 1 - nodes[1 + node] ** 2 if node % FEATURES else 1.0
            bar += bars[1 + node] * numbers[2 * node] * of_tanh
        u_bar[k] += bar * kept[1] + kept[2]
        for term in range(table[3 * step - 2] if step else 0, table[3 * step + 1]):
            f = at(factors, DEGREE * term)
            term_bar = coefficients[2 * term] * bar
            term_bar += coefficients[2 * term + 1] * (bar * kept[0] + 1)
            if not (f[0] or f[1] or f[2] or f[3]):
                continue  # a constant: the next term would wait for its needless sums
            a, b, c, d = nodes[f[0]], nodes[f[1]], nodes[f[2]], nodes[f[3]]
            bars[f[0]] += term_bar * b * c * d
            bars[f[1]] += term_bar * a * c * d
            bars[f[2]] += term_bar * a * b * d
            bars[f[3]] += term_bar * a * b * c
    release(bars)

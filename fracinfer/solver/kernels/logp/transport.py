"""One layer of a transport map, and its adjoint. `inference.logp.transport` has the method.

``steps`` has, for each step, its coordinate and the end of its terms; and then each term's factors.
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
    return integers(steps), at(integers(steps), 2 * size), warps, at(warps, 2 * size)


def forward(
    size: int, steps: int, numbers: Doubles, u: Doubles, x: Doubles, tape: Doubles, value: Doubles
) -> None:
    """Writes x, and adds the logarithm of the Jacobian to ``value``."""
    table, factors, warps, coefficients = _tables(size, steps, numbers)
    nodes, first = tape, 0
    nodes[0] = 1.0
    for step in range(size):
        k, end, centre, log_scale = table[2 * step], table[2 * step + 1], 0.0, 0.0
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
            value[0] += math.log(slope)
        scale, kept = math.exp(log_scale), at(tape, 1 + FEATURES * size + 3 * step)
        x[k] = centre + scale * z
        value[0] += log_scale
        kept[0], kept[1], kept[2] = scale * z, scale * slope, log_slope_by_u
        for node in range(FEATURES * k, FEATURES * (k + 1)):
            line = numbers[2 * node] * x[k] + numbers[2 * node + 1]
            is_bounded = node % FEATURES and numbers[2 * node] != 0.0
            nodes[1 + node] = 1 - 2 / (1 + math.exp(2 * line)) if is_bounded else line


def backward(
    size: int, steps: int, numbers: Doubles, tape: Doubles, x_bar: Doubles, u_bar: Doubles
) -> None:
    """The adjoint of `forward`, which is added to ``u_bar``."""
    table, factors, _, coefficients = _tables(size, steps, numbers)
    nodes, bars = tape, zeros(1 + FEATURES * size)
    for step in range(size - 1, -1, -1):
        k, kept = table[2 * step], at(tape, 1 + FEATURES * size + 3 * step)
        bar = x_bar[k]
        for node in range(FEATURES * k, FEATURES * (k + 1)):
            of_tanh = 1 - nodes[1 + node] ** 2 if node % FEATURES else 1.0
            bar += bars[1 + node] * numbers[2 * node] * of_tanh
        u_bar[k] += bar * kept[1] + kept[2]
        for term in range(table[2 * step - 1] if step else 0, table[2 * step + 1]):
            f = at(factors, DEGREE * term)
            term_bar = coefficients[2 * term] * bar
            term_bar += coefficients[2 * term + 1] * (bar * kept[0] + 1)
            a, b, c, d = nodes[f[0]], nodes[f[1]], nodes[f[2]], nodes[f[3]]
            bars[f[0]] += term_bar * b * c * d
            bars[f[1]] += term_bar * a * c * d
            bars[f[2]] += term_bar * a * b * d
            bars[f[3]] += term_bar * a * b * c
    release(bars)

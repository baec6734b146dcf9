"""The share of a point that belongs to one mode. `inference.logp.region` has the method.

``table`` has, for each mode: its log-weight, its centre, and the rows of its whitening matrix.
"""

import math

from fracinfer.solver.kernels.logp.records import STUDENT
from fracinfer.solver.kernels.runtime.allocation import release, zeros
from fracinfer.solver.kernels.runtime.intrinsics import at
from fracinfer.solver.kernels.runtime.pointers import Doubles


def add_log_share(
    size: int, modes: int, own: int, table: Doubles, x: Doubles, value: Doubles, x_bar: Doubles
) -> None:
    """Adds the share's logarithm to ``value``, and its gradient to ``x_bar``."""
    logs, slopes, highest, total = zeros(modes), zeros(modes * size), -math.inf, 0.0
    for mode in range(modes):
        entry, slope = at(table, mode * (1 + size + size * size)), at(slopes, mode * size)
        square = 0.0
        for i in range(size):
            row, z = at(entry, 1 + (1 + i) * size), 0.0
            for j in range(size):
                z += row[j] * (x[j] - entry[1 + j])
            for j in range(size):
                slope[j] += z * row[j]
            square += z * z
        for j in range(size):
            slope[j] *= -(STUDENT + size) / (STUDENT + square)
        logs[mode] = entry[0] - (STUDENT + size) / 2 * math.log1p(square / STUDENT)
        highest = max(highest, logs[mode])
    for mode in range(modes):
        total += math.exp(logs[mode] - highest)
    value[0] += logs[own] - highest - math.log(total)
    for mode in range(modes):
        weight = (mode == own) - math.exp(logs[mode] - highest) / total
        for j in range(size):
            x_bar[j] += weight * slopes[mode * size + j]
    release(logs, slopes)

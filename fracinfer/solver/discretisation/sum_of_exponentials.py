"""The power-law memory as a sum of exponentials whose decay rates do not depend on q.

    t**(q-1) / Gamma(q) = sin(pi q) / pi * integral over r > 0 of r**-q exp(-r t) dr

The trapezoid rule in ``log r``, with spacing ``d``, errs by about ``exp(-pi**2 / d)``. Its slow
exponentials, infinitely many, are nearly polynomial in ``r`` over the span, so are interpolated on
`LANES` Chebyshev points, zero among them. The weights, which depend on q, are in `shared.memory`.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc

from fracinfer.arrays import Floats, Integers
from fracinfer.solver.kernels.runtime.records import LANES, WINDOW
from fracinfer.solver.kernels.shared.polynomials import lagrange_coefficients

_CHEBYSHEV = (1 - np.cos(np.pi * np.arange(LANES) / (LANES - 1))) / 2
SLOW_BASIS = np.ascontiguousarray(lagrange_coefficients(_CHEBYSHEV).T)  # (power, exponential)


class Exponentials(NamedTuple):
    decay_rates: Floats  # the slow ones, then reach * exp(spacing), reach * exp(2 spacing), ...
    spacing: float
    reach: float  # the largest decay rate of the slow exponentials
    cutoff: float  # an exponential is dropped once its decay rate times the lag passes this

    def needed(self, lag: Floats) -> Integers:
        """How many exponentials, in whole vectors, still matter after ``lag``."""
        count = np.searchsorted(self.decay_rates, self.cutoff / lag)
        return np.clip(-(-count // LANES) * LANES, LANES, len(self.decay_rates))


def choose_exponentials(accuracy: float | None, span: float, shortest_lag: float) -> Exponentials:
    """The decay rates for lags from ``shortest_lag`` to ``span``; few if all orders are 1."""
    if accuracy is None:
        return Exponentials(_CHEBYSHEV / span, 1.0, 1 / span, math.inf)
    digits = -math.log(accuracy)
    spacing, cutoff = math.pi**2 / (digits + 2), digits + 2
    # Interpolating exp(-r t) on [0, reach] errs by 2 (reach t / 4)**LANES / LANES!.
    reach = 4 * (accuracy * math.factorial(LANES) / 20) ** (1 / LANES) / span
    fast = max(math.log(cutoff / shortest_lag / reach) / spacing, 1)
    steps = np.arange(1, math.ceil(fast / LANES) * LANES + 1)
    decay_rates = reach * np.append(_CHEBYSHEV, np.exp(spacing * steps))
    return Exponentials(decay_rates, spacing, reach, cutoff)


def exponential_moments(a: Floats) -> Floats:
    """The integrals of ``exp(-a x) x**m`` over [0, 1], with m < `WINDOW` on a new axis 1."""
    top = WINDOW - 1
    clipped = np.clip(a, 1e-30, 1e30)
    moments = [math.factorial(top) * gammainc(WINDOW, clipped) / clipped**WINDOW]
    decay = np.exp(-clipped)
    for m in range(top, 0, -1):  # downwards, where every term is positive
        moments.append((clipped * moments[-1] + decay) / m)
    return np.stack(moments[::-1], axis=1)

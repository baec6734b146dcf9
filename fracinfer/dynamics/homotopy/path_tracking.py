"""Follow roots of polynomial systems as their coefficients change, many paths at once.

Everything is in logarithms: an equation is ``sum of exp(logs + exponents @ z) = 0`` with
``z = log x``. Tolerances are then relative in every unknown, whatever its scale, and a change of
scale is a straight line.
"""

from typing import NamedTuple

import numpy as np

from fracinfer.solver.kernel_cache import kernel_code, kernel_function
from fracinfer.solver.kernels.homotopy.records import SystemRecord
from fracinfer.solver.kernels.runtime.pointers import to_address


class System:
    """The shape of a square system: its terms' exponents, and the equation that each belongs to."""

    def __init__(self, exponents: np.ndarray, equation: np.ndarray) -> None:
        self.n = exponents.shape[1]
        self.first = np.searchsorted(equation, np.arange(self.n))
        self.exponents = exponents - np.minimum.reduceat(exponents, self.first)[equation]
        self._record = SystemRecord(
            unknowns=self.n,
            terms=len(equation),
            term_ends=np.append(self.first, len(equation)),
            factor_ends=np.append(0, np.cumsum(self.exponents.sum(axis=1))),
            factors=np.repeat(np.resize(np.arange(self.n), exponents.size), self.exponents.ravel()),
            probe=np.exp(2j * np.pi * np.random.default_rng(0).random(self.n)).view(float),
            newton=kernel_code("homotopy.newton", "step"),
        )

    def run(self, kernel: str, option: int, z: np.ndarray, *arrays: np.ndarray) -> None:
        """Call one of `kernels.homotopy.paths` on these rows."""
        function = kernel_function("homotopy.paths", kernel, 4 + len(arrays))
        function(self._record.address, len(z), option, *map(to_address, (z, *arrays)))

    def each_row(self, z: np.ndarray, *logs: np.ndarray) -> list[np.ndarray]:
        """A copy of z, and logs for each of its rows, as a kernel needs them."""
        each = (np.broadcast_to(one, (len(z), len(self.exponents))) for one in logs)
        return [np.array(z, complex, order="C"), *(np.ascontiguousarray(x, complex) for x in each)]


class Polished(NamedTuple):
    z: np.ndarray
    error: np.ndarray  # relative; inf if it has not converged
    gain: np.ndarray  # at the last step: the change in z for a unit error in every equation


def polish(system: System, z: np.ndarray, logs: np.ndarray, iterations: int) -> Polished:
    """Newton's method on each row."""
    (z, logs), found = system.each_row(z, logs), np.empty((len(z), 2))
    system.run("polish", iterations, z, logs, found)
    return Polished(z, *found.T)


class Ends(NamedTuple):
    z: np.ndarray
    remaining: np.ndarray  # the share of the path not travelled
    valuation: np.ndarray  # d z / d log(remaining): tends to zero unless x tends to 0 or infinity


def track(
    system: System, z: np.ndarray, start: np.ndarray, target: np.ndarray, care: int = 1
) -> Ends:
    """Follow roots while the logs of the coefficients go straight from ``start`` to ``target``.

    A step is a quadratic predictor and two Newton corrections. It is accepted if the first is
    below ``0.4 / care`` and the second below ``0.15 / care`` of the first.
    """
    z, start, target = system.each_row(z, start, target)
    tangents, remaining = np.empty_like(z), np.empty(len(z))
    system.run("track", care, z, start, target, tangents, remaining)
    return Ends(z, remaining, tangents * remaining[:, None])

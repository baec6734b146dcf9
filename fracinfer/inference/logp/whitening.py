"""Coordinates in which latent variables are nearly independent standard normals.

A latent variable is ``x = s z``, with z standard normal and a scale s that is itself unknown. The
data confine some combinations of the z more tightly as s grows or as the errors shrink: a funnel.
In the model as linearised at its marginal mode, the posterior of all locations x is normal, with

    the precision  Q = sum of g[m] H[m] + diag(1 / s**2)    and the mean  Q^-1 sum of g[m] b[m].

The parts H and b are fixed, and the weights g follow the errors' parameters, as 1 / sigma**2 does.
The sampler moves in u. The scales come from their own u, and then ``x = mean + U^-1 u``, where
``Q = U'U`` is factorised at every step. Each group's own x are eliminated first, so the cost is
linear in the groups.

A path is taken along the eigenvectors of its information. Those *components* that the data inform
most are *dense*; for the others, only the diagonal of Q counts. The x of an order is linear in q,
and not in its logit.

The change of variables is exact, so a poor linear model costs time but no accuracy.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp

from fracinfer.arrays import Floats
from fracinfer.equations.codegen.adjoints import numbered
from fracinfer.equations.codegen.calculator import Calculator
from fracinfer.solver.kernel_cache import kernel_function
from fracinfer.solver.kernels.logp.records import WhiteningRecord
from fracinfer.solver.kernels.runtime.records import LANES


class Whitening:
    """``features`` are expressions in the u of the scales: the weights g, each s, the scales'
    coordinates, and the logarithm of the Jacobian of those.

    ``fields`` are those of a `WhiteningRecord`, but for the size of the tape.
    """

    def __init__(self, features: Sequence[sp.Expr], **fields: Any) -> None:
        self.features, self.coordinates = tuple(features), numbered("shared", fields["first_own"])
        rows = fields["dense"] + fields["shared"] + 1
        each = (rows + 3) * -(-rows // LANES) * LANES + 3 * (fields["own"] + LANES)
        self.tape_size = (fields["groups"] + 1) * each
        # In explicit steps of one state, of which each costs as much as 300 multiplications.
        self.work = fields["groups"] * rows**2 * (rows / 2 + fields["parts"]) / 300
        self._record = WhiteningRecord(**fields, tape_size=each)
        self.address = self._record.address

    def unwhiten(self, u: Floats) -> Floats:
        """The points of the parameter space, from the sampler's. Both are (draw, coordinate)."""
        u, points = np.ascontiguousarray(u), np.empty(u.shape)
        calculate = Calculator(dict(zip(self.coordinates, u.T, strict=False)))
        with np.errstate(all="ignore"):
            features = np.column_stack([calculate(e) + np.zeros(len(u)) for e in self.features])
        forward = kernel_function("logp.whitening", "forward", 6)
        spare = np.zeros(1 + self.tape_size)
        value = spare.ctypes.data
        addresses = (
            a.ctypes.data + a[:1].nbytes * np.arange(len(u)) for a in (features, u, points)
        )
        for rows in zip(*(one.tolist() for one in addresses), strict=True):
            forward(self.address, *rows, value + 8, value)
        return points

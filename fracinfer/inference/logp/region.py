"""Divide a posterior smoothly among its modes, so that each part can be sampled by itself.

Each mode has a Student density t_k in the first coordinates of a point. Its *share* of a point is
``t_k / sum(t)``, and its part of the posterior is the posterior times that share. The shares sum
to 1, so the parts sum to the posterior exactly, whatever the t_k. Chains cannot leave their part,
even where two modes touch; and Student's tails make the edge of a part a slope, and not a wall.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax

from fracinfer.arrays import Floats
from fracinfer.solver.kernels.logp.records import STUDENT


class Region(NamedTuple):
    """The part of the posterior that belongs to the mode ``own``."""

    centres: Floats  # (mode, coordinate)
    whiteners: Floats  # (mode, coordinate, coordinate): the inverse of each covariance's root
    log_weights: Floats  # with each density's normalising constant
    own: int

    @classmethod
    def each_of(cls, spreads: Sequence[Floats], weights: Floats) -> list["Region"]:
        """A region for each mode, from its draws (draw, coordinate)."""
        centres = np.array([one.mean(axis=0) for one in spreads])
        covariances = [np.atleast_2d(np.cov(one.T)) for one in spreads]
        # A chain that hardly moved must not make a covariance singular.
        roots = np.linalg.cholesky([c + np.diag(1e-9 * c.diagonal() + 1e-20) for c in covariances])
        whiteners = np.linalg.inv(roots)
        log_weights = np.log(weights + 1e-12) + np.linalg.slogdet(whiteners)[1]
        return [cls(centres, whiteners, log_weights, k) for k in range(len(centres))]

    @property
    def table(self) -> Floats:
        """The weights, centres and shapes of the modes, as `kernels.logp.region` reads them."""
        matrices = self.whiteners.reshape(len(self.centres), -1)
        return np.column_stack([self.log_weights, self.centres, matrices])

    def log_share(self, points: Floats) -> Floats:
        size = self.centres.shape[1]
        z = (points[:, :size] - self.centres[:, None]) @ self.whiteners.mT
        logs = -(STUDENT + size) / 2 * np.log1p((z**2).sum(axis=2) / STUDENT)
        return np.asarray(log_softmax(logs + self.log_weights[:, None], axis=0)[self.own])

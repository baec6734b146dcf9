"""Weigh the parts of a posterior that has several modes, and mix their draws."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, softmax
from scipy.stats import norm

from fracinfer.arrays import TINY, Floats
from fracinfer.inference.fit.mode import leading_count
from fracinfer.inference.fit.sampling.nuts import MANY, Chains
from fracinfer.inference.fit.settings import Sampler
from fracinfer.inference.logp.compiled import CompiledLogp

_MOST_DRAWS = 2500  # for a bridge: each costs two solves
_STRETCHES = 10  # of draws, whose means are nearly independent
_SLOW = 0.5  # a mobility at which a draw is worth a seventh of an independent one


class Part(NamedTuple):
    """One mode's part of the posterior: its density, and draws from that."""

    logp: CompiledLogp
    chains: Chains
    sampler: Sampler  # that made them
    weight: float = 1.0
    error: float = 0.0  # of the weight

    @property
    def has_followers(self) -> bool:
        """Whether some coordinates do not lead, such as latent variables."""
        return leading_count(self.logp.model.space) < self.logp.size

    @property
    def mobility(self) -> float:
        """The mean square jump of the slowest leading coordinate, over its variance."""
        points = self.chains.points[..., : leading_count(self.logp.model.space)]
        jumps = (np.diff(points, axis=1) ** 2).mean(axis=(0, 1))
        return float((jumps / (points.var(axis=(0, 1)) + TINY)).min())

    @property
    def is_slow(self) -> bool:
        return self.mobility < _SLOW

    @property
    def is_walled(self) -> bool:
        """Whether so many paths diverge, with an adapted step, that no smaller step would help."""
        return self.chains.statistics["diverging"].mean() > MANY and not self.sampler.step


def weighed(parts: Sequence[Part], random: np.random.Generator) -> list[Part]:
    if len(parts) == 1:
        return list(parts)
    masses, errors = np.transpose([_log_mass(one, random) for one in parts])
    weights = softmax(masses)
    errors = np.linalg.norm(weights[:, None] * (np.eye(len(parts)) - weights) * errors, axis=1)
    return [
        one._replace(weight=float(weight), error=float(error))
        for one, weight, error in zip(parts, weights, errors, strict=True)
    ]


def _log_mass(part: Part, random: np.random.Generator) -> tuple[float, float]:
    """A mode's log-mass and its standard error, by bridge sampling (Meng and Wong 1996).

    The bridge is to independent normals in the sampler's coordinates, where the part is near them.
    """
    draws = part.chains.arguments.reshape(-1, part.logp.size)
    draws = draws[:: 1 + len(draws) // _MOST_DRAWS]
    normal = norm(draws.mean(axis=0), draws.std(axis=0) + TINY)
    ours, theirs = (
        np.array([part.logp(u)[0] for u in us]) - normal.logpdf(us).sum(axis=1)
        for us in (draws, normal.rvs(draws.shape, random))
    )

    def sides(mass: float) -> tuple[Floats, Floats]:
        return expit(theirs - mass) + TINY, expit(mass - ours) + TINY

    def imbalance(mass: float) -> float:
        above, below = sides(mass)
        return math.log(above.sum() / below.sum())

    ends = np.concatenate([ours, theirs[np.isfinite(theirs)]])
    low, high = ends.min() - math.log(2 * len(draws)), ends.max()
    if not imbalance(low) > 0:  # the normal misses the part altogether
        return float(np.median(ours)), float(len(draws))
    mass = brentq(imbalance, low, high + 1)
    means = np.array([[*map(np.mean, np.array_split(x, _STRETCHES))] for x in sides(mass)])
    return mass, math.sqrt((means.var(axis=1) / means.mean(axis=1) ** 2).sum() / (_STRETCHES - 1))


def mixture(parts: Sequence[Part], random: np.random.Generator) -> Chains:
    """Mix the modes' draws by their weights, into chains as long as the longest mode's.

    The statistic ``mode`` says which part a draw came from, counting from 1.
    """
    if len(parts) == 1:
        return parts[0].chains
    count, draws = max(one.chains.points.shape[:2] for one in parts)
    shares = np.cumsum([one.weight for one in parts])
    evenly = (np.arange(count * draws) + 0.5) / (count * draws) * shares[-1]
    source = random.permuted(np.searchsorted(shares, evenly).reshape(draws, count).T, axis=1)
    picked, index = [], np.empty(source.size, int)
    for k, one in enumerate(parts):
        own = np.linspace(0, len(one.chains.flat) - 1, (source == k).sum()).astype(int)
        picked.append(one.chains.taken(own[None]))
    index[np.argsort(source, axis=None, kind="stable")] = np.arange(source.size)
    mixed = Chains.joined(picked).taken(index.reshape(source.shape))
    return mixed._replace(statistics=mixed.statistics | {"mode": 1 + source})

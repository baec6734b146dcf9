"""Weigh the parts of a posterior that has several modes, and mix their draws."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logsumexp, softmax
from scipy.stats import norm

from fracinfer.inference.fit.sampling.nuts import Chains
from fracinfer.inference.logp.compiled import CompiledLogp


class Part(NamedTuple):
    """One mode's part of the posterior: its density, and draws from that."""

    logp: CompiledLogp
    chains: Chains
    weight: float = 1.0
    error: float = 0.0  # of the weight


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
    """And its standard error, by bridge sampling (Meng and Wong 1996).

    The bridge is to independent normals in the sampler's coordinates, where the part is near them.
    """
    draws = part.chains.arguments.reshape(-1, part.logp.size)
    draws, normal = draws[:: 1 + len(draws) // 2500], norm(draws.mean(0), draws.std(0) + 1e-12)
    ours, theirs = (
        np.array([part.logp(u)[0] for u in us]) - normal.logpdf(us).sum(axis=1)
        for us in (draws, normal.rvs(draws.shape, random))
    )
    if not np.isfinite(theirs).any():
        return float(np.median(ours)), 1e3
    mass = float(logsumexp(theirs) - math.log(len(theirs)))
    for _ in range(100):
        above, below = expit(theirs - mass) + 1e-100, expit(mass - ours) + 1e-100
        mass += math.log(above.mean() / below.mean())
    # Means of stretches, since the draws are not independent.
    stretches = [np.array([some.mean() for some in np.array_split(x, 10)]) for x in (above, below)]
    return mass, math.sqrt(sum(x.var(ddof=1) / 10 / x.mean() ** 2 for x in stretches))


def mixture(parts: Sequence[Part], random: np.random.Generator) -> Chains:
    """Chains as long as each part's, in which every part has its weight's share, in its own order.

    The statistic ``mode`` says which part a draw came from, counting from 1.
    """
    if len(parts) == 1:
        return parts[0].chains
    (count, draws), shares = parts[0].chains.points.shape[:2], np.cumsum([p.weight for p in parts])
    evenly = (np.arange(count * draws) + 0.5) / (count * draws) * shares[-1]
    source = random.permuted(np.searchsorted(shares, evenly).reshape(draws, count).T, axis=1)
    index = source * source.size
    for k in range(len(parts)):
        index[source == k] += np.linspace(0, source.size - 1, (source == k).sum()).astype(int)
    mixed = Chains.stacked([one.chains for one in parts], axis=0).taken(index)
    return mixed._replace(statistics=mixed.statistics | {"mode": 1 + source})

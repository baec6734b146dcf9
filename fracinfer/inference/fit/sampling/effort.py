"""How hard each round of sampling tries, and whether another could help.

Work is counted in explicit steps of one state, so that the machine's load decides nothing.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fracinfer.inference.diagnostics import Checks, Limits
from fracinfer.inference.fit.sampling.nuts import Chains
from fracinfer.inference.fit.sampling.weights import Part
from fracinfer.inference.fit.settings import DEPTH, Sampler

MINUTE = 1e9  # of one core, roughly, in work
_TARGETS = (0.95, 0.99, 0.997, 0.999)  # of acceptance: each takes about 1.6 times as many steps


def first_depth(sampler: Sampler, gradient_work: float) -> int:
    """The tree depth for the first round: as deep as two minutes allow, and at least 6.

    Short paths show soon whether a posterior can be sampled at all.
    """
    affordable = 2 * MINUTE / (gradient_work + 1) / sampler.transitions
    return min(max(round(math.log2(affordable)), 6), DEPTH)


def smaller_steps(sampler: Sampler, asked: Sampler) -> Sampler:
    """Unless the user chose the target of acceptance."""
    higher = [target for target in _TARGETS if target > (sampler.target_accept or 0)]
    return replace(sampler, target_accept=asked.target_accept or min(higher, default=_TARGETS[-1]))


def longer_paths(sampler: Sampler, asked: Sampler, step: float) -> Sampler:
    """With paths about ten standard deviations long, at this step size.

    NUTS ends a path when most coordinates turn back. Among hundreds of latent ones that is too soon
    for the few parameters, which then move by a random walk.
    """
    depth = min(max(round(math.log2(10 / step)), 1), 8, asked.depth)
    return replace(sampler, min_treedepth=depth, max_treedepth=asked.max_treedepth or depth)


class Plan(NamedTuple):
    """For one mode in the next round."""

    sampler: Sampler | None  # None if its draws stay as they are
    kept: Part | None = None  # the draws that stay, or that the new ones are added to


def next_plan(used: Sampler, asked: Sampler, checks: Checks, part: Part, limits: Limits) -> Plan:
    """Smaller steps after divergences. After a near miss, as many draws again; and after slower
    mixing, longer paths or else longer chains.
    """
    if checks.passed or _is_hopeless(checks, part.chains, limits):
        return Plan(None, part)
    deeper = replace(used, max_treedepth=asked.max_treedepth or DEPTH)
    if not checks["divergences"]:
        return Plan(smaller_steps(deeper, asked))
    if checks["r_hat"].value < 1.06 and checks["ess"].value > 0.4 * limits.sample_size:
        return Plan(used, part)
    is_deeper = part.chains.is_cut_short and deeper.depth > used.depth
    return Plan(deeper if is_deeper else replace(deeper, thin=used.thin * 2))


def _is_hopeless(checks: Checks, chains: Chains, limits: Limits) -> bool:
    """Whether no further round could pass: there are too few draws, the paths end at a wall, or
    the chains stay far apart though their paths are long.
    """
    return (
        len(chains.flat) < 2 * limits.sample_size
        or chains.is_walled
        or (checks["r_hat"].value > 1.2 and chains.is_cut_short)
    )


def expected_steps(before: Sampler, after: Sampler, chains: Chains) -> float:
    """Leapfrog steps for each draw under ``after``, from the chains under ``before``."""
    steps = chains.statistics["n_steps"].mean()
    steps *= 1 + 3 * chains.statistics["reached_max_treedepth"].mean()
    steps *= 1.6 if after.target_accept != before.target_accept else 1
    return float(np.clip(steps, 2**after.min_treedepth, 2**after.depth))


def within(work: float, sampler: Sampler, transition_work: float) -> Sampler:
    """With fewer draws, if that keeps a round within this work; but with enough for R-hat."""
    draws = int(work / transition_work / sampler.chains - sampler.tune) // 50 * 50
    return replace(sampler, draws=min(max(draws, 250), sampler.draws))

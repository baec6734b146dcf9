"""How hard each round of sampling tries, and whether another could help.

Work is counted in explicit steps of one state, so that the machine's load decides nothing.
"""

import math
from dataclasses import replace

from fracinfer.inference.diagnostics import MIN_SAMPLE_SIZE, Checks
from fracinfer.inference.fit.sampling.nuts import Chains
from fracinfer.inference.fit.settings import DEPTH, Sampler

_TARGETS = (0.95, 0.99, 0.997, 0.999)  # of acceptance: each about halves the step of the last
_ROUND = 1.7e9  # work: about 100 seconds of one core


def first_depth(sampler: Sampler, gradient_work: float) -> int:
    """The tree depth for the first round: as deep as its budget of work allows, and at least 5.

    Short paths show soon whether a posterior can be sampled at all.
    """
    affordable = _ROUND / (gradient_work + 1) / sampler.transitions
    return min(max(round(math.log2(affordable)), 5), DEPTH)


def smaller_steps(sampler: Sampler, asked: Sampler) -> Sampler:
    """Unless the user chose the target of acceptance."""
    higher = [target for target in _TARGETS if target > (sampler.target_accept or 0)]
    return replace(sampler, target_accept=asked.target_accept or min(higher, default=_TARGETS[-1]))


def more_careful(sampler: Sampler, asked: Sampler, checks: Checks, chains: Chains) -> Sampler:
    """Smaller steps after divergences, and longer paths or chains after slow mixing."""
    better = replace(sampler, max_treedepth=asked.max_treedepth or DEPTH)
    if not checks["divergences"]:
        return smaller_steps(better, asked)
    return (
        better if checks.passed or chains.is_cut_short else replace(better, thin=sampler.thin * 2)
    )


def is_hopeless(sampler: Sampler, checks: Checks, chains: Chains) -> bool:
    """Whether no further round could pass: there are too few draws, a fifth of the paths diverge,
    which marks a wall and not a curve, or the chains are far apart though their paths are long.
    """
    return (
        sampler.chains * sampler.draws < 2 * MIN_SAMPLE_SIZE
        or chains.statistics["diverging"].mean() > 0.2
        or (checks["r_hat"].value > 1.2 and chains.is_cut_short)
    )


def is_too_long(before: Sampler, after: Sampler, chains: Chains, gradient_work: float) -> bool:
    """Whether the next round would take minutes to crawl along a ridge."""
    steps = chains.statistics["n_steps"].mean()
    steps *= 1 + 3 * chains.statistics["reached_max_treedepth"].mean()
    steps *= 1.6 if after.target_accept != before.target_accept else 1
    return bool(steps > 100 and steps * after.transitions * gradient_work > _ROUND)

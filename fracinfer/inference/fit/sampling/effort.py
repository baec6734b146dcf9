"""How hard each round of sampling tries, and whether another could help.

Time is counted as `meshes.work`, so that the machine's load decides nothing.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fracinfer.arrays import TINY
from fracinfer.inference.diagnostics import Checks, Limits
from fracinfer.inference.fit.meshes import MINUTE
from fracinfer.inference.fit.sampling.weights import Part
from fracinfer.inference.fit.settings import DEPTH, Sampler

SHALLOW = 6  # the tree depth at which a posterior with good coordinates is still sampled well
DEEP = 8  # the most that is forced on every path
_FEWEST_DRAWS = 250  # in a chain, for R-hat
_HIGHEST_TARGET = 0.999  # of acceptance: steps a tenth as long as at first
_MINOR = 0.1  # the weight below which a mode needs less precision, down to a quarter
_APART = 1.2  # an R-hat that no longer chains would mend


class Plan(NamedTuple):
    """How one mode is sampled in the next round."""

    sampler: Sampler | None  # None if its draws stay as they are
    kept: Part | None = None  # the draws that stay, or that the new ones are added to


def precision_of(part: Part) -> float:
    """The share of a fit's draws that a mode needs. Its errors count only by its weight."""
    return float(np.clip(part.weight / _MINOR, 1 / 4, 1))


def limits_of(part: Part, limits: Limits) -> Limits:
    """The limits of one mode's checks, which are looser for a light mode. It may have so few
    divergences that the fit's own draws would hold one of them only once in ten fits.
    """
    precision = precision_of(part)
    allowed = _MINOR * precision / (part.weight + TINY) - 1
    return Limits(
        1 + (limits.r_hat - 1) / precision,
        round(limits.sample_size * precision),
        max(limits.divergent_share, allowed / len(part.chains.flat)),
    )


def first_depth(sampler: Sampler, gradient_work: float) -> int:
    """The first round's tree depth: as deep as two minutes allow, so that a bad fit ends soon."""
    affordable = 2 * MINUTE / (gradient_work + 1) / sampler.transitions
    return min(max(round(math.log2(affordable)), SHALLOW), DEPTH)


def step_factor(part: Part, limits: Limits) -> float:
    """How many times smaller the steps should be, for the divergences to stay well within their
    limit. They fall with about the fourth power of the step, but not at a wall.
    """
    excess = 2 * part.chains.statistics["diverging"].mean() / (limits.divergent_share + TINY)
    most = 3 if part.sampler.min_treedepth else 2  # a forced path has a limit on its cost
    return 1 if excess <= 1 or part.is_walled else min((2 * excess) ** (1 / 4), most)


def smaller_steps(sampler: Sampler, asked: Sampler, factor: float) -> Sampler:
    """Raise the target of acceptance to shrink the steps by this factor, unless a user set it."""
    target = min(1 - (1 - sampler.target) / factor**2, _HIGHEST_TARGET)
    return sampler if factor == 1 or asked.target_accept else replace(sampler, target_accept=target)


def with_paths_for(part: Part, sampler: Sampler, asked: Sampler, deepest: int) -> Sampler:
    """Force paths so long that the slowest parameter moves by its sd, at one fixed step size.

    NUTS ends a path when most coordinates turn back. Among hundreds of latent ones that is too soon
    for the few parameters, which then move by a random walk.
    """
    if not (part.sampler.min_treedepth or (part.has_followers and part.is_slow)):
        return sampler
    statistics, ratio = part.chains.statistics, _step_ratio(part.sampler, sampler)
    steps = statistics["n_steps"].mean() * ratio / math.sqrt(min(part.mobility + TINY, 1))
    depth = min(max(round(math.log2(steps)), 1), deepest, asked.depth)
    step = None if asked.target_accept else float(np.median(statistics["step_size"]) / ratio)
    most = asked.max_treedepth or depth
    return replace(sampler, min_treedepth=depth, max_treedepth=most, step=step)


def with_draws(sampler: Sampler, draws: float, most: int) -> Sampler:
    return replace(sampler, draws=min(max(int(draws), _FEWEST_DRAWS), most))


def next_plan(part: Part, checks: Checks, asked: Sampler, limits: Limits) -> Plan:
    """After a near miss, more draws. Else smaller steps against divergences, and against slow
    mixing longer paths, or failing that longer chains.
    """
    chains, limits = part.chains, limits_of(part, limits)
    if checks.passed or _is_hopeless(checks, part, limits):
        return Plan(None, part)
    used = with_draws(part.sampler, asked.draws * precision_of(part), asked.draws)
    factor = step_factor(part, limits)
    if factor == 1 and checks["ess"].value > limits.sample_size / 2:
        return Plan(used, part)
    deeper = replace(smaller_steps(used, asked, factor), max_treedepth=asked.depth)
    deeper = with_paths_for(part, deeper, asked, DEEP)
    is_deeper = chains.is_cut_short and deeper.depth > used.depth
    is_longer = is_deeper or deeper.min_treedepth > used.min_treedepth
    return Plan(deeper if factor > 1 or is_longer else replace(deeper, thin=used.thin * 2))


def _is_hopeless(checks: Checks, part: Part, limits: Limits) -> bool:
    """Whether no further round could pass: there are too few draws, the paths end at a wall, or
    the chains stay far apart though their paths are long.
    """
    return (
        len(part.chains.flat) < 2 * limits.sample_size
        or part.is_walled
        or (checks["r_hat"].value > _APART and part.chains.is_cut_short and not part.sampler.step)
    )


def expected_steps(part: Part, after: Sampler) -> float:
    """Leapfrog steps for each draw, if this part is sampled again under ``after``."""
    statistics = part.chains.statistics
    steps = np.where(statistics["reached_max_treedepth"], 4, 1) * statistics["n_steps"]
    steps = steps.mean() * _step_ratio(part.sampler, after)
    return float(np.clip(steps, 2**after.min_treedepth, 2**after.depth))


def gradients(plans: list[Plan], parts: list[Part]) -> float:
    """How many gradients these plans would take."""
    both = zip(plans, parts, strict=True)
    return sum(expected_steps(part, one) * one.transitions for (one, _), part in both if one)


def shortened(plans: list[Plan], parts: list[Part], most_gradients: float) -> list[Plan]:
    """The plans with fewer draws, to stay within so many gradients if the checks allow."""
    share = most_gradients / (gradients(plans, parts) + 1)

    def shorter(one: Sampler) -> Sampler:
        draws = (share * one.transitions / one.chains - one.tune) // one.thin
        return with_draws(one, draws, one.draws)

    return [Plan(one and shorter(one), kept) for one, kept in plans]


def _step_ratio(before: Sampler, after: Sampler) -> float:
    """How many times as long the leapfrog steps were before."""
    return math.sqrt((1 - before.target) / (1 - after.target))

"""How hard each round of sampling tries, and whether another could help.

Time is counted as `meshes.work`, so that the machine's load decides nothing.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fracinfer.inference.diagnostics import Checks, Limits
from fracinfer.inference.fit.meshes import MINUTE
from fracinfer.inference.fit.sampling.nuts import Chains
from fracinfer.inference.fit.sampling.weights import Part
from fracinfer.inference.fit.settings import DEPTH, Sampler

SHALLOW = 6  # the tree depth at which a posterior with good coordinates is still sampled well
_DEEP = 8  # the most that is forced on every path
_FEWEST_DRAWS = 250  # in a chain, for R-hat
_HIGHEST_TARGET = 0.999  # of acceptance: steps a tenth as long as at first
_PATH = 10.0  # standard deviations: a path at least half as long crosses a posterior
_APART = 1.2  # an R-hat that no longer chains would mend


def first_depth(sampler: Sampler, gradient_work: float) -> int:
    """The tree depth for the first round: as deep as two minutes allow.

    A posterior that needs longer paths then fails soon, and shows why.
    """
    affordable = 2 * MINUTE / (gradient_work + 1) / sampler.transitions
    return min(max(round(math.log2(affordable)), SHALLOW), DEPTH)


def halved_steps(sampler: Sampler, asked: Sampler) -> Sampler:
    """Rejections go as the square of the step. A target that the user chose stays."""
    target = min(1 - (1 - (sampler.target_accept or 0)) / 4, _HIGHEST_TARGET)
    halved = replace(sampler, target_accept=asked.target_accept or target)
    return longer_paths(halved, asked, sampler.step / 2) if sampler.step else halved


def longer_paths(sampler: Sampler, asked: Sampler, step: float) -> Sampler:
    """With paths that cross the posterior, at this step size in every chain.

    NUTS ends a path when most coordinates turn back. Among hundreds of latent ones that is too soon
    for the few parameters, which then move by a random walk.
    """
    depth = min(max(int(math.log2(_PATH / step)), 1), _DEEP, asked.depth)
    deep = replace(sampler, min_treedepth=depth, max_treedepth=asked.max_treedepth or depth)
    return deep if asked.target_accept else replace(deep, step=float(step))


def with_draws(sampler: Sampler, draws: float) -> Sampler:
    """Never with more than it has, nor with too few."""
    return replace(sampler, draws=min(max(int(draws), _FEWEST_DRAWS), sampler.draws))


class Plan(NamedTuple):
    """For one mode in the next round."""

    sampler: Sampler | None  # None if its draws stay as they are
    kept: Part | None = None  # the draws that stay, or that the new ones are added to


def next_plan(part: Part, checks: Checks, asked: Sampler, limits: Limits) -> Plan:
    """Smaller steps after divergences. After a near miss, as many draws again; and after slower
    mixing, longer paths or else longer chains.
    """
    used, chains = part.sampler, part.chains
    if checks.passed or _is_hopeless(checks, chains, limits):
        return Plan(None, part)
    deeper = replace(used, max_treedepth=asked.max_treedepth or DEPTH)
    if not checks["divergences"]:
        return Plan(halved_steps(deeper, asked))
    if checks["ess"].value > limits.sample_size / 2:
        return Plan(used, part)
    is_deeper = chains.is_cut_short and deeper.depth > used.depth
    return Plan(deeper if is_deeper else replace(deeper, thin=used.thin * 2))


def _is_hopeless(checks: Checks, chains: Chains, limits: Limits) -> bool:
    """Whether no further round could pass: there are too few draws, the paths end at a wall, or
    the chains stay far apart though their paths are long.
    """
    return (
        len(chains.flat) < 2 * limits.sample_size
        or chains.is_walled
        or (checks["r_hat"].value > _APART and chains.is_cut_short)
    )


def expected_steps(part: Part, after: Sampler) -> float:
    """Leapfrog steps for each draw, if this part is sampled again under ``after``."""
    statistics = part.chains.statistics
    steps = np.where(statistics["reached_max_treedepth"], 4, 1) * statistics["n_steps"]
    steps = steps.mean() * step_ratio(part.sampler, after)
    return float(np.clip(steps, 2**after.min_treedepth, 2**after.depth))


def step_ratio(before: Sampler, after: Sampler) -> float:
    """How many times as long the steps were before."""
    return math.sqrt((1 - (before.target_accept or 0)) / (1 - (after.target_accept or 0)))

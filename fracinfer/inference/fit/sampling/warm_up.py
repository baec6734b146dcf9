"""Short runs before the first round, to learn the coordinates and to weigh the modes."""

from dataclasses import replace

import numpy as np

from fracinfer.inference.fit.meshes import MINUTE
from fracinfer.inference.fit.mode import leading_count
from fracinfer.inference.fit.sampling import effort
from fracinfer.inference.fit.sampling.checking import Aim, precision_of
from fracinfer.inference.fit.sampling.exploration import Exploration
from fracinfer.inference.fit.sampling.weights import Part, weighed
from fracinfer.inference.fit.search.locate import Strategy
from fracinfer.inference.fit.settings import Sampler

# Enough for a step size, and enough to learn from. Short paths do, since the gradients show a ridge
# even before the chains have crossed it.
_TUNE, _DRAWS = 50, 120
_SLOW = 0.75  # an autocorrelation at which a draw is worth a seventh of an independent one


def warm_up(state: Exploration, found: Strategy, asked: Sampler, aim: Aim) -> list[Sampler]:
    """Run until every mode is sampled with ease. Returns each one's sampler for the first round."""
    target = asked.target_accept or found.target_accept
    depth = asked.max_treedepth or effort.first_depth(asked, state.work)
    first = replace(asked, target_accept=target, max_treedepth=depth)
    if first.nuts_sampler == "pymc" and len(state.modes) == 1:  # it cannot use the coordinates
        return [first]
    parts = _short_runs(state, found, first, asked, aim)
    samplers = [_for_a_round(one, first, asked, aim) for one in parts]
    if not aim.minutes:
        return samplers
    steps = map(effort.expected_steps, parts, samplers)
    work = state.work * sum(n * one.transitions for n, one in zip(steps, samplers, strict=True))
    share = (aim.minutes * MINUTE - state.spent) / work
    return [effort.with_draws(one, share * (one.tune + one.draws) - one.tune) for one in samplers]


def _short_runs(
    state: Exploration, found: Strategy, first: Sampler, asked: Sampler, aim: Aim
) -> list[Part]:
    """The last run in each mode that is kept."""
    sizes = replace(first, chains=min(first.chains, Sampler.chains), tune=_TUNE, draws=_DRAWS)
    short = replace(sizes, max_treedepth=min(effort.SHALLOW, first.depth), nuts_sampler="nutpie")
    samplers = [short] * len(state.modes)
    for run in range(found.short_runs):
        parts = [state.sample(k, one, lambda *_: None) for k, one in enumerate(samplers)]
        if not all(one.chains.is_complete for one in parts):
            raise KeyboardInterrupt
        parts = state.divide_anew(weighed(parts, state.random))
        if state.remove_false_cliffs():
            parts = [one._replace(is_outdated=True) for one in parts]
        # An easy mode stays as it is: a curved map would add more divergences than it removes.
        hard = [k for k, one in enumerate(parts) if not _is_easy(one)]
        for k in hard:
            state.relearn(k, found.passes)
        if (not hard and len(parts) == len(samplers)) or (run and state.spent > MINUTE / 2):
            break
        # In the first run, the coordinates were to blame.
        samplers = [
            effort.halved_steps(one.sampler, asked) if run and _is_curved(one, aim) else one.sampler
            for one in parts
        ]
        samplers = [short] * len(parts) if parts[0].is_outdated else samplers
    for one in parts:
        state.remember(one.chains)
    return parts


def _for_a_round(part: Part, first: Sampler, asked: Sampler, aim: Aim) -> Sampler:
    """A round is far longer than a short run, and so meets rarer curves."""
    target = (first if part.is_outdated else part.sampler).target_accept
    sampler = replace(first, target_accept=target)
    if _is_curved(part, aim) or sampler != first:
        sampler = effort.halved_steps(sampler, asked)
    if _leading(part) < part.logp.size and _is_slow(part):
        step = np.median(part.chains.statistics["step_size"])
        step /= effort.step_ratio(part.sampler, sampler)
        sampler = effort.longer_paths(sampler, asked, step)
    return effort.with_draws(sampler, sampler.draws * precision_of(part))


def _leading(part: Part) -> int:
    return leading_count(part.logp.model.space)


def _is_curved(part: Part, aim: Aim) -> bool:
    """Whether smaller steps are the remedy. They help against neither a false cliff nor a wall."""
    is_diverging = part.chains.statistics["diverging"].mean() > aim.limits.divergent_share
    return is_diverging and not (part.is_outdated or part.chains.is_walled)


def _is_easy(part: Part) -> bool:
    chains = part.chains
    return not (chains.statistics["diverging"].any() or chains.is_cut_short or _is_slow(part))


def _is_slow(part: Part) -> bool:
    """Whether a leading coordinate hardly moves from one draw to the next."""
    points = part.chains.points[..., : _leading(part)]
    jumps = (np.diff(points, axis=1) ** 2).mean(axis=(0, 1))
    return bool((jumps < 2 * (1 - _SLOW) * points.var(axis=(0, 1))).any())

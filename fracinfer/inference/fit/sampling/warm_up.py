"""Short runs before the first round, to learn the coordinates and to weigh the modes."""

from dataclasses import replace
from functools import partial

import numpy as np

from fracinfer.inference.fit.mode import leading_count
from fracinfer.inference.fit.sampling import effort
from fracinfer.inference.fit.sampling.checking import Aim
from fracinfer.inference.fit.sampling.exploration import Exploration
from fracinfer.inference.fit.sampling.nuts import Chains
from fracinfer.inference.fit.sampling.weights import weighed
from fracinfer.inference.fit.search.locate import Strategy
from fracinfer.inference.fit.settings import Sampler

# Enough for a step size, and enough to learn from. Short paths do, since the gradients show a ridge
# even before the chains have crossed it.
_TUNE, _DRAWS, _DEPTH = 50, 120, 6


def warm_up(state: Exploration, found: Strategy, asked: Sampler, aim: Aim) -> list[Sampler]:
    """Run until every mode is sampled with ease. Returns each one's sampler for the first round."""
    first = replace(asked, target_accept=asked.target_accept or found.target_accept)
    first = replace(
        first, max_treedepth=asked.max_treedepth or effort.first_depth(first, state.work)
    )
    samplers, leading = [first] * len(state.modes), leading_count(state.model.space)
    if first.nuts_sampler == "pymc" and len(state.modes) == 1:  # it cannot use the coordinates
        return samplers
    for run in range(found.short_runs):
        parts = [state.sample(k, _short(one), lambda *_: None) for k, one in enumerate(samplers)]
        if not all(one.chains.is_complete for one in parts):
            raise KeyboardInterrupt
        kept = state.divide_anew(weighed(parts, state.random))
        runs, samplers = [parts[k].chains for k in kept], [samplers[k] for k in kept]
        shares = [one.statistics["diverging"].mean() for one in runs]
        has_new_mesh = max(shares) > aim.limits.divergent_share and state.remove_false_cliffs()
        # Smaller steps help neither against a false cliff nor against a wall.
        is_curved = [
            share > aim.limits.divergent_share and not (has_new_mesh or one.is_walled)
            for share, one in zip(shares, runs, strict=True)
        ]
        samplers = [first] * len(kept) if has_new_mesh else samplers
        is_done = len(kept) == len(parts)
        for k, one in enumerate(runs):
            is_easy = not (shares[k] or one.is_cut_short or _lie_apart(one, leading))
            if not is_easy:  # else a curved map would add more divergences than it removes
                state.relearn(k, found.passes)
            is_done &= is_easy
            if is_curved[k] and run:  # in the first, the coordinates were to blame
                samplers[k] = effort.smaller_steps(samplers[k], asked)
        if is_done or (run and state.spent > effort.MINUTE / 2):
            break

    for k, one in enumerate(runs):
        state.remember(one)
        step, size = np.median(one.statistics["step_size"]), one.points.shape[2]
        is_slow = leading < size and _autocorrelation(one, leading) > 0.75
        # A round is far longer, and meets rarer curves. A normal would allow steps of size**-0.25.
        if is_curved[k] or samplers[k] != first or (is_slow and step < size**-0.25 / 2):
            samplers[k], step = effort.smaller_steps(samplers[k], asked), step / 1.6
        if is_slow:
            samplers[k] = effort.longer_paths(samplers[k], asked, step)
    if not aim.minutes:
        return samplers
    steps = sum(map(partial(effort.expected_steps, first), samplers, runs))
    most = 0.75 * (aim.minutes * effort.MINUTE - state.spent)  # the steps are only an estimate
    return [effort.within(most, one, steps * state.work) for one in samplers]


def _short(sampler: Sampler) -> Sampler:
    sizes = replace(sampler, chains=min(sampler.chains, 4), tune=_TUNE, draws=_DRAWS)
    return replace(sizes, max_treedepth=min(_DEPTH, sampler.depth), nuts_sampler="nutpie")


def _lie_apart(chains: Chains, leading: int) -> bool:
    """Roughly, whether a leading coordinate has an R-hat over 1.1."""
    points = chains.points[..., :leading]
    return bool((points.mean(axis=1).var(axis=0) > 0.15 * points.var(axis=1).mean(axis=0)).any())


def _autocorrelation(chains: Chains, leading: int) -> float:
    """From one draw to the next, in the slowest of the leading coordinates."""
    points = chains.points[..., :leading]
    jumps = ((points[:, 1:] - points[:, :-1]) ** 2).mean(axis=(0, 1))
    return float(1 - (jumps / (2 * points.var(axis=(0, 1)) + 1e-300)).min())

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
from fracinfer.inference.fit.settings import Sampler

_MOST_RUNS = 5  # a map that five have not found needs the draws of a full round, if it exists
_TUNE, _DRAWS = 50, 120  # in each chain: enough for a step size, and enough to learn from


def warm_up(state: Exploration, first: Sampler, asked: Sampler, aim: Aim) -> list[Sampler]:
    """Returns each mode's sampler: ``first``, with smaller steps if paths diverged."""
    first = replace(
        first, max_treedepth=asked.max_treedepth or effort.first_depth(first, state.work)
    )
    samplers, leading = [first] * len(state.modes), leading_count(state.model.space)
    if first.nuts_sampler == "pymc" and len(state.modes) == 1:  # it cannot use the coordinates
        return samplers
    for run in range(_MOST_RUNS):
        # Short paths do, since gradients show a ridge even before the chains have crossed it.
        depth, chains = min(6 if run else 5, first.depth), min(first.chains, 4)
        short = [
            replace(
                one,
                chains=chains,
                tune=_TUNE,
                draws=_DRAWS,
                max_treedepth=depth,
                nuts_sampler="nutpie",
            )
            for one in samplers
        ]
        parts = [state.sample(k, one, lambda *_: None) for k, one in enumerate(short)]
        if not all(one.chains.is_complete for one in parts):
            raise KeyboardInterrupt
        kept = state.divide_anew(weighed(parts, state.random))
        runs, samplers = [parts[k].chains for k in kept], [samplers[k] for k in kept]
        diverged = [one.statistics["diverging"].mean() > aim.limits.divergent_share for one in runs]
        has_new_mesh = any(diverged) and state.remove_false_cliffs()
        is_done = len(kept) == len(parts)
        for k, one in enumerate(runs):
            is_settled = not (diverged[k] or one.is_cut_short or _lie_apart(one, leading))
            if not (is_settled and state.modes[k].whitening):  # which has little left to learn
                state.relearn(k, 1 if is_settled else 2)
            is_done &= is_settled
            # In the first run, the coordinates were to blame.
            if diverged[k] and run and not (has_new_mesh or one.is_walled):
                samplers[k] = effort.smaller_steps(samplers[k], asked)
        # Where time is short, two runs must do: with many latent variables, more gain little.
        if is_done or (run and state.spent > effort.MINUTE * (0.2 if aim.minutes else 0.5)):
            break
    # A full round is ten times as long as these runs, and meets rarer curves.
    samplers = [one if one == first else effort.smaller_steps(one, asked) for one in samplers]
    for k, one in enumerate(runs):
        if leading < one.points.shape[2] and _autocorrelation(one, leading) > 0.75:
            steps = one.statistics["n_steps"].mean() * (1 if samplers[k] == first else 1.6)
            samplers[k] = effort.longer_paths(samplers[k], asked, steps)
    if not aim.minutes:
        return samplers
    steps = sum(map(partial(effort.expected_steps, first), samplers, runs))
    half = (aim.minutes * effort.MINUTE - state.spent) / 2.1  # which leaves room for another round
    return [effort.within(half, one, steps * state.work) for one in samplers]


def _lie_apart(chains: Chains, leading: int) -> bool:
    """Roughly, whether a leading coordinate has an R-hat over 1.1."""
    points = chains.points[..., :leading]
    return bool((points.mean(axis=1).var(axis=0) > 0.15 * points.var(axis=1).mean(axis=0)).any())


def _autocorrelation(chains: Chains, leading: int) -> float:
    """From one draw to the next, in the slowest of the leading coordinates."""
    points = chains.points[..., :leading]
    jumps = (np.diff(points, axis=1) ** 2).mean(axis=(0, 1))
    return float(1 - (jumps / (2 * points.var(axis=(0, 1)) + 1e-300)).min())

"""Short runs before the first round, to learn the coordinates and to weigh the modes."""

from dataclasses import replace

from fracinfer.inference.diagnostics import Limits
from fracinfer.inference.fit.mode import leading_count
from fracinfer.inference.fit.sampling import effort
from fracinfer.inference.fit.sampling.exploration import Exploration
from fracinfer.inference.fit.sampling.nuts import Chains
from fracinfer.inference.fit.sampling.weights import weighed
from fracinfer.inference.fit.settings import Sampler

_MOST_RUNS = 5  # a map that five have not found needs the draws of a full round, if it exists
_TUNE, _DRAWS = 50, 120  # in each chain: enough for a step size, and enough to learn from


def warm_up(
    state: Exploration, first: Sampler, asked: Sampler, limits: Limits
) -> tuple[list[Sampler], float]:
    """Returns each mode's sampler, which has smaller steps than ``first`` if paths diverged; and
    the leapfrog steps to expect for a draw from every mode.
    """
    samplers, steps = [first] * len(state.modes), 0.0
    if first.nuts_sampler == "pymc" and len(state.modes) == 1:  # it cannot use the coordinates
        return samplers, steps
    for run in range(_MOST_RUNS):
        # Short paths do, since gradients show a ridge even before the chains have crossed it.
        depth, chains = min(6 if run else 5, first.depth), min(first.chains, 4)
        short = [
            replace(one, chains=chains, tune=_TUNE, draws=_DRAWS, max_treedepth=depth)
            for one in samplers
        ]
        parts = [state.sample(k, one, lambda *_: None) for k, one in enumerate(short)]
        if not all(one.chains.is_complete for one in parts):
            raise KeyboardInterrupt
        kept = state.divide_anew(weighed(parts, state.random))
        runs, samplers = [parts[k].chains for k in kept], [samplers[k] for k in kept]
        diverged = [one.statistics["diverging"].mean() > limits.divergent_share for one in runs]
        has_new_mesh = any(diverged) and state.remove_false_cliffs()
        is_done, steps = len(kept) == len(parts), 0.0
        for k, one in enumerate(runs):
            is_settled = not (diverged[k] or one.is_cut_short or _lie_apart(one, state))
            state.relearn(k, 1 if is_settled else 2)
            is_done &= is_settled
            steps += effort.expected_steps(first, first, one)
            # In the first run, the coordinates were to blame.
            if diverged[k] and run and not (has_new_mesh or one.is_cut_short):
                samplers[k] = effort.smaller_steps(samplers[k], asked)
        if is_done or (run and state.spent > effort.MINUTE / 2):
            break
    if limits.divergent_share:
        return samplers, steps
    # A full round is ten times as long as these runs, and meets rarer curves.
    return [one if one == first else effort.smaller_steps(one, asked) for one in samplers], steps


def _lie_apart(chains: Chains, state: Exploration) -> bool:
    """Roughly, whether a leading coordinate has an R-hat over 1.1."""
    points = chains.points[..., : leading_count(state.model.space)]
    return bool((points.mean(axis=1).var(axis=0) > 0.15 * points.var(axis=1).mean(axis=0)).any())

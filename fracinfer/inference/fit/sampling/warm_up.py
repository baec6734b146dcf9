"""Short runs before the first round, from which the coordinates are learnt and the modes weighed."""

from dataclasses import replace

from fracinfer.inference.fit.progress import Update
from fracinfer.inference.fit.sampling.effort import smaller_steps
from fracinfer.inference.fit.sampling.exploration import Exploration
from fracinfer.inference.fit.sampling.weights import weighed
from fracinfer.inference.fit.settings import Sampler

_MOST_RUNS = 5  # a map that five have not found needs the draws of a full round, if it exists
_TUNE, _DRAWS = 50, 120  # in each chain: a step size, and enough draws to learn from
_DEPTH = 5  # short paths do, since gradients show a ridge even before the chains have crossed it


def warm_up(state: Exploration, sampler: Sampler, asked: Sampler, update: Update) -> list[Sampler]:
    """Returns the sampler for each mode: ``sampler``, with smaller steps where paths diverged."""
    samplers = [sampler] * len(state.modes)
    if sampler.nuts_sampler == "pymc" and len(state.modes) == 1:  # it cannot use the coordinates
        return samplers
    for run in range(_MOST_RUNS):
        parts = [state.sample(k, _short(one, run), update) for k, one in enumerate(samplers)]
        if not all(one.chains.is_complete for one in parts):
            raise KeyboardInterrupt
        kept = state.divide_anew(weighed(parts, state.random))
        chains, samplers = [parts[k].chains for k in kept], [samplers[k] for k in kept]
        diverged = [bool(one.statistics["diverging"].any()) for one in chains]
        has_new_mesh = any(diverged) and state.remove_false_cliffs()
        is_settled = [
            not (is_diverging or one.is_cut_short or one.has_not_mixed)
            for is_diverging, one in zip(diverged, chains, strict=True)
        ]
        for k, is_diverging in enumerate(diverged):
            state.relearn(k, 1 if is_settled[k] else 2)
            if is_diverging and run and not has_new_mesh:
                samplers[k] = smaller_steps(samplers[k], asked)
        if all(is_settled) and len(kept) == len(parts):
            break
    # A full round is ten times as long as these runs, and meets rarer curves.
    return [one if one == sampler else smaller_steps(one, asked) for one in samplers]


def _short(sampler: Sampler, run: int) -> Sampler:
    depth = min(_DEPTH + (run > 0), sampler.depth)
    return replace(
        sampler, chains=min(sampler.chains, 4), tune=_TUNE, draws=_DRAWS, max_treedepth=depth
    )

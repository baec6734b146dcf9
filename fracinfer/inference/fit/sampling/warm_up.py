"""Short runs before the first round, to learn the coordinates and to weigh the modes."""

from dataclasses import replace

from fracinfer.inference.diagnostics import Limits
from fracinfer.inference.fit.meshes import MINUTE
from fracinfer.inference.fit.progress import Update
from fracinfer.inference.fit.sampling import effort
from fracinfer.inference.fit.sampling.checking import Aim
from fracinfer.inference.fit.sampling.effort import Plan
from fracinfer.inference.fit.sampling.exploration import Exploration
from fracinfer.inference.fit.sampling.weights import Part, weighed
from fracinfer.inference.fit.search.locate import Strategy
from fracinfer.inference.fit.settings import Sampler

# Enough for a step size, and enough to learn from. Short paths do, since the gradients show a ridge
# even before the chains have crossed it.
_TUNE, _DRAWS = 50, 120
_FIRST_SHARE = 1 / 4  # of an aim's time: only a round shows what the next one needs


def warm_up(
    state: Exploration, found: Strategy, asked: Sampler, aim: Aim, update: Update
) -> list[Plan]:
    """Run until every mode is sampled with ease. Returns the plans for the first round."""
    depth = asked.max_treedepth or effort.first_depth(asked, state.work)
    first = replace(asked, target_accept=asked.target, max_treedepth=depth)
    if first.nuts_sampler == "pymc" and len(state.modes) == 1:  # it cannot use the coordinates
        return [Plan(first)]
    sizes = replace(first, chains=min(first.chains, Sampler.chains), tune=_TUNE, draws=_DRAWS)
    short = replace(sizes, max_treedepth=min(effort.SHALLOW, depth), nuts_sampler="nutpie")
    samplers = [short] * len(state.modes)
    for run in range(min(found.short_runs, aim.short_runs)):
        parts = [state.sample(k, one, update) for k, one in enumerate(samplers)]
        if not all(one.chains.is_complete for one in parts):
            raise KeyboardInterrupt
        parts = state.divide_anew(weighed(parts, state.random))
        is_new_mesh = state.remove_false_cliffs()
        # An easy mode stays as it is: a curved map would add more divergences than it removes.
        hard = [k for k, one in enumerate(parts) if not _is_easy(one)]
        state.relearn(hard, found.passes, aim.terms, asked.threads)
        if (not hard and len(parts) == len(samplers)) or (run and state.spent > MINUTE / 2):
            break
        # In the first run, the coordinates were to blame for any divergences.
        samplers = [
            effort.smaller_steps(one.sampler, asked, effort.step_factor(one, aim.limits))
            if run and not is_new_mesh
            else short
            for one in parts
        ]
    for one in parts:
        state.remember(one.chains)
    if asked.retries != 0:  # for only a further round could mend a mesh that proves too coarse
        state.coarsen_mesh()
    plans = [_first_plan(one, first, asked, None if is_new_mesh else aim.limits) for one in parts]
    if aim.minutes:
        plans = effort.shortened(plans, parts, _FIRST_SHARE * aim.minutes * MINUTE / state.work)
    return plans


def _is_easy(part: Part) -> bool:
    chains = part.chains
    return not (chains.statistics["diverging"].any() or chains.is_cut_short or part.is_slow)


def _first_plan(part: Part, sampler: Sampler, asked: Sampler, limits: Limits | None) -> Plan:
    """Plan a mode's first round. Without ``limits``, the short run's divergences are ignored."""
    if limits:
        # A round is far longer than a short run, and so meets rarer curves.
        was_curved = part.sampler.target_accept != sampler.target_accept
        sampler = replace(sampler, target_accept=part.sampler.target_accept)
        factor = 2 if was_curved else effort.step_factor(part, limits)
        sampler = effort.smaller_steps(sampler, asked, factor)
    sampler = effort.with_paths_for(part, sampler, asked, effort.DEEP - 1)
    return Plan(effort.with_draws(sampler, asked.draws * effort.precision_of(part), asked.draws))

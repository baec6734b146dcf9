"""Check the chains of a round."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fracinfer.arrays import Floats
from fracinfer.errors import listed
from fracinfer.inference import compat, diagnostics
from fracinfer.inference.diagnostics import Check, Checks, Limits
from fracinfer.inference.fit import meshes
from fracinfer.inference.fit.sampling.effort import SHALLOW, limits_of
from fracinfer.inference.fit.sampling.exploration import Exploration
from fracinfer.inference.fit.sampling.nuts import Chains
from fracinfer.inference.fit.sampling.weights import Part
from fracinfer.inference.fit.settings import SHORT_RUNS, TERMS
from fracinfer.inference.model.unknowns.parameter_space import Draws, ParameterSpace

_TIED = 3.0  # the variance inflation of a variable that the others determine
_END = 0.15  # of a variable's draws: the share at each end
_FEWEST_DIVERGENCES = 5  # that can show where they gather
_NAMED = 6  # variables, in a message


class Aim(NamedTuple):
    """What the sampling must achieve: a whole fit, a rough one, or only the orders."""

    names: Sequence[str] = ()  # if any, only their draws are checked
    guesses: Sequence[Draws] = ()  # the fitted variables: one draw from each mode
    limits: Limits = Limits()
    minutes: float | None = None  # of one core, within which the sampling should end
    short_runs: int = SHORT_RUNS  # at most
    terms: int = TERMS
    retries: int = 3  # unless a user says: enough to go through the targets of acceptance


def check_round(
    state: Exploration, parts: Sequence[Part], some: Floats, aim: Aim
) -> tuple[Checks, list[Checks]]:
    """The fit's checks, each from a mode that failed it if any did; and each mode's own.

    The solver is checked on ``some`` draws.
    """
    each = [_check_part(state.model.space, one, aim) for one in parts]
    worst = [min(same, key=bool) for same in zip(*(one.values() for one in each), strict=True)]
    return Checks([*worst, _check_modes(state, parts, aim), _check_solver(state, some)]), each


def _check_part(space: ParameterSpace, part: Part, aim: Aim) -> Checks:
    """Check one mode's R-hat, sample size and divergences."""
    limits, chains = limits_of(part, aim.limits), part.chains
    every = space.draws_at(chains.flat)
    draws = {name: every[name] for name in aim.names or space.sampled_names}
    table = np.column_stack(list(draws.values())).reshape(*chains.points.shape[:2], -1)
    names = [one for pair in draws.items() for one in space.grouping.scalar_names(*pair)]
    r_hat, bulk, tail = compat.convergence(table)
    diverging, target = chains.statistics["diverging"], part.sampler.target
    checks = [
        diagnostics.check_r_hat(names, r_hat, limits.r_hat),
        diagnostics.check_sample_size(names, bulk, tail, limits.sample_size),
        diagnostics.check_divergences(diverging, limits.divergent_share, target),
    ]
    cause = None if all(checks) else _ridge(space, part) or _cliff(space, chains)
    return Checks(diagnostics.with_remark(checks, cause) if cause else checks)


def _check_modes(state: Exploration, parts: Sequence[Part], aim: Aim) -> Check:
    named = _coordinates(state.model.space, aim)
    peaks = [one.peak for one in state.modes] + state.other_peaks
    names, kept = list(named.values()), list(named)
    runs = [one.chains.points[..., kept] for one in parts]
    weights = [(one.weight, one.error) for one in parts]
    return diagnostics.check_modes(names, runs, [peak[kept] for peak in peaks], weights)


def _check_solver(state: Exploration, draws: Floats) -> Check:
    shift = meshes.likelihood_shift(state.model, draws, state.choice.mesh, state.watched)
    remedy = (
        "Give a smaller rtol or step under [solver], or narrow the priors."
        if state.accuracy.may_refine
        else "Under [solver], remove refine = false, or give a smaller step or rtol."
    )
    return diagnostics.check_solver_shift(shift, remedy, meshes.refinement(state.choice))


def _coordinates(space: ParameterSpace, aim: Aim) -> dict[int, str]:
    """The coordinates to check, by position. Paths are left out: some would fail by chance."""
    named = {k: (one.name, one.name) for k, one in enumerate(space.shared)}
    for one, index in zip(space.own, space.own_index.T, strict=False):
        labels = space.grouping.scalar_names(one.name, index[None])
        named |= {k: (one.name, label) for k, label in zip(index, labels, strict=True)}
    # A formula has no coordinate of its own.
    kept = [k for k, (name, _) in named.items() if name in aim.names] or named
    return {k: named[k][1] for k in sorted(kept)}


def _ridge(space: ParameterSpace, part: Part) -> str | None:
    """If the sampler's paths were long, a sentence that names the variables on the ridge."""
    chains = part.chains
    steps, shared = chains.statistics["n_steps"].mean(), chains.flat[:, : len(space.shared)]
    is_crawling = (steps > 2**SHALLOW or chains.is_cut_short) and not part.is_walled
    if not (is_crawling and shared.shape[1] > 1 and shared.std(axis=0).all()):
        return None
    inflation = np.diag(np.linalg.pinv(np.corrcoef(shared.T)))
    count = max((inflation > _TIED).sum(), 2)
    tied = [space.shared[k].name for k in np.argsort(-inflation)[:count]]
    return (
        f"Each draw took {steps:.0f} steps, since the posterior is a thin, curved ridge: the data "
        f"fix only combinations of {listed(tied, _NAMED)}. Fix one of them, or narrow their priors."
    )


def _cliff(space: ParameterSpace, chains: Chains) -> str | None:
    """If the divergences gather at one end of some variables, a sentence that says where."""
    is_diverging = chains.statistics["diverging"].ravel()
    if not (_FEWEST_DIVERGENCES <= is_diverging.sum() < len(is_diverging) / 2 and space.shared):
        return None
    places = {}
    for name, draws in space.shared_at(chains.flat).items():
        there = float(np.median(draws[is_diverging]))
        if abs(rank := (draws < there).mean() - 0.5) > 0.5 - _END:
            places[abs(rank)] = f"{name} is {'high' if rank > 0 else 'low'} (near {there:.3g})"
    if not places:
        return None
    where = listed([places[k] for k in sorted(places, reverse=True)], _NAMED)
    return (
        f"The divergences gather where {where}. If such values are implausible, give priors that "
        "keep them out."
    )

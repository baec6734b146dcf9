"""A fit from start to end: find the modes, freeze a mesh, sample, check, and if need be repeat."""

import time
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from fracinfer.arrays import Floats
from fracinfer.errors import SolverError, listed
from fracinfer.inference import checks, compat, modes
from fracinfer.inference.checks import Checks
from fracinfer.inference.density import Density
from fracinfer.inference.geometry import straightened
from fracinfer.inference.joint import Joint
from fracinfer.inference.meshing import Mesher
from fracinfer.inference.modes import Mode
from fracinfer.inference.sampling import Chains, Sampler, sample
from fracinfer.inference.unknowns import Draws
from fracinfer.solver.mesh import Resolution

Say = Callable[[str], None]
_ROUNDS = 3  # of sampling, at most
_TARGETS = (0.85, 0.95, 0.99)  # of acceptance: the next is tried after divergences
_HOPELESS = 1.2  # an R-hat that longer chains will not mend
_PILOTS, _ROUGH_PILOTS = 40, 24
_CHECKED = 400  # draws that are solved again on a finer mesh


class Result(NamedTuple):
    draws: Draws  # chain after chain
    statistics: dict[str, NDArray[Any]]  # (chain, draw)
    resolution: Resolution
    checks: Checks
    sampler: Sampler  # as last used
    sampling_seconds: float


class Preparation(NamedTuple):
    mesher: Mesher  # with the unknowns in the form that will be sampled
    modes: list[Mode]
    resolution: Resolution
    history: str  # what was changed from the study's own solver settings


def prepare(mesher: Mesher, random: np.random.Generator, starts: int, say: Say) -> Preparation:
    """The modes of the posterior, and a mesh that is accurate around them."""
    joint = mesher.joint
    prior = joint.unknowns.prior_points(random, 200)
    scales = modes.prior_scales(prior)
    say("Searching for the posterior's modes from draws of the prior")
    resolution = mesher.rough(prior[:_ROUGH_PILOTS])
    peaks = modes.search(Density(joint, resolution), scales, random, starts)
    if not peaks:
        raise _nothing_possible(joint, prior, resolution)

    say("Choosing the mesh")
    points = modes.leading(peaks)
    resolution = mesher.sound(np.array(points))
    found = modes.weigh(Density(joint, resolution), points, scales)
    if not found:
        raise _nothing_possible(joint, np.array(points), resolution)

    unknowns = straightened(joint, found[0]) if len(found) == 1 else joint.unknowns
    if unknowns != joint.unknowns:
        old, joint = joint.unknowns, replace(joint, unknowns=unknowns)
        mesher = replace(mesher, joint=joint)
        moved = unknowns.points_of(old.variables_at(np.array([mode.point for mode in found])))
        found = modes.weigh(Density(joint, resolution), list(moved), scales)

    def around(width: float) -> Floats:
        return np.concatenate([m.scatter(random, -(-_PILOTS // len(found)), width) for m in found])

    asked = mesher.asked(around(2.0))
    density = Density(joint, resolution)
    typical = np.array([modes.starting_point(density, found, random) for _ in range(_PILOTS)])
    resolution = mesher.sufficient(typical, asked)
    is_overruled = resolution != asked and mesher.accuracy.step is not None
    history = _refinement(asked, resolution) if is_overruled else ""
    if history:
        say(history)
    found = modes.weigh(Density(joint, resolution), [mode.point for mode in found], scales)
    if not found:
        raise SolverError(
            "The solve fails on the study's mesh where the posterior lies: the mesh is too coarse. "
            "Under [solver], use a smaller step or rtol, or remove refine = false."
        )
    return Preparation(mesher, found, resolution, history)


def run(mesher: Mesher, sampler: Sampler, say: Say, progress: bool) -> Result:
    import_module(sampler.nuts_sampler)  # first, so that the limit below reaches its libraries
    # The matrices here are small, and the chains need the cores.
    with threadpool_limits(1):
        return _run(mesher, sampler, say, progress)


def _run(mesher: Mesher, asked: Sampler, say: Say, progress: bool) -> Result:
    random = np.random.default_rng(asked.seed)
    mesher, found, resolution, history = prepare(mesher, random, asked.starts, say)
    joint, sampler = mesher.joint, replace(asked, target_accept=asked.target_accept or _TARGETS[0])
    for remaining in reversed(range(_ROUNDS)):
        steps = joint.steps(resolution)
        say(
            f"Sampling {sampler.chains} chains of {sampler.draws * sampler.thin:,} draws, on "
            f"{steps:,} steps of {resolution.method!r}"
        )
        started = time.perf_counter()
        chains = sample(Density(joint, resolution), found, sampler, progress)
        seconds = time.perf_counter() - started
        flat = chains.points.reshape(-1, joint.unknowns.size)
        some = flat[:: -(-len(flat) // _CHECKED)]
        verdicts = _check(mesher, chains, found, mesher.shift(some, resolution), history)

        should_refine = not verdicts["solver"] and mesher.can_refine(resolution)
        better = _more_careful(sampler, asked, verdicts)
        if not remaining or (better == sampler and not should_refine):
            break
        say(
            f"Not yet passed: {listed(name for name in verdicts if not verdicts[name])}. Trying "
            "again."
        )
        # An unstable mesh shows as divergences too, so look beyond the draws in any case.
        finer = mesher.sufficient(some, _widened(mesher, flat, random, resolution))
        history = _refinement(resolution, finer) if should_refine else history
        sampler, resolution = better, finer
    draws = joint.unknowns.draws_at(flat)
    return Result(draws, chains.statistics, resolution, verdicts, sampler, seconds)


def _more_careful(sampler: Sampler, asked: Sampler, verdicts: Checks) -> Sampler:
    """Smaller steps after divergences, and longer chains after slow mixing, where they can help."""
    # So few draws cannot pass anyway.
    is_a_trial = sampler.chains * sampler.draws < 2 * checks.MIN_SAMPLE_SIZE
    if is_a_trial or not verdicts["modes"]:
        return sampler
    if not verdicts["divergences"] and asked.target_accept is None:
        higher = [target for target in _TARGETS if target > (sampler.target_accept or 0)]
        sampler = replace(sampler, target_accept=min(higher, default=_TARGETS[-1]))
    if not (verdicts["r_hat"] and verdicts["ess"]) and verdicts["r_hat"].value < _HOPELESS:
        sampler = replace(sampler, thin=sampler.thin * 2, tune=sampler.tune * 3 // 2)
    return sampler


def _widened(
    mesher: Mesher, points: Floats, random: np.random.Generator, resolution: Resolution
) -> Resolution:
    """A mesh for the region around the draws, where the study leaves that choice to the fit."""
    if mesher.accuracy.step is not None or not mesher.may_refine:
        return resolution
    extremes = points[np.concatenate([points.argmin(axis=0), points.argmax(axis=0)])]
    pilots, centre = random.permutation(extremes)[:_PILOTS], points.mean(axis=0)
    other = mesher.asked(centre + 1.3 * (pilots - centre))
    return other.with_finest_of(resolution)


def mesh_for_users(mesher: Mesher, starts: int) -> Resolution:
    """The fit's mesh, refined for the bulk of the prior too: users' chains start from there."""
    random = np.random.default_rng(0)
    resolution = prepare(mesher, random, starts, lambda _: None).resolution
    if mesher.accuracy.step is not None:
        return resolution
    return resolution.with_finest_of(
        mesher.rough(mesher.joint.unknowns.prior_points(random, _ROUGH_PILOTS))
    )


def _refinement(before: Resolution, after: Resolution) -> str:
    return (
        f"The mesh with a step of {before.step:.3g} was too coarse for these data, so it was "
        f"refined to a step of {after.step:.3g}."
    )


def _check(mesher: Mesher, chains: Chains, found: list[Mode], shift: float, history: str) -> Checks:
    unknowns, points = mesher.joint.unknowns, chains.points
    draws = unknowns.draws_at(points.reshape(-1, unknowns.size))
    table = np.column_stack(list(draws.values())).reshape(*points.shape[:2], -1)
    names = [name for name, value in draws.items() for _ in range(value[0].size)]
    r_hat, bulk, tail = compat.convergence(table)
    entries = [v.name for v in unknowns.shared] + [v.name for v in unknowns.own] * unknowns.groups
    remedy = (
        "Give a smaller rtol or step under [solver], or narrow the priors."
        if mesher.may_refine
        else "Under [solver], remove refine = false, or give a smaller step or rtol."
    )
    return Checks(
        [
            checks.check_r_hat(names, r_hat),
            checks.check_sample_size(names, bulk, tail),
            checks.check_divergences(chains.statistics["diverging"]),
            checks.check_modes(entries, points, [mode.point for mode in found]),
            checks.check_solver_shift(shift, remedy, history),
        ]
    )


def _nothing_possible(joint: Joint, points: Floats, resolution: Resolution) -> SolverError:
    values = joint.unknowns.values(joint.unknowns.draws_at(points))
    means = joint.means(values, resolution)
    opening = "No starting point was found at which the data are possible"
    for series, mean, terms in zip(
        joint.series, means, joint.log_likelihood(values, means), strict=True
    ):
        is_at_fault = np.isfinite(mean) & ~np.isfinite(terms)
        if is_at_fault.any():
            cell, observable = int(is_at_fault.sum(axis=0).argmax()), series.observable
            return SolverError(
                f"{opening}. The mean of {observable.column} at time {series.time[cell]:g} is "
                f"typically {np.median(mean[is_at_fault[:, cell], cell]):.3g}, under which "
                f"{observable.noise.title} noise cannot give {series.value[cell]:g}. Means are "
                "never clipped: use normal noise, or priors and initial states that keep it "
                "positive.",
                float(series.time[cell]),
            )
    return SolverError(
        f"{opening}: the solution, a mean or their gradients are not finite for any draw of the "
        "prior. Look at the prior's trajectories with `fracinfer check`, and narrow the priors."
    )

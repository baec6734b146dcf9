"""Search for the maxima of a posterior, by L-BFGS from many draws of its prior.

Maxima are missed in three ways. An oscillating model has false ones with the wrong number of
cycles; the first cycle alone has none. Where a mean is orders of magnitude too small, normal noise
gives no gradient; on a logarithmic scale it does. And a narrow peak may lie far out in the prior's
tail. So the starts take turns among four routes: straight to all the data; through ever longer
beginnings of them; through a fit of their logarithms; and from the prior's tails, through the
likelihood alone.
"""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fracinfer.arrays import Floats
from fracinfer.errors import SolverError
from fracinfer.inference.fit import meshes
from fracinfer.inference.fit.mode import CLOUD, STARTS
from fracinfer.inference.fit.progress import Update
from fracinfer.inference.fit.search.laplace import laplace
from fracinfer.inference.fit.search.optimise import Optimum, climb, no_start_error, prior_scales
from fracinfer.inference.fit.settings import Sampler
from fracinfer.inference.logp.compiled import CompiledLogp
from fracinfer.inference.model.noise import IN_PROPORTION
from fracinfer.inference.model.statistical_model import StatisticalModel
from fracinfer.solver.error_control.accuracy import Accuracy
from fracinfer.threads import in_threads

Route = Sequence[CompiledLogp]
_RTOL = 3e-3  # enough to rank the maxima, which are polished on a finer mesh
_CANDIDATES = 8  # prior draws, of which the best becomes a start: many cannot even be solved
_TAILS = 2.5  # times the prior's spread, for the starts that ignore it
_SAME, _KEPT = 1.0, 15.0  # below the best log-density: a start has reached it; a maximum is kept
_CONFIRMATIONS = 3  # starts that reach the best: with fewer, a better one is likely to be rarer
_REPEATS = 4  # of a route's last climb, at most
_MORE = 4  # times as many starts, for each reason to doubt the best
_MOST_WORK = meshes.MINUTE / 2  # once the best is confirmed, the search stops here
_APART = 0.3  # of the prior's spread: two optima may be different modes
_DISTINCT = 4  # optima that are followed further


class Optima(NamedTuple):
    points: Floats  # the highest maxima, best first
    scales: Floats  # the prior's standard deviation of each coordinate
    starts: int
    reached: int  # how many of the starts reached the best


def stages_of(logp: CompiledLogp) -> list[CompiledLogp]:
    """The posteriors of ever longer beginnings of the data."""
    times = np.unique(np.concatenate([one.time for one in logp.model.columns]))
    ends = sorted({int(share * len(times)) for share in (1 / 8, 1 / 4, 1 / 2)} - {0, 1})
    return [CompiledLogp(logp.model.until(times[end]), logp.mesh) for end in ends]


def _on_a_log_scale(logp: CompiledLogp) -> list[CompiledLogp]:
    """The posterior if the errors of positive measurements were relative; none if they are."""
    changes: dict[str, Any] = {key: {} for key in ("parameters", "constants", "formulas", "known")}
    changes["noise_name"] = IN_PROPORTION
    columns = [
        one
        if one.noise.is_relative or (one.value < 0).any() or not one.value.any()
        else replace(one.only((one.value > 0) & ~one.is_censored), **changes)
        for one in logp.model.columns
    ]
    if all(one.noise_name != IN_PROPORTION for one in columns):
        return []
    model = replace(logp.model, columns=[one for one in columns if one.rows.size])
    return [CompiledLogp(model, logp.mesh)]


def likelihood_of(logp: CompiledLogp) -> CompiledLogp:
    """The log-likelihood alone. The priors then only bound the variables."""
    model = replace(logp.model, space=replace(logp.model.space, has_priors=False))
    return CompiledLogp(model, logp.mesh)


def _routes(logp: CompiledLogp) -> list[Route]:
    """The last is through the likelihood alone."""
    detours = filter(None, [stages_of(logp), _on_a_log_scale(logp), [likelihood_of(logp)]])
    return [[logp], *([*first, logp] for first in detours)]


def _follow(route: Route, candidates: Floats, scales: Floats) -> Optimum:
    """Climb each stage of the route in turn, from the best of the candidates."""
    point, count = max(candidates, key=lambda candidate: route[0](candidate)[0]), len(candidates)
    last = -math.inf
    # A kink in the log-density can end a climb too soon, so the last is repeated while it gains.
    for stage in [*route, *[route[-1]] * _REPEATS]:
        height, point, evaluations = climb(stage, point, scales)
        count += evaluations
        if stage is route[-1]:
            if not height > last + _SAME / 10:
                break
            last = height
    return Optimum(height, point, count)


def optima(
    model: StatisticalModel,
    accuracy: Accuracy,
    random: np.random.Generator,
    sampler: Sampler,
    update: Update,
) -> Optima:
    """Climb from many starts, in batches, so that the number of threads changes no result."""
    space, each = model.space, sampler.starts
    prior = space.prior_points(random, CLOUD)
    scales, median = prior_scales(prior), np.median(prior, axis=0)
    given = [space.point_with(sampler.guess)] if sampler.start else []
    pilots = np.array([*given, *prior][:STARTS])
    mesh = meshes.mesh_at(model, pilots, accuracy.automatic(_RTOL), meshes.FOR_SEARCH)
    routes = _routes(logp := CompiledLogp(model, mesh))

    def start(turn: int, candidates: Floats) -> Optimum:
        if (route := routes[turn % len(routes)]) is routes[-1]:
            candidates = median + _TAILS * (candidates - median)
        return _follow(route, candidates, scales)

    results, wanted = [_follow([logp], point[None], scales) for point in given], each
    while len(results) < wanted:
        batch = np.split(space.prior_points(random, each * _CANDIDATES), each)
        for result in in_threads(sampler.threads, start, itertools.count(len(results)), batch):
            results.append(result)
            update(len(results), wanted)
        wanted = _starts_wanted(logp, results, scales, each)
        # The climbs spend most of their time near the optima, where the prior's mesh may fall back.
        if len(results) == len(given) + each < wanted / _MORE:
            ends = np.array([one.point for one in results if one.logp > -math.inf])
            with suppress(SolverError):
                closer = meshes.mesh_at(model, ends, accuracy.automatic(_RTOL), meshes.FOR_SEARCH)
                routes = _routes(CompiledLogp(model, closer))
    if not (best := _highest(results)):
        raise no_start_error(model, prior, mesh)
    # The likelihood's own optimum near each maximum may lead on to another.
    known = distinct(np.array([one.point for one in best]), scales)
    further = in_threads(sampler.threads, lambda x: _follow(routes[-1], x[None], scales), known)
    best = _highest([*best, *(one for one in further if _is_apart(one.point, known, scales))])
    return Optima(np.array([one.point for one in best]), scales, len(results), _reached(best))


def _highest(found: Sequence[Optimum]) -> list[Optimum]:
    """The optima that are near enough to the best to keep, the best first."""
    best = max(one.logp for one in found)
    return sorted((one for one in found if one.logp > best - _KEPT), key=lambda one: -one.logp)


def _reached(best: Sequence[Optimum]) -> int:
    return sum(one.logp > best[0].logp - _SAME for one in best)


def _starts_wanted(logp: CompiledLogp, results: list[Optimum], scales: Floats, each: int) -> int:
    """No more once nine in ten agree. Else more for each doubt: that few reach the best; that
    hardly any do; or that a parameter has no effect there, so many can agree and be wrong.
    """
    if not (best := _highest(results)):
        return _MORE * each
    reached, solved = _reached(best), sum(one.logp > -math.inf for one in results)
    if reached >= max(min(0.9 * solved, _MORE * each), _CONFIRMATIONS):
        return each
    lengths = np.linalg.svdvals(laplace(logp, best[0], scales).root / scales[:, None])
    # The data are not expected to settle every bend of an unknown function.
    bends = sum(len(one.shared_variables) for one in logp.model.space.parameters if one.is_hidden)
    flat_axes = int((lengths > 0.5).sum()) - bends
    doubts = min(max(flat_axes, (reached < solved / 3) + (reached < _CONFIRMATIONS)), 2)
    work = (meshes.work(logp.model, logp.mesh) + 1) * np.mean([one.evaluations for one in results])
    wanted = min(_MORE**doubts * each, int(_MOST_WORK / work))
    return max(wanted, _MORE * each * (reached < _CONFIRMATIONS))


def _is_apart(point: Floats, others: Iterable[Floats], scales: Floats) -> bool:
    return all(np.abs((point - other) / scales).max() > _APART for other in others)


def distinct(points: Floats, scales: Floats) -> Floats:
    """The first few of the points that lie apart from each other."""
    kept: list[Floats] = []
    for point in points:
        kept += [point] * _is_apart(point, kept, scales)
    return np.array(kept[:_DISTINCT])


def lone_start(search: Mapping[str, Any] | None) -> list[str]:
    """A caution if only one start reached the best mode. ``search`` has the fields of `Optima`."""
    if not search or search["reached"] > 1:
        return []
    return [
        f"Only one of {search['starts']:,} starts reached the best mode, so a better one may have "
        "been missed. Raise starts under [sampler], or give a [start]."
    ]

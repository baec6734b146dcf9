"""The strategy for a posterior with latent variables: marginal modes, and a whitening at each."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from fracinfer.arrays import Floats
from fracinfer.errors import SolverError
from fracinfer.inference.fit import meshes
from fracinfer.inference.fit.mode import CLOUD, STARTS, Mode, starts_around
from fracinfer.inference.fit.progress import Update
from fracinfer.inference.fit.search.laplace import NEGLIGIBLE, SAME_PEAK
from fracinfer.inference.fit.search.multistart import Optima, distinct, optima, stages_of
from fracinfer.inference.fit.search.optimise import no_start_error, prior_scales
from fracinfer.inference.fit.settings import SHORT_RUNS, Sampler
from fracinfer.inference.latent.marginal import CONVERGED, Marginal, MarginalMode
from fracinfer.inference.latent.marginal_mode import climbed, start_under_strong_noise
from fracinfer.inference.latent.whiten import whiten
from fracinfer.inference.logp.compiled import CompiledLogp
from fracinfer.inference.logp.transport import Layer, Transport
from fracinfer.inference.model.statistical_model import StatisticalModel
from fracinfer.inference.model.unknowns.parameter_space import Draws
from fracinfer.solver.discretisation.mesh import Mesh
from fracinfer.solver.error_control.accuracy import Accuracy
from fracinfer.threads import in_threads

_RTOL = 1e-3  # finer than in a plain search, since the linear model is made of differences
_LOST, _HOPELESS = 10.0, 1e4  # the gain that Newton's method still promises: astray; past sampling
_WIDEST = 0.3  # sd of a scale's logarithm at the start: its posterior falls steeply above the mode
_FEW = 6  # random points to try, where each costs many solves


class Latent:
    """The search starts from the ``guesses``, each one draw of the other variables; or else from
    the best fits without latent variables. It also starts from the priors' medians.
    """

    def __init__(
        self,
        model: StatisticalModel,
        accuracy: Accuracy,
        random: np.random.Generator,
        sampler: Sampler,
        update: Update,
        guesses: Sequence[Draws] = (),
    ) -> None:
        space, self._model = model.space, model
        # The whitening leaves little to learn. Among the hundreds of coefficients of paths, a map
        # that is learnt again and again from unmixed chains gets worse.
        self.short_runs, self.passes = 1 if space.paths else SHORT_RUNS, 1
        self.search: Optima | None = None
        simple = replace(model, space=space.without_latent_variables())
        if not guesses and simple.space.size:
            self.search = found = optima(simple, accuracy, random, sampler, update)
            best = distinct(found.points, found.scales)
            guesses = [simple.space.variables_at(point[None]) for point in best]
        given = [*guesses, sampler.guess] if sampler.start else guesses
        points = [space.point_with(one) for one in given]
        sizes = prior_scales(space.prior_points(random, CLOUD))

        def on_a_mesh_for(pilots: Floats) -> Marginal:
            mesh = meshes.mesh_at(model, pilots, accuracy.automatic(_RTOL))
            return Marginal(CompiledLogp(model, mesh), sizes)

        own, shaken = space.own_index, np.tile((points or [space.point_with({})])[0], (2 * _FEW, 1))
        shaken[:, own] += sizes[own] / 2 * random.standard_normal(shaken[:, own].shape)
        marginal = on_a_mesh_for(np.array([*points, *shaken]))
        peaks = _marginal_modes(marginal, points, random, sampler.threads)
        modes = _distinct_modes(marginal, peaks, random)
        # A climb may end far from where its mesh was chosen, as at a much lower order.
        marginal = on_a_mesh_for(_typical(model, marginal.logp.mesh, modes))
        again = _climbed_from(marginal, [one.peak for one in modes], sampler.threads)
        self._modes = _distinct_modes(marginal, again, random) or modes
        self.peak = self._modes[0].peak
        self.wide = self.typical = _typical(model, marginal.logp.mesh, self._modes)

    def modes_on(self, mesh: Mesh) -> list[Mode]:
        at_peak, _ = self._modes[0].density(self._model, mesh)(0 * self.peak)
        return self._modes if math.isfinite(at_peak) else []


def _climbed_from(marginal: Marginal, points: list[Floats], threads: int) -> list[MarginalMode]:
    """The marginal mode above each point, the heaviest first."""
    found = in_threads(min(threads, len(points)) or 1, partial(climbed, marginal), points)
    return sorted(found, key=lambda one: -one.laplace.log_mass)


def _marginal_modes(
    marginal: Marginal, points: list[Floats], random: np.random.Generator, threads: int
) -> list[MarginalMode]:
    """The marginal modes from these points and from the priors' medians, the heaviest first."""
    space, logp, median = marginal.space, marginal.logp, marginal.space.point_with({})
    stages = [Marginal(one, marginal.prior_sds) for one in stages_of(logp)] if space.paths else []
    led = _led_through(stages, median)
    found = [] if led is None else _climbed_from(marginal, [*points, led], threads)
    if space.paths and not (found and found[0].laplace.gain < CONVERGED):
        starts = np.array([median, *points, *space.prior_points(random, _FEW)])
        rates = marginal.shared[len(marginal.orders) :]
        noiseless = np.tile(median, (len(starts), 1))  # with the priors' own scales and orders
        noiseless[:, rates] = starts[:, rates]
        found.append(climbed(marginal, start_under_strong_noise(marginal, stages[:2], noiseless)))
        found.sort(key=lambda one: -one.laplace.log_mass)
    if not math.isfinite(found[0].laplace.log_mass):
        raise no_start_error(logp.model, np.array([*points, median]), logp.mesh)
    if space.paths and found[0].laplace.gain > _HOPELESS:
        raise SolverError(
            "The search found no noise that carries the model through the data. Give a [start], "
            "allow larger errors or another scale of the noise, or fit a shorter stretch first."
        )
    return found


def _led_through(stages: list[Marginal], point: Floats) -> Floats | None:
    """Fit ever longer beginnings of the data from this point; None if one cannot be met. Noise
    shifts the phase of later cycles, so the fit without it may have the wrong ones.
    """
    for stage in stages:
        linear, laplace = stage.conditional_mode(point, stage.holding(point))
        if laplace.gain > _LOST:
            return None
        point = linear.point
    return point


def _distinct_modes(
    marginal: Marginal, peaks: list[MarginalMode], random: np.random.Generator
) -> list[Mode]:
    modes, shared = list[Mode](), slice(len(marginal.space.shared))
    for peak in peaks:
        below = peaks[0].laplace.log_mass - peak.laplace.log_mass
        gaps = (np.abs(peak.linear.point - one.peak) / one.spread.std(axis=0) for one in modes)
        if below < NEGLIGIBLE and all(gap[shared].max(initial=0) > SAME_PEAK for gap in gaps):
            modes.append(_whitened(marginal, peak, random)._replace(weight=math.exp(-below)))
    return modes


def _typical(model: StatisticalModel, mesh: Mesh, modes: list[Mode]) -> Floats:
    count = STARTS // len(modes)
    return np.concatenate([one.density(model, mesh).points_at(one.starts[:count]) for one in modes])


def _whitened(marginal: Marginal, peak: MarginalMode, random: np.random.Generator) -> Mode:
    model, of_scales = marginal.logp.model, marginal.widths(peak.linear)
    whitening, widths = whiten(marginal, peak.linear, of_scales), np.ones(model.space.size)
    widths[marginal.scales] = np.minimum(of_scales, _WIDEST)
    scaled = Transport([Layer.linear(0 * widths, np.diag(widths))])
    logp = CompiledLogp(model, marginal.logp.mesh, whitening, scaled)
    spread = logp.points_at(random.standard_normal((CLOUD, len(widths))))
    starts = starts_around(logp, 1, random)
    return Mode(peak.linear.point, scaled, Transport(), whitening, starts, spread)

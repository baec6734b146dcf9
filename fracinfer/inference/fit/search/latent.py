"""The strategy for a posterior with latent variables: marginal modes, and a whitening at each."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fracinfer.arrays import Floats
from fracinfer.errors import SolverError
from fracinfer.inference.fit import meshes
from fracinfer.inference.fit.mode import CLOUD, SHORT_RUNS, STARTS, Mode, starts_around
from fracinfer.inference.fit.progress import Update
from fracinfer.inference.fit.search.laplace import NEGLIGIBLE, SAME_PEAK
from fracinfer.inference.fit.search.multistart import Optima, distinct, optima, stages_of
from fracinfer.inference.fit.search.optimise import no_start_error, prior_scales
from fracinfer.inference.fit.settings import TARGET, Sampler
from fracinfer.inference.latent.marginal import CONVERGED, Marginal, MarginalMode
from fracinfer.inference.latent.strong_noise import marginal_mode
from fracinfer.inference.latent.whiten import whiten
from fracinfer.inference.logp.compiled import CompiledLogp
from fracinfer.inference.logp.transport import Layer, Transport
from fracinfer.inference.model.parameter_space import Draws
from fracinfer.inference.model.statistical_model import StatisticalModel
from fracinfer.solver.discretisation.mesh import Mesh
from fracinfer.solver.error_control.accuracy import Accuracy

_RTOL = 1e-3  # finer than in a plain search, since the linear model is made of differences
_LOST, _HOPELESS = 10.0, 1e4  # the gain that Newton's method still promises: astray; past sampling
_WIDEST = 0.3  # sd of a scale's logarithm at the start: its posterior falls steeply above the mode
_FEW = 6  # random points to try, where each costs many solves


class Latent:
    """The search starts from the ``guesses``, each one draw of the other variables; or else from
    the best fits without latent variables. It also starts from the priors' medians.
    """

    stretch = 1.0  # more would move a draw off the curved ridge on which the data are met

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
        # The equations bend a path's effect, which the whitening takes to be straight.
        self.target_accept = (1 + TARGET) / 2 if space.paths else TARGET
        self.search: Optima | None = None
        simple = replace(model, space=space.without_latent_variables())
        if not guesses and simple.space.size:
            self.search = found = optima(simple, accuracy, random, sampler, update)
            best = distinct(found.points, found.scales)
            guesses = [simple.space.variables_at(point[None]) for point in best]
        points = [
            space.point_with(one) for one in [*guesses, *[sampler.guess] * bool(sampler.start)]
        ]
        marginal = _marginal(model, accuracy, points, random)

        self._modes: list[Mode] = []
        peaks, shared = _marginal_modes(marginal, points, random, update), slice(len(space.shared))
        for linear, newton in peaks:
            below = peaks[0].newton.log_mass - newton.log_mass
            is_new = (
                (np.abs(linear.point - one.peak) > SAME_PEAK * one.spread.std(axis=0))[shared].any()
                for one in self._modes
            )
            if below < NEGLIGIBLE and all(is_new):
                mode = _whitened(marginal, MarginalMode(linear, newton), random)
                self._modes.append(mode._replace(weight=math.exp(-below)))
        self.peak = self._modes[0].peak
        mesh, count = marginal.logp.mesh, STARTS // len(self._modes)
        starts = [one.density(model, mesh).points_at(one.starts[:count]) for one in self._modes]
        self.wide = self.typical = np.concatenate(starts)

    def modes_on(self, mesh: Mesh) -> list[Mode]:
        def can_start(mode: Mode) -> bool:
            return math.isfinite(mode.density(self._model, mesh)(0 * mode.starts[0])[0])

        return self._modes if can_start(self._modes[0]) else []


def _marginal(
    model: StatisticalModel, accuracy: Accuracy, points: list[Floats], random: np.random.Generator
) -> Marginal:
    """On a mesh that serves at these points, and at the first with its latent variables shaken."""
    space, own = model.space, model.space.own_index
    scales = prior_scales(space.prior_points(random, CLOUD))
    shaken = np.tile(points[0] if points else space.point_with({}), (2 * _FEW, 1))
    shaken[:, own] += scales[own] / 2 * random.standard_normal(shaken[:, own].shape)
    pilots, budget = np.array([*points, *shaken]), meshes.NEAR_POSTERIOR._replace(share=0.75)
    mesh = meshes.mesh_at(model, pilots, accuracy.automatic(_RTOL), budget)
    return Marginal(CompiledLogp(model, mesh), scales)


def _marginal_modes(
    marginal: Marginal, points: list[Floats], random: np.random.Generator, update: Update
) -> list[MarginalMode]:
    """The heaviest first."""
    space, logp = marginal.space, marginal.logp
    stages = [Marginal(one, marginal.prior_sds) for one in stages_of(logp)] if space.paths else []
    found = _joint_modes(marginal, stages, points, median := space.point_with({}))
    if space.paths and not (found and found[0].newton.gain < CONVERGED):
        starts = np.array([median, *points, *space.prior_points(random, _FEW)])
        rates = marginal.shared[len(marginal.orders) :]
        noiseless = np.tile(median, (len(starts), 1))  # with the priors' own scales and orders
        noiseless[:, rates] = starts[:, rates]
        found.append(marginal_mode(marginal, stages, list(noiseless), update))
        found.sort(key=lambda one: -one.newton.log_mass)
    if not math.isfinite(found[0].newton.log_mass):
        raise no_start_error(logp.model, np.array([*points, median]), logp.mesh)
    if space.paths and found[0].newton.gain > _HOPELESS:
        raise SolverError(
            "The search found no noise that carries the model through the data. Give a [start], "
            "allow larger errors or another scale of the noise, or fit a shorter stretch first."
        )
    return found


def _joint_modes(
    marginal: Marginal, stages: list[Marginal], points: list[Floats], median: Floats
) -> list[MarginalMode]:
    """The best first; none if even a beginning of the data could not be met."""
    # Noise shifts the phase of later cycles, so the fit without it may have the wrong cycles.
    for stage in stages:
        linear, newton = stage.conditional_mode(median, 0.3)
        if newton.gain > _LOST:
            return []
        median = linear.point
    return sorted(map(marginal.mode, [*points, median]), key=lambda one: -one.newton.log_mass)


def _whitened(marginal: Marginal, peak: MarginalMode, random: np.random.Generator) -> Mode:
    model, of_scales = marginal.logp.model, marginal.widths(peak.linear)
    whitening, widths = whiten(marginal, peak.linear, of_scales), np.ones(model.space.size)
    widths[marginal.scales] = np.minimum(of_scales, _WIDEST)
    scaled = Transport([Layer.linear(0 * widths, np.diag(widths))])
    logp = CompiledLogp(model, marginal.logp.mesh, whitening, scaled)
    spread = logp.points_at(random.standard_normal((CLOUD, len(widths))))
    starts = starts_around(logp, 1, random)
    return Mode(peak.linear.point, scaled, Transport(), whitening, starts, spread)

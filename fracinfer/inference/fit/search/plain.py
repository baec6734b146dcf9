"""The strategy for a posterior without latent variables: optima, and Laplace's method at each."""

import math

import numpy as np

from fracinfer.arrays import Floats
from fracinfer.inference.fit import meshes
from fracinfer.inference.fit.mode import CLOUD, MOST_LEADING, STARTS, Mode, starts_around
from fracinfer.inference.fit.progress import Update
from fracinfer.inference.fit.search.laplace import Peak, find_peaks
from fracinfer.inference.fit.search.multistart import distinct, optima
from fracinfer.inference.fit.search.optimise import no_start_error
from fracinfer.inference.fit.settings import SHORT_RUNS, Sampler
from fracinfer.inference.logp.compiled import CompiledLogp
from fracinfer.inference.logp.transport import Layer, Transport
from fracinfer.inference.model.statistical_model import StatisticalModel
from fracinfer.solver.discretisation.mesh import Mesh
from fracinfer.solver.error_control.accuracy import TRAJECTORY_RTOL, Accuracy


class Plain:
    def __init__(
        self,
        model: StatisticalModel,
        accuracy: Accuracy,
        random: np.random.Generator,
        sampler: Sampler,
        update: Update,
    ) -> None:
        self._model, self._random = model, random
        self.short_runs, self.passes = SHORT_RUNS, 2
        self.search = found = optima(model, accuracy, random, sampler, update)
        # The distinct ones go first, or many near the best would crowd out another mode.
        points = np.concatenate([distinct(found.points, found.scales), found.points])
        fine = accuracy.automatic(TRAJECTORY_RTOL)
        mesh = meshes.mesh_at(model, points[:STARTS], fine)
        if not (peaks := find_peaks(CompiledLogp(model, mesh), points, found.scales)):
            raise no_start_error(model, points, mesh)
        self.peak, self._points = peaks[0].point, [peak.point for peak in peaks]
        self._scales, modes = found.scales, self._modes(peaks, mesh)
        shares = np.array([mode.weight for mode in modes])
        counts = np.ceil(STARTS * shares / shares.sum()).astype(int)
        wide, typical = [], []
        for peak, mode, count in zip(peaks, modes, counts, strict=True):
            wide.append(2 * mode.spread[:count] - peak.point)
            typical.append(mode.density(model, mesh).points_at(mode.starts[:count]))
        self.wide: Floats = np.concatenate(wide)
        self.typical: Floats = np.concatenate(typical)

    def modes_on(self, mesh: Mesh) -> list[Mode]:
        peaks = find_peaks(CompiledLogp(self._model, mesh), self._points, self._scales)
        return self._modes(peaks, mesh)

    def _modes(self, peaks: list[Peak], mesh: Mesh) -> list[Mode]:
        modes, size = [], self._model.space.size
        for peak in peaks:
            linear = Transport([Layer.linear(peak.point, peak.root)])
            starts = starts_around(CompiledLogp(self._model, mesh, None, linear), 2, self._random)
            spread = linear.forward(self._random.standard_normal((CLOUD, size)))
            # A ridge is simplest in the model's own coordinates, so a small map is learnt afresh.
            maps = (linear, Transport()) if size <= MOST_LEADING else (Transport(), linear)
            weight = math.exp(peak.log_mass - peaks[0].log_mass)
            modes.append(Mode(peak.point, *maps, None, starts, spread, weight))
        return modes

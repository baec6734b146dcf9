"""All that a fit has learnt of its posterior so far: the mesh, the modes, and their coordinates.

Each run of the chains, short or full, starts from the last one's draws and adds to this.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from fracinfer.arrays import TINY, Floats
from fracinfer.errors import SolverError
from fracinfer.inference.fit import meshes
from fracinfer.inference.fit.coordinates.training import relearnt
from fracinfer.inference.fit.mode import CLOUD, STARTS, leading_count
from fracinfer.inference.fit.progress import Update
from fracinfer.inference.fit.sampling.coarsening import coarsened
from fracinfer.inference.fit.sampling.false_cliffs import without_false_cliffs
from fracinfer.inference.fit.sampling.nuts import Chains, sample
from fracinfer.inference.fit.sampling.weights import Part
from fracinfer.inference.fit.search.locate import Strategy
from fracinfer.inference.fit.settings import SEEDS, Sampler
from fracinfer.inference.logp.region import Region
from fracinfer.inference.logp.transport import Transport
from fracinfer.inference.model.statistical_model import StatisticalModel
from fracinfer.solver.discretisation.mesh import FrozenMesh
from fracinfer.solver.error_control.accuracy import STUDY_RTOL, Accuracy
from fracinfer.solver.error_control.chooser import MeshChoice
from fracinfer.threads import in_threads

_MOST_MODES = 6  # each costs a fit's time. Any further one fails the check of the modes
_LEAST_WEIGHT = 0.002  # of a mode: it moves the end of a 95% interval by 0.03 sd at most
_PER_COORDINATE = 3  # work in a leapfrog step, for the map and for the sampler itself
_FINEST = 4  # times the first mesh's work, to remove false cliffs
# In transitions times the solver's work: about two seconds of sampling. To tailor the kernels and
# coarsen the mesh takes a quarter of that, and about halves it.
_WORTH_PREPARING = 2e6
_COARSENED = "These frozen steps are the cheapest found that hold the likelihood still."
_SHORTENED = " They were shortened for the posterior's tails."
_ONE_HILL = 0.15  # the overlap of two parts: the halves of a normal have 0.18, and so no valley


class Exploration:
    """The state of a fit. The mesh must suit the ``watched`` variables; by default, all.

    A round will have about so many ``transitions``.
    """

    def __init__(
        self,
        model: StatisticalModel,
        accuracy: Accuracy,
        found: Strategy,
        random: np.random.Generator,
        watched: Sequence[str] = (),
        transitions: int = 0,
    ) -> None:
        self.model, self.accuracy, self.random, self.watched = model, accuracy, random, watched
        self.choice = meshes.mesh_for_sampling(model, accuracy, found.wide, found.typical, watched)
        if not (modes := found.modes_on(self.choice.mesh)):
            raise SolverError(
                "The solve fails on the study's mesh where the posterior lies: the mesh is too "
                "coarse. Under [solver], use a smaller step or rtol, or remove refine = false."
            )
        self.modes = modes[:_MOST_MODES]
        # Places with no part of their own, which the final draws must reach too.
        self.other_peaks = [one.peak for one in modes[_MOST_MODES:] if one.weight > _LEAST_WEIGHT]
        self.spent = 0.0  # the work on sampling
        # A narrower aim is short of time, and allows a few divergences: so it waits to meet one.
        self._fears_cliffs = not watched
        finest = (math.sqrt(2) if watched else _FINEST) if accuracy.may_refine else 0
        self._most_work = finest * meshes.work(model, self.choice.mesh)
        self._is_long = transitions * meshes.work(model, self.choice.mesh) > _WORTH_PREPARING
        self._divide()

    @property
    def work(self) -> float:
        """The cost of one gradient with its changes of variables, in the units of `meshes.work`."""
        whitening = self.modes[0].whitening
        maps = _PER_COORDINATE * self.model.space.size + (whitening.work if whitening else 0)
        return meshes.work(self.model, self.choice.mesh) + maps

    def affordable(self, minutes: float) -> float:
        """How many more gradients can be taken, within so many minutes in all."""
        return max(minutes * meshes.MINUTE - self.spent, 0) / self.work

    def sample(self, index: int, sampler: Sampler, update: Update) -> Part:
        """Run chains in one mode's part of the posterior."""
        mode, mesh = self.modes[index], self.choice.mesh
        if sampler.nuts_sampler == "pymc" and mode.whitening:  # it moves in the model's own space
            starts = mode.density(self.model, mesh).points_at(mode.starts)
            mode = mode._replace(learnt=Transport(), whitening=None, starts=starts)
        logp = mode.density(self.model, mesh, self.regions[index], self._is_long)
        own = replace(sampler, seed=int(self.random.integers(SEEDS)))
        part = Part(logp, sample(logp, mode.starts, own, update), sampler)
        self.spent += part.chains.statistics["n_steps"].mean() * own.transitions * self.work
        self._fears_cliffs |= bool(part.chains.statistics["diverging"].any())
        starts = part.chains.arguments.reshape(-1, logp.size)
        self.modes[index] = mode._replace(starts=starts, spread=part.chains.flat)
        return part

    def remember(self, chains: Chains) -> None:
        """Note where each chain sat, so that a mode that only one found is not forgotten."""
        self.other_peaks += [*np.median(chains.points, axis=1)]

    def relearn(self, indices: Sequence[int], passes: int, terms: int, threads: int) -> None:
        """Improve the coordinates of these modes, side by side."""

        def one(k: int, random: np.random.Generator) -> None:
            given = self.model, self.choice.mesh, self.regions[k]
            self.modes[k] = relearnt(self.modes[k], *given, passes, terms, random)

        if len(indices) == 1:  # in this thread, which Ctrl-C stops at once
            one(indices[0], self.random)
        else:
            list(in_threads(threads, one, indices, self.random.spawn(len(indices))))

    def divide_anew(self, parts: Sequence[Part]) -> list[Part]:
        """Drop the modes that are negligible, or on the same hill as a heavier one, and move the
        bounds between the others. Returns those that are kept, the heaviest first.
        """
        kept: list[int] = []
        for k in sorted(range(len(parts)), key=lambda k: -parts[k].weight):
            weight = parts[k].weight + TINY
            if math.log(weight / _LEAST_WEIGHT) + 3 * parts[k].error / weight < 0:
                continue
            heavier = filter(None, (self.regions[other] for other in kept))
            overlap = sum(np.exp(one.log_share(parts[k].chains.flat)).mean() for one in heavier)
            if overlap < _ONE_HILL:
                kept.append(k)
            else:
                self.other_peaks.append(self.modes[k].peak)
        self.modes = [self.modes[k]._replace(weight=parts[k].weight) for k in kept]
        self._divide()
        return [parts[k] for k in kept]

    def _divide(self) -> None:
        self.regions: Sequence[Region | None] = [None]
        if len(self.modes) > 1:
            spreads = [one.spread[:, : leading_count(self.model.space)] for one in self.modes]
            self.regions = Region.each_of(spreads, np.array([one.weight for one in self.modes]))

    def coarsen_mesh(self) -> None:
        """Lengthen the steps as far as the latest draws allow, unless the study asks for them."""
        before, mesh, asked = self.choice, self.choice.mesh, self.accuracy
        is_free = asked.may_refine and asked.step is None and asked.rtol >= STUDY_RTOL
        if not (is_free and self._is_long and before.passed and isinstance(mesh, FrozenMesh)):
            return
        found = coarsened(self.model, mesh, [one.spread for one in self.modes], self.watched)
        if found != mesh:
            self.choice = before._replace(mesh=found, reason=_COARSENED, is_coarsened=True)
            self.remove_false_cliffs()
            if meshes.work(self.model, self.choice.mesh) > meshes.work(self.model, mesh):
                self.choice = before

    def remove_false_cliffs(self) -> bool:
        """Shorten the steps, if the mesh goes wrong in the tails. Returns whether it did."""
        model, first = self.model, self.choice.mesh
        mesh, reason = first, self.choice.reason.removesuffix(_SHORTENED) + _SHORTENED
        for mode in self.modes if self._fears_cliffs else ():
            if (most := self._most_work / (meshes.work(model, mesh) + 1)) > 1:
                mesh = without_false_cliffs(mode, model, mesh, most)
        if mesh == first:
            return False
        self.choice = self.choice._replace(mesh=mesh, reason=reason)
        if self.accuracy.method == "auto":
            with suppress(SolverError):  # the implicit method has no such cliffs, if affordable
                implicit = replace(self.accuracy, method="implicit")
                stable = self._choice_for(implicit, self.modes[0].spread)
                if stable.passed and meshes.work(model, stable.mesh) < meshes.work(model, mesh):
                    self.choice = stable
        return True

    def refine_mesh(self, draws: Floats) -> None:
        """Choose a mesh so fine that a finer one would not move the likelihood of these draws."""
        self.choice = self._choice_for(self.accuracy, draws)._replace(first=self.choice.mesh)

    def _choice_for(self, accuracy: Accuracy, draws: Floats) -> MeshChoice:
        """Choose a mesh for the draws that are extreme in some coordinate."""
        spreads = [one.spread for one in self.modes]
        ends = [x[k] for x in spreads for k in (*x.argmin(axis=0), *x.argmax(axis=0))]
        pilots, some = self.random.permutation(ends)[:STARTS], draws[:: -(-len(draws) // CLOUD)]
        return meshes.mesh_for_sampling(self.model, accuracy, pilots, some, self.watched)

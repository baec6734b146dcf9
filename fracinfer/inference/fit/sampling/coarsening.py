"""Lengthen a mesh's steps for as long as the likelihood stays still.

The chooser's mesh meets a tolerance in every state and at every time. The likelihood needs less:
it may never see a state, or the first moments after a dose. Once there are draws, they can judge.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from fracinfer.arrays import Floats
from fracinfer.inference.diagnostics import MAX_SOLVER_SHIFT, solver_shift
from fracinfer.inference.fit.meshes import MARGIN, work
from fracinfer.inference.model.statistical_model import StatisticalModel
from fracinfer.solver.discretisation.discretisation import discretise
from fracinfer.solver.discretisation.mesh import FrozenMesh
from fracinfer.solver.error_control.chooser import roughness_limit
from fracinfer.solver.error_control.envelope import lengthened

_DRAWS, _FAR = 120, 40  # points that judge: draws, and draws moved twice as far from the centre
# A far point's log-likelihood may err by this, plus this share of its fall below the draws'.
_NEAR_ERROR, _SHARE_OF_FALL = 0.1, 0.02
_LOOSEST_MEMORY = 2e-3
_NEAR_MISS = 1.5  # of the error allowed: it wavers with where the steps fall, so the next may pass
_WORTH_IT = 0.95  # of the work before


def coarsened(
    model: StatisticalModel, mesh: FrozenMesh, modes: Sequence[Floats], watched: Sequence[str]
) -> FrozenMesh:
    """A cheaper mesh that serves the draws of each mode; else the same one."""
    judge = _Judge(model, mesh, modes, watched)
    bare = replace(mesh, roughness=math.inf, fallback=None)  # which would hide the errors

    def furthest(
        make: Callable[[float], FrozenMesh], ladder: Iterable[float], share: float
    ) -> float:
        """The last rung that errs by no more than this share of what is allowed."""
        best, *others = ladder
        most = min(max(share, 1.1 * judge(make(best))), 1)
        for rung in others:
            if not (error := judge(make(rung))) <= _NEAR_MISS * most:
                break
            best = rung if error <= most else best
        return best

    def stretched(least: float, factor: float, late: float = 1) -> FrozenMesh:
        return replace(bare, profile=lengthened(mesh.profile, least, factor, late))

    # The first three cost little accuracy until they suddenly cost much, so they get only half.
    first = min(size for size, _ in mesh.profile)
    ladder = first * 2.0 ** np.arange(0, math.log2(mesh.step / first) + 1)
    least = furthest(lambda x: stretched(x, 1), ladder, 0.5)
    if mesh.memory:
        ladder = mesh.memory * 10 ** np.arange(0, math.log10(_LOOSEST_MEMORY / mesh.memory), 0.5)
        memory = furthest(lambda x: replace(stretched(least, 1), memory=x), ladder, 0.5)
        bare = replace(bare, memory=float(memory))
    # An error early on is carried to all the later observations, and a late one to few.
    late = furthest(lambda x: stretched(least, 1, x), 1.25 ** np.arange(6), 0.5)
    # An explicit method's first step is of low order. To cut it up may pay for longer later ones.
    ways: list[Callable[[float], FrozenMesh]] = [lambda x: stretched(least, x, late)]
    ways += [lambda x: _with_short_start(stretched(least, x, late))] * (mesh.method == "adams")
    ends = [way(furthest(way, 1.1 ** np.arange(15), 1)) for way in ways]
    found = min(ends, key=lambda one: (max(judge(one), 1), work(model, one)))
    is_cheaper = work(model, found) < _WORTH_IT * work(model, mesh) or found.memory != mesh.memory
    if not (is_cheaper and judge(found) <= 1):
        return mesh
    limit = roughness_limit(judge.roughness(found), mesh.roughness)
    return replace(found, roughness=limit, fallback=mesh.fallback)


def _with_short_start(mesh: FrozenMesh) -> FrozenMesh:
    (first, count), *rest = mesh.profile
    later = [(first, count - 1)] * (count > 1) + rest or [(first, 1)]
    return replace(mesh, profile=((first / 4, 2), (first / 2, 1), *later))


class _Judge:
    """A mesh's error over what is allowed, against one finer than the chooser's."""

    def __init__(
        self,
        model: StatisticalModel,
        mesh: FrozenMesh,
        modes: Sequence[Floats],
        watched: Sequence[str],
    ) -> None:
        def some(draws: Floats, count: int) -> Floats:
            return draws[:: -(-len(draws) * len(modes) // count)]

        near = np.concatenate([some(one, _DRAWS) for one in modes])
        far = np.concatenate([2 * some(one, _FAR) - one.mean(axis=0) for one in modes])
        self._model, self._count, self._known = model, len(near), dict[FrozenMesh, float]()
        self._values = model.space.values_at(np.concatenate([near, far]))
        draws = model.space.draws_at(near)
        self._watched = np.column_stack([draws[name] for name in watched]) if watched else None
        self._exact = model.log_likelihood(self._values, mesh.refined())

    def __call__(self, mesh: FrozenMesh) -> float:
        if mesh not in self._known:
            found = self._model.log_likelihood(self._values, mesh)
            (near, far), (exact, far_exact) = (
                np.split(x, [self._count]) for x in (found, self._exact)
            )
            shift = solver_shift(near, exact, self._watched) / (MARGIN * MAX_SOLVER_SHIFT)
            with np.errstate(invalid="ignore"):
                allowed = _NEAR_ERROR + _SHARE_OF_FALL * np.abs(np.median(exact) - far_exact)
                errors = np.nan_to_num(np.abs(far - far_exact) / allowed, nan=np.inf)
            ranked = np.sort(np.append(0, errors[np.isfinite(far_exact)]))
            self._known[mesh] = max(shift, ranked[-1 - len(ranked) // 10])  # a few may fall back
        return self._known[mesh]

    def roughness(self, mesh: FrozenMesh) -> float:
        """The most at any draw, in any group."""
        thetas = self._model.thetas(self._values)[: self._count]
        each = (discretise(self._model.system, one, mesh) for one in self._model.schedules)
        return max(
            one.solve(theta).roughness for k, one in enumerate(each) for theta in thetas[:, k]
        )

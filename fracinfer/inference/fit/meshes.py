"""What a fit asks of the mesh chooser: points as pilots, and the likelihood as the judge."""

from collections.abc import Sequence

import numpy as np

from fracinfer.arrays import Floats
from fracinfer.inference.diagnostics import MAX_SOLVER_SHIFT, solver_shift
from fracinfer.inference.model.statistical_model import StatisticalModel
from fracinfer.inference.model.unknowns.parameter_space import Values
from fracinfer.solver.discretisation.mesh import Mesh
from fracinfer.solver.error_control.accuracy import Accuracy
from fracinfer.solver.error_control.budget import FOR_DRAWS, Budget, Pilot, cost
from fracinfer.solver.error_control.chooser import Judge, MeshChoice, choose_mesh

MINUTE = 1e9  # of one core, roughly, in `work`
FOR_SEARCH = Budget(max_cost=40_000, share=0.6)
_WILD = 0.1  # of the points near a posterior: so many may lie where no affordable mesh serves
_FEW = 6  # points, where a mesh must be chosen quickly
MARGIN = 0.3  # of the solver check's limit: the pilots only approximate the posterior


def _pilots(model: StatisticalModel, values: Values) -> list[Pilot]:
    """The trial solves for choosing a mesh. Every draw and every group takes part in one."""
    thetas = model.thetas(values)
    count, groups, _ = thetas.shape
    return [
        Pilot(model.schedules[k % groups], thetas[k % count, k % groups].copy())
        for k in range(max(count, groups))
    ]


def _near_posterior(model: StatisticalModel) -> Budget:
    """The budget of a mesh that serves most points, each in all of its groups."""
    return FOR_DRAWS._replace(share=1 - _WILD / model.groups)


def mesh_at(
    model: StatisticalModel, points: Floats, accuracy: Accuracy, budget: Budget | None = None
) -> Mesh:
    """A mesh that is accurate at these points; by default, at nine in ten of them."""
    values = model.space.values_at(points)
    return _choose(model, values, accuracy, budget or _near_posterior(model), None).mesh


def mesh_for(model: StatisticalModel, values: Values, accuracy: Accuracy) -> Mesh:
    """A mesh that is accurate at every one of these posterior draws."""
    return _choose(model, values, accuracy, FOR_DRAWS, None).mesh


def mesh_for_differences(model: StatisticalModel, points: Floats, accuracy: Accuracy) -> Mesh:
    """A mesh that serves most of these points, and has the same steps at points near them."""
    values = model.space.values_at(points[:: -(-len(points) // _FEW)])
    given = model.system, _pilots(model, values), accuracy, FOR_SEARCH
    return choose_mesh(*given, is_classical=model.is_classical, for_differences=True).mesh


def _choose(
    model: StatisticalModel, values: Values, accuracy: Accuracy, budget: Budget, judge: Judge | None
) -> MeshChoice:
    given = model.system, _pilots(model, values), accuracy, budget
    latent = model.space.has_latent_variables  # and so `Linearised` takes differences
    return choose_mesh(*given, is_classical=model.is_classical, judge=judge, for_differences=latent)


def mesh_for_sampling(
    model: StatisticalModel,
    accuracy: Accuracy,
    wide: Floats,
    typical: Floats,
    watched: Sequence[str] = (),
) -> MeshChoice:
    """The sampler's mesh, which is accurate at most of the ``wide`` points.

    If the study allows, it is so fine that a finer one does not move the likelihood at ``typical``;
    or does not move the variables ``watched``, which so few points overstate already.
    """
    margin = 1 if watched else MARGIN

    def judge(mesh: Mesh) -> float:
        return likelihood_shift(model, typical, mesh, watched) / (margin * MAX_SOLVER_SHIFT)

    values, budget = model.space.values_at(wide), _near_posterior(model)
    return _choose(model, values, accuracy, budget, judge if accuracy.may_refine else None)


def refinement(choice: MeshChoice) -> str:
    """A sentence for the user if their step had to be refined; else ""."""
    if choice.mesh.step >= choice.first.step:
        return ""
    return (
        f"The mesh with a step of {choice.first.step:.3g} was too coarse for these data, so it was "
        f"refined to a step of {choice.mesh.step:.3g}."
    )


def work(model: StatisticalModel, mesh: Mesh) -> float:
    """The cost of one gradient, in explicit steps of one state."""
    return model.system.states * sum(cost(model.system, one, mesh) for one in model.schedules)


def likelihood_shift(
    model: StatisticalModel, points: Floats, mesh: Mesh, watched: Sequence[str] = ()
) -> float:
    draws = model.space.draws_at(points)
    values = model.space.values(draws)
    coarse, fine = (model.log_likelihood(values, one) for one in (mesh, mesh.refined()))
    columns = [draws[name] for name in watched]
    return solver_shift(coarse, fine, np.column_stack(columns) if columns else None)

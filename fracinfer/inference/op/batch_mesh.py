"""One mesh for all the members of a batch, from few of them.

Choosing a mesh costs dozens of solves for each pilot, so the pilots are the members that have the
lowest or the highest value of something. Checking a mesh is cheap, so that is done for them all.
"""

import warnings
from contextlib import suppress
from dataclasses import replace

import numpy as np

from fracinfer.arrays import Floats, Integers
from fracinfer.errors import FracinferWarning, InputError
from fracinfer.solver.discretisation.discretisation import max_steps
from fracinfer.solver.discretisation.mesh import Mesh, count_steps
from fracinfer.solver.error_control.accuracy import Accuracy
from fracinfer.solver.error_control.budget import FOR_DRAWS, Pilot
from fracinfer.solver.error_control.chooser import MeshChoice, choose_mesh
from fracinfer.solver.error_control.shared_mesh import extremes, solve_twice
from fracinfer.solver.members import members_in_words
from fracinfer.solver.methods import METHODS
from fracinfer.solver.schedule import Schedule
from fracinfer.solver.system import System

_MOST_EXTREMES, _ROUNDS, _ADDED = 20, 6, 4  # pilots at first; and in each further round


def one_from_each(draws: Floats) -> Floats:
    """A member from each draw (draw, member, entry): in turn, those that are usually extreme."""
    members = np.resize(extremes(np.median(draws, axis=0), _MOST_EXTREMES), len(draws))
    return draws[np.arange(len(draws)), members]


def mesh_for_members(
    system: System, schedule: Schedule, pilots: Floats, accuracy: Accuracy, is_classical: bool
) -> MeshChoice:
    """One mesh that serves every row of ``pilots`` (pilot, member, entry)."""
    thetas = pilots.reshape(-1, pilots.shape[-1])
    choice, failed, worse = _in_rounds(system, schedule, thetas, accuracy, is_classical)
    is_explicit = not METHODS[choice.mesh.method].is_implicit
    if failed.size and accuracy.step and accuracy.method == "auto" and is_explicit:
        # The chooser passes over a pilot that overflows, which may only be stiffer than the rest.
        with suppress(InputError):  # of too many steps
            implicit = replace(accuracy, method="implicit")
            other = _in_rounds(system, schedule, thetas, implicit, is_classical)
            if other[1].size < failed.size:
                choice, failed, worse = other

    def named(rows: Integers) -> str:
        return members_in_words(np.unique(rows % pilots.shape[1]).tolist())

    if failed.size:
        warnings.warn(
            f"The solve fails for {named(failed)} of the batch, at the values that are known now. "
            "A member that fails gives +inf. Give these values to fi.solve to see why.",
            FracinferWarning,
            stacklevel=3,
        )
    if worse.size:
        reason = f"No mesh was found that meets rtol={accuracy.rtol:g} for {named(worse)}."
        return choice._replace(reason=reason, passed=False)
    return choice


def _in_rounds(
    system: System, schedule: Schedule, thetas: Floats, accuracy: Accuracy, is_classical: bool
) -> tuple[MeshChoice, Integers, Integers]:
    """Rows that fare worse than the pilots join them. Also gives the rows that fail on the mesh,
    and those that still fare worse.
    """
    chosen = extremes(thetas, _MOST_EXTREMES)
    for _ in range(_ROUNDS):
        pilots = [Pilot(schedule, theta) for theta in thetas[chosen]]
        choice = choose_mesh(system, pilots, accuracy, FOR_DRAWS, is_classical=is_classical)
        ratios = _error_ratios(system, schedule, choice.mesh, thetas, accuracy)
        reached = ratios[chosen][np.isfinite(ratios[chosen])].max(initial=1)
        worse = np.setdiff1d(np.flatnonzero(ratios > reached), chosen)
        if not worse.size:
            break
        chosen = np.union1d(chosen, worse[np.argsort(-ratios[worse])[:_ADDED]])
    return choice, np.flatnonzero(np.isinf(ratios)), worse[np.isfinite(ratios[worse])]


def _error_ratios(
    system: System, schedule: Schedule, mesh: Mesh, thetas: Floats, accuracy: Accuracy
) -> Floats:
    """Each row's error over its tolerance, by a mesh twice as fine; inf if it fails on either."""
    may_refine = count_steps(schedule, mesh.refined()) <= max_steps(system, mesh.method)
    meshes = mesh, mesh.refined() if may_refine else mesh
    return solve_twice(system, schedule, meshes, thetas, accuracy)[1]

"""One mesh for many values of theta: which to choose it for, and how well it serves each."""

import numpy as np

from fracinfer.arrays import Floats, Integers
from fracinfer.solver.discretisation.batch import solve_rows
from fracinfer.solver.discretisation.discretisation import Bundle, discretise
from fracinfer.solver.discretisation.mesh import Mesh
from fracinfer.solver.error_control.accuracy import Accuracy
from fracinfer.solver.error_control.budget import Pilot
from fracinfer.solver.error_control.convergence import ZERO
from fracinfer.solver.schedule import Schedule
from fracinfer.solver.system import System


def extremes(thetas: Floats, most: int) -> Integers:
    """Some of the rows that have the lowest or the highest value in a column."""
    varying = thetas[:, (thetas != thetas[0]).any(axis=0)]
    rows = np.unique([*varying.argmin(axis=0), *varying.argmax(axis=0)] or [0])
    return rows[:: -(-len(rows) // most)]


def solve_twice(
    system: System,
    schedule: Schedule,
    meshes: tuple[Mesh, Mesh],
    thetas: Floats,
    accuracy: Accuracy,
) -> tuple[Floats, Floats]:
    """Each row's outputs on the second, finer mesh; and the first mesh's error over the tolerance,
    which is inf if the row fails on either.
    """
    bundles = (Bundle([discretise(system, schedule, one)], gradients=False) for one in meshes)
    coarse, fine = (solve_rows(one, thetas) for one in bundles)
    ratios, solved = (
        np.full(len(thetas), np.inf),
        (np.isfinite(coarse) & np.isfinite(fine)).all(axis=(1, 2)),
    )
    coarse, kept = coarse[solved], fine[solved]
    allowed = accuracy.allowed(kept, system, Pilot(schedule, thetas[solved])) + 1e-280
    sizes, worst = np.abs(kept).max(axis=1), (np.abs(coarse - kept) / allowed).max(axis=1)
    counts = sizes >= ZERO * sizes.max(axis=1, keepdims=True)
    ratios[solved] = worst.max(axis=1, where=counts, initial=0)
    return fine, ratios

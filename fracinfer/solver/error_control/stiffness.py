"""Stiffness and unresolved oscillation, from the eigenvalues of the Jacobian along a solution."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fracinfer.arrays import Flags, Floats
from fracinfer.solver.discretisation.adaptive import Run
from fracinfer.solver.discretisation.discretisation import Discretisation, Solution
from fracinfer.solver.error_control.budget import Pilot
from fracinfer.solver.system import System

_SAMPLES = 32
_RESOLVED = 4  # the largest |s| h at which steps h resolve exp(s t)
_FEW = 8  # states, whose eigenvalues cost less than a bound on them


def _of_moving_states(system: System, entries: Floats, moves: Flags) -> Floats:
    """The Jacobian's entries without those of states that never move, as if absent."""
    counts = moves[system.sparsity.rows] & moves[system.sparsity.columns] & np.isfinite(entries)
    return np.where(counts, entries, 0)


def _eigenvalues(system: System, entries: Floats) -> NDArray[np.complex128]:
    return np.linalg.eigvals(system.full(entries)).astype(complex)


def _undamped_bound(system: System, entries: Floats) -> Floats:
    """For each sample, a bound on the eigenvalues within 135 degrees of the positive axis.

    Bendixson's theorem, with Gershgorin's discs for the symmetric and the skew part of the matrix.
    Unlike the eigenvalues themselves, it costs no more than the entries do.
    """
    rows, columns, n = system.sparsity.rows, system.sparsity.columns, system.states
    pairs, which = np.unique(np.sort([rows, columns], axis=0), axis=1, return_inverse=True)
    symmetric, skew = np.zeros((2, pairs.shape[1], len(entries)))
    np.add.at(symmetric, which, entries.T / 2)
    np.add.at(skew, which, (entries * np.sign(rows - columns)).T / 2)
    symmetric = np.where((pairs[0] == pairs[1])[:, None], symmetric, np.abs(symmetric))
    discs = np.zeros((n, 2, len(entries)))
    for side in pairs:
        np.add.at(discs, side, np.stack([symmetric, np.abs(skew)], axis=1))
    return np.sqrt(2) * discs.max(axis=(0, 1))


def fastest_decay(system: System, pilot: Pilot, outputs: Floats) -> float:
    """The largest modulus of an eigenvalue with negative real part, at some outputs."""
    (schedule, theta), some = pilot, slice(None, None, 1 + len(outputs) // _SAMPLES)
    elapsed = np.maximum(schedule.times[some] - schedule.t0, 1e-9 * schedule.span)
    entries = system.jacobian_entries_at(schedule.forcing_at(elapsed), outputs[some], theta)
    eigenvalues = _eigenvalues(system, np.nan_to_num(entries, posinf=0, neginf=0))
    return float(np.abs(eigenvalues[eigenvalues.real < 0]).max(initial=0))


def step_that_resolves_growth(system: System, theta: Floats, run: Run) -> float | None:
    """A step short enough for an instability that this solve stepped over, if any.

    A departure from an equilibrium shows in no error estimate while it is tiny, and the implicit
    method damps whatever it cannot resolve.
    """
    samples = run.samples
    if samples[:, 0].max() < _RESOLVED / 2:
        return None
    samples, (lowest, highest, _) = samples[samples[:, 0] >= _RESOLVED / 2], run.extremes
    entries = _of_moving_states(system, samples[:, 2:], lowest < highest)
    speed = _unresolved_speed(system, theta, entries, samples[:, 1], None)
    return _RESOLVED / 2 / speed if speed else None


def has_unresolved_oscillation(
    discretisation: Discretisation, theta: Floats, solution: Solution
) -> bool:
    """Whether a graded mesh has implicit steps too long for a growth or a lasting oscillation.

    Two such meshes may agree on a wrong, smooth answer.
    """
    tables, system = discretisation.tables, discretisation.system
    steps = np.unique(np.linspace(0, len(tables.sizes) - 1, _SAMPLES).astype(int))
    nodes = (steps + 1) * ((len(tables.forcing) - 1) // len(tables.sizes))
    entries = system.jacobian_entries_at(tables.forcing[nodes], solution.nodes[nodes], theta)
    entries = _of_moving_states(system, entries, (solution.nodes != solution.nodes[0]).any(axis=0))
    return _unresolved_speed(system, theta, entries, tables.sizes[steps], tables.offsets[nodes]) > 0


def _unresolved_speed(
    system: System, theta: Floats, entries: Floats, steps: Floats, offsets: Floats | None
) -> float:
    """The largest |s| that a step is too long for, or 0.

    An eigenvalue ``l`` with ``|arg l| < pi q`` gives a term ``exp(s t)`` with ``s = l**(1/q)``. It
    counts if it grows or, where ``offsets`` are given, if it has not yet decayed by then.
    """
    orders, instants = system.equivalent_form(theta)
    q, instant = orders.max(), instants[orders.argmax()]
    if system.orders > 1:  # as they act over one step
        entries = entries * steps[:, None] ** (orders[system.sparsity.rows] - q)
    kept: Any = slice(None)
    if system.states > _FEW and q <= 1 and not system.has_instant:
        kept = _undamped_bound(system, entries) > (_RESOLVED / steps) ** q
    eigenvalues, steps = _eigenvalues(system, entries[kept]), steps[kept, None]
    with np.errstate(all="ignore"):
        effective = eigenvalues / (1 - instant * eigenvalues)
        angle, speed = np.abs(np.angle(effective)) / q, np.abs(effective) ** (1 / q)
        growth = speed * np.cos(angle)
        is_live = growth * steps > 0.1 if offsets is None else growth * offsets[kept, None] > -12
        # Steeply damped terms are gone before the graded steps outgrow them.
        is_live &= (angle < 0.75 * np.pi) & (speed * steps > _RESOLVED)
    return float(speed.max(initial=0, where=is_live))

"""Many solves of one model: pilots for a frozen mesh, and trajectories of draws."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from fracinfer.arrays import Floats
from fracinfer.errors import FracinferError, InputError
from fracinfer.solver.accuracy import Accuracy, methods_for
from fracinfer.solver.arguments import is_classical
from fracinfer.solver.control import Attempt, Case, Effort, Search, cost
from fracinfer.solver.diagnosis import explain, undefined_at_start
from fracinfer.solver.mesh import RATE, Method, Resolution, at_step
from fracinfer.solver.problem import Bundle, problem_for
from fracinfer.solver.schedule import Schedule
from fracinfer.solver.singularity import GRADING, grading_for
from fracinfer.solver.system import System

# A sampler needs some 100,000 gradients, so a mesh much costlier than this is of no use to it.
FOR_SAMPLING = Effort(share=1.0, most=200_000, patience=1000)
_PILOTS = 24
_PREMIUM, _CHEAP = 4, 2000


def choose_mesh(
    system: System, cases: Sequence[Case], accuracy: Accuracy, effort: Effort, classical: bool
) -> Attempt:
    """The best mesh for the cases that can be solved at all. Raises if there is no such case."""
    objections = [_objection(system, case) for case in cases]
    usable = [case for case, objection in zip(cases, objections, strict=True) if objection is None]
    if not usable:
        raise next(objection for objection in objections if objection is not None)
    search = Search(system, usable, accuracy, effort, classical)
    attempt = search.run() if accuracy.step is not None else search.trimmed(search.run())
    is_unsolved = not any(np.isfinite(outcome.coarse).all() for outcome in attempt.outcomes)
    is_unjudged = not any(np.isfinite(outcome.excess) for outcome in attempt.outcomes)
    if accuracy.step is None and (
        is_unsolved or (is_unjudged and effort.most >= FOR_SAMPLING.most)
    ):
        alone = Search(system, usable[:1], accuracy, effort, classical)
        alone.run()
        raise explain(alone)
    return attempt


def with_tails_covered(
    system: System, cases: Sequence[Case], accuracy: Accuracy, bulk: Resolution, classical: bool
) -> Resolution:
    """An explicit mesh for the bulk of the cases, made stable for the rest if that costs little.

    Past its stability limit an explicit method gives finite nonsense, such as a negative
    population, and one particle with a NaN likelihood is enough to stop PyMC's SMC.
    """
    budget = min(max(_PREMIUM * cost(system, cases[0].schedule, bulk), _CHEAP), FOR_SAMPLING.most)
    rough = replace(accuracy, rtol=0.03, atol=(np.nan,) * system.states)
    usable = [case for case in cases if _objection(system, case) is None]
    cover = Search(system, usable, rough, FOR_SAMPLING._replace(most=budget), classical).run()
    if not cover.passed:
        return bulk
    if cover.resolution.method == "adams":
        return bulk.with_finest_of(cover.resolution.refined(growth=1, memory=1))  # for rarer cases
    implicit = Search(
        system,
        usable[:_PILOTS],
        replace(accuracy, method="implicit"),
        FOR_SAMPLING._replace(most=2 * budget),
        classical,
    ).run()
    return implicit.resolution if implicit.passed else bulk


def blind_mesh(
    system: System, schedule: Schedule, accuracy: Accuracy, entries: list[Any]
) -> Resolution:
    """The mesh for a ``step`` when there are no pilots, and so nothing is known of stiffness."""
    assert accuracy.step is not None
    method = methods_for(system.form)[0] if accuracy.method == "auto" else accuracy.method
    grading = GRADING
    if system.form.derivative.name == "conformable":  # good for Khalil's orders down to 0.2
        known = [q if isinstance(q, float) else 0.2 for q in entries[system.order_slice]]
        grading = max(GRADING, RATE / min(known))
    classical = is_classical(system, entries) or system.has_kernel
    return at_step(cast(Method, method), accuracy.step, schedule, grading, classical)


def _objection(system: System, case: Case) -> FracinferError | None:
    try:
        grading_for(system, case.theta)
    except InputError as error:
        return error
    return undefined_at_start(system, case)


def solve_draws(
    system: System,
    schedule: Schedule,
    thetas: Floats,
    accuracy: Accuracy,
    effort: Effort = FOR_SAMPLING,
) -> Floats:
    """Trajectories (draw, time, state), each within the tolerance; NaN where that is not possible.

    All draws are tried on one mesh, and only those that it fails get a search of their own.
    """
    classical = system.is_ordinary or bool((thetas[:, system.order_slice] == 1).all())
    result = np.full((len(thetas), len(schedule.times), system.states), np.nan)
    cases = {row: Case(schedule, theta) for row, theta in enumerate(thetas)}
    cases = {row: case for row, case in cases.items() if _objection(system, case) is None}
    if not cases:
        return result
    pilots = list(cases.values())[:: -(-len(cases) // _PILOTS)]
    common = (
        Search(system, pilots, accuracy, effort._replace(share=0.75), classical).run().resolution
    )
    if accuracy.step is not None:
        solved = Bundle([problem_for(system, schedule, common)], gradients=False).solve_each(thetas)
        return np.where(np.isfinite(solved), solved, np.nan)
    for row, case in cases.items():
        search = Search(system, [case], accuracy, effort, classical)
        attempt = search.attempt(replace(common, grading=max(common.grading, search.grading)))
        if not attempt.passed:
            attempt = search.run()
        if attempt.passed:
            result[row] = attempt.outcomes[0].fine
    return result

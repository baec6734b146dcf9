"""The one chooser of meshes that serve many solves, for `fi.trajectory` and for fits.

A caller gives *pilots*: values of theta at which the mesh must be accurate. Each is first solved
adaptively, for reference. A frozen mesh makes a smooth likelihood and has the cheapest steps. But
where sharp events move with theta, it must be fine wherever they might be, and adapting is cheaper.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fracinfer.arrays import Floats
from fracinfer.errors import FracinferError, InputError
from fracinfer.solver.discretisation.adaptive import Run, adaptive_solver
from fracinfer.solver.discretisation.discretisation import discretise, max_steps
from fracinfer.solver.discretisation.graded_mesh import BEST_MEMORY
from fracinfer.solver.discretisation.mesh import (
    TIGHTEST,
    AdaptiveMesh,
    FrozenMesh,
    Mesh,
    longest_step,
    memory_for,
)
from fracinfer.solver.discretisation.singularity import grading_for
from fracinfer.solver.error_control import diagnosis
from fracinfer.solver.error_control.accuracy import Accuracy
from fracinfer.solver.error_control.budget import Budget, Pilot, at_share, cost, step_cost
from fracinfer.solver.error_control.convergence import converge, floors_for, needs_memory
from fracinfer.solver.error_control.envelope import envelope
from fracinfer.solver.error_control.graded import GradedSearch
from fracinfer.solver.kernels.adaptive.records import LANDINGS
from fracinfer.solver.methods import adaptive_methods
from fracinfer.solver.system import System

Judge = Callable[[Mesh], float]
_LOOSEST, _TRIALS = 0.01, 9
# How many times as much as adapting a frozen mesh may cost.
_WORTH_OF_FREEZING, _WORTH_FOR_DIFFERENCES = 1.5, 30
_ROUGHER, _UNSTABLE = 30, 0.03  # than any pilot; and the roughness of a sawtooth worth noticing
_MOST_ENTRIES = 3000  # of a Jacobian, for the implicit method to stand behind the explicit one


class MeshChoice(NamedTuple):
    mesh: Mesh
    reason: str
    passed: bool  # it meets the tolerance, and satisfies the judge
    first: Mesh  # a user's step, before the judge had it refined
    is_coarsened: bool = False  # since, so that it serves the likelihood and no tolerance


class _Trial(NamedTuple):
    mesh: Mesh
    ratio: float  # of its error over the tolerance
    cost: float


def choose_mesh(
    system: System,
    pilots: Sequence[Pilot],
    accuracy: Accuracy,
    budget: Budget,
    *,
    is_classical: bool,
    judge: Judge | None = None,
    for_differences: bool = False,
) -> MeshChoice:
    """The cheapest mesh found that meets the accuracy; else the nearest.

    Pilots that cannot be solved at all are passed over, but one must be solvable. With a ``step``
    in place of a tolerance, a pilot may have NaN for the values that are not known.

    Args:
        is_classical: Every order is fixed at 1, so that no memory need be kept.
        judge: The caller's own error over its tolerance, which must come to at most 1 too.
        for_differences: Solves at nearby values will be subtracted, so their steps should agree.
    """
    if accuracy.step is not None or system.has_own_memory:
        search = GradedSearch(
            system, _usable(system, pilots, len(pilots) == 1), accuracy, budget, is_classical
        )
        return _graded(search, judge)
    chooser = _Chooser(system, pilots, accuracy, budget, is_classical, judge)
    best = chooser.best(_WORTH_FOR_DIFFERENCES if for_differences else _WORTH_OF_FREEZING)
    is_adaptive = isinstance(best.mesh, AdaptiveMesh)
    kind = "Steps that adapt in each solve" if is_adaptive else "These frozen steps"
    needs = f"rtol={accuracy.rtol:g}{' and the likelihood' * bool(judge)}"
    reason = f"{kind} are the cheapest found for {needs}."
    if best.ratio > 1:
        reason = (
            f"No affordable mesh is fine enough for {needs} at {budget.share:.0%} of the pilots."
        )
    return MeshChoice(best.mesh, reason, best.ratio <= 1, best.mesh)


def roughness_limit(usual: float, least: float) -> float:
    """How rough a solution may be before the fallback takes over, if most are within ``usual``."""
    return max(2 * usual, min(max(_ROUGHER * usual, least), _UNSTABLE))


def _usable(system: System, pilots: Sequence[Pilot], may_be_unknown: bool = False) -> list[Pilot]:
    """The pilots at which the equations are defined. Raises if there is none."""

    def undefined(pilot: Pilot) -> FracinferError | None:
        if not system.is_valid(pilot.theta):
            return InputError("An order is out of range, or a value is not finite, at every pilot.")
        try:
            grading_for(system, pilot.theta)
        except InputError as error:
            return error
        return diagnosis.undefined_at_start(system, pilot)

    errors = [
        system.negative_lag(p.theta) or (undefined(p) if p.is_known or not may_be_unknown else None)
        for p in pilots
    ]
    if all(errors):
        raise next(filter(None, errors))
    return [pilot for pilot, error in zip(pilots, errors, strict=True) if error is None]


def _graded(search: GradedSearch, judge: Judge | None) -> MeshChoice:
    attempt, step = search.run(), search.accuracy.step
    if step is None and not any(np.isfinite(outputs).all() for outputs in attempt.coarse):
        raise diagnosis.explain_graded(search, attempt)
    mesh, passed = attempt.mesh, step is not None or attempt.ratio <= 1
    reason = (
        f"A step of {step:g} was asked for."
        if step
        else f"{'This' if passed else 'No affordable'} mesh meets rtol={search.accuracy.rtol:g}."
    )
    while judge and not (passed := judge(mesh) <= 1) and search.is_affordable(mesh.refined()):
        mesh = mesh.refined()
    if mesh != attempt.mesh:
        reason += f" The likelihood then needed a step of {mesh.step:.3g}."
    return MeshChoice(mesh, reason, passed, attempt.mesh)


class _Chooser:
    def __init__(
        self,
        system: System,
        pilots: Sequence[Pilot],
        accuracy: Accuracy,
        budget: Budget,
        is_classical: bool,
        judge: Judge | None,
    ) -> None:
        self.system, self.accuracy, self.budget, self.judge = system, accuracy, budget, judge
        self.tried: list[_Trial] = []
        self.has_memory = needs_memory(system, is_classical)
        pilots = _usable(system, pilots)
        # The references go well past the tolerance, so they may cost more than the mesh.
        solved = [
            converge(system, p, accuracy, Budget(3 * budget.max_cost), is_classical) for p in pilots
        ]
        if not any(one.passed for one in solved):
            raise diagnosis.explain(system, pilots[0], accuracy, solved[0])
        kept = sorted(
            (k for k, one in enumerate(solved) if one.passed), key=lambda k: solved[k].fine.steps
        )
        self.pilots, self.references = [pilots[k] for k in kept], [solved[k] for k in kept]
        self.served = math.ceil(budget.share * len(kept) - 1e-9)  # the pilots with the fewest steps
        self.allowed = [
            accuracy.allowed(one.fine.outputs, system, pilot)
            for pilot, one in zip(self.pilots, self.references, strict=True)
        ]
        floors = [
            floors_for(a, accuracy, p.schedule.segment >= 0)
            for p, a in zip(self.pilots, self.allowed, strict=True)
        ]
        self.floors = tuple(np.quantile(floors, 0.25, axis=0, method="lower").tolist())
        self.longest = max((pilot.schedule for pilot in self.pilots), key=lambda one: one.span)
        self.resolving = min(one.longest for one in self.references[: self.served])

    def best(self, worth_of_freezing: float) -> _Trial:
        system, methods = self.system, adaptive_methods(self.system.plain, self.accuracy.method)
        if not self.longest.span:
            return _Trial(FrozenMesh(methods[0], ((1.0, 1),), None), 0, 0)
        runs = [one.coarse or one.fine for one in self.references[: self.served]]
        steps = np.mean([one.steps / (4 if one.solver.method == "adams" else 1) for one in runs])
        most, trials = self.budget.max_cost, []
        if "implicit" in methods:
            most = min(most, worth_of_freezing * steps * step_cost(system, "implicit", True))
            has_events = any(one.tape[LANDINGS] for one in runs)
            # A delay repeats a jump at a time that moves with its lag.
            has_events |= bool(system.delays and (system.plain.history or self.longest.slots))
            methods = [] if has_events and worth_of_freezing == _WORTH_OF_FREEZING else methods
        for method in methods:
            if method == "adams" or steps * step_cost(system, method) < 2 * most:
                trials.append(found := self._search(partial(self._frozen, method, most), most))
                most = found.cost if found and found.ratio <= 1 else most
        if not any(one and one.ratio <= 1 for one in trials) and self.accuracy.method != "adams":
            trials.append(self._search(self._adapting, self.budget.max_cost))
        if not any(trials):
            raise diagnosis.too_costly(self.accuracy, self.budget)
        best = min(filter(None, trials), key=lambda one: (max(one.ratio, 1), one.cost))
        if best.ratio <= 1 or not (judge := self.judge):
            return best
        # The tolerance is out of reach, so a costly mesh buys nothing that the judge does not need.
        cheaper = sorted((one for one in self.tried if one.cost < best.cost), key=lambda x: x.cost)
        return next((one for one in cheaper if judge(one.mesh) <= 1), best)

    def _search(self, attempt: Callable[[float], _Trial | None], most: float) -> _Trial | None:
        """Find the steps' loosest tolerance that passes. ``attempt`` is None if too costly."""
        tolerance, best = min(self.accuracy.rtol, _LOOSEST), None
        passes, fails = TIGHTEST / 2, 2 * _LOOSEST
        for _ in range(_TRIALS):
            trial = attempt(tolerance)
            if trial is None or (trial.cost > most and trial.ratio > 1):
                if best or tolerance > self.accuracy.rtol:
                    break
                passes, tolerance = tolerance, min(30 * tolerance, _LOOSEST)  # a looser one may do
                continue
            if trial.ratio <= 1 and self.judge:
                trial = trial._replace(ratio=max(trial.ratio, self.judge(trial.mesh)))
            self.tried.append(trial)
            best = min(best or trial, trial, key=lambda one: (max(one.ratio, 1), one.cost))
            passes, fails = (tolerance, fails) if trial.ratio <= 1 else (passes, tolerance)
            if fails < 2 * passes or 0.7 < trial.ratio <= 1:
                break
            tolerance *= min(max(0.85 / (trial.ratio + 1e-9), 0.01), 30) ** 1.2
            margin = (fails / passes) ** 0.05
            tolerance = min(max(tolerance, passes * margin), fails / min(margin, 1.4))
        return best

    def _adaptive(self, tolerance: float, method: str = "implicit") -> AdaptiveMesh:
        step = min(longest_step(tolerance, self.longest.span), self.resolving)
        memory = memory_for(min(tolerance, self.accuracy.rtol)) if self.has_memory else None
        most = int(self.budget.max_cost / step_cost(self.system, "implicit", True))
        return AdaptiveMesh(tolerance, step, self.floors, memory, 0, most, method)

    def _run(self, pilot: Pilot, mesh: AdaptiveMesh, logged: int = 0) -> Run:
        solver = adaptive_solver(self.system, pilot.schedule, mesh.method, mesh.memory)
        return solver.run(pilot.theta, mesh.settings, logged)

    def _ratios(self, outputs: Sequence[Floats]) -> Floats:
        ratios = []
        for y, one, allowed in zip(outputs, self.references, self.allowed, strict=True):
            with np.errstate(over="ignore"):
                errors = np.abs(y - one.fine.outputs) / (allowed + 1e-280)
            ratios.append(errors[:, ~one.is_zero].max(initial=0))
        return np.array(ratios)

    def _adapting(self, tolerance: float) -> _Trial:
        mesh = self._adaptive(min(tolerance, self.accuracy.rtol / 3))  # or its jumps would show
        runs = [self._run(pilot, mesh) for pilot in self.pilots]
        ratios = self._ratios([np.where(one.is_done, one.outputs, np.inf) for one in runs])
        mesh = replace(mesh, steps=int(at_share([one.steps for one in runs], 0.75)))
        return _Trial(
            mesh, at_share(ratios, self.budget.share), cost(self.system, self.longest, mesh)
        )

    def _frozen(self, method: str, most_cost: float, tolerance: float) -> _Trial | None:
        system = self.system
        most = int(min(most_cost / step_cost(system, method), max_steps(system, method) / 2))
        adaptive, logs = replace(self._adaptive(tolerance, method), most_steps=most), []
        for k, pilot in enumerate(self.pilots):
            if pilot.schedule.span and (run := self._run(pilot, adaptive, most)).is_done:
                logs.append(run.log.copy())
            elif pilot.schedule.span and k - len(logs) >= len(self.pilots) - self.served:
                return None
        if (profile := envelope(sorted(logs, key=len)[: self.served], most)) is None:
            return None
        # The memory is most of the cost of an explicit step.
        memory = adaptive.memory and min(
            max(min(tolerance, self.accuracy.rtol) / 10, BEST_MEMORY), 1e-5
        )
        mesh = FrozenMesh(method, profile, memory)
        if (price := cost(system, self.longest, mesh)) > most * step_cost(system, method):
            return None
        solutions = [discretise(system, p.schedule, mesh).solve(p.theta) for p in self.pilots]
        ratios = self._ratios([one.outputs for one in solutions])
        ratio = at_share(ratios, self.budget.share)
        usual = max(
            one.roughness for one, own in zip(solutions, ratios, strict=True) if own <= ratio
        )
        limit, fallback = max(2 * usual, _UNSTABLE), None
        if method == "implicit" or len(system.sparsity.rows) <= _MOST_ENTRIES:
            limit = roughness_limit(usual, tolerance / 100)
            # Far from the pilots, a state with no atol may be far smaller than at any of them.
            floors = tuple(
                x if atol else 0.0 for x, atol in zip(self.floors, self.accuracy.atol, strict=True)
            )
            fallback = replace(
                self._adaptive(min(tolerance, self.accuracy.rtol / 10)), floors=floors
            )
        return _Trial(replace(mesh, roughness=limit, fallback=fallback), ratio, price)

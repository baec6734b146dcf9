"""A fit from start to end: find the modes, choose a mesh, sample, check, and if need be repeat."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from importlib import import_module
from typing import NamedTuple

import numpy as np

from fracinfer.cores import granting
from fracinfer.errors import listed
from fracinfer.inference import diagnostics
from fracinfer.inference.diagnostics import Checks
from fracinfer.inference.fit import meshes
from fracinfer.inference.fit.mode import CLOUD
from fracinfer.inference.fit.progress import Progress
from fracinfer.inference.fit.sampling import effort
from fracinfer.inference.fit.sampling.checking import Aim, check_round
from fracinfer.inference.fit.sampling.effort import Plan
from fracinfer.inference.fit.sampling.exploration import Exploration
from fracinfer.inference.fit.sampling.nuts import Chains
from fracinfer.inference.fit.sampling.warm_up import warm_up
from fracinfer.inference.fit.sampling.weights import Part, mixture, weighed
from fracinfer.inference.fit.search.locate import Strategy, locate
from fracinfer.inference.fit.search.multistart import Optima
from fracinfer.inference.fit.settings import Sampler
from fracinfer.inference.model.statistical_model import StatisticalModel
from fracinfer.inference.model.unknowns.parameter_space import Draws
from fracinfer.solver.discretisation.mesh import AdaptiveMesh
from fracinfer.solver.error_control.accuracy import Accuracy
from fracinfer.solver.error_control.chooser import MeshChoice
from fracinfer.solver.first_run import compiling
from fracinfer.threads import serial_linear_algebra

_PATIENCE = 4.0  # minutes of one core, for a fit whose paths stay long
_NOT_RUN = "A further round would take minutes. To run it, give retries under [sampler]."


class Result(NamedTuple):
    draws: Draws  # chain after chain
    chains: Chains
    modes: Sequence[tuple[float, Draws]]  # the weight and the draws of each
    choice: MeshChoice
    checks: Checks
    sampler: Sampler  # as last used in the heaviest mode
    search: Optima | None
    sampling_seconds: float

    def stopped(self) -> "Result":
        drawn, wanted = len(self.chains.flat), self.sampler.chains * self.sampler.draws
        checks = Checks([*self.checks.values(), diagnostics.stopped(drawn, wanted)])
        return self._replace(checks=checks)


class Stopped(KeyboardInterrupt):
    """Ctrl-C, with what had been drawn by then."""

    def __init__(self, result: Result) -> None:
        super().__init__()  # so that a traceback prints no draws
        self.result = result


def get_ready(model: StatisticalModel, sampler: Sampler, progress: Progress) -> None:
    """Import the sampler, and meanwhile compile any kernels that this machine still lacks."""
    with compiling(model.space.has_latent_variables, sampler.threads, progress.say):
        for name in ("nutpie", sampler.nuts_sampler):
            import_module(name)


def run(
    model: StatisticalModel,
    accuracy: Accuracy,
    sampler: Sampler,
    progress: Progress,
    aim: Aim,
    keep: Callable[[Result], None] = lambda _: None,
) -> Result:
    """Fit a model. ``keep`` gets the result of each round but the last."""
    get_ready(model, sampler, progress)  # first, so that the limit below reaches all libraries
    random, last = np.random.default_rng(sampler.seed), None
    # The matrices here are small, and the chains need the cores.
    with serial_linear_algebra(), granting(sampler.threads):
        found = locate(model, accuracy, random, sampler, progress, aim.guesses)
        progress.say("Choosing the mesh")
        state = Exploration(model, accuracy, found, random, aim.names, sampler.transitions)
        if text := meshes.refinement(state.choice):
            progress.say(text)
        try:
            for result, is_last in _rounds(state, found, sampler, progress, aim):
                if not result.chains.is_complete:
                    last = max(filter(None, [result, last]), key=lambda one: len(one.chains.flat))
                    raise KeyboardInterrupt
                last = result
                if not is_last:
                    keep(result.stopped())
        except KeyboardInterrupt:
            if last is None:
                raise
            raise Stopped(last.stopped()) from None
    return result


def _rounds(
    state: Exploration, found: Strategy, asked: Sampler, progress: Progress, aim: Aim
) -> Iterator[tuple[Result, bool]]:
    """Sample in rounds until the checks pass. Yields each result, and whether it is the last."""
    space, started = state.model.space, time.perf_counter()
    with progress.task("Learning the posterior's shape") as update:
        plans = warm_up(state, found, asked, aim, update)
    for remaining in reversed(range(1 + (aim.retries if asked.retries is None else asked.retries))):
        parts = weighed(_carry_out(plans, state, progress), state.random)
        ranked = sorted(parts, key=lambda one: -one.weight)
        chains, seconds = mixture(ranked, state.random), time.perf_counter() - started
        some = chains.flat[:: -(-len(chains.flat) // CLOUD)]
        checks, each = check_round(state, parts, some, aim)

        both = zip(parts, each, strict=True)
        plans = [effort.next_plan(part, own, asked, aim.limits) for part, own in both]
        if aim.minutes:
            plans = effort.shortened(plans, parts, state.affordable(aim.minutes))
        should_refine = state.accuracy.may_refine and state.choice.passed and not checks["solver"]
        is_last = not (remaining and (should_refine or any(plan.sampler for plan in plans)))
        may_stop = not is_last and asked.retries is None and chains.is_complete
        if may_stop and _is_too_long(plans, parts, state, aim):
            is_last = True
            if not aim.minutes:
                checks = Checks(diagnostics.with_remark(checks.values(), _NOT_RUN))
        modes = [(one.weight, space.draws_at(one.chains.flat)) for one in ranked]
        draws = space.draws_at(chains.flat) if len(parts) > 1 else modes[0][1]
        used = replace(ranked[0].sampler, draws=max(one.sampler.draws for one in parts))
        result = Result(draws, chains, modes, state.choice, checks, used, found.search, seconds)
        yield result, is_last
        if is_last:
            return

        progress.say(f"Not yet passed: {listed(k for k in checks if not checks[k])}. Trying again.")
        if should_refine:
            state.refine_mesh(some)
        if state.remove_false_cliffs() or should_refine:
            plans = [Plan(new or old.sampler) for (new, _), old in zip(plans, parts, strict=True)]
        afresh = [k for k, plan in enumerate(plans) if not plan.kept]
        for index in afresh:
            state.remember(parts[index].chains)
        state.relearn(afresh, found.passes, aim.terms, asked.threads)


def _is_too_long(plans: list[Plan], parts: list[Part], state: Exploration, aim: Aim) -> bool:
    """Whether the next round would overrun the aim's time, or crawl along a ridge for minutes."""
    both = zip(plans, parts, strict=True)
    steps = max((effort.expected_steps(part, one) for (one, _), part in both if one), default=0)
    minutes = aim.minutes or (_PATIENCE if steps > 2 * 2**effort.SHALLOW else math.inf)
    return effort.gradients(plans, parts) > state.affordable(minutes)


def _carry_out(plans: list[Plan], state: Exploration, progress: Progress) -> list[Part]:
    """Sample each mode as planned. After Ctrl-C, only the first mode's draws are returned."""
    mesh, parts = state.choice.mesh, list[Part]()
    steps = f"{state.model.steps(mesh):,}"
    steps = f"about {steps} adaptive" if isinstance(mesh, AdaptiveMesh) else steps
    for k, (sampler, kept) in enumerate(plans):
        if not sampler:
            parts += filter(None, [kept])
            continue
        text = f"Sampling {sampler.chains} chains of {sampler.draws * sampler.thin:,} draws"
        text += f" in mode {k + 1} of {len(plans)}" * (len(plans) > 1)
        with progress.task(f"{text}, on {steps} steps of {mesh.method!r}") as update:
            parts.append(part := state.sample(k, sampler, update))
        if not part.chains.is_complete:
            stopped = parts[0].chains._replace(is_complete=False)
            return [Part(parts[0].logp, stopped, parts[0].sampler)]
        if kept:  # R-hat splits each chain in the middle, and so at the join
            joined = Chains.joined([kept.chains, part.chains]).thinned(2)
            parts[k] = Part(part.logp, joined, replace(sampler, thin=2 * sampler.thin))
    return parts

"""A fit from start to end: find the modes, choose a mesh, sample, check, and if need be repeat."""

import math
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from importlib import import_module
from typing import NamedTuple

import numpy as np

from fracinfer.arrays import Floats
from fracinfer.errors import FracinferWarning, listed
from fracinfer.inference import diagnostics
from fracinfer.inference.diagnostics import Checks, Limits
from fracinfer.inference.fit import meshes
from fracinfer.inference.fit.progress import Progress
from fracinfer.inference.fit.sampling import effort
from fracinfer.inference.fit.sampling.checking import Focus, check_round
from fracinfer.inference.fit.sampling.exploration import Exploration
from fracinfer.inference.fit.sampling.nuts import Chains
from fracinfer.inference.fit.sampling.warm_up import warm_up
from fracinfer.inference.fit.sampling.weights import Part, mixture, weighed
from fracinfer.inference.fit.search.locate import Strategy, locate
from fracinfer.inference.fit.search.multistart import Optima
from fracinfer.inference.fit.settings import Sampler
from fracinfer.inference.logp.compiled import CompiledLogp
from fracinfer.inference.model.parameter_space import Draws
from fracinfer.inference.model.statistical_model import StatisticalModel
from fracinfer.solver.discretisation.mesh import AdaptiveMesh, Mesh
from fracinfer.solver.error_control.accuracy import Accuracy
from fracinfer.solver.error_control.chooser import MeshChoice
from fracinfer.threads import serial_linear_algebra

_RETRIES = 3  # enough to go through the targets of acceptance
_NOT_RUN = "A further round would take minutes. To run it, give retries under [sampler]."


class Result(NamedTuple):
    draws: Draws  # chain after chain
    chains: Chains
    modes: Sequence[tuple[float, Draws]]  # the weight and the draws of each
    choice: MeshChoice
    checks: Checks
    sampler: Sampler  # as last used
    search: Optima | None
    sampling_seconds: float

    def stopped(self) -> "Result":
        drawn, wanted = len(self.chains.flat), self.sampler.chains * self.sampler.draws
        return self._replace(
            checks=Checks([*self.checks.values(), diagnostics.stopped(drawn, wanted)])
        )


class Stopped(KeyboardInterrupt):
    """Ctrl-C, with what had been drawn by then."""

    def __init__(self, result: Result) -> None:
        self.result = result


def run(
    model: StatisticalModel,
    accuracy: Accuracy,
    sampler: Sampler,
    progress: Progress,
    focus: Focus | None = None,
    keep: Callable[[Result], None] = lambda _: None,
) -> Result:
    """``keep`` gets the result of each round that another follows."""
    import_module(sampler.nuts_sampler)  # first, so that the limit below reaches its libraries
    random, last = np.random.default_rng(sampler.seed), None
    # The matrices here are small, and the chains need the cores.
    with serial_linear_algebra():
        found = locate(model, accuracy, random, sampler, progress, focus.guesses if focus else ())
        progress.say("Choosing the mesh")
        state = Exploration(model, accuracy, found, random, focus.names if focus else ())
        if text := meshes.refinement(state.choice):
            progress.say(text)
        try:
            for result, is_last in _rounds(state, found, sampler, progress, focus):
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
    state: Exploration, found: Strategy, asked: Sampler, progress: Progress, focus: Focus | None
) -> Iterator[tuple[Result, bool]]:
    """Sample in rounds until the checks pass. Yields each round's result, and whether it is the
    last. A mode whose own checks passed keeps its draws.
    """
    space, started = state.model.space, time.perf_counter()
    limits, passed = focus.limits if focus else Limits(), dict[int, Part]()
    samplers = _first_samplers(state, found, asked, progress, focus)
    for remaining in reversed(range(1 + (_RETRIES if asked.retries is None else asked.retries))):
        parts = weighed(_sample_each(state, samplers, passed, progress), state.random)
        chains, seconds = mixture(parts, state.random), time.perf_counter() - started
        some = chains.flat[:: -(-len(chains.flat) // 400)]
        checks, each = check_round(state, parts, some, focus)

        better = {
            k: effort.more_careful(samplers[k], asked, own, parts[k].chains)
            for k, own in enumerate(each)
            if not (own or effort.is_hopeless(own, parts[k].chains, limits))
        }
        should_refine = state.accuracy.may_refine and state.choice.passed and not checks["solver"]
        is_last = not (remaining and (better or should_refine))
        if (
            not is_last
            and asked.retries is None
            and _is_too_long(state, parts, samplers, better, focus)
        ):
            checks, is_last = Checks(diagnostics.with_remark(checks.values(), _NOT_RUN)), True
        modes = [(one.weight, space.draws_at(one.chains.flat)) for one in parts]
        draws = space.draws_at(chains.flat) if len(parts) > 1 else modes[0][1]
        result = Result(
            draws, chains, modes, state.choice, checks, samplers[0], found.search, seconds
        )
        yield result, is_last
        if is_last:
            return

        progress.say(f"Not yet passed: {listed(k for k in checks if not checks[k])}. Trying again.")
        passed = {k: one for k, one in enumerate(parts) if k not in better}
        if should_refine:
            state.refine_mesh(some)
        if should_refine or (not checks["divergences"] and state.remove_false_cliffs()):
            passed.clear()
        for k, sampler in better.items():
            state.relearn(k, 2)
            samplers[k] = sampler


def _first_samplers(
    state: Exploration, found: Strategy, asked: Sampler, progress: Progress, focus: Focus | None
) -> list[Sampler]:
    first = replace(asked, target_accept=asked.target_accept or found.target_accept)
    depth = asked.max_treedepth or effort.first_depth(first, state.work)
    progress.say("Learning the posterior's shape")
    limits = focus.limits if focus else Limits()
    samplers, steps = warm_up(state, replace(first, max_treedepth=depth), asked, limits)
    if not focus:
        return samplers
    half = (focus.minutes * effort.MINUTE - state.spent) / 2  # which leaves room for another round
    return [effort.within(half, one, steps * state.work) for one in samplers]


def _is_too_long(
    state: Exploration,
    parts: list[Part],
    samplers: list[Sampler],
    better: dict[int, Sampler],
    focus: Focus | None,
) -> bool:
    """Whether the next round would overrun a focus's time, or crawl along a ridge for minutes."""
    steps = {k: effort.expected_steps(samplers[k], better[k], parts[k].chains) for k in better}
    work = sum(steps[k] * better[k].transitions for k in better) * state.work
    if focus:
        return bool(better) and state.spent + work > focus.minutes * effort.MINUTE
    return work > 2 * effort.MINUTE and max(steps.values()) > 100


def _sample_each(
    state: Exploration, samplers: list[Sampler], passed: dict[int, Part], progress: Progress
) -> list[Part]:
    """After Ctrl-C there is only the first mode, marked as incomplete."""
    mesh, parts = state.choice.mesh, dict(passed)
    steps = f"{state.model.steps(mesh):,}"
    steps = f"about {steps} adaptive" if isinstance(mesh, AdaptiveMesh) else steps
    for k, sampler in ((k, one) for k, one in enumerate(samplers) if k not in passed):
        text = f"Sampling {sampler.chains} chains of {sampler.draws * sampler.thin:,} draws"
        text += f" in mode {k + 1} of {len(samplers)}" * (len(samplers) > 1)
        with progress.task(f"{text}, on {steps} steps of {mesh.method!r}") as update:
            parts[k] = state.sample(k, sampler, update)
        if not parts[k].chains.is_complete:
            return [Part(parts[0].logp, parts[0].chains._replace(is_complete=False))]
    return [parts[k] for k in range(len(samplers))]


def mesh_for_pymc(
    model: StatisticalModel, accuracy: Accuracy, sampler: Sampler, initial_point: Floats
) -> Mesh:
    """The fit's mesh. Where users' own chains start and warm up, its fallback serves."""
    random = np.random.default_rng(0)
    found = locate(model, accuracy, random, sampler, Progress())
    mesh = meshes.mesh_for_sampling(model, accuracy, found.wide, found.typical).mesh
    if not math.isfinite(CompiledLogp(model, mesh)(initial_point[0])[0]):
        mode = model.space.variables_at(found.peaks[0][None])
        values = {name: float(f"{mode[name].item():.3g}") for name, _ in model.space.shared}
        warnings.warn(
            "The log-density is not finite at PyMC's initial point: the solution blows up there, "
            "is too abrupt for the mesh, or makes the data impossible. Start near the posterior's "
            f"mode, with initvals={values}.",
            FracinferWarning,
            stacklevel=3,
        )
    return mesh

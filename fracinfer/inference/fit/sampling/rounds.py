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
from fracinfer.inference.diagnostics import Check, Checks
from fracinfer.inference.fit import meshes
from fracinfer.inference.fit.progress import Progress
from fracinfer.inference.fit.sampling import effort
from fracinfer.inference.fit.sampling.checking import Focus, check_modes, check_part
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
    if history := _refinement(state.choice):
        progress.say(history)
    first = replace(asked, target_accept=asked.target_accept or found.target_accept)
    first = replace(
        first, max_treedepth=asked.max_treedepth or effort.first_depth(first, state.work)
    )
    progress.say("Learning the posterior's shape")
    samplers, passed = warm_up(state, first, asked, lambda *_: None), dict[int, Part]()

    for remaining in reversed(range(1 + (_RETRIES if asked.retries is None else asked.retries))):
        parts = []
        for k, sampler in enumerate(samplers):
            parts.append(passed.get(k) or _sample(state, k, sampler, progress))
            if not parts[-1].chains.is_complete:
                parts = [parts[0]._replace(chains=parts[0].chains._replace(is_complete=False))]
                break
        parts = weighed(parts, state.random)
        chains, seconds = mixture(parts, state.random), time.perf_counter() - started
        some = chains.flat[:: -(-len(chains.flat) // 400)]
        each, solver = [check_part(space, one, focus) for one in parts], _check_solver(state, some)
        worst = [min(same, key=bool) for same in zip(*(one.values() for one in each), strict=True)]
        peaks = [one.peak for one in state.modes] + state.other_peaks
        checks = Checks([*worst, check_modes(space, parts, peaks, focus), solver])

        failed = [k for k, one in enumerate(each) if not one]
        failed = [k for k in failed if not effort.is_hopeless(asked, each[k], parts[k].chains)]
        better = {
            k: effort.more_careful(samplers[k], asked, each[k], parts[k].chains) for k in failed
        }
        should_refine = state.accuracy.may_refine and state.choice.passed and not solver
        is_last = not (remaining and (failed or should_refine))
        if (
            not is_last
            and asked.retries is None
            and any(
                effort.is_too_long(samplers[k], better[k], parts[k].chains, state.work)
                for k in failed
            )
        ):
            checks, is_last = Checks(diagnostics.with_remark(checks.values(), _NOT_RUN)), True
        modes = [(one.weight, space.draws_at(one.chains.flat)) for one in parts]
        draws = space.draws_at(chains.flat) if len(parts) > 1 else modes[0][1]
        used = samplers[0]
        yield (
            Result(draws, chains, modes, state.choice, checks, used, found.search, seconds),
            is_last,
        )
        if is_last:
            return

        progress.say(f"Not yet passed: {listed(k for k in checks if not checks[k])}. Trying again.")
        mesh = state.choice.mesh
        if should_refine:
            state.refine_mesh(some)
        elif not checks["divergences"]:
            state.remove_false_cliffs()
        for k in failed:
            state.relearn(k, 2)
        samplers = [better.get(k, one) for k, one in enumerate(samplers)]
        passed = {
            k: one for k, one in enumerate(parts) if k not in failed and mesh == state.choice.mesh
        }


def _sample(state: Exploration, index: int, sampler: Sampler, progress: Progress) -> Part:
    mesh, count = state.choice.mesh, len(state.modes)
    steps = f"{state.model.steps(mesh):,}"
    steps = f"about {steps} adaptive" if isinstance(mesh, AdaptiveMesh) else steps
    text = f"Sampling {sampler.chains} chains of {sampler.draws * sampler.thin:,} draws"
    text += f" in mode {index + 1} of {count}" * (count > 1)
    with progress.task(f"{text}, on {steps} steps of {mesh.method!r}") as update:
        return state.sample(index, sampler, update)


def _check_solver(state: Exploration, draws: Floats) -> Check:
    shift = meshes.likelihood_shift(state.model, draws, state.choice.mesh, state.watched)
    remedy = (
        "Give a smaller rtol or step under [solver], or narrow the priors."
        if state.accuracy.may_refine
        else "Under [solver], remove refine = false, or give a smaller step or rtol."
    )
    return diagnostics.check_solver_shift(shift, remedy, _refinement(state.choice))


def _refinement(choice: MeshChoice) -> str:
    if choice.mesh.step >= choice.first.step:
        return ""
    return (
        f"The mesh with a step of {choice.first.step:.3g} was too coarse for these data, so it was "
        f"refined to a step of {choice.mesh.step:.3g}."
    )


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

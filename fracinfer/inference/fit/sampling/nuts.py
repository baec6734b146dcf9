"""Run NUTS from given starting points."""

import itertools
import logging
import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fracinfer.arrays import Floats, Integers
from fracinfer.cores import granting
from fracinfer.equations.codegen.native import NO_MEMORY
from fracinfer.errors import FracinferWarning
from fracinfer.inference import compat
from fracinfer.inference.fit.progress import Update
from fracinfer.inference.fit.settings import Sampler
from fracinfer.inference.logp.compiled import CompiledLogp
from fracinfer.solver.kernel_cache import kernel_code
from fracinfer.solver.kernels.logp.records import PROGRAM_DRAWS

_FEWEST = 10  # draws in a chain that are worth keeping after Ctrl-C
MANY = 0.3  # of the paths: so many show the posterior's shape, and not a rare accident


class Chains(NamedTuple):
    points: Floats  # (chain, draw, coordinate), in the model's space
    arguments: Floats  # the same draws, in the sampler's coordinates
    statistics: dict[str, NDArray[Any]]
    is_complete: bool = True  # if not, Ctrl-C stopped them

    @property
    def flat(self) -> Floats:
        return self.points.reshape(-1, self.points.shape[2])

    @property
    def is_cut_short(self) -> bool:
        """Whether many paths ended at the limit on their length."""
        return bool(self.statistics["reached_max_treedepth"].mean() > MANY)

    def thinned(self, thin: int) -> "Chains":
        """Every ``thin``-th draw. It counts as divergent if any that it stands for was."""
        count, length = self.points.shape[:2]
        index = np.arange(count * length).reshape(count, length)[:, : length // thin * thin]
        kept, diverging = self.taken(index[:, ::thin]), self.statistics["diverging"].ravel()[index]
        kept.statistics["diverging"] = diverging.reshape(count, -1, thin).any(axis=2)
        return kept

    @classmethod
    def joined(cls, runs: Sequence["Chains"]) -> "Chains":
        """Several runs as one, in which each chain goes on from run to run."""
        points, arguments, each, _ = zip(*runs, strict=True)
        statistics = {name: np.hstack([one[name] for one in each]) for name in each[0]}
        return cls(np.hstack(points), np.hstack(arguments), statistics)

    def taken(self, index: Integers) -> "Chains":
        """The draws at these positions (chain, draw) among the `flat` ones."""
        statistics = {name: values.ravel()[index] for name, values in self.statistics.items()}
        arguments = self.arguments.reshape(self.flat.shape)
        return Chains(self.flat[index], arguments[index], statistics, self.is_complete)


def sample(logp: CompiledLogp, starts: Floats, sampler: Sampler, update: Update) -> Chains:
    """Run NUTS, each chain from one of the rows of ``starts``, which are arguments of ``logp``.

    Ctrl-C is raised again if nothing is drawn yet.
    """
    options = {
        "draws": sampler.draws * sampler.thin,
        "tune": sampler.tune,
        "chains": sampler.chains,
        "cores": min(sampler.threads, sampler.chains),
        "target_accept": sampler.target_accept,
    }
    route = _with_nutpie if sampler.nuts_sampler == "nutpie" else _with_pymc
    chains = route(logp, starts, sampler, update, options)
    count, draws = len(chains.points), chains.points.shape[1] // sampler.thin
    if draws < _FEWEST:
        raise KeyboardInterrupt
    is_complete = (count, draws) == (sampler.chains, sampler.draws)
    return chains.thinned(sampler.thin)._replace(is_complete=is_complete)


def _start_nutpie(
    logp: CompiledLogp, starts: Floats, sampler: Sampler, options: dict[str, Any]
) -> Any:
    import nutpie

    def first_point(seed: int) -> Floats:
        return np.array(np.random.default_rng(seed).choice(starts))

    def count_draw() -> None:
        logp.program[PROGRAM_DRAWS] += 1

    options = options | compat.step_adaptation(sampler.step) | {"mindepth": sampler.min_treedepth}
    options |= {"seed": sampler.seed, "maxdepth": sampler.depth}
    run = partial(nutpie.sample, save_warmup=False, progress_bar=False, blocking=False, **options)
    functions = logp.function, kernel_code("logp.program", "copy").address
    try:
        return run(compat.compiled_nutpie_model(logp.size, *functions, logp.program, first_point))
    except (ImportError, AttributeError, KeyError, TypeError, ValueError) as error:
        warnings.warn(
            f"nutpie {version('nutpie')} does not take fracinfer's compiled model ({error!r}), so "
            "the fit falls back to its public route. That is as sound, but slower: upgrade "
            "fracinfer, or install an earlier nutpie.",
            FracinferWarning,
            stacklevel=1,
        )
    return run(compat.python_nutpie_model(logp.size, logp, count_draw, first_point))


def _with_nutpie(
    logp: CompiledLogp, starts: Floats, sampler: Sampler, update: Update, options: dict[str, Any]
) -> Chains:
    with granting(sampler.threads // options["cores"]):
        logp.share_subjects()
    running = _start_nutpie(logp, starts, sampler, options)
    result = None
    try:
        while result is None:
            with suppress(TimeoutError):
                result = running.wait(timeout=0.2)
            update(int(logp.program[PROGRAM_DRAWS]), sampler.transitions)
    except KeyboardInterrupt as stop:
        try:
            result = running.abort() if result is None else result
            compat.group(result, "posterior")["point"]
        except Exception:  # nutpie has no draws to give, and fails in one way or another
            raise stop from None
    except BaseException as error:
        running.cancel()
        if re.search(rf"(?i)error ?code\W+{NO_MEMORY}\b", str(error)):
            raise MemoryError("The solver cannot allocate its working arrays.") from None
        raise
    drawn = compat.group(result, "posterior")["point"].values
    # Chains that were stopped end in NaN. Keep as many of the longest as give the most draws.
    lengths = np.isfinite(drawn).all(axis=2).sum(axis=1)
    length = max(lengths, key=lambda own: own * (lengths >= own).sum())
    kept = lengths >= length, slice(length)
    statistics = {name: values[kept] for name, values in compat.statistics(result).items()}
    return Chains(np.array([logp.points_at(one) for one in drawn[kept]]), drawn[kept], statistics)


def _with_pymc(
    logp: CompiledLogp, starts: Floats, sampler: Sampler, update: Update, options: dict[str, Any]
) -> Chains:
    """Sample the PyMC model, in its own coordinates. ``logp`` has no whitening."""
    import pymc as pm

    from fracinfer.inference.logp.pymc_model import build_pymc_model, confine

    space, random = logp.model.space, np.random.default_rng(sampler.seed)
    first = space.variables_at(logp.points_at(random.choice(starts, sampler.chains)))
    model, done = build_pymc_model(logp.model, logp.mesh), itertools.count(1)
    if logp.region:
        confine(model, space, logp.region)
    logger, total = logging.getLogger("pymc"), sampler.transitions
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        result = pm.sample(
            model=model,
            nuts_sampler="pymc",
            init="adapt_diag",
            initvals=[{k: v[chain] for k, v in first.items()} for chain in range(sampler.chains)],
            max_treedepth=sampler.depth,
            random_seed=sampler.seed,
            progressbar=False,
            callback=lambda **_: update(next(done), total),
            compute_convergence_checks=False,
            **options,
        )
    finally:
        logger.setLevel(level)
    posterior = compat.group(result, "posterior")  # after Ctrl-C, what it has so far
    shape = (posterior.sizes["chain"], posterior.sizes["draw"], space.size)
    flat = {name: posterior[name].values.reshape(-1, *v.shape[1:]) for name, v in first.items()}
    arguments = logp.transport.inverse(points := space.points_of(flat))
    return Chains(points.reshape(shape), arguments.reshape(shape), compat.statistics(result))

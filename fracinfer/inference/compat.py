"""The one place that knows how the two generations of PyMC, ArviZ and nutpie differ."""

import dataclasses
import re
from collections.abc import Callable
from importlib.metadata import version
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fracinfer.arrays import Floats
from fracinfer.errors import InputError, shown
from fracinfer.threads import silenced

IS_NEW_ARVIZ = int(version("arviz").split(".")[0]) >= 1
_HAS_LARGEST_STEP = [*map(int, re.findall(r"\d+", version("nutpie")))] >= [0, 16, 11]
_SLOPE = 1e-7  # of a log-likelihood: far below Monte Carlo error, and far above rounding error

# Our names for the sampler's statistics, and what PyMC's and nutpie's NUTS call them.
_STATISTICS = {
    "diverging": ("diverging",),
    "energy": ("energy",),
    "step_size": ("step_size",),
    "n_steps": ("n_steps",),
    "tree_depth": ("tree_depth", "depth"),
    "reached_max_treedepth": ("reached_max_treedepth", "maxdepth_reached"),
    "acceptance_rate": ("acceptance_rate", "mean_tree_accept"),
}


def group(result: Any, name: str) -> xr.Dataset:
    """A group of an InferenceData or a DataTree."""
    found = result[name]
    dataset: xr.Dataset = found.to_dataset() if isinstance(found, xr.DataTree) else found
    return dataset


def posterior_of(draws: Any) -> xr.Dataset:
    """The posterior of whatever a sampler or a fit returned."""
    found = getattr(draws, "posterior", draws)
    found = found.to_dataset() if isinstance(found, xr.DataTree) else found
    if not isinstance(found, xr.Dataset) or not {"chain", "draw"} <= set(found.dims):
        raise InputError(
            "draws must have a posterior group, as the result of pm.sample does, or be an "
            f"xarray.Dataset with the dimensions chain and draw; got {shown(type(draws))}."
        )
    return found


def statistics(result: Any) -> dict[str, NDArray[Any]]:
    given = group(result, "sample_stats")
    return {
        ours: np.asarray(given[next(name for name in theirs if name in given)])
        for ours, theirs in _STATISTICS.items()
    }


def step_adaptation(step: float | None) -> dict[str, Any]:
    """nutpie's options to adapt each chain's step size, or to hold it at ``step`` where it can.

    Its default, dual averaging, shrinks the step a hundredfold within ten draws of rough ground,
    such as the jumps where a mesh hands over to its fallback, and so traps the chain. Adam's
    changes are bounded. A step that is held gives way only when most proposals are rejected.
    """
    if step and _HAS_LARGEST_STEP:
        return {"max_step_size": step, "target_accept": 0.5}
    return {"step_size_adapt_method": "adam", "step_size_adam_learning_rate": 0.1}


def to_arviz(tree: xr.DataTree) -> Any:
    import arviz

    if IS_NEW_ARVIZ:
        return tree.copy()
    groups = {name: child.to_dataset() for name, child in tree.children.items()}
    with silenced(UserWarning):  # of groups that its scheme lacks
        return arviz.InferenceData(attrs=dict(tree.attrs), **groups)


def convergence(draws: Floats) -> tuple[Floats, Floats, Floats]:
    """Rank-normalised R-hat and the bulk and tail sample sizes of (chain, draw, variable)."""
    import arviz

    data = xr.Dataset({"x": (("chain", "draw", "variable"), draws)})
    halves = data  # ArviZ gives no R-hat for one chain, though it splits each chain anyway
    if len(draws) == 1:
        half = draws.shape[1] // 2
        halves = xr.Dataset({"x": (data["x"].dims, draws[0, : 2 * half].reshape(2, half, -1))})
    with silenced(), np.errstate(all="ignore"):
        bulk = arviz.ess(data, method="bulk")
        tail = arviz.ess(data, method="tail", prob=(0.05, 0.95))
        return arviz.rhat(halves)["x"].values, bulk["x"].values, tail["x"].values


class Loo(NamedTuple):
    pointwise: Floats
    pareto_k: Floats
    effective_parameters: float
    pareto_limit: float  # up to which so many draws give a reliable score (Vehtari et al. 2024)


def with_tails(log_likelihood: Floats) -> Floats:
    """Log-likelihoods (chain, draw, observation), with a tiny slope where ArviZ needs a tail.

    It fails where the largest weights are equal, as for a count at a fixed initial state. Those
    observations alone are moved, by at most `_SLOPE`.
    """
    flat = log_likelihood.reshape(-1, log_likelihood.shape[2])
    tail = 2 + int(len(flat) ** 0.5)
    is_level = np.ptp(np.sort(flat, axis=0)[:tail], axis=0) < _SLOPE / 100
    if not is_level.any():
        return log_likelihood
    slope = np.linspace(-_SLOPE, _SLOPE, len(flat)).reshape(*log_likelihood.shape[:2], 1)
    return log_likelihood + slope * is_level


def leave_one_out(posterior: xr.Dataset, log_likelihood: Floats) -> Loo:
    """PSIS-LOO of (chain, draw, observation)."""
    import arviz

    terms = xr.Dataset(
        {"y": (("chain", "draw", "observation"), with_tails(log_likelihood))},
        {name: posterior[name] for name in ("chain", "draw")},
    )
    tree = xr.DataTree.from_dict({"posterior": posterior, "log_likelihood": terms})
    with silenced(), np.errstate(all="ignore"):  # the caller reports the Pareto values
        found = arviz.loo(to_arviz(tree), pointwise=True)
    pointwise, size = (found.elpd_i, found.p) if IS_NEW_ARVIZ else (found.loo_i, found.p_loo)
    limit = min(1 - 1 / np.log10(log_likelihood[..., 0].size), 0.7)
    return Loo(np.asarray(pointwise), np.asarray(found.pareto_k), float(size), float(limit))


def compiled_nutpie_model(
    size: int, function: int, copy: int, data: NDArray[Any], start: Callable[[int], Floats]
) -> Any:
    """A model for nutpie from the addresses of two C functions. Its one variable is ``point``.

    This fills in a private class, and so may fail in any way under a later nutpie.
    """
    from nutpie.compile_pymc import CompiledPyMCModel

    fields = {field.name: None for field in dataclasses.fields(CompiledPyMCModel)}
    given = {
        "dims": {"point": ("entry",)},
        "compiled_logp_func": SimpleNamespace(address=function),
        "compiled_expand_func": SimpleNamespace(address=copy),
        "initial_point_func": start,
        "user_data": data,
        "n_expanded": size,
        "shape_info": (["point"], [slice(0, size)], [(size,)]),
        "_n_dim": size,
        "_shapes": {"point": (size,)},
        "_coords": {"entry": [str(k) for k in range(size)]},
    }
    return CompiledPyMCModel(**fields | given)


def python_nutpie_model(
    size: int,
    logp: Callable[[Floats], tuple[float, Floats]],
    on_draw: Callable[[], None],
    start: Callable[[int], Floats],
) -> Any:
    """The same by nutpie's public route, on which each gradient passes through Python."""
    from nutpie.compiled_pyfunc import from_pyfunc

    def expand(point: Floats) -> dict[str, Floats]:
        on_draw()
        return {"point": np.array(point)}

    variables = [np.dtype(float)], [(size,)], ["point"]
    return from_pyfunc(
        size, lambda: logp, lambda *_: expand, *variables, make_initial_point_fn=start
    )

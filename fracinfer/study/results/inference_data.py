"""The ArviZ groups of a fit, and the way from them back to plain arrays."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fracinfer.arrays import Floats, Integers
from fracinfer.inference.fit.sampling.rounds import Result
from fracinfer.inference.model.unknowns.parameter_space import Draws
from fracinfer.study.config.checked import CheckedStudy

MAX_STORED = 250_000_000  # draws times observations, each kept twice in a fit
_PRIOR_DRAWS = 2000


def draws_dataset(study: CheckedStudy, draws: Draws, chains: int) -> xr.Dataset:
    """Flat draws with the dimensions chain and draw, in the order of a summary."""
    names = [name for one in study.stated for name in one.posterior_priors]
    latent = *study.hidden_names, *(path.name for path in study.paths)
    names += [name for name in draws if name not in (*names, *latent)]
    arrays = {k: draws[k].reshape(chains, -1, *draws[k].shape[1:]) for k in names if k in draws}
    variables, coords = {}, dict[str, list[str]]()
    for name, array in arrays.items():
        dim, labels = study.rows.grouping.dimension(array.shape[-1])
        variables[name] = ("chain", "draw", dim)[: array.ndim], array
        coords |= {dim: list(labels)} if array.ndim > 2 else {}
    return _numbered(xr.Dataset(variables)).assign_coords(coords)


def latent_dataset(study: CheckedStudy, draws: Draws, chains: int) -> xr.Dataset:
    """The variables of paths and of unknown functions, which no summary shows."""
    variables: dict[str, Any] = {
        path.name: (
            ("chain", "draw", "group", f"{path.name}_k"),
            draws[path.name].reshape(chains, -1, *draws[path.name].shape[1:]),
            {"t0": study.rows.t0, "spacing": path.spacing},
        )
        for path in study.paths
    }
    variables |= {k: (("chain", "draw"), draws[k].reshape(chains, -1)) for k in study.hidden_names}
    return with_group_labels(study, _numbered(xr.Dataset(variables)))


def with_group_labels(study: CheckedStudy, dataset: xr.Dataset) -> xr.Dataset:
    labels = list(study.rows.grouping.subject_labels)
    return dataset.assign_coords(group=labels) if labels and "group" in dataset.dims else dataset


def evenly(dataset: xr.Dataset, most: int | None) -> Integers:
    """The numbers of at most ``most`` draws, counted chain after chain."""
    count = dataset.sizes["chain"] * dataset.sizes["draw"]
    return np.linspace(0, count - 1, min(count, most or count)).round().astype(np.int64)


def flat_draws(dataset: xr.Dataset, most: int | None = None) -> dict[str, Floats]:
    """The variables with one dimension for the draws, evenly thinned to at most ``most`` draws."""
    count, kept = dataset.sizes["chain"] * dataset.sizes["draw"], evenly(dataset, most)
    return {
        str(name): array.values.reshape(count, *array.shape[2:])[kept]
        for name, array in dataset.data_vars.items()
    }


def thinned(dataset: xr.Dataset, most: int) -> xr.Dataset:
    """At most about ``most`` of the draws, taken evenly from each chain."""
    stride = -(-dataset.sizes["chain"] * dataset.sizes["draw"] // most)
    return dataset.isel(draw=slice(None, None, stride))


def _numbered(dataset: xr.Dataset) -> xr.Dataset:
    return dataset.assign_coords({dim: np.arange(dataset.sizes[dim]) for dim in ("chain", "draw")})


def _by_column(
    study: CheckedStudy, arrays: Iterable[NDArray[Any]], chains: int = 0, suffix: str = ""
) -> xr.Dataset:
    """A variable for each column, whose dimension ``<column>_row`` points into "table"."""
    variables, coords = {}, {}
    for column, array in zip(study.columns, arrays, strict=True):
        coords[row := f"{column.variable}_row"] = column.rows
        variables[column.variable + suffix] = (
            (("chain", "draw", row), array.reshape(chains, -1, len(column.rows)))
            if chains
            else (row, array)
        )
    dataset = xr.Dataset(variables, coords)
    return _numbered(dataset) if chains else dataset


def build_groups(study: CheckedStudy, result: Result) -> dict[str, xr.Dataset]:
    space, columns, chains = study.space, study.columns, len(result.chains.points)
    random = np.random.default_rng([result.sampler.seed, 1])
    fitted = study.statistical_model.distributions(space.values(result.draws), result.choice.mesh)
    prior = space.prior_draws(random, _PRIOR_DRAWS)
    statistics = {
        name: (("chain", "draw"), value) for name, value in result.chains.statistics.items()
    }
    constants = [
        _by_column(study, [column.time for column in columns], suffix="_time"),
        _by_column(study, [column.is_below for column in columns], suffix="_is_below"),
    ]
    has_latent = study.paths or study.functions
    return {
        "posterior": draws_dataset(study, result.draws, chains),
        "sample_stats": _numbered(xr.Dataset(statistics)),
        "log_likelihood": _by_column(study, [one.log_likelihood() for one in fitted], chains),
        "posterior_predictive": _by_column(study, [one.draw(random) for one in fitted], chains),
        "prior": draws_dataset(study, prior, 1),
        "observed_data": _by_column(study, [column.value for column in columns]),
        "constant_data": xr.merge(constants),
    } | ({"latent": latent_dataset(study, result.draws, chains)} if has_latent else {})

"""The ArviZ groups of a fit, and the way from them back to plain arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fracinfer.arrays import Floats
from fracinfer.inference.fitting import Result
from fracinfer.inference.joint import Joint
from fracinfer.inference.unknowns import Draws, variable_name
from fracinfer.study.checked import CheckedStudy

MAX_STORED = 250_000_000  # draws times observations, each kept twice in a fit
_PRIOR_DRAWS = 2000


def draws_dataset(study: CheckedStudy, draws: Draws, chains: int) -> xr.Dataset:
    """Flat draws with the dimensions chain and draw, in the order of a summary."""
    names = [one.name + end for one in study.spec.settings for end in ("", "_spread", "_group")]
    variables = {
        name: (
            ("chain", "draw", "group")[: value.ndim + 1],
            value.reshape(chains, -1, *value.shape[1:]),
        )
        for name in names
        if (value := draws.get(name)) is not None
    }
    dataset = _numbered(xr.Dataset(variables))
    return (
        dataset.assign_coords(group=list(study.rows.labels or ()))
        if "group" in dataset.dims
        else dataset
    )


def flat_draws(dataset: xr.Dataset, most: int | None = None) -> dict[str, Floats]:
    """The variables as (draw,) or (draw, group), evenly thinned to at most ``most`` draws."""
    count = dataset.sizes["chain"] * dataset.sizes["draw"]
    kept = np.linspace(0, count - 1, min(count, most or count)).round().astype(int)
    return {
        str(name): array.values.reshape(count, *array.shape[2:])[kept]
        for name, array in dataset.data_vars.items()
    }


def _numbered(dataset: xr.Dataset) -> xr.Dataset:
    return dataset.assign_coords({dim: np.arange(dataset.sizes[dim]) for dim in ("chain", "draw")})


def _by_column(
    joint: Joint, arrays: Sequence[NDArray[Any]], chains: int = 0, suffix: str = ""
) -> xr.Dataset:
    """A variable for each column, whose dimension ``<column>_row`` points into "table"."""
    variables, coords = {}, {}
    for series, array in zip(joint.series, arrays, strict=True):
        name = variable_name(series.observable.column)
        coords[f"{name}_row"] = series.rows
        dims = ("chain", "draw", f"{name}_row")[0 if chains else 2 :]
        variables[name + suffix] = (
            dims,
            array.reshape(chains, -1, len(series.rows)) if chains else array,
        )
    dataset = xr.Dataset(variables, coords)
    return _numbered(dataset) if chains else dataset


def build_groups(study: CheckedStudy, result: Result) -> dict[str, xr.Dataset]:
    joint, draws, statistics = study.joint, result.draws, result.statistics
    unknowns, chains = joint.unknowns, result.sampler.chains
    random = np.random.default_rng([result.sampler.seed, 1])
    values = unknowns.values(draws)
    means = joint.means(values, result.resolution)
    prior = unknowns.draws_of(unknowns.prior_variables(random, _PRIOR_DRAWS))
    stats = xr.Dataset({name: (("chain", "draw"), value) for name, value in statistics.items()})
    constants = [
        _by_column(joint, [series.time for series in joint.series], suffix="_time"),
        _by_column(joint, [series.is_below for series in joint.series], suffix="_is_below"),
    ]
    return {
        "posterior": draws_dataset(study, draws, chains),
        "sample_stats": _numbered(stats),
        "log_likelihood": _by_column(joint, joint.log_likelihood(values, means), chains),
        "posterior_predictive": _by_column(joint, joint.simulate(values, means, random), chains),
        "prior": draws_dataset(study, prior, 1),
        "observed_data": _by_column(joint, [series.value for series in joint.series]),
        "constant_data": xr.merge(constants),
    }

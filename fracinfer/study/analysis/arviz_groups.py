"""A fit's groups, arranged so that ArviZ's functions need no further arguments.

``arviz.loo`` wants one data variable in ``log_likelihood``, and the plots want one for each column.
So with several columns, the one data variable joins them all, and each column's own is a coordinate
of that group. ``log_likelihood["hare"]`` and ``var_name="hare"`` find it as they would a data
variable, while a sum over the group counts each observation once.
"""

import numpy as np
import xarray as xr

from fracinfer.arrays import Floats
from fracinfer.errors import InputError, shown
from fracinfer.inference.compat import with_tails
from fracinfer.study.analysis.scores import joined, log_scores
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.results.record import FitRecord


def arviz_groups(fit: FitRecord, by_column: bool, group_dim: str = "group") -> xr.DataTree:
    tree, study, scores = fit.tree.copy(), fit.study, log_scores(fit).map(_with_tails)
    observed = tree["observed_data"].to_dataset()
    # The plots that weigh predictive draws by their scores need the same draws in both.
    predictive = tree["posterior_predictive"].to_dataset().sel(draw=scores["draw"])
    for name in (column.variable for column in study.columns if column.noise.is_count):
        if _is_whole(observed[name].values) and _is_whole(predictive[name].values):
            for group in (observed, predictive):  # ArviZ tells counts by their type
                group[name] = group[name].astype(np.int64)
    tree["observed_data"], tree["posterior_predictive"] = observed, predictive
    tree["log_likelihood"] = (
        scores if by_column or len(study.columns) == 1 else _as_one(study, scores)
    )
    tree["log_prior"] = _log_prior(fit)
    for name, node in list(tree.children.items()) if group_dim != "group" else ():
        if not isinstance(group_dim, str) or group_dim in (*node.variables, *node.dims):
            raise InputError(
                f"group_dim must be a name that the fit lacks; got {shown(group_dim)}."
            )
        if "group" in node.dims:
            tree[name] = node.to_dataset().rename(group=group_dim)
    return tree


def _log_prior(fit: FitRecord) -> xr.Dataset:
    """For power-scaling. Latent variables are left out: they are of the model, and no belief."""
    priors = {
        k: prior for k, prior in fit.study.space.priors.items() if prior and k in fit.posterior
    }
    draws = fit.posterior[list(priors)]
    return draws.copy(data={name: priors[name].log_density(draws[name].values) for name in priors})


def _with_tails(scores: xr.DataArray) -> xr.DataArray:
    return scores.copy(data=with_tails(scores.values))


def _is_whole(values: Floats) -> bool:
    return bool(np.isfinite(values).all() and (values == values.round()).all())


def _as_one(study: CheckedStudy, scores: xr.Dataset) -> xr.Dataset:
    def free(name: str) -> str:
        """This name, with underscores added if a column has it already."""
        return free(f"{name}_") if name in scores.variables else name

    dim, columns = free("observation"), study.columns
    terms = joined(study, [scores[one.variable].values for one in columns])
    labels = {
        dim: np.arange(terms.shape[-1]),
        free("column"): (dim, joined(study, [np.full(len(c.rows), c.name) for c in columns])),
        free("row"): (dim, joined(study, [one.rows for one in columns])),
    }
    return (
        scores.set_coords(list(scores.data_vars))
        .assign_coords(labels)
        .assign({free("observations"): (("chain", "draw", dim), terms)})
    )

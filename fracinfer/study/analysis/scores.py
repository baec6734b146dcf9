"""The log score of each observation in each draw, which `comparison` cross-validates.

It is ``log p(observation | the earlier ones, the parameters)``, so that the scores of any model add
up to its likelihood. A score that is conditional on a latent path would reward the path for
following the data. So paths are integrated out, by a Kalman filter on the model as linearised at
each draw. That is exact for a linear model with normal errors.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fracinfer.arrays import Floats, Integers
from fracinfer.inference.fit import meshes
from fracinfer.inference.model.column import ObservedColumn
from fracinfer.inference.model.linearised import STEP, Linearised
from fracinfer.inference.model.statistical_model import StatisticalModel
from fracinfer.inference.model.unknowns.parameter_space import Values
from fracinfer.solver.discretisation.mesh import Mesh
from fracinfer.solver.error_control.accuracy import TRAJECTORY_RTOL
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.results.inference_data import flat_draws
from fracinfer.study.results.record import FitRecord

_DRAWS = 400  # each costs a solve for every coefficient
_ROWS = 200  # that the filter takes at once


def is_sequential(fit: FitRecord) -> bool:
    """Whether an observation's score depends on the earlier ones: it is one step ahead."""
    return bool(fit.study.paths) or any(one.is_correlated for one in fit.study.columns)


def log_scores(fit: FitRecord) -> xr.Dataset:
    """The scores, laid out as ``log_likelihood``. With latent paths, only some draws have them."""
    saved = fit.tree["log_likelihood"].to_dataset()
    if not fit.study.paths:
        return saved
    if fit.integrated_scores is None:
        fit.integrated_scores = _without_paths(fit, saved)
    return fit.integrated_scores


def _without_paths(fit: FitRecord, saved: xr.Dataset) -> xr.Dataset:
    study, model, chains = fit.study, fit.study.statistical_model, saved.sizes["chain"]
    kept = {"draw": slice(None, None, max(chains * saved.sizes["draw"] // _DRAWS, 1))}
    saved, latent = saved.isel(kept), fit.tree["latent"].to_dataset().isel(kept)
    values = study.space.values(flat_draws(fit.posterior.isel(kept)) | flat_draws(latent))
    count = chains * saved.sizes["draw"]
    pilots = {name: value[:: 1 + count // 24] for name, value in values.items()}
    mesh = meshes.mesh_for(model, pilots, study.accuracy.automatic(TRAJECTORY_RTOL))
    draws = [{name: value[[k]] for name, value in values.items()} for k in range(count)]
    scores = np.array([integrated_scores(model, draw, mesh) for draw in draws])
    ends = np.cumsum([len(column.rows) for column in study.columns])
    parts = np.split(scores.reshape(chains, -1, ends[-1]), ends[:-1], axis=2)
    return saved.copy(data={c.variable: p for c, p in zip(study.columns, parts, strict=True)})


def common_order(study: CheckedStudy, column: ObservedColumn) -> Integers:
    """An order of the observations that does not depend on how a study groups the rows."""
    places = np.array(study.rows.data.places)[column.rows]
    return np.lexsort((places, column.is_censored, column.value, column.time))


def joined(study: CheckedStudy, arrays: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """Each column's (..., observation) as one, in an order that all fits of these data share."""
    pairs = sorted(zip(study.columns, arrays, strict=True), key=lambda pair: pair[0].name)
    return np.concatenate([array[..., common_order(study, one)] for one, array in pairs], axis=-1)


def integrated_scores(model: StatisticalModel, draw: Values, mesh: Mesh) -> Floats:
    """One draw's score of each observation, with the paths integrated out."""
    paths = model.space.paths
    z = np.concatenate([draw[path.name][0] for path in paths], axis=1)
    count, ends = z.shape[1], np.cumsum([path.size for path in paths])
    moved = np.split(z + STEP * np.eye(count + 1, count, -1)[:, None], ends[:-1], axis=2)
    values = {name: np.repeat(value, count + 1, axis=0) for name, value in draw.items()}
    values |= {path.name: part for path, part in zip(paths, moved, strict=True)}
    linear = Linearised(model, mesh, values, np.full(count, STEP), only_paths=True)

    design, residuals = next(linear.designs(linear.fitted)), linear.residuals()
    observed = linear.by_group(residuals)[..., None] + design @ z[..., None]
    predicted = _filtered(design, observed)[linear.places]
    conditional = np.concatenate([one.log_likelihood()[0] for one in linear.fitted])
    return conditional + residuals**2 / 2 + predicted


def _filtered(design: Floats, observed: Floats) -> Floats:
    """(group, row): the log-density of each of ``observed = design @ z + errors`` given the rows
    before it, up to a constant. z and the errors are standard normal.
    """
    groups, rows, count = design.shape
    mean, covariance, found = np.zeros((groups, count, 1)), np.eye(count), []
    for part in (slice(start, start + _ROWS) for start in range(0, rows, _ROWS)):
        cross = design[:, part] @ covariance
        root = np.linalg.cholesky(cross @ design[:, part].mT + np.eye(cross.shape[1]))
        surprise = observed[:, part] - design[:, part] @ mean
        solved = np.linalg.solve(root, np.concatenate([surprise, cross], axis=2))
        innovations, gain = solved[..., :1], solved[..., 1:]
        found.append(-(innovations[..., 0] ** 2) / 2 - np.log(root.diagonal(axis1=1, axis2=2)))
        mean, covariance = mean + gain.mT @ innovations, covariance - gain.mT @ gain
    return np.concatenate(found, axis=1)

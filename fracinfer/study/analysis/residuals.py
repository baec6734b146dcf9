"""Residuals that mean the same under every noise.

Each is the normal quantile of an observation's rank among its predictive draws, with ties counted
as halves. If the model is right they are about standard normal.
"""

from collections.abc import Iterator

from scipy.special import ndtri

from fracinfer.arrays import Floats
from fracinfer.inference.model.column import ObservedColumn
from fracinfer.study.results.inference_data import flat_draws
from fracinfer.study.results.record import FitRecord


def residuals_of(
    fit: FitRecord, most: int | None = None
) -> Iterator[tuple[ObservedColumn, Floats]]:
    """Each column's residuals, from at most ``most`` draws. A censored one is an upper bound."""
    predictive = fit.tree["posterior_predictive"].to_dataset()
    for column in fit.study.columns:
        new = flat_draws(predictive[[column.variable]], most)[column.variable]
        below = (new < column.value).sum(axis=0) + (new == column.value).sum(axis=0) / 2
        yield column, ndtri((below + 0.5) / (len(new) + 1))


def largest_residual(fit: FitRecord) -> float:
    """The residual of an observation that lies above all the draws, however far."""
    sizes = fit.posterior.sizes
    return float(-ndtri(0.5 / (sizes["chain"] * sizes["draw"] + 1)))

"""Does the prior drive an order? Power-scaling (Kallioinen et al. 2024) says, without a new fit.

Raising a prior to the power alpha reweights each draw by ``prior**(alpha - 1)``. The *sensitivity*
is how fast the posterior then moves: the derivative of its cumulative Jensen-Shannon distance by
``log2(alpha)``, at alpha = 1. The likelihood is scaled in the same way. A uniform prior is the same
at every power, so this says nothing about its bounds.

doi:10.1007/s11222-023-10366-5
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import rel_entr, softmax

from fracinfer.arrays import Floats
from fracinfer.errors import listed
from fracinfer.inference.model.unknowns.formulas import names_in
from fracinfer.inference.model.unknowns.orders import FreeOrder
from fracinfer.inference.model.unknowns.priors import Prior
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.results.record import FitRecord

THRESHOLD = 0.05  # of a sensitivity, as Kallioinen et al. recommend
_ALPHA = 1.01  # the weights are then so even that they need no smoothing


class Scaling(NamedTuple):
    """How one order responds when its prior is raised to a power."""

    prior: float  # the sensitivity to the prior
    shift: float  # of the mean for a doubling of alpha, to first order, in standard deviations


def sensitivity(draws: Floats, log_density: Floats) -> float:
    """The power-scaling sensitivity: the mean over a step up and a step down in the power."""
    total = 0.0
    for alpha in (_ALPHA, 1 / _ALPHA):
        weights = softmax((alpha - 1) * log_density)
        total += max(_distance(draws, weights), _distance(-draws, weights))
    return total / (2 * math.log2(_ALPHA))


def _distance(draws: Floats, weights: Floats) -> float:
    """The Jensen-Shannon distance between the draws with and without weights, from 0 to 1."""
    order = np.argsort(draws)
    widths = np.diff(draws[order])
    p, q = np.arange(1, len(draws)) / len(draws), np.cumsum(weights[order])[:-1]
    divergence = widths @ (rel_entr(p, (p + q) / 2) + rel_entr(q, (p + q) / 2)) / math.log(2)
    return math.sqrt(divergence / (widths @ (p + q))) if divergence > 0 else 0.0


def _priors(study: CheckedStudy, order: FreeOrder) -> dict[str, Prior]:
    """An order's own prior, or those of the variables in its formula."""
    parameter = next(p for p in study.parameters if order.variable in p.posterior_priors)
    # Where each group has its own value, the order is their mean, and the spread affects it.
    used = names_in(parameter.centre if order.name == order.variable else parameter.expression)
    return {name: prior for name, prior in study.space.priors.items() if prior and name in used}


def _is_uniform(study: CheckedStudy, order: FreeOrder) -> bool:
    return all(prior.family == "Uniform" for prior in _priors(study, order).values())


def scaling(study: CheckedStudy, order: FreeOrder, posterior: xr.Dataset) -> Scaling:
    draws = order.draws(posterior)
    log_prior = np.zeros(len(draws))
    for name, prior in _priors(study, order).items():
        log_prior += prior.log_density(posterior[name].values).reshape(len(draws), -1).sum(axis=1)
    inside = np.isfinite(log_prior)  # a draw can round to a bound where the density is infinite
    draws, log_prior = draws[inside], log_prior[inside]
    if len(draws) < 2 or not np.ptp(draws):
        return Scaling(0.0, 0.0)
    shift = math.log(2) * np.cov(draws, log_prior)[0, 1] / draws.std(ddof=1)
    return Scaling(sensitivity(draws, log_prior), float(shift))


def _under_stress(fit: FitRecord, order: FreeOrder) -> Scaling | None:
    return scaling(fit.study, order, fit.stress_test.posterior) if fit.stress_test else None


def prior_cautions(fit: FitRecord) -> Iterator[str]:
    """A caution for each order that its prior drives, in the fit or in its stress test."""
    for order in (one for one in fit.study.free_orders if not _is_uniform(fit.study, one)):
        found, where = scaling(fit.study, order, fit.posterior), ""
        if found.prior >= THRESHOLD:
            cause = (
                "The data pull too, so the two may be in conflict."
                if sensitivity(order.draws(fit.posterior), fit.log_likelihoods()) >= THRESHOLD
                else "The data hardly move it."
            )
        elif (stressed := _under_stress(fit, order)) and stressed.prior >= THRESHOLD:
            found, where = stressed, " under the stress test"
            cause = "The fit's own interval is not sensitive to it."
        else:
            continue
        effect = "narrow the interval"
        if abs(found.shift) >= 0.1:
            way = "raise" if found.shift > 0 else "lower"
            effect = f"{way} the mean by about {abs(found.shift):.1f} standard deviations"
        yield (
            f"The prior on {order.name} drives the answer{where}: its power-scaling sensitivity is "
            f"{found.prior:.2f}, where {THRESHOLD} is notable. Counting that prior twice would "
            f"{effect}. {cause} Justify the prior, or fit again with a wider one."
        )


def prior_findings(fit: FitRecord, with_uniform: bool = True) -> list[str]:
    """The figures for every free order, whether or not they call for a caution."""
    orders, sentences = fit.study.free_orders, []
    for order in (one for one in orders if not _is_uniform(fit.study, one)):
        own, stressed = scaling(fit.study, order, fit.posterior), _under_stress(fit, order)
        also = f", and {stressed.prior:.3f} under the stress test" if stressed else ""
        sentences.append(
            f"The power-scaling sensitivity of {order.name} to its prior was {own.prior:.3f}{also} "
            f"(notable from {THRESHOLD}; Kallioinen et al. 2024)."
        )
    untested = [one for one in orders if with_uniform and _is_uniform(fit.study, one)]
    if own_prior := [one.name for one in untested if isinstance(one.prior, Prior)]:
        sentences.append(
            f"The prior on {listed(own_prior)} is uniform, so it affects the answer only through "
            "its bounds."
        )
    if implied := [one.name for one in untested if one.name not in own_prior]:
        sentences.append(
            f"The prior on {listed(implied)} follows from uniform or fixed values, so "
            "power-scaling cannot test it. To test it, fit again with another."
        )
    return sentences

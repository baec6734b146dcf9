"""The stress test: sample the orders again, with process noise and correlated errors allowed."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import minimize
from scipy.special import ndtr

from fracinfer.arrays import Floats
from fracinfer.errors import FracinferError, InputError, SolverError, listed
from fracinfer.inference.diagnostics import Limits
from fracinfer.inference.fit.sampling.checking import Aim
from fracinfer.inference.fit.settings import Sampler
from fracinfer.inference.model.unknowns.orders import FreeOrder, ImpliedPrior
from fracinfer.inference.model.unknowns.parameter_space import Draws
from fracinfer.inference.model.unknowns.priors import Prior
from fracinfer.study.analysis.findings import estimate, probability
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.config.stressed import stressed_of
from fracinfer.study.results.inference_data import draws_dataset
from fracinfer.study.results.modes import by_mode, labels_in
from fracinfer.study.results.record import FitRecord
from fracinfer.study.results.run import answer
from fracinfer.study.results.stress_test import StressTest

MIN_UNDER_STRESS = 0.975  # so that the 95% interval lies below 1
_DRAWS = (400, 1000)  # in each of four chains: as many in all as the fit has, within this range
_TUNE = 100  # learnt coordinates need little tuning
_MINUTES = 3.5  # of one core
# Looser than a fit's, but they hold each end of an interval to about a sixth of an sd.
ROUGH_LIMITS = Limits(r_hat=1.03, sample_size=200, divergent_share=0.01)
_MODE = "mode number"  # a coordinate of the draws, with a name that no variable can have
_RTOL = 4e-3


def stress_test(fit: FitRecord, progress: bool = False) -> StressTest:
    """The fit's stress test. It is run once, and then kept with the fit."""
    if fit.stress_test is None:
        fit.stress_test = _run(fit, progress)
    return fit.stress_test


def try_stress_test(fit: FitRecord, progress: bool = False) -> StressTest | str:
    """The test, or the reason why there is none, which the fit then records."""
    try:
        return stress_test(fit, progress)
    except FracinferError as error:
        fit.stress_refusal = str(error)
        return fit.stress_refusal


def with_rough_mesh(study: CheckedStudy) -> CheckedStudy:
    """The study with a loose tolerance, if its fit may tighten that as far as the draws need."""
    if study.accuracy.step is not None or not study.accuracy.may_refine:
        return study
    return replace(study, accuracy=study.accuracy.loosened(max(_RTOL, study.accuracy.rtol)))


def _run(fit: FitRecord, progress: bool) -> StressTest:
    if not (orders := fit.study.free_orders):
        raise InputError("This fit cannot be stressed, as its order is fixed. Give q a prior.")
    study, additions = stressed_of(fit.study)
    if additions:
        used = fit.run["sampler"]
        each = int(np.clip(used["chains"] * used["draws"] // 4, *_DRAWS))
        sampler = Sampler(used["seed"], draws=each, tune=_TUNE, cores=used["cores"])
        study = with_rough_mesh(study)
        aim = Aim([one.variable for one in orders], _best_draws(fit), ROUGH_LIMITS, _MINUTES)
        try:
            result = answer(study, sampler, progress, aim)
        except (SolverError, RuntimeError, np.linalg.LinAlgError) as error:
            raise FracinferError(f"This fit cannot be stressed. {error}") from error
        posterior, checks = draws_dataset(study, result.draws, sampler.chains), result.checks
        labels = result.chains.statistics.get("mode")
        assumptions = f"The test allowed {'; '.join(additions)}."
    else:
        posterior, checks = fit.posterior, fit.checks
        labels = fit.mode_labels if len(fit.mode_weights) > 1 else None
        assumptions = "The study already allows all that the test would add, so it is its own test."

    if labels is not None:
        by_chain = labels.reshape(posterior.sizes["chain"], -1)
        posterior = posterior.assign_coords({_MODE: (("chain", "draw"), by_chain)})
    below = {one.name: _below_one_by_mode(one, posterior) for one in orders}
    # Each further order is another chance of a false claim (Bonferroni's correction).
    clear = [name for name in below if 1 - below[name] <= (1 - MIN_UNDER_STRESS) / len(below)]
    sentences = [_sentence(one, fit, posterior, below[one.name]) for one in orders]
    if failed := [name for name, check in checks.items() if not check]:
        sentences.append(
            f"But the stress test FAILED its checks ({listed(failed)}), so quote neither interval "
            "yet: fit study.stressed() in full, with more draws or narrower priors."
        )
        sentences.append(checks[failed[0]].message)
    else:
        found = f"{listed(clear)} stays" if len(clear) == 1 else f"{listed(clear)} stay"
        sentences += [
            f"So {found} below 1, though wrong equations could also cause that."
            if clear
            else f"That is not clearly below 1, which takes {MIN_UNDER_STRESS:g}.",
            "Quote the stress test's interval, unless you know that the equations are exact and "
            "the errors independent.",
        ]
    return StressTest(
        posterior, not failed, bool(clear) and not failed, " ".join(sentences), assumptions
    )


def _best_draws(fit: FitRecord) -> list[Draws]:
    """The draw of highest likelihood in each mode."""
    draws, heights, labels = fit.draws(), fit.log_likelihoods(), fit.mode_labels
    best = [np.where(labels == k, heights, -np.inf).argmax() for k in np.unique(labels)]
    names = [name for name, prior in fit.study.space.priors.items() if prior]
    return [{name: draws[name][[k]] for name in names} for k in best]


def reaches_above_one(prior: Prior | ImpliedPrior) -> bool:
    return bool(prior.distribution.cdf(1.0) <= 0.9)


def below_one(draws: Floats, prior: Prior | ImpliedPrior) -> float:
    """P(q < 1). A prior that hardly reaches above 1 would settle that by itself.

    For such a prior, the posterior is matched by the prior times a normal curve, which stands for
    the likelihood. The result is that curve's share below 1.
    """
    if reaches_above_one(prior):
        return float((draws < 1).mean())
    centre, sd = draws.mean(), draws.std() or 1e-12
    low, high = np.clip([centre - 8 * sd, centre + 8 * sd], *prior.support)
    edges = np.linspace(low, high, 400)
    mass, x = np.diff(prior.distribution.cdf(edges)), ((edges[1:] + edges[:-1]) / 2 - centre) / sd

    def misfit(curve: Floats) -> float:
        """Minus the mean log-density of draws with mean 0 and variance 1."""
        logs = (curve[0] * x - curve[1] * x**2 / 2)[mass > 0] + np.log(mass[mass > 0])
        return float(np.logaddexp.reduce(logs) + curve[1] / 2)

    slope, precision = minimize(misfit, [0.0, 1.0], bounds=[(None, None), (1e-3, None)]).x
    return float(ndtr(((1 - centre) / sd - slope / precision) * precision**0.5))


def _below_one_by_mode(order: FreeOrder, posterior: xr.Dataset) -> float:
    parts = draws_by_mode(order, posterior).values()
    return float(
        np.average([below_one(one, order.prior) for one in parts], weights=[*map(len, parts)])
    )


def draws_by_mode(order: FreeOrder, source: FitRecord | xr.Dataset) -> dict[int, Floats]:
    """An order's draws in a fit or in a stress test's posterior, apart where modes differ in it."""
    if isinstance(source, FitRecord):
        return by_mode(order.draws(source.posterior), source.mode_labels)
    return by_mode(order.draws(source), labels_in(source, _MODE))


def mean_and_interval(order: FreeOrder, source: FitRecord | xr.Dataset) -> tuple[str, str]:
    """The mean, and the central 95% interval. Where modes differ in the order, those of each."""
    parts, means, intervals = draws_by_mode(order, source), [], []
    count = sum(map(len, parts.values()))
    for mode, own in parts.items():
        mean, interval = estimate(own)
        means.append(mean + f" (probability {probability(len(own) / count)})" * bool(mode))
        intervals.append(interval)
    return " or ".join(means), " or ".join(intervals)


def _sentence(order: FreeOrder, fit: FitRecord, tested: xr.Dataset, below: float) -> str:
    name, (mean, interval) = order.name, mean_and_interval(order, tested)
    what = f"There P({name} < 1)"
    if not reaches_above_one(order.prior):
        what = "Extended past the end of the prior, the likelihood's share below 1"
    return (
        f"Under the stress test, which allows process noise and correlated errors, {name} is "
        f"{mean}, with a 95% interval from {interval} (the fit's own: "
        f"{mean_and_interval(order, fit)[1]}). {what} is {probability(below)}."
    )


def side_by_side(fit: FitRecord, tested: StressTest) -> pd.DataFrame:
    """Each free order's mean and 95% interval, in the fit and under its stress test."""
    rows = [
        [one.name, *("{} ({})".format(*mean_and_interval(one, d)) for d in (fit, tested.posterior))]
        for one in fit.study.free_orders
    ]
    return pd.DataFrame(rows, columns=["order", "this fit (95%)", "stress test (95%)"])


def stress_finding(fit: FitRecord) -> str | None:
    """What a report says of the test, also where there is none. None if no order is free."""
    if fit.stress_test is not None:
        return fit.stress_test.finding
    if not fit.study.free_orders:
        return None
    return (
        f"{fit.stress_refusal or 'This fit has not been stress-tested; see fit.stress_test().'} "
        "Any process noise or correlation that the study leaves out makes its interval too narrow."
    )

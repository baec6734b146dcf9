"""A fit's main results in words."""

import numpy as np

from fracinfer.arrays import Floats, Integers
from fracinfer.equations.model import plain_model
from fracinfer.errors import listed
from fracinfer.inference.model.unknowns.orders import FreeOrder
from fracinfer.solver.discretisation.singularity import initial_jump
from fracinfer.solver.error_control.accuracy import STUDY_RTOL
from fracinfer.solver.error_control.budget import FOR_DRAWS, Pilot
from fracinfer.solver.error_control.solution import solve_within
from fracinfer.study.results.modes import by_mode
from fracinfer.study.results.record import FitRecord
from fracinfer.study.results.reproduction import R0
from fracinfer.study.results.summary import INTERVAL


def modes(fit: FitRecord) -> list[str]:
    """A sentence for each mode: its weight, and the variables that tell it from the others."""
    if not (found := fit.run.get("modes")):
        return []
    names = list(found[0]["mean_and_sd"])
    means, sds = np.array([list(one["mean_and_sd"].values()) for one in found]).transpose(2, 0, 1)
    apart = np.ptp(means, axis=0) / (sds.mean(axis=0) + 1e-300)
    shown = sorted(np.argsort(-apart)[: np.clip((apart > 2).sum(), 1, 4)])
    return [
        f"The posterior has {len(found)} separate modes, and the draws are weighted to match. A "
        "mean over them may lie in neither, so quote each."
    ] + [
        f"Mode {number}, with probability {one['weight']:.3f}: "
        + listed(f"{names[k]} = {mean[k]:.3g} (sd {sd[k]:.2g})" for k in shown)
        + "."
        for number, (one, mean, sd) in enumerate(zip(found, means, sds, strict=True), 1)
    ]


def digits_for(spread: float) -> int:
    """Decimal places that show two figures of an uncertainty."""
    return int(np.clip(1 - np.floor(np.log10(spread)), 0, 12)) if spread > 0 else 3


def probability(share: float) -> str:
    """A probability as text, never rounded to certainty."""
    digits = 3 if share > 0.945 else 2  # the thresholds of the verdict lie up there
    return "over 0.99" if share > 0.99 else "under 0.01" if share < 0.01 else f"{share:.{digits}f}"


def estimate(draws: Floats) -> tuple[str, str]:
    """The mean, and the central 95% interval."""
    digits = max(digits_for(4 * draws.std(ddof=1)), 2)
    mean, low, high = (f"{x:.{digits}f}" for x in (draws.mean(), *np.quantile(draws, INTERVAL)))
    return mean, f"{low} to {high}"


def _estimate(draws: Floats, labels: Integers) -> str:
    return "; and ".join(
        f"{mean}{f' in mode {mode}' * bool(mode)}, with a 95% interval from {interval}"
        for mode, own in by_mode(draws, labels).items()
        for mean, interval in [estimate(own)]
    )


def order_findings(fit: FitRecord) -> list[str]:
    """For each order: its estimate, then what may be said of q < 1."""
    free = [
        _free_order(one, one.draws(fit.posterior), fit.mode_labels) for one in fit.study.free_orders
    ]
    return free + [
        f"The order {one.name} was fixed "
        + ("for each group." if one.number is None else f"at {one.number:g}.")
        for one in fit.study.orders
        if one.is_fixed
    ]


def _free_order(order: FreeOrder, draws: Floats, labels: Integers) -> str:
    name, prior = order.name, order.prior
    text = f"The order {name} is {_estimate(draws, labels)}."
    if not prior.support[0] < 1 < prior.support[1]:
        return (
            f"{text} Its prior lies on one side of 1, so the interval alone says nothing on "
            "whether memory is needed."
        )
    below, before = float((draws < 1).mean()), float(prior.distribution.cdf(1.0))
    text += f" P({name} < 1) is {probability(below)}; under the prior it was {probability(before)}."
    low, high = np.quantile(draws, INTERVAL)
    if low <= 1 <= high:
        text += " The interval includes 1, so it gives no clear evidence of memory."
    return text


def reproduction_number(fit: FitRecord) -> list[str]:
    """R0 in a sentence; or the reason why a model with infections has none."""
    if reason := fit.run.get("no_r0"):
        return [f"R0 is not given. {reason}"]
    if R0 in fit.study.space.priors or R0 not in fit.posterior:
        return []
    draws = fit.posterior[R0].values.ravel()
    whose = " of the typical group" * (f"{R0}_group" in fit.posterior)
    plain = plain_model(fit.study.model)
    when = ", with the equations as they are at t0" * bool(plain.inputs or plain.uses("t"))
    return [
        f"R0{whose} is {_estimate(draws, fit.mode_labels)}, at the infection-free equilibrium "
        f"to which the initial state leads{when}. "
        f"P(R0 > 1) is {probability(float((draws > 1).mean()))}."
    ]


def jumps(fit: FitRecord) -> list[str]:
    """The jump at t0 that a nonsingular kernel causes, at the posterior median."""
    study, model = fit.study, fit.study.statistical_model
    if not model.system.has_instant or not (schedule := model.schedules[0]).span:
        return []
    theta = np.median(model.thetas(study.space.values(fit.draws()))[:, 0], axis=0)
    accuracy = study.accuracy.automatic(STUDY_RTOL)
    solved = solve_within(model.system, Pilot(schedule, theta), accuracy, FOR_DRAWS, False)
    sizes = initial_jump(model.system, schedule, theta, solved.first_node)
    moves = ", ".join(
        f"{state} by {size:+.3g}"
        for state, size in zip(fit.study.model.states, sizes, strict=False)
    )
    where = " of the first group" if model.groups > 1 else ""
    return [f"At the posterior median{where}, the solution jumps just after t0: {moves}."]

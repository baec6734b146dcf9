"""States, means and new observations at any times, for any draws."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fracinfer.arrays import Flags, Floats, Integers
from fracinfer.equations.parser import symbol
from fracinfer.inference.joint import Joint
from fracinfer.solver.accuracy import Accuracy
from fracinfer.solver.batch import FOR_SAMPLING, solve_draws
from fracinfer.solver.control import Effort
from fracinfer.solver.inputs import Input
from fracinfer.solver.schedule import Schedule
from fracinfer.solver.system import System, system_for

_SWITCH = "[what if]"


class WhatIf(NamedTuple):
    values: Mapping[str, float]
    starting: float


class Prediction(NamedTuple):
    """NaN for a draw that cannot be solved."""

    states: Floats  # (draw, time, state)
    means: Floats  # (draw, time, column)


def predict(
    joint: Joint,
    values: Floats,
    group: int,
    times: Floats,
    accuracy: Accuracy,
    *,
    what_if: WhatIf | None = None,
    inputs: Mapping[str, Any] | None = None,
    effort: Effort = FOR_SAMPLING,
) -> Prediction:
    """For one group, whose quantities are ``values`` (draw, quantity).

    An increase is counted from the previous of ``times``; the first, from the last observation
    before it, in any group.
    """
    system, given = joint.system, {**joint.inputs[group], **(inputs or {})}
    if what_if is not None:
        system = _switched(system, what_if)
        given[_SWITCH] = _switch(joint.t0, what_if.starting)
    observed = np.unique(np.append(joint.t0, np.concatenate([one.time for one in joint.series])))
    first = observed[max(int(np.searchsorted(observed, times.min())) - 1, 0)]
    grid = np.unique(np.append(first, times))
    now = np.searchsorted(grid, times)
    schedule = Schedule(grid, joint.t0, given, system.form.inputs)
    states = solve_draws(
        system, schedule, np.ascontiguousarray(joint.thetas(values)), accuracy, effort
    )
    drivers = schedule.drivers_at(grid - joint.t0)[:, : len(joint.system.drivers)]

    def mean_at(observable: Any, rows: Integers, is_changed: Flags) -> Floats:
        own = np.repeat(values[:, None], len(rows), axis=1) if what_if else values[:, None]
        for name, value in what_if.values.items() if what_if else ():
            own[:, is_changed, joint.names[name]] = value
        return joint.mean_of(observable, own, states[:, rows], drivers[rows])

    means, starting = [], what_if.starting if what_if else np.inf
    for observable in (series.observable for series in joint.series):
        # Both ends under one value, so that a change makes no false step.
        if observable.is_increase:
            before, is_changed = np.maximum(now - 1, 0), times > starting
            rise = mean_at(observable, now, is_changed) - mean_at(observable, before, is_changed)
            means.append(np.where(now > 0, rise, np.nan))
        else:
            means.append(mean_at(observable, now, times >= starting))
    return Prediction(states[:, now], np.stack(means, axis=-1))


def new_observations(
    joint: Joint, values: Floats, means: Floats, random: np.random.Generator
) -> Floats:
    """Noise around ``means`` (draw, time, column)."""
    found = []
    for index, observable in enumerate(series.observable for series in joint.series):
        scale = None if observable.scale is None else values[:, None, observable.scale]
        with np.errstate(all="ignore"):
            found.append(observable.noise.draw(random, means[..., index], scale, observable.nu))
    return np.stack(found, axis=-1)


def _switch(t0: float, starting: float) -> Input:
    return (
        Input([t0], [1.0], "step") if starting <= t0 else Input([t0, starting], [0.0, 1.0], "step")
    )


def _switched(system: System, what_if: WhatIf) -> System:
    """The system in which an input of 0 or 1 chooses between the fitted and the what-if values."""
    form, switch = system.form, symbol(_SWITCH)
    changes = {symbol(k): (1 - switch) * symbol(k) + switch * v for k, v in what_if.values.items()}
    rates = tuple(rate.xreplace(changes) for rate in form.rates)
    return system_for(replace(form, rates=rates, inputs=(*form.inputs, _SWITCH)), system.orders)

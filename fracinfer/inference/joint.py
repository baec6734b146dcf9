"""The joint distribution of a study's unknowns and observations, computed with NumPy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from fracinfer.arrays import Flags, Floats, Integers
from fracinfer.equations.arithmetic import Calculator
from fracinfer.inference.noise import MEAN, NOISES, NU, SCALE, VALUE, Noise
from fracinfer.inference.unknowns import Draws, Unknowns
from fracinfer.solver.control import Case
from fracinfer.solver.mesh import Resolution, count_steps
from fracinfer.solver.problem import Bundle, problem_for
from fracinfer.solver.schedule import Schedule
from fracinfer.solver.system import System

_CHUNK = 5_000_000  # numbers held at once while solving many draws


@dataclass(frozen=True)
class Observable:
    """How one column of the data arises from the model."""

    column: str
    mean: sp.Expr  # in states, parameters, inputs, t and q
    noise_name: str
    nu: float
    is_increase: bool  # the column holds the rise of ``mean`` since the previous time
    limit: float | None  # the detection limit
    scale: int | None  # which quantity is the noise's parameter

    @property
    def noise(self) -> Noise:
        return NOISES[self.noise_name]


@dataclass(frozen=True)
class Series:
    """The cells of one column that hold an observation, sorted by group and time."""

    observable: Observable
    rows: Integers  # in the table
    group: Integers
    time: Floats
    previous: Floats  # the group's time before this one
    value: Floats  # the observation, or the limit that it was below
    is_below: Flags

    def only(self, kept: Flags) -> "Series":
        arrays = {name: value[kept] for name, value in vars(self).items() if name != "observable"}
        return replace(self, **arrays)

    @property
    def threshold(self) -> Floats:
        """`VALUE` in the noise's formulas: a count is below 2.5 when it is below 3."""
        return np.ceil(self.value) if self.observable.noise.is_count else self.value


@dataclass(frozen=True, eq=False)
class Joint:
    """The first quantities of ``unknowns`` are the entries of the system's theta, in order."""

    system: System
    unknowns: Unknowns
    names: Mapping[str, int]  # which quantity each parameter in a ``mean``, and q, stands for
    series: Sequence[Series]
    t0: float
    inputs: Sequence[Mapping[str, Any]]  # for each group

    @cached_property
    def schedules(self) -> list[Schedule]:
        """For each group, t0 and every time that an observation needs, in rising order."""
        group = np.concatenate([np.tile(one.group, 2) for one in self.series])
        time = np.concatenate([np.append(one.time, one.previous) for one in self.series])
        order = np.argsort(group, kind="stable")
        parts = np.split(time[order], np.searchsorted(group[order], range(1, len(self.inputs))))
        times = [np.unique(np.append(self.t0, part)) for part in parts]
        names = self.system.form.inputs
        if len(times) == 1 or any(inputs != self.inputs[0] for inputs in self.inputs):
            return [
                Schedule(own, self.t0, inputs, names)
                for own, inputs in zip(times, self.inputs, strict=True)
            ]
        whole = Schedule(np.unique(np.concatenate(times)), self.t0, self.inputs[0], names)
        return [whole.part(np.searchsorted(whole.times, own)) for own in times]

    @cached_property
    def first_rows(self) -> Integers:
        """Where each group starts among the outputs of all groups; and the end."""
        return np.cumsum([0, *(len(schedule.times) for schedule in self.schedules)])

    @cached_property
    def drivers(self) -> Floats:
        """t, t - t0 and the inputs, at each output."""
        return np.concatenate([s.drivers_at(s.times - s.t0) for s in self.schedules])

    @cached_property
    def outputs(self) -> list[tuple[Integers, Integers]]:
        """For each series, the output at each cell's time and at the time before."""

        def find(series: Series, times: Floats) -> Integers:
            parts = np.split(times, np.searchsorted(series.group, range(1, len(self.inputs))))
            within = [
                np.searchsorted(s.times, t) for s, t in zip(self.schedules, parts, strict=True)
            ]
            return np.concatenate(within) + self.first_rows[series.group]

        return [(find(one, one.time), find(one, one.previous)) for one in self.series]

    @property
    def is_classical(self) -> bool:
        orders = self.unknowns.quantities[self.system.order_slice]
        return self.system.is_ordinary or all(order.given == 1.0 for order in orders)

    def until(self, time: float) -> "Joint":
        """The same with only the observations up to ``time``."""
        return replace(self, series=[one.only(one.time <= time) for one in self.series])

    def steps(self, resolution: Resolution) -> int:
        """The most that any group takes."""
        return max(count_steps(schedule, resolution) for schedule in self.schedules)

    def bundle(self, resolution: Resolution, gradients: bool = False) -> Bundle:
        return Bundle([problem_for(self.system, s, resolution) for s in self.schedules], gradients)

    def thetas(self, values: Floats) -> Floats:
        """From quantities (..., quantity) to (..., entry of theta)."""
        return values[..., : len(self.system.theta)]

    def cases(self, draws: Draws) -> list[Case]:
        """Pilot solves, in which every draw and every group takes part."""
        thetas = self.thetas(self.unknowns.values(draws))
        count, groups, _ = thetas.shape
        return [
            Case(self.schedules[k % groups], thetas[k % count, k % groups].copy())
            for k in range(max(count, groups))
        ]

    def mean_of(
        self, observable: Observable, values: Floats, states: Floats, drivers: Floats
    ) -> Floats:
        """``mean`` from arrays whose last axes are the quantities, the states and the drivers."""
        known = {name: values[..., index] for name, index in self.names.items()}
        known |= dict(zip(self.system.form.states, np.moveaxis(states, -1, 0), strict=True))
        known |= dict(zip(self.system.drivers, np.moveaxis(drivers, -1, 0), strict=True))
        with np.errstate(all="ignore"):
            return np.broadcast_to(Calculator(known)(observable.mean), states.shape[:-1])

    def means(self, values: Floats, resolution: Resolution) -> list[Floats]:
        """For each series, (draw, cell); NaN for a draw whose solve fails."""
        bundle = self.bundle(resolution)
        size = bundle.shape[0] * (bundle.shape[1] + values.shape[2])
        chunks = []
        for part in np.array_split(values, min(len(values), 1 + len(values) * size // _CHUNK)):
            states = bundle.solve_each(self.thetas(part).reshape(len(part), -1))
            chunks.append(self.means_from(part, np.where(np.isfinite(states), states, np.nan)))
        return [np.concatenate(parts) for parts in zip(*chunks, strict=True)]

    def means_from(self, values: Floats, states: Floats) -> list[Floats]:
        found = []
        for series, (now, before) in zip(self.series, self.outputs, strict=True):
            own, observable = values[:, series.group], series.observable
            mean = self.mean_of(observable, own, states[:, now], self.drivers[now])
            if observable.is_increase:
                mean = mean - self.mean_of(observable, own, states[:, before], self.drivers[before])
            found.append(mean)
        return found

    def log_likelihood(self, values: Floats, means: Sequence[Floats]) -> list[Floats]:
        """For each series, (draw, cell); -inf where the mean is impossible."""
        found = []
        for series, mean in zip(self.series, means, strict=True):
            observable, result = series.observable, np.empty_like(mean)
            noise, scale = observable.noise, _scale(series, values)
            for cells, formula in (
                (~series.is_below, noise.log_density),
                (series.is_below, noise.log_below),
            ):
                known = {
                    MEAN: mean[:, cells],
                    SCALE: scale[:, cells],
                    VALUE: series.threshold[cells],
                    NU: observable.nu,
                }
                with np.errstate(all="ignore"):
                    result[:, cells] = Calculator({s.name: v for s, v in known.items()})(formula)
            found.append(np.where(np.isnan(result), -np.inf, result))
        return found

    def total_log_likelihood(self, values: Floats, resolution: Resolution) -> Floats:
        pointwise = self.log_likelihood(values, self.means(values, resolution))
        return np.sum([cells.sum(axis=1) for cells in pointwise], axis=0)

    def simulate(
        self, values: Floats, means: Sequence[Floats], random: np.random.Generator
    ) -> list[Floats]:
        """New observations: for each series, (draw, cell)."""
        with np.errstate(all="ignore"):
            return [
                one.observable.noise.draw(random, mean, _scale(one, values), one.observable.nu)
                for one, mean in zip(self.series, means, strict=True)
            ]


def _scale(series: Series, values: Floats) -> Floats:
    index = series.observable.scale
    return np.ones((1, len(series.rows))) if index is None else values[:, series.group, index]

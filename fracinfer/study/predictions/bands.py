"""Each observed column of each group with the predictions around it, ready to draw."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from fracinfer.arrays import Floats
from fracinfer.equations.doses import NO_DOSES
from fracinfer.equations.expressions.parser import symbol
from fracinfer.equations.latent import Drift
from fracinfer.inference.model.cohort import Cohort
from fracinfer.inference.model.column import Moments, ObservedColumn
from fracinfer.inference.model.prediction import Prediction, predict
from fracinfer.inference.model.unknowns.parameter_space import Draws, Values
from fracinfer.solver.error_control.budget import Budget
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.predictions.forecast import quantiles
from fracinfer.study.predictions.new_times import column_at, moments_at

MAX_PANELS = 24
_TIMES = 120
_NOISY = 2000  # new observations at each time, at least, so that their band is smooth
_MOST_DOSES = 100  # at which a curve gets points of its own
_BUDGET = Budget(max_cost=100_000)
_RTOL = 3e-3  # far below the width of a line


class Panel(NamedTuple):
    label: str | None  # of the group
    data: ObservedColumn
    times: Floats
    means: Floats  # (draw, time)
    observations: Floats  # (more draws, time)
    states: Floats  # (draw, time, state)
    noise_free: Floats | None  # (time,): the median of the mean without the paths, if there are any
    is_logarithmic: bool  # in time


class PathPanel(NamedTuple):
    """A drifting parameter, or a state with process noise that no column shows as it is."""

    label: str | None
    name: str
    times: Floats
    draws: Floats  # (draw, time)
    noise_free: Floats
    is_logarithmic: bool


def shown_groups(study: CheckedStudy) -> range:
    return range(min(study.space.groups, max(MAX_PANELS // len(study.columns), 1)))


def crowd_at_the_start(times: Floats) -> bool:
    """Whether the times crowd near zero, as those after a single dose do."""
    times = np.unique(times)
    return (
        len(times) > 4
        and times[0] > 0
        and times[-1] > 100 * times[0]
        and np.median(times) < times[-1] / 8
    )


def _around_doses(study: CheckedStudy, group: int, end: float) -> Floats:
    """Times just before and after each dose begins and ends, where a curve turns sharply."""
    table, t0 = study.doses[group] if study.doses else NO_DOSES, study.rows.t0
    turns = np.unique([table.time, table.time + table.duration])
    turns = turns[(turns > t0) & (turns <= end)][:_MOST_DOSES]
    times = np.ravel(turns[:, None] + (end - t0) * np.array([-1e-5, 0, 1e-3, 4e-3]))
    return times[(times > t0) & (times <= end)]


def panels_of(study: CheckedStudy, draws: Draws) -> tuple[list[Panel], list[PathPanel]]:
    """The panels of the observed columns, and those of the latent paths."""
    values, random = study.space.values(draws), np.random.default_rng(0)
    columns: list[Panel] = []
    paths: list[PathPanel] = []
    for index in shown_groups(study):
        if any(index in one.group for one in study.columns):
            group = _Group(study, values, index)
            columns += group.panels(random)
            paths += islice(group.path_panels(), MAX_PANELS // 2 - len(paths))
    return columns, paths


class _Group:
    """One group's predictions. Its draws are solved once for all panels."""

    def __init__(self, study: CheckedStudy, values: Values, index: int) -> None:
        self.study, self.values, self.index = study, values, index
        self.label = (study.rows.labels[index] or None) if study.rows.labels else None
        self.columns = [one.only(one.group == index) for one in study.columns]
        observed = np.concatenate([one.time for one in self.columns])
        needed = np.unique(study.statistical_model.schedules[index].times)
        dosed = _around_doses(study, index, observed.max())
        self.is_logarithmic = crowd_at_the_start(observed) and not (dosed > observed.min()).any()
        if self.is_logarithmic:
            self.smooth = np.geomspace(observed.min(), observed.max(), _TIMES)
        else:
            even = np.linspace(study.rows.t0, observed.max(), _TIMES)
            some = needed[:: 1 + len(needed) // _TIMES]
            self.smooth = np.unique(np.concatenate([even, some, dosed]))
        # An increase has no curve between the data's own times.
        dates = [np.unique(one.date) if one.is_increase else self.smooth for one in self.columns]
        self.is_empty = [not one.size for one in dates]
        columns = [
            column_at(study, one, index, times if times.size else self.smooth[-1:], {})
            for one, times in zip(study.columns, dates, strict=True)
        ]
        moments = moments_at(study, index, self.smooth)
        self.noisy, self.noiseless = _predict(study, values, index, moments, columns)

    def panels(self, random: np.random.Generator) -> Iterator[Panel]:
        states, noiseless = self.noisy.states, self.noiseless
        for index, (column, predicted) in enumerate(
            zip(self.columns, self.noisy.columns, strict=True)
        ):
            kept, copies = (
                slice(0 if self.is_empty[index] else None),
                max(_NOISY // len(states), 10),
            )
            new = np.concatenate([predicted.draw_smoothly(random) for _ in range(copies)])
            shown = predicted.column.date[kept], predicted.centre()[:, kept], new[:, kept]
            noise_free = noiseless and quantiles(noiseless.columns[index].centre())[2, kept]
            yield Panel(self.label, column, *shown, states, noise_free, self.is_logarithmic)

    def path_panels(self) -> Iterator[PathPanel]:
        study, values, times = self.study, self.values, self.smooth
        means = [one.mean for one in study.columns if not one.is_increase]
        for path in (path for path in study.paths if symbol(path.target) not in means):
            if isinstance(path, Drift):
                start, sd = (values[name][:, [self.index]] for name in (path.target, path.sd_name))
                coefficients = path.coefficients(values[path.name][:, self.index])
                walk = path.basis(study.rows.t0).values(coefficients, times)
                found = start * np.exp(sd * path.spacing**path.POWER * walk), start + 0 * walk
            else:
                index, noiseless = (
                    study.model.states.index(path.target),
                    self.noiseless or self.noisy,
                )
                found = self.noisy.states[..., index], noiseless.states[..., index]
            shown = times, found[0], quantiles(found[1])[2]
            yield PathPanel(self.label, path.target, *shown, self.is_logarithmic)


def _predict(
    study: CheckedStudy, values: Values, group: int, moments: Moments, columns: list[ObservedColumn]
) -> tuple[Prediction, Prediction | None]:
    """Predictions with the latent paths and, if there are any, for some draws without them."""
    model, accuracy = study.statistical_model, study.accuracy.automatic(_RTOL)
    noiseless = {name: value[:: 1 + len(value) // 50] for name, value in values.items()}
    noiseless |= {path.name: 0 * noiseless[path.name] for path in study.paths}

    def solved(these: Values) -> Prediction:
        return predict(Cohort.of(model, these, group), moments, columns, accuracy, _BUDGET)

    return solved(values), solved(noiseless) if study.paths else None

"""The scales of a study's times and states, from which the rivals take their priors."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fracinfer.errors import InputError, SolverError
from fracinfer.inference.fit.search.multistart import optima
from fracinfer.inference.model.course import Course, course_of
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.results.run import sampler_for
from fracinfer.threads import serial_linear_algebra

_RTOL = 1e-3
_STARTS = 8
_DEPTH = 1e-3  # of a state's highest value: below it, a rival's factors level off
_NARROWEST = 2.0  # the ratio of a range's ends. Over less, a function of a state is one of time


class Range(NamedTuple):
    """Where a state or the time lies, once ``shift`` has been added to keep it clear of zero."""

    low: float
    high: float
    on: str = "log"
    shift: float = 0.0

    def moved(self, text: str) -> str:
        return f"{text} {'+-'[self.shift < 0]} {abs(self.shift):.12g}" if self.shift else text


def rounded(value: float) -> float:
    return float(f"{value:.3g}")


@lru_cache(maxsize=4)
def typical_course(study: CheckedStudy) -> Course:
    """The solution at the best fit without latent variables; or else at the priors' medians."""
    model, space = study.statistical_model, study.space.without_latent_variables()
    model = replace(model, space=space) if space.size else model
    point = model.space.point_with({})
    if space.size and not study.is_planned:
        sampler, random = (
            sampler_for(study, {"seed": 0, "starts": _STARTS}),
            np.random.default_rng(0),
        )
        with serial_linear_algebra(), suppress(SolverError):
            point = optima(model, study.accuracy, random, sampler, lambda *_: None).points[0]
    course = course_of(model, model.space.values_at(point[None]), study.accuracy.automatic(_RTOL))
    if any(np.isnan(course.values[state]).any() for state in study.model.states):
        raise InputError("the study's best fit cannot be solved, so its scales are not known.")
    return course


def state_range(course: Course, state: str) -> Range | None:
    """None for a state that does not move."""
    low, high = course.values[state].min(), course.values[state].max()
    if not high - low > _DEPTH**2 * max(abs(low), abs(high)):
        return None
    if course.is_signed(state):
        return Range(rounded(low - (high - low) / 20), rounded(high + (high - low) / 20), "linear")
    shift = max(low / 10, _DEPTH * high)
    low, high = max(low, 0) + shift, high + shift
    widening = math.sqrt(max(_NARROWEST * low / high, 1))
    return Range(rounded(low / widening), rounded(high * widening), "log", rounded(shift))


def time_range(study: CheckedStudy) -> Range:
    """Time on a log scale, shifted so that the observations lie about evenly on it."""
    elapsed = np.concatenate([one.time for one in study.columns]) - study.rows.t0
    lead = rounded(float(np.median(elapsed[elapsed > 0])) / 5)
    return Range(lead, rounded(lead + elapsed.max()), "log", lead - study.rows.t0)


def shortest_time(study: CheckedStudy) -> float:
    """The briefest change that the data could show: a short gap between observations."""
    gaps = [np.diff(np.unique(one.times)) for one in study.statistical_model.schedules]
    return float(np.quantile(np.concatenate(gaps), 0.1))


def log_normal(low: float, high: float) -> str:
    """The prior that has about nine tenths of its weight between these."""
    sd = max(math.log(high / low) / 3.3, 0.5)
    return f"LogNormal(mu=log({math.sqrt(low * high):.3g}), sigma={sd:.2g})"

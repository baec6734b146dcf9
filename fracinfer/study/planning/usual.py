"""The usual experiments, made from the scales of a study's data and of its fit."""

from typing import Any

import numpy as np

from fracinfer.arrays import Floats
from fracinfer.inference.model.course import Course
from fracinfer.inference.model.unknowns.formulas import names_in
from fracinfer.study.analysis.rivals.scales import rounded, state_range
from fracinfer.study.config.binding.bind import span_and_gap
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.planning.sampling import period_of

_LONGER, _BEFORE_DISTURBING, _EARLIER = 10, 5, 25  # the first two are spans; the last divides a gap
_OTHER_LEVEL = 3  # times the highest value so far
_HIDDEN_ERROR = 0.1  # relative, of a state that has not been observed
_MOST_SAMPLES = 100  # after each start


def usual_experiments(study: CheckedStudy, course: Course) -> dict[str, dict[str, Any]]:
    """Each has about as many samples as a group of the data, or twice that if it is disturbed."""
    t0, (span, gap) = study.rows.t0, span_and_gap(study.columns, study.rows.t0)
    count = np.median([len(np.unique(study.rows.data.time[one])) for one in study.rows.members])

    def times(first: float, last: float, start: float = t0) -> list[float]:
        elapsed: Floats = np.geomspace(first, last, int(np.clip(count, 5, _MOST_SAMPLES)))
        if period := period_of(study):  # counts need their periods
            elapsed = period * np.unique(np.ceil(elapsed / period - 1e-9))
        return [*dict.fromkeys(float(start + rounded(one)) for one in elapsed)]

    moving = [one for one in study.states_behind_the_data if state_range(course, one)]
    observed = names_in(*(one.mean for one in study.columns))
    found: dict[str, dict[str, Any]] = {
        "repeat it": {},
        "watch for longer": {"times": times(gap, _LONGER * span)},
    }
    if not period_of(study):
        found["sample earlier"] = {"times": times(gap / _EARLIER, span)}
    if moving:
        state = max(moving, key=lambda one: one in observed)
        highest = rounded(float(np.abs(course.values[state]).max()))
        found[f"start {state} from another level"] = {"initial": {state: _OTHER_LEVEL * highest}}
        wait = rounded(_BEFORE_DISTURBING * span)
        both = times(gap / _EARLIER, 0.99 * wait) + times(gap / _EARLIER, wait, t0 + wait)
        dose = {"state": state, "times": [t0 + wait], "amounts": highest}
        found[f"disturb {state} midway"] = {"times": both, "doses": [dose]}
    if hidden := [one for one in moving if one not in (*observed, *study.rows.data.values)]:
        size = rounded(float(np.abs(course.values[hidden[0]]).max()))
        noise = {"noise": "lognormal", "sigma": _HIDDEN_ERROR}
        if course.is_signed(hidden[0]) or not course.values[hidden[0]][course.is_observed].all():
            noise = {"noise": "normal", "sigma": rounded(_HIDDEN_ERROR * size / 2)}
        found[f"observe {hidden[0]} too"] = {"observe": {hidden[0]: noise}}
    return found

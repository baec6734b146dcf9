"""Each observed column of each group with the predictions around it, ready to draw."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fracinfer.arrays import Floats
from fracinfer.inference.joint import Series
from fracinfer.inference.prediction import new_observations, predict
from fracinfer.inference.unknowns import Draws
from fracinfer.solver.control import Effort
from fracinfer.study.checked import CheckedStudy

MAX_PANELS = 24
_TIMES = 120
_NOISY_COPIES = 10  # of each mean, so that the band of new observations is smooth
_EFFORT = Effort(share=1.0, most=30_000, patience=500)
_RTOL = 3e-3  # far below the width of a line


class Panel(NamedTuple):
    label: str | None  # of the group
    data: Series
    times: Floats
    means: Floats  # (draw, time)
    observations: Floats  # (more draws, time)
    states: Floats  # (draw, time, state)


def shown_groups(study: CheckedStudy) -> range:
    joint = study.joint
    return range(min(joint.unknowns.groups, max(MAX_PANELS // len(joint.series), 1)))


def is_logarithmic(times: Floats) -> bool:
    """Whether the times crowd at the start, as those after a dose do."""
    times = np.unique(times)
    return (
        len(times) > 4
        and times[0] > 0
        and times[-1] > 100 * times[0]
        and np.median(times) < times[-1] / 8
    )


def panels_of(study: CheckedStudy, draws: Draws) -> Iterator[Panel]:
    joint, labels = study.joint, study.rows.labels
    values, random = joint.unknowns.values(draws), np.random.default_rng(0)
    accuracy = study.mesher.at(_RTOL)
    for group in shown_groups(study):
        own, needed = values[:, group], joint.schedules[group].times
        series = [one.only(one.group == group) for one in joint.series]
        observed = np.concatenate([one.time for one in series])
        if not observed.size:
            continue
        if is_logarithmic(observed):
            smooth = np.geomspace(observed.min(), observed.max(), _TIMES)
        else:
            smooth = np.unique(
                np.append(
                    np.linspace(joint.t0, observed.max(), _TIMES),
                    needed[:: 1 + len(needed) // _TIMES],
                )
            )
        # An increase belongs to its own interval, so it has no curve between the times.
        grids = {False: smooth, True: needed}
        found = {}
        for is_increase in {one.observable.is_increase for one in series}:
            states, means = predict(joint, own, group, grids[is_increase], accuracy, effort=_EFFORT)
            many, centres = (np.repeat(array, _NOISY_COPIES, axis=0) for array in (own, means))
            found[is_increase] = (states, means, new_observations(joint, many, centres, random))
        for index, one in enumerate(series):
            times = grids[one.observable.is_increase]
            states, means, new = found[one.observable.is_increase]
            kept = np.isin(times, one.time) if one.observable.is_increase else slice(None)
            yield Panel(
                (labels and labels[group]) or None,
                one,
                times[kept],
                means[:, kept, index],
                new[:, kept, index],
                states,
            )

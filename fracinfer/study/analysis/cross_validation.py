"""Score fits of the same data by leave-one-out cross-validation, and tell when two differ."""

import math
from collections.abc import Mapping

import numpy as np

from fracinfer.arrays import Floats
from fracinfer.errors import InputError
from fracinfer.inference.compat import Loo, leave_one_out
from fracinfer.inference.model.column import ObservedColumn
from fracinfer.study.analysis.scores import common_order, joined, log_scores
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.results.record import FitRecord

MIN_GAIN, MIN_STANDARD_ERRORS = 4.0, 2.0


def gain(better: Floats, worse: Floats) -> tuple[float, float]:
    """The difference in log score, and its standard error."""
    differences = better - worse
    spread = differences.std(ddof=1) if len(differences) > 1 else math.inf
    return float(differences.sum()), float(spread * math.sqrt(len(differences)))


def is_clear(difference: float, error: float) -> bool:
    return difference > max(MIN_GAIN, MIN_STANDARD_ERRORS * error)


def _columns(study: CheckedStudy) -> list[str]:
    return sorted(column.name for column in study.columns)


def _observations(study: CheckedStudy, column: ObservedColumn) -> Floats:
    """A column's times, values and limits. Times count from the first, as t0 may differ."""
    return np.array([column.time - column.time.min(), column.value, column.is_censored])[
        :, common_order(study, column)
    ]


def loo_of(fit: FitRecord) -> Loo:
    """Each observation's score when it is left out, in an order that all fits of the data share."""
    study, scores = fit.study, log_scores(fit)
    draws = fit.with_hidden[study.space.sampled_names].sel(draw=scores["draw"])
    return leave_one_out(draws, joined(study, [scores[c.variable].values for c in study.columns]))


def require_same_data(studies: Mapping[str, CheckedStudy]) -> None:
    (first, reference), *rest = studies.items()
    ours = {column.name: column for column in reference.columns}
    for name, study in rest:
        opening = f"{first} and {name} cannot be compared, as they are not fits of the same data"
        if _columns(study) != _columns(reference):
            raise InputError(
                f"{opening}: they observe the columns {_columns(reference)} and {_columns(study)}."
            )
        for theirs in study.columns:
            column = theirs.name
            a, b = _observations(study, theirs), _observations(reference, ours[column])
            if a.shape != b.shape or not (
                np.allclose(a[0], b[0], 1e-9, 0) and (a[1:] == b[1:]).all()
            ):
                raise InputError(
                    f"{opening}: the times, values or limits of {column} differ. Fit both to one "
                    "table."
                )
            if theirs.noise.is_count != ours[column].noise.is_count:
                raise InputError(
                    f"{first} and {name} cannot be compared: one gives {column} a probability, as "
                    "a count, and the other a density. Use count noise in both, or in neither."
                )

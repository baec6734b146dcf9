"""A fit's unknown functions, and the arguments at which its data call them."""

from typing import Any

import numpy as np
import xarray as xr

from fracinfer.arrays import Floats
from fracinfer.equations.display import as_text
from fracinfer.equations.model import plain_model
from fracinfer.equations.unknown import UnknownFunction, arguments_of
from fracinfer.errors import InputError, require_known, shown
from fracinfer.inference.model.course import Course, course_of
from fracinfer.study.results.inference_data import MAX_STORED
from fracinfer.study.results.record import FitRecord
from fracinfer.values import real_vector

_RTOL = 1e-3


def function_named(fit: FitRecord, name: Any) -> UnknownFunction:
    if not (known := {one.name: one for one in fit.study.functions}):
        raise InputError(f"There is no function {shown(name)}: this study has no [functions].")
    require_known([name], known, "The study has no function {}.")
    return known[name]


def function_draws(fit: FitRecord, name: Any, at: Any = None) -> xr.DataArray:
    function, draws = function_named(fit, name), fit.with_hidden
    at = function.grid() if at is None else real_vector([at] if np.isscalar(at) else at, "at")
    if function.on == "log" and at.min() < 0:
        raise InputError(f"at has {at.min():g}, but {name} is on the log scale. Give 0 or more.")
    if (size := len(at) * draws.sizes["chain"] * draws.sizes["draw"]) > MAX_STORED:
        raise InputError(f"That makes {size:,} numbers; the limit is {MAX_STORED:,}. Shorten at.")
    values = function.values({k: draws[k].values for k in function.coefficient_names}, at)
    coords = {"chain": draws["chain"], "draw": draws["draw"], "argument": at}
    return xr.DataArray(values, coords, ("chain", "draw", "argument"), name)


def best_course(fit: FitRecord) -> Course:
    """The solution for the draw of highest likelihood."""
    best, study = int(fit.log_likelihoods().argmax()), fit.study
    draw = study.space.values({name: one[[best]] for name, one in fit.draws().items()})
    return course_of(study.statistical_model, draw, study.accuracy.automatic(_RTOL))


def where_called(fit: FitRecord, name: str, course: Course) -> dict[str, Floats]:
    """Each argument of a function, by its text, with its values at the times of the data."""
    study = fit.study
    expressions = [
        *plain_model(study.model).rhs,
        *(e for c in study.columns for e in c.expressions),
    ]
    return {as_text(e): course(e)[course.is_observed] for e in arguments_of(name, expressions)}

"""The outcomes of a study's draws: what under ``[derived]`` needs a solve."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from fracinfer.arrays import Floats
from fracinfer.equations.expressions.outcomes import Outcomes
from fracinfer.errors import FracinferError, FracinferWarning, InputError, listed
from fracinfer.inference.model.cohort import Cohort
from fracinfer.inference.model.unknowns.parameter_space import Draws
from fracinfer.inference.outcomes.measuring import outcomes_of
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.config.outcomes import asked_outcomes, read_outcomes
from fracinfer.study.results.inference_data import draws_dataset, flat_draws


def outcome_draws(study: CheckedStudy, draws: Draws, outcomes: Outcomes) -> dict[str, Floats]:
    """Each outcome as (draw,), or as (draw, group) if the data have groups."""
    model, values = study.statistical_model, study.space.values(draws)
    cohorts = (Cohort.of(model, values, group) for group in range(model.groups))
    parts = [outcomes_of(cohort, outcomes, study.accuracy) for cohort in cohorts]
    found = {name: np.column_stack([one[name] for one in parts]) for name in outcomes.formulas}
    return found if study.rows.labels else {name: one[:, 0] for name, one in found.items()}


def with_outcomes(study: CheckedStudy, draws: Draws) -> dict[str, Floats]:
    """The draws with the study's own outcomes. A failure of those must not lose the draws."""
    try:
        found = outcome_draws(study, draws, read_outcomes(study)) if study.outcomes else {}
    except FracinferError as error:
        message = f"{listed(study.outcomes)} cannot be computed, and are left out. {error}"
        warnings.warn(message, FracinferWarning, stacklevel=4)
        return dict(draws)
    return {**draws, **found}


def outcome_dataset(study: CheckedStudy, given: Any, formulas: Any) -> xr.Dataset:
    """See `Study.outcomes`."""
    outcomes, space = asked_outcomes(study, formulas), study.space
    if taken := {"chain", "draw", "group", "occasion"} & set(outcomes.formulas):
        raise InputError(f"{min(taken)} is the name of a dimension. Give the outcome another.")
    needed = [
        one.group_name if one.group_variable else one.name
        for one in space.parameters
        if not one.is_fixed
    ]
    needed += [path.name for path in space.paths]
    given = given.to_dataset() if isinstance(given, xr.DataTree) else given
    if not isinstance(given, xr.Dataset) or {"chain", "draw"} - set(given.dims):
        raise InputError(
            "draws must be a Dataset with the dimensions chain and draw, such as idata.posterior; "
            f"got {type(given).__name__}."
        )
    if lacking := [name for name in needed if name not in given]:
        raise InputError(
            f"The draws lack {listed(lacking)}. Sample all of study.pymc_model(); or for a fit, "
            "use fit.outcomes()."
        )
    draws = flat_draws(given[needed].transpose("chain", "draw", ...))
    found = outcome_draws(study, draws, outcomes)
    for name, share in ((k, np.mean(~np.isfinite(one))) for k, one in found.items()):
        if share:
            message = (
                f"{name} has no value in {share:.1%} of the draws: they cannot be solved that "
            )
            warnings.warn(
                f"{message}far, or the formula is not defined.", FracinferWarning, stacklevel=3
            )
    result = draws_dataset(study, found, given.sizes["chain"])
    return result.assign_coords(chain=given["chain"], draw=given["draw"])

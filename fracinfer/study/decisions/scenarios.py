"""Outcomes under several scenarios, which share their draws and their noise."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fracinfer.arrays import Floats
from fracinfer.equations.expressions.outcomes import Outcomes
from fracinfer.errors import FracinferWarning, InputError, SolverError, listed, shown
from fracinfer.inference.model.cohort import Cohort
from fracinfer.inference.outcomes.measuring import outcomes_of
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.config.outcomes import asked_outcomes
from fracinfer.study.config.scenario import MAX_SCENARIOS, Scenario, scenario_of
from fracinfer.study.predictions.cases import Cases, cases_of
from fracinfer.study.predictions.forecast import QUANTILES, quantiles, warn_if_too_late
from fracinfer.study.results.record import FitRecord

AS_FITTED = "as fitted"
_SHOWN = [2, 0, 4]  # of the QUANTILES: the median, and the ends of the 95% interval


def with_baseline(given: Mapping[str, Any]) -> dict[str, Any]:
    """The scenarios of a file, after one that changes nothing."""
    return dict(given) if given and not next(iter(given.values())) else {AS_FITTED: {}, **given}


def compare_scenarios(
    fit: FitRecord, given: Any, formulas: Any, draws: Any, seed: Any, new_groups: Any = None
) -> xr.Dataset:
    """See `Fit.scenarios`."""
    study = fit.study
    scenarios = _read(
        study, with_baseline(study.raw.get("scenarios", {})) if given is None else given
    )
    outcomes, cases = asked_outcomes(study, formulas), cases_of(fit, draws, seed, new_groups)
    ends = [one.end for one in outcomes.measures.values()]
    for scenario in scenarios.values() if ends and all(one.is_Number for one in ends) else ():
        warn_if_too_late(study, scenario, float(max(ends)), "the outcomes end")
    found = np.array([outcomes_in(cases, cases.under(one), outcomes) for one in scenarios.values()])
    notes = list(_losses(found, list(scenarios), list(outcomes.formulas)))
    for text in notes:
        warnings.warn(text, FracinferWarning, stacklevel=3)

    coords = {"scenario": list(scenarios), "quantity": list(outcomes.formulas)}
    result = xr.Dataset(coords=coords | cases.coords | {"quantile": list(QUANTILES)})
    result.coords["label"] = "quantity", [study.label(name) for name in outcomes.formulas]
    for name, array in (("outcome", found), ("difference", found - found[0])):
        result[name] = ("scenario", "draw", "group", "quantity"), array
        bands = quantiles(array.swapaxes(0, 1))
        result[f"{name}_bands"] = ("quantile", "scenario", "group", "quantity"), bands
    return cases.finished(result.assign_attrs(notes=" ".join(notes)))


def outcomes_in(cases: Cases, cohorts: list[Cohort], outcomes: Outcomes) -> Floats:
    """The outcomes as (draw, group, quantity)."""
    parts = (outcomes_of(one, outcomes, cases.study.accuracy) for one in cohorts)
    return cases.gathered(np.column_stack(list(one.values())) for one in parts)


def _read(study: CheckedStudy, given: Any) -> dict[str, Scenario]:
    if not (isinstance(given, Mapping) and given and all(isinstance(k, str) for k in given)):
        raise InputError(
            'Scenarios go by name, as in {"as it was": {}, "slower": {"params": {"k": "k/2"}}}; '
            f"got {shown(given)}."
        )
    if len(given) > MAX_SCENARIOS + 1:
        raise InputError(f"There are {len(given):,} scenarios; the limit is {MAX_SCENARIOS}.")
    found = {}
    for name, keywords in given.items():
        try:
            found[name] = scenario_of(study, keywords)
        except InputError as error:
            raise InputError(f"In the scenario {shown(name)}: {error}") from None
    return found


def _losses(found: Floats, scenarios: list[str], quantities: list[str]) -> Iterator[str]:
    for scenario, shares in zip(scenarios, (~np.isfinite(found)).mean(axis=(1, 2)), strict=True):
        names = listed(name for name, share in zip(quantities, shares, strict=True) if share)
        if (shares == 1).all():
            raise SolverError(
                f"In the scenario {shown(scenario)}, no draw has a value of {names}: the solutions "
                "blow up, or the formulas are not defined. Give a shorter window, or other values."
            )
        if shares.any():
            yield (
                f"In the scenario {shown(scenario)}, up to {shares.max():.1%} of the draws have no "
                f"value of {names}: they cannot be solved that far, or the formula is not defined. "
                "The bands leave them out."
            )


def each_quantity(result: xr.Dataset) -> Iterator[tuple[str, Floats, Floats]]:
    """Each quantity's label, with its outcome and its difference as (scenario, draw).

    Groups are averaged. Modes are kept apart, as one interval across them would mislead.
    """
    if not isinstance(result, xr.Dataset) or "difference" not in result:
        raise InputError("Expected the result of fit.scenarios().")
    own = result[["outcome", "difference"]]
    own = own.mean("group", skipna=False) if "group" in own.dims else own
    modes = own["mode"].values if "mode" in own.coords else np.zeros(own.sizes["draw"], int)
    for k, label in enumerate(own["label"].values):
        for mode in np.unique(modes):
            outcome, difference = (own[name].values[:, modes == mode, k] for name in own.data_vars)
            yield f"{label}{f', mode {mode}' * bool(mode)}", outcome, difference


def scenario_table(result: xr.Dataset) -> pd.DataFrame:
    """A row for each quantity and scenario: the median and the 95% interval, of it and of its
    difference from the first scenario; and the probability that this is positive.
    """
    rows = []
    for label, outcomes, differences in each_quantity(result):
        for j, scenario in enumerate(result["scenario"].values):
            known = differences[j][np.isfinite(differences[j])]
            change = [*quantiles(known)[_SHOWN], np.mean(known > 0)] if j and known.size else []
            rows.append(
                [label, scenario, *quantiles(outcomes[j])[_SHOWN], *(change or [np.nan] * 4)]
            )
    columns = ["median", "2.5%", "97.5%", "difference", "its 2.5%", "its 97.5%", "P(higher)"]
    return pd.DataFrame(rows, columns=["quantity", "scenario", *columns])

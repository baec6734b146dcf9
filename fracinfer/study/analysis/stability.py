"""Stability over a study's prior or posterior draws."""

import numpy as np
import xarray as xr

from fracinfer.dynamics.probabilities.draws import DIMS
from fracinfer.dynamics.probabilities.over_draws import stability
from fracinfer.dynamics.vector_field import autonomous
from fracinfer.equations.codegen.calculator import Calculator
from fracinfer.equations.expressions.delays import at_rest, beside_lags, lag_can_vary_alone
from fracinfer.equations.layout import initial_name
from fracinfer.equations.model import plain_model, with_t0_at_zero
from fracinfer.equations.unknown import arguments_of
from fracinfer.errors import InputError, listed
from fracinfer.inference.model.unknowns.formulas import with_sources
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.results.inference_data import flat_draws

_NOTABLE = 0.05  # a share of the draws


def stability_of(
    study: CheckedStudy,
    draws: xr.Dataset,
    group: str | None,
    horizon: float | None,
    simulations: int,
) -> xr.Dataset:
    labels, model = study.rows.labels, study.dynamics
    autonomous(model)
    index = study.index_of(group)
    named = {one.name: one for one in study.parameters}
    starts = [named[initial_name(state)] for state in model.states]
    needed = [named[study.held_states.get(name, name)] for name in model.parameters]
    needed += study.moving_orders
    if horizon is not None or index is not None or all(one.has_typical_value for one in starts):
        needed += starts  # only the simulation uses them
    if index is None and (varying := [one for one in needed if not one.has_typical_value]):
        raise InputError(
            f"{varying[0].name} has its own value in each group, and no typical one. Choose a "
            f"group, as in fit.stability(group={(labels or ('',))[0]!r})."
        )
    flat, shape = flat_draws(draws), (draws.sizes["chain"], draws.sizes["draw"])
    values = study.space.typical_values(flat) if index is None else study.space.values(flat)
    arrays = {one.name: (DIMS, values[one.name][:, index or 0].reshape(shape)) for one in needed}
    arrays |= {state: arrays[name] for state, name in study.held_states.items()}
    coords = {dim: draws[dim].values for dim in DIMS}
    model = with_t0_at_zero(model, study.rows.t0)
    result = stability(model, xr.Dataset(arrays, coords), horizon=horizon, simulations=simulations)
    rhs = plain_model(model).rhs
    # A formula may give the lag a second part, which the equations alone do not show.
    if "lag" in result and not lag_can_vary_alone(
        rhs, with_sources(beside_lags(rhs), study.parameters)
    ):
        for name in ("critical_delay", "critical_delay_interval"):
            result[name] *= np.nan
    if study.functions:
        result["p_beyond_range"] = _share_beyond_range(study, result, xr.Dataset(arrays, coords))
        result.attrs["notes"] = f"{result.attrs['notes']} {beyond_range(result)}".strip()
    return result


def _share_beyond_range(study: CheckedStudy, result: xr.Dataset, draws: xr.Dataset) -> xr.DataArray:
    """For each face, the share of draws whose equilibrium calls a function outside its range."""
    location, order = result["location"], draws[study.moving_orders[0].name]
    states = {state: location.sel(state=state, drop=True) for state in study.dynamics.states}
    calculate = Calculator({"q": order, **{str(k): v for k, v in draws.items()}, **states})
    exists = location.notnull().all("state")
    is_beyond = xr.zeros_like(exists)
    for one in study.functions:
        for argument in arguments_of(one.name, plain_model(study.dynamics).rhs):
            value = calculate(at_rest(argument))
            is_beyond = is_beyond | (value < one.between[0]) | (value > one.between[1])
    return (is_beyond & exists).mean(DIMS)


def beyond_range(result: xr.Dataset) -> str:
    """A sentence on the equilibria that rest on an unknown function's straight ends, if any do."""
    if "p_beyond_range" not in result:
        return ""
    if not (faces := result["face"].values[result["p_beyond_range"].values > _NOTABLE]).size:
        return ""
    return (
        f"The equilibrium at {listed(faces)} can lie outside the range of an unknown function. The "
        "function is only extended there, so that verdict does not come from the data."
    )

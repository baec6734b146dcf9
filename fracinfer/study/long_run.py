"""Stability over a study's prior or posterior draws."""

import numpy as np
import xarray as xr

from fracinfer.dynamics.field import autonomous
from fracinfer.dynamics.stability import stability
from fracinfer.errors import InputError, shown, suggestion
from fracinfer.inference.unknowns import Quantity
from fracinfer.study.checked import CheckedStudy


def stability_of(
    study: CheckedStudy,
    draws: xr.Dataset,
    group: str | None,
    horizon: float | None,
    simulations: int,
) -> xr.Dataset:
    joint, labels, model = study.joint, study.rows.labels, study.model
    autonomous(model)
    if group is not None and str(group) not in (labels or ()):
        raise InputError(
            f"The data have no group {shown(group)}. {suggestion(group, labels or ())}"
        )
    index = None if group is None or labels is None else labels.index(str(group))
    orders = ["q"] if joint.system.orders == 1 else [f"q_{state}" for state in model.states]
    starts = [f"{state}_0" for state in model.states]
    quantities = dict(
        zip([*model.parameters, *orders, *starts], joint.unknowns.quantities, strict=False)
    )
    values = {name: _value(one, draws, index) for name, one in quantities.items()}
    unknown = [name for name, value in values.items() if value is None]
    if horizon is None and set(unknown) & set(starts):  # only the simulation needs them
        values = {name: value for name, value in values.items() if name not in starts}
    if unknown := [name for name in unknown if name in values]:
        raise InputError(
            f"{unknown[0]} has its own value in each group, and no typical one. Choose a group, as "
            f"in fit.stability(group={(labels or ('',))[0]!r})."
        )
    blank = xr.zeros_like(draws["chain"] + draws["draw"], float)
    return stability(
        model,
        xr.Dataset({name: blank + value for name, value in values.items() if value is not None}),
        horizon=horizon,
        simulations=simulations,
    )


def _value(one: Quantity, draws: xr.Dataset, group: int | None) -> xr.DataArray | float | None:
    if isinstance(one.given, tuple):
        return one.given[group or 0] if group is not None or np.ptp(one.given) == 0 else None
    if one.group_variable and group is not None:
        return draws[one.group_name].isel(group=group, drop=True)
    if one.is_separate:
        return None
    return one.given if isinstance(one.given, float) else draws[one.name]

"""A model's parameters, orders and initial states, gathered from draws and fixed values."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from fracinfer.dynamics.vector_field import VectorField, autonomous
from fracinfer.equations.layout import initial_name, order_name
from fracinfer.equations.model import Model
from fracinfer.equations.values import per_state, valid_order
from fracinfer.errors import InputError, listed, require_known, shown
from fracinfer.values import finite

MAX_DRAWS = 200_000
DIMS = ("chain", "draw")


class Draws:
    """The values of a model's parameters, each from the draws or from an argument, never both."""

    def __init__(self, model: Model, draws: Any, params: Any, q: Any) -> None:
        self._plain = autonomous(model)
        self._draws = draws.to_dataset() if isinstance(draws, xr.DataTree) else draws
        if not isinstance(self._draws, xr.Dataset) or not set(DIMS) <= set(self._draws.dims):
            raise InputError(
                "draws must be an xarray.Dataset with the dimensions chain and draw, such as "
                f"fit.posterior or idata.prior; got {type(draws).__name__}."
            )
        self.shape = tuple(self._draws.sizes[dim] for dim in DIMS)
        self.count = self.shape[0] * self.shape[1]
        if not 0 < self.count <= MAX_DRAWS:
            raise InputError(
                f"There are {self.count:,} draws; give between 1 and {MAX_DRAWS:,}. To thin them, "
                "use draws.isel(draw=slice(None, None, 10))."
            )
        self.coords = {dim: self._draws[dim].values for dim in DIMS}
        values = self._gather({name: name for name in self._plain.parameters}, params, "params")
        self.field = VectorField(model, values, self._orders(q))

    def initial(self, given: Any) -> np.ndarray:
        """The initial states, as (draw, state)."""
        names = {state: initial_name(state) for state in self._plain.states}
        return np.column_stack(list(self._gather(names, given, "initial").values()))

    def has_initial(self) -> bool:
        return all(initial_name(state) in self._draws for state in self._plain.states)

    def _gather(self, names: dict[str, str], given: Any, argument: str) -> dict[str, np.ndarray]:
        """``names`` maps each key of the argument to its name in the draws."""
        given = {} if given is None else given
        if not isinstance(given, Mapping):
            raise InputError(f"{argument} must map names to values; got {shown(given)}.")
        require_known(given, names, argument + " has {}, which the model does not.")
        drawn = [key for key in names if names[key] in self._draws.data_vars]
        if both := [key for key in drawn if key in given]:
            raise InputError(
                f"Both the draws and {argument} have {listed(both)}. Leave it out of {argument}, "
                f"or to fix it, use draws.drop_vars({[names[key] for key in both]})."
            )
        if missing := [key for key in names if key not in drawn and key not in given]:
            raise InputError(
                f"The draws lack {listed(names[key] for key in missing)}. Give a value for "
                f"{listed(missing)} in {argument}."
            )
        return {
            key: self._column(name)
            if key in drawn
            else np.full(self.count, finite(given[key], f"{argument}[{key!r}]"))
            for key, name in names.items()
        }

    def _column(self, name: str) -> np.ndarray:
        variable = self._draws[name]
        if extra := [dim for dim in variable.dims if dim not in DIMS]:
            raise InputError(
                f"The draws of {name} also have the dimension {listed(extra)}. Select one value "
                "of it with draws.sel(...)."
            )
        values = variable.variable.set_dims(dict(zip(DIMS, self.shape, strict=True))).values.ravel()
        if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
            raise InputError(f"Some draws of {name} are not finite numbers. Remove those draws.")
        return values.astype(float)

    def _orders(self, q: Any) -> np.ndarray:
        plain = self._plain
        names = {state: order_name(state) for state in plain.states}
        own = {s: n for s, n in names.items() if n in self._draws and n not in plain.parameters}
        rest = [state for state in plain.states if state not in own]
        fixed = q if isinstance(q, Mapping) else {}
        if "q" in self._draws and (rest := [state for state in rest if state not in fixed]):
            if q is not None and not fixed:
                raise InputError(
                    "The draws have q, and it was given too. Leave q out, or to fix it, use "
                    "draws.drop_vars('q')."
                )
            own |= dict.fromkeys(rest, "q")
        elif q is not None and not isinstance(q, Mapping):
            fixed = dict(zip(rest, per_state(q, rest), strict=True))
            if not rest:
                raise InputError("The draws have every state's order. Leave q out.")
        elif q is None and not own:
            raise InputError("The draws have no order. Give one, such as q=1.0.")
        names = {s: own.get(s, names[s] if names[s] not in plain.parameters else "") for s in names}
        columns = self._gather(names, fixed, "q")
        for column in columns.values():
            for end in (column.min(), column.max()):
                valid_order(end, plain, "Every order")
        return np.column_stack(list(columns.values()))

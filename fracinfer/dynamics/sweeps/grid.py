"""The arguments of a sweep: which parameters or orders vary, and the values of all the others."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fracinfer.dynamics.vector_field import VectorField, autonomous
from fracinfer.equations.layout import order_name
from fracinfer.equations.model import Model
from fracinfer.equations.values import order_values, parameter_values, valid_order
from fracinfer.errors import InputError, require_known, shown

MAX_CASES = 100_000


def read_axis(name: str, values: Any) -> np.ndarray:
    """The values of one name in ``over``, sorted."""
    try:
        axis = np.asarray(values)
    except ValueError:
        axis = np.array(None)
    if axis.dtype.kind not in "iuf" or axis.ndim != 1 or not np.isfinite(axis).all():
        raise InputError(
            f"over[{name!r}] must be a sequence of finite numbers, such as "
            f"np.linspace(0.1, 1, 100); got {shown(values)}."
        )
    axis = np.unique(axis.astype(float))
    if len(axis) < 2:
        raise InputError(f"over[{name!r}] needs at least two different values.")
    return axis


class Grid:
    """The values of a sweep or a map. ``axes`` holds those of each name that varies, sorted."""

    def __init__(self, model: Model, params: Any, over: Any, q: Any, count: int) -> None:
        self.model, self.plain = model, autonomous(model)
        plain = self.plain
        if not isinstance(over, Mapping) or len(over) != count:
            wanted = "one name" if count == 1 else "two names"
            raise InputError(
                f'over must map {wanted} to values, as in {{"q": [0.5, 0.75, 1]}}; got '
                f"{shown(over)}. fi.sweep varies one name, and fi.stability_map two."
            )
        self._orders = {"q": list(range(len(plain.states)))}
        self._orders |= {order_name(state): [i] for i, state in enumerate(plain.states)}
        self._orders = {k: v for k, v in self._orders.items() if k not in plain.parameters}
        self.axes = {name: self._axis(name, values) for name, values in over.items()}
        if "q" in over and any(name != "q" and name in self._orders for name in over):
            raise InputError("over has both q and one state's order. Vary only one of them.")
        if (cases := np.prod([len(axis) for axis in self.axes.values()])) > MAX_CASES:
            raise InputError(f"over has {cases:,} points; the limit is {MAX_CASES:,}. Use fewer.")

        first = {name: axis[0] for name, axis in self.axes.items()}
        if params is None or isinstance(params, Mapping):
            params = {**(params or {}), **{k: v for k, v in first.items() if k in plain.parameters}}
        if isinstance(q, Mapping):
            q = {**q, **{k[2:]: v for k, v in first.items() if k in self._orders and k != "q"}}
        self._params = dict(zip(plain.parameters, parameter_values(plain, params), strict=True))
        self._q = order_values(plain, first.get("q", q))

    def _axis(self, name: Any, values: Any) -> np.ndarray:
        known = [*self.plain.parameters, *self._orders]
        require_known([name], known, "over: {} is not a parameter or an order.")
        axis = read_axis(name, values)
        if name in self._orders:
            for end in axis[[0, -1]]:
                valid_order(end, self.plain, f"Each value of over[{name!r}]")
        return axis

    def field(self, *columns: np.ndarray) -> VectorField:
        """The model at the given values of the names that vary, in the order of ``axes``."""
        params: dict[str, Any] = dict(self._params)
        orders = np.tile(self._q, (len(columns[0]), 1))
        for name, column in zip(self.axes, columns, strict=True):
            if name in self._orders:
                orders[:, self._orders[name]] = column[:, None]
            else:
                params[name] = column
        return VectorField(self.model, params, orders)

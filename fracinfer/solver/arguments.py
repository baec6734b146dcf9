"""Checks of the arguments that `solve` and `trajectory` share."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fracinfer.equations.model import Symbolic
from fracinfer.equations.values import by_name, finite, per_state, valid_order
from fracinfer.errors import InputError, shown, suggestion
from fracinfer.solver.conservation import warn_if_orders_break_a_law
from fracinfer.solver.mesh import TEXTBOOK
from fracinfer.solver.system import System, system_for

Floats = NDArray[np.float64]
METHODS = ("auto", "adams", "implicit", *TEXTBOOK)
# The defaults. A study starts loosest, because it goes on to refine until its likelihood is still.
SOLVE_RTOL, TRAJECTORY_RTOL, STUDY_RTOL = 1e-6, 1e-4, 1e-3
RTOL_RANGE = (1e-11, 0.1)


@dataclass(frozen=True)
class Accuracy:
    """What a mesh is chosen for: a tolerance, or else a ``step``."""

    method: str
    rtol: float
    atol: tuple[float, ...]  # for each state; NaN stands for the default
    step: float | None = None

    def allowed(self, outputs: Floats, initial: Floats) -> Floats:
        """The error allowed in each output."""
        size = np.abs(outputs)
        default = self.rtol / 1000 * np.maximum(size.max(axis=0), np.abs(initial))
        return np.where(np.isnan(self.atol), default, self.atol) + self.rtol * size


def read_accuracy(
    form: Symbolic, method: Any, rtol: Any, atol: Any, step: Any, default_rtol: float
) -> Accuracy:
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"There is no method {shown(method)}. {suggestion(method, METHODS)}")
    if method not in ("auto", *methods_for(form)):
        raise InputError(
            f"method={method!r} cannot solve equations with the {form.derivative.title} "
            "derivative. Use method='auto'."
        )
    if step is None and method in TEXTBOOK:
        raise InputError(f"method={method!r} works on a uniform step. Give one, as in step=0.01.")
    if step is not None:
        if rtol is not None or atol is not None:
            raise InputError("step takes the place of a tolerance. Give step, or rtol and atol.")
        if (step := finite(step, "step")) <= 0:
            raise InputError(f"step must be positive; got {step:g}.")
    rtol = default_rtol if rtol is None else finite(rtol, "rtol")
    if not RTOL_RANGE[0] <= rtol <= RTOL_RANGE[1]:
        raise InputError(f"rtol must be from {RTOL_RANGE[0]:g} to {RTOL_RANGE[1]:g}; got {rtol:g}.")
    if not isinstance(atol, Mapping):
        atol = dict.fromkeys(form.states, atol)
    given = by_name(dict.fromkeys(form.states) | dict(atol), form.states, "atol")
    atols = tuple(np.nan if value is None else finite(value, "atol") for value in given)
    if any(value < 0 for value in atols):
        raise InputError(f"atol cannot be negative; got {np.nanmin(atols):g}.")
    return Accuracy(method, rtol, atols, step)


def methods_for(form: Symbolic) -> tuple[str, ...]:
    """The methods that can solve a model. The first two, at most, have error control."""
    if form.derivative.is_caputo:
        return METHODS[1:]
    return ("adams", "implicit") if form.derivative.name == "conformable" else ("implicit",)


def read_theta(
    form: Symbolic,
    params: Any,
    initial: Any,
    q: Any,
    initial_slope: Any,
    convert: Callable[[Any, str], Any] = finite,
) -> tuple[System, list[Any]]:
    """The system and the entries of its theta. ``convert`` gives a float for every number."""

    def converted(given: Any, names: tuple[str, ...], argument: str) -> list[Any]:
        values = zip(names, by_name(given, names, argument), strict=True)
        return [convert(value, f"{argument}[{name!r}]") for name, value in values]

    parameters = converted(params, form.parameters, "params")
    starts = converted(initial, form.states, "initial")
    per_state(q, form.states)
    orders = converted(q, form.states, "q") if isinstance(q, Mapping) else [convert(q, "q")]
    for state, order in zip(form.states, orders, strict=False):
        if isinstance(order, float):
            valid_order(order, form, f"q[{state!r}]" if isinstance(q, Mapping) else "q")
    kinds = [order if isinstance(order, float) else f"tensor {id(order)}" for order in orders]
    if len(set(kinds)) == 1:
        orders = orders[:1]
    else:
        warn_if_orders_break_a_law(form, kinds)

    if not isinstance(initial_slope, Mapping):
        initial_slope = dict.fromkeys(form.states, 0.0 if initial_slope is None else initial_slope)
    slopes = converted(
        dict.fromkeys(form.states, 0.0) | dict(initial_slope), form.states, "initial_slope"
    )
    for index, (state, slope) in enumerate(zip(form.states, slopes, strict=True)):
        order = orders[index % len(orders)]
        if is_nonzero(slope) and isinstance(order, float) and order <= 1:
            raise slope_error(state, f"it is {order:g}")
    return system_for(form, len(orders)), [*parameters, *orders, *starts, *slopes]


def is_nonzero(entry: Any) -> bool:
    return not (isinstance(entry, float) and entry == 0)


def slope_error(state: str, order: str) -> InputError:
    return InputError(
        f"initial_slope of {state} is not 0, so its order must stay above 1, but {order}. "
        "Equations of order up to 1 take no slope: leave it out, or keep q above 1."
    )


def is_classical(system: System, theta: list[Any]) -> bool:
    """Whether every order of the integral is fixed at 1, so that no memory need be kept."""
    orders = theta[system.order_slice]
    return system.is_ordinary or all(isinstance(q, float) and q == 1 for q in orders)

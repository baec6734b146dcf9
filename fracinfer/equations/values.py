"""Checks of the values that users give for a model's parameters, states and orders."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fracinfer.equations.model import Symbolic
from fracinfer.errors import InputError, listed, shown, suggestion


def finite(value: Any, what: str) -> float:
    """One finite real number."""
    try:
        if (
            isinstance(value, str | bytes | bool | np.bool_)
            or np.ndim(value)
            or np.iscomplexobj(value)
        ):
            raise TypeError
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} must be one real number; got {shown(value)}.") from None
    if not math.isfinite(number):
        raise InputError(f"{what} must be finite; got {number}.")
    return number


def whole(value: Any, what: str, lowest: int, highest: int = 2**63 - 1) -> int:
    """One whole number within a range."""
    if (
        isinstance(value, bool)
        or not isinstance(value, int | np.integer)
        or not lowest <= value <= highest
    ):
        span = f"from {lowest:,} up" if highest == 2**63 - 1 else f"from {lowest:,} to {highest:,}"
        raise InputError(f"{what} must be a whole number {span}; got {shown(value)}.")
    return int(value)


def as_path(value: Any, what: str) -> Path:
    try:
        path = Path(value)
        path.exists()
    except (TypeError, ValueError, OSError) as error:
        reason = f" ({error.strerror})" if isinstance(error, OSError) else ""
        raise InputError(f"{what} must be a usable path; got {shown(value)}{reason}.") from None
    return path


def by_name(given: Any, names: Sequence[str], argument: str) -> list[Any]:
    """The values of a mapping in the order of ``names``, with none missing and none extra."""
    given = {} if given is None else given
    if not isinstance(given, Mapping):
        raise InputError(
            f"{argument} must map names to values, one for each of: {listed(names)}; "
            f"got {shown(given)}."
        )
    known = set(names)
    problems = [
        f"{argument} has {shown(name)}, which the model does not. {suggestion(name, names)}"
        for name in given
        if name not in known
    ]
    if missing := [name for name in names if name not in given]:
        problems.append(f"{argument} lacks {listed(missing)}. Give a value for each.")
    if problems:
        raise InputError(" ".join(problems))
    return [given[name] for name in names]


def per_state(q: Any, states: Sequence[str]) -> list[Any]:
    """The order of each state, from one order or a mapping."""
    if isinstance(q, Mapping):
        return by_name(q, states, "q")
    if isinstance(q, list | tuple) or (isinstance(q, np.ndarray) and q.ndim):
        raise InputError(
            f"q has {len(q)} orders in a sequence, for {len(states)} states. Give one number, or a "
            f"mapping with an order for each of: {listed(states)}."
        )
    return [q] * len(states)


def order_range(form: Symbolic) -> tuple[float, str]:
    """The upper end of the orders that a model's derivative allows, and the range in words."""
    return (2.0, "(0, 2)") if form.derivative.is_caputo else (1.0, "(0, 1]")


def valid_order(value: Any, form: Symbolic, what: str = "q") -> float:
    """One order within the range of the model's derivative."""
    order = finite(value, what)
    highest, allowed = order_range(form)
    if not 0 < order <= highest or order == 2:
        raise InputError(
            f"{what} must lie in {allowed} for the {form.derivative.title} derivative; "
            f"got {order:g}."
        )
    return order


def parameter_values(form: Symbolic, params: Any) -> list[float]:
    """Finite values of all the parameters, in the model's order."""
    values = by_name(params, form.parameters, "params")
    return [finite(v, f"params[{n!r}]") for n, v in zip(form.parameters, values, strict=True)]


def order_values(form: Symbolic, q: Any) -> list[float]:
    """A valid order for each state."""
    return [
        valid_order(order, form, f"q[{state!r}]" if isinstance(q, Mapping) else "q")
        for state, order in zip(form.states, per_state(q, form.states), strict=True)
    ]

"""The measured inputs of a model: a temperature, a harvesting effort, a change on a date."""

import sys
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from fracinfer.arrays import Floats, Integers
from fracinfer.equations.basis import Basis
from fracinfer.errors import InputError, shown
from fracinfer.values import real_vector

MAX_INPUT_POINTS = 100_000
MAX_TENSOR_SPLINE_POINTS = 3000
Kind = Literal["linear", "step", "spline"]
_DEGREES = {"step": 0, "linear": 1, "spline": 3}


@dataclass(frozen=True, init=False)
class Input:
    """An input that was measured at some times.

    Args:
        times: When it was measured, in any order.
        values: Its value at each of those times. For `trajectory`, this may be a tensor.
        kind: "linear" joins the values with straight lines, and needs ``times`` to span the solve.
            "step" holds each value from its time until the next, and the last for ever.
            "spline" is the smooth cubic spline through the values, and needs the span too.
    """

    times: tuple[float, ...]
    values: Any  # a tuple of floats, or a tensor
    kind: Kind

    def __init__(self, times: ArrayLike, values: ArrayLike, kind: Kind = "linear") -> None:
        if not isinstance(kind, str) or kind not in _DEGREES:
            raise InputError(
                f"The kind of an input must be 'spline', 'linear' or 'step'; got {shown(kind)}."
            )
        when, tensor = real_vector(times, "An input's times"), as_tensor(values)
        if tensor is None:
            what = real_vector(values, "An input's values")
        elif tensor.ndim != 1:
            raise InputError(
                f"An input's values must be a vector, but this tensor has {tensor.ndim} "
                "dimension(s). Give one value for each time."
            )
        else:  # its positions stand in for the values, to be sorted with the times
            what = np.arange(tensor.type.shape[0] or len(when), dtype=float)
        if len(when) != len(what):
            raise InputError(
                f"An input has {len(when)} times and {len(what)} values. Give one value for each "
                "time."
            )
        if len(when) > MAX_INPUT_POINTS:
            raise InputError(
                f"An input has {len(when):,} points; the limit is {MAX_INPUT_POINTS:,}. "
                "Average it over longer periods."
            )
        when, what = np.unique(np.column_stack([when, what]), axis=0).T
        if (repeated := when[1:][np.diff(when) == 0]).size:
            raise InputError(
                f"An input has different values at time {repeated[0]:g}. Keep one; for a jump, "
                "use kind='step'."
            )
        kept = tuple(what.tolist()) if tensor is None else _in_order(tensor, what.astype(int))
        vars(self).update(times=tuple(when.tolist()), values=kept, kind=kind)


def as_tensor(values: Any) -> Any:
    """A tensor, if the values are a tensor or hold one; else None."""
    entries = values if isinstance(values, list | tuple) else [values]
    graph = sys.modules.get("pytensor.graph.basic")  # not imported: there can be no tensor
    if graph is None or not any(isinstance(entry, graph.Variable) for entry in entries):
        return None
    import pytensor.tensor as pt

    return pt.cast(pt.as_tensor_variable(values), "float64")


def _in_order(tensor: Any, order: Integers) -> Any:
    from pytensor.tensor import specify_shape

    checked = tensor if tensor.type.shape[0] else specify_shape(tensor, order.shape)
    return checked if (np.diff(order) > 0).all() else checked[order]


def is_free(given: Any) -> bool:
    """Whether this is an input, or a pair (times, values), whose values are a tensor."""
    if isinstance(given, tuple | list) and len(given) == 2:
        return as_tensor(given[1]) is not None
    return isinstance(given, Input) and not isinstance(given.values, tuple)


def degree_of(one: Input | Basis) -> int:
    """The degree of an input's pieces. A spline through fewer than four points has less than 3."""
    return one.degree if isinstance(one, Basis) else min(_DEGREES[one.kind], len(one.times) - 1)


def basis_of(one: Input) -> tuple[Basis, Floats | None]:
    """The basis of a free input, and the matrix from its values to the coefficients, if needed."""
    times, degree = one.times, degree_of(one)
    if not degree:
        return Basis((*times, sys.float_info.max), 0), None
    if degree == 1:
        return Basis((times[0], *times, times[-1]), 1), None
    if len(times) > MAX_TENSOR_SPLINE_POINTS:
        raise InputError(
            f"A spline through a tensor has {len(times):,} points; the limit is "
            f"{MAX_TENSOR_SPLINE_POINTS:,}. Use fewer, or kind='linear'."
        )
    spline = _spline(one, np.eye(len(times)))
    return Basis(tuple(spline.t.tolist()), degree), spline.c


def _spline(one: Input, values: Any) -> Any:
    """The interpolating spline, with not-a-knot ends."""
    from scipy.interpolate import make_interp_spline

    return make_interp_spline(one.times, values, degree_of(one))


def read_input(given: Any, name: str, start: float, may_be_free: bool = False) -> Input:
    """An `Input`, a pair (times, values), or a constant that holds from ``start``."""
    try:
        if isinstance(given, tuple | list) and len(given) == 2:
            given = Input(*given)
        elif isinstance(given, int | float | np.number):
            given = Input([start], [float(given)], "step")
    except InputError as error:
        raise InputError(f"inputs[{name!r}]: {error}") from None
    if not isinstance(given, Input):
        raise InputError(
            f"inputs[{name!r}] must be fi.Input(times, values, kind), a pair (times, values) or a "
            f"number; got {shown(given)}."
        )
    if is_free(given) and not may_be_free:
        raise InputError(f"inputs[{name!r}] holds a tensor. Give numbers, or use fi.trajectory.")
    return given


def as_input(given: Any, name: str, start: float, end: float, may_be_free: bool = False) -> Input:
    """The same, checked to cover the solve."""
    given, slack = read_input(given, name, start, may_be_free), rounding(start, end)
    if given.times[0] > start + slack or (given.kind != "step" and given.times[-1] < end - slack):
        raise InputError(
            f"The input {name} is given from {given.times[0]:g} to {given.times[-1]:g}, but is "
            f"needed from {start:g} to {end:g}. Add values: an input is never extrapolated."
        )
    return given


def rounding(*times: float) -> float:
    """The gap within which two times count as one, as 0.1 + 0.2 and 0.3 do."""
    return 4 * np.finfo(float).eps.item() * max(abs(time) for time in times)


def rates_of_change(one: Input) -> Floats:
    """The input's rate of change from each measured time on."""
    if one.kind == "step":
        return np.zeros(len(one.times))
    between = np.diff(one.values) / np.diff(one.times)
    return np.append(between, between[-1] if between.size else 0.0)


def breaks(one: Input | Basis) -> Floats:
    """The times at which the input jumps or turns."""
    if degree_of(one) > 1:
        return np.empty(0)
    if isinstance(one, Basis):
        return np.array(one.times)
    changing = one.values if one.kind == "step" else rates_of_change(one)
    return np.array(one.times[1:])[np.diff(changing) != 0]


def values_within(one: Input, times: Floats) -> Floats:
    """The input at ``times``, and NaN outside the span that it covers."""
    slack, end = rounding(one.times[0], one.times[-1]), one.times[-1]
    is_covered = (times >= one.times[0] - slack) & ((times <= end + slack) | (one.kind == "step"))
    return np.where(is_covered, values_at(one, times, times + slack), np.nan)


def values_at(one: Input, times: Floats, side: Floats) -> Floats:
    """The input at ``times``. At a jump, the value on the side where ``side`` lies."""
    if degree_of(one) > 1:
        return np.asarray(_spline(one, one.values)(np.clip(times, one.times[0], one.times[-1])))
    if one.kind != "step":
        return np.interp(times, one.times, one.values)
    piece = np.searchsorted(one.times, side, side="right") - 1
    return np.array(one.values)[np.maximum(piece, 0)]

"""A Lipschitz constant of the right-hand side on a box, as existence and uniqueness need."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fracinfer.dynamics.proofs.intervals import Interval, interval_arithmetic
from fracinfer.dynamics.vector_field import VectorField
from fracinfer.equations.codegen.calculator import Calculator
from fracinfer.equations.model import Model
from fracinfer.errors import InputError, shown
from fracinfer.values import by_name, finite

_CLOSE_ENOUGH = 1.01
_MAX_BOXES = 20_000
_MAX_ROUNDS = 100


def lipschitz_bound(
    model: Model,
    params: Mapping[str, float] | None,
    box: Mapping[str, tuple[float, float]],
    q: float | Mapping[str, float] = 1.0,
) -> float:
    """An L with ``|f(x) - f(y)| <= L |x - y|`` on the box, in the norm that sums absolute values.

    Interval arithmetic bounds the Jacobian's column sums, and the box is divided until the bound
    is within 1% of a value that is attained, or has 20,000 pieces. The result is infinite if no
    finite bound was found, as for ``sqrt(x)`` down to zero.

    Args:
        model: A model that does not depend on ``t`` or on inputs.
        params: The value of every parameter.
        box: The lowest and the highest value of each state.
        q: The order. It matters only if the right-hand sides use it.
    """
    field = VectorField.single(model, params, q)
    if field.plain.delays:
        raise InputError(
            "With delays, the right-hand side is no function of the present state alone, so this "
            "bound does not apply. Write each delayed state as a state of its own to bound it."
        )
    ends = zip(field.states, by_name(box, field.states, "box"), strict=True)
    low, high = np.array([_range(state, pair) for state, pair in ends]).T[:, None]
    attained = settled = 0.0
    for round_ in range(_MAX_ROUNDS):
        bounds = _norm_bounds(field, low, high)
        for point in (low, high, (low + high) / 2):
            values = _norm_bounds(field, point, point)
            attained = values[np.isfinite(values)].max(initial=attained)
        loose = bounds > _CLOSE_ENOUGH * attained
        if not loose.any() or loose.sum() > _MAX_BOXES / 2 or round_ == _MAX_ROUNDS - 1:
            break
        settled = bounds[~loose].max(initial=settled)
        low, high = low[loose], high[loose]
        axis = round_ % len(field.states)
        middle = (low[:, axis] + high[:, axis]) / 2
        low, high = np.vstack([low, low]), np.vstack([high, high])
        high[: len(middle), axis] = low[len(middle) :, axis] = middle
    return float(max(settled, bounds.max()) * (1 + 1e-12))  # the factor covers rounding


def _range(state: str, pair: Any) -> tuple[float, float]:
    if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2:
        raise InputError(f"box[{state!r}] must be a pair, such as (0, 10); got {shown(pair)}.")
    low, high = (finite(end, f"Each end of box[{state!r}]") for end in pair)
    if low > high:
        raise InputError(f"box[{state!r}] runs from {low:g} down to {high:g}. Swap its ends.")
    return low, high


def _norm_bounds(field: VectorField, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    case = np.zeros(len(low), int)
    lows, highs = field.values(low, case), field.values(high, case)
    ranges = {name: Interval(lows[name], highs[name]) for name in lows}
    calculate, columns = Calculator(ranges, interval_arithmetic()), np.zeros(low.shape)
    with np.errstate(all="ignore"):
        for (_, j), entry in field.folded.jacobian.items():
            columns[:, j] += calculate(entry).magnitude
        # A derivative can be finite where f is undefined: 1/x for log(x) at x < 0.
        for rhs in field.folded.rhs:
            columns[:, 0] += np.where(np.isfinite(calculate(rhs).magnitude), 0, np.inf)
    return columns.max(axis=1)

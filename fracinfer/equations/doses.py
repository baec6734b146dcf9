"""Doses: amounts that are added to a state, at once or evenly over some time.

The memory is kept across a dose: ``y = y0 + (amount given so far) + I^q f``.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fracinfer.arrays import Floats, Integers
from fracinfer.equations.derivative import NONSINGULAR
from fracinfer.equations.inputs import as_tensor
from fracinfer.equations.plain import PlainModel
from fracinfer.errors import InputError, require_known, shown
from fracinfer.values import real_vector

MAX_DOSES = 20_000  # in one solve


@dataclass(frozen=True, init=False)
class Dose:
    """Amounts that are added to a state: boluses, infusions, culls or restocking.

    Args:
        state: The state that takes them.
        times: When each begins. At a bolus's own time, a solve gives the value after it.
        amounts: One for all the times, or one for each. It may be negative. For `trajectory`,
            this may be a tensor.
        duration: The time over which an amount comes in evenly: one for all, or one for each.
    """

    state: str
    times: tuple[float, ...]
    amounts: Any  # a float for each time, or a tensor
    duration: tuple[float, ...]

    def __init__(self, state: str, times: ArrayLike, amounts: Any, duration: ArrayLike = 0) -> None:
        if not isinstance(state, str):
            raise InputError(f"A dose's state must be its name; got {shown(state)}.")
        when = tuple(real_vector(_as_list(times), "A dose's times").tolist())
        lengths = _for_each(duration, "duration", len(when))
        if min(lengths) < 0:
            raise InputError(f"A dose's duration cannot be negative; got {min(lengths):g}.")
        tensor = as_tensor(amounts)
        if tensor is not None and tensor.type.shape not in ((), (None,), (1,), (len(when),)):
            raise InputError(
                f"A dose has {len(when)} times, and amounts of the shape {tensor.type.shape}. Give "
                "a scalar, or a vector with one amount for each time."
            )
        what = _for_each(amounts, "amounts", len(when)) if tensor is None else tensor
        vars(self).update(state=state, times=when, amounts=what, duration=lengths)


def _as_list(given: Any) -> Any:
    return [given] if isinstance(given, int | float | np.number) else given


def _for_each(given: Any, what: str, count: int) -> tuple[float, ...]:
    values = real_vector(_as_list(given), f"A dose's {what}")
    if len(values) not in (1, count):
        raise InputError(
            f"A dose has {count} times, and {len(values)} values for its {what}. Give one value, "
            "or one for each time."
        )
    return tuple(np.broadcast_to(values, count).tolist())


class DoseTable(NamedTuple):
    """Each dose of a solve. Its amount is its weight times the number in its *slot* of theta."""

    state: Integers
    time: Floats
    duration: Floats
    weight: Floats
    slot: Integers

    @classmethod
    def of(cls, rows: Sequence[tuple[Any, ...]]) -> "DoseTable":
        """A table from rows of the five fields, in which each field is one value or an array."""
        blocks = [np.column_stack(np.broadcast_arrays(*row)) for row in rows]
        state, time, duration, weight, slot = np.concatenate([np.empty((0, 5)), *blocks]).T
        return cls(state.astype(np.int64), time, duration, weight, slot.astype(np.int64))

    def only(self, kept: Any) -> "DoseTable":
        return DoseTable(*(array[kept] for array in self))

    def joined(self, other: "DoseTable") -> "DoseTable":
        return DoseTable.of([self, other])

    @property
    def content(self) -> bytes:
        return b"".join(array.tobytes() for array in self)


NO_DOSES = DoseTable.of([])


def require_dosable(plain: PlainModel) -> None:
    if plain.derivative.name in NONSINGULAR:
        raise InputError(
            f"A dose has no meaning under the {plain.derivative.title} derivative: there a state "
            "answers its own right-hand side at once, so it would not rise by the amount given. "
            "Use the Caputo or the conformable derivative, or write an inflow with an input."
        )


def read_doses(given: Any, plain: PlainModel, may_be_free: bool = False) -> list[Dose]:
    """The argument ``doses``, checked against a model."""
    doses = [] if given is None else [given] if isinstance(given, Dose) else given
    if not isinstance(doses, list | tuple) or not all(isinstance(one, Dose) for one in doses):
        raise InputError(
            'doses must be a list such as [fi.Dose("A", times=[0, 12], amounts=9)]; got '
            f"{shown(given)}."
        )
    for one in doses:
        require_dosable(plain)
        require_known([one.state], plain.states, "doses: {} is not a state.")
        if not (may_be_free or isinstance(one.amounts, tuple)):
            raise InputError(
                f"The dose of {one.state} holds a tensor. Give numbers, or use fi.trajectory."
            )
    return list(doses)


def with_own_slots(doses: Sequence[Dose], states: Sequence[str]) -> DoseTable:
    """The doses with each amount in a slot of theta, so that other amounts share the tables."""
    if not doses:
        return NO_DOSES
    table = DoseTable.of([(states.index(d.state), d.times, d.duration, 1, 0) for d in doses])
    return table._replace(slot=np.arange(len(table.slot)))

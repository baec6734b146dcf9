"""The values that `solve` and `trajectory` are given, checked and laid out as theta.

An entry of theta is a float, or an array with a value for each *member* of a batch. For
`trajectory` it may be a tensor in the place of either.
"""

import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from fracinfer.arrays import Floats
from fracinfer.equations.layout import join
from fracinfer.equations.plain import PlainModel
from fracinfer.equations.values import valid_order
from fracinfer.errors import FracinferWarning, InputError, listed
from fracinfer.solver.conservation import warn_if_orders_break_a_law
from fracinfer.solver.system import System, system_for
from fracinfer.values import by_name, finite, real_vector

MAX_MEMBERS = 100_000
MAX_BATCH_VALUES = 500_000_000  # that a batch holds at once: 4 GB


def read_numbers(value: Any, what: str) -> Any:
    """A float, or an array with one for each member."""
    dimensions = 1 if isinstance(value, list | tuple | range) else getattr(value, "ndim", 0)
    if not dimensions:
        return finite(value, what)
    require_one_dimension(dimensions, what)
    if isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(float), np.nan)
    return real_vector(value, what)


def require_one_dimension(dimensions: int, what: str) -> None:
    if dimensions > 1:
        raise InputError(
            f"{what} has {dimensions} dimensions, but a batch has one. Flatten the values, as with "
            ".ravel(), and reshape the result."
        )


def read_theta(
    plain: PlainModel,
    params: Any,
    initial: Any,
    q: Any,
    initial_slope: Any,
    convert: Callable[[Any, str], Any] = read_numbers,
) -> tuple[System, list[Any]]:
    """The system and the entries of its theta. ``convert`` gives a float for every number."""
    batched: dict[str, Any] = {}

    def read(value: Any, what: str) -> Any:
        if type(entry := convert(value, what)) is not float and entry.ndim:
            batched[what] = entry
        return entry

    def converted(given: Any, names: tuple[str, ...], argument: str) -> list[Any]:
        values = zip(names, by_name(given, names, argument), strict=True)
        return [read(value, f"{argument}[{name!r}]") for name, value in values]

    parameters = converted(params, plain.parameters, "params")
    starts = converted(initial, plain.states, "initial")
    orders = converted(q, plain.states, "q") if isinstance(q, Mapping) else [read(q, "q")]
    if not isinstance(initial_slope, Mapping):
        initial_slope = dict.fromkeys(plain.states, 0.0 if initial_slope is None else initial_slope)
    slopes = converted(
        dict.fromkeys(plain.states, 0.0) | dict(initial_slope), plain.states, "initial_slope"
    )
    if batched:
        require_one_length(batched)
    if list(batched) == ["q"]:
        _doubt_a_batch_of_orders(plain, q, length_of(orders[0]))

    for state, order in zip(plain.states, orders, strict=False):
        _require_valid(order, plain, f"q[{state!r}]" if isinstance(q, Mapping) else "q")
    kinds = list(map(_kind_of, orders))
    if len(set(kinds)) == 1:
        orders = orders[:1]
    else:
        warn_if_orders_break_a_law(plain, kinds)
    for index, (state, slope) in enumerate(zip(plain.states, slopes, strict=True)):
        if is_nonzero(slope) and is_known(order := orders[index % len(orders)]):
            is_sloped = slope != 0 if is_known(slope) else True
            if (lowest := np.where(is_sloped, order, np.inf).min()) <= 1:
                raise slope_error(state, f"it is {lowest:g}")
    theta = join(parameters=parameters, orders=orders, initial=starts, slopes=slopes)
    return system_for(plain, len(orders)), theta


def is_known(entry: Any) -> bool:
    """Whether an entry of theta is numbers, and not a tensor."""
    return isinstance(entry, float | np.ndarray)


def is_batched(entry: Any) -> bool:
    return not isinstance(entry, float) and entry.ndim > 0


def length_of(entry: Any) -> int | None:
    """The length of a batched entry. That of a tensor may be unknown until it is evaluated."""
    length: int | None = (entry if is_known(entry) else entry.type).shape[0]
    return length


def require_one_length(batched: Mapping[str, Any]) -> None:
    """Refuse batched values of different lengths. As in NumPy, 1 goes with any."""
    lengths = {n: what for what, one in batched.items() if (n := length_of(one)) not in (None, 1)}
    if len(lengths) > 1:
        raise InputError(
            "The values of a batch must be equally many, but "
            f"{listed(f'{what} has {n:,}' for n, what in lengths.items())}. Give one number for "
            "all the members, or one for each."
        )
    for length, what in lengths.items():
        if length > MAX_MEMBERS:
            raise InputError(
                f"{what} makes a batch of {length:,}; the limit is {MAX_MEMBERS:,}. Solve it in "
                "parts."
            )


def require_room(members: int, values: int) -> None:
    """Refuse a batch that would not fit in memory, with this many values for each member."""
    if members > 1 and members * values > MAX_BATCH_VALUES:
        raise InputError(
            f"A batch of {members:,} would take {members * values * 8e-9:.3g} GB; the limit is "
            f"{MAX_BATCH_VALUES * 8e-9:g} GB. Solve it in parts, or with fewer times or steps."
        )


def by_member(entries: Sequence[Any]) -> Floats:
    """Known entries as an array (member, entry). Without a batch, there is one member."""
    thetas = np.empty((max(map(np.size, entries)), len(entries)))
    for position, entry in enumerate(entries):
        thetas[:, position] = entry
    return thetas


def _doubt_a_batch_of_orders(plain: PlainModel, q: Any, count: int | None) -> None:
    """Refuse or warn where q alone makes a batch, and may be meant for the states."""
    by_state = f"give a mapping with an order for each of: {listed(plain.states)}"
    if isinstance(q, list | tuple):
        raise InputError(
            f"q has {count} orders in a sequence, for {len(plain.states)} states. Give one number, "
            f"or {by_state}. For a batch of solves, give an array, as in q=np.array([0.8, 0.9])."
        )
    if count == len(plain.states) > 1:
        warnings.warn(
            f"q is taken as a batch of {count} solves. If it was meant for the {count} states, "
            f"{by_state}. To ask for the batch plainly, give q=dict.fromkeys(model.states, q).",
            FracinferWarning,
            stacklevel=4,
        )


def _require_valid(order: Any, plain: PlainModel, what: str) -> None:
    if isinstance(order, float):
        valid_order(order, plain, what)
    elif isinstance(order, np.ndarray):
        for member in (order.argmin(), order.argmax()):
            valid_order(order[member], plain, f"{what}[{member}]")


def _kind_of(order: Any) -> Hashable:
    """A key that is the same for orders that are sure to be equal."""
    if isinstance(order, np.ndarray):
        return order.tobytes()
    return order if isinstance(order, float) else f"tensor {id(order)}"


def is_nonzero(entry: Any) -> bool:
    if isinstance(entry, np.ndarray):
        return bool(entry.any())
    return not (isinstance(entry, float) and entry == 0)


def slope_error(state: str, order: str) -> InputError:
    return InputError(
        f"initial_slope of {state} is not 0, so its order must stay above 1, but {order}. "
        "Equations of order up to 1 take no slope: leave it out, or keep q above 1."
    )


def orders_at_one(system: System, theta: Sequence[Any]) -> tuple[int, ...]:
    """The positions of the orders that are the number 1, so that no memory need be kept."""
    return tuple(
        k
        for k, q in enumerate(theta[system.layout.orders])
        if (q == 1 if isinstance(q, float) else is_known(q) and (q == 1).all())
    )


def is_classical(system: System, theta: Sequence[Any]) -> bool:
    return len(orders_at_one(system, theta)) == system.orders

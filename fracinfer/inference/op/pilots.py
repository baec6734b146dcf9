"""Numbers that stand in for a trajectory's tensors while its mesh is chosen."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
from pymc.distributions.shape_utils import change_dist_size
from pytensor.compile import Mode
from pytensor.graph.traversal import explicit_graph_inputs
from pytensor.tensor.random.op import RandomVariable

from fracinfer.arrays import Floats
from fracinfer.equations.layout import initial_name, join, order_name, slope_name
from fracinfer.equations.values import order_range, valid_order
from fracinfer.errors import InputError, require_known, shown
from fracinfer.inference.op.free_doses import FreeDoses
from fracinfer.inference.op.free_inputs import FreeInputs
from fracinfer.solver import arguments
from fracinfer.solver.system import System
from fracinfer.values import finite

Tails = tuple[FreeDoses, FreeInputs]  # of theta
UNCOMPILED = Mode(linker="py", optimizer="fast_compile")  # for graphs that run only a few times
_DRAWS, _PILOTS = 400, 40
_SECTIONS: dict[str, Callable[[str], str]] = {
    "params": str,
    "initial": initial_name,
    "initial_slope": slope_name,
    "q": order_name,
    "inputs": str,
    "doses": "dose_{}".format,
}


def check_prior_orders(system: System, entries: Sequence[Any], model: Any) -> None:
    """Refuse a prior on q that reaches where the derivative is not defined."""
    for index, order in enumerate(entries[system.layout.orders]):
        if not arguments.is_known(order) and (draws := _draw_order(order, model)) is not None:
            _check_orders(system, entries, index, draws, "its prior")


def prior_pilots(theta: Any) -> Floats | None:
    """Draws of theta (draw, member, entry), or None if the prior cannot be drawn from."""
    draws = _draw(theta, _PILOTS)
    if draws is not None and not draws.size:
        raise InputError("The batch has no members, so no mesh can be chosen. Give it some.")
    return draws[:, None] if draws is not None and draws.ndim == 2 else draws


def known_pilot(system: System, entries: Sequence[Any], amounts: list[float], size: int) -> Floats:
    """Theta as (1, member, entry). If some of it is unknown: one member, with NaN there."""
    known = [*entries, *amounts]
    if len(known) == size and all(map(arguments.is_known, entries)):
        return arguments.by_member(known)[None]
    for k in range(size)[system.layout.orders]:  # the lowest needs the finest start
        known[k] = float(np.min(known[k])) if isinstance(known[k], np.ndarray) else known[k]
    theta = [entry if type(entry) is float else np.nan for entry in known]
    return np.array([[theta + [np.nan] * (size - len(theta))]])


def _draw(tensor: Any, count: int) -> Floats | None:
    if list(explicit_graph_inputs([tensor])):
        return None
    try:
        return np.asarray(pm.draw(tensor, count, random_seed=0, mode=UNCOMPILED))
    except NotImplementedError:  # a flat or a custom prior
        return None


def _draw_order(order: Any, model: Any) -> Floats | None:
    """Prior draws of q; very many where that is cheap, so that a thin tail shows too."""
    if order in model.free_RVs and isinstance(order.owner.op, RandomVariable) and not order.ndim:
        return _draw(change_dist_size(order, 20_000), 1)
    return _draw(order, _DRAWS)


def _check_orders(
    system: System, entries: Sequence[Any], index: int, draws: Floats, source: str
) -> None:
    highest, allowed = order_range(system.plain)
    if (outside := draws[(draws <= 0) | (draws > highest)]).size:
        raise InputError(
            f"q must lie in {allowed} for the {system.plain.derivative.title} derivative, but "
            f"{source} reaches outside, to {outside[np.abs(outside - 1).argmax()]:.3g}. Bound it, "
            f"as with Uniform(0.5, {min(highest, 1.5):g}) or a TruncatedNormal."
        )
    slopes = zip(system.plain.states, entries[system.layout.slopes], strict=True)
    for position, (state, slope) in enumerate(slopes):
        if position % system.orders == index and arguments.is_nonzero(slope) and draws.min() <= 1:
            raise arguments.slope_error(state, f"{source} reaches {draws.min():.3g}")


def given_pilots(system: System, entries: Sequence[Any], tails: Tails, pilot: Any) -> Floats:
    """Theta for each mapping in ``pilot``: (mapping, member, entry)."""
    mappings = pilot if isinstance(pilot, list | tuple) and pilot else [pilot]
    each = [_thetas(system, entries, tails, mapping) for mapping in mappings]
    arguments.require_one_length({f"pilot[{k}]": thetas for k, thetas in enumerate(each)})
    thetas = np.array(np.broadcast_arrays(*each))
    for index, orders in enumerate(thetas[..., system.layout.orders].T):
        for order in (orders.min(), orders.max()):
            valid_order(order, system.plain, "The pilot value of q")
        _check_orders(system, entries, index, orders, "its pilot value")
    return thetas


def _thetas(system: System, entries: Sequence[Any], tails: Tails, pilot: Any) -> Floats:
    if not isinstance(pilot, Mapping):
        raise InputError(
            f'pilot must map names to typical values, as in {{"k": 0.5, "q": 0.9}}; got '
            f"{shown(pilot)}."
        )
    states = system.plain.states
    own_orders = list(map(order_name, states))
    aliases = join(
        parameters=([name] for name in system.plain.parameters),
        orders=[["q", *own_orders]] if system.orders == 1 else [[name, "q"] for name in own_orders],
        initial=([state, initial_name(state)] for state in states),
        slopes=([slope_name(state)] for state in states),
    )
    for names, entry in zip(aliases, entries, strict=True):
        names += [] if arguments.is_known(entry) or not entry.name else [entry.name]
    values = _flattened(pilot)
    known = [name for names in aliases + [tail.aliases for tail in tails] for name in names]
    require_known(values, known, "pilot has {}, which the model does not.")
    theta, batched = [], {}
    for names, entry in zip(aliases, entries, strict=True):
        name = next((name for name in names if name in values), None)
        if name is None and not arguments.is_known(entry):
            raise InputError(f"pilot lacks {names[0]}, which is a tensor. Give a typical value.")
        what = f"pilot[{name!r}]"
        read = arguments.read_numbers if arguments.is_batched(entry) else finite
        theta.append(entry if arguments.is_known(entry) else read(values[name], what))
        if arguments.is_batched(entry):
            batched[names[0]] = entry
        if arguments.is_batched(theta[-1]) and not arguments.is_known(entry):
            batched[what] = theta[-1]
    arguments.require_one_length(batched)
    return arguments.by_member(
        theta + [one for tail in tails for one in tail.coefficients_at(values)]
    )


def _flattened(pilot: Mapping[Any, Any]) -> dict[Any, Any]:
    values: dict[Any, Any] = {}
    for key, value in pilot.items():
        if key in _SECTIONS and isinstance(value, Mapping):
            values |= {_SECTIONS[key](name): inner for name, inner in value.items()}
        else:
            values[getattr(key, "name", key)] = value
    return values

"""Basins of attraction: where the starts on a grid end up."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fracinfer.dynamics.equilibria.equilibrium_table import EquilibriumTable, tabulate_equilibria
from fracinfer.dynamics.long_run.fates import NOT_SETTLED, NOT_SOLVED, OSCILLATES, fates
from fracinfer.dynamics.sweeps.grid import read_axis
from fracinfer.dynamics.vector_field import VectorField, read_start
from fracinfer.equations.model import Model
from fracinfer.errors import InputError, require_known, shown
from fracinfer.values import finite

MAX_STARTS = 250_000
_TAKEN = ("attractor", "share", "label", "location", "state")


def basins(
    model: Model,
    params: Mapping[str, float] | None,
    over: Mapping[str, ArrayLike],
    initial: Mapping[str, float] | None = None,
    q: float | Mapping[str, float] = 1.0,
    *,
    horizon: float | None = None,
) -> xr.Dataset:
    """Simulate from each start on a grid of one or two states, and see where it ends.

    Args:
        model: A model that does not depend on ``t`` or on inputs.
        params: The value of every parameter.
        over: The initial values of one or two states.
        initial: Those of the other states.
        q: One order, or a mapping from each state to its order.
        horizon: How long to simulate. By default it follows the slowest rate at the equilibria,
            and grows up to 64 times for the starts that have not settled.

    Returns:
        ``attractor`` for each start: an equilibrium's label, "oscillates", "not settled" or "not
        solved". For each ``label`` that occurs, its ``share`` of the starts, and its ``location``.
    """
    field = VectorField.single(model, params, q)
    axes = _read_axes(field, over)
    if isinstance(initial, Mapping) or initial is None:
        initial = {**(initial or {}), **dict.fromkeys(axes, 0.0)}
    if horizon is not None and finite(horizon, "horizon") <= 0:
        raise InputError(f"horizon is a length of time, so it must be positive; got {horizon:g}.")
    grids = np.meshgrid(*axes.values(), indexing="ij")
    starts = np.tile(read_start(field, initial), (grids[0].size, 1))
    for state, grid in zip(axes, grids, strict=True):
        starts[:, field.states.index(state)] = grid.ravel()
    found = fates(table := tabulate_equilibria(field), starts, horizon)
    labels = _labels(table, np.union1d(found.rows[found.rows >= 0], np.flatnonzero(table.stable)))
    attractor = np.array(
        [labels.get(row, other) for row, other in zip(*found[:2], strict=True)], str
    )
    places = {label: table.points[row] for row, label in labels.items()}
    places |= dict.fromkeys(
        (OSCILLATES, NOT_SETTLED, NOT_SOLVED), np.full(len(field.states), np.nan)
    )
    places = {label: place for label, place in places.items() if label in attractor}
    variables: dict[str, Any] = {
        "attractor": (tuple(axes), attractor.reshape(grids[0].shape)),
        "share": ("label", [np.mean(attractor == label) for label in places]),
        "location": (("label", "state"), np.array([*places.values()])),
    }
    coords = {**axes, "label": list(places), "state": list(field.states)}
    return xr.Dataset(variables, coords, {"horizon": found.horizon, "notes": " ".join(table.notes)})


def _read_axes(field: VectorField, over: Any) -> dict[str, np.ndarray]:
    if not isinstance(over, Mapping) or len(over) not in (1, 2):
        raise InputError(
            'over must map one or two states to their initial values, as in {"x": [1, 2, 3]}; got '
            f"{shown(over)}."
        )
    require_known(over, field.states, "over: {} is not a state.")
    if taken := [name for name in over if name in _TAKEN]:
        raise InputError(f"The result uses the name {taken[0]} itself. Rename that state.")
    axes = {state: read_axis(state, values) for state, values in over.items()}
    if (count := np.prod([len(axis) for axis in axes.values()])) > MAX_STARTS:
        raise InputError(f"over has {count:,} starts; the limit is {MAX_STARTS:,}. Use fewer.")
    return axes


def _labels(table: EquilibriumTable, rows: np.ndarray) -> dict[int, str]:
    """Where one face has several of these equilibria, they are numbered from the lowest."""
    labels = [table.labels[face] for face in table.face[rows]]
    return {
        row: f"{label} ({labels[: k + 1].count(label)})" if labels.count(label) > 1 else label
        for k, (row, label) in enumerate(zip(rows.tolist(), labels, strict=True))
    }

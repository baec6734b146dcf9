"""How the equilibria change with one parameter or order, or with two."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from fracinfer.dynamics.equilibria.equilibrium_table import EquilibriumTable, tabulate_equilibria
from fracinfer.dynamics.equilibria.listing import column_name
from fracinfer.dynamics.long_run.envelope import envelope_of
from fracinfer.dynamics.sweeps.grid import Grid
from fracinfer.dynamics.sweeps.thresholds import Sample, Threshold, find_thresholds, samples_of
from fracinfer.equations.model import Model
from fracinfer.errors import InputError

_THRESHOLD_COLUMNS = ("value", "kind", "label", "stable_below", "stable_above")
_BRANCH_COLUMNS = ("value", "label", "face", "verdict", "critical_order", "r0")
RESERVED = (*_THRESHOLD_COLUMNS, *_BRANCH_COLUMNS)
_MAP_NAMES = ("face", "label", "n_equilibria", "n_stable", "undecided", "complete")


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """The equilibria along one parameter.

    Attributes:
        parameter: The name that varies.
        thresholds: Where a stable equilibrium appears, goes or changes: ``value``, ``kind``, the
            ``label`` and the states of the equilibrium, and what is stable below and above.
        all_thresholds: The same, with the changes that involve only unstable equilibria.
        ranges: The stretches between thresholds: ``start``, ``end``, the labels that are
            ``stable``, and whether the stretch is ``multistable`` or has an ``undecided`` verdict.
        branches: Each equilibrium at each value, and on both sides of each threshold.
        complete: Whether every equilibrium was found at every value.
        notes: Why not, if not.
        envelope: With ``cycles``, the ``lowest`` and ``highest`` of each ``state``, at each
            ``value`` where a solution keeps oscillating.
    """

    model: Model
    parameter: str
    thresholds: pd.DataFrame
    all_thresholds: pd.DataFrame
    ranges: pd.DataFrame
    branches: pd.DataFrame
    complete: bool
    notes: tuple[str, ...]
    envelope: pd.DataFrame | None = None

    def __repr__(self) -> str:
        tables = [self.ranges, self.thresholds[list(_THRESHOLD_COLUMNS[:3])]]
        texts = [t.to_string(index=False, float_format="{:.6g}".format) for t in tables if len(t)]
        return "\n\n".join([f"Sweep over {self.parameter}", *texts, *self.notes])


def sweep(
    model: Model,
    params: Mapping[str, float] | None,
    over: Mapping[str, ArrayLike],
    q: float | Mapping[str, float] = 1.0,
    *,
    cycles: bool = False,
) -> Sweep:
    """Find the equilibria along one parameter, and locate and name the thresholds between them.

    Each change between neighbouring values is narrowed to a relative 1e-8. Its kind is "fold",
    "transcritical", "pitchfork" or "hopf"; "escape" where an equilibrium leaves the orthant or
    goes to infinity; or "other". Changes that undo each other between two values are missed.

    Args:
        model: A model that does not depend on ``t`` or on inputs.
        params: The value of every other parameter.
        over: One parameter, ``"q"`` or ``"q_<state>"``, and its values.
        q: One order, or a mapping from each state to its order.
        cycles: Also simulate wherever an equilibrium spirals outwards, for the ``envelope``.
    """
    grid = Grid(model, params, over, q, count=1)
    ((name, values),) = grid.axes.items()
    table = tabulate_equilibria(grid.field(values))
    notes = list(table.notes)
    samples = samples_of(table, values)
    found, overflow = find_thresholds(
        samples, lambda at: samples_of(tabulate_equilibria(grid.field(at)), at)
    )
    if overflow:
        notes.append("There were too many changes to follow them all. Sweep a shorter range.")
    branches = _branches(table, values)
    sides = np.setdiff1d([side.value for one in found for side in (one.below, one.above)], values)
    if sides.size:
        branches = pd.concat([branches, _branches(tabulate_equilibria(grid.field(sides)), sides)])
    branches = branches.sort_values("value", kind="stable", ignore_index=True)
    of_stable = _thresholds(model, [one for one in found if one.involves_stable])
    tables = of_stable, _thresholds(model, found), _ranges(samples, found), branches
    return Sweep(
        model,
        name,
        *tables,
        not notes,
        tuple(notes),
        envelope_of(table, values) if cycles else None,
    )


def _with_states(frame: pd.DataFrame, model: Model, points: ArrayLike) -> pd.DataFrame:
    columns = [column_name(state, RESERVED) for state in model.states]
    places = pd.DataFrame(np.reshape(points, (len(frame), len(columns))), columns=columns)
    return pd.concat([frame, places], axis=1)


def _branches(table: EquilibriumTable, values: np.ndarray) -> pd.DataFrame:
    columns = (
        values[table.case],
        np.array(table.labels, str)[table.face],
        np.array(table.names, str)[table.face],
        table.verdict,
        table.critical_order,
        table.r0,
    )
    frame = pd.DataFrame(dict(zip(_BRANCH_COLUMNS, columns, strict=True)))
    return _with_states(frame, table.field.model, table.points)[table.dimension == 0]


def _thresholds(model: Model, found: list[Threshold]) -> pd.DataFrame:
    rows = [(t.value, t.kind, t.at.label, t.below.stable, t.above.stable) for t in found]
    frame = pd.DataFrame(rows, columns=list(_THRESHOLD_COLUMNS)).astype({"value": float})
    return _with_states(frame, model, [one.at.place for one in found])


def _ranges(samples: list[Sample], found: list[Threshold]) -> pd.DataFrame:
    first, last = samples[0], samples[-1]
    starts = [(first.value, first), *((one.value, one.above) for one in found), (last.value, last)]
    rows: list[list] = []
    for (start, sample), (end, _) in pairwise(starts):
        undecided = sample.has_continuum or any(
            point.verdict == "undecided" for point in sample.points
        )
        description = [sample.stable, len(sample.stable) > 1, undecided]
        if rows and rows[-1][2:] == description:
            rows[-1][1] = end
        elif end > start:
            rows.append([start, end, *description])
    return pd.DataFrame(rows, columns=["start", "end", "stable", "multistable", "undecided"])


def stability_map(
    model: Model,
    params: Mapping[str, float] | None,
    over: Mapping[str, ArrayLike],
    q: float | Mapping[str, float] = 1.0,
) -> xr.Dataset:
    """Which equilibria are stable on a grid of two parameters or orders.

    The arguments are those of `sweep`, with two names in ``over``.

    Returns:
        ``n_equilibria`` and ``n_stable`` for each point and ``face``; and for each point, whether
        a verdict is ``undecided`` and whether the search was ``complete``.
    """
    grid = Grid(model, params, over, q, count=2)
    dims, shape = tuple(grid.axes), tuple(len(axis) for axis in grid.axes.values())
    if taken := [name for name in dims if name in _MAP_NAMES]:
        raise InputError(f"The map uses the name {taken[0]} itself. Rename that parameter.")
    columns = np.meshgrid(*grid.axes.values(), indexing="ij")
    table = tabulate_equilibria(grid.field(*(column.ravel() for column in columns)))
    by_face = (*shape, len(table.faces))
    return xr.Dataset(
        {
            "n_equilibria": ((*dims, "face"), table.count(table.dimension == 0).reshape(by_face)),
            "n_stable": ((*dims, "face"), table.count(table.stable).reshape(by_face)),
            "undecided": (dims, table.undecided_cases().reshape(shape)),
            "complete": (dims, table.complete.reshape(shape)),
        },
        {**grid.axes, "face": table.names, "label": ("face", table.labels)},
        {"notes": " ".join(table.notes)},
    )

"""The fields by which the kernels read a system's delayed states from its past."""

import math
from typing import Any

import numpy as np

from fracinfer.arrays import Floats
from fracinfer.solver.discretisation.quadrature import QuadratureTables
from fracinfer.solver.kernel_cache import kernel_code
from fracinfer.solver.kernels.delays import records as d
from fracinfer.solver.kernels.runtime.records import WINDOW
from fracinfer.solver.schedule import Schedule
from fracinfer.solver.system import System

_MOST_ECHOES, _DEEPEST = 2000, 16  # in a solve; and lags in a row. Error control finds the rest.


def _fields(system: System, **fields: Any) -> dict[str, Any]:
    sizes = {"first_delay": len(system.forcing), "forcing_size": system.forcing_size}
    return {
        "delays": len(system.delays),
        "first_delay": len(system.forcing),
        "delayed_states": np.array([one.state for one in system.delays]),
        "past": d.PastRecord(**system.delays.fields, **sizes, **fields),
    }


def adaptive_fields(system: System, segments: int) -> dict[str, Any]:
    """The fields for delays. A segment's start has an *echo* at each sum of lags after it."""
    count = len({one.text.partition("(")[2] for one in system.delays})  # of distinct lags
    counts = [segments * math.comb(level + count, count) for level in range(1, 1 + _DEEPEST)]
    deepest = max(sum(one <= _MOST_ECHOES for one in counts), 1)
    columns = np.arange(len(system.delays))
    names = "open_past", "look_back", "remember"
    fields = {name: kernel_code("adaptive.delays", name).address for name in names}
    fields |= {"deepest": deepest, "most_segments": counts[deepest - 1]}
    return _fields(system, width=len(columns), columns=columns) | fields


def mesh_fields(
    system: System, schedule: Schedule, tables: QuadratureTables, is_implicit: bool
) -> dict[str, Any]:
    stages = WINDOW if is_implicit else 1
    return _fields(
        system,
        width=system.states,
        columns=np.array([one.state for one in system.delays]),
        pieces=_pieces(schedule, tables, stages),
        forcing=tables.forcing,
        stages=stages,
        is_blended=not is_implicit,
        t0=schedule.t0,
    ) | {
        "open_past": kernel_code("delays.on_mesh", "start").address,
        "look_back": kernel_code("delays.on_mesh", "forward").address,
    }


def _pieces(schedule: Schedule, tables: QuadratureTables, stages: int) -> Floats:
    """The table of pieces of the past: the history, and then a row for each step."""
    offsets, bounds = tables.offsets, tables.bounds
    last = stages * np.arange(1, len(tables.sizes) + 1)
    segment = np.searchsorted(bounds, last, "right") - 1
    nodes = last[:, None] + np.arange(1 - d.NODES, 1)
    is_absent = nodes < bounds[segment, None]
    start = np.where(last - stages < bounds[segment], 0, offsets[last - stages])
    size = offsets[last] - start
    positions = np.where(is_absent, np.nan, (offsets[nodes.clip(0)] - start[:, None]))
    positions /= size[:, None]

    table = np.zeros((1 + len(last), d.OF_PIECE))
    table[0, d.OFFSET], table[0, d.SIZE] = -d.AGES, d.AGES
    rows = table[1:]
    rows[:, d.BASE] = (schedule.starts - schedule.t0)[segment]
    rows[:, d.END] = rows[:, d.BASE] + schedule.lengths[segment]
    rows[:, d.OFFSET], rows[:, d.SIZE], rows[:, d.INVERSE] = start, size, 1 / size
    rows[:, d.LAST_NODE], rows[:, d.ABSENT] = last, is_absent.sum(axis=1)
    rows[:, d.LAST_PIECE] = (bounds[segment + 1] - 1) // stages
    rows[:, d.POSITIONS : d.SCALES] = np.nan_to_num(positions)
    for k in range(d.NODES):
        gaps = np.delete(positions[:, [k]] - positions, k, axis=1)
        rows[:, d.SCALES + k] = np.where(is_absent[:, k], 0, 1 / np.nanprod(gaps, axis=1))
    return table

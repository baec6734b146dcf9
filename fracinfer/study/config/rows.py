"""The rows of a table as a study sees them: by group, and from t0."""

from collections.abc import Sequence

import numpy as np

from fracinfer.arrays import Flags, Floats
from fracinfer.data.observations import Data
from fracinfer.errors import InputError, require_known
from fracinfer.study.config.schema import DesignTable

_ROWS_NAMED = 3


def planned_data(design: DesignTable, columns: Sequence[str]) -> Data:
    """A table of the design's shape, with ones that stand in for the observations."""
    given, count = design.times, design.groups or 1
    times = np.sort(
        given if isinstance(given, list) else np.linspace(given.start, given.end, given.count)
    )
    labels = np.repeat(np.arange(1, count + 1), len(times)).astype(str)
    return Data(
        time=np.tile(times, count),
        group=labels if design.groups else None,
        values={column: np.ones(len(labels)) for column in columns},
        below={column: np.zeros(len(labels), bool) for column in columns},
        places=tuple(f"design.times, entry {k + 1}" for k in range(len(times))) * count,
        t0=design.t0,
    )


class Rows:
    """The table's rows by group. They are sorted by group, then by time."""

    def __init__(self, data: Data) -> None:
        self.data = data
        self.t0 = float(data.time.min() if data.t0 is None else data.t0)
        labels = np.zeros(len(data.time)) if data.group is None else data.group
        is_first = np.append(True, labels[1:] != labels[:-1])
        self.group = np.cumsum(is_first) - 1
        self.labels = None if data.group is None else tuple(map(str, labels[is_first]))
        self.members = np.split(np.arange(len(labels)), np.flatnonzero(is_first)[1:])
        self.turn = np.zeros(len(labels), np.int64) if data.turn is None else data.turn
        self.is_dose = self.turn % 2 == 1

    def known(self, column: str) -> Floats:
        problem = "it is marked as below a limit, but a known value is needed."
        self.refuse(self.data.below[column], column, problem)
        return self.data.values[column]

    def refuse(self, is_wrong: Flags, column: str, problem: str) -> None:
        rows = np.flatnonzero(is_wrong)
        if rows.size:
            shown = self.data.values[column] if column else self.data.time
            places = "; ".join(
                f"{self.data.places[k]} has {shown[k]:g}" for k in rows[:_ROWS_NAMED]
            )
            rest = f" (and {len(rows) - _ROWS_NAMED} more rows)" if len(rows) > _ROWS_NAMED else ""
            raise InputError(f"{places}{rest}{f' in column {column}' if column else ''}: {problem}")

    def index_of(self, label: object) -> int | None:
        """The position of the group that a user names; None if they name none."""
        if label is None:
            return None
        require_known([str(label)], self.labels or (), "The data have no group {}.")
        return (self.labels or ()).index(str(label))

    def name(self, group: int) -> str:
        return "the data" if self.labels is None else f"group {self.labels[group]}"

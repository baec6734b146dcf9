"""A table as the arrays that a study works from, and the order of their rows."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fracinfer.data.times.dating import Dating
from fracinfer.data.values.names import natural


@dataclass(frozen=True)
class Data:
    """The rows of a table, sorted by group (in natural order), then time, turn and values."""

    time: np.ndarray
    group: np.ndarray | None
    values: dict[str, np.ndarray]  # NaN where missing
    # True for "<0.5", whose value is 0.5, and for "BLQ", whose value is NaN.
    below: dict[str, np.ndarray] = field(default_factory=dict)
    places: tuple[str, ...] = ()  # such as "lynx.csv, row 7"
    t0: float | None = None
    time_label: str = "time"
    notes: tuple[str, ...] = ()
    turn: np.ndarray | None = None  # if rows hold doses: see `dose_rows.turns`
    excluded: tuple[tuple[str, float], ...] = ()  # the group and time of rows that were left out
    subject: np.ndarray | None = None  # if the groups are occasions: whose they are
    # The other end of the range in which a censored value lies: infinite for ">100", and NaN for a
    # measurement or a plain "<0.5". Only columns that need it are here.
    far: dict[str, np.ndarray] = field(default_factory=dict)
    # For a column of words: those, of which its values are the positions.
    words: dict[str, tuple[str, ...]] = field(default_factory=dict)

    @property
    def dating(self) -> Dating | None:
        """How times turn into dates; None unless they stand for dates."""
        return Dating.of_label(self.time_label)

    def signs(self, name: str) -> list[str]:
        """For each of a column's values: "<" or ">" if it is a limit, else ""."""
        is_above = self.far.get(name, self.values[name]) > self.values[name]
        return list(np.select([self.below[name], is_above], ["<", ">"], "").tolist())

    def canonical_order(self) -> np.ndarray:
        turns = [] if self.turn is None else [self.turn]
        keys = [self.time, *turns, *self.values.values(), *self.below.values(), *self.far.values()]
        for labels in (one.tolist() for one in (self.group, self.subject) if one is not None):
            rank = {name: k for k, name in enumerate(sorted(set(labels), key=natural))}
            keys.insert(0, np.array([rank[name] for name in labels]))
        return np.lexsort(keys[::-1])

    @classmethod
    def stacked(cls, parts: Sequence["Data"]) -> "Data":
        """The rows of tables with the same columns, one table after the other."""
        first, changes = parts[0], dict[str, Any]()
        for key in ("time", "group", "subject", "turn"):
            if getattr(first, key) is not None:
                changes[key] = np.concatenate([getattr(one, key) for one in parts])
        for key in ("values", "below", "far"):
            own = [getattr(one, key) for one in parts]
            changes[key] = {name: np.concatenate([one[name] for one in own]) for name in own[0]}
        return replace(first, **changes, places=tuple(x for one in parts for x in one.places))

    def rows(self, index: np.ndarray) -> "Data":
        """Only these rows, in this order."""
        return replace(
            self,
            time=self.time[index],
            group=None if self.group is None else self.group[index],
            subject=None if self.subject is None else self.subject[index],
            turn=None if self.turn is None else self.turn[index],
            values={name: array[index] for name, array in self.values.items()},
            below={name: array[index] for name, array in self.below.items()},
            far={name: array[index] for name, array in self.far.items()},
            places=tuple(self.places[i] for i in index.tolist()),
        )

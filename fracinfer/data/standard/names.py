"""The one list of the standard columns. docs/doses.md has it as a table, with each treatment.

Such a column is honoured or refused, unless the study reads it for something else or lists it in
`ignore`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fracinfer.arrays import Flags, Floats
from fracinfer.data.values.cells import Cell, is_missing, number
from fracinfer.data.values.columns import Column, Table

# Each name, with the others that it goes by.
STANDARD = {
    "C": (),
    "EVID": ("EVT",),
    "MDV": (),
    "AMT": ("AMOUNT",),
    "RATE": (),
    "DUR": ("TINF",),
    "ADDL": (),
    "II": ("TAU",),
    "SS": (),
    "CMT": (),
    "ADM": ("ADMID",),
    "DVID": ("YTYPE", "ITYPE", "OBSID"),
    "CENS": (),
    "LIMIT": (),
    "BLQ": ("BQL",),
    "OCC": ("OCCASION",),
    "DATE": ("DAT1", "DAT2", "DAT3"),
    "CONT": (),
}
FLAGS = ("EVID", "MDV")  # either marks a row as no observation


class Roles(NamedTuple):
    """What a study does with the columns that it asks for."""

    observed: Sequence[str] = ()
    limited: Sequence[str] = ()  # the observed ones that have a detection limit
    amounts: Sequence[str] = ()  # of doses
    of_doses: Sequence[str] = ()  # their durations, rates and compartments
    worded: Sequence[str] = ()  # those that have `levels`


@dataclass(frozen=True)
class Standard:
    """Finds the standard columns in a table, among those that are not ``taken``."""

    taken: Sequence[str]
    has_doses: bool = False  # the study reads them from the table

    def every(self, table: Table, name: str) -> list[Column]:
        taken = {one.name for own in self.taken for one in table.candidates(own)}
        found = (one for own in (name, *STANDARD[name]) for one in table.candidates(own))
        free = [one for one in found if one.name not in taken]
        if not free or self.has_doses or _is_of_a_trial(table):
            return free
        # Elsewhere, "cmt" is a comment, "amount" is of food, and a C marks a control.
        return [one for one in free if one.name.isupper() and name != "C"]

    def column(self, table: Table, name: str) -> Column | None:
        """The first of that meaning that holds anything but zeros."""
        return next((one for one in self.every(table, name) if nonzero(one).any()), None)

    def nonzero(self, table: Table, *names: str) -> Flags:
        """Whether each row has anything but zero in one of these columns."""
        found = [nonzero(one) for name in names for one in self.every(table, name)]
        return np.any([np.zeros(len(table.rows), bool), *found], axis=0)


def _is_of_a_trial(table: Table) -> bool:
    names = {one.name for one in table.columns}
    return names >= {"ID", "TIME"} or any(map(table.candidates, ("AMT", "DV", *FLAGS)))


def codes(column: Column) -> Floats:
    """The cells as numbers, with 0 for an empty one and NaN for a word."""

    def code(cell: Cell) -> float:
        if not isinstance(cell, str):
            return cell if isinstance(cell, float) else np.nan
        readings = [0.0] if is_missing(cell) else [number(cell, "."), number(cell, ",")]
        readings.append({"false": 0.0, "true": 1.0}.get(cell.lower(), np.nan))
        return next(one for one in readings if one is not None)

    known = {cell: code(cell) for cell in set(column.cells)}
    return np.array([known[cell] for cell in column.cells])


def nonzero(column: Column) -> Flags:
    return np.asarray(codes(column) != 0)


def nonzero_rows(table: Table, names: Sequence[str]) -> Flags:
    """Whether each row has anything but zero in one of the study's own columns."""
    found = [nonzero(one) for name in names for one in table.candidates(name)]
    return np.any([np.zeros(len(table.rows), bool), *found], axis=0)


def complain_of(table: Table, column: Column, is_wrong: Flags, problem: str) -> None:
    """Record one problem for all these rows."""
    if is_wrong.any():
        others = f" ({is_wrong.sum() - 1:,} more rows are like it.)" * bool(is_wrong.sum() - 1)
        table.complain(column, int(is_wrong.argmax()), problem + others)

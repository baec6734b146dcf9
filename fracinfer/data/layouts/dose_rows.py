"""Rows that hold doses, with the columns that NONMEM's layout gives them."""

from collections.abc import Sequence

import numpy as np

from fracinfer.data.files.grid import counted, rows_text
from fracinfer.data.values.cells import Cell, is_missing, label, number
from fracinfer.data.values.columns import Column, Table

AMOUNT, FLAGS = "AMT", ("EVID", "MDV")
DETAILS = ("RATE", "ADDL", "II", "SS", "CMT")


def _is_nonzero(cell: Cell) -> bool:
    if not isinstance(cell, str):
        return cell != 0
    return not is_missing(cell) and 0 not in (number(cell, "."), number(cell, ","))


def nonzero_rows(table: Table, names: Sequence[str]) -> np.ndarray:
    """Whether each row has anything but zero in one of these columns."""
    found = np.zeros(len(table.rows), bool)
    for column in (one for name in names for one in table.candidates(name)):
        found |= np.array([_is_nonzero(cell) for cell in column.cells], bool)
    return found


def record_columns(table: Table, amounts: Sequence[str], asked: Sequence[str]) -> list[str]:
    """Those of NONMEM's columns that the study did not ask for, but that say something."""
    taken = {one.name for name in asked for one in table.candidates(name)}
    names = FLAGS + DETAILS * any(name.upper() == AMOUNT for name in amounts)
    is_dose, found = nonzero_rows(table, amounts), []
    for name in names if amounts else ():
        for column in (one for one in table.candidates(name)[:1] if one.name not in taken):
            kinds = {label(cell) for cell, kept in zip(column.cells, is_dose, strict=True) if kept}
            if len(kinds) > 1 if name == "CMT" else nonzero_rows(table, [name]).any():
                found.append(name)
    return found


def drop_placeholders(table: Table, observed: Sequence[Column], amounts: Sequence[str]) -> None:
    """Empty the cells that stand where there is no observation."""
    is_flagged = nonzero_rows(table, FLAGS)
    is_dose = nonzero_rows(table, [name for name in amounts if name.upper() == AMOUNT])
    for column in observed:
        is_dropped = is_flagged | (is_dose & ~nonzero_rows(table, [column.name]))
        indices = [k for k in np.flatnonzero(is_dropped) if not is_missing(column.cells[k])]
        for index in indices:
            column.cells[index] = ""
        if indices:
            table.notes.append(
                f"Column {column.name!r} has {counted(len(indices), 'placeholder')} for no "
                f"observation, by EVID, MDV or a 0 beside an amount: "
                f"{rows_text([table.rows[index] for index in indices])}."
            )


def turns(time: np.ndarray, group: np.ndarray | None, is_dose: np.ndarray) -> np.ndarray:
    """Each row's turn among those of its group and time, from their order in the table.

    The doses have the turns 1, 3, 5, ..., and other rows the even number between.
    """
    given: dict[object, int] = {}
    found = np.zeros(len(time), np.int64)
    for index, key in enumerate(zip(time, time if group is None else group, strict=True)):
        given[key] = given.get(key, 0) + int(is_dose[index])
        found[index] = 2 * given[key] - is_dose[index]
    return found


def lost_amounts(table: Table, amounts: Sequence[str], group: str | None) -> str | None:
    """The warning, if `exclude` left out amounts of a group that is still there."""
    if (excluded := table.excluded) is None:
        return None
    is_lost = nonzero_rows(excluded, [*amounts, AMOUNT])
    if group is not None:
        kept, own = (one.candidates(group)[0].cells for one in (table, excluded))
        is_lost &= np.isin([label(cell) for cell in own], [label(cell) for cell in set(kept)])
    if not is_lost.any():
        return None
    rows = rows_text([excluded.rows[index] for index in np.flatnonzero(is_lost)])
    column = amounts[0] if amounts else AMOUNT
    return (
        f"`exclude` leaves out amounts in {table.source} ({rows}), so those doses are not given. "
        f'To give them, keep the rows and have [doses.STATE] with column = "{column}".'
    )


def unread_amounts(table: Table, time: np.ndarray) -> str | None:
    """The warning, if a table that no study doses from has doses after its first time."""
    is_dose = nonzero_rows(table, [AMOUNT])
    if is_dose.all() or not (is_dose & (time > time.min())).any():
        return None
    return (
        f"{table.source} has amounts in column {AMOUNT} after its first time, which nothing "
        f'reads. To give them, add [doses.STATE] with column = "{AMOUNT}".'
    )

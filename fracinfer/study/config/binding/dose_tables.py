"""Each group's doses, from a study's lists and from the dosing rows of its data."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fracinfer.arrays import Floats, Integers
from fracinfer.equations.doses import MAX_DOSES, DoseTable
from fracinfer.equations.inputs import rounding
from fracinfer.errors import InputError, listed
from fracinfer.inference.model.parameter import Parameter
from fracinfer.study.config.mistakes import Mistakes
from fracinfer.study.config.rows import Rows
from fracinfer.study.config.tables.doses import Amount, Dosing

# Among the events of one time, listed doses come first. As in NONMEM, additional ones come last.
_FIRST, _LAST = -1, np.inf


class _Doses(NamedTuple):
    """The doses of one table, in all groups."""

    group: Integers
    turn: Floats
    time: Floats
    duration: Floats
    weight: Floats
    slot: Integers


class Doses(NamedTuple):
    tables: list[DoseTable]  # for each group; none if the study has no doses
    pending: Integers  # for each row of the data: the boluses that follow it at its own time


def weight_and_slot(amount: Amount, parameters: Sequence[Parameter]) -> tuple[float, int]:
    """An amount as a weight, and the slot of theta that it multiplies."""
    names = [one.name for one in parameters if one.role == "dose"]
    return (1.0, 1 + names.index(amount)) if isinstance(amount, str) else (amount, 0)


def bind_doses(
    dosings: Sequence[Dosing],
    states: Sequence[str],
    parameters: Sequence[Parameter],
    rows: Rows,
    mistakes: Mistakes,
) -> Doses:
    pending, blocks = np.zeros(len(rows.group), np.int64), []
    for dosing in dosings:
        with mistakes.under(dosing.key):
            amounts = np.array([weight_and_slot(one, parameters) for one in dosing.amounts])
            found = (_listed if dosing.column is None else _from_rows)(dosing, amounts, rows)
            if found.time.min() < rows.t0:
                raise InputError(
                    f"a dose at {found.time.min():g} is before t0 = {rows.t0:g}, where the "
                    "solution starts. Give a lower t0 under [data]."
                )
            state = np.full(len(found.time), states.index(dosing.state))
            blocks.append(np.column_stack([*found[:2], state, *found[2:]]))
    if not blocks:
        return Doses([], pending)
    with mistakes.under("doses"):
        _refuse_other_events(dosings, rows)
    every = np.concatenate(blocks)
    every, tables = every[np.lexsort((every[:, 1], every[:, 0]))], []
    parts = np.split(every[:, 1:], np.searchsorted(every[:, 0], range(1, len(rows.members))))
    for members, part in zip(rows.members, parts, strict=True):
        tables.append(table := DoseTable.of([tuple(part[:, 1:].T)]))
        if len(part) > MAX_DOSES:
            mistakes.add("doses", f"a group has {len(part):,} doses; the limit is {MAX_DOSES:,}.")
        is_bolus, times = table.duration == 0, rows.data.time[members]
        for time, turn in zip(table.time[is_bolus], part[is_bolus, 0], strict=True):
            slack = rounding(rows.t0, time)
            now = members[slice(*np.searchsorted(times, [time - slack, time + slack + 1e-300]))]
            pending[now] += rows.turn[now] < turn
    return Doses(tables, pending)


def _listed(dosing: Dosing, amounts: Floats, rows: Rows) -> _Doses:
    duration = np.abs(amounts[:, 0]) / dosing.rate if dosing.rate else dosing.duration or 0
    group = np.arange(len(rows.members))[:, None]
    fields = np.broadcast_arrays(group, _FIRST, dosing.times, duration, *amounts.T)
    return _Doses(*(field.ravel() for field in fields))


def _cells(rows: Rows, name: Any) -> Floats:
    """A column, with 0 where it is empty or where the table has no such column."""
    if name not in rows.data.values:
        return np.zeros(len(rows.group))
    return np.nan_to_num(rows.known(name))


def _from_rows(dosing: Dosing, factor: Floats, rows: Rows) -> _Doses:
    column = str(dosing.column)
    amount = _cells(rows, column)
    is_dose = amount != 0
    if dosing.compartment is not None:
        is_dose &= _cells(rows, "CMT") == dosing.compartment
    elif len(kinds := np.unique(_cells(rows, "CMT")[is_dose])) > 1:
        raise InputError(
            f"the amounts in {column} go to the compartments {listed(f'{k:g}' for k in kinds)} of "
            "CMT. Say which one is this state's, as in compartment = 1."
        )
    if not is_dose.any():
        raise InputError(f"no row has an amount for it in column {column}. Add some, or remove it.")
    if "EVID" in rows.data.values:
        problem = "this row has an amount, but is not marked as a dose. Set EVID to 1."
        rows.refuse(is_dose & ~np.isin(_cells(rows, "EVID"), (1, 3, 4)), "EVID", problem)
    problem = "with memory there is no steady state to start from. List the earlier doses."
    rows.refuse(is_dose & (_cells(rows, "SS") != 0), "SS", problem)

    extra, interval = _cells(rows, "ADDL") * is_dose, _cells(rows, "II")
    problem = f"additional doses need a whole number below {MAX_DOSES:,}, and their interval in II."
    is_wrong = (extra < 0) | (extra % 1 > 0) | (extra >= MAX_DOSES) | (interval <= 0)
    rows.refuse((extra != 0) & is_wrong, "ADDL", problem)
    row = np.repeat(np.arange(len(amount)), (is_dose + extra).astype(int))
    repeat = np.arange(len(row)) - np.searchsorted(row, row)
    return _Doses(
        rows.group[row],
        np.where(repeat, _LAST, rows.turn[row]),
        rows.data.time[row] + repeat * interval[row],
        _durations(dosing, amount, is_dose, rows)[row],
        amount[row] * factor[0, 0],
        np.full(len(row), factor[0, 1]),
    )


def _durations(dosing: Dosing, amount: Floats, is_dose: Any, rows: Rows) -> Floats:
    """Of each row. An empty cell or a 0 means a bolus. A factor does not change the duration."""
    if isinstance(dosing.duration, tuple):
        return np.full(len(amount), dosing.duration[0])
    name = dosing.duration or ("RATE" if dosing.rate is None else dosing.rate)
    values = _cells(rows, name) if isinstance(name, str) else np.full(len(amount), name)
    problem = "a duration or a rate cannot be negative, nor be fitted. Give the duration itself."
    rows.refuse(is_dose & (values < 0), str(name), problem)
    return values if dosing.duration else np.abs(amount) / np.where(values > 0, values, np.inf)


def _refuse_other_events(dosings: Sequence[Dosing], rows: Rows) -> None:
    is_later = rows.data.time > rows.data.time[[members[0] for members in rows.members]][rows.group]
    problem = "a reset would have to wipe the memory. Make each occasion a group of its own."
    rows.refuse(np.isin(_cells(rows, "EVID"), (3, 4)) & is_later, "EVID", problem)
    for column in {one.column for one in dosings if one.column}:
        kinds = [one.compartment for one in dosings if one.column == column]
        if None not in kinds:
            is_lost = (_cells(rows, column) != 0) & ~np.isin(_cells(rows, "CMT"), np.array(kinds))
            rows.refuse(is_lost, "CMT", "no state takes this dose. Add [doses.STATE] for it.")

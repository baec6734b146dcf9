"""Rows that hold doses, with the columns that NONMEM's layout gives them."""

from collections.abc import Sequence

import numpy as np

from fracinfer.arrays import Flags
from fracinfer.data.files.grid import refuse, rows_text
from fracinfer.data.standard.names import (
    Roles,
    Standard,
    codes,
    complain_of,
    nonzero,
    nonzero_rows,
)
from fracinfer.data.values.cells import is_missing, label
from fracinfer.data.values.columns import Column, Table

_DETAILS = ("RATE", "DUR", "ADDL", "II", "SS")


def with_details(table: Table, standard: Standard, roles: Roles) -> list[str]:
    """Give the columns that describe the doses their standard names, and return those."""
    if not roles.amounts:
        return []
    is_dose, found = nonzero_rows(table, roles.amounts), {}
    is_usual = (standard.nonzero(table, "AMT") & is_dose).any()
    own = {one.name for name in roles.of_doses for one in table.candidates(name)}
    for name in _DETAILS:
        if (column := standard.column(table, name)) is None or column.name in own:
            continue
        # In other tables, a column called "rate" may well be something else.
        if is_usual or column.name.isupper() or not (nonzero(column) & ~is_dose).any():
            found[name] = column
        else:
            table.doubts.append(
                f"{table.source}: column {column.name!r} has values on rows without a dose, so it "
                f"is not read as {name}. If it is that, call it so; if not, list it in `ignore`."
            )
    if column := found.pop("SS", None):
        problem = "with memory there is no steady state to start from. List the earlier doses."
        complain_of(table, column, nonzero(column), problem)
    if "RATE" in found and "DUR" in found:
        _refuse_both(table, found["RATE"], found["DUR"], roles.amounts, is_dose)
    if column := standard.column(table, "EVID"):
        found["EVID"] = column
        _translate_events(table, standard, column)
    if column := _compartments(table, standard, is_dose, "CMT" in roles.of_doses):
        found["CMT"] = column
    refuse(table.problems)
    for name, column in found.items():
        _rename(table, column, name)
    return list(found)


def _rename(table: Table, column: Column, name: str) -> None:
    """Another column of that name, which says nothing, gives it up."""
    for other in table.columns:
        if other.name == name and other is not column:
            other.name = other.heading = f"{name} (not used)"
    if column.name != name:
        table.notes.append(f"Column {column.name!r} was taken for {name!r}.")
    column.name = name


def _refuse_both(
    table: Table, rate: Column, duration: Column, amounts: Sequence[str], is_dose: Flags
) -> None:
    amount = np.sum([codes(one) for name in amounts for one in table.candidates(name)], axis=0)
    given = codes(rate) * codes(duration)
    is_wrong = is_dose & (given > 0) & ~np.isclose(given, np.abs(amount), rtol=0.02)
    problem = f"times {rate.name}, this is not the amount. Correct it, or list one in `ignore`."
    complain_of(table, duration, is_wrong, problem)


def _translate_events(table: Table, standard: Standard, column: Column) -> None:
    """RxODE writes a bolus into compartment c as the event 100 c + 1."""
    events = codes(column)
    is_bolus = (events % 100 == 1) & (events > 100) & (events < 10_000)
    problem = (
        "the events that can be read are 0 to 4, and a bolus as 101, 201 and so on. Write a dose "
        "as 1, and an infusion with RATE."
    )
    complain_of(table, column, ~np.isin(events, range(5)) & ~is_bolus, problem)
    if is_bolus.any():
        column.cells = np.where(is_bolus, 1, events).tolist()
        if not standard.column(table, "CMT"):
            table.columns.append(made := Column("", "CMT", (events // 100 * is_bolus).tolist()))
            _rename(table, made, "CMT")


def _compartments(
    table: Table, standard: Standard, is_dose: Flags, is_asked: bool
) -> Column | None:
    """The column that says where each dose goes, if they differ or the study asks."""

    def kinds(*columns: Column) -> int:
        rows = np.flatnonzero(is_dose)
        return len({tuple(label(one.cells[k]) for one in columns) for k in rows})

    compartment, route = (standard.column(table, name) for name in ("CMT", "ADM"))
    if compartment and route and kinds(compartment, route) > kinds(compartment):
        table.problems.append(
            f"{table.source}: column {route.name!r} tells apart doses that have the same "
            f"{compartment.name}. List the one that does not count in `ignore`."
        )
    if route and not compartment:  # it says nothing of the observations
        route.cells = [
            cell if kept else "" for cell, kept in zip(route.cells, is_dose, strict=True)
        ]
    column = compartment or route
    return column if column and (is_asked or kinds(column) > 1) else None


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


def doubts_about_amounts(
    table: Table, standard: Standard, roles: Roles, time: np.ndarray, group: np.ndarray | None
) -> list[str]:
    """Warnings of amounts that are not given, or that are given too often."""
    column, own = standard.column(table, "AMT"), nonzero_rows(table, roles.amounts)
    is_unread = nonzero(column) & ~own if column else own & False
    if column and not is_unread.all() and (is_unread & (time > time.min())).any():
        return [
            f"{table.source} has amounts in column {column.name} after its first time, which "
            f'nothing reads. To give them, add [doses.STATE] with column = "{column.name}".'
        ]
    found, labels = [], [""] * len(time) if group is None else group.tolist()
    observed = [one for name in roles.observed for one in table.candidates(name)]
    for column in (one for name in roles.amounts for one in table.candidates(name)):
        count, groups = len(set(zip(labels, codes(column), strict=True))), len(set(labels))
        is_measured = sum(not is_missing(cell) for one in observed for cell in one.cells) > groups
        if nonzero(column).all() and count == groups < len(time) and (is_measured or not observed):
            found.append(
                f"{table.source}: column {column.name!r} has the same amount on every row, so a "
                "dose is given at each of them. If it only says how large the one dose was, list "
                f'its time, with amounts = {{ column = "{column.name}" }}.'
            )
    return found


def lost_amounts(
    table: Table, standard: Standard, amounts: Sequence[str], group: str | None
) -> str | None:
    """The warning, if `exclude` left out amounts of a group that is still there."""
    if (excluded := table.excluded) is None:
        return None
    is_lost = nonzero_rows(excluded, amounts) | standard.nonzero(excluded, "AMT")
    if group is not None:
        kept, own = (one.candidates(group)[0].cells for one in (table, excluded))
        is_lost &= np.isin([label(cell) for cell in own], [label(cell) for cell in set(kept)])
    if not is_lost.any():
        return None
    rows = rows_text([excluded.rows[index] for index in np.flatnonzero(is_lost)])
    column = amounts[0] if amounts else standard.every(excluded, "AMT")[0].name
    return (
        f"`exclude` leaves out amounts in {table.source} ({rows}), so those doses are not given. "
        f'To give them, keep the rows and have [doses.STATE] with column = "{column}".'
    )

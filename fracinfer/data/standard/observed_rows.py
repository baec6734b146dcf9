"""Which rows are observations, and of what."""

import re
from collections.abc import Sequence

import numpy as np

from fracinfer.data.files.grid import counted, rows_text
from fracinfer.data.standard.names import FLAGS, Standard, codes, complain_of, nonzero, nonzero_rows
from fracinfer.data.values.cells import is_missing, is_number, label
from fracinfer.data.values.columns import Column, Table
from fracinfer.errors import listed

_MARK = re.compile(r"C\d*", re.IGNORECASE).fullmatch


def without_marked_rows(table: Table, standard: Standard) -> Table:
    """Leave out the rows with a C in column C, or before the ID of a table of doses."""
    is_marked = np.zeros(len(table.rows), bool)
    of_ids = table.columns[:1] if standard.column(table, "AMT") else []
    for column in (*(own := standard.every(table, "C")), *of_ids):
        marks = np.array([isinstance(cell, str) and bool(_MARK(cell)) for cell in column.cells])
        others = [cell for cell, mark in zip(column.cells, marks, strict=True) if not mark]
        is_plain = (codes(column)[~marks] == 0).all() if column in own else False
        if others and (is_plain or (column in of_ids and all(map(is_number, others)))):
            is_marked |= marks
    if is_marked.any():
        rows = [table.rows[index] for index in np.flatnonzero(is_marked)]
        table.notes.append(f"Left out {counted(len(rows), 'row')} marked C: {rows_text(rows)}.")
    return table.take(np.flatnonzero(~is_marked).tolist())


def refuse_other_events(table: Table, standard: Standard) -> None:
    """Record the events that have no counterpart here."""
    if column := standard.column(table, "CMT"):
        complain_of(
            table,
            column,
            codes(column) < 0,
            "a negative CMT empties a compartment, which would have to wipe its memory. For what "
            "gathers between two such times, observe the state with increase = true, and remove "
            "these rows.",
        )
    if (column := standard.column(table, "CONT")) and standard.column(table, "AMT"):
        problem = "records that continue on the next row are not read. Give each its own row."
        complain_of(table, column, nonzero(column), problem)


def drop_placeholders(
    table: Table, standard: Standard, observed: Sequence[Column], amounts: Sequence[str]
) -> None:
    """Empty the cells that stand where there is no observation."""
    # Beside the "amount" of a harvest, a count of 0 is a count.
    usual = [
        one.name
        for one in standard.every(table, "AMT")
        if one.name.lower() != "amount" or one.name.isupper()
    ]
    is_flagged, has_amount = standard.nonzero(table, *FLAGS), nonzero_rows(table, usual)
    has_amount &= bool(amounts) or not has_amount.all()  # on every row, it only describes a subject
    for column in observed:
        is_dose = has_amount | nonzero_rows(table, amounts if column.name.upper() == "DV" else ())
        is_dropped = is_flagged | (is_dose & ~nonzero(column))
        indices = [k for k in np.flatnonzero(is_dropped) if not is_missing(column.cells[k])]
        for index in indices:
            column.cells[index] = ""
        if indices:
            table.notes.append(
                f"Column {column.name!r} has {counted(len(indices), 'placeholder')} for no "
                f"observation, by EVID, MDV or a 0 beside an amount: "
                f"{rows_text([table.rows[index] for index in indices])}."
            )


def refuse_mixed_quantities(
    table: Table, standard: Standard, observed: Column, series: Sequence[object]
) -> None:
    """Record a problem if DVID or CMT tells apart the observations of what would be one series."""
    for name in ("DVID", "CMT"):
        if (column := standard.column(table, name)) is None:
            continue
        kinds: dict[object, set[str]] = {}
        for index in np.flatnonzero(nonzero(column)).tolist():
            if not is_missing(observed.cells[index]):
                kinds.setdefault(series[index], set()).add(label(column.cells[index]))
        if mixed := next((sorted(own) for own in kinds.values() if len(own) > 1), None):
            table.problems.append(
                f"{table.source}, column {column.name!r}: it marks different quantities "
                f"({listed(mixed)}) in column {observed.name!r}. Set names_from = "
                f'"{column.name}" and values_from = "{observed.name}", and give each its own '
                f'table, as in [observe."{mixed[0]}"]. If they are one quantity, list '
                f"{column.name} in `ignore`."
            )
            return

"""Tables whose times run across the top, with a row for each place or quantity."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from fracinfer.data.files.grid import check_size, refuse
from fracinfer.data.layouts import second_table
from fracinfer.data.layouts.header import is_called_time
from fracinfer.data.options import DataOptions
from fracinfer.data.values.cells import Cell, is_missing, is_quantity, label
from fracinfer.data.values.columns import Column, Table
from fracinfer.data.values.names import matches
from fracinfer.errors import InputError, listed

_VALUES = "(values)"


def _time_in(heading: str) -> str | None:
    """The time in a heading, without the X that R puts before a digit."""
    text = re.sub(r"^X(?=\d\d?\.\d\d?\.\d\d|\d{4})", "", heading)
    return text if is_quantity(text) else None


def has_times_across(table: Table, options: DataOptions, columns: Sequence[str]) -> bool:
    """Whether the times are the columns' headings, and not a column of their own."""
    if isinstance(options.time, list) or sum(bool(_time_in(c.heading)) for c in table.columns) < 2:
        return False
    if any(_time_in(one.heading) for name in columns for one in table.candidates(name)):
        return False
    return not any(is_quantity(c) for one in table.candidates(options.time) for c in one.cells)


def stacked(
    table: Table, options: DataOptions, columns: Sequence[str]
) -> tuple[Table, DataOptions]:
    """The table with its times running down, and the options to read that with."""
    timed = [one for one in table.columns if _time_in(one.heading)]
    labels = [one for one in table.columns if not _time_in(one.heading)]
    table, timed = _with_times_of_a_row(table, timed, labels, options.time_name)
    labels = [one for one in table.columns if one.name in {own.name for own in labels}]
    for one in table.candidates(options.time_name):
        one.name = one.heading = "(rows)"
    table = replace(table, columns=labels)
    absent = [name for name in columns if not table.candidates(name)]
    group = None if options.group_name is None else table.find(options.group_name)
    holder = table.find(options.names_from) if options.names_from else None
    refuse(table.problems)
    holder = holder or next((c for c in labels if c is not group and _holds(c, absent)), None)
    if holder is None and (len(absent) != 1 or (group is None and len(table.rows) > 1)):
        raise InputError(_advice(table, labels, absent, timed))
    kept = [
        index
        for index in range(len(table.rows))
        if holder is None or any(matches(name, [label(holder.cells[index])]) for name in absent)
    ] or list(range(len(table.rows)))
    keys = Counter(tuple(label(c.cells[k]) for c in (group, holder) if c) for k in kept)
    if (most := keys.most_common(1)[0])[1] > 1:
        if table.breaks:
            raise InputError(second_table.message(table.source, table.breaks[0]))
        table.doubts.append(
            f"{table.source} has {most[1]} rows for {listed(most[0])}. They are taken as "
            "replicates, and not summed. If they are different places, set `group` or `exclude`."
        )
    check_size(table.source, len(kept) * len(timed), len(labels) + 2)
    made = [replace(c, cells=[c.cells[k] for k in kept for _ in timed]) for c in labels]
    times: list[Cell] = [_time_in(one.heading) or one.heading for _ in kept for one in timed]
    name = absent[0] if holder is None else _VALUES
    values = [one.cells[k] for k in kept for one in timed]
    made += [Column(options.time_name, options.time_name, times), Column(name, name, values)]
    rows: list[object] = [f"{table.rows[k]} under {one.heading}" for k in kept for one in timed]
    table.notes.append(
        f"The times run across the top, from {timed[0].heading} to {timed[-1].heading}. "
        + (f"Rows are chosen by {holder.name!r}." if holder else f"The cells hold {name!r}.")
    )
    pair = {"names_from": holder and holder.name, "values_from": holder and name}
    table = replace(table, columns=made, rows=rows, excluded=None, breaks=[])
    return table, options.model_copy(update=pair)


def _with_times_of_a_row(
    table: Table, timed: list[Column], labels: list[Column], name: str
) -> tuple[Table, list[Column]]:
    """If a row has the name of the times, they head the columns: those above only count them."""
    texts = [label(cell) for cell in labels[0].cells] if labels else []
    if not (found := matches(name, texts)):
        if others := [text for text in texts if is_called_time(text)]:
            table.doubts.append(
                f"The times of {table.source} are taken from the top, starting with "
                f"{timed[0].heading}. If they are in the row {others[0]!r}, set `time` to that."
            )
        return table, timed
    if found[1:] and table.breaks:
        raise InputError(second_table.message(table.source, table.breaks[0]))
    headings = {one.name: label(one.cells[found[0]]) for one in timed}
    table.notes.append(f"The times are those in row {table.rows[found[0]]}, {texts[found[0]]!r}.")
    table = table.take([k for k in range(len(table.rows)) if k != found[0]])
    timed = [replace(c, heading=headings[c.name]) for c in table.columns if c.name in headings]
    return table, timed


def _holds(column: Column, names: Sequence[str]) -> bool:
    labels = [label(cell) for cell in set(column.cells) if not is_missing(cell)]
    return any(matches(name, labels) for name in names)


def _advice(table: Table, labels: list[Column], absent: list[str], timed: list[Column]) -> str:
    start = f"{table.source} has no column of times, but times across the top ({timed[0].heading})."
    if not labels:
        return f"{start} Add a column that names each row."
    return (
        f"{start} No row is called {listed(map(repr, absent))}. Observe rows by name, such as "
        f"{label(labels[0].cells[0])!r}. Or observe one quantity, and set `group` to the column "
        f"that names the rows: {listed(repr(one.name) for one in labels)}."
    )

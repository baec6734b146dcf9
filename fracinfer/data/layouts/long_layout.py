"""Long tables, where one column names the quantity and another holds its value."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from fracinfer.data.files.grid import check_size, refuse
from fracinfer.data.options import ReadOptions
from fracinfer.data.values.cells import label
from fracinfer.data.values.columns import Column, Table, counts_rows
from fracinfer.data.values.names import matches
from fracinfer.data.values.numbers import holds_numbers
from fracinfer.errors import InputError, listed, suggestion


def given_columns(table: Table, options: ReadOptions) -> tuple[Column, Column] | None:
    """The columns of names and of values, if the options name them."""
    if options.names_from is None or options.values_from is None:
        return None
    names, values = table.find(options.names_from), table.find(options.values_from)
    if names is values and names is not None:
        raise InputError("`names_from` and `values_from` must be different columns.")
    refuse(table.problems)
    return (names, values) if names and values else None


def detected_columns(
    table: Table, absent: Sequence[str], used: Sequence[str]
) -> tuple[Column, Column] | None:
    """The columns of names and of values, if the ``absent`` columns are cells of another."""
    taken = {one.name for name in used for one in table.candidates(name)}
    free = [one for one in table.columns if one.name not in taken]
    numeric = [one for one in free if holds_numbers(one)]
    holders = []
    for one in free:
        labels = [] if holds_numbers(one) else [label(cell) for cell in set(one.cells)]
        if any(matches(name, labels) for name in absent):
            holders.append(one)
    if not holders:
        return None
    numeric = [one for one in numeric if one.heading or not counts_rows(one.cells)]
    if len(holders) > 1 or len(numeric) != 1:
        raise InputError(
            f"{table.source} looks like a long table, with names in column {holders[0].name!r}. "
            "Set `names_from` to that column, and `values_from` to the one with the values: "
            f"{listed(repr(one.name) for one in numeric)}."
        )
    return holders[0], numeric[0]


def quantities(table: Table, column: Column, wanted: Sequence[str]) -> list[str | None]:
    """For each row, which of the wanted quantities it holds, if any."""
    known = {cell: label(cell) for cell in dict.fromkeys(column.cells)}
    labels = list(dict.fromkeys(known.values()))
    # Spellings that differ in case are one quantity, unless the study tells them apart or the
    # name is a symbol: S and s may well be two.
    meaning: dict[str, str] = {}
    for name in wanted:
        found = [labels[index] for index in matches(name, labels)]
        if len({one.casefold() for one in found}) > 1:
            table.problems.append(
                f"{table.source}, column {column.name!r}: {name!r} could be any of "
                f"{listed(map(repr, found))}. Ask for one of them."
            )
        elif not found:
            table.problems.append(
                f"{table.source} has no column {name!r}, nor is that a name in column "
                f"{column.name!r}. {suggestion(name, labels)}"
            )
        elif len(name) > 2:
            found = [one for one in labels if one.casefold() == found[0].casefold()]
        meaning.update({one: name for one in found if one == name or one not in wanted})
    if others := [one for one in labels if one not in meaning]:
        names = listed(map(repr, others))
        table.notes.append(f"Left out the rows where {column.name!r} is {names}.")
    return [meaning.get(known[cell]) for cell in column.cells]


def spread(
    source: str, rows: Iterable[tuple[int, Hashable, str]]
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Gather long rows, given as (index, key, name), into one wide row for each key.

    A name that comes again under a key starts another wide row. Returns the index of each wide
    row's first long row and, for each name, the index that holds its value, or -1.
    """
    seen: Counter[Hashable] = Counter()
    wide: dict[Hashable, dict[str, int]] = {}
    names: dict[str, None] = {}
    for index, key, name in rows:
        seen[key, name] += 1
        wide.setdefault((key, seen[key, name]), {})[name] = index
        names[name] = None
    check_size(source, len(wide), len(names))
    first = np.array([min(row.values()) for row in wide.values()], int)
    return first, {name: np.array([row.get(name, -1) for row in wide.values()]) for name in names}

"""A table of named columns, whose cells are not yet converted."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import NamedTuple, Self

from fracinfer.data.values.cells import DAY_ZERO, Cell
from fracinfer.data.values.names import matches
from fracinfer.errors import listed, suggestion


@dataclass
class Column:
    """One column of a table."""

    name: str  # unique in its table
    heading: str  # as written: it may be empty, or repeated
    cells: list[Cell]
    merged: frozenset[object] = frozenset()  # the rows where a merged cell covers it
    parts: tuple[str, ...] = ()  # of its heading, if that takes several rows
    sources: tuple[str, ...] = ()  # the columns that it was joined from


class Break(NamedTuple):
    """Where a second table may start, by the numbers of rows."""

    last: int  # of the first table
    first: int  # of the second, with its title
    names: int
    text: str  # in its first row
    is_new: bool  # it has some of the first table's names, but other names or a title too


@dataclass
class Table:
    """Columns, with the notes and problems found so far, which subsets of the rows share."""

    source: str
    columns: list[Column]
    rows: list[object]  # what messages call each row
    delimiter: str | None = None
    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    ambiguous: bool = False  # some problem is an ambiguity that `decimal` or `date_order` settles
    marks: set[str] | None = None  # the decimal marks in use, once they have been looked for
    excluded: "Table | None" = None  # the rows that `exclude` left out
    breaks: list[Break] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # warnings, for once the reading has succeeded
    day_zero: datetime = DAY_ZERO  # from which a spreadsheet numbers its days

    def place(self, column: Column, index: int) -> str:
        """Where a cell is, for a message."""
        return f"{self.source}, row {self.rows[index]}, column {column.name!r}"

    def complain(self, column: Column, index: int, problem: str) -> None:
        """Record a problem with a cell."""
        self.problems.append(f"{self.place(column, index)}: {problem}")

    def take(self, indices: Sequence[int]) -> Self:
        """The table with only these rows."""
        if len(indices) == len(self.rows):
            return self
        columns = [replace(one, cells=[one.cells[i] for i in indices]) for one in self.columns]
        return replace(self, columns=columns, rows=[self.rows[i] for i in indices])

    def candidates(self, name: str) -> list[Column]:
        """The columns that a name could mean."""
        found = matches(name, [one.name for one in self.columns])
        found = found or matches(name, [one.heading for one in self.columns])
        in_parts = (one for one in self.columns if one.parts and matches(name, one.parts))
        return [self.columns[index] for index in found] or list(in_parts)

    def find(self, name: str) -> Column | None:
        """The column of this name; None, with the problem recorded, unless there is just one."""
        found = self.candidates(name)
        if len(found) == 1:
            if found[0].name != name:
                self.notes.append(f"Column {found[0].name!r} was taken for {name!r}.")
            return found[0]
        if found:
            self.problems.append(
                f"{self.source} has {len(found)} columns that could be {name!r}. "
                f"Ask for one of: {listed(repr(one.name) for one in found)}."
            )
        else:
            known = suggestion(name, [one.name for one in self.columns if not one.sources])
            self.problems.append(f"{self.source} has no column {name!r}. {known}")
        return None


def name_columns(columns: Iterable[Column], notes: list[str]) -> list[Column]:
    """Give each column a name of its own, and leave out blank ones and exact copies."""
    kept: dict[object, Column] = {}
    for position, one in enumerate(columns, start=1):
        if not one.heading and all(cell == "" for cell in one.cells):
            notes.append(f"Left out column {position}, which is empty.")
            continue
        one.name = one.heading or f"column_{position}"
        if kept.setdefault((one.name, *one.cells), one) is not one:
            notes.append(f"Left out column {position}, an exact copy of {one.name!r}.")
        elif not one.heading:
            notes.append(f"Column {position} has no name, and is called {one.name!r}.")
    uses = Counter(one.name for one in kept.values())
    last: Counter[str] = Counter()
    for one in kept.values():
        if uses[name := one.name] > 1:
            while one.name in uses:
                last[name] += 1
                one.name = f"{name}_{last[name]}"
            notes.append(f"The name {name!r} is repeated: one column is called {one.name!r}.")
    return list(kept.values())


def counts_rows(cells: Sequence[Cell]) -> bool:
    """Whether the cells are 1, 2, 3, ... or 0, 1, 2, ..., as R and pandas number rows."""
    return any(
        all(cell in (count, str(count)) for count, cell in enumerate(cells, start))
        for start in (0, 1)
    )

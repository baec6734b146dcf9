"""The group column as labels."""

import re
from collections import Counter, defaultdict

from fracinfer.data.values.cells import SHEET_ERROR, is_missing, label
from fracinfer.data.values.columns import Column, Table
from fracinfer.errors import listed


def to_groups(table: Table, column: Column) -> list[str]:
    """One label for each row. Problems are recorded in the table."""
    known = {cell: label(cell) for cell in set(column.cells)}
    labels = [known[cell] for cell in column.cells]
    counts = Counter(labels)
    if unusable := {name for name in counts if not name or SHEET_ERROR.match(name)}:
        for index, name in enumerate(labels):
            if name in unusable:
                table.complain(column, index, "the group is missing. Give it on every row.")
    if odd := sorted(name for name in counts.keys() - unusable if is_missing(name)):
        table.notes.append(f"In {column.name!r}, {listed(map(repr, odd))} names a group.")
    spellings = defaultdict(list)
    for name in sorted(counts, key=lambda name: (-counts[name], name)):
        spellings[name.casefold()].append(name)
    usual = {}
    for first, *others in spellings.values():
        for other in others:
            # "north" is "North", but the genotype "aa" is not "AA".
            if sum(map(str.isalpha, first)) > 3 and other in _recased(first):
                usual[other] = first
                table.notes.append(f"The group {other!r} was taken to be {first!r}.")
            else:
                table.complain(
                    column,
                    labels.index(other),
                    f"{other!r} and {first!r} differ only in letter case. Spell them alike if "
                    "they are one group, or rename one.",
                )
    _warn_of_slips(table, column, counts.keys() - usual.keys() - unusable)
    return [usual.get(name, name) for name in labels]


def _warn_of_slips(table: Table, column: Column, names: set[str]) -> None:
    """Warn of labels that may be one group mistyped, such as "North" and "North."."""
    first: dict[str, str] = {}
    for name in sorted(names):
        bare = re.sub(r"(?<!\d)[ _-]+(?=\w)|(?<=\d)[ _-]+(?=[^\W\d])", "", name[1:])
        other = first.setdefault((name[0] + bare).rstrip(" .,;:").casefold(), name)
        if other.casefold() != name.casefold():
            table.doubts.append(
                f"{table.source}, column {column.name!r}: {other!r} and {name!r} are read as two "
                "groups. Spell them alike if they are one, or rename one."
            )
            return


def _recased(name: str) -> set[str]:
    """The name's ordinary spellings, if it is written in one of them."""
    forms = {name.lower(), name.upper(), name.title(), name.capitalize()}
    return forms if name in forms else set()

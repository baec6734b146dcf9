"""Rows of one time, which a study pools as replicates."""

import re
from collections import defaultdict
from collections.abc import Hashable, Sequence

from fracinfer.data.values.cells import is_missing, label
from fracinfer.data.values.columns import Column, Table
from fracinfer.errors import listed

_OF_REPLICATES = re.compile(r"(?<![a-z])rep(l|licates?|eats?)?(?![a-z])", re.IGNORECASE)


def doubt_about_replicates(
    table: Table, unused: Sequence[Column], keys: Sequence[Hashable | None]
) -> str | None:
    """The warning, if a column that is not read tells apart the rows that share a key.

    It must do so nearly everywhere, and by the same few labels, as a measurement would not.
    """
    members = defaultdict(list)
    for index, key in enumerate(keys):
        members[key].append(index)
    repeats = [rows for key, rows in members.items() if key is not None and len(rows) > 1]
    for column in (one for one in unused if repeats and not _OF_REPLICATES.search(one.name)):
        cells = [{column.cells[index] for index in rows} for rows in repeats]
        cells = [{label(cell) for cell in own if not is_missing(cell)} for own in cells]
        labels, each = sorted(set().union(*cells)), max(map(len, cells))
        is_few = len(labels) < 2 * each and (len(repeats) > 1 or len(members) == 1)
        if is_few and sum(len(own) > 1 for own in cells) >= 0.8 * len(repeats):
            return (
                f"{table.source}: column {column.name!r} tells apart rows of the same time "
                f"({listed(labels, 4)}), but the study does not name it, so they are pooled as "
                "replicates. Give it as `group` or `names_from`, or `exclude` some of its values. "
                "If they are replicates, list it in `ignore`."
            )
    return None

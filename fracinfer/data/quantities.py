"""The columns that a study observes or takes as known, as numbers."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fracinfer.data.arrays import Data
from fracinfer.data.standard import observed_rows
from fracinfer.data.standard.censoring import Observed, apply_flags, read_observed
from fracinfer.data.standard.names import Roles, Standard
from fracinfer.data.values.cells import is_missing, is_word, label
from fracinfer.data.values.columns import Column, Table
from fracinfer.data.values.numbers import to_numbers
from fracinfer.errors import listed


def read_quantities(
    data: Data,
    table: Table,
    holders: Mapping[str, str],
    kinds: list[str] | None,
    roles: Roles,
    standard: Standard,
    decimal: str | None,
) -> Data:
    """Fill in the values. ``holders`` is each one's column, and ``kinds`` each long row's name."""
    named, count = {one.name: one for one in table.columns}, len(table.rows)
    observed = [named[one] for one in dict.fromkeys(holders[name] for name in roles.observed)]
    observed_rows.drop_placeholders(table, standard, observed, roles.amounts)
    for column in observed:
        observed_rows.refuse_mixed_quantities(table, standard, column, kinds or [""] * count)
    read = {one.name: read_observed(table, one, decimal) for one in observed}
    has_limit = np.isin(kinds, roles.limited) if kinds else np.full(count, bool(roles.limited))
    apply_flags(table, standard, read, has_limit, decimal)
    words = {}
    for name, holder in holders.items():
        column, unknown = named[holder], np.full(count, np.nan)
        _refuse_gaps(table, column)
        if holder in read:
            continue
        own = sorted({label(cell) for cell in column.cells if not is_missing(cell)})
        if name in roles.worded or (name == "CMT" and any(map(is_word, own))):
            words[name], positions = tuple(own), {word: k for k, word in enumerate(own)}
            values = np.array([positions.get(label(cell), np.nan) for cell in column.cells], float)
            read[holder] = Observed(values, np.zeros(count, bool), unknown)
        elif own and all(map(is_word, own)):
            table.problems.append(_advice_on_words(table, column, own))
            read[holder] = Observed(unknown, np.zeros(count, bool), unknown)
        else:
            read[holder] = Observed(*to_numbers(table, column, decimal), unknown)
    found = {name: read[holder] for name, holder in holders.items()}
    return replace(
        data,
        values={name: one.values for name, one in found.items()},
        below={name: one.below for name, one in found.items()},
        far={name: one.far for name, one in found.items() if not np.isnan(one.far).all()},
        words=words,
    )


def _refuse_gaps(table: Table, column: Column) -> None:
    if all(map(is_missing, column.cells)):
        table.problems.append(f"{table.source}, column {column.name!r}: there are no values.")
    for index, row in enumerate(table.rows if column.merged else ()):
        if row in column.merged:
            remedy = "Unmerge it, and write each value where it belongs."
            table.complain(column, index, f"a merged cell would count more than once. {remedy}")


def _advice_on_words(table: Table, column: Column, words: list[str]) -> str:
    levels = ", ".join(f'"{word}" = {k}' for k, word in enumerate(words[:4]))
    return (
        f"{table.source}, column {column.name!r}: it holds words ({listed(words, 6)}), where "
        f'numbers are needed. Give each a number, as in {{ column = "{column.name}", levels = '
        f"{{ {levels} }} }}."
    )

"""Values that are known only to lie beyond a limit, by their own cells or by CENS and LIMIT."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fracinfer.arrays import Flags, Floats
from fracinfer.data.standard.names import Standard, codes, complain_of, nonzero
from fracinfer.data.values.cells import is_missing, plain
from fracinfer.data.values.columns import Column, Table
from fracinfer.data.values.numbers import to_numbers

_ABOVE = re.compile(r"(?:>=?|\u2265)\s*(?=\S)")


class Observed(NamedTuple):
    values: Floats
    below: Flags
    far: Floats  # see `Data.far`


def read_observed(table: Table, column: Column, decimal: str | None) -> Observed:
    """A column whose cells may be such as ``<0.5`` and ``>100``."""
    signs = [_ABOVE.match(plain(c)) if isinstance(c, str) else None for c in column.cells]
    cells = [s.string[s.end() :] if s else c for s, c in zip(signs, column.cells, strict=True)]
    values, below = to_numbers(table, replace(column, cells=cells), decimal)
    return Observed(values, below, np.where([bool(sign) for sign in signs], np.inf, np.nan))


def apply_flags(
    table: Table,
    standard: Standard,
    read: dict[str, Observed],
    has_limit: Flags,
    decimal: str | None,
) -> None:
    """Censor what CENS or BLQ marks. ``has_limit`` are the rows for which the study gives one."""
    if column := standard.column(table, "CENS"):
        sides, limits = codes(column), np.full(len(table.rows), np.nan)
        problem = "it must be 0, 1 for below the limit, or -1 for above it."
        complain_of(table, column, ~np.isin(sides, (-1, 0, 1)), problem)
        for limit in standard.every(table, "LIMIT")[:1]:
            cells = ["" if re.fullmatch(r"[-+]?inf", str(c), re.I) else c for c in limit.cells]
            limits = to_numbers(table, replace(limit, cells=cells), decimal)[0]
        for values, below, far in (marked := _marked(table, standard, column, read)):
            is_marked = (sides != 0) & (~np.isnan(values) | below)
            # An empty cell is below the study's own limit, as "BLQ" is.
            is_empty = ~standard.nonzero(table, "EVID", "MDV", "AMT") & (len(marked) == 1)
            problem = "LIMIT must lie on the side of the value that this says. Correct one."
            complain_of(table, column, is_marked & ((values - limits) * sides <= 0), problem)
            below |= (sides == 1) & (is_marked | is_empty)
            far[is_marked & (sides == -1)] = np.inf
            far[is_marked & ~np.isnan(limits)] = limits[is_marked & ~np.isnan(limits)]
    elif (column := standard.column(table, "BLQ")) and np.isin(codes(column), (0, 1)).all():
        for values, below, _ in _marked(table, standard, column, read):
            is_marked = nonzero(column) & ~np.isnan(values) & ~below
            values[is_marked & has_limit], below[is_marked & has_limit] = np.nan, True
            if (is_unread := is_marked & ~has_limit).any():
                table.doubts.append(
                    f"{table.place(column, int(is_unread.argmax()))}: this marks a value as below "
                    "the limit, but does not say which, so it is taken as measured. Give "
                    "detection_limit."
                )


def _marked(
    table: Table, standard: Standard, flag: Column, read: dict[str, Observed]
) -> Sequence[Observed]:
    """The observed columns that a flag speaks of: DV, or the only one."""
    names = [name for name in read if name.upper() in ("DV", "Y")] or list(read)
    columns = [one for one in table.columns if one.name in names]
    filled = np.sum([[not is_missing(cell) for cell in one.cells] for one in columns], axis=0)
    problem = (
        "it does not say which of the observed columns is censored. Write such cells as <0.5 or "
        f">100, and list {flag.name} in `ignore`."
    )
    is_observation = nonzero(flag) & ~standard.nonzero(table, "EVID", "MDV", "AMT")
    complain_of(table, flag, is_observation & (filled != 1) & (len(names) > 1), problem)
    return [read[name] for name in names]

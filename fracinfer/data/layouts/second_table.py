"""A second table below the first, as instruments export one for each channel."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from fracinfer.data.files.grid import row_text
from fracinfer.data.values.cells import Cell, is_missing, is_quantity, is_word
from fracinfer.data.values.columns import Break, Column, Table
from fracinfer.errors import InputError


def find_breaks(body: dict[int, list[Cell]], header: list[Cell]) -> list[Break]:
    """Rows without values amid the data that hold names of columns, or a title after a gap."""
    runs = [list(run) for _, run in groupby(body, lambda n: any(map(is_quantity, body[n])))]
    runs = runs if any(map(is_quantity, body[runs[0][0]])) else runs[1:]
    breaks = []
    for data, between, _ in zip(runs[::2], runs[1::2], runs[2::2], strict=False):
        last, worded = data[-1], [n for n in between if any(map(is_word, body[n]))]
        below_values = {
            n: {b for a, b in zip(body[last], body[n], strict=False) if is_quantity(a)}
            for n in worded
        }
        named = [n for n in worded if sum(map(is_word, below_values[n])) > 1 or body[n] == header]
        if named or (worded and worded[0] - 1 not in body):
            names = (named or worded[-1:])[0]
            shared = any(a == b != "" for a, b in zip(header, body[names], strict=False))
            is_new = shared and (body[names] != header or worded[0] < names)
            breaks.append(Break(last, worded[0], names, row_text(body[worded[0]]), is_new))
    return breaks


def message(source: str, found: Break) -> str:
    names = f" (its column names are in row {found.names})" * (found.names != found.first)
    return (
        f"{source}, row {found.first}: a second table seems to start here, with {found.text}"
        f"{names}. To read the first, set `last_row` to {found.last}; to read the second, set "
        f"`header_row` to {found.names}."
    )


def refuse_if_in(table: Table, columns: Sequence[Column]) -> None:
    """Refuse a second table whose title or names stand in these columns."""
    for found in table.breaks[:100]:
        rows = [k for k, row in enumerate(table.rows) if row in (found.first, found.names)]
        if any(not is_missing(one.cells[k]) for one in columns for k in rows):
            raise InputError(message(table.source, found))


def check_not_pooled(table: Table, time: np.ndarray, series: Sequence[object]) -> None:
    """Where a second table goes over the same times again, it may measure something else."""
    for found in table.breaks[:100]:
        is_above = np.array([row <= found.last for row in table.rows])  # type: ignore[operator]
        spans: dict[object, tuple[float, float]] = {}
        for index in np.flatnonzero(is_above).tolist():
            low, high = spans.get(series[index], (np.inf, -np.inf))
            spans[series[index]] = min(low, time[index]), max(high, time[index])
        below = (k for k in np.flatnonzero(~is_above).tolist() if series[k] in spans)
        if any(spans[series[k]][0] <= time[k] < spans[series[k]][1] for k in below):
            text = message(table.source, found)
            if found.is_new:
                raise InputError(text)
            table.doubts.append(f"{text} As it is, both are pooled as replicates of one series.")
            return

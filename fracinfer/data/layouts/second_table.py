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

    def is_header(number: int) -> bool:
        """With times across the top, the names of the columns are values, but for the first."""
        is_across = any(map(is_quantity, header)) and is_word(header[0])
        return body[number] == header or (is_across and body[number][0] == header[0])

    def is_data(number: int) -> bool:
        return any(map(is_quantity, body[number])) and not is_header(number)

    runs = [list(run) for _, run in groupby(body, is_data)]
    runs, headers = runs if is_data(runs[0][0]) else runs[1:], list(filter(is_header, body))
    breaks = []
    for data, between, _ in zip(runs[::2], runs[1::2], runs[2::2], strict=False):
        last, worded = data[-1], [n for n in between if any(map(is_word, body[n]))]
        below_values = {
            n: {b for a, b in zip(body[last], body[n], strict=False) if is_quantity(a)}
            for n in worded
        }
        named = [n for n in worded if sum(map(is_word, below_values[n])) > 1 or is_header(n)]
        titles = [n for n in worded if n - 1 not in body]
        if named or titles:
            first = min(titles + named) if titles else worded[0]
            names = (named or [n for n in headers if n > first] or worded[-1:])[0]
            shared = any(a == b != "" for a, b in zip(header, body[names], strict=False))
            is_new = shared and (body[names] != header or first < names)
            last = max(n for n in (last, *between) if n < first)
            breaks.append(Break(last, first, names, row_text(body[first]), is_new))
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

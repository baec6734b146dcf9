"""From a grid to a table: which rows are data, and which cell is under which name."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from fracinfer.data.files.grid import MAX_ROWS, Grid, counted, refuse, row_text, rows_text
from fracinfer.data.layouts.header import (
    body_sample,
    comment_rows,
    find_headers,
    is_unit,
    stacked_headings,
    value_columns,
)
from fracinfer.data.layouts.second_table import find_breaks, message
from fracinfer.data.options import ReadOptions
from fracinfer.data.values.cells import Cell, is_value, is_word, label
from fracinfer.data.values.columns import Column, Table, counts_rows, name_columns
from fracinfer.errors import InputError

_TOTAL = re.compile(r"((grand|sub) ?)?totals?:?|(source|note)s?:.*", re.IGNORECASE)
_STATISTIC = re.compile(
    r"(sum|summe|gesamt|mean|average|avg|median|sd|std|sem?|min|max|count|n)[.:]?", re.IGNORECASE
)

Rows = dict[int, list[Cell]]


def to_table(grid: Grid, options: ReadOptions, wanted: Sequence[str]) -> Table:
    """Find the header and the data. Every other row that holds anything gets a note."""
    grid = _down_to(grid, options.last_row)
    if not grid.rows:
        raise InputError(f"{grid.source} is empty.")
    comments, notes = comment_rows(grid), list(grid.notes)
    given = options.header_row
    stack = find_headers(grid, comments, wanted) if given is None else np.ravel(given).tolist()
    for number in (n for n in stack if n and n not in grid.rows):
        where = "an empty row" if number <= (options.last_row or number) else "one past `last_row`"
        raise InputError(f"{grid.source}, row {number}: `header_row` points at {where}.")
    header = stack[-1]
    if len(stack) > 1:
        notes.append(f"The column names join {rows_text(stack)} (`header_row` changes that).")
    if skipped := sorted(comments - set(stack)):
        first = row_text(grid.rows[skipped[0]])
        notes.append(f"Left out comments, starting with {first}: {rows_text(skipped)}.")
    if titles := [n for n in grid.rows if n < header and n not in comments and n not in stack]:
        notes.append(
            f"The column names are in row {header} (`header_row` changes that). Left out what "
            f"is above them, starting with {row_text(grid.rows[titles[0]])}: {rows_text(titles)}."
        )
    body = {n: row for n, row in grid.rows.items() if n > header and n not in comments}
    columns = value_columns(list(body_sample(grid, comments, header).values()))
    breaks = find_breaks(body, grid.rows.get(header, [])) if body else []
    _drop_other_rows(body, grid.rows.get(header), columns, notes)
    if not body:
        raise InputError(f"{grid.source} has no rows of data below its column names.")
    if empty := _empty_rows(grid, header, max(body)):
        notes.append(f"Left out empty lines: {rows_text(empty)}.")
    width = Counter(map(len, body.values())).most_common(1)[0][0]
    parts = stacked_headings(grid, stack, width) if header else [()] * width
    if _has_row_names(grid, body, len(parts)):
        parts.insert(0, ())
    names = [" ".join(own) for own in parts]
    if (problems := _align(grid, body, names, notes)) and breaks:
        problems = [message(grid.source, breaks[0]), problems[0]]
    refuse(problems)
    merged = defaultdict(set)
    for number, index in grid.merged:
        merged[index].add(number)
    unnamed = (
        Column(name, name, [row[k] for row in body.values()], frozenset(merged[k]), parts[k])
        for k, name in enumerate(names)
    )
    named = name_columns(unnamed, notes)
    table = Table(grid.source, named, list(body), grid.delimiter, notes)
    return replace(table, breaks=breaks, day_zero=grid.day_zero)


def _down_to(grid: Grid, last: int | None) -> Grid:
    if last is None or not (cut := [number for number in grid.rows if number > last]):
        return grid
    note = f"Left out {counted(len(cut), 'row')} after row {last}, as `last_row` asks."
    kept = {number: row for number, row in grid.rows.items() if number <= last}
    return replace(grid, rows=kept, notes=[*grid.notes, note])


def _empty_rows(grid: Grid, first: int, last: int) -> list[int]:
    empty: list[int] = []
    for number, following in pairwise(n for n in grid.rows if first <= n <= last):
        if following > number + 1 and len(empty) < MAX_ROWS:
            breaks = sum(str(cell).count("\n") for cell in grid.rows[number] if grid.delimiter)
            empty.extend(range(number + 1 + breaks, following)[:MAX_ROWS])
    return empty


def _drop_other_rows(
    body: Rows, header: list[Cell] | None, columns: list[int], notes: list[str]
) -> None:
    """Remove repeated headers, units above the data, and totals and footnotes below them."""
    if repeats := [number for number, row in body.items() if row == header]:
        notes.append(f"Left out repeats of the column names: {rows_text(repeats)}.")
        for number in repeats:
            del body[number]
    if not columns:
        return
    for numbers, test, kind in (
        (list(body), lambda row: _is_units(row, columns), "units or a subheading"),
        (list(body)[::-1], lambda row: _is_footer(row, columns, body), "a summary or a footnote"),
    ):
        for number in numbers:
            if number not in body or not test(body[number]):
                break
            notes.append(f"Left out row {number} as {kind}: {row_text(body.pop(number))}.")


def _is_units(row: list[Cell], columns: list[int]) -> bool:
    values = [label(cell) for cell in row if is_value(cell)]
    first = row[columns[0]] if columns[0] < len(row) else ""
    # Pure numbers have the unit 1 or 1000.
    return not values or (is_unit(first) and is_word(first) and set(values) <= {"1", "1000"})


def _is_footer(row: list[Cell], columns: list[int], body: Rows) -> bool:
    if not any(map(is_value, row)):
        return True
    index, first = next((index, cell) for index, cell in enumerate(row) if cell != "")
    if not isinstance(first, str) or not (_TOTAL.fullmatch(first) or _STATISTIC.fullmatch(first)):
        return False
    if index in columns or columns[0] >= len(row) or row[columns[0]] == "":
        return True
    # In a column of labels, "Max" may be a subject, and "Total" a series with its own rows.
    uses = sum(other[index : index + 1] == [first] for other in body.values())
    return uses == 1 and bool(_TOTAL.fullmatch(first))


def _has_row_names(grid: Grid, body: Rows, names: int) -> bool:
    """Whether each row starts with a name that has no heading, as R's write.table saves it."""
    if any(len(row) != names + 1 for row in body.values()):
        return False
    first = [row[0] for row in body.values()]
    if all(row[-1] == "" for row in body.values()) or len(set(first)) < len(first):
        return False
    return grid.quoted_first or (grid.delimiter in (" ", "\t") and counts_rows(first))


def _align(grid: Grid, body: Rows, names: list[str], notes: list[str]) -> list[str]:
    """Give every row the width of the header. Rows whose cells may have shifted are problems."""
    problems, short, remarks = [], [], []
    width = len(names)
    named = max((index + 1 for index, name in enumerate(names) if name), default=width)
    for number, row in body.items():
        if len(row) == width:
            continue
        extra = [cell for cell in row[width:] if cell != ""]
        # Where every line ends in a delimiter, a cell too many lands under the blank heading.
        shifted = named < width < len(row) and row[width - 1] != ""
        if extra and str(extra[0]).startswith("#") and is_word(extra[0]):
            remarks.append(number)
        elif extra or shifted or (len(row) < width and grid.delimiter == " "):
            remedy = (
                "Write NA for a missing value, and quote text that holds spaces."
                if grid.delimiter == " "
                else f"Name every column, and quote cells that hold {grid.delimiter!r}."
            )
            problems.append(
                f"{grid.source}, row {number}: {row_text(row)} has {len(row)} cells under "
                f"{width} column names. {remedy} Or set `delimiter` or `header_row`."
            )
        elif len(row) < named:
            short.append(number)
        body[number] = [*row[:width], *[""] * (width - len(row))]
    if short:
        notes.append(f"The last cells are absent, and count as missing, in {rows_text(short)}.")
    if remarks:
        notes.append(f"Left out comments at the end of {rows_text(remarks)}.")
    return problems

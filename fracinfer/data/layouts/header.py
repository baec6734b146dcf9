"""Finding the row of column names among titles, comments and units."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice, pairwise, zip_longest

from fracinfer.data.files.grid import Grid
from fracinfer.data.files.text_file import COMMENT, is_comment
from fracinfer.data.values.cells import (
    Cell,
    is_date,
    is_missing,
    is_number,
    is_quantity,
    is_value,
    is_word,
    label,
)
from fracinfer.data.values.cells import number as as_number
from fracinfer.data.values.names import matches
from fracinfer.errors import InputError

_SAMPLE = 500
_UNIT = re.compile(
    r"[(\[].*[)\]]|\S{1,6}/\S{1,8}|%|-|\u00b0.|h|hrs?|hours|min|minutes|s|sec|seconds|d|days"
    r"|weeks|months|yrs?|years|[kmnu\u00b5\u03bc](?:[glm]|mol)|counts?|thousands|units?",
    re.IGNORECASE,
)
_TIME = re.compile(r"(?:t|time|date|year|month|week|day|hour)(?: ?[(\[_].*)?", re.IGNORECASE)


def is_unit(cell: Cell) -> bool:
    """Whether the cell looks like a unit of measurement."""
    return isinstance(cell, str) and bool(_UNIT.fullmatch(cell)) and not is_value(cell)


def is_called_time(name: str) -> bool:
    return bool(_TIME.fullmatch(name))


def value_columns(rows: Sequence[list[Cell]]) -> list[int]:
    """The columns that hold numbers or dates in most of the rows that hold several."""
    found = [[index for index, cell in enumerate(row) if is_value(cell)] for row in rows]
    found = [one for one in found if len(one) > 1] or [one for one in found if one]
    counts = Counter(index for one in found for index in one)
    return sorted(index for index, count in counts.items() if 2 * count >= len(found))


def comment_rows(grid: Grid) -> set[int]:
    """The rows marked as comments. If all the data seem to be, the mark is part of a label."""
    marked = {number for number, row in grid.rows.items() if is_comment(row[0])}
    if any(any(map(is_value, row)) for number, row in grid.rows.items() if number not in marked):
        return marked
    return {number for number in marked if not any(map(is_value, grid.rows[number][1:]))}


def body_sample(grid: Grid, comments: set[int], after: int = 0) -> dict[int, list[Cell]]:
    """The first rows that are not comments."""
    rows = ((n, row) for n, row in grid.rows.items() if n > after and n not in comments)
    return dict(islice(rows, _SAMPLE))


def headings(row: list[Cell], width: int, grid: Grid) -> list[str]:
    """A row as column names, without the comment mark that NumPy and gnuplot put before them."""
    names = [" ".join(cell.split()) if isinstance(cell, str) else label(cell) for cell in row]
    if names[0] == "#" and len(names) == width + 1:
        return names[1:]
    if names[0].startswith("#") and not names[0].startswith("# of ") and grid.delimiter:
        names[0] = COMMENT.sub("", names[0], count=1)
    return names


def stacked_headings(grid: Grid, stack: Sequence[int], width: int) -> list[tuple[str, ...]]:
    """For each column, its names in these rows. An upper one reaches over blanks to its right."""
    rows = [headings(grid.rows[n], width, grid) for n in stack]
    columns = [list(one) for one in zip_longest(*rows, fillvalue="")]
    for left, own in pairwise(columns):
        for level in range(len(stack) - 1):
            if own[level] or not any(own[level:]) or left[-1] in ("", left[level]):
                break
            own[level] = left[level]
    return [tuple(dict.fromkeys(filter(None, one))) for one in columns]


def find_headers(grid: Grid, comments: set[int], wanted: Sequence[str]) -> list[int]:
    """The numbers of the rows that name the columns: one, unless the wanted names need more."""
    sample = body_sample(grid, comments)
    if not sample:
        raise InputError(f"{grid.source} holds only comments.")

    def count(stack: Sequence[int]) -> int:
        """How many of the wanted names stand for just one column."""
        parts = stacked_headings(grid, stack, len(grid.rows[stack[-1]]))
        names = [" ".join(one) for one in parts]
        found = (
            matches(n, names) or [k for k, one in enumerate(parts) if matches(n, one)]
            for n in wanted
        )
        return sum(len(one) == 1 for one in found)

    across = _row_of_times(sample, wanted)
    try:
        best = _best_row(grid, comments, sample, wanted)
    except InputError:
        if across is None:
            raise
        return [across]
    if wanted and count([best]) < len(wanted):
        worded = {n for n in range(best - 2, best + 3) if any(map(is_word, sample.get(n, [])))}
        stacks = [range(a, a + size) for size in (2, 3) for a in range(best - size + 1, best + 1)]
        for stack in (list(one) for one in stacks if worded.issuperset(one)):
            lower = [cell for n in stack if n > best for cell in sample[n]]
            if count(stack) == len(wanted) and not any(map(is_quantity, lower)):
                return stack
        if across is not None and not matches(wanted[0], headings(grid.rows[best], 0, grid)):
            is_title = 2 * sum(c != "" for c in grid.rows[best]) <= len(grid.rows[across])
            if is_title or matches(wanted[0], headings(grid.rows[across], 0, grid)):
                return [across]
    return [best]


def _row_of_times(sample: dict[int, list[Cell]], wanted: Sequence[str]) -> int | None:
    """A row of names that holds times: dates, or rising numbers if they are years or expected."""
    rows = {n: row for n, row in sample.items() if sum(map(is_quantity, row)) > 1}
    labels = {n: [label(cell) for cell in row if is_word(cell)] for n, row in rows.items()}
    named = (n for n in rows if wanted and matches(wanted[0], labels[n]))
    if len(rows) < 2 or (first := next(named, min(rows))) == max(rows):
        return None
    below = rows[min(n for n in rows if n > first)]
    pairs = [(a, b) for a, b in zip_longest(rows[first], below, fillvalue="") if is_quantity(a)]
    values = [
        as_number(label(cell), ".") or as_number(label(cell), ",") or 0.0 for cell, _ in pairs
    ]
    if not any(is_number(cell) for cell, _ in pairs):
        return None if any(is_date(cell) for _, cell in pairs) else first
    is_expected = any(matches(name, own) for name in wanted for own in labels.values())
    are_years = all(value % 1 == 0 and 1500 < value < 2200 for value in values)
    is_rising = len(values) > 2 and all(a < b for a, b in pairwise(values))
    return first if is_rising and (is_expected or are_years) else None


def _best_row(
    grid: Grid, comments: set[int], sample: dict[int, list[Cell]], wanted: Sequence[str]
) -> int:
    """The row that best names the columns, among those above the data."""
    columns = value_columns(list(sample.values()))
    if not columns:
        return max(sample, key=lambda number: sum(cell != "" for cell in sample[number]))

    def measured(row: list[Cell]) -> list[Cell]:
        return [row[index] if index < len(row) else "" for index in columns]

    data = [n for n, row in sample.items() if any(map(is_value, measured(row)))]
    clean = [n for n in data if not any(map(is_word, measured(sample[n])))] or data
    # A setting such as "Interval, 5" can pass for data, but it does not fill the columns.
    full = [n for n in clean if not any(map(is_missing, measured(sample[n])))]
    start = (full or clean)[0]
    width = Counter(len(sample[n]) for n in clean).most_common(1)[0][0]
    above = [n for n in grid.rows if n < start][-_SAMPLE:]
    above = [n for n in above if n not in clean and any(map(is_word, grid.rows[n]))]
    block = max((n for n in above if n - 1 not in grid.rows), default=0)

    def score(number: int) -> tuple[int, ...]:
        names = headings(grid.rows[number], width, grid)
        filled = [name for name in names if name]
        fits = grid.delimiter != " " or width - 1 <= len(names) <= width
        only_words = not any(map(is_quantity, measured(list(names))))
        covers = fits and (all(measured(list(names))[1:]) or 1 < len(filled) == width - 1)
        ordinary = number not in comments
        found = sum(bool(matches(name, names)) for name in wanted) if fits else 0
        are_names = only_words or found == len(wanted) > 0
        if not filled or (not ordinary and not (covers and are_names and len(names) == width)):
            return (-1,)
        timed = any(map(is_called_time, filled))
        return (
            found if ordinary or not only_words else 0,
            only_words and fits and len(filled) >= min(2, width),
            covers,
            ordinary,
            number >= block,
            2 * sum(map(is_unit, filled)) < len(filled),
            len(set(filled)),
            timed,
            # Units come below the names, and titles above them.
            number if only_words and not timed else -number,
        )

    best = max(above, key=score, default=None)
    if best is None or score(best) < (0, False, True):
        raise InputError(
            f"{grid.source}, row {start}: the values start with no row of column names above "
            "them. Add one, or set `header_row` to its number, or to 0 to call the columns "
            "column_1, column_2 and so on."
        )

    def heads_a_table(number: int) -> bool:
        """Whether this row has a table below it, which a longer one further down must not hide."""
        below = (sample.get(number + step, []) for step in (1, 2, 3))
        is_filled = all(sum(map(is_quantity, row)) > 1 for row in below)
        return is_filled and score(number)[0] == len(wanted) > 1

    return next(n for n in above if grid.rows[n] == grid.rows[best] or heads_a_table(n))

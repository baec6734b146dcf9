"""A line list, with one row for each case, counted by day, week or month."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fracinfer.data.files.grid import check_size, counted, refuse
from fracinfer.data.options import DataOptions
from fracinfer.data.times.axis import Axis, to_axis
from fracinfer.data.times.dating import Dating
from fracinfer.data.values.cells import Cell, is_missing, label
from fracinfer.data.values.columns import Column, Table, counts_rows
from fracinfer.data.values.groups import to_groups
from fracinfer.data.values.numbers import holds_numbers, to_numbers
from fracinfer.errors import InputError, listed

_WEEK_STARTS = {"week": np.datetime64("2001-01-01"), "mmwr_week": np.datetime64("2000-12-31")}
_OF_COUNTS = re.compile(
    r"(?<![a-z])(cases|counts?|n|new|freq(uency)?|total|deaths|incidence|confirmed)(?![a-z])",
    re.IGNORECASE,
)
_STRAY = 10  # times the next longest, for a gap that parts a mistyped date from the others


def counted_cases(
    table: Table, options: DataOptions, columns: Sequence[str], observed: Sequence[str]
) -> Table:
    """One row for each group and period, from the first case to the last, dated by its start.

    An observed column that the table has is summed. The one that it lacks counts the rows.
    """
    absent = [name for name in observed if not table.candidates(name)]
    if len(absent) > 1:
        raise InputError(
            f"`count_by` counts the rows of {table.source} once, but {listed(absent)} are not "
            "among its columns. For each further count, add a column of 0 and 1 to be summed."
        )
    time = table.find(options.time_name)
    group = None if options.group_name is None else table.find(options.group_name)
    others = {name: table.find(name) for name in columns if name not in absent}
    for index, cell in enumerate(time.cells if time else ()):
        if time and is_missing(cell):
            table.complain(time, index, "the time is missing. Give it, or `exclude` the row.")
    refuse(table.problems)
    assert time is not None
    axis = to_axis(replace(table, notes=[]), time, options.model_copy(update={"t0": None}))
    labels = [""] * len(table.rows) if group is None else to_groups(table, group)
    refuse(table.problems)
    starts, period = _periods(axis, options)
    _doubt_strays(table, time, axis.time, period)
    if absent:
        used = [one.name for one in (time, group, *others.values()) if one]
        _doubt_counting(table, [*used, *time.sources, *options.ignore], axis.time, absent[0])
    names, member = np.unique(labels, return_inverse=True)
    check_size(table.source, len(names) * len(starts), len(columns) + 2)
    bins, size = member * len(starts) + period, len(names) * len(starts)
    cells: dict[str, list[Cell]] = {options.time_name: starts * len(names)}
    if options.group_name is not None:
        cells[options.group_name] = np.repeat(names, len(starts)).tolist()
    for name in columns:
        if (column := others.get(name)) is None:
            cells[name] = [*np.bincount(bins, minlength=size).astype(float).tolist()]
        elif name in observed:
            cells[name] = [*np.bincount(bins, _amounts(table, column, options), size).tolist()]
            table.notes.append(f"Column {column.name!r} was summed in each period.")
        else:
            cells[name] = [one for one in _of_groups(table, column, member) for _ in starts]
    refuse(table.problems)
    table.notes.append(
        f"Counted {counted(len(table.rows), 'row')} by {options.count_by}, in "
        f"{counted(len(starts), 'period')} dated by their starts. A period without a case counts "
        "0. If the first or the last was not watched in full, `exclude` its rows."
    )
    rows: list[object] = [f"count of {label(start)}" for start in cells[options.time_name]]
    made = [Column(name, name, own) for name, own in cells.items()]
    return replace(table, columns=made, rows=rows, excluded=None, breaks=[])


def _periods(axis: Axis, options: DataOptions) -> tuple[list[Cell], np.ndarray]:
    """The start of each period, and the period of each row."""
    by, dating = str(options.count_by), Dating.of_label(axis.label)
    width = 7 if by in _WEEK_STARTS else 1
    if dating is None:
        if by not in ("day", "week") or options.time_unit not in (None, "days"):
            raise InputError(f'`count_by` = "{by}" needs dates, or for "day" and "week" days.')
        first = np.floor(axis.time.min())
        check_size("The table of counts", int(min(np.ptp(axis.time) / width, 1e18)), 1)
        period = ((axis.time - first) // width).astype(int)
        return (first + width * np.arange(period.max() + 1)).tolist(), period
    own = dating.dates(axis.time).astype("datetime64[M]" if by == "month" else "datetime64[D]")
    if by in _WEEK_STARTS:
        own -= (own - _WEEK_STARTS[by]) % np.timedelta64(7, "D")
    period = (own - own.min()).astype(int) // width
    starts = (own.min() + width * np.arange(period.max() + 1)).astype("datetime64[s]").tolist()
    return [one.replace(tzinfo=dating.origin.tzinfo) for one in starts], period


def _doubt_strays(table: Table, column: Column, time: np.ndarray, period: np.ndarray) -> None:
    """Warn of a few cases that lie far from all the others."""
    order = np.argsort(time)
    gaps = np.diff(period[order])
    if len(gaps) < 3:
        return
    cut = int(gaps.argmax()) + 1
    few = min(order[:cut], order[cut:], key=len)
    is_far = gaps.max() > _STRAY * max(np.median(np.sort(gaps)[-3:]), 1)
    if len(few) <= max(2, len(time) / 50) and (is_far or gaps.max() > 0.9 * period.max() > _STRAY):
        table.doubts.append(
            f"{table.place(column, int(few[0]))}: {label(column.cells[few[0]])} lies across a gap "
            f"of {gaps.max():,} periods from nearly all the other cases, and each of those counts "
            "0. Check the year, or `exclude` the row."
        )


def _doubt_counting(table: Table, used: list[str], time: np.ndarray, name: str) -> None:
    """Warn if the rows are no single cases, but have a column with their number."""
    is_regular = len(time) > 4 and np.ptp(gaps := np.diff(np.sort(time))) < 0.15 * gaps.min()
    for one in table.columns:
        texts = [label(cell) for cell in one.cells if not is_missing(cell)]
        are_counts = texts and holds_numbers(one) and all(map(str.isdigit, texts))
        is_called_so = _OF_COUNTS.search(one.name)
        if one.name not in used and are_counts and (is_called_so or is_regular):
            if not is_called_so and counts_rows(one.cells):
                continue
            table.doubts.append(
                f"`count_by` makes {name} the number of rows of {table.source}, as if each were "
                f"one case. If column {one.name!r} has the counts already, observe that, and it is "
                "summed. If not, list it in `ignore`."
            )
            return


def _amounts(table: Table, column: Column, options: DataOptions) -> np.ndarray:
    values, below = to_numbers(table, column, options.decimal)
    for index, cell in enumerate(column.cells):
        if is_missing(cell) or below[index]:
            table.complain(column, index, "a sum needs a number here. Write 0 for none.")
    return values


def _of_groups(table: Table, column: Column, member: np.ndarray) -> list[Cell]:
    found: dict[int, Cell] = {}
    for index, (group, cell) in enumerate(zip(member.tolist(), column.cells, strict=True)):
        if label(found.setdefault(group, cell)) != label(cell):
            table.complain(column, index, "with `count_by`, it must be the same in all of a group.")
    return [found[group] for group in sorted(found)]

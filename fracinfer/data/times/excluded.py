"""The times of the rows that `exclude` left out. They still end the period of an increase."""

from dataclasses import replace

import numpy as np

from fracinfer.data.options import DataOptions
from fracinfer.data.times.axis import to_axis
from fracinfer.data.times.periods import period_of
from fracinfer.data.values.cells import Cell, is_date, is_missing, is_number
from fracinfer.data.values.columns import Table
from fracinfer.data.values.groups import to_groups


def excluded_times(
    table: Table, options: DataOptions, time: np.ndarray, group: np.ndarray | None
) -> tuple[tuple[str, float], ...]:
    """The group and time of each excluded row, on the axis of the rows that are kept."""
    if (excluded := table.excluded) is None:
        return ()
    form = _form(table.candidates(options.time_name)[0].cells[0])
    cells = excluded.candidates(options.time_name)[0].cells
    excluded = excluded.take(
        [k for k, cell in enumerate(cells) if not is_missing(cell) and _form(cell) == form]
    )
    columns = [
        replace(kept, cells=kept.cells + other.cells)
        for kept, other in zip(table.columns, excluded.columns, strict=False)
    ]
    both = Table(table.source, columns, table.rows + excluded.rows, table.delimiter)
    both.day_zero = table.day_zero
    times = to_axis(both, both.candidates(options.time_name)[0], options).time
    times, names = times + (time[0] - times[0]), {"": ""}
    labels = [""] * len(times)
    if options.group_name is not None and group is not None:
        labels = to_groups(both, both.candidates(options.group_name)[0])
        names = dict(zip(labels, group.tolist(), strict=False))
    pairs = list(zip(labels, times.tolist(), strict=True))[len(time) :]
    return tuple(sorted({(names[k], t) for k, t in pairs if k in names and np.isfinite(t)}))


def _form(cell: Cell) -> str:
    return "date" if is_date(cell) else "period" if period_of(cell) and not is_number(cell) else ""

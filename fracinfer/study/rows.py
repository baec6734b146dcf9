"""The rows of a table as a study sees them, and the mistakes that show only there."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fracinfer.arrays import Flags, Floats
from fracinfer.data.observations import Data
from fracinfer.errors import InputError
from fracinfer.inference.noise import NOISES
from fracinfer.inference.unknowns import Quantity
from fracinfer.solver.inputs import Input, as_input
from fracinfer.study.mistakes import Mistakes
from fracinfer.study.schema import MAX_GROUPS, DesignTable, InputTable
from fracinfer.study.settings import Setting
from fracinfer.study.spec import Observed, Spec

MAX_UNKNOWNS = 5000
_ROWS_NAMED = 3


def planned_data(design: DesignTable, columns: Sequence[str]) -> Data:
    """A table of the design's shape, with ones that stand in for the observations."""
    given, count = design.times, design.groups or 1
    times = np.sort(
        given if isinstance(given, list) else np.linspace(given.start, given.end, given.count)
    )
    labels = np.repeat(np.arange(1, count + 1), len(times)).astype(str)
    return Data(
        time=np.tile(times, count),
        group=labels if design.groups else None,
        values={column: np.ones(len(labels)) for column in columns},
        below={column: np.zeros(len(labels), bool) for column in columns},
        places=tuple(f"design.times, entry {k + 1}" for k in range(len(times))) * count,
        t0=design.t0,
    )


class Rows:
    """The table's rows by group. They are sorted by group, then by time."""

    def __init__(self, data: Data) -> None:
        self.data = data
        self.t0 = float(data.time.min() if data.t0 is None else data.t0)
        labels = np.zeros(len(data.time)) if data.group is None else data.group
        is_first = np.append(True, labels[1:] != labels[:-1])
        self.group = np.cumsum(is_first) - 1
        self.labels = None if data.group is None else tuple(map(str, labels[is_first]))
        self.members = np.split(np.arange(len(labels)), np.flatnonzero(is_first)[1:])
        # The group's latest time before each row's own.
        starts_a_time = is_first | np.append(True, np.diff(data.time) != 0)
        before = np.where(is_first, self.t0, np.roll(data.time, 1))
        self.previous = before[starts_a_time][np.cumsum(starts_a_time) - 1]

    def refuse(self, is_wrong: Flags, column: str, problem: str) -> None:
        rows = np.flatnonzero(is_wrong)
        if rows.size:
            shown = self.data.values[column] if column else self.data.time
            places = "; ".join(
                f"{self.data.places[k]} has {shown[k]:g}" for k in rows[:_ROWS_NAMED]
            )
            rest = f" (and {len(rows) - _ROWS_NAMED} more rows)" if len(rows) > _ROWS_NAMED else ""
            raise InputError(f"{places}{rest}{f' in column {column}' if column else ''}: {problem}")

    def name(self, group: int) -> str:
        return "the data" if self.labels is None else f"group {self.labels[group]}"


def check_cells(spec: Spec, rows: Rows, mistakes: Mistakes) -> None:
    """Note the mistakes that show only beside the data."""
    with mistakes.under("data.t0"):
        problem = f"that time is before t0 = {rows.t0:g}, where the solution starts. Lower t0."
        rows.refuse(rows.data.time < rows.t0, "", problem)
    if len(rows.members) > MAX_GROUPS:
        mistakes.add(
            "data.group", f"there are {len(rows.members):,} groups; the limit is {MAX_GROUPS:,}."
        )
    for one in spec.observed:
        with mistakes.under(f"observe.{one.column}"):
            cells_of(one, rows)
    for name, table in spec.inputs.items():
        with mistakes.under(f"inputs.{name}"):
            inputs_of(name, table, rows, spec)
    for setting in spec.settings:
        with mistakes.under(setting.key):
            quantity_of(setting, rows)
    for scale in (one.scale for one in spec.observed if one.scale and one.scale.column):
        with mistakes.under(scale.key):
            column = str(scale.column)
            rows.refuse(rows.data.values[column] <= 0, column, "a noise scale must be positive.")
    per_group = sum(setting.varies_by_group for setting in spec.settings)
    if (count := len(spec.settings) + per_group * len(rows.members)) > MAX_UNKNOWNS:
        mistakes.add(
            "parameters", f"there are {count:,} quantities; the limit is {MAX_UNKNOWNS:,}."
        )


def cells_of(one: Observed, rows: Rows) -> tuple[Floats, Flags]:
    """A column's values, with the limit in place of any that were below it, and which those are."""
    column, limit, noise = one.column, one.table.detection_limit, NOISES[one.table.noise]
    value, is_below = rows.data.values[column], rows.data.below[column]
    if limit is None and (is_unknown := is_below & np.isnan(value)).any():
        raise InputError(
            f"{rows.data.places[is_unknown.argmax()]} is marked as below a limit in column "
            f"{column}, but does not say which. Give detection_limit."
        )
    if limit is not None:
        is_lifted = np.where(is_below, np.isnan(value), value < limit)
        value, is_below = np.where(is_lifted, limit, value), is_below | is_lifted
    if np.isnan(value).all():
        raise InputError(
            f"the column {column} has no values. Remove this table, or fill the column."
        )
    if noise.is_count:
        is_wrong = np.where(is_below, value <= 0, (value < 0) | (value % 1 > 0))
        remedy = "Use normal or lognormal noise for measurements."
        rows.refuse(
            is_wrong, column, f"{noise.title} noise needs counts: whole numbers from 0 up. {remedy}"
        )
    elif noise.is_relative:
        remedy = (
            "If it means too little to measure, give detection_limit; else choose another noise."
        )
        rows.refuse(value <= 0, column, f"{noise.title} noise needs positive values. {remedy}")
    if one.table.increase:
        problem = (
            "an increase needs an earlier time, and this is t0. Set t0 under [data] to the start "
            "of that period."
        )
        rows.refuse(~np.isnan(value) & (rows.data.time == rows.t0), column, problem)
    return value, is_below


def _known(column: str, rows: Rows) -> Floats:
    rows.refuse(
        rows.data.below[column],
        column,
        "it is marked as below a limit, but a known value is needed.",
    )
    return rows.data.values[column]


def inputs_of(name: str, table: InputTable, rows: Rows, spec: Spec) -> list[Any]:
    """The driver of each group."""
    data, found = rows.data, []
    is_observed = np.zeros(len(data.time), bool)
    for one in spec.observed:
        is_observed |= ~np.isnan(data.values[one.column]) | data.below[one.column]
    for group, members in enumerate(rows.members):
        if table.column is not None:
            values = _known(table.column, rows)[members]
            if np.isnan(values).all():
                raise InputError(
                    f"{rows.name(group)} has no value in column {table.column}. Add some."
                )
            driver = Input(
                data.time[members][~np.isnan(values)], values[~np.isnan(values)], table.kind
            )
        elif table.times is None or table.values is None:
            return []  # noted already
        else:
            driver = Input(table.times, table.values, table.kind)
        end = data.time[members][is_observed[members]].max(initial=rows.t0)
        try:
            found.append(as_input(driver, name, rows.t0, end))
        except InputError as error:
            raise InputError(f"in {rows.name(group)}: {error}") from None
    return found


def quantity_of(setting: Setting, rows: Rows) -> Quantity:
    if setting.varies_by_group and rows.labels is None:
        raise InputError(
            'it varies by group, but the data have none. Add group = "COLUMN" under [data].'
        )
    if setting.column is None:
        return Quantity(setting.name, setting.given, setting.spread, setting.is_separate)
    column, known = _known(setting.column, rows), []
    for group, members in enumerate(rows.members):
        values = np.unique(column[members][~np.isnan(column[members])])
        if len(values) != 1:
            raise InputError(
                f"{rows.name(group)} has {len(values)} different values in column "
                f"{setting.column}; exactly one is needed. For a value that changes in time, use "
                "[inputs]."
            )
        known.append(float(values[0]))
    return Quantity(setting.name, tuple(known))

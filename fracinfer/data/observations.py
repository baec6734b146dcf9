"""The columns that a study asks for, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import NamedTuple

import numpy as np

from fracinfer.data.files.grid import counted, refuse, rows_text
from fracinfer.data.layouts import dose_rows, second_table
from fracinfer.data.layouts.line_list import counted_cases
from fracinfer.data.layouts.long_layout import detected_columns, given_columns, quantities, spread
from fracinfer.data.layouts.times_across import has_times_across, stacked
from fracinfer.data.options import DataOptions
from fracinfer.data.source import Source, load, warn
from fracinfer.data.times.axis import to_axis
from fracinfer.data.times.dating import Dating
from fracinfer.data.times.doubts import doubts_about
from fracinfer.data.times.excluded import excluded_times
from fracinfer.data.times.parts import with_joined_time
from fracinfer.data.values.cells import is_missing, label
from fracinfer.data.values.columns import Column, Table
from fracinfer.data.values.groups import to_groups
from fracinfer.data.values.names import natural
from fracinfer.data.values.numbers import to_numbers
from fracinfer.errors import InputError, listed

_CODES_FOR_MISSING = (-99.0, -999.0, -9999.0, -999.9, -99.99, -99999.0)


@dataclass(frozen=True)
class Data:
    """The rows of a table, sorted by group (in natural order), then time, turn and values."""

    time: np.ndarray
    group: np.ndarray | None
    values: dict[str, np.ndarray]  # NaN where missing
    # True for "<0.5", whose value is 0.5, and for "BLQ", whose value is NaN.
    below: dict[str, np.ndarray] = field(default_factory=dict)
    places: tuple[str, ...] = ()  # such as "lynx.csv, row 7"
    t0: float | None = None
    time_label: str = "time"
    notes: tuple[str, ...] = ()
    turn: np.ndarray | None = None  # if rows hold doses: see `dose_rows.turns`
    excluded: tuple[tuple[str, float], ...] = ()  # the group and time of rows that were left out

    @property
    def dating(self) -> Dating | None:
        """How times turn into dates; None unless they stand for dates."""
        return Dating.of_label(self.time_label)


class Dosed(NamedTuple):
    """Among the columns of a study: those with the amounts of doses, and the observed ones."""

    amounts: Sequence[str] = ()
    observed: Sequence[str] = ()


def read_data(
    source: Source, options: DataOptions, columns: Sequence[str], dosed: Dosed | None = None
) -> Data:
    """Read the time, the group and the numeric ``columns``, or raise with all that is wrong."""
    columns, (amounts, observed) = list(dict.fromkeys(columns)), dosed or Dosed()
    keys = [options.time_name, *([] if options.group is None else [options.group])]
    table, options = _with_times_down(source, options, columns, amounts, observed or columns)
    records = dose_rows.record_columns(table, amounts, [*keys, *columns])
    table, holders, kinds = _locate(table, options, keys, columns := columns + records, amounts)
    table, kinds = _with_times(table, options, holders, kinds)
    named = {one.name: one for one in table.columns}
    time = table.candidates(options.time_name)[0]
    axis = to_axis(table, time, options)
    group = None
    if options.group is not None:
        group = np.array(to_groups(table, table.candidates(options.group)[0]), str)
    if amounts:
        dose_rows.drop_placeholders(table, [named[holders[name]] for name in observed], amounts)
    read = {
        name: _measured(table, named[name], options) for name in dict.fromkeys(holders.values())
    }
    refuse(table.problems)
    dating, none = Dating.of_label(axis.label), [""] * len(table.rows)
    if table.breaks:
        series = list(zip(none if group is None else group, kinds or none, strict=True))
        second_table.check_not_pooled(table, axis.time, series)
    table.doubts += doubts_about(table, time, axis.time, group, dating, options)
    refuse(table.problems)
    data = Data(
        time=axis.time,
        group=group,
        values={name: read[holders[name]][0] for name in columns},
        below={name: read[holders[name]][1] for name in columns},
        places=tuple(f"{table.source}, row {row}" for row in table.rows),
        t0=axis.t0,
        time_label=axis.label,
        excluded=excluded_times(table, options, axis.time, group),
    )
    if amounts:
        is_dose = dose_rows.nonzero_rows(table, amounts)
        data = replace(data, turn=dose_rows.turns(axis.time, group, is_dose))
    unread = None if amounts else dose_rows.unread_amounts(table, axis.time)
    lost = dose_rows.lost_amounts(table, amounts, options.group)
    for text in filter(None, dict.fromkeys([*table.doubts, lost, unread])):
        warn(table, text)
    if kinds is not None:
        data = _widened(table, data, kinds)
    data = _rows(data, _canonical_order(data))
    _describe(table, data, [name for name in columns if name not in (*amounts, *records)])
    return replace(data, notes=tuple(dict.fromkeys(table.notes)))


def _with_times_down(
    source: Source,
    options: DataOptions,
    columns: list[str],
    amounts: Sequence[str],
    observed: Sequence[str],
) -> tuple[Table, DataOptions]:
    """The table with one column of times, and the options that then apply."""
    times = [options.time] if isinstance(options.time, str) else options.time
    pair = [name for name in (options.names_from, options.values_from) if name is not None]
    wanted = [*times, *filter(None, [options.group]), *(pair or columns)]
    table = load(source, options, wanted[: len(times)] if options.count_by else wanted, amounts)
    second_table.refuse_if_in(table, [one for name in wanted for one in table.candidates(name)])
    if len(times) > 1:
        table = with_joined_time(table, times, options.time_name)
    if options.count_by:
        table = counted_cases(table, options, columns, observed)
        is_dated = isinstance(table.columns[0].cells[0], datetime)
        return table, options.model_copy(update={"time_format": None if is_dated else "number"})
    if has_times_across(table, options, columns):
        return stacked(table, options, columns)
    return table, options


def _locate(
    table: Table, options: DataOptions, keys: list[str], columns: list[str], amounts: Sequence[str]
) -> tuple[Table, dict[str, str], list[str] | None]:
    """The rows in use, the column that holds each quantity, and each long row's quantity."""
    absent = [name for name in columns if not table.candidates(name)]
    long, parts = given_columns(table, options), [n for c in table.columns for n in c.sources]
    if long is None and absent:
        long = detected_columns(table, absent, [*keys, *parts, *columns, *options.exclude])
    if long and not absent:
        raise InputError(
            f"`names_from` is set, but {listed(map(repr, columns))} already names a column of "
            f"{table.source}. Ask for names in {long[0].name!r}, or remove `names_from`."
        )
    key_columns = [table.find(name) for name in keys]
    found = {name: long[1] if long and name in absent else table.find(name) for name in columns}
    kinds = quantities(table, long[0], absent) if long else []
    if len(keys) == 2 and key_columns[0] and key_columns[0] is key_columns[1]:
        table.problems.append(f"`time` and `group` are the same column of {table.source}.")
    holders = {name: column.name for name, column in found.items() if column}
    owners = {one.name: name for name, one in zip(keys, key_columns, strict=True) if one}
    for name, holder in holders.items():
        if name not in absent and owners.setdefault(holder, name) != name:
            table.problems.append(
                f"{table.source} has only column {holder!r} for {owners[holder]!r} and {name!r}."
            )
    if table.problems and table.breaks:
        table.problems.append(second_table.message(table.source, table.breaks[0]))
    refuse(table.problems)
    used = {one.name for one in (*key_columns, *found.values(), *(long or ())) if one}
    used |= {name for one in key_columns if one for name in one.sources}
    if unused := [one.name for one in table.columns if one.name not in used]:
        table.notes.append(f"Columns not used: {listed(map(repr, unused))}.")
    if long is None:
        return table, holders, None
    table.notes.append(
        f"The table is long: {long[0].name!r} names the quantity, and {long[1].name!r} holds it."
    )
    for index in np.flatnonzero(dose_rows.nonzero_rows(table, amounts)):
        if kinds[index] is None:  # a dose, which needs no quantity
            kinds[index], long[1].cells[index] = absent[0], ""
    kept = [index for index, kind in enumerate(kinds) if kind is not None]
    return table.take(kept), holders, [kind for kind in kinds if kind is not None]


def _with_times(
    table: Table, options: DataOptions, holders: dict[str, str], kinds: list[str] | None
) -> tuple[Table, list[str] | None]:
    """Leave out rows with neither a time nor a value. A value without a time is a problem."""
    time = table.candidates(options.time_name)[0]
    measured = [one for one in table.columns if one.name in holders.values()]
    kept, blank = [], []
    for index, cell in enumerate(time.cells):
        if not is_missing(cell):
            kept.append(index)
        elif all(is_missing(one.cells[index]) for one in measured):
            blank.append(table.rows[index])
        else:
            remedy = "Give it, or leave the row out with `exclude`."
            table.complain(time, index, f"the time is missing. {remedy}")
    if blank:
        table.notes.append(f"Left out for having no time and no value: {rows_text(blank)}.")
    if not kept:
        raise InputError(f"{table.source} has no times in column {time.name!r}.")
    for name in set(kinds or ()) - {kinds[index] for index in kept if kinds}:
        table.problems.append(f"{table.source} has no row for {name!r} with a time.")
    return table.take(kept), kinds and [kinds[index] for index in kept]


def _measured(table: Table, column: Column, options: DataOptions) -> tuple[np.ndarray, np.ndarray]:
    values, below = to_numbers(table, column, options.decimal)
    if all(map(is_missing, column.cells)):
        table.problems.append(f"{table.source}, column {column.name!r}: there are no values.")
    for index, row in enumerate(table.rows if column.merged else ()):
        if row in column.merged:
            remedy = "Unmerge it, and write each value where it belongs."
            table.complain(column, index, f"a merged cell would count more than once. {remedy}")
    # In NONMEM's layout, a dose or a lost sample has a placeholder in DV, usually 0.
    flags = table.candidates("MDV") or table.candidates("EVID")
    if flags and column.name.upper() == "DV":
        for index in np.flatnonzero(~np.isnan(values) & ~below).tolist():
            if label(flags[0].cells[index]) == "1":
                table.complain(
                    column,
                    index,
                    f"{flags[0].name} = 1 says that this is not an observation. "
                    'If such rows are doses, add [doses.STATE] with column = "AMT". '
                    f"If not, set `exclude` to {{ {flags[0].name} = 1 }}.",
                )
    return values, below


def _widened(table: Table, data: Data, kinds: list[str]) -> Data:
    """Pivot long rows to one row for each group and time. Replicates are paired by rank."""
    long = set(kinds)
    shared = [
        np.nan_to_num(array, nan=np.inf).tolist()
        for name in data.values
        if name not in long
        for array in (data.values[name], data.below[name])
    ]
    places = [array.tolist() for array in (data.time, data.group, data.turn) if array is not None]
    keys = list(zip(*places, *shared, strict=True))
    order = _canonical_order(data).tolist()
    first, sources = spread(table.source, ((i, keys[i], kinds[i]) for i in order))
    wide = _rows(data, first)
    for name, index in sources.items():
        wide.values[name] = np.where(index >= 0, data.values[name][index], np.nan)
        wide.below[name] = (index >= 0) & data.below[name][index]
    named = (
        f"{table.source}, {rows_text([table.rows[i] for i in sorted(row) if i >= 0])}"
        for row in np.column_stack(list(sources.values())).tolist()
    )
    return replace(wide, places=tuple(named))


def _canonical_order(data: Data) -> np.ndarray:
    turns = [] if data.turn is None else [data.turn]
    keys = [data.time, *turns, *data.values.values(), *data.below.values()]
    if data.group is not None:
        names = data.group.tolist()
        rank = {name: position for position, name in enumerate(sorted(set(names), key=natural))}
        keys.insert(0, np.array([rank[name] for name in names]))
    return np.lexsort(keys[::-1])


def _rows(data: Data, index: np.ndarray) -> Data:
    return replace(
        data,
        time=data.time[index],
        group=None if data.group is None else data.group[index],
        turn=None if data.turn is None else data.turn[index],
        values={name: array[index] for name, array in data.values.items()},
        below={name: array[index] for name, array in data.below.items()},
        places=tuple(data.places[i] for i in index.tolist()),
    )


def _describe(table: Table, data: Data, columns: Sequence[str]) -> None:
    """Note what a user should know about the values in these columns before a fit."""
    if data.turn is not None:
        data = _rows(data, np.flatnonzero(data.turn % 2 == 0))
    repeated = np.diff(data.time) == 0
    if data.turn is not None:
        repeated &= np.diff(data.turn) == 0
    if data.group is not None:
        repeated &= data.group[1:] == data.group[:-1]
    if repeated.any():
        advice = " If they belong to different series, set `group`." if data.group is None else ""
        count = counted(int(repeated.sum()), "row")
        table.notes.append(f"Kept {count} with a repeated time, as replicates.{advice}")
    for name in columns:
        values, below = data.values[name], data.below[name]
        if gaps := int((np.isnan(values) & ~below).sum()):
            table.notes.append(f"Column {name!r} has {counted(gaps, 'missing cell')}.")
        if below.any():
            count = counted(int(below.sum()), "value")
            table.notes.append(f"Column {name!r} has {count} below a detection limit.")
        coded = np.isin(values, _CODES_FOR_MISSING)
        if coded.any() and not (values[~coded] < values[coded].max() / 2).any():
            index = int(coded.argmax())
            warn(
                table,
                f"{data.places[index]}, column {name!r}: {values[index]:g} was read as a "
                "measurement. If it stands for a missing one, list it in `missing`.",
            )

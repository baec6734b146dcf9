"""The columns that a study asks for, as arrays."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np

from fracinfer.data.arrays import Data
from fracinfer.data.files.grid import counted, refuse, rows_text
from fracinfer.data.layouts import second_table
from fracinfer.data.layouts.line_list import counted_cases
from fracinfer.data.layouts.long_layout import detected_columns, given_columns, quantities, spread
from fracinfer.data.layouts.times_across import has_times_across, stacked
from fracinfer.data.options import DataOptions
from fracinfer.data.quantities import read_quantities
from fracinfer.data.source import Source, load, warn
from fracinfer.data.standard import dose_rows, observed_rows, occasions
from fracinfer.data.standard.names import Roles, Standard, nonzero_rows
from fracinfer.data.times.axis import to_axis
from fracinfer.data.times.dating import Dating
from fracinfer.data.times.doubts import doubts_about
from fracinfer.data.times.excluded import excluded_times
from fracinfer.data.times.parts import with_joined_time
from fracinfer.data.values.cells import is_missing
from fracinfer.data.values.columns import Column, Table
from fracinfer.data.values.groups import to_groups
from fracinfer.data.values.replicates import doubt_about_replicates
from fracinfer.errors import InputError, listed

_CODES_FOR_MISSING = (-99.0, -999.0, -9999.0, -999.9, -99.99, -99999.0)


def read_data(
    source: Source, options: DataOptions, columns: Sequence[str], roles: Roles | None = None
) -> Data:
    """Read the time, the group and the ``columns``, or raise with all that is wrong."""
    columns = list(dict.fromkeys(columns))
    roles = roles or Roles(observed=columns)
    standard = _standard(options, columns, roles)
    table, options, subjects = _with_times_down(source, options, columns, roles, standard)
    observed_rows.refuse_other_events(table, standard)
    details = [
        name for name in dose_rows.with_details(table, standard, roles) if name not in columns
    ]
    table, holders, kinds, unused = _locate(table, options, columns + details, roles, standard)
    table, kinds = _with_times(table, options, holders, kinds)
    time, none = table.candidates(options.time_name)[0], [""] * len(table.rows)
    axis = to_axis(table, time, options)
    labels = to_groups(table, table.candidates(name)[0]) if (name := options.group_name) else none
    data = Data(
        axis.time,
        np.array(labels, str) if options.group else None,
        {},
        places=tuple(f"{table.source}, row {row}" for row in table.rows),
        t0=axis.t0,
        time_label=axis.label,
        subject=np.array([subjects.get(one, one) for one in labels], str) if subjects else None,
    )
    data = read_quantities(data, table, holders, kinds, roles, standard, options.decimal)
    refuse(table.problems)
    data = replace(data, excluded=excluded_times(table, options, axis.time, data.group))
    if table.breaks:
        second_table.check_not_pooled(table, axis.time, [*zip(labels, kinds or none, strict=True)])
    data = _with_occasions(data, table, standard, roles, time)
    table.doubts += doubts_about(
        table, time, data.time, data.group, Dating.of_label(axis.label), options
    )
    refuse(table.problems)
    if roles.amounts:
        is_dose = nonzero_rows(table, roles.amounts)
        data = replace(data, turn=dose_rows.turns(data.time, data.group, is_dose))
    doubts = [
        *table.doubts,
        *dose_rows.doubts_about_amounts(table, standard, roles, data.time, data.group),
        dose_rows.lost_amounts(table, standard, roles.amounts, options.group_name),
        _doubt_about_replicates(data, table, unused, roles.observed, kinds),
    ]
    for text in filter(None, dict.fromkeys(doubts)):
        warn(table, text)
    if kinds is not None:
        data = _widened(table, data, kinds)
    data = data.rows(data.canonical_order())
    _describe(table, data, [name for name in columns if name not in roles.amounts])
    return replace(data, notes=tuple(dict.fromkeys(table.notes)))


def _standard(options: DataOptions, columns: list[str], roles: Roles) -> Standard:
    """A column that the study reads for an end of its own has no standard meaning."""
    times = [options.time] if isinstance(options.time, str) else options.time
    own = [name for name in columns if name not in (*roles.amounts, *roles.of_doses)]
    own = [name for name in own if name in roles.observed or name.upper() != "AMT"]
    # One that says which quantity a row observes still says where a dose goes.
    long = [name for name in (options.names_from, options.values_from) if name and name != "CMT"]
    taken = [*times, *options.group_columns, *own, *long, *options.ignore]
    return Standard(taken, has_doses=bool(roles.amounts))


def _with_occasions(
    data: Data, table: Table, standard: Standard, roles: Roles, times: Column
) -> Data:
    labels = [""] * len(data.time) if data.group is None else data.group.tolist()
    if data.subject is None and (
        found := occasions.found_occasions(table, standard, roles.amounts, data.time, labels)
    ):
        subject = np.array([one or "1" for one in labels], str)
        labels = list(map("{}, {}".format, subject, found))
        data = replace(data, group=np.array(labels, str), subject=subject)
    occasions.refuse_restarts(table, standard, roles.amounts, times, data.time, labels)
    occasions.doubt_about_days(table, standard, data.time, labels)
    return data


def _doubt_about_replicates(
    data: Data, table: Table, unused: list[str], observed: Sequence[str], kinds: list[str] | None
) -> str | None:
    is_observed = np.any([~np.isnan(data.values[name]) for name in observed], axis=0)
    parts = [one.tolist() for one in (data.time, data.group, data.turn) if one is not None]
    filled = [np.isnan(data.values[name]).tolist() for name in observed]
    keys = zip(*parts, *filled, *filter(None, [kinds]), strict=True)
    own = [key if kept else None for key, kept in zip(keys, np.ravel(is_observed), strict=False)]
    return doubt_about_replicates(table, [c for c in table.columns if c.name in unused], own)


def _with_times_down(
    source: Source, options: DataOptions, columns: list[str], roles: Roles, standard: Standard
) -> tuple[Table, DataOptions, dict[str, str]]:
    """The table with one column of times and one of groups; the options that then apply; and, if
    the groups are occasions, the subject of each.
    """
    times = [options.time] if isinstance(options.time, str) else options.time
    pair = [name for name in (options.names_from, options.values_from) if name is not None]
    wanted = [*times, *options.group_columns, *(pair or columns)]
    table = load(
        source, options, wanted[: len(times)] if options.count_by else wanted, roles.amounts
    )
    second_table.refuse_if_in(table, [one for name in wanted for one in table.candidates(name)])
    table, subjects = observed_rows.without_marked_rows(table, standard), dict[str, str]()
    if pair and all(map(table.candidates, columns)) and not all(map(table.candidates, pair)):
        table.notes.append("The table is wide already, so `names_from` has no effect.")
        options = options.model_copy(update={"names_from": None, "values_from": None})
    if len(options.group_columns) > 1:
        table, subjects = occasions.with_joined_group(table, options)
    if len(times) > 1:
        table = with_joined_time(table, times, options.time_name)
    if options.count_by:
        table = counted_cases(table, options, columns, roles.observed)
        is_dated = isinstance(table.columns[0].cells[0], datetime)
        options = options.model_copy(update={"time_format": None if is_dated else "number"})
    elif has_times_across(table, options, columns):
        table, options = stacked(table, options, columns)
    return table, options, subjects


def _locate(
    table: Table, options: DataOptions, columns: list[str], roles: Roles, standard: Standard
) -> tuple[Table, dict[str, str], list[str] | None, list[str]]:
    """The rows in use, the column that holds each quantity, each long row's quantity, and the
    columns that the study leaves unexplained.
    """
    keys = [options.time_name, *filter(None, [options.group_name])]
    absent = [name for name in columns if not table.candidates(name)]
    long, parts = given_columns(table, options), [n for c in table.columns for n in c.sources]
    if long is None and absent:
        long = detected_columns(
            table, absent, [*keys, *parts, *columns, *options.exclude, *options.ignore]
        )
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
    heeded = ["EVID", "MDV", "CENS", *["OCC"] * bool(roles.amounts)]
    heeded += ["LIMIT"] if standard.column(table, "CENS") else ["BLQ"]
    used |= {one.name for name in heeded for one in standard.every(table, name)}
    if unused := [one.name for one in table.columns if one.name not in used]:
        table.notes.append(f"Columns not used: {listed(map(repr, unused))}.")
    ignored = {one.name for name in options.ignore for one in table.candidates(name)}
    unused = [name for name in unused if name not in ignored]
    if long is None:
        return table, holders, None, unused
    table.notes.append(
        f"The table is long: {long[0].name!r} names the quantity, and {long[1].name!r} holds it."
    )
    for index in np.flatnonzero(nonzero_rows(table, roles.amounts)):
        if kinds[index] is None:  # a dose, which needs no quantity
            kinds[index], long[1].cells[index] = absent[0], ""
    kept = [index for index, kind in enumerate(kinds) if kind is not None]
    return table.take(kept), holders, [kind for kind in kinds if kind is not None], unused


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
    order = data.canonical_order().tolist()
    first, sources = spread(table.source, ((i, keys[i], kinds[i]) for i in order))
    wide = data.rows(first)
    for name, index in sources.items():
        wide.values[name] = np.where(index >= 0, data.values[name][index], np.nan)
        wide.below[name] = (index >= 0) & data.below[name][index]
        if name in data.far:
            wide.far[name] = np.where(index >= 0, data.far[name][index], np.nan)
    named = (
        f"{table.source}, {rows_text([table.rows[i] for i in sorted(row) if i >= 0])}"
        for row in np.column_stack(list(sources.values())).tolist()
    )
    return replace(wide, places=tuple(named))


def _describe(table: Table, data: Data, columns: Sequence[str]) -> None:
    """Note what a user should know about the values in these columns before a fit."""
    if data.turn is not None:
        data = data.rows(np.flatnonzero(data.turn % 2 == 0))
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
        if above := int((data.far.get(name, values) > values).sum()):
            table.notes.append(f"Column {name!r} has {counted(above, 'value')} above a limit.")
        coded = np.isin(values, _CODES_FOR_MISSING)
        if coded.any() and not (values[~coded] < values[coded].max() / 2).any():
            index = int(coded.argmax())
            warn(
                table,
                f"{data.places[index]}, column {name!r}: {values[index]:g} was read as a "
                "measurement. If it stands for a missing one, list it in `missing`.",
            )

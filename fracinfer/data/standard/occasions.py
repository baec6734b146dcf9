"""Occasions: several courses of one subject, each of which starts afresh."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from fracinfer.arrays import Flags, Floats, Integers
from fracinfer.data.files.grid import refuse
from fracinfer.data.options import DataOptions
from fracinfer.data.standard.names import Standard, codes, complain_of, nonzero_rows
from fracinfer.data.times.file_order import forwards
from fracinfer.data.values.cells import is_missing, label
from fracinfer.data.values.columns import Column, Table
from fracinfer.data.values.groups import to_groups

_SHUFFLED = 0.25  # the share of its steps that go back, in a file whose order says nothing


def with_joined_group(table: Table, options: DataOptions) -> tuple[Table, dict[str, str]]:
    """The table with one more column, of labels such as "3, 2"; and each label's subject."""
    found, name = [table.find(one) for one in options.group_columns], str(options.group_name)
    refuse(table.problems)
    sources = tuple(one.name for one in found if one)
    subjects, occasions = (to_groups(table, one) for one in found if one)
    refuse(table.problems)

    def joined(own: Table, *parts: Sequence[str]) -> Table:
        made = Column(name, name, list(map("{}, {}".format, *parts)), sources=sources)
        return replace(own, columns=[*own.columns, made])

    table = joined(table, subjects, occasions)
    if excluded := table.excluded:
        parts = ([*map(label, excluded.candidates(one)[0].cells)] for one in sources)
        table.excluded = joined(excluded, *parts)
    return table, dict(zip(map(str, table.columns[-1].cells), subjects, strict=True))


def found_occasions(
    table: Table, standard: Standard, amounts: Sequence[str], time: Floats, group: Sequence[str]
) -> list[str] | None:
    """Each row's occasion, if OCC or a reset shows that time starts again within a group."""
    column, events = standard.column(table, "OCC"), standard.column(table, "EVID")
    if not (events or (column and amounts)):
        return None
    is_reset = np.isin(codes(events), (3, 4)) if events else np.zeros(len(time), bool)
    is_start = is_reset | nonzero_rows(table, amounts)
    found, is_split = [""] * len(time), False
    for rows in _members(group):
        if column and not any(is_missing(column.cells[k]) for k in rows):
            courses = _overlapping(rows, [label(column.cells[k]) for k in rows], time, is_start)
        else:
            cuts = 1 + np.flatnonzero(is_reset[rows[1:]] & (np.diff(time[rows]) < 0))
            is_in_order = len(cuts) == (np.diff(time[rows]) < 0).sum()
            courses = dict(enumerate(np.split(rows, cuts if is_in_order else []), 1))
        is_split |= len(courses) > 1
        for name, own in courses.items():
            for index in own:
                found[index] = str(name)
    if not is_split:
        if column and len(set(zip(group, column.cells, strict=True))) > len(set(group)):
            table.notes.append(f"A group is one course, though its {column.name} changes.")
        return None
    table.notes.append(
        f"Time starts again within a group, {f'with {column.name}' if column else 'at a reset'}. "
        "So each occasion starts afresh, and shares its subject's parameters."
    )
    return found


def _members(group: Sequence[str]) -> Iterator[Integers]:
    return forwards([0] * len(group), group)


def _overlapping(
    rows: Integers, labels: list[str], time: Floats, is_start: Flags
) -> dict[object, Integers]:
    """The rows by occasion. One goes on from the last, unless both have a dose or a reset and its
    times lie nearer to that one's beginning than to its end.
    """
    own = {name: rows[np.array(labels) == name] for name in dict.fromkeys(labels)}
    first, *others = sorted(own, key=lambda name: time[own[name]].min())
    courses: dict[object, Integers] = {first: own[first]}
    for name in others:
        before, is_dosed = time[courses[first]], is_start[courses[first]].any()
        is_early = time[own[name]].min() <= (before.min() + before.max()) / 2
        if is_early and is_dosed and is_start[own[name]].any():
            first, courses[name] = name, own[name]
        else:
            courses[first] = np.append(courses[first], own[name])
    return courses


def refuse_restarts(
    table: Table,
    standard: Standard,
    amounts: Sequence[str],
    times: Column,
    time: Floats,
    group: Sequence[str],
) -> None:
    """Record a problem where a group holds two courses, whose doses would be summed."""
    remedy = (
        "Number each subject's occasions in a column, and give it too, as in "
        'group = ["ID", "OCC"].'
    )
    members, is_later = list(_members(group)), np.zeros(len(time), bool)
    for rows in members:
        is_later[rows] = time[rows] > time[rows].min()
    if events := standard.column(table, "EVID"):
        problem = f"a reset would have to wipe the memory. {remedy}"
        complain_of(table, events, np.isin(codes(events), (3, 4)) & is_later, problem)
    if not amounts or table.problems:
        return
    routes = [one for name in ("CMT", "ADM") if (one := standard.column(table, name))]
    back = sum(int((np.diff(time[rows]) < 0).sum()) for rows in members)
    is_in_order, is_dose = (
        back <= _SHUFFLED * (len(time) - len(members)),
        nonzero_rows(table, amounts),
    )
    is_again = np.zeros(len(time), bool)
    for name in amounts:
        kinds = [tuple(label(one.cells[k]) for one in routes) for k in range(len(time))]
        is_own = nonzero_rows(table, [name])
        for rows in members:
            is_again[list(_restarts(rows, time, is_dose, is_own, kinds, is_in_order))] = True
    dates = standard.column(table, "DATE")
    also = (
        f' If {dates.name} has the days, set time = ["{dates.name}", "{times.name}"].'
        if dates
        else ""
    )
    problem = (
        f"time starts again within one group, so the doses would be summed. {remedy} If these are "
        f"different subjects, give each its own ID; if they are one course, sort the rows.{also}"
    )
    complain_of(table, times, is_again, problem)


def _restarts(
    rows: Integers,
    time: Floats,
    is_dose: Flags,
    is_own: Flags,
    kinds: Sequence[object],
    is_in_order: bool,
) -> Iterator[int]:
    """The first row of each run of rising times that has doses like those of the run before.

    Doses that are only listed apart from the samples, or by compartment, make no such run.
    """
    runs = np.split(rows, 1 + np.flatnonzero(np.diff(time[rows]) < 0))
    runs = [run for run in runs if is_own[run].any() and not is_dose[run].all()]
    for first, second in pairwise(runs):
        doses = [{(kinds[k], time[k]) for k in run[is_own[run]]} for run in (first, second)]
        are_alike = {kind for kind, _ in doses[0]} & {kind for kind, _ in doses[1]}
        is_before = min(at for _, at in doses[1]) < time[first[-1]]
        if doses[0] & doses[1] or (is_in_order and are_alike and is_before):
            yield int(second[0])


def doubt_about_days(table: Table, standard: Standard, time: Floats, group: Sequence[str]) -> None:
    """Warn if the times may be those of the clock, beside a column of days."""
    column = standard.column(table, "DATE")
    if not (column and standard.column(table, "AMT") and time.min() > 0 and time.max() <= 24):
        return
    if len(set(zip(group, column.cells, strict=True))) > len(set(group)):
        table.doubts.append(
            f"{table.source}: column {column.name!r} changes within a group, but is not read. "
            "If the times are those of the clock, give both columns in `time`. If not, list it "
            "in `ignore`."
        )

"""Fill a study's columns, inputs and known parameters from its data, and note what does not fit."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fracinfer.equations.doses import DoseTable
from fracinfer.equations.inputs import Input, as_input
from fracinfer.equations.latent import LatentPath, noises
from fracinfer.errors import InputError
from fracinfer.inference.model.column import ObservedColumn
from fracinfer.inference.model.unknowns.formulas import names_in
from fracinfer.inference.model.unknowns.parameter import Parameter
from fracinfer.study.config.binding.dose_tables import bind_doses
from fracinfer.study.config.binding.observations import with_observations
from fracinfer.study.config.mistakes import Mistakes
from fracinfer.study.config.rows import Rows
from fracinfer.study.config.schema import MAX_GROUPS
from fracinfer.study.config.spec import Spec

MAX_UNKNOWNS = 5000
MAX_COEFFICIENTS = 2000  # of the paths of one group: the search costs the cube of their number


def bind(
    spec: Spec, rows: Rows, mistakes: Mistakes
) -> tuple[list[dict[str, Input]], list[DoseTable]]:
    """Complete the spec's parameters, columns and paths in place.

    Returns each group's inputs and doses.
    """
    with mistakes.under("data.t0"):
        problem = f"that time is before t0 = {rows.t0:g}, where the solution starts. Lower t0."
        rows.refuse(rows.data.time < rows.t0, "", problem)
    if (groups := len(rows.members)) > MAX_GROUPS:
        mistakes.add("data.group", f"there are {groups:,} groups; the limit is {MAX_GROUPS:,}.")
    for index, parameter in enumerate(spec.parameters):
        with mistakes.under(parameter.key):
            is_amount = any(parameter.column == one.column for one in spec.dosings)
            spec.parameters[index] = _with_known_values(parameter, rows, is_amount)
    doses, pending = bind_doses(spec, rows, mistakes)
    for index, column in enumerate(spec.columns):
        with mistakes.under(f"observe.{column.name}"):
            spec.columns[index] = with_observations(column, rows, pending, mistakes)
    inputs: list[dict[str, Input]] = [{} for _ in range(groups)]
    for name, table in spec.inputs.items():
        with mistakes.under(f"inputs.{name}"):
            if table.column or table.times is not None:
                for own, one in zip(inputs, _inputs(name, spec, rows), strict=True):
                    own[name] = one
    subjects, occasions = rows.grouping.subjects, rows.grouping.occasions
    count = sum(1 + subjects * bool(one.group_variable) for one in spec.parameters)
    if count > MAX_UNKNOWNS:
        mistakes.add(
            "parameters", f"there are {count:,} quantities; the limit is {MAX_UNKNOWNS:,}."
        )
    room = min((MAX_UNKNOWNS - count) // subjects, MAX_COEFFICIENTS) // occasions
    for index, path in enumerate(spec.paths):
        with mistakes.under(path.key):
            spec.paths[index] = path = _with_knots(path, *span_and_gap(spec.columns, rows.t0), room)
            room -= path.size
    return inputs, doses


def span_and_gap(columns: Sequence[ObservedColumn], t0: float) -> tuple[float, float]:
    """From t0 to the last observation, and the median gap between a group's times."""
    pairs = [np.column_stack([one.group, one.time]) for one in columns]
    group, time = np.unique(np.concatenate([np.empty((0, 2)), *pairs]), axis=0).T
    span, gaps = float(time.max(initial=t0)) - t0, np.diff(time)[np.diff(group) == 0]
    return span, float(np.median(gaps)) if gaps.size else span


def _with_knots(path: LatentPath, span: float, gap: float, room: int) -> LatentPath:
    if span <= 0:
        raise InputError("it acts after t0, and nothing is observed then. Remove it, or lower t0.")
    path = replace(path, spacing=gap if math.isnan(path.spacing) else path.spacing)
    if (size := span / path.spacing + 3) > room:
        raise InputError(
            f"a spacing of {path.spacing:g} makes {size:,.0f} coefficients in each group. The "
            f"limits of {MAX_COEFFICIENTS:,} in a group and {MAX_UNKNOWNS:,} quantities in all "
            f"leave room for {max(room, 0):,}. Give a larger spacing."
        )
    return path.over(span)


def _inputs(name: str, spec: Spec, rows: Rows) -> Iterator[Input]:
    """For each group. One that only means use is needed only at their times, and there it takes
    each row's own value.
    """
    table, scales = spec.inputs[name], [one.scale for one in noises(spec.paths)]
    flows = [one.mean for one in spec.columns if one.is_flow]
    drives = name in (*(spec.model.inputs if spec.model else ()), *names_in(*scales, *flows))
    users = [one for one in spec.columns if drives or name in names_in(*one.expressions)]
    values = rows.known(table.column, (table.levels or {}).items()) if table.column else np.empty(0)
    if table.column and not drives:
        spec.columns = [
            replace(one, inputs={**one.inputs, name: values[one.rows]})
            if one in users and not one.is_increase and one.rows.size
            else one
            for one in spec.columns
        ]
    for group, members in enumerate(rows.members):
        if table.column is None:
            found = Input(table.times or (), table.values or (), table.kind)
        elif not (given := members[~np.isnan(values[members])]).size:
            raise InputError(f"{rows.name(group)} has no value in column {table.column}. Add some.")
        elif drives:
            found = Input(rows.data.time[given], values[given], table.kind)
        else:
            times, which = np.unique(rows.data.time[given], return_inverse=True)
            found = Input(times, np.bincount(which, values[given]) / np.bincount(which), table.kind)
        needed = [t[one.group == group] for one in users for t in (one.previous, one.time)]
        times = np.concatenate([[rows.t0] if drives else [], *needed])
        found = _through_its_period(found, users, group) if table.column else found
        try:
            yield as_input(found, name, times.min(), times.max()) if times.size else found
        except InputError as error:
            raise InputError(f"in {rows.name(group)}: {error}") from None


def _through_its_period(given: Input, columns: list[ObservedColumn], group: int) -> Input:
    """A row that is dated by its start gives the input for all of its period, if it is the last."""
    last = given.times[-1]
    dated = [one for one in columns if one.is_dated_by_start]
    ends = [end for one in dated for end in one.time[(one.group == group) & (one.previous == last)]]
    if not ends or given.kind == "step":
        return given
    return Input([*given.times, max(ends)], [*given.values, given.values[-1]], given.kind)


def _with_known_values(parameter: Parameter, rows: Rows, is_amount: bool) -> Parameter:
    """If its column ``is_amount`` of doses, their rows do not count."""
    if parameter.group_variable and rows.labels is None:
        raise InputError(
            'it varies by group, but the data have none. Add group = "COLUMN" under [data].'
        )
    if parameter.column is None:
        return parameter
    column, known = (
        np.where(is_amount & rows.is_dose, np.nan, rows.known(parameter.column, parameter.levels)),
        [],
    )
    if is_amount and np.isnan(column).all():
        raise InputError(f"[doses] gives the amounts in {parameter.column} already. Start from 0.")
    subject_of = rows.grouping.subject_of
    for group, members in enumerate(rows.members):
        if np.isnan(column[members]).all():  # it may be given once for all of a subject's occasions
            members = np.flatnonzero(subject_of[rows.group] == subject_of[group])
        values = np.unique(column[members][~np.isnan(column[members])])
        if len(values) != 1:
            raise InputError(
                f"{rows.name(group)} has {len(values)} different values in column "
                f"{parameter.column}; exactly one is needed. For a value that changes in time, use "
                "[inputs]."
            )
        known.append(float(values[0]))
    return replace(parameter, known=tuple(known))

"""Fill an observed column from the data, and refuse the values that its noise cannot have."""

from dataclasses import replace

import numpy as np

from fracinfer.arrays import Flags, Floats, Integers
from fracinfer.equations.codegen.calculator import Calculator
from fracinfer.errors import InputError
from fracinfer.inference.model.column import ObservedColumn
from fracinfer.inference.model.noise import argument
from fracinfer.study.config.binding.periods import periods
from fracinfer.study.config.mistakes import Mistakes
from fracinfer.study.config.rows import Rows


def with_observations(
    column: ObservedColumn, rows: Rows, pending: Integers, mistakes: Mistakes
) -> ObservedColumn:
    value, far = _censored(column, rows)
    is_below = far < value
    name, noise, is_observed = column.name, column.noise, ~np.isnan(value)
    if not is_observed.any():
        raise InputError(f"the column {name} has no values. Remove this table, or fill the column.")
    if noise.standardised is None:
        problem = (
            f"under {noise.title} noise, a value can only be below a limit, and not above one."
        )
        rows.refuse(far > -np.inf, name, problem)
    if noise.is_count:
        is_wrong = np.where(is_below, value <= 0, (value < 0) | (value % 1 > 0))
        remedy = "Use normal or lognormal noise for measurements."
        problem = f"{noise.title} noise needs counts: whole numbers from 0 up. {remedy}"
        rows.refuse(is_wrong, name, problem)
    elif noise.is_positive:
        remedy = (
            "If it means too little to measure, give detection_limit; else choose another noise."
        )
        rows.refuse(value <= 0, name, f"{noise.title} noise needs positive values. {remedy}")
    start = end = rows.data.time - 1j * pending
    if column.is_increase:
        start, end = periods(column, rows, is_observed, pending, mistakes)
        remedy = (
            'If each time marks the start of its period, give dated_by = "start". If it marks the '
            "end, set t0 under [data] to the start of the first period."
        )
        problem = f"an increase needs an earlier time, and this is t0. {remedy}"
        rows.refuse(is_observed & (end.real == rows.t0), name, problem)

    if column.is_correlated:
        _check_correlated(name, is_observed, ~np.isnan(far), rows)

    known = {
        k: _constant(k, column, rows) for k, c in column.constants.items() if isinstance(c, str)
    }
    for key, values in known.items():
        where = f"column {column.constants[key]}"
        rows.refuse(
            is_observed & np.isnan(values), name, f"its {key} in {where} is missing. Add it."
        )
        noise.check_constant(key, values[is_observed], where)
    constants = {**column.constants, **known}
    if noise.largest.free_symbols and len(constants) == len(noise.constants):
        largest = Calculator({argument(k).name: v for k, v in constants.items()})(noise.largest)
        problem = f"that is more than its {' or '.join(constants)} allows. Correct one of them."
        rows.refuse((value > largest) & ~is_below, name, problem)
    return (
        replace(
            column,
            rows=np.arange(len(value)),
            group=rows.group,
            value=value,
            far=far,
            known=known,
        )
        .between(start, end)
        .only(is_observed)
    )


def _check_correlated(name: str, is_observed: Flags, is_censored: Flags, rows: Rows) -> None:
    remedy = "Use independent errors, and let a factor in the mean drift instead."
    rows.refuse(
        is_censored, name, f"a value beyond a limit cannot have a correlated error. {remedy}"
    )
    kept, is_repeat = np.flatnonzero(is_observed), np.zeros(len(is_observed), bool)
    is_repeat[kept[1:]] = (np.diff(rows.data.time[kept]) == 0) & (np.diff(rows.group[kept]) == 0)
    problem = "its time is repeated, and correlated errors at one time would be equal."
    rows.refuse(is_repeat, name, f"{problem} {remedy} Or average the repeats.")


def _censored(column: ObservedColumn, rows: Rows) -> tuple[Floats, Floats]:
    """A column's values, with the limit in place of any that were beyond it; and their `far`."""
    value, is_below = rows.data.values[column.name], rows.data.below[column.name]
    far = rows.data.far.get(column.name, np.full(len(value), np.nan))
    if column.limit is not None:
        is_lifted = np.where(is_below, np.isnan(value), (value < column.limit) & np.isnan(far))
        value, is_below = np.where(is_lifted, column.limit, value), is_below | is_lifted
    elif (is_unknown := is_below & np.isnan(value)).any():
        raise InputError(
            f"{rows.data.places[is_unknown.argmax()]} is marked as below a limit in column "
            f"{column.name}, but does not say which. Give detection_limit."
        )
    is_open = np.isnan(far) | (column.noise.is_relative & (far <= 0))  # nothing lies below zero
    return value, np.where(is_below & is_open, -np.inf, far)


def _constant(key: str, column: ObservedColumn, rows: Rows) -> Floats:
    """A scale that has one value in a group need not be repeated on each of its rows."""
    values = rows.known(str(column.constants[key])).copy()
    for members in rows.members if key not in column.noise.constants else ():
        if len(own := np.unique(values[members][~np.isnan(values[members])])) == 1:
            values[members] = own
    return values

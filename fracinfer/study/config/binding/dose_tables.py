"""Each group's doses, from a study's lists and from the dosing rows of its data."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fracinfer.arrays import Flags, Floats, Integers
from fracinfer.equations.codegen.calculator import Calculator
from fracinfer.equations.doses import MAX_DOSES, DoseTable
from fracinfer.equations.inputs import rounding
from fracinfer.equations.latent import drifts
from fracinfer.errors import InputError, listed
from fracinfer.inference.model.unknowns.formulas import resolved, with_sources
from fracinfer.inference.model.unknowns.parameter import Parameter
from fracinfer.study.config.mistakes import Mistakes
from fracinfer.study.config.rows import Rows
from fracinfer.study.config.spec import Spec
from fracinfer.study.config.tables.doses import Amount, Dosing

# Among the events of one time, listed doses come first. As in NONMEM, additional ones come last.
_FIRST, _LAST = -1, np.inf
MAX_DOSES_IN_ALL = 2_000_000


class _Doses(NamedTuple):
    """The doses of one table, in all groups."""

    group: Integers
    turn: Floats
    time: Floats
    duration: Floats
    weight: Floats
    slot: Integers


class Doses(NamedTuple):
    tables: list[DoseTable]  # for each group; none if the study has no doses
    pending: Integers  # for each row of the data: the boluses that follow it at its own time


def weight_and_slot(amount: Amount, parameters: Sequence[Parameter]) -> tuple[float, int]:
    """An amount as a weight, and the slot of theta that it multiplies."""
    names = [one.name for one in parameters if one.role == "dose"]
    return (1.0, 1 + names.index(amount)) if isinstance(amount, str) else (amount, 0)


def bind_doses(spec: Spec, rows: Rows, mistakes: Mistakes) -> Doses:
    states, dosings = (spec.model.states, spec.dosings) if spec.model else ((), [])
    pending, blocks = np.zeros(len(rows.group), np.int64), list[Floats]()
    for dosing in dosings:
        with mistakes.under(dosing.key):
            amounts = np.array([weight_and_slot(one, spec.parameters) for one in dosing.amounts])
            room = MAX_DOSES_IN_ALL - sum(map(len, blocks))
            if dosing.column is None:
                found = _listed(dosing, amounts, rows, room)
            else:
                found = _from_rows(dosing, amounts, rows, room, spec, mistakes)
            if found.time.min() < rows.t0:
                raise InputError(
                    f"a dose at {found.time.min():g} is before t0 = {rows.t0:g}, where the "
                    "solution starts. Give a lower t0 under [data]."
                )
            state = np.full(len(found.time), states.index(dosing.state))
            blocks.append(np.column_stack([*found[:2], state, *found[2:]]))
    if not blocks:
        return Doses([], pending)
    with mistakes.under("doses"):
        _refuse_lost_doses(dosings, rows)
    every = np.concatenate(blocks)
    every, tables = every[np.lexsort((every[:, 1], every[:, 0]))], []
    parts = np.split(every[:, 1:], np.searchsorted(every[:, 0], range(1, len(rows.members))))
    for members, part in zip(rows.members, parts, strict=True):
        tables.append(table := DoseTable.of([tuple(part[:, 1:].T)]))
        if len(part) > MAX_DOSES:
            mistakes.add("doses", f"a group has {len(part):,} doses; the limit is {MAX_DOSES:,}.")
        is_bolus, times = table.duration == 0, rows.data.time[members]
        for time, turn in zip(table.time[is_bolus], part[is_bolus, 0], strict=True):
            slack = rounding(rows.t0, time)
            now = members[slice(*np.searchsorted(times, [time - slack, time + slack + 1e-300]))]
            pending[now] += rows.turn[now] < turn
    return Doses(tables, pending)


def listed_doses(
    dosings: Sequence[Dosing], states: Sequence[str], parameters: Sequence[Parameter], rows: Rows
) -> DoseTable:
    """The doses that every group gets, without those in the rows of the data."""
    parts = []
    for one in (one for one in dosings if one.column is None):
        amounts = np.array([weight_and_slot(amount, parameters) for amount in one.amounts])
        found = _listed(one, amounts, rows, MAX_DOSES_IN_ALL)
        parts.append((states.index(one.state), *(x[found.group == 0] for x in found[2:])))
    return DoseTable.of(parts)


def _require_room(counts: Any, room: int) -> None:
    """Refuse too many doses before they are written out. ``counts`` are those of the groups."""
    if counts.max() > MAX_DOSES:
        raise InputError(f"a group has {counts.max():,.0f} doses; the limit is {MAX_DOSES:,}.")
    if counts.sum() > room:
        raise InputError(
            f"there are {counts.sum():,.0f} doses in all groups; the limit for a study is "
            f"{MAX_DOSES_IN_ALL:,}. Join some into infusions, or fit fewer groups."
        )


def _listed(dosing: Dosing, amounts: Floats, rows: Rows, room: int) -> _Doses:
    _require_room(np.full(len(rows.members), len(dosing.times)), room)
    duration = np.abs(amounts[:, 0]) / dosing.rate if dosing.rate else dosing.duration or 0
    group = np.arange(len(rows.members))[:, None]
    fields = np.broadcast_arrays(group, _FIRST, dosing.times, duration, *amounts.T)
    return _Doses(*(field.ravel() for field in fields))


def _cells(rows: Rows, name: Any) -> Floats:
    """A column, with 0 where it is empty or where the table has no such column."""
    if name not in rows.data.values:
        return np.zeros(len(rows.group))
    return np.nan_to_num(rows.known(name))


def _compartments(rows: Rows) -> Any:
    """Each row's CMT as text, in lower case."""
    words = rows.words("CMT") if "CMT" in rows.data.values else [""] * len(rows.group)
    return np.array([word.casefold() or "0" for word in words])


def _from_rows(
    dosing: Dosing, factor: Floats, rows: Rows, room: int, spec: Spec, mistakes: Mistakes
) -> _Doses:
    column = str(dosing.column)
    amount = _cells(rows, column)
    is_dose = amount != 0
    if dosing.compartment is not None:
        is_dose &= _compartments(rows) == str(dosing.compartment).casefold()
    elif len(kinds := np.unique(_compartments(rows)[is_dose])) > 1:
        example = kinds[0] if kinds[0].isdigit() else f'"{kinds[0]}"'
        raise InputError(
            f"the amounts in {column} go to the compartments {listed(kinds)} of CMT or ADM. Say "
            f"which one is this state's, as in compartment = {example}."
        )
    if not is_dose.any():
        raise InputError(f"no row has an amount for it in column {column}. Add some, or remove it.")
    if "EVID" in rows.data.values:
        problem = "this row has an amount, but is not marked as a dose. Set EVID to 1."
        rows.refuse(is_dose & ~np.isin(_cells(rows, "EVID"), (1, 3, 4)), "EVID", problem)

    extra, interval = _cells(rows, "ADDL") * is_dose, _cells(rows, "II")
    problem = f"additional doses need a whole number below {MAX_DOSES:,}, and their interval in II."
    is_wrong = (extra < 0) | (extra % 1 > 0) | (extra >= MAX_DOSES) | (interval <= 0)
    rows.refuse((extra != 0) & is_wrong, "ADDL", problem)
    _require_room(np.bincount(rows.group, is_dose + extra), room)
    duration, has_rate = _durations(dosing, amount, is_dose, rows, "DUR" in spec.known_columns)
    if (is_dose & has_rate).any() and dosing.amounts != (1.0,):
        duration = duration * np.where(has_rate, _stretch(dosing, spec, rows, mistakes), 1)
    row = np.repeat(np.arange(len(amount)), (is_dose + extra).astype(int))
    repeat = np.arange(len(row)) - np.searchsorted(row, row)
    return _Doses(
        rows.group[row],
        np.where(repeat, _LAST, rows.turn[row]),
        rows.data.time[row] + repeat * interval[row],
        duration[row],
        amount[row] * factor[0, 0],
        np.full(len(row), factor[0, 1]),
    )


def _durations(
    dosing: Dosing, amount: Floats, is_dose: Flags, rows: Rows, is_named: bool
) -> tuple[Floats, Flags]:
    """Of each row, and whether a rate gave it. An empty cell or a 0 means a bolus.

    A column DUR counts unless the study gives its own rate or duration, or ``is_named`` for more.
    """

    def given(name: str | float) -> Floats:
        values = _cells(rows, name) if isinstance(name, str) else np.full(len(amount), name)
        problem = (
            "a duration or a rate cannot be negative, nor be fitted. Give the duration itself."
        )
        rows.refuse(is_dose & (values < 0), str(name), problem)
        return values

    if dosing.duration:
        own = dosing.duration[0] if isinstance(dosing.duration, tuple) else dosing.duration
        return given(own), np.zeros(len(amount), bool)
    duration = given("DUR" if dosing.rate is None and not is_named else 0.0)
    is_dose = is_dose & (duration == 0)
    rate = given("RATE" if dosing.rate is None else dosing.rate)
    has_rate = is_dose & (rate > 0)
    return np.where(has_rate, np.abs(amount) / np.where(has_rate, rate, 1), duration), has_rate


def _stretch(dosing: Dosing, spec: Spec, rows: Rows, mistakes: Mistakes) -> Any:
    """What a factor on the amounts does to the duration of each row's infusion."""
    (factor,) = dosing.amounts
    if dosing.factor_scales is None:
        mistakes.warn(
            f"{dosing.key}: the factor on the amounts scales each infusion's RATE and keeps its "
            "duration, as in Monolix. NONMEM keeps the rate and scales the duration. Choose with "
            'factor_scales = "rate" or "duration".'
        )
    if dosing.factor_scales != "duration" or mistakes:
        return 1.0
    if not isinstance(factor, str):
        return abs(factor)
    (found,) = [one for one in resolved(spec.parameters) if one.name == factor]
    sources = with_sources([factor], spec.parameters)
    if not found.is_fixed or any(path.target in sources for path in drifts(spec.paths)):
        raise InputError(
            "a duration cannot be fitted, so to scale it the factor must be known and constant. "
            'Fix the factor, or give factor_scales = "rate".'
        )
    known = {one.name: np.array(one.known)[rows.group] for one in spec.parameters if one.known}
    return np.abs(Calculator(known)(found.centre))


def _refuse_lost_doses(dosings: Sequence[Dosing], rows: Rows) -> None:
    for column in {one.column for one in dosings if one.column}:
        kinds = [one.compartment for one in dosings if one.column == column]
        if None not in kinds:
            is_taken = np.isin(_compartments(rows), [str(kind).casefold() for kind in kinds])
            problem = "no state takes this dose, by its CMT. Add [doses.STATE] for it."
            rows.refuse((_cells(rows, column) != 0) & ~is_taken, column, problem)

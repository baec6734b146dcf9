"""Counts that are not what the study takes them for."""

import re

import numpy as np

from fracinfer.equations.model import plain_model
from fracinfer.inference.model.column import ObservedColumn
from fracinfer.inference.model.unknowns.formulas import names_in
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.config.mistakes import Mistakes

_CUMULATIVE = re.compile(r"^C$|(?i:(?<![a-z])(cum|total|confirmed))")
_FEW_FALLS = 0.25  # of the steps. With more, the column is no running total, whatever its name.


def doubt_counts(study: CheckedStudy, mistakes: Mistakes) -> None:
    for column in study.columns if not study.is_planned else ():
        doubt = _after_blanks if column.is_increase else _falling_total
        if text := doubt(column, study):
            mistakes.warn(text)


def _after_blanks(column: ObservedColumn, study: CheckedStudy) -> str | None:
    """A week's total after six empty cells would be taken for that of one day."""
    others = column.time if column.is_dated_by_start else column.previous
    group, data = study.rows.group, study.rows.data
    is_blank = (
        np.isnan(data.values[column.name]) & ~study.rows.is_dose & (data.time > study.rows.t0)
    )
    blanks = set(zip(group[is_blank], data.time[is_blank], strict=True))
    blanks -= set(zip(column.group, column.date, strict=True))
    is_beside = np.array([pair in blanks for pair in zip(column.group, others, strict=True)])
    gaps = np.diff(column.date[is_beside])[np.diff(column.group[is_beside]) == 0]
    is_regular = len(gaps) >= 2 and np.mean(np.isclose(gaps, np.median(gaps), rtol=0.11)) > 0.75
    if not (is_regular or is_beside.mean() > 0.5):
        return None
    first = is_beside.argmax()
    return (
        f"{data.places[column.rows[first]]} (and {is_beside.sum() - 1} more): {column.name} is "
        f"taken as the increase over a period of {(column.time - column.previous)[first]:g}, since "
        "the empty cell beside it ends a period too. If it is the total for the empty rows as "
        "well, remove those rows."
    )


def _falling_total(column: ObservedColumn, study: CheckedStudy) -> str | None:
    plain, kept = plain_model(study.model), column.only(~column.is_censored)
    states = names_in(column.mean) & set(plain.states)
    only_gathers = bool(states) and not any(map(plain.uses, states))
    is_total = only_gathers or any(map(_CUMULATIVE.search, (column.name, *states)))
    is_step = kept.follows & (kept.time > kept.time[kept.last])
    is_fall = is_step & (kept.value < kept.value[kept.last])
    if (
        not is_total
        or (kept.value % 1).any()
        or not 0 < is_fall.sum() <= _FEW_FALLS * is_step.sum()
    ):
        return None
    first = is_fall.argmax()
    return (
        f"{study.rows.data.places[kept.rows[first]]}: {column.name} seems to be a cumulative "
        f"count, but it falls from {kept.value[first - 1]:g} to {kept.value[first]:g}. Correct it, "
        "or fit the new cases with flow, since each total repeats all the earlier errors."
    )

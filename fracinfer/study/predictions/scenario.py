"""What a forecast may change: the values of parameters, inputs and doses."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fracinfer.arrays import Floats
from fracinfer.equations.doses import NO_DOSES, DoseTable, read_doses
from fracinfer.equations.inputs import as_input
from fracinfer.equations.lowering import WhatIf
from fracinfer.equations.model import plain_model
from fracinfer.errors import FracinferWarning, InputError, require_known, shown, suggestion
from fracinfer.inference.model.prediction import Wanted
from fracinfer.inference.model.unknowns.formulas import changeable, names_in, with_sources
from fracinfer.study.config.binding.dose_tables import weight_and_slot
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.values import finite


def last_time(study: CheckedStudy) -> float:
    return max(float(column.time.max()) for column in study.columns)


def read_what_if(study: CheckedStudy, params: Any, starting: Any) -> WhatIf | None:
    if params is not None and not isinstance(params, Mapping):
        raise InputError(f"params must map names to what-if values; got {shown(params)}.")
    if not params:
        if starting is not None:
            raise InputError(
                "starting says when what-if values begin. Give them too, or leave it out."
            )
        return None
    plain = plain_model(study.model)
    of_memory = plain.derivative.parameters
    known = changeable(study.parameters, plain.constant_parameters)
    for name in (name for name in params if name not in known):
        if name in ("q", *of_memory, *(one.name for one in study.free_orders)):
            raise InputError(
                f"{name} defines the memory itself, so it cannot change midway. Fit another study."
            )
        if any(one.name == name for one in study.parameters):
            raise InputError(
                f"{name} cannot take a what-if value: no equation, mean or dose follows it "
                f"after t0. Change one that they do follow. {suggestion('', known)}"
            )
        raise InputError(f"There is no parameter {shown(name)}. {suggestion(name, known)}")
    for dosing in (one for one in study.dosings if one.factor_scales == "duration"):
        for name in with_sources(map(str, dosing.amounts), study.parameters) & set(params):
            raise InputError(
                f"{name} sets the duration of the infusions of {dosing.state}, which a what-if "
                "value cannot change. Give the new infusions as doses."
            )
    start = last_time(study) if starting is None else finite(starting, "starting")
    if start < study.rows.t0:
        raise InputError(
            f"starting is {start:g}, which is before t0 = {study.rows.t0:g}. Give a later time."
        )
    values = {name: finite(value, f"params[{name!r}]") for name, value in params.items()}
    return WhatIf(values, start)


def read_inputs(study: CheckedStudy, given: Any, times: Floats) -> dict[str, Any]:
    """A forecast's inputs. They replace the study's, or columns of a noise's constants."""
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"inputs must map names to fi.Input; got {shown(given)}.")
    inputs = dict(given or {})
    columns = [str(one.constants[key]) for one in study.columns for key in one.known]
    known = [*study.inputs[0], *columns]
    require_known(inputs, known, "inputs has {}, which the study does not.")
    _warn_of_held_constants(study, times, inputs)
    return inputs


def check_reach(
    study: CheckedStudy, wanted: Sequence[Wanted], what_if: WhatIf | None, inputs: dict[str, Any]
) -> dict[str, Any]:
    """Check that what-if values begin within the forecast, and that the inputs span it."""
    end = max(one.time.max() for part in wanted for one in part.columns)
    if what_if is not None and end <= what_if.starting and what_if.starting > study.rows.t0:
        warnings.warn(
            f"The what-if values begin at {what_if.starting:g}, and the forecast ends at {end:g}, "
            "so they have no time to act. Give an earlier `starting`, or later times.",
            FracinferWarning,
            stacklevel=4,
        )
    # The solver checks its own inputs. The others are needed only where a column uses them.
    solved, inputs = study.statistical_model.lowered.plain.inputs, dict(inputs)
    for name in (name for name in study.inputs[0] if name not in solved):
        for part, own in zip(wanted, study.inputs, strict=True):
            users = [one for one in part.columns if name in names_in(*one.expressions)]
            times = np.concatenate([[], *(ends.real for one in users for ends in one.ends)])
            if times.size:
                found = as_input(inputs.get(name, own[name]), name, times.min(), times.max())
                inputs |= {name: found} if name in inputs else {}
    return inputs


def _warn_of_held_constants(study: CheckedStudy, times: Floats, inputs: Mapping[str, Any]) -> None:
    for column in study.columns:
        for key, values in column.known.items():
            name, is_new = column.constants[key], not np.isin(times, column.date).all()
            if name not in inputs and is_new and np.diff(values)[column.follows[1:]].any():
                warnings.warn(
                    f"The {key} of {column.name} varies in the data, so at a new time it keeps its "
                    f"latest value. To set it, give inputs={{{name!r}: ...}} to fit.forecast.",
                    FracinferWarning,
                    stacklevel=5,
                )


def read_new_doses(study: CheckedStudy, given: Any) -> list[DoseTable]:
    """The doses that a forecast adds, for each group."""
    if not isinstance(given, Mapping):
        return [_table(study, given)] * study.space.groups
    if given and not study.rows.labels:
        raise InputError(
            "doses are given by group, but the data have none. Give a list of fi.Dose."
        )
    tables = [NO_DOSES] * study.space.groups
    for label, doses in given.items():
        for group in study.rows.groups_of(label):
            tables[group] = tables[group].joined(_table(study, doses))
    return tables


def _table(study: CheckedStudy, given: Any) -> DoseTable:
    """New doses as a table. Any factor on the data's amounts applies to them too."""
    rows = []
    for dose in read_doses(given, plain_model(study.model)):
        if min(dose.times) < study.rows.t0:
            raise InputError(
                f"A dose at {min(dose.times):g} is before t0 = {study.rows.t0:g}. Give times on "
                f"the data's own axis ({study.rows.data.time_label})."
            )
        factors = {d.amounts[0] for d in study.dosings if d.column and d.state == dose.state}
        if len(factors) > 1:
            raise InputError(
                f"The study has several factors on the doses of {dose.state}, so a new one is "
                "ambiguous. Add it to the data as a dosing row, and fit again."
            )
        weight, slot = weight_and_slot(factors.pop() if factors else 1.0, study.parameters)
        state = study.model.states.index(dose.state)
        rows.append((state, dose.times, dose.duration, weight * np.array(dose.amounts), slot))
    return DoseTable.of(rows)

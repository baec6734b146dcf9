"""What a scenario changes: the values of parameters, inputs and doses."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from fracinfer.data.times.dating import is_date
from fracinfer.equations.doses import NO_DOSES, Dose, DoseTable, read_doses
from fracinfer.equations.inputs import Input, read_input
from fracinfer.equations.lowering import NewValue, WhatIf
from fracinfer.equations.model import plain_model
from fracinfer.errors import InputError, require_known, shown, suggestion
from fracinfer.inference.model.unknowns.formulas import changeable, names_in, with_sources
from fracinfer.study.config.binding.dose_tables import weight_and_slot
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.config.mistakes import Mistakes
from fracinfer.study.config.outcomes import last_time, read_constant, time_of
from fracinfer.study.config.schema import InputTable, NewDosesTable, ScenarioTable
from fracinfer.values import finite

MAX_SCENARIOS, MAX_STEPS = 100, 100  # the second is for the values of one name


class Scenario(NamedTuple):
    what_if: WhatIf
    inputs: dict[str, Input]  # they replace the study's, or the columns of a noise's constants
    doses: list[DoseTable] | None  # for each group, to be added
    is_by_group: bool = False  # the doses name their groups

    @property
    def starting(self) -> float | None:
        return min((one.starting for one in self.what_if), default=None)


def read_scenario(
    study: CheckedStudy, params: Any, starting: Any, inputs: Any, doses: Any
) -> Scenario:
    """From the keywords of a forecast."""
    what_if, inputs = read_what_if(study, params, starting), _read_inputs(study, inputs)
    tables = None if doses is None else read_new_doses(study, doses)
    return Scenario(what_if, inputs, tables, isinstance(doses, Mapping))


def scenario_of(study: CheckedStudy, keywords: Any) -> Scenario:
    """The same from a mapping, in which doses and inputs may be tables, as in a study file."""
    if not isinstance(keywords, Mapping):
        raise InputError(
            f'a scenario is keywords of a forecast, as in {{"params": {{"k": 0.2}}}}; got '
            f"{shown(keywords)}."
        )
    require_known(keywords, ScenarioTable.model_fields, "a scenario has no key {}.")
    params, inputs = (_with_inputs(keywords.get(key)) for key in ("params", "inputs"))
    return read_scenario(
        study, params, keywords.get("starting"), inputs, as_doses(keywords.get("doses"))
    )


def _section(kind: Any, given: Mapping[str, Any], what: str) -> Any:
    found = (mistakes := Mistakes(what)).section(kind, given, "")
    mistakes.raise_any()
    return found


def _with_inputs(given: Any) -> Any:
    def read(entry: Any) -> Any:
        if not isinstance(entry, Mapping):
            return entry
        table = _section(InputTable, entry, "An input")
        return Input(table.times, table.values, table.kind)

    return {k: read(entry) for k, entry in given.items()} if isinstance(given, Mapping) else given


def as_doses(given: Any, may_be_by_group: bool = True) -> Any:
    def read(entry: Any) -> Any:
        is_table = isinstance(entry, Mapping)
        return Dose(**dict(_section(NewDosesTable, entry, "A dose"))) if is_table else entry

    if isinstance(given, Mapping) and may_be_by_group and "state" not in given:
        return {label: as_doses(own, False) for label, own in given.items()}
    return [read(one) for one in given] if isinstance(given, list) else read(given)


def start_of(study: CheckedStudy, starting: Any) -> float:
    """When what-if values begin: by default at the last observation."""
    if starting is None:
        return last_time(study)
    return finite(time_of(study, starting, "starting"), "starting")


def read_what_if(study: CheckedStudy, params: Any, starting: Any) -> WhatIf:
    if params is not None and not isinstance(params, Mapping):
        raise InputError(f"params must map names to what-if values; got {shown(params)}.")
    if not params and starting is not None:
        raise InputError("starting says when what-if values begin. Give them too, or leave it out.")
    start, found = start_of(study, starting), list[NewValue]()
    for name, given in (params or {}).items():
        what = f"params[{name!r}]"
        if isinstance(given, Input):
            if given.kind != "step" or not isinstance(given.values, tuple):
                raise InputError(f"{what} can only change in steps. Give numbers, and kind='step'.")
            found += new_values(study, name, [*map(sp.Float, given.values)], given.times)
        elif isinstance(given, str) and not is_date(given):
            found += new_values(study, name, [read_constant(study, given, what)], [start])
        else:
            value = sp.Float(finite(time_of(study, given, what), what))
            found += new_values(study, name, [value], [start])
    return tuple(found)


def new_values(
    study: CheckedStudy, name: str, formulas: Sequence[sp.Expr], times: Sequence[float]
) -> list[NewValue]:
    """The values of one name from each of some rising times on, if it may change then."""
    t0, plain = study.rows.t0, plain_model(study.model)
    if times[0] < t0:
        raise InputError(
            f"starting is {times[0]:g}, which is before t0 = {t0:g}. Give a later time."
        )
    if len(times) > MAX_STEPS:
        raise InputError(f"{name} changes in {len(times):,} steps; the limit is {MAX_STEPS}.")
    lags = with_sources(names_in(*(one.lag for one in plain.delays)), study.parameters)
    if len(times) > 1 and name in lags:
        raise InputError(f"{name} sets a lag, which can change only once. Give one value.")
    _require_changeable(study, name, is_from_the_start=times[-1] == t0)
    pairs = enumerate(zip(formulas, times, strict=True))
    return [NewValue(name, formula, float(time), step) for step, (formula, time) in pairs]


def _require_changeable(study: CheckedStudy, name: str, is_from_the_start: bool) -> None:
    plain, parameters = plain_model(study.model), study.parameters
    of_memory = ("q", *plain.derivative.parameters, *(one.name for one in study.free_orders))
    known = [*changeable(parameters, plain.constant_parameters), *study.inputs[0]]
    at_t0 = with_sources((p.name for p in parameters if p.role in ("initial", "slope")), parameters)
    at_t0 -= with_sources([*of_memory, *plain.constant_parameters], parameters)
    if name not in known and not (name in at_t0 and is_from_the_start):
        if name in of_memory:
            raise InputError(
                f"{name} defines the memory itself, so it cannot change midway. Fit another study."
            )
        if any(one.name == name for one in parameters):
            early = f", or give starting = {study.rows.t0:g}" * (name in at_t0)
            raise InputError(
                f"{name} cannot take a what-if value: no equation, mean or dose follows it "
                f"after t0. Change one that they do follow{early}. {suggestion('', known)}"
            )
        raise InputError(f"There is no parameter {shown(name)}. {suggestion(name, known)}")
    for dosing in (one for one in study.dosings if one.factor_scales == "duration"):
        if name in with_sources(map(str, dosing.amounts), parameters):
            raise InputError(
                f"{name} sets the duration of the infusions of {dosing.state}, which a what-if "
                "value cannot change. Give the new infusions as doses."
            )


def _read_inputs(study: CheckedStudy, given: Any) -> dict[str, Input]:
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"inputs must map names to fi.Input; got {shown(given)}.")
    columns = [str(one.constants[key]) for one in study.columns for key in one.known]
    known = [*study.inputs[0], *columns]
    require_known(given or (), known, "inputs has {}, which the study does not.")
    return {name: read_input(one, name, study.rows.t0) for name, one in (given or {}).items()}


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

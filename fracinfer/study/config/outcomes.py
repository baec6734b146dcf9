"""Read the formulas of a study's results: peaks, integrals and the like, and what-if values."""

import re
import warnings
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import sympy as sp

from fracinfer.data.times.dating import on_axis
from fracinfer.equations.expressions.definitions import in_order
from fracinfer.equations.expressions.outcomes import (
    OutcomeReader,
    Outcomes,
    check_window,
    names_written,
)
from fracinfer.equations.expressions.parser import Parsed, as_source
from fracinfer.equations.expressions.pasted import Normaliser
from fracinfer.equations.expressions.shared import shared
from fracinfer.equations.inputs import as_input
from fracinfer.equations.model import expanded_definitions, raised_rates
from fracinfer.errors import FracinferWarning, InputError, shown, suggestion
from fracinfer.inference.model.unknowns.formulas import names_in
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.config.tables.delays import refuse_delays


def last_time(study: CheckedStudy) -> float:
    return max(float(column.time.max()) for column in study.columns)


def time_of(study: CheckedStudy, given: Any, what: str) -> Any:
    """A date as a time. Without dates in the data, one must not pass for a subtraction."""
    data = study.rows.data
    if data.dating is None and re.match(r"\s*\d{4}-\d\d-\d\d", str(given)):
        raise InputError(
            f"{what} has the date {given}, but the data have no dates. Give a number "
            f"({data.time_label})."
        )
    return on_axis(given, data.dating, what)


def read_outcomes(study: CheckedStudy, given: Any = None) -> Outcomes:
    """Formulas by name, or a list of formulas; by default the study's own outcomes."""
    if given is None and not (given := study.outcomes):
        raise InputError(
            'Say what to compute, as in {"highest": "peak(I)"}, or add that under [derived].'
        )
    given = [given] if isinstance(given, str) else given
    if isinstance(given, list | tuple):
        given = {as_source(one, "An outcome"): one for one in given}
    if not (isinstance(given, Mapping) and given and all(isinstance(k, str) for k in given)):
        raise InputError(
            f'outcomes takes formulas by name, as in {{"highest": "peak(I)"}}; got {shown(given)}.'
        )
    span = study.rows.t0, last_time(study)
    reader = OutcomeReader(study.model.states, span, partial(time_of, study, what="A formula"))
    defined = expanded_definitions(study.model)
    taken = {*_varying(study), *defined, *(one.name for one in study.space.parameters)}
    derived = {k: v for k, v in study.raw.get("derived", {}).items() if k not in taken}
    retyped = Normaliser([*taken, *derived])

    def parsed(text: Any, name: str) -> Parsed:
        where = f"The formula of {name}"
        return reader.parse(retyped(text, where), where, defined)

    wanted = {name for text in given.values() for name in names_written(text)}
    uses = {name: names_written(text) for name, text in derived.items()}
    for name in reversed(order := in_order(uses, "derived quantities")):
        wanted |= uses[name] if name in wanted else set()
    for name in (name for name in order if name in wanted):
        expression, names = parsed(derived[name], name)
        defined[name] = Parsed(shared(expression, name), names)
    formulas = {name: parsed(text, name).expression for name, text in given.items()}
    found = Outcomes(formulas, reader.measures)
    _check(study, found)
    return found.only(formulas)


def asked_outcomes(study: CheckedStudy, given: Any) -> Outcomes:
    """The same for the formulas of a call, with a warning for each doubt."""
    found = read_outcomes(study, given)
    texts = given.values() if isinstance(given, Mapping) else [given] * (given is not None)
    for doubt in doubts_of_raised(study, found, " ".join(map(str, texts))):
        warnings.warn(doubt, FracinferWarning, stacklevel=4)
    return found


def doubts_of_raised(study: CheckedStudy, outcomes: Outcomes, text: str) -> Iterator[str]:
    """As in a mean, a rate that the equations raise to the order is here the rate itself."""
    bare = names_written(re.sub(r"\w+\s*(?:\^|\*\*)\s*q\b", "", text))
    bare &= names_in(*(one.expression for one in outcomes.measures.values()))
    if any(one.number != 1 for one in study.orders):
        for name in sorted(bare & set(raised_rates(study.model))):
            yield (
                f"In an outcome, {name} is the rate itself, while in the equations and the "
                f"definitions raised_to_order makes it {name}^q. For that, write {name}^q."
            )


def read_constant(study: CheckedStudy, text: str, what: str) -> sp.Expr:
    """A formula in the parameters alone."""
    found = read_outcomes(study, {what: text})
    if found.measures:
        raise InputError(f"{what} cannot depend on the solution. Use only parameters in it.")
    return found.formulas[what]


def _varying(study: CheckedStudy) -> set[str]:
    return {*study.model.states, *study.inputs[0], "t"}


def _check(study: CheckedStudy, outcomes: Outcomes) -> None:
    varying, measures = _varying(study), outcomes.measures
    known = {*varying, *measures, *(one.name for one in study.space.parameters)}
    for name, formula in outcomes.formulas.items():
        where, used = f"The formula of {name}", outcomes.names([formula])
        for unknown in sorted(used - known):
            names = [*varying, *study.model.definitions, *(one.name for one in study.stated)]
            raise InputError(
                f"{where} uses {unknown}, which is no state, definition or parameter. "
                f"{suggestion(unknown, sorted([*names, *study.outcomes]))}"
            )
        own = [one for k, one in measures.items() if k in used]
        refuse_delays([formula, *(e for one in own for e in one[1:])])
        times = (e for one in own for e in (one.start, one.end))
        for moving in sorted(names_in(formula, *times) & varying):
            raise InputError(
                f"{where} needs one number where it uses {moving}, which changes in time. Write "
                f"it as in value_at({moving}, TIME), peak({moving}) or integral({moving})."
            )
        for one in (one for one in own if one.start.is_Number and one.end.is_Number):
            check_window(one.kind, float(one.start), study.rows.t0, one.start <= one.end)


def check_inputs_reach(study: CheckedStudy, outcomes: Outcomes) -> None:
    """Refuse windows that the study's own inputs do not cover."""
    for one in outcomes.measures.values():
        used = {*study.model.inputs, *one.names} & set(study.inputs[0])
        for name in sorted(used) if one.start.is_Number and one.end.is_Number else ():
            for own in study.inputs:
                as_input(own[name], name, float(one.start), float(one.end))

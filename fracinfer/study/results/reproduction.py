"""R0 in each draw of a study whose model declares its infections."""

import math

import numpy as np

from fracinfer.arrays import Floats
from fracinfer.dynamics.equilibria.infection_free import infection_free
from fracinfer.dynamics.equilibria.reproduction import reproduction_numbers
from fracinfer.dynamics.vector_field import VectorField
from fracinfer.equations.inputs import values_within
from fracinfer.equations.layout import initial_name
from fracinfer.equations.model import NOW, frozen
from fracinfer.errors import InputError
from fracinfer.inference.model.unknowns.parameter_space import Draws, Values
from fracinfer.study.config.checked import CheckedStudy

R0 = "R0"
_CHUNK = 5_000_000  # entries of Jacobians held at once


def with_r0(study: CheckedStudy, draws: Draws) -> tuple[dict[str, Floats], str | None]:
    """The draws with ``R0``, and ``R0_group`` if it varies by group; or else the reason why not.

    Nothing is added if the study has that name for something of its own.
    """
    if not study.model.infected or any(one.name == R0 for one in study.parameters):
        return dict(draws), None
    try:
        by_group = _numbers(study, study.space.values(draws))
        if np.allclose(by_group, by_group[:, :1], rtol=1e-7, atol=0):
            return {**draws, R0: by_group[:, 0]}, None
        typical = study.space.typical_values(draws)
        has_typical = all(name in typical for name in _needed(study))
        has_typical &= all(np.ptp(one) == 0 for one in _at_t0(study).values())
        found = {R0: _numbers(study, typical)[:, 0]} if has_typical else {}
        by_subject = (grouping := study.rows.grouping).by_subject(by_group)
        is_alike = np.allclose(by_group, grouping.by_group(by_subject), rtol=1e-7, atol=0)
        return {**draws, **found, f"{R0}_group": by_subject if is_alike else by_group}, None
    except InputError as error:
        return dict(draws), str(error)


def _needed(study: CheckedStudy) -> list[str]:
    model = study.model
    return [*model.parameters, *map(initial_name, model.states), *(q.name for q in study.orders)]


def _at_t0(study: CheckedStudy) -> dict[str, Floats]:
    """The time and the equations' inputs at the start, in each group."""
    t0 = np.array([study.rows.t0])
    inputs = {k: [values_within(own[k], t0)[0] for own in study.inputs] for k in study.model.inputs}
    return {name: np.array(values) for name, values in inputs.items()} | {NOW: t0}


def _numbers(study: CheckedStudy, values: Values) -> Floats:
    """R0 for each draw and group, with equations that change in time taken as at t0."""
    model, shape = frozen(study.model), values[study.orders[0].name].shape
    now = {k: np.broadcast_to(one[: shape[1]], shape) for k, one in _at_t0(study).items()}
    names = [*model.parameters, *_needed(study)[len(study.model.parameters) :]]
    table = np.column_stack([{**values, **now}[name].ravel() for name in names])
    count, found = len(model.parameters), []
    for part in np.array_split(table, -(-len(table) * len(model.states) ** 2 // _CHUNK)):
        params, starts, orders = np.split(part, [count, count + len(model.states)], axis=1)
        named = dict(zip(model.parameters, params.T, strict=True))
        field = VectorField(model, named, np.broadcast_to(orders, starts.shape), math.inf)
        if np.isnan(points := infection_free(field, starts)).any():
            raise InputError("In some draws, the states do not settle without infection.")
        found.append(reproduction_numbers(field, points, np.arange(len(points))))
    if np.isnan(numbers := np.concatenate(found)).any():
        raise InputError(
            "In some draws, the next-generation matrix does not apply. Check that [model.infected] "
            "has every infected state, each with only its new infections."
        )
    return numbers.reshape(shape)

"""Thresholds, bounds and global stability over a fit's posterior."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from fracinfer.arrays import Floats
from fracinfer.dynamics.bounds.attraction import attraction_of
from fracinfer.dynamics.bounds.claims import Answer
from fracinfer.dynamics.bounds.population import bound_of
from fracinfer.dynamics.equilibria.equilibrium_table import tabulate_equilibria
from fracinfer.dynamics.sweeps.grid import read_axis
from fracinfer.dynamics.sweeps.over_draws import TAKEN, sweep_draws
from fracinfer.dynamics.vector_field import VectorField, autonomous
from fracinfer.equations.codegen.calculator import Calculator
from fracinfer.equations.expressions.parser import symbol
from fracinfer.equations.following import followed
from fracinfer.equations.layout import initial_name
from fracinfer.equations.values import valid_order
from fracinfer.errors import InputError, require_known, shown
from fracinfer.inference.model.unknowns.formulas import dependents, with_sources
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.results.record import FitRecord
from fracinfer.values import whole

MAX_CASES = 200_000


def _needed(study: CheckedStudy) -> list[str]:
    """The study's names of the parameters of its dynamics, and then of the orders."""
    names = [study.held_states.get(name, name) for name in study.dynamics.parameters]
    return names + [one.name for one in study.moving_orders]


def _field(study: CheckedStudy, values: Mapping[str, Floats]) -> VectorField:
    model, columns = study.dynamics, [values[name] for name in _needed(study)]
    orders = np.column_stack(columns[len(model.parameters) :]) + np.zeros(len(model.states))
    return VectorField(model, dict(zip(model.parameters, columns, strict=False)), orders)


def _values(fit: FitRecord, draws: int, group: Any, free: str = "") -> dict[str, Floats]:
    """Of one group, or of the typical one. The name ``free`` needs no typical value."""
    study, flat = fit.study, fit.draws(draws)
    if (index := study.index_of(group)) is not None:
        return {name: one[:, index] for name, one in study.space.values(flat).items()}
    found = {name: one[:, 0] for name, one in study.space.typical_values(flat).items()}
    formulas = dependents(study.space.parameters)
    if free:  # any value will do, as it is replaced
        found.setdefault(free, np.ones(len(next(iter(flat.values())))))
    for name, one in formulas.items():
        if name not in found and {s.name for s in one.formula.free_symbols} <= set(found):
            found[name] = Calculator(found)(one.formula)
    for name in (name for name in _needed(study) if name not in found):
        raise InputError(
            f"{name} has its own value in each group, and no typical one. Choose a group, as in "
            f"group={(study.rows.labels or ('',))[0]!r}."
        )
    return found


def sweep_of(fit: FitRecord, over: Any, group: Any, draws: Any) -> xr.Dataset:
    study, plain = fit.study, autonomous(fit.study.dynamics)
    if not isinstance(over, Mapping) or len(over) != 1:
        raise InputError(
            f'over must map one name to its values, as in {{"E": [0, 1, 2]}}; got {shown(over)}.'
        )
    ((name, given),) = over.items()
    known = sorted(with_sources(_needed(study), study.parameters) - set(study.hidden_names))
    require_known([name], known, "over: the equilibria do not depend on {}.")
    if name in TAKEN:
        raise InputError(f"The result uses the name {name} itself. Rename that parameter.")
    axis, values = read_axis(name, given), _values(fit, whole(draws, "draws", 1), group, name)
    if (size := len(axis) * (count := len(values[name]))) > MAX_CASES:
        raise InputError(
            f"Values times draws come to {size:,}; the limit is {MAX_CASES:,}. Use fewer."
        )
    changes = followed([name], lambda *_: symbol("[new]"), dependents(study.space.parameters))

    def field_at(cases: np.ndarray, new: Floats) -> VectorField:
        own = {key: one[cases] for key, one in values.items()}
        calculate = Calculator(own | {"[new]": new})
        own |= {key.name: calculate(e) for key, e in changes.items() if key.name in own}
        for order in (own[one.name] for one in study.moving_orders):
            for end in (order.min(), order.max()):
                valid_order(end, plain, f"Each order along over[{name!r}]")
        return _field(study, own)

    return sweep_draws(field_at, count, name, axis).assign_coords(
        posterior_draw=fit.draw_numbers(draws)
    )


class Certified(NamedTuple):
    """Shares of some draws."""

    draws: int
    bounded: float
    attracting: float  # one equilibrium is proved to attract every positive start
    failing: float
    why_not: str  # in one draw that has no bound


def certified(fit: FitRecord, draws: int) -> Certified:
    """For the typical group. A bound is for the highest start of any group."""
    study = fit.study
    field, every = _field(study, _values(fit, draws, None)), study.space.values(fit.draws(draws))
    starts = np.column_stack([every[initial_name(state)].max(axis=1) for state in field.states])
    table, cases = tabulate_equilibria(field), range(field.cases)
    bounds = [bound_of(field, case, starts[case], is_any_enough=True) for case in cases]
    verdicts = np.array([attraction_of(table, case, None).verdict for case in cases])
    shares = np.mean(
        [[*map(bool, bounds)], verdicts == Answer.HOLDS, verdicts == Answer.FAILS], axis=1
    )
    reason = next((one.reason for one in bounds if not one), "")
    return Certified(field.cases, shares[0], shares[1], shares[2], reason)

"""The value of every name of a study along one solution."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import sympy as sp

from fracinfer.arrays import Flags, Floats
from fracinfer.equations.codegen.calculator import Calculator
from fracinfer.equations.expressions.delays import at_rest
from fracinfer.equations.inputs import values_within
from fracinfer.inference.model.statistical_model import StatisticalModel
from fracinfer.inference.model.unknowns.parameter_space import Values
from fracinfer.solver.error_control.accuracy import Accuracy
from fracinfer.solver.error_control.budget import FOR_DRAWS

_BETWEEN = 60  # even times besides the data's, to catch the peaks
_DIP = 1e-4


class Course(NamedTuple):
    """One solution, in rows that stack the groups and their times."""

    values: dict[str, Floats]  # of t, q, the states, the inputs and the parameters as at t0
    is_observed: Flags

    def __call__(self, expression: sp.Expr) -> Floats:
        """An expression in each row. A delayed state is taken at its present value."""
        with np.errstate(all="ignore"):
            return np.zeros(len(self.is_observed)) + Calculator(self.values)(at_rest(expression))

    def is_signed(self, state: str) -> bool:
        """Whether a state goes below zero, by more than the error of a rough solve."""
        return bool(self.values[state].min() < -_DIP * self.values[state].max())


def course_of(model: StatisticalModel, draw: Values, accuracy: Accuracy) -> Course:
    """The solution for one draw, from t0 to the last observation."""
    end = max(one.time.max() for one in model.columns)
    driving = [own[k] for own in model.inputs for k in own if k in model.lowered.plain.inputs]
    ends = [one.times[-1] for one in driving if one.kind != "step"]
    model = replace(model, wanted=np.linspace(model.t0, min([end, *ends]), _BETWEEN, dtype=complex))
    (y,), times = model.solve(draw, accuracy, FOR_DRAWS), [one.times for one in model.schedules]
    group = np.repeat(np.arange(model.groups), [*map(len, times)])
    values = {one.name: draw[one.name][0, group] for one in model.space.parameters}
    values |= {"q": values[model.orders[0].name], "t": np.concatenate(times)}
    values |= dict(zip(model.equations.states, y.T, strict=False))
    for name in model.inputs[0]:
        parts = zip(model.inputs, times, strict=True)
        values[name] = np.concatenate([values_within(own[name], t) for own, t in parts])
    observed = np.concatenate([model.rows(one.group, one.ends[0]) for one in model.columns])
    return Course(values, np.isin(np.arange(len(y)), observed))

"""A study's parameters with one of them changed a little, for `sensitivity`.

The formulas that use it follow, as in a what-if forecast. If it is a formula itself, the parameters
in that formula stay as they are.
"""

from collections.abc import Iterable, Mapping

import numpy as np
import sympy as sp
import xarray as xr

from fracinfer.arrays import Floats
from fracinfer.dynamics.vector_field import VectorField
from fracinfer.equations.codegen.calculator import Calculator
from fracinfer.equations.following import followed
from fracinfer.errors import InputError
from fracinfer.inference.model.unknowns.formulas import dependents, names_in, with_sources
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.results.inference_data import flat_draws

Setting = Mapping[str, Floats]  # (draw,) for each parameter


class Perturbations:
    """A study's parameters in each draw, for one group or the typical one: `base`, and `scaled`."""

    def __init__(self, study: CheckedStudy, draws: xr.Dataset, group: str | None) -> None:
        self.study, self.model, index = study, study.dynamics, study.index_of(group) or 0
        spreads = [one.spread_parameter for one in study.parameters if one.is_pooled]
        self.parameters = {one.name: one for one in (*study.parameters, *spreads)}
        self.formulas = dependents(self.parameters.values())
        flat = flat_draws(draws)
        self.count = len(next(iter(flat.values())))
        values = study.space.typical_values(flat) if group is None else study.space.values(flat)
        calculate, zeros = study.space.calculator(flat), np.zeros((self.count, 1))
        for one in (one for one in spreads if group is not None or one.has_typical_value):
            spread = flat[one.name] if one.name in flat else zeros + calculate(one.centre)
            values[one.name] = spread.reshape(self.count, -1)
        self.base = {k: v[:, min(index, v.shape[1] - 1)] for k, v in values.items() if v.ndim == 2}
        for name, (formula, _) in self.formulas.items():
            if self.parameters[name].role == "derived" and names_in(formula) <= self.base.keys():
                self.base[name] = self._computed(formula)

    def _computed(self, formula: sp.Expr) -> Floats:
        with np.errstate(all="ignore"):
            return np.zeros(self.count) + Calculator(self.base)(formula)

    def sources(self, names: Iterable[str]) -> set[str]:
        return with_sources(names, self.parameters.values())

    def require(self, names: Iterable[str]) -> None:
        """Refuse names that have no value here."""
        used = self.sources(names) - self.base.keys()
        if lacking := [k for k in self.parameters if k in used and k not in self.formulas]:
            raise InputError(
                f"{lacking[0]} has its own value in each group, and no typical one. Choose a "
                f"group, as in fit.sensitivity(group={(self.study.rows.labels or ('',))[0]!r})."
            )

    def scaled(self, name: str, factor: float) -> dict[str, Floats]:
        """The values with one parameter times the factor, and its formulas computed again."""
        formulas = {k: one for k, one in self.formulas.items() if k in self.base}
        changes = followed([name], lambda _, value: value * factor, formulas)
        return self.base | {one.name: self._computed(e) for one, e in changes.items()}

    @property
    def in_equations(self) -> list[str]:
        names = [self.study.held_states.get(name, name) for name in self.model.parameters]
        return [*names, *(one.name for one in self.study.moving_orders)]

    def field(self, setting: Setting) -> VectorField:
        orders = np.column_stack([setting[one.name] for one in self.study.moving_orders])
        held = {state: setting[name] for state, name in self.study.held_states.items()}
        shape = (self.count, len(self.model.states))
        return VectorField(self.model, {**setting, **held}, np.broadcast_to(orders, shape))

"""A study's parameters with one of them changed a little, for `sensitivity`.

The formulas that use it follow, as in a what-if forecast. If it is a formula itself, the parameters
in that formula stay as they are.
"""

from collections.abc import Iterable, Mapping

import numpy as np
import xarray as xr

from fracinfer.arrays import Floats
from fracinfer.dynamics.vector_field import VectorField
from fracinfer.equations.codegen.calculator import Calculator
from fracinfer.equations.expressions.definitions import in_order
from fracinfer.errors import InputError
from fracinfer.inference.model.formulas import names_in, with_sources
from fracinfer.inference.model.parameter import Parameter
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.results.inference_data import flat_draws

Setting = Mapping[str, Floats]  # (draw,) for each parameter


class Perturbations:
    """A study's parameters in each draw, for one group or the typical one: `base`, and `scaled`."""

    def __init__(self, study: CheckedStudy, draws: xr.Dataset, group: str | None) -> None:
        self.study, self.model, index = study, study.model, study.rows.index_of(group) or 0
        spreads = [one.spread_parameter for one in study.parameters if one.is_pooled]
        self.parameters = {one.name: one for one in (*study.parameters, *spreads)}
        self.formulas = {k: p.formula.expression for k, p in self.parameters.items() if p.formula}
        self.order = in_order({k: names_in(e) for k, e in self.formulas.items()}, "formulas")
        flat = flat_draws(draws)
        self.count = len(next(iter(flat.values())))
        values = study.space.typical_values(flat) if group is None else study.space.values(flat)
        calculate, zeros = study.space.calculator(flat), np.zeros((self.count, 1))
        for one in (one for one in spreads if group is not None or one.has_typical_value):
            spread = flat[one.name] if one.name in flat else zeros + calculate(one.centre)
            values[one.name] = spread.reshape(self.count, -1)
        self.base = {k: v[:, min(index, v.shape[1] - 1)] for k, v in values.items() if v.ndim == 2}
        for name in (name for name in self.order if self.parameters[name].role == "derived"):
            if names_in(self.formulas[name]) <= self.base.keys():
                self.base[name] = self._formula(name, self.base)

    def _formula(self, name: str, setting: Setting) -> Floats:
        with np.errstate(all="ignore"):
            return np.zeros(self.count) + Calculator(setting)(self.formulas[name])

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
        setting, changed = self.base | {name: self.base[name] * factor}, {name}
        for other in self.order:
            if other in setting and names_in(self.formulas[other]) & changed:
                centre, one = self._formula(other, setting), self.parameters[other]
                if one.is_pooled:
                    centre = _carried(
                        one, self.base[other], self._formula(other, self.base), centre
                    )
                setting[other] = centre
                changed.add(other)
        return setting

    @property
    def in_equations(self) -> list[str]:
        return [*self.model.parameters, *(one.name for one in self.study.orders)]

    def field(self, setting: Setting) -> VectorField:
        orders = np.column_stack([setting[one.name] for one in self.study.orders])
        shape = (self.count, len(self.model.states))
        return VectorField(self.model, setting, np.broadcast_to(orders, shape))


def _carried(one: Parameter, value: Floats, old: Floats, new: Floats) -> Floats:
    """A group's value when the centre moves from old to new. It keeps its deviation."""
    if one.on == "linear":
        return value + new - old
    if one.on == "logit":
        odds = value / (1 - value) * (new / (1 - new)) / (old / (1 - old))
        return np.asarray(odds / (1 + odds))
    return value * new / old

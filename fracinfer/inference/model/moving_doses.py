"""Doses whose amount is a formula in something that changes in time.

Such an amount is taken at the time when the dose begins. It gets a slot of theta to itself, which
is filled in once the parameters and the paths are known.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from fracinfer.arrays import Floats, Integers
from fracinfer.equations.codegen.adjoints import Indexed
from fracinfer.equations.codegen.calculator import Arithmetic, Calculator
from fracinfer.equations.doses import DoseTable
from fracinfer.inference.model.likelihood import looked_up, symbols_at
from fracinfer.inference.model.unknowns.parameter import Parameter

SLOT, PLACE = "[slot]", "[place]"  # of an amount: in its group's theta, and in that of them all


@dataclass(frozen=True, eq=False)
class MovingDoses:
    """The doses of one formula, whose symbols are like those of a `Likelihood`."""

    amount: sp.Expr
    group: Integers
    parameters: Sequence[Parameter]
    data: Mapping[str, Floats]
    in_theta: Mapping[str, Indexed]

    @property
    def places(self) -> Integers:
        return self.data[PLACE].astype(np.int64)

    def amounts(
        self, values: Mapping[str, Any], theta: Any, arithmetic: Arithmetic | None = None
    ) -> Any:
        """An array or a tensor (..., dose), from the flattened theta."""
        used = [one for one in self.parameters if self.amount.has(one.symbol)]
        symbols = symbols_at(self.group, self.data, used, values)
        symbols |= looked_up(self.data, self.in_theta, theta)
        return Calculator(symbols, arithmetic)(self.amount)


def with_own_slots(table: DoseTable, moving: Sequence[int], first: int) -> DoseTable:
    """The table with a slot, from ``first`` on, for each dose that had one of the ``moving``."""
    is_moving = np.isin(table.slot, moving)
    return table._replace(slot=np.where(is_moving, first + np.cumsum(is_moving) - 1, table.slot))

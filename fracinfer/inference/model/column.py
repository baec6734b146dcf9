"""An observed column, from its table in the study file to its terms in the likelihood."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from fracinfer.arrays import Flags, Floats, Integers
from fracinfer.equations.codegen.calculator import Arithmetic, Calculator
from fracinfer.inference.model.noise import (
    CORRELATION_TIME,
    GUIDES,
    NOISES,
    Noise,
    argument,
    with_floor,
)
from fracinfer.inference.model.parameter import Formula
from fracinfer.threads import cached_property

_NO_ROWS: Any = partial(np.zeros, 0)


def variable_name(text: str) -> str:
    """A column's name as that of a variable: netCDF has no slashes, and PyMC no double colons."""
    return "_" if text == "." else text.replace("/", "_").replace("::", "__")


@dataclass(frozen=True, eq=False)
class ObservedColumn:
    """How a column of the data arises from the model, and its observations by group and time."""

    name: str
    mean_text: str
    mean: sp.Expr  # in states, parameters, inputs, t and q
    is_increase: bool  # the column holds the rise of the mean since the previous time
    noise_name: str
    parameters: Mapping[str, str]  # of the noise: each key, and the name of its Parameter
    constants: Mapping[str, float | str]  # of the noise: each key, and its number or column
    limit: float | None  # of detection
    # Of the noise: those that change from row to row. They are like means, and may use `MEAN`.
    formulas: Mapping[str, Formula] = field(default_factory=dict)
    is_dated_by_start: bool = False  # the table gives the time at which an increase began
    floor: float | None = None  # of a count's mean: see `noise.with_floor`

    # One entry for each observation, filled in when the data are read.
    rows: Integers = field(default_factory=_NO_ROWS)  # in the table
    group: Integers = field(default_factory=_NO_ROWS)
    time: Floats = field(default_factory=_NO_ROWS)
    previous: Floats = field(default_factory=_NO_ROWS)  # when an increase began
    pending: Integers = field(default_factory=_NO_ROWS)  # boluses that follow it at its own time
    value: Floats = field(default_factory=_NO_ROWS)  # as observed, or the limit that it was below
    is_below: Flags = field(default_factory=_NO_ROWS)
    known: Mapping[str, Floats] = field(default_factory=dict)  # the constants read from columns
    inputs: Mapping[str, Floats] = field(default_factory=dict)  # where its row gives them

    @property
    def noise(self) -> Noise:
        if self.floor:
            return with_floor(self.noise_name, self.floor)
        return NOISES.get(self.noise_name) or GUIDES[self.noise_name]

    @property
    def variable(self) -> str:
        """The column's name in a PyMC model and in the groups of a fit."""
        return variable_name(self.name)

    @property
    def expressions(self) -> list[sp.Expr]:
        """All that depends on the row: the mean, and then the formulas."""
        return [self.mean, *(formula.expression for formula in self.formulas.values())]

    @property
    def is_correlated(self) -> bool:
        return CORRELATION_TIME in (*self.parameters, *self.constants, *self.formulas)

    @property
    def follows(self) -> Flags:
        """Whether an observation has an earlier one in its group."""
        return np.diff(self.group, prepend=-1) == 0

    @property
    def last(self) -> Integers:
        """The position of each observation's predecessor in its group, or else its own."""
        return np.arange(len(self.group)) - self.follows

    @cached_property
    def log_density(self) -> sp.Expr:
        """The formula of an observation's log-density, given those before it."""
        noise = self.noise
        return noise.log_density.xreplace(noise.given_the_last if self.is_correlated else {})

    def conditional(
        self, arguments: Mapping[str, Any], arithmetic: Arithmetic | None = None
    ) -> dict[str, Any]:
        """The mean and the arguments of the noise given the last observation, from all of them."""
        calculate = Calculator({argument(k).name: v for k, v in arguments.items()}, arithmetic)
        keys = {argument(key): key for key in arguments}
        return {keys[s]: calculate(e) for s, e in self.noise.given_the_last.items()}

    @property
    def observed(self) -> dict[str, Floats]:
        """The data in the noise's formulas. For counts, a limit such as 2.5 is rounded up."""
        value = np.ceil(self.value) if self.noise.is_count else self.value
        return {"value": value} | ({"last_value": value[self.last]} if self.is_correlated else {})

    def only(self, kept: Flags) -> "ObservedColumn":
        """The same column with only some of its observations."""
        arrays: Any = {k: a[kept] for k, a in vars(self).items() if isinstance(a, np.ndarray)}
        known, inputs = ({k: a[kept] for k, a in m.items()} for m in (self.known, self.inputs))
        return replace(self, **arrays, known=known, inputs=inputs)

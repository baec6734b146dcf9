"""An observed column, from its table in the study file to its terms in the likelihood."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from fracinfer.arrays import Flags, Floats, Integers
from fracinfer.equations.codegen.calculator import Arithmetic, Calculator
from fracinfer.equations.lowering import Output, ReportingDelay
from fracinfer.inference.model.noise import (
    CORRELATION_TIME,
    GUIDES,
    NOISES,
    Noise,
    argument,
    with_floor,
)
from fracinfer.inference.model.unknowns.parameter import Formula
from fracinfer.threads import cached_property

# Times, less i times the boluses still to come then. Complex numbers sort in the order of events.
Moments = NDArray[np.complex128]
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
    is_flow: bool = False  # the increase is that of the mean's integral in ordinary time
    delay: ReportingDelay | None = None  # of a flow

    # One entry for each observation, filled in when the data are read.
    rows: Integers = field(default_factory=_NO_ROWS)  # in the table
    group: Integers = field(default_factory=_NO_ROWS)
    time: Floats = field(default_factory=_NO_ROWS)
    previous: Floats = field(default_factory=_NO_ROWS)  # when an increase began
    pending: Integers = field(default_factory=_NO_ROWS)  # boluses that follow it at its own time
    previous_pending: Integers = field(default_factory=_NO_ROWS)
    value: Floats = field(default_factory=_NO_ROWS)  # as observed, or the limit that it was beyond
    # The other end of the range in which a censored value lies. NaN for one that was measured.
    far: Floats = field(default_factory=_NO_ROWS)
    known: Mapping[str, Floats] = field(default_factory=dict)  # the constants read from columns
    inputs: Mapping[str, Floats] = field(default_factory=dict)  # where its row gives them

    @classmethod
    def of(cls, expression: sp.Expr, moments: Moments) -> "ObservedColumn":
        """A stand-in for a column, whose mean is any expression at these moments of group 0."""
        blank = cls("", "", expression, False, "normal", {}, {"sigma": 1.0}, None)
        return replace(blank, group=np.zeros(len(moments), np.int64)).between(moments, moments)

    @property
    def output(self) -> Output:
        return Output(self.mean, self.is_increase, self.is_flow, self.delay)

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
    def date(self) -> Floats:
        """The time of each observation's row in the table."""
        return self.previous if self.is_dated_by_start else self.time

    @property
    def is_censored(self) -> Flags:
        return ~np.isnan(self.far)

    @property
    def is_below(self) -> Flags:
        return self.far < self.value

    @property
    def is_above(self) -> Flags:
        return self.far > self.value

    @property
    def terms(self) -> list[tuple[Flags, sp.Expr]]:
        """Each kind of observation that it has, with the formula of its log-likelihood."""
        found = [(~self.is_censored, self.log_density), (self.far == -np.inf, self.noise.log_below)]
        if (is_above := self.far == np.inf).any():
            found.append((is_above, self.noise.log_above))
        if (is_between := np.isfinite(self.far)).any():
            found.append((is_between, self.noise.log_between))
        return [(kept, formula) for kept, formula in found if kept.any()]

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
        found = noise.log_density.xreplace(noise.given_the_last if self.is_correlated else {})
        return sp.expand_log(found, force=True) if noise.is_positive else found  # spares a power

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
        far = {"far": self.far} if np.isfinite(self.far).any() else {}
        return (
            {"value": value}
            | far
            | ({"last_value": value[self.last]} if self.is_correlated else {})
        )

    def between(self, start: Moments, end: Moments) -> "ObservedColumn":
        """The same column, observed at the moments ``end``, with increases since ``start``."""
        pending, before = (-one.imag.astype(np.int64) for one in (end, start))
        return replace(
            self, time=end.real, pending=pending, previous=start.real, previous_pending=before
        )

    @property
    def ends(self) -> tuple[Moments, Moments]:
        """The moment of each observation, and that at which its increase began."""
        now = (self.time - 1j * self.pending).astype(np.complex128)
        before = (self.previous - 1j * self.previous_pending).astype(np.complex128)
        return now, before if self.is_increase else now

    def joined(self, others: Sequence["ObservedColumn"]) -> "ObservedColumn":
        """The same column with the others' observations after its own."""
        every: list[Any] = [self, *others]
        keys = [k for k, a in vars(self).items() if isinstance(a, np.ndarray)]
        arrays: Any = {k: np.concatenate([getattr(one, k) for one in every]) for k in keys}
        known = {k: np.concatenate([one.known[k] for one in every]) for k in self.known}
        inputs = {k: np.concatenate([one.inputs[k] for one in every]) for k in self.inputs}
        return replace(self, **arrays, known=known, inputs=inputs)

    def only(self, kept: Flags | Integers) -> "ObservedColumn":
        """The same column with only some of its observations."""
        arrays: Any = {k: a[kept] for k, a in vars(self).items() if isinstance(a, np.ndarray)}
        known, inputs = ({k: a[kept] for k, a in m.items()} for m in (self.known, self.inputs))
        return replace(self, **arrays, known=known, inputs=inputs)

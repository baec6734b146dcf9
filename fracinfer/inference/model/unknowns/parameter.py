"""A parameter of a study, from its entry in the study file to its draws in the posterior."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import sympy as sp

from fracinfer.equations.expressions.parser import symbol
from fracinfer.inference.model.unknowns.priors import STANDARD_NORMAL, Prior

Role = Literal[
    "order",
    "initial",
    "slope",
    "equation",  # a name in the equations or in a mean, or in the formula of one
    "noise",  # of the errors of a column, or only in the formulas of scales
    "process",  # the standard deviation of a path
    "dose",  # an amount, or a factor on amounts
    "helper",  # only in other formulas
    "derived",  # for the results alone
]
Link = Literal["log", "logit", "linear"]


class Variable(NamedTuple):
    """A random variable with a prior of its own."""

    name: str
    prior: Prior


@dataclass(frozen=True)
class Formula:
    text: str
    expression: sp.Expr  # in the names of other parameters

    # Filled in by `formulas.resolved`.
    value: sp.Expr = sp.nan  # in the names of variables and of known values
    support: tuple[float, float] = (-math.inf, math.inf)  # known if it is only another's name
    is_fixed: bool = False
    is_by_group: bool = False
    has_typical_value: bool = True

    def __str__(self) -> str:
        return self.text


Given = float | Prior | Formula


@dataclass(frozen=True)
class Parameter:
    """A number that the equations or the noise need. Its value in group g is one of:

    fixed       the number ``given``
    known       ``known[g]``, from a column of the data
    shared      one variable for all groups, with the prior ``given``
    formula     ``given``, at the other parameters' values in that group
    separate    a variable of the group's own, with the prior ``given``
    pooled      ``given`` plus ``spread * z[g]`` on the scale ``on``, with z standard normal
    """

    name: str  # in the posterior
    key: str  # in the study file
    role: Role
    given: Given = 0.0
    spread: Given | None = None
    on: Link | None = None  # "log" unless the study says otherwise
    is_separate: bool = False
    column: str | None = None
    levels: tuple[tuple[str, float], ...] = ()  # the number for each word in that column
    known: tuple[float, ...] = ()  # filled in when the data are read
    is_hidden: bool = False  # a latent variable of an unknown function, which no summary shows

    def __str__(self) -> str:
        if self.column:
            value = f", which gives {self.known[0]:g}" if len(set(self.known)) == 1 else ""
            levels = ", ".join(f"{word} = {number:g}" for word, number in self.levels)
            return f"from the column {self.column}{f' ({levels})' * bool(levels)}{value}"
        text = f"{self.given:g}" if isinstance(self.given, float) else str(self.given)
        if self.formula and self.number is not None:
            return f"{text} = {self.number:g}"
        if self.is_pooled:
            scale = self.on or "log"
            return f"{text}, pooled over groups with spread {self.spread} on the {scale} scale"
        return f"{text}, separate for each group" if self.is_separate else text

    @property
    def formula(self) -> Formula | None:
        return self.given if isinstance(self.given, Formula) else None

    @property
    def uses(self) -> list[str]:
        """The names in its formula, and in that of its spread."""
        formulas = [one for one in (self.given, self.spread) if isinstance(one, Formula)]
        return sorted({s.name for one in formulas for s in one.expression.free_symbols})

    @property
    def support(self) -> tuple[float, float]:
        """The range of `centre`, as far as it is known without drawing from the prior."""
        if self.centre.is_Number and self.centre.is_finite:
            return float(self.centre), float(self.centre)
        return (-math.inf, math.inf) if isinstance(self.given, float) else self.given.support

    @property
    def is_pooled(self) -> bool:
        return self.spread is not None

    @property
    def is_fixed(self) -> bool:
        """Whether there is nothing to infer: it follows from numbers and from the data."""
        is_fixed = self.formula.is_fixed if self.formula else isinstance(self.given, float)
        return is_fixed and not self.is_pooled

    @property
    def number(self) -> float | None:
        """Its value, if that is fixed and the same in all groups."""
        return float(self.centre) if self.is_fixed and self.centre.is_Number else None

    @property
    def is_by_group(self) -> bool:
        is_by_formula = self.formula and self.formula.is_by_group
        return bool(self.group_variable or self.column or is_by_formula)

    @property
    def has_typical_value(self) -> bool:
        """Whether one value can stand for all the groups."""
        if self.formula:
            return self.formula.has_typical_value
        return not self.is_separate and len(set(self.known)) <= 1

    @property
    def group_name(self) -> str:
        return f"{self.name}_group"

    @property
    def spread_name(self) -> str:
        return f"{self.name}_spread"

    @property
    def z_name(self) -> str:
        return f"{self.name}_z"

    @property
    def spread_parameter(self) -> "Parameter":
        assert self.spread is not None
        return Parameter(self.spread_name, f"{self.key}.spread", "noise", self.spread)

    @property
    def shared_variables(self) -> list[Variable]:
        given = [] if self.is_separate else [(self.name, self.given)]
        candidates = [*given, (self.spread_name, self.spread)]
        return [Variable(name, prior) for name, prior in candidates if isinstance(prior, Prior)]

    @property
    def group_variable(self) -> Variable | None:
        """The variable of which each group has its own, if there is one."""
        if self.is_pooled:
            return Variable(self.z_name, STANDARD_NORMAL)
        if self.is_separate and isinstance(self.given, Prior):
            return Variable(self.group_name, self.given)
        return None

    @property
    def posterior_formulas(self) -> dict[str, Formula]:
        """Its formulas that vary between draws, by their names in a posterior."""
        return {
            name: one
            for name, one in ((self.name, self.given), (self.spread_name, self.spread))
            if isinstance(one, Formula) and (self.role == "derived" or not one.is_fixed)
        }

    @property
    def posterior_priors(self) -> dict[str, Prior | None]:
        """Its names in a posterior, with their priors. Formulas and pooled values have none."""
        every: dict[str, Prior | None] = dict(self.shared_variables)
        every |= dict.fromkeys(self.posterior_formulas)
        found = {name: every[name] for name in (self.name, self.spread_name) if name in every}
        if self.group_variable:
            found[self.group_name] = None if self.is_pooled else self.group_variable.prior
        return found

    @property
    def symbol(self) -> sp.Symbol:
        """The symbol of its value in a likelihood. No state or input can have that name."""
        return symbol(f"parameter[{self.name}]")

    @property
    def centre(self) -> sp.Expr:
        """Its value before any pooling, in the names of its variables. If known, its own name."""
        if self.formula:
            return self.formula.value
        if isinstance(self.given, float) and self.column is None:
            return sp.Float(self.given)
        return symbol(self.group_name if self.is_separate else self.name)

    @property
    def expression(self) -> sp.Expr:
        """Its value in one group, in the names of its variables."""
        if not self.is_pooled:
            return self.centre
        value, shift = self.centre, self.spread_parameter.centre * symbol(self.z_name)
        if self.on == "logit":
            return value / (value + (1 - value) * sp.exp(-shift))
        return value + shift if self.on == "linear" else value * sp.exp(shift)

"""Evaluate the inequalities that a catalogue model declares as sufficient conditions."""

import operator
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import StrEnum
from functools import lru_cache
from typing import Any

import numpy as np

from fracinfer.dynamics.vector_field import VectorField
from fracinfer.equations.codegen.calculator import Calculator
from fracinfer.equations.expressions.parser import Parsed, parse
from fracinfer.equations.layout import initial_name
from fracinfer.models.entry import CatalogueModel, raised_in, theory_of
from fracinfer.values import by_name, finite

_COMPARISONS = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt}


class Answer(StrEnum):
    HOLDS = "holds"
    FAILS = "fails"  # only with a counter-example
    NOT_DECIDED = "not decided"


@dataclass(frozen=True)
class Claim:
    """Whether a statement is known to be true, and why or why not."""

    verdict: Answer
    reason: str

    def __bool__(self) -> bool:
        return self.verdict == Answer.HOLDS

    def __str__(self) -> str:
        return f"{self.verdict}: {self.reason}"


def outside_theory(field: VectorField) -> str | None:
    """Why the comparison and Lyapunov arguments do not apply, if they do not."""
    orders, derivative = field.orders[0], field.plain.derivative
    if field.plain.delays:
        return "The result is for equations without delays."
    if not derivative.is_caputo:
        return f"The result is for the Caputo derivative, not the {derivative.title} one."
    if orders.min() < orders.max() or orders[0] > 1:
        return "The result needs one order, of at most 1, for all the states."
    return None


@lru_cache(maxsize=1024)
def _parsed(text: str) -> Parsed:
    return parse(text, "A catalogue formula")


class Formulas:
    """Evaluates a catalogue model's formulas. After `raised_to_order`, p stands for ``p**q``."""

    def __init__(self, field: VectorField, initial: Mapping[str, float] | None) -> None:
        self._model, self._shorthand = field.model, theory_of(field.model).shorthand
        self.values: dict[str, Any] = {name: value[0] for name, value in field.params.items()}
        with np.errstate(invalid="ignore"):
            for name in raised_in(field.model):
                self.values[name] **= field.orders[0, 0]
        if initial is not None:
            given = zip(field.states, by_name(initial, field.states, "initial"), strict=True)
            self.values |= {
                initial_name(s): np.float64(finite(v, f"initial[{s!r}]")) for s, v in given
            }

    def __call__(self, text: str, **extra: Any) -> Any:
        expression, names = _parsed(text)
        known = self.values | extra
        known |= {n: self(self._shorthand[n], **extra) for n in names if n not in known}
        with np.errstate(all="ignore"):
            return Calculator(known)(expression)

    def unmet(self, inequalities: Iterable[str], **extra: Any) -> str | None:
        """The first of the inequalities that is false, with the values of its sides."""
        for text in inequalities:
            left, sign, right = re.split(r"(<=|>=|<|>)", text)
            sides = self(left, **extra), self(right, **extra)
            if not _COMPARISONS[sign](*sides):
                return f"{text} is not met: the sides are {sides[0]:.6g} and {sides[1]:.6g}."
        return None

    def out_of_range(self) -> str | None:
        """The first parameter that lies outside the range that the entry's theory assumes."""
        quantities = self._model.quantities if isinstance(self._model, CatalogueModel) else {}
        return self.unmet(
            f"{name} {limit.strip()}"
            for name, quantity in quantities.items()
            if name in self._model.parameters
            for limit in quantity.range.split(",")
        )

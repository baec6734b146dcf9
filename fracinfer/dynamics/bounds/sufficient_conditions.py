"""Evaluate the inequalities that a catalogue model declares as sufficient conditions."""

import operator
import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np

from fracinfer.dynamics.vector_field import VectorField
from fracinfer.equations.codegen.calculator import Calculator
from fracinfer.equations.expressions.parser import Parsed, parse
from fracinfer.equations.layout import initial_name
from fracinfer.models.entry import CatalogueModel, raised_in, theory_of

_COMPARISONS = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt}


@lru_cache(maxsize=1024)
def _parsed(text: str) -> Parsed:
    return parse(text, "A catalogue formula")


class Evaluator:
    """Evaluates a catalogue model's formulas. After `raised_to_order`, p stands for ``p**q``."""

    def __init__(self, field: VectorField, case: int = 0, start: np.ndarray | None = None) -> None:
        self._model, self._shorthand = field.model, theory_of(field.model).shorthand
        self.values: dict[str, Any] = {name: value[case] for name, value in field.params.items()}
        with np.errstate(invalid="ignore"):
            for name in raised_in(field.model):
                self.values[name] **= field.orders[case, 0]
        if start is not None:
            self.values |= dict(zip(map(initial_name, field.states), start, strict=True))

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

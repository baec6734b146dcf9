"""Statements about all solutions: their verdicts, their assumptions and their certificates."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from fracinfer import markup
from fracinfer.dynamics.vector_field import VectorField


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

    def _repr_html_(self) -> str:
        return markup.paragraph(str(self))


def outside_theory(field: VectorField, case: int = 0) -> str | None:
    """Why the comparison and Lyapunov arguments do not apply, if they do not."""
    orders, derivative = field.orders[case], field.plain.derivative
    if field.plain.delays:
        return "The result is for equations without delays."
    if not derivative.is_caputo:
        return f"The result is for the Caputo derivative, not the {derivative.title} one."
    if orders.min() < orders.max() or orders[0] > 1:
        return "The result needs one order, of at most 1, for all the states."
    return None


def weighted_sum(weights: Mapping[str, float], digits: int = 6) -> str:
    texts = {name: f"{weight:.{digits}g}" for name, weight in weights.items() if weight}
    return " + ".join(name if text == "1" else f"{text}*{name}" for name, text in texts.items())


def ceiling_lines(field: VectorField, highest: np.ndarray, when: str) -> Iterator[str]:
    for state, level in zip(field.states, highest, strict=True):
        if level < np.inf:
            yield f"{state} <= {level:.10g} {when}, by comparison."


def as_sum(claim: str, proof: Sequence[str]) -> list[str]:
    """A proof's terms, and then the definitions of their variables."""
    terms = [line for line in proof if not line.startswith("where")]
    head = f"{claim} is the sum of these terms, none of which is ever negative:"
    return [head, *(f"  {line}" for line in terms), *proof[len(terms) :]]

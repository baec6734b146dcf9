"""What findings are made of. The terminal, a page, a notebook and the export each render these."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import pandas as pd
from matplotlib.figure import Figure

from fracinfer.inference.diagnostics import Check
from fracinfer.study.results.record import FitRecord


@dataclass(frozen=True, eq=False)
class Text:
    text: str
    style: Literal["plain", "answer", "strong", "note", "quote"] = "plain"
    file: str | None = None  # its name in an export


@dataclass(frozen=True, eq=False)
class Table:
    frame: pd.DataFrame
    words: int | None = 1  # the first columns, which hold words and not numbers; None for all
    file: str | None = None
    folded: str | None = None  # on a page, it is hidden until these words are clicked


@dataclass(frozen=True, eq=False)
class Picture:
    draw: Callable[[], Figure]
    description: str  # for those who cannot see it
    file: str | None = None  # without a suffix


@dataclass(frozen=True, eq=False)
class Bullets:
    items: Sequence[str]


@dataclass(frozen=True, eq=False)
class Listing:
    text: str  # whose lines are kept


@dataclass(frozen=True, eq=False)
class Cautions:
    items: Sequence[str]


@dataclass(frozen=True, eq=False)
class Verdicts:
    checks: Sequence[tuple[str, Check]]  # each with its title


@dataclass(frozen=True, eq=False)
class Equations:
    rates: Sequence[tuple[str, str]]  # each state with its right-hand side
    definitions: Sequence[tuple[str, str]]


Headline = Text | Table | Cautions
Block = Headline | Picture | Bullets | Listing | Verdicts | Equations


@dataclass(frozen=True, eq=False)
class Section:
    """One analysis of a fit, as its reader sees it.

    Attributes:
        body: What stands under the title in the report. It may be slow, and may be empty. Without
            a title, it follows the one sentence of the answer.
        headline: What is said first: on the terminal, in a notebook, and at the top of the report.
        files: The ``file`` of every block that the body can have.
    """

    title: str
    body: Callable[[FitRecord], Iterable[Block]] = lambda _: ()
    headline: Callable[[FitRecord], Iterable[Headline]] = lambda _: ()
    files: Sequence[str] = ()


def note(*sentences: str) -> Text:
    """A remark in small print. Empty sentences are left out."""
    return Text(" ".join(filter(None, sentences)), "note")

"""Formulas that make one number of a whole solution, such as ``peak(I, 0, 60)/N``."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import NamedTuple

import sympy as sp

from fracinfer.equations.expressions.parser import NAME, Parsed, Parser, Token, as_source, symbol
from fracinfer.errors import InputError

USAGE = {
    "peak": "peak(I) or peak(I, 0, 60)",
    "peak_time": "peak_time(I) or peak_time(I, 0, 60)",
    "trough": "trough(C) or trough(C, 12, 24)",
    "trough_time": "trough_time(C) or trough_time(C, 12, 24)",
    "integral": "integral(C) or integral(C, 0, 24)",
    "value_at": "value_at(S, 90)",
    "time_above": "time_above(C, 2) or time_above(C, 2, 0, 24), where 2 is the level",
}
MAX_MEASURES = 200
DATE = re.compile(r"""(["']?)(?<![\w.])(\d{4}-\d\d-\d\d(?:T\d\d:\d\d(?::\d\d)?)?)(?![\w.])\1""")


class Measure(NamedTuple):
    """One call, such as ``peak(I, 0, 60)``. For ``time_above``, the level has been subtracted."""

    kind: str
    expression: sp.Expr
    start: sp.Expr
    end: sp.Expr

    @property
    def names(self) -> set[str]:
        return {one.name for e in self[1:] for one in e.free_symbols}


class Outcomes(NamedTuple):
    """Formulas by name. In them a symbol stands for each measure, which follows those it uses."""

    formulas: Mapping[str, sp.Expr]
    measures: Mapping[str, Measure]

    def names(self, formulas: Iterable[sp.Expr]) -> set[str]:
        """All that these formulas use, also within their measures."""
        found = {one.name for e in formulas for one in e.free_symbols}
        for name in reversed(list(self.measures)):
            found |= self.measures[name].names if name in found else set()
        return found

    def only(self, formulas: Mapping[str, sp.Expr]) -> "Outcomes":
        used = self.names(formulas.values())
        return Outcomes(formulas, {k: one for k, one in self.measures.items() if k in used})


class OutcomeReader:
    """Parses formulas, and collects their measures.

    Args:
        span: The window of a measure that has no times.
        time_of: Turns a date into a time.
    """

    def __init__(
        self, states: Collection[str], span: tuple[float, float], time_of: Callable[[str], float]
    ) -> None:
        self.states, self.span, self.time_of = states, span, time_of
        self._names: dict[Measure, str] = {}

    @property
    def measures(self) -> dict[str, Measure]:
        return {name: one for one, name in self._names.items()}

    def parse(self, text: object, where: str, defined: Mapping[str, Parsed]) -> Parsed:
        text = DATE.sub(lambda date: f"({self.time_of(date[2])!r})", as_source(text, where))
        return _Parser(text, where, defined, self).parse()

    def symbol_of(self, measure: Measure) -> sp.Symbol:
        name = self._names.setdefault(measure, f"[{measure.kind} {len(self._names) + 1}]")
        if len(self._names) > MAX_MEASURES:
            raise InputError(f"There are over {MAX_MEASURES} peaks, integrals and the like.")
        return symbol(name)


class _Parser(Parser):
    def __init__(
        self, text: str, where: str, defined: Mapping[str, Parsed], reader: OutcomeReader
    ) -> None:
        super().__init__(text, where, reader.states, defined)
        self.reader = reader

    def delayed(self, token: Token) -> sp.Expr:
        name = token.text
        self.fail(
            f"the state {name} is called like a function. For its value at a time, write "
            f"value_at({name}, TIME); to multiply, write {name}*(...).",
            token,
        )

    def call(self, token: Token) -> sp.Expr:
        if (kind := token.text) not in USAGE or self.is_unknown_function(kind):
            return super().call(token)
        expression, rest = self.sum(), []
        while self.take(","):
            rest.append(self.sum())
        self.close(token)
        if len(rest) not in {"value_at": (1,), "time_above": (1, 3)}.get(kind, (0, 2)):
            self.fail(f"write it as in {USAGE[kind]}.", token)
        if kind == "time_above":
            expression -= rest.pop(0)
        times = [sp.Float(x) if sp.S(x).is_Number else x for x in rest or self.reader.span]
        return self.reader.symbol_of(Measure(kind, expression, times[0], times[-1]))


def names_written(text: object) -> set[str]:
    """The names in a text that are not called, found without parsing it."""
    return set(re.findall(rf"(?<![\w.]){NAME.pattern}\b(?!\s*\()", str(text)))


def outcomes_among(texts: Mapping[str, object], functions: Collection[str]) -> list[str]:
    """The formulas that have a measure, or use one that has. ``functions`` are the user's own."""
    call = re.compile(rf"\b(?:{'|'.join(k for k in USAGE if k not in functions) or '(?!)'})\s*\(")
    found, count = {name for name, text in texts.items() if call.search(str(text))}, 0
    while len(found) > count:
        count = len(found)
        found |= {name for name, text in texts.items() if names_written(text) & found}
    return [name for name in texts if name in found]


def check_window(kind: str, start: float, t0: float, is_ordered: bool) -> None:
    """Refuse a measure's window. ``start`` may be the earliest over some draws."""
    if start < t0:
        raise InputError(
            f"{kind}(...) is asked for at {start:g}, which is before t0 = {t0:g}, where the "
            "solution starts. Give later times."
        )
    if not is_ordered:
        raise InputError(
            f"The window of {kind}(...) ends before it begins. Give the earlier time first."
        )

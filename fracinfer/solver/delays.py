"""The delayed states of a system, as its kernels need them. `kernels.delays` has the method."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from fracinfer.arrays import Floats
from fracinfer.equations.codegen.adjoints import adjoints, by_position, numbered
from fracinfer.equations.codegen.native import NativeCode, Output, compile_expressions
from fracinfer.equations.expressions.shared import bottom_up
from fracinfer.errors import InputError
from fracinfer.threads import cached_property


class Delay(NamedTuple):
    name: str  # of its symbol in the right-hand side
    text: str
    state: int
    lag: int  # its position among the constants
    history: sp.Expr  # in t and the constants


class Delays(tuple[Delay, ...]):
    constants: Sequence[str]
    _rhs: Sequence[sp.Expr]

    @classmethod
    def of(
        cls, delays: Sequence[Delay], rhs: Sequence[sp.Expr], constants: Sequence[str]
    ) -> "Delays":
        found = cls(delays)
        found.constants, found._rhs = constants, rhs
        return found

    def negative_lag(self, constants: Floats) -> InputError | None:
        for one in (one for one in self if constants[one.lag] < 0):
            return InputError(
                f"The lag of {one.text} is {constants[one.lag]:g}. A negative lag would make the "
                "state depend on its future: keep it positive."
            )
        return None

    @property
    def fields(self) -> dict[str, Any]:
        """Fields of a `PastRecord`."""
        return {
            "delays": len(self),
            "lags": np.array([one.lag for one in self]),
            "is_under_root": np.array([int(one.name in self._under_roots) for one in self]),
            "history": self.history.address,
            "history_pullback": self._history_pullback.address,
        }

    @cached_property
    def _under_roots(self) -> set[str]:
        """The names that must not be negative, as in the power of a Hill function."""
        return {
            name.name
            for e in bottom_up(self._rhs)
            if e.is_Pow and not e.exp.is_Integer
            for name in e.base.free_symbols
        }

    @cached_property
    def history(self) -> NativeCode:
        """(t, constants) -> each delay's value, and then each one's derivative by t"""
        values = [one.history for one in self]
        rates = [adjoints([e], [sp.S.One], ["t"]).get("t", sp.S.Zero) for e in values]
        outputs = [Output(dict(enumerate(values + rates)))]
        return compile_expressions([["t"], self.constants], outputs)

    @cached_property
    def _history_pullback(self) -> NativeCode:
        """(t, constants, values_bar): adds to constants_bar"""
        bars = numbered("bar", len(self))
        found = adjoints([one.history for one in self], bars, self.constants)
        outputs = [Output(by_position(found, self.constants), accumulate=True)]
        return compile_expressions([["t"], self.constants, bars], outputs)

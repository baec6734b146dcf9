"""The plain model: all that the solver, the Op and the analysis of equilibria know of a model."""

from dataclasses import dataclass, field

import sympy as sp

from fracinfer.equations.basis import Window
from fracinfer.equations.derivative import Derivative
from fracinfer.equations.expressions.delays import Delayed, delays_in
from fracinfer.equations.expressions.parser import symbol
from fracinfer.threads import cached_property


@dataclass(frozen=True)
class PlainModel:
    """``D^q state = rhs``, each right-hand side an expression in states, parameters, inputs and t.

    Symbols come from `parser.symbol`. In a state's right-hand side, ``q`` is that state's order.
    """

    states: tuple[str, ...]
    parameters: tuple[str, ...]
    inputs: tuple[str, ...]
    rhs: tuple[sp.Expr, ...]
    infections: tuple[tuple[str, sp.Expr], ...]  # infected state, its new infections
    derivative: Derivative = field(default_factory=Derivative)
    windows: tuple[Window, ...] = ()  # of the inputs that are free
    history: tuple[tuple[str, sp.Expr], ...] = ()  # before t0, of those that were not constant

    def __hash__(self) -> int:
        return hash((self.states, self.rhs))

    def uses(self, name: str) -> bool:
        """Whether any right-hand side depends on this name."""
        return symbol(name) in self._free_symbols

    @cached_property
    def delays(self) -> list[Delayed]:
        return delays_in(self.rhs)

    @property
    def history_parameters(self) -> tuple[str, ...]:
        """The parameters that only the history uses."""
        names = {one.name for _, e in self.history for one in e.free_symbols}
        names -= set(self.derivative.parameters)
        return tuple(name for name in self.parameters if name in names and not self.uses(name))

    @property
    def constant_parameters(self) -> tuple[str, ...]:
        """The parameters of the derivative or the history, which cannot change midway."""
        return self.derivative.parameters + self.history_parameters

    @cached_property
    def _free_symbols(self) -> set[sp.Symbol]:
        return set().union(*(f.free_symbols for f in self.rhs))

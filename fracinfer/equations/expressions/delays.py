"""Delayed states, ``x(t - lag)``, in expressions."""

from collections.abc import Iterable, Sequence

import sympy as sp

from fracinfer.equations.expressions.functions import RealFunction

MAX_DELAYS = 200  # pairs of a state and a lag


class Delayed(RealFunction):
    """``Delayed(x, lag)`` is the state x as it was a lag earlier."""

    @property
    def state(self) -> str:
        return str(self.args[0].name)

    @property
    def lag(self) -> sp.Expr:
        return self.args[1]


def delays_in(expressions: Iterable[sp.Expr]) -> list[Delayed]:
    """The delayed states in these expressions: each once, and always in the same order."""
    return sorted({one for e in expressions for one in e.atoms(Delayed)}, key=sp.default_sort_key)


def stand_ins(delays: Iterable[Delayed]) -> dict[Delayed, sp.Symbol]:
    """A symbol for each delayed state, by which to compute or differentiate."""
    return {one: sp.Symbol(f"delayed[{k}]") for k, one in enumerate(delays)}


def at_rest(expression: sp.Expr) -> sp.Expr:
    """The expression with each delayed state replaced by the present one."""
    return expression.xreplace({one: one.args[0] for one in expression.atoms(Delayed)})


def beside_lags(expressions: Iterable[sp.Expr]) -> set[str]:
    """The names that are used outside the lags."""
    standing = (e.xreplace(stand_ins(delays_in([e]))) for e in expressions)
    return {one.name for e in standing for one in e.free_symbols}


def lag_can_vary_alone(rhs: Sequence[sp.Expr], elsewhere: Iterable[str] = ()) -> bool:
    """Whether some parameter moves only the lag. In ``exp(-d*tau)``, tau does more."""
    names = {name.name for one in delays_in(rhs) for name in one.lag.free_symbols} - {"q"}
    return not names or bool(names - beside_lags(rhs) - set(elsewhere))

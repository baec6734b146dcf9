"""Large subexpressions that are used many times, and the walk that visits each part once.

SymPy treats an expression as a tree. If each of a chain of definitions uses the last one twice,
that tree doubles with every link. So a large expression is hidden in a function of its symbols.
SymPy then sees only the call, and whoever needs more opens it, one level at a time.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, ClassVar
from weakref import WeakValueDictionary

import sympy as sp

from fracinfer.equations.expressions.delays import delays_in, stand_ins
from fracinfer.equations.expressions.functions import RealFunction

_LARGEST, _DEEPEST = 300, 20  # of a tree that is left as it is
ARGUMENT = sp.Symbol("#argument")  # of an unknown function: it sorts before every other name


class Shared(RealFunction):
    """A large expression as one node, so that its uses do not copy it. Each has its subclass."""

    body: ClassVar[sp.Expr]
    symbols: ClassVar[tuple[sp.Symbol, ...]]
    known: ClassVar[dict[Any, sp.Expr]]  # what each call opens to, and its derivatives

    @property
    def opened(self) -> sp.Expr:
        if self not in self.known:
            self.known[self] = self.body.xreplace(dict(zip(self.symbols, self.args, strict=True)))
        return self.known[self]

    def _eval_derivative(self, by: sp.Symbol) -> sp.Expr:
        for e in bottom_up([self], lambda e: isinstance(e, Shared) and (e, by) in e.known):
            if isinstance(e, Shared):
                e.known[e, by] = shared(e.opened.diff(by), f"d{type(e).__name__}/d{by}")
        return self.known[self, by]

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        """The inner bodies go first, so that pickle need not recurse down the whole chain."""
        inner = [e.body for e in bottom_up([self.body]) if isinstance(e, Shared)]
        return _unpickled, (inner, type(self).__name__, self.body, self.args)


class Call(Shared):
    """A call of an unknown function. Its first argument is the user's, and the rest are its own."""


_functions: WeakValueDictionary[tuple[str, sp.Expr], type[Shared]] = WeakValueDictionary()


def _call(name: str, body: sp.Expr, arguments: tuple[sp.Expr, ...] | None = None) -> sp.Expr:
    symbols = tuple(sorted(body.free_symbols, key=str))
    made = _functions.get((name, body))
    if made is None:
        members = {"body": body, "symbols": symbols, "known": {}}
        kind = Shared if name.startswith("[") else Call
        made = _functions[name, body] = sp.FunctionClass(name, (kind,), members)
    return made(*(arguments or symbols))


def function_of(name: str, body: sp.Expr) -> sp.Expr:
    """A `Call` of the function that has this expression in `ARGUMENT`."""
    return _call(name, body)


def _unpickled(_: object, name: str, body: sp.Expr, arguments: tuple[sp.Expr, ...]) -> sp.Expr:
    return _call(name, body, arguments)


def shared(expression: sp.Expr, name: str) -> sp.Expr:
    """The expression itself if it is small, or else a `Shared` call that stands for it."""
    size, level = 0, [expression]
    for _ in range(_DEEPEST):
        level = [part for e in level if not isinstance(e, Shared) for part in e.args]
        if (size := size + len(level)) > _LARGEST:
            break
    if not (level and expression.free_symbols):
        return expression
    hidden = stand_ins(delays_in([expression]))  # delays stay in view, as arguments of the call
    call = _call(f"[{name}]", expression.xreplace(hidden))
    return call.xreplace({stand_in: one for one, stand_in in hidden.items()})


def parts_of(e: sp.Expr) -> tuple[sp.Expr, ...]:
    return (e.opened,) if isinstance(e, Shared) else e.args


def bottom_up(
    expressions: Iterable[sp.Expr], is_done: Callable[[sp.Expr], bool] = lambda _: False
) -> Iterator[sp.Expr]:
    """Each distinct part after its own parts, at any depth. It enters none that ``is_done``."""
    seen = set()
    pending: list[tuple[Any, Iterator[sp.Expr]]] = [(None, iter(expressions))]
    while pending:
        for part in pending[-1][1]:
            if part not in seen and not is_done(part):
                seen.add(part)
                pending.append((part, iter(parts_of(part))))
                break
        else:
            if (whole := pending.pop()[0]) is not None:
                yield whole


def parts_free_of(
    expressions: Iterable[sp.Expr], is_barred: Callable[[str], bool]
) -> list[sp.Expr]:
    """The distinct parts, from the bottom up, that hold no symbol whose name ``is_barred``."""
    is_free: dict[sp.Expr, bool] = {}
    for e in bottom_up(expressions):
        is_free[e] = not is_barred(e.name) if e.is_Symbol else all(map(is_free.get, parts_of(e)))
    return [e for e in is_free if is_free[e]]

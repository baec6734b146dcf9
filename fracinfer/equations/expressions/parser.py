"""Text to SymPy expressions, by a grammar of our own.

Python's parser is no use here: ``lambda`` is a customary parameter name, and users' text must
never reach ``eval``, which SymPy's parser calls.

    sum     = product {("+" | "-") product}
    product = signed {("*" | "/") signed}
    signed  = ("+" | "-") signed | atom [("**" | "^") signed]
    atom    = number | name | name "(" sum {"," sum} ")" | "(" sum ")"

A name with a bracket is a function, known or unknown, or, as in ``x(t - tau)``, a delayed state.
"""

import math
import re
from collections.abc import Collection, Mapping
from functools import reduce
from typing import NamedTuple, NoReturn

import sympy as sp

from fracinfer.equations.expressions.delays import Delayed
from fracinfer.equations.expressions.functions import FUNCTIONS
from fracinfer.equations.expressions.shared import ARGUMENT
from fracinfer.errors import InputError, shown, suggestion

MAX_LENGTH = 20_000
MAX_DEPTH = 30
_LARGEST_EXACT = 1000  # larger whole numbers become floats, so that no power can grow without end

NAME = re.compile(r"[^\W\d]\w*")
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{NAME.pattern})"
    r"|(?P<operator>\*\*|[-+*/^(),])|(?P<other>\S)"
)
_USUAL = "Use numbers, names, + - * / ^ and brackets."
_REMEDIES = {
    "[]{}": "Group with round brackets, and write a concentration such as [S] as S.",
    "=": "Give only the right-hand side.",
    "|": "Write abs(...).",
    "'\u2019\u2032": "A name has only letters, digits and underscores, as in S_prime.",
    "\\": "LaTeX is not read. Write beta*S/N for \\frac{\\beta S}{N}.",
}


class Parsed(NamedTuple):
    expression: sp.Expr
    names: tuple[str, ...]  # in order of first appearance, including any that cancel


class Token(NamedTuple):
    kind: str
    text: str
    position: int


def symbol(name: str) -> sp.Symbol:
    """The SymPy symbol that stands for a name in every parsed expression."""
    return sp.Symbol(name)


def parse(
    text: object,
    where: str,
    states: Collection[str] = (),
    defined: Mapping[str, Parsed] | None = None,
) -> Parsed:
    """Parse one expression, with what is ``defined`` in the place of its name.

    ``where`` opens each error message; ``states`` are the names that can be delayed.
    """
    return Parser(as_source(text, where), where, states, defined or {}).parse()


def as_source(text: object, where: str) -> str:
    """Refuse what is not text, or is too long."""
    if not isinstance(text, str):
        raise InputError(f'{where} must be text, such as "-k*x"; got {shown(text)}.')
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"{where} has {len(text):,} characters; the limit is {MAX_LENGTH:,}. Shorten it."
        )
    return text


def _number(value: float) -> sp.Expr:
    is_exact = value == int(value) and abs(value) <= _LARGEST_EXACT
    return sp.Integer(int(value)) if is_exact else sp.Float(value)


class Parser:
    def __init__(
        self, text: str, where: str, states: Collection[str], defined: Mapping[str, Parsed]
    ) -> None:
        self.text, self.where, self.states, self.defined = text, where, states, defined
        self.tokens = [Token(str(m.lastgroup), m[0], m.start()) for m in _TOKEN.finditer(text)]
        self.tokens.append(Token("end", "", len(text)))
        self.index = 0
        self.depth = 0
        self.names: dict[str, None] = {}

    def parse(self) -> Parsed:
        expression = self.sum()
        if self.next.kind != "end":
            self.unexpected()
        return Parsed(self.checked(expression, self.tokens[0]), tuple(self.names))

    @property
    def next(self) -> Token:
        return self.tokens[self.index]

    def take(self, *texts: str) -> str:
        """Consume and return the next token if it is one of ``texts``; else return ""."""
        text = self.next.text
        if text not in texts:
            return ""
        self.index += 1
        return text

    def sum(self) -> sp.Expr:
        terms = [self.product()]
        while operator := self.take("+", "-"):
            term = self.product()
            terms.append(term if operator == "+" else sp.Mul(-1, term))
        return sp.Add(*terms)

    def product(self) -> sp.Expr:
        start = self.next
        factors = [self.signed()]
        while operator := self.take("*", "/"):
            factor = self.signed()
            if operator == "/" and factor.is_Number and factor.is_zero:
                self.fail("this divides by zero.", start)
            factors.append(factor if operator == "*" else 1 / factor)
        return sp.Mul(*factors)

    def signed(self) -> sp.Expr:
        start = self.next
        self.depth += 1
        if self.depth > MAX_DEPTH:
            self.fail(f"it is nested more than {MAX_DEPTH} deep. Write it more flatly.", start)
        if sign := self.take("+", "-"):
            value = self.signed() if sign == "+" else -self.signed()
        else:
            value = self.atom()
            if self.take("**", "^"):
                value = self.checked(value ** self.signed(), start)
        self.depth -= 1
        return value

    def atom(self) -> sp.Expr:
        token = self.next
        if self.take("("):
            value = self.sum()
            self.close(token)
            return value
        if token.kind not in ("number", "name"):
            self.unexpected()
        self.index += 1
        if token.kind == "number":
            if not math.isfinite(float(token.text)):
                self.fail("this number is too large for floating point.", token)
            return _number(float(token.text))
        if self.take("("):
            return self.call(token)
        if self.is_unknown_function(token.text):
            self.fail(f"{token.text} is a function. Write {token.text}(...).", token)
        value, names = self.defined.get(token.text) or (symbol(token.text), (token.text,))
        self.names |= dict.fromkeys(names)
        return value

    def is_unknown_function(self, name: str) -> bool:
        return name in self.defined and self.defined[name].expression.args[:1] == (ARGUMENT,)

    def call(self, token: Token) -> sp.Expr:
        name = token.text
        if self.is_unknown_function(name):
            (call, names), argument = self.defined[name], self.sum()
            if self.next.text == ",":
                self.fail(f"{name} takes one argument. Multiply two functions instead.", token)
            self.close(token)
            self.names |= dict.fromkeys(names)
            return call.func(argument, *call.args[1:])
        if name in self.states and name not in FUNCTIONS:
            return self.delayed(token)
        if name in self.defined and name not in FUNCTIONS:
            self.fail(
                f"{name} is a definition, and only a state can be delayed. Write it out with "
                f"delayed states, or to multiply, write {name}*(...).",
                token,
            )
        if name not in FUNCTIONS:
            hint = suggestion({"ln": "log", "\u0393": "gamma"}.get(name, name), FUNCTIONS)
            self.fail(f"{name} is not a function. To multiply, write {name}*(...). {hint}", token)
        arguments = [self.sum()]
        while self.take(","):
            arguments.append(self.sum())
        self.close(token)
        make, count = FUNCTIONS[name]
        if len(arguments) < count or (count == 1 and len(arguments) > 1):
            wanted = "one argument" if count == 1 else "two or more arguments"
            self.fail(f"{name} takes {wanted}; got {len(arguments)}.", token)
        if self.depth + len(arguments) - count > MAX_DEPTH:
            self.fail(f"{name} has too many arguments; the limit is about {MAX_DEPTH}.", token)
        return self.checked(make(*arguments) if count == 1 else reduce(make, arguments), token)

    def delayed(self, token: Token) -> sp.Expr:
        name, t = token.text, symbol("t")
        self.names[name] = None
        time = self.sum()
        self.close(token)
        lag = t - time
        if t in lag.free_symbols:
            self.fail(
                f"the state {name} is called like a function. To multiply, write {name}*(...). A "
                f"delay is written {name}(t - tau), with a lag tau that does not change in time.",
                token,
            )
        if states := sorted(one.name for one in lag.free_symbols if one.name in self.states):
            self.fail(
                f"the lag depends on the state {states[0]}, and only constant lags can be solved. "
                f"Use a number, or a formula in parameters. To multiply, write {name}*(...).",
                token,
            )
        if lag == 0:
            return symbol(name)
        if all(term.as_coeff_Mul()[0] < 0 for term in sp.Add.make_args(lag)):
            self.fail(
                f"the lag is negative, so {name} would depend on the future. For a delay, write "
                f"{name}(t - tau); to multiply, write {name}*(...).",
                token,
            )
        return Delayed(symbol(name), lag)

    def close(self, opening: Token) -> None:
        if self.next.kind == "end":
            self.fail("a bracket is never closed. Add the missing ')'.", opening)
        if not self.take(")"):
            self.unexpected()

    def checked(self, value: sp.Expr, start: Token) -> sp.Expr:
        """Refuse constants that are not finite real numbers, and keep the others small."""
        try:
            if value.is_number and not (value.is_Rational and value.q <= _LARGEST_EXACT):
                return _number(float(value))
            if value.has(sp.zoo, sp.nan, sp.oo, -sp.oo, sp.I):
                raise ValueError
            large = [n for n in value.atoms(sp.Number) if abs(n) > _LARGEST_EXACT or _is_long(n)]
            return value.xreplace({n: _number(float(n)) for n in large})
        except (TypeError, ValueError, OverflowError):
            self.fail("a constant here is not a finite real number.", start)

    def unexpected(self) -> NoReturn:
        token = self.next
        if token.kind == "end":
            self.fail("it ends where a number or a name should follow.", token)
        if token.kind in ("number", "name") or token.text == "(":
            self.fail(f"an operator is missing before {token.text!r}. To multiply, write *.", token)
        remedy = next((text for marks, text in _REMEDIES.items() if token.text in marks), _USUAL)
        self.fail(f"{token.text!r} is not allowed here. {remedy}", token)

    def fail(self, problem: str, token: Token) -> NoReturn:
        raise InputError(
            f"{self.where}, at character {token.position + 1} of {shown(self.text)}: {problem}"
        ) from None


def _is_long(number: sp.Number) -> bool:
    return bool(number.is_Rational and number.q > _LARGEST_EXACT)

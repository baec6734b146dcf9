"""A model's formulas, as text and as LaTeX."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from string import ascii_uppercase
from typing import NamedTuple

import sympy as sp

from fracinfer import markup
from fracinfer.dynamics.bounds.claims import Claim
from fracinfer.dynamics.formulas.elimination import Root, Solution
from fracinfer.dynamics.formulas.signs import SHORT, size
from fracinfer.equations.display import as_latex, as_text
from fracinfer.equations.expressions.parser import symbol
from fracinfer.equations.model import Model
from fracinfer.markup import escaped_for_latex

_LONGEST = 2 * SHORT  # operations in a formula that is printed


@dataclass(frozen=True, eq=False)
class EquilibriumFormula:
    """An equilibrium in terms of the parameters.

    Attributes:
        face: The states that are present.
        label: The paper's name for a catalogue model; else the face, as "S+I" or "none".
        state: A formula for each state. One that stands for itself is a root of ``polynomial``,
            or else may have any value.
        exists_if: The condition for the states that are present to be positive.
        stable_if: Given that, the condition for stability at q = 1; None unless it is short. It
            suffices for any Caputo order below 1, where it is also necessary if no eigenvalue is
            complex.
        polynomial: Where there is no closed form, what is zero. Each root gives an equilibrium.
        r0: The basic reproduction number, if no infection is present.
        is_isolated: False for a continuum of equilibria.
    """

    face: tuple[str, ...]
    label: str
    state: dict[str, sp.Expr]
    exists_if: sp.Basic
    stable_if: sp.Basic | None
    polynomial: sp.Expr | None = field(repr=False)
    r0: sp.Expr | None
    is_isolated: bool
    _solution: Solution = field(repr=False)


class Line(NamedTuple):
    """Words, and then a formula if there is one."""

    words: str
    formula: sp.Basic | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Formulas:
    """The result of `formulas`. What could not be found is None, or is not listed.

    Attributes:
        jacobian: In the states and the parameters.
        r0: The basic reproduction number at the equilibrium ``r0_at``: the first without infection
            at which it is not zero.
        r0_in_states: The same at any equilibrium without infection, in terms of its states.
        equilibria: From the smallest face to the largest.
        positivity: Whether no state can go negative, for all positive parameters.
        missing: What is missing, and why.
    """

    model: Model
    jacobian: sp.Matrix | None
    r0: sp.Expr | None
    r0_at: str | None
    r0_in_states: sp.Expr | None
    equilibria: list[EquilibriumFormula]
    positivity: Claim
    missing: list[str]

    def __repr__(self) -> str:
        return "\n\n".join(
            "\n".join([title, *(f"  {x}" for x in map(as_plain, lines))])
            for title, lines in parts_of(self)
        )

    def _repr_markdown_(self) -> str:
        def shown(line: Line) -> str:
            formula = "" if line.formula is None else f"$${as_latex(line.formula)}$$"
            return f"{markup.paragraph(line.words) if line.words else ''}\n\n{formula}"

        parts = ([markup.paragraph(title, True), *map(shown, own)] for title, own in parts_of(self))
        return "\n\n".join(text for part in parts for text in part)

    def to_latex(self) -> str:
        """All of it, for a paper. It needs the packages amsmath and breqn."""
        texts = []
        for title, lines in parts_of(self):
            texts.append(rf"\paragraph{{{escaped_for_latex(title)}}}")
            for words, formula in lines:
                texts += [escaped_for_latex(words)] * bool(words)
                texts += (
                    []
                    if formula is None
                    else [rf"\begin{{dmath*}} {as_latex(formula)} \end{{dmath*}}"]
                )
        return "\n".join([*texts, ""])


def as_plain(line: Line) -> str:
    if (formula := line.formula) is None:
        return line.words
    if isinstance(formula, sp.Eq):
        return f"{line.words} {as_text(formula.lhs)} = {as_text(formula.rhs)}".strip()
    return f"{line.words} {as_text(formula)}".strip()


def parts_of(found: Formulas) -> Iterator[tuple[str, list[Line]]]:
    """Each heading with its lines."""
    yield "Positivity", [Line(found.positivity.reason)]
    if found.jacobian is not None:
        entries = [
            (f"J_{i + 1},{j + 1}", e) for (i, j), e in sorted(found.jacobian.todok().items())
        ]
        order = (
            f"The states are in the order {', '.join(found.model.states)}. Other entries are zero."
        )
        yield "The Jacobian", [Line(order), *(_equation(name, e) for name, e in entries)]
    if found.r0_in_states is not None:
        yield (
            "The basic reproduction number",
            [_equation("R_0", found.r0_in_states, "Without infection,")],
        )
    for one in found.equilibria:
        yield (
            f"The equilibrium {'with no state present' if one.label == 'none' else one.label}",
            [*_lines(one)],
        )
    if found.missing:
        yield "What is missing", [*map(Line, found.missing)]


def _short(words: str, formula: sp.Basic, name: str) -> Line:
    if size(formula) > _LONGEST:
        return Line(f"{words} {name} is too long to print.".strip())
    return Line(words, formula)


def _equation(name: str, value: sp.Expr, words: str = "") -> Line:
    return _short(words, sp.Eq(symbol(name), value, evaluate=False), name)


def _of_root(root: Root) -> Iterator[Line]:
    """A long one is written with a letter for each coefficient."""
    taken, short = {one.name[0] for one in root.polynomial.free_symbols}, root
    if size(root.polynomial) > SHORT // 6:
        letter = next((one for one in ascii_uppercase if one not in taken), "coefficient")
        short = root._replace(coefficients=sp.symbols(f"{letter}_:{len(root.coefficients)}"))
    if root.sign:
        yield _equation(root.state.name, short.formula)
    else:
        yield Line(f"{root.state} is a root of", sp.Eq(short.polynomial, 0, evaluate=False))
    pairs = zip(short.coefficients, root.coefficients, strict=True)
    yield from (_equation(name.name, value, "where") for name, value in pairs if short is not root)


def _lines(one: EquilibriumFormula) -> Iterator[Line]:
    values, root = one._solution
    free = [state.name for state, value in values.items() if value == state]
    if absent := [name for name in one.state if name not in one.face]:
        yield Line(f"Absent: {', '.join(absent)}.")
    if not one.is_isolated:
        others = [name for name in free if not root or name != root.state.name]
        yield Line(f"These equilibria are not isolated: {' and '.join(others)} may have any value.")
    yield from _of_root(root) if root else ()
    yield from (_equation(name, values[symbol(name)]) for name in one.face if name not in free)
    if root:
        yield Line("It exists wherever these states are real and positive.")
    else:
        yield from _condition(one.exists_if, "It exists if", "It always exists." * (not free), "")
    if one.r0 is not None:
        yield _equation("R_0", one.r0, "There")
    if one.stable_if is not None:
        yield from _condition(
            one.stable_if,
            "At q = 1 it is stable if",
            "It is always stable.",
            "At q = 1 it is never stable.",
        )


def _condition(condition: sp.Basic, words: str, always: str, never: str) -> Iterator[Line]:
    if condition in (sp.true, sp.false):
        yield from map(Line, filter(None, [always if condition else never]))
        return
    for k, one in enumerate(sorted(sp.And.make_args(condition), key=size)):
        yield _short("and" if k else words, one, "a condition holds that")

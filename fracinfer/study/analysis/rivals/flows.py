"""Split a model's equations into flows, which a rival can change and still keep their totals.

A *term* is one product in one equation. A *flow* is the terms that must change together, such as
the infections that leave S and enter I.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy.linalg import null_space
from scipy.sparse.csgraph import connected_components

from fracinfer.arrays import Floats
from fracinfer.equations.expressions.delays import Delayed, stand_ins
from fracinfer.equations.expressions.parser import symbol
from fracinfer.equations.model import expanded_definitions, plain_model
from fracinfer.errors import InputError
from fracinfer.inference.model.course import Course
from fracinfer.inference.model.unknowns.formulas import names_in, with_sources
from fracinfer.study.config.checked import CheckedStudy

MAX_TERMS = 400
_ROUNDING = 1e-9


class Term(NamedTuple):
    state: str  # whose equation has it
    value: sp.Expr
    shape: sp.Expr  # its factors that change in time
    rates: frozenset[str]  # the parameters in its other factors, and what their formulas use
    is_loss: bool


class Flow(NamedTuple):
    terms: tuple[Term, ...]
    arguments: tuple[sp.Expr, ...]  # the states, present or delayed, that drive it

    @property
    def states(self) -> frozenset[str]:
        """The states that it changes."""
        return frozenset(one.state for one in self.terms)

    def part_of(self, state: str) -> sp.Expr:
        return sp.factor_terms(sp.Add(*(one.value for one in self.terms if one.state == state)))

    @property
    def size(self) -> sp.Expr:
        """The flow as its user would name it: as it leaves a state, but without the sign."""
        part = self.part_of(max(self.terms, key=lambda one: one.is_loss).state)
        return -part if part.could_extract_minus_sign() else part


class Flows:
    """The flows of a study's equations. Signs and conserved totals are read along ``course``."""

    def __init__(self, study: CheckedStudy, course: Course) -> None:
        self._study, self._course, plain = study, course, plain_model(study.model)
        self._states = plain.states
        self._varying = [*map(symbol, (*plain.states, *study.inputs[0], "t"))]
        defined = (one.expression for one in expanded_definitions(study.model).values())
        self._whole = {e for one in defined for e in sp.Mul.make_args(one) if self._is_balance(e)}
        pairs = zip(plain.states, plain.rhs, strict=True)
        self.terms = [self._term(s, one) for s, f in pairs for one in self.products(f) if one != 0]
        self._limit(self.terms)

    def _limit(self, terms: Sequence[object]) -> None:
        if len(terms) > MAX_TERMS:
            raise InputError(f"written out, the equations have over {MAX_TERMS} terms.")

    def _has_state(self, e: sp.Expr) -> bool:
        return not names_in(e).isdisjoint(self._states)

    def _is_balance(self, e: sp.Expr) -> bool:
        """Whether it is a state in disguise, such as ``N - I - R``, whose sign must be kept."""
        states = [symbol(name) for name in names_in(e) & set(self._states)]
        is_linear = e.is_Add and states and not any(self._has_state(e.diff(x)) for x in states)
        return bool(is_linear) and len({*map(self._is_negative, e.args)}) > 1

    def products(self, e: sp.Expr) -> list[sp.Expr]:
        """Multiply out. A rate such as ``1 - p`` or ``1 + cos(t)`` stays whole, for its sign."""
        if e.is_Mul:
            found = [sp.S.One]
            for factor in e.args:
                self._limit(found := [a * b for a in found for b in self.products(factor)])
            return found
        if e.is_Add and e not in self._whole and (self._has_state(e) or self._is_sum_of_rates(e)):
            return [one for part in e.args for one in self.products(part)]
        return [e]

    def _is_sum_of_rates(self, e: sp.Expr) -> bool:
        return not e.has(*self._varying) and len({*map(self._is_negative, e.args)}) == 1

    def _is_negative(self, e: sp.Expr) -> bool:
        return bool(np.nansum(self._course(e)) < 0)

    def _term(self, state: str, value: sp.Expr) -> Term:
        rate, shape = value.as_independent(*self._varying, as_Add=False)
        rates = with_sources(names_in(rate), self._study.parameters) - {"q"}
        return Term(state, value, shape, frozenset(rates or {""}), self._is_negative(value))

    def _arguments(self, terms: Iterable[Term]) -> tuple[sp.Expr, ...]:
        """The states above the line, so not those of a total N below it; failing that, all."""
        found: set[sp.Expr] = set()
        for term in terms:
            hidden = stand_ins(term.shape.atoms(Delayed))
            shown = {name: one for one, name in hidden.items()}
            factors = [*filter(self._has_state, sp.Mul.make_args(term.shape))]
            above = [f for f in factors if not (f.is_Pow and f.exp.is_negative)] or factors
            names = {name for f in above for name in f.xreplace(hidden).free_symbols}
            found |= {shown.get(k, k) for k in names if k in shown or k.name in self._states}
        return tuple(sorted(found, key=sp.default_sort_key))

    def each(self) -> list[Flow]:
        """The smallest flows that keep the totals and the signs of the states."""
        flows = self._joined([[one] for one in self.terms], _is_one_transfer)
        flows = self._joined(flows, lambda a, b: a.state == b.state and self._is_unguarded(a))
        breaking = self._breaking_a_law(flows)
        flows = self._joined(flows, lambda a, b: {a, b} <= breaking and a.shape == b.shape)
        breaking = self._breaking_a_law(flows)
        flows = self._joined(flows, lambda a, b: {a, b} <= breaking)
        return self._merged(flows, lambda one: frozenset(term.shape for term in one.terms))

    def by_argument(self) -> list[Flow]:
        """Larger flows, of which no two could trade places if each had a function of its states.

        A gain that no parameter ties to a loss goes with the like losses, as in predation.
        """
        each = self.each()
        alone = {term for one in each if len(one.states) == 1 for term in one.terms}

        def feeds(a: Term, b: Term) -> bool:
            is_like = a.shape == b.shape and a.state != b.state and self._has_state(a.shape)
            return is_like and {a, b} <= alone and b.is_loss and not a.is_loss

        return self._merged(self._joined([one.terms for one in each], feeds), lambda x: x.arguments)

    def _joined(
        self, flows: Sequence[Sequence[Term]], belong: Callable[[Term, Term], bool]
    ) -> list[Sequence[Term]]:
        """Join each two flows of which some two terms belong together."""
        links = [
            [any(itertools.starmap(belong, itertools.product(a, b))) for b in flows] for a in flows
        ]
        count, labels = connected_components(np.array(links, float).reshape(len(flows), len(flows)))
        return [
            [t for own, k in zip(flows, labels, strict=True) if k == n for t in own]
            for n in range(count)
        ]

    def _merged(
        self, flows: Sequence[Sequence[Term]], key: Callable[[Flow], Hashable]
    ) -> list[Flow]:
        """Merge the flows that change the same states and have the same key."""
        same = defaultdict[Hashable, list[Term]](list)
        for flow in (Flow(tuple(terms), self._arguments(terms)) for terms in flows):
            same[flow.states, key(flow)] += flow.terms
        return [Flow(tuple(terms), self._arguments(terms)) for terms in same.values()]

    def _is_unguarded(self, term: Term) -> bool:
        """Whether it drains a positive state even at zero, so that other terms must hold it up."""
        if not term.is_loss or self._course.is_signed(term.state):
            return False
        return bool(np.nansum(self._course(term.value.xreplace({symbol(term.state): 0}))) < 0)

    def _breaking_a_law(self, flows: Sequence[Sequence[Term]]) -> set[Term]:
        """The terms of the flows that alone would change a total which the equations conserve."""
        random, count = np.random.default_rng(0), 2 * len(self._states) + 20
        values = {name: one[0] for name, one in self._course.values.items()}
        for name in (one.name for one in self._varying):
            size = np.nanmax(np.abs(self._course.values[name])) or 1
            values[name] = size * random.uniform(0.1, 1, count)
        anywhere = Course(values, np.zeros(count, bool))

        def rates(terms: Iterable[Term]) -> Floats:
            found = np.zeros((count, len(self._states)))
            for one in terms:
                found[:, self._states.index(one.state)] += np.nan_to_num(anywhere(one.value))
            return found

        sizes = np.max([np.abs(rates([one])).max(axis=0) for one in self.terms], axis=0) + 1e-300
        laws = null_space(rates(self.terms) / sizes, rcond=_ROUNDING / 100)
        broken = (one for one in flows if (np.abs(rates(one) / sizes @ laws) > _ROUNDING).any())
        return {term for one in broken for term in one}

    def flow_in(self, product: sp.Expr, flows: Sequence[Flow]) -> Flow | None:
        """The flow that an observed product measures, as ``rho*sigma*E`` does ``sigma*E``."""

        def is_measured(term: Term) -> bool:
            own, rest = names_in(term.value), names_in(product / term.value)
            has_rate = bool(own - set(self._states)) and self._has_state(term.value)
            return has_rate and rest.isdisjoint({*own, *self._states})

        return next((flow for flow in flows if any(map(is_measured, flow.terms))), None)


def _is_one_transfer(a: Term, b: Term) -> bool:
    return a.state != b.state and a.shape == b.shape and not a.rates.isdisjoint(b.rates)

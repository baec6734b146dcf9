"""What `Fit.best_action` may choose, what it aims at, and what must hold."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from fracinfer.arrays import Floats
from fracinfer.equations.doses import NO_DOSES, Dose
from fracinfer.equations.expressions.outcomes import Outcomes
from fracinfer.equations.expressions.parser import as_source, symbol
from fracinfer.equations.inputs import Input
from fracinfer.errors import InputError, require_known, shown
from fracinfer.inference.model.cohort import Cohort
from fracinfer.inference.model.unknowns.formulas import names_in, with_sources
from fracinfer.inference.model.unknowns.parameter import Formula, Parameter
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.config.outcomes import asked_outcomes, read_outcomes, time_of
from fracinfer.study.config.scenario import Scenario, new_values, read_new_doses, start_of
from fracinfer.study.predictions.cases import Cases
from fracinfer.values import finite, real_vector

MAX_NUMBERS, MAX_CONSTRAINTS = 50, 20
_KEYS = ("between", "times", "duration", "each")
_COMPARISON = re.compile("(<=|>=|[<>\u2264\u2265])")


class Choice(NamedTuple):
    """A parameter's value; the heights of a parameter's or an input's steps; or doses."""

    name: str
    low: float
    high: float
    times: tuple[float, ...] = ()
    doses: Dose | None = None  # of the amount 1
    size: int = 1  # of its numbers


class Choices:
    """All the numbers to choose. A *point* has each as a share of its range."""

    def __init__(self, study: CheckedStudy, given: Any, starting: Any) -> None:
        if not (isinstance(given, Mapping) and given):
            raise InputError(
                f'Say what to choose, with its bounds, as in {{"E": (0, 2)}}; got {shown(given)}.'
            )
        self.study, self.start = study, start_of(study, starting)
        self.each = [_read_choice(study, name, entry) for name, entry in given.items()]
        self.counts = [one.size for one in self.each]
        if (count := sum(self.counts)) > MAX_NUMBERS:
            raise InputError(f"There are {count:,} numbers to choose; the limit is {MAX_NUMBERS}.")
        self.names = [f"[action {k}]" for k in range(count)]
        self.low, self.high = np.repeat([one[1:3] for one in self.each], self.counts, axis=0).T
        self.what_if = tuple(
            value
            for one, own in self._split([*map(symbol, self.names)])
            if not one.doses
            for value in new_values(study, one.name, own, one.times or [self.start])
        )

    def _split(self, numbers: Any) -> Iterator[tuple[Choice, Any]]:
        ends = np.cumsum(self.counts)
        return ((one, numbers[k - one.size : k]) for one, k in zip(self.each, ends, strict=True))

    def numbers(self, points: Floats) -> Floats:
        return self.low + (self.high - self.low) * points

    def values(self, point: Floats) -> dict[str, Any]:
        """By name: a number, or an array with one for each time."""
        pairs = self._split(self.numbers(point))
        return {one.name: own if one.size > 1 else float(own[0]) for one, own in pairs}

    def keywords(self, point: Floats) -> dict[str, Any]:
        """The action as the keywords of a forecast."""
        params, doses = dict[str, Any](), []
        for one, own in self._split(self.numbers(point)):
            if one.doses:
                doses.append(Dose(one.name, one.times, own, one.doses.duration))
            else:
                params[one.name] = Input(one.times, own, "step") if one.times else float(own[0])
        found = {"params": params, "starting": self.start} if params else {}
        return found | ({"doses": doses} if doses else {})

    def cohorts(self, cases: Cases, inputs: dict[str, Input]) -> list[Cohort]:
        """The cohorts with the action as `names`, which are spread over their ranges for now."""
        amounts = [one.name for one in self.study.parameters if one.role == "dose"]
        table, added = NO_DOSES, list[Parameter]()
        for one, own in ((one, own) for one, own in self._split(self.names) if one.doses):
            rows = read_new_doses(self.study, one.doses)[0]
            factor = symbol(amounts[rows.slot[0] - 1]) if rows.slot[0] else sp.S.One
            slots = 1 + len(amounts) + len(added) + np.arange(len(rows.time)) % one.size
            added += [
                Parameter(f"{k} dosed", "", "dose", Formula("", symbol(k) * factor)) for k in own
            ]
            table = table.joined(rows._replace(slot=slots))
        random, found = np.random.default_rng(0), []
        has_doses = [NO_DOSES] * self.study.space.groups if added else None
        for cohort in cases.under(Scenario((), inputs, has_doses)):
            numbers = self.numbers(random.random((len(cohort), len(self.names))))
            cohort = cohort.with_values(dict(zip(self.names, numbers.T[..., None], strict=True)))
            found.append(cohort.with_parameters(added, {}).under(self.what_if, {}, table))
        return found


def _read_choice(study: CheckedStudy, name: Any, entry: Any) -> Choice:
    what, entry = (
        f"The choice of {name}",
        entry if isinstance(entry, Mapping) else {"between": entry},
    )
    require_known(entry, _KEYS, f"{what} has no key {{}}.")
    bounds = entry.get("between")
    if not (isinstance(bounds, tuple | list | np.ndarray) and len(bounds) == 2):
        raise InputError(f"{what} needs its two bounds, as in (0, 2); got {shown(bounds)}.")
    low, high = (finite(time_of(study, one, what), f"Each bound of {name}") for one in bounds)
    if not low < high:
        raise InputError(f"{what} is from {low:g} to {high:g}. Give the lower bound first.")
    times: tuple[float, ...] = ()
    if "times" in entry:
        times = tuple(
            real_vector(time_of(study, entry["times"], what), f"The times of {name}").tolist()
        )
        if (np.diff(times) <= 0).any():
            raise InputError(f"The times of {name} must rise. Sort them, and give each once.")
    if name not in study.model.states:
        if "duration" in entry or "each" in entry:
            raise InputError(f"{what}: duration and each are for the doses of a state.")
        return Choice(name, low, high, times, size=len(times) or 1)
    if not times:
        raise InputError(
            f"{name} is a state, so what can be chosen is its doses, as in "
            f'{{"{name}": {{"times": [0, 12], "between": (0, 500)}}}}.'
        )
    doses = Dose(name, times, 1, entry.get("duration", 0))
    return Choice(name, low, high, times, doses, len(times) if entry.get("each") else 1)


class Goal(NamedTuple):
    """The first outcome is the objective. Each other one is a constraint, met from 0 up."""

    text: str
    sign: float  # 1 to maximise, and -1 to minimise
    constraints: dict[str, float]  # each with its probability
    outcomes: Outcomes


def read_goal(choices: Choices, maximise: Any, minimise: Any, subject_to: Any) -> Goal:
    if (maximise is None) == (minimise is None):
        raise InputError('Give either maximise or minimise, as in maximise="integral(E*x)".')
    text = as_source(minimise if maximise is None else maximise, "The objective")
    subject_to = {} if subject_to is None else subject_to
    if not isinstance(subject_to, Mapping) or len(subject_to) > MAX_CONSTRAINTS:
        raise InputError(
            f"subject_to takes up to {MAX_CONSTRAINTS} constraints, each with its probability, as "
            f'in {{"trough(x) > 30": 0.9}}; got {shown(subject_to)}.'
        )
    formulas, constraints = {"the objective": text}, {}
    for constraint, chance in subject_to.items():
        parts = _COMPARISON.split(as_source(constraint, "A constraint"))
        if len(parts) != 3:
            raise InputError(
                f'A constraint has one < or >, as in "trough(x) > 30"; got {shown(constraint)}.'
            )
        constraints[constraint] = finite(chance, f"The probability of {shown(constraint)}")
        if not 0 < chance <= 1:
            raise InputError(
                f"The probability of {shown(constraint)} must lie in (0, 1]; got {chance:g}."
            )
        for side in parts[::2]:  # so that an error shows the user's own text
            read_outcomes(choices.study, {constraint: side})
        larger, smaller = parts[:: 2 if parts[1][0] in ">\u2265" else -2]
        formulas[constraint] = f"({larger}) - ({smaller})" + " - 1e-300" * (parts[1] in "<>")
    outcomes = asked_outcomes(choices.study, formulas)
    _check_differentiable(outcomes, choices)
    return Goal(text, -1 if maximise is None else 1, constraints, outcomes)


def _check_differentiable(outcomes: Outcomes, choices: Choices) -> None:
    measures, parameters = outcomes.measures, choices.study.parameters
    if not measures:
        raise InputError(
            "Nothing here depends on the solution. Use a peak, an integral or the like, as in "
            'maximise="integral(E*x)".'
        )
    if any(not one.names.isdisjoint(measures) for one in measures.values()):
        raise InputError(
            "best_action cannot follow one outcome within another. Give the inner one as a number."
        )
    in_windows = with_sources(
        names_in(*(e for one in measures.values() for e in one[2:])), parameters
    )
    outside = with_sources(names_in(*outcomes.formulas.values()), parameters)
    for one in (one for one in choices.each if not one.doses):
        if one.name in in_windows:
            raise InputError(
                f"A window cannot depend on {one.name}, which is chosen. Give numbers."
            )
        if one.size > 1 and one.name in outside:
            raise InputError(
                f"{one.name} changes in steps, so it has no one value. Write integral({one.name})."
            )

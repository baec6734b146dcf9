"""The action with the best expected outcome, and what it costs not to know the parameters."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from fracinfer import markup
from fracinfer.arrays import TINY, Floats
from fracinfer.errors import FracinferWarning, InputError, SolverError, listed, shown
from fracinfer.inference.model.cohort import Cohort
from fracinfer.inference.outcomes.gradients import Differentiable, with_numbers
from fracinfer.inference.outcomes.measuring import accuracy_for
from fracinfer.study.config.scenario import read_scenario
from fracinfer.study.decisions import search
from fracinfer.study.decisions.choices import Choices, Goal, read_goal
from fracinfer.study.decisions.scenarios import outcomes_in
from fracinfer.study.predictions.cases import cases_of
from fracinfer.study.results.record import FitRecord
from fracinfer.threads import cached_property, serial_linear_algebra

_STARTS, _PASSES = 2, 6
_NUDGE = 1e-7  # of a range, for the derivatives that need no solve
_SAFETY = 2e-6  # of a constraint's scale, so that rounding leaves it met
_SOME, _LOOSER = 100, 10  # the cases of the rough search, and the factor on its tolerance


class Arguments(NamedTuple):
    """The arguments of `Fit.best_action`."""

    choose: Any
    maximise: Any
    minimise: Any
    subject_to: Any
    starting: Any
    inputs: Any
    group: Any
    new_groups: Any
    draws: Any
    seed: Any


@dataclass(frozen=True, eq=False, repr=False)
class BestAction:
    """The result of `Fit.best_action`.

    Attributes:
        values: By name: a number, or an array with one for each of its times.
        outcome: The objective under that action in each draw, and in each group if there are any.
        probabilities: That each constraint holds under it.
        scenario: The action as keywords, for `Fit.forecast` or as one of `Fit.scenarios`.
        cost_of_uncertainty: By how much the objective would be better on average, if the action
            could be chosen knowing the parameters.
        classical_values: What the classical fit advises, if one was given.
        cost_of_classical: By how much the objective is worse under that advice, on average.
        message: All that in words.
    """

    values: dict[str, Any]
    outcome: xr.DataArray
    probabilities: dict[str, float]
    scenario: dict[str, Any]
    cost_of_uncertainty: float
    classical_values: dict[str, Any] | None
    cost_of_classical: float | None
    message: str
    _problem: "Problem" = field(kw_only=True)

    def __repr__(self) -> str:
        return self.message

    def _repr_markdown_(self) -> str:
        return markup.paragraph(self.message)


class Problem:
    """The search for one fit's best action. Scores are as in `search`: the first is to be high."""

    def __init__(self, fit: FitRecord, asked: Arguments) -> None:
        self.study = study = fit.study
        self.choices = Choices(study, asked.choose, asked.starting)
        self.goal: Goal = read_goal(self.choices, asked.maximise, asked.minimise, asked.subject_to)
        inputs = read_scenario(study, None, None, asked.inputs, None).inputs
        self.cases = cases_of(fit, asked.draws, asked.seed, asked.new_groups, asked.group)
        if self.cases.groups > 1:  # the groups share the draws between them
            draws = max(asked.draws // self.cases.groups, min(asked.draws, 20))
            self.cases = cases_of(fit, draws, asked.seed, asked.new_groups, asked.group)
        self.cohorts = self.choices.cohorts(self.cases, inputs)
        self.signs = np.append(self.goal.sign, np.ones(len(self.goal.constraints)))
        self.chances = list(self.goal.constraints.values())
        self.points, self.scan = search.first_points(len(self.choices.names)), np.empty(0)
        self.scales, self._known = np.ones(len(self.signs)), dict[bytes, Floats]()

    def _at(self, point: Floats) -> list[Cohort]:
        numbers = self.choices.numbers(point)
        return [with_numbers(one, self.choices.names, numbers) for one in self.cohorts]

    def outcomes(self, point: Floats) -> Floats:
        """The objective and the constraints (draw, group, which), as accurate as a solve."""
        if (key := point.tobytes()) not in self._known:
            self._known[key] = outcomes_in(self.cases, self._at(point), self.goal.outcomes)
        return self._known[key]

    def _smooth(self, cohorts: list[Cohort], looser: float = 1) -> search.Scores:
        """The scores on meshes that suit the actions that these cohorts have."""
        choices, ranges = self.choices, self.choices.high - self.choices.low
        accuracy = accuracy_for(cohorts[0].model, self.study.accuracy)
        given = (
            self.goal.outcomes,
            accuracy.loosened(looser * accuracy.rtol),
            choices.names,
            _NUDGE * ranges,
        )
        parts = [Differentiable(one, *given) for one in cohorts]
        ends = np.cumsum([len(one) for one in cohorts])

        def scores(points: Floats) -> tuple[Floats, Callable[[], Floats]]:
            numbers = np.broadcast_to(choices.numbers(points), (ends[-1], len(ranges)))
            found = [
                part(own) for part, own in zip(parts, np.split(numbers, ends[:-1]), strict=True)
            ]
            factors = self.signs[:, None] * ranges
            values = np.concatenate([own for own, _ in found]) * self.signs
            return values, lambda: np.concatenate([slopes() for _, slopes in found]) * factors

        return scores

    @cached_property
    def _rough(self) -> search.Scores:
        """The scores of some of the cases, on meshes that suit the whole box."""
        share, random = min(_SOME / sum(map(len, self.cohorts)), 1), np.random.default_rng(0)
        counts = [max(round(share * len(one)), 1) for one in self.cohorts]
        pairs = zip(self.cohorts, counts, strict=True)
        return self._smooth([x.only(random.permutation(len(x))[:k]) for x, k in pairs], _LOOSER)

    def solve(self) -> Floats:
        """Scan the box and climb from the best points roughly; then settle with all the cases."""
        function, margins = self._rough, np.zeros(len(self.chances))
        self.scan = np.array([function(one)[0] for one in self.points])
        self.scales = self._scales()
        climber = search.Search(self.chances, self.scales)
        tried = [climber.judged(one, self.scan[k], margins) for k, one in enumerate(self.points)]
        starts = sorted(tried, key=lambda one: one[:2])[:_STARTS]
        best = min(
            (climber.climb(function, one.point, margins) for one in starts), key=lambda one: one[:2]
        )
        function = self._smooth(self._at(best.point))
        for attempt in range(_PASSES):
            exact = np.sort(self.outcomes(best.point).reshape(-1, len(self.signs)), axis=0)
            ranks = search.ranks_of(self.chances, len(exact))
            room = exact[ranks, range(1, len(self.signs))] / self.scales[1:]
            if attempt and (room >= 0).all() and not best.shortfall:
                return best.point
            # A shared quantile differs a little from the exact one, so the margin makes up for it.
            margins = climber.summed(function(best.point)[0])[1:] - room + _SAFETY * 4**attempt
            best = climber.climb(function, best.point, np.nan_to_num(margins))
            if best.shortfall:
                break
        if lost := np.isnan(self.outcomes(best.point)).any(axis=2).mean():
            raise SolverError(
                f"Under the best action found, {lost:.1%} of the draws have no outcome: they blow "
                "up, or a formula is not defined. Give a shorter window, or other bounds."
            )
        chances = self.probabilities(self.outcomes(best.point))
        if any(chances[text] < wanted - 1e-9 for text, wanted in self.goal.constraints.items()):
            raise InputError(
                "No action within the bounds was found that meets the constraints. The nearest "
                f"is {_action_text(self.choices.values(best.point))}. There "
                f"{_chances_text(chances)}. Widen the bounds, or ask for less."
            )
        return best.point

    def _scales(self) -> Floats:
        """How much each score changes over the box."""
        is_solved = np.isfinite(self.scan).all(axis=2)
        if not is_solved.all(axis=1).any():
            raise SolverError(
                f"Under each action tried, at least {1 - is_solved.mean(axis=1).max():.1%} of the "
                "draws have no outcome: they blow up, or a formula is not defined. Give a shorter "
                "window, or other bounds."
            )
        unscaled = search.Search(self.chances, np.ones(len(self.signs)))
        sums = np.array([unscaled.summed(one) for one in self.scan[is_solved.all(axis=1)]])
        sizes, changes = np.abs(sums).max(axis=0), np.ptp(sums, axis=0)
        if len(sums) > 1 and (changes <= 1e-12 * sizes).all():
            raise InputError(
                f"Nothing depends on {listed(one.name for one in self.choices.each)}. If that "
                "begins after the outcomes' windows, give an earlier `starting`, or later windows."
            )
        # The median, since a few actions may be worse than the rest by orders of magnitude.
        typical = np.median(np.abs(sums - np.append(sums[:, 0].max(), 0 * sizes[1:])), axis=0)
        return np.where(typical > 0, typical, sizes + TINY)

    def probabilities(self, outcomes: Floats) -> dict[str, float]:
        shares = (outcomes[..., 1:] >= 0).mean(axis=(0, 1))
        return dict(zip(self.goal.constraints, shares.tolist(), strict=True))

    def cost_of_uncertainty(self, point: Floats) -> float:
        return float(np.nanmean(search.gains_from_knowing(self._rough, point, self.scales)))


def best_action(fit: FitRecord, asked: Arguments, classical: FitRecord | None = None) -> BestAction:
    problem = Problem(fit, asked)
    with serial_linear_algebra():
        theirs = None if classical is None else _advice(classical, asked)
        point = problem.solve()
        outcomes, cost = problem.outcomes(point), problem.cost_of_uncertainty(point)
    values, chances = problem.choices.values(point), problem.probabilities(outcomes)
    sentences = list(_sentences(problem, point, outcomes[..., 0], chances, cost))
    advised, lost = None, None
    if theirs is not None:
        advised, under = problem.choices.values(theirs), problem.outcomes(theirs)
        lost = problem.goal.sign * float(np.mean(outcomes[..., 0] - under[..., 0]))
        sentences.append(
            _classical_sentence(problem, advised, under, lost, outcomes[..., 0].mean())
        )
    if (modes := len(fit.mode_weights)) > 1:
        sentences.append(f"The posterior has {modes} modes, and this weighs them all.")
    if not fit.checks.passed:
        sentences.append(doubt := "This fit failed a check, so its advice is in doubt too.")
        warnings.warn(doubt, FracinferWarning, stacklevel=3)
    table = xr.Dataset({"outcome": (("draw", "group"), outcomes[..., 0])}, problem.cases.coords)
    draws = problem.cases.finished(table)["outcome"]
    scenario = problem.choices.keywords(point) | ({"inputs": asked.inputs} if asked.inputs else {})
    found = values, draws, chances, scenario, cost, advised, lost, " ".join(sentences)
    return BestAction(*found, _problem=problem)


def _advice(classical: FitRecord, asked: Arguments) -> Floats:
    try:
        return Problem(classical, asked).solve()
    except InputError as error:
        raise InputError(f"With the classical fit: {error}") from None


def _number(value: float) -> str:
    return f"{float(f'{value:.4g}'):,.10g}"


def _action_text(values: dict[str, Any]) -> str:
    return "; ".join(f"{k} = {listed(map(_number, np.ravel(v)), 50)}" for k, v in values.items())


def _chances_text(chances: dict[str, float]) -> str:
    return " and ".join(f"{shown(k)} holds with probability {p:.3g}" for k, p in chances.items())


def _change(amount: float, whole: float) -> str:
    share = f" ({float(f'{100 * abs(amount / whole):.2g}'):g}%)" if whole else ""
    return _number(float(f"{abs(amount):.2g}")) + share


def _sentences(
    problem: Problem, point: Floats, outcome: Floats, chances: dict[str, float], cost: float
) -> Iterator[str]:
    goal, choices = problem.goal, problem.choices
    low, high = map(_number, np.quantile(outcome, [0.025, 0.975]))
    whose = " over all groups" * (problem.cases.groups > 1)
    yield (
        f"The best action is {_action_text(choices.values(point))}. Under it, {goal.text} has the "
        f"mean {_number(outcome.mean())}{whose} (95% interval {low} to {high})."
    )
    if chances:
        yield f"Under it, {_chances_text(chances)}."
    at_bound = np.repeat([one.name for one in choices.each], choices.counts)[
        np.abs(point - 0.5) > 0.4999
    ]
    if at_bound.size:
        yield f"It is at a bound of {listed(dict.fromkeys(at_bound))}, so wider ones may do better."
    unknown = "the parameters" + " of each group" * bool(whose)
    unknown += " and the noise to come" * bool(problem.study.paths)
    yield (
        f"Not knowing {unknown} costs about {_change(cost, outcome.mean())}: so much better would "
        "the outcome be on average, if they were known before acting."
    )


def _classical_sentence(
    problem: Problem, advised: dict[str, Any], under: Floats, lost: float, ours: float
) -> str:
    chances = problem.probabilities(under)
    return (
        f"The classical fit advises {_action_text(advised)}. If this fit is right, that makes the "
        f"outcome {'worse' if lost >= 0 else 'better'} by {_change(lost, ours)}"
        + f", and {_chances_text(chances)}" * bool(chances)
        + "."
    )

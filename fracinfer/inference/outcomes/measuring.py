"""A cohort's outcomes, on panels that are split until each measure is as accurate as the solve."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fracinfer.arrays import Flags, Floats, Integers
from fracinfer.equations.expressions.outcomes import Measure, Outcomes, check_window
from fracinfer.equations.inputs import as_input, breaks
from fracinfer.errors import FracinferWarning
from fracinfer.inference.model.cohort import Cohort
from fracinfer.inference.model.column import ObservedColumn
from fracinfer.inference.model.prediction import solved
from fracinfer.inference.model.statistical_model import StatisticalModel
from fracinfer.inference.outcomes.curves import COUNT, MEASURES, SHARES, Curve, Measured
from fracinfer.solver.error_control.accuracy import Accuracy
from fracinfer.solver.error_control.budget import Budget

_RTOL, _WITH_OWN_MEMORY = 1e-5, 1e-4  # unless the study asks for less
BUDGET = Budget(3e6)
_FIRST_PANELS, _MOST_SPLITS, _SHORTEST = 16, 2000, 1e-10  # the last is a share of the window
_PARTS, _PARTS_AFTER_A_BREAK = np.arange(1, 4) / 4, 4.0 ** np.arange(-3, 0)
_PILOTS, _CHUNK = 6, 8_000_000  # cases that find most of the panels; and numbers held at once


def accuracy_for(model: StatisticalModel, asked: Accuracy) -> Accuracy:
    usual = _WITH_OWN_MEMORY if model.equations.derivative.has_own_memory else _RTOL
    atol = asked.atol[: len(model.equations.states)]  # without the totals of the observed flows
    return replace(asked.automatic(min(asked.rtol, usual)), atol=atol)


class Panels:
    """The panels of one measure, which all the cases share."""

    def __init__(self, measure: Measure, cohort: Cohort) -> None:
        self.measure, model = measure, cohort.model
        start, end = cohort.constant(measure.start), cohort.constant(measure.end)
        self.is_known = np.isfinite(start + end)
        some = np.argmax(self.is_known)
        self.start, self.end = (
            np.where(self.is_known, x, x[some] if self.is_known[some] else model.t0)
            for x in (start, end)
        )
        first, last = self.start.min(), self.end.max()
        check_window(measure.kind, first, model.t0, bool((self.start <= self.end).all()))
        times = [np.array([model.t0, *(one.starting for one in cohort.what_if)])]
        for name, one in model.inputs[0].items():
            if name in measure.names or name in model.equations.inputs:
                times.append(breaks(as_input(one, name, first, last)))
        times += [x for one in model.doses for x in (one.time, one.time + one.duration)]
        self.breaks, self.splits = np.concatenate(times), 0
        self.shortest = _SHORTEST * max(last - first, abs(first), abs(last))
        knots = [path.over(last - model.t0).basis(model.t0).times for path in model.space.paths]
        self.edges = np.array([first, last])
        for more in (
            self.breaks,
            *map(np.array, knots),
            np.linspace(first, last, _FIRST_PANELS + 1),
        ):
            self._add(more)

    def _add(self, times: Floats) -> None:
        """Add edges, but none that only rounding tells from another."""
        times = np.unique(times[(times > self.edges[0]) & (times < self.edges[-1])])
        after = np.searchsorted(self.edges, times)
        gaps = np.minimum(self.edges[after] - times, times - self.edges[after - 1])
        is_new = np.minimum(gaps, np.diff(times, prepend=-np.inf)) > self.shortest
        self.edges = np.sort(np.append(self.edges, times[is_new]))

    @property
    def column(self) -> ObservedColumn:
        """The measure's expression at every node."""
        times = self.edges[:-1, None] + np.diff(self.edges)[:, None] * SHARES
        return ObservedColumn.of(self.measure.expression, times.ravel().astype(complex))

    @property
    def is_after_break(self) -> Flags:
        return np.isin(self.edges[:-1], self.breaks)

    def measured(self, values: Floats, cases: Integers, rtol: float) -> Measured:
        """From the values of `column` in these cases. NaN for a case that lacks any."""
        is_whole = np.isfinite(values).all(axis=1) & self.is_known[cases]
        values = np.where(is_whole[:, None], values, 0).reshape(len(cases), -1, COUNT)
        curve = Curve.of(
            self.edges, self.is_after_break, values, self.start[cases], self.end[cases]
        )
        with np.errstate(all="ignore"):
            found = MEASURES[self.measure.kind](curve, rtol)
        return found._replace(value=np.where(is_whole, found.value, np.nan))

    def split(self, is_rough: Flags) -> Flags:
        """Split the panels that are rough in some case. Returns the cases that this helps."""
        widths = np.diff(self.edges)
        is_rough = is_rough & (widths > 100 * self.shortest)
        if not (panels := np.flatnonzero(is_rough.any(axis=0))).size:
            return is_rough.any(axis=1)
        if self.splits + len(panels) > _MOST_SPLITS:
            warnings.warn(
                f"What {self.measure.kind}(...) measures is too rough to follow to the tolerance, "
                "so it may be less accurate than the solve. Give a shorter window.",
                FracinferWarning,
                stacklevel=2,
            )
            return np.zeros(len(is_rough), bool)
        parts = np.where(self.is_after_break[panels, None], _PARTS_AFTER_A_BREAK, _PARTS)
        self._add((self.edges[panels, None] + widths[panels, None] * parts).ravel())
        self.splits += len(panels)
        return is_rough.any(axis=1)


def settle(cohort: Cohort, every: Sequence[Panels], accuracy: Accuracy) -> Floats:
    """Each measure in each case, as (case, measure). The panels are split as need be."""
    cohort = cohort.until(max(one.edges[-1] for one in every))
    found, order = np.empty((len(cohort), len(every))), np.arange(len(cohort))
    is_pilot = order % -(-len(cohort) // _PILOTS) == 0
    for pending in (order[is_pilot], order[~is_pilot]):
        while pending.size:
            model = cohort.observing([one.column for one in every])
            size = sum(len(one.time) for one in model.columns) * (4 + model.system.states)
            cases, pending = np.split(pending, [max(_CHUNK // size, 1)])
            values = cohort.only(cases).starting_values
            columns = model.evaluate(values, solved(model, values, accuracy, BUDGET))
            is_left = np.zeros(len(cases), bool)
            for k, (panels, column) in enumerate(zip(every, columns, strict=True)):
                found[cases, k], is_rough, _ = panels.measured(column.mean, cases, accuracy.rtol)
                is_left |= panels.split(is_rough)
            pending = np.append(cases[is_left], pending)
    return found


def outcomes_of(cohort: Cohort, outcomes: Outcomes, asked: Accuracy) -> dict[str, Floats]:
    """Each formula's value in each case; NaN where the case cannot be solved."""
    accuracy, pending = accuracy_for(cohort.model, asked), dict(outcomes.measures)
    while pending:  # the inner measures go first
        ready = {k: one for k, one in pending.items() if one.names.isdisjoint(pending)}
        found = settle(cohort, [Panels(one, cohort) for one in ready.values()], accuracy)
        cohort = cohort.with_values(dict(zip(ready, found.T[..., None], strict=True)))
        pending = {k: one for k, one in pending.items() if k not in ready}
    return {name: cohort.constant(formula) for name, formula in outcomes.formulas.items()}

"""Outcomes with their gradients by some chosen numbers, from the solver's adjoint.

The panels and the mesh are fixed, so that the outcomes are smooth in those numbers. A measure is
linear in the values at its nodes, to first order, and the adjoint takes that back to theta. What
needs no solve, such as the step from the numbers to theta, is differenced.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from fracinfer.arrays import Floats, Integers
from fracinfer.cores import granted_cores
from fracinfer.equations.codegen.adjoints import adjoints
from fracinfer.equations.codegen.calculator import Calculator
from fracinfer.equations.expressions.outcomes import Outcomes
from fracinfer.inference.model.cohort import Cohort
from fracinfer.inference.outcomes.curves import node_weights
from fracinfer.inference.outcomes.measuring import BUDGET, Panels, settle
from fracinfer.solver.discretisation.batch import BatchSolver, solve_rows
from fracinfer.solver.error_control.accuracy import Accuracy
from fracinfer.solver.error_control.budget import Pilot
from fracinfer.solver.error_control.chooser import choose_mesh
from fracinfer.solver.error_control.shared_mesh import extremes
from fracinfer.threads import in_threads

_PILOTS, _TAPES = 8, 1_000_000  # the second is for the numbers that one thread holds


def with_numbers(cohort: Cohort, names: Sequence[str], numbers: Floats) -> Cohort:
    """The cohort with these values: one for each name, or a row of them for each case."""
    table = np.broadcast_to(numbers, (len(cohort), len(names)))
    return replace(
        cohort, values={**cohort.values, **dict(zip(names, table.T[..., None], strict=True))}
    )


class Differentiable:
    """The outcomes of a cohort, as a function of its values of ``names``.

    The panels and the mesh suit the values that it has now. No measure may hold another, and no
    window may depend on the names. ``steps`` are those of the differences.
    """

    def __init__(
        self,
        cohort: Cohort,
        outcomes: Outcomes,
        accuracy: Accuracy,
        names: Sequence[str],
        steps: Floats,
    ) -> None:
        self.outcomes, self.names, self.steps, self.rtol = outcomes, names, steps, accuracy.rtol
        self.panels = [Panels(one, cohort) for one in outcomes.measures.values()]
        settle(cohort, self.panels, accuracy)
        self.cohort = cohort = cohort.until(max(one.edges[-1] for one in self.panels))
        self.model = model = cohort.observing([one.column for one in self.panels])
        thetas = np.ascontiguousarray(model.thetas(cohort.starting_values)[:, 0])
        pilots = [Pilot(model.schedules[0], one) for one in thetas[extremes(thetas, _PILOTS)]]
        choice = choose_mesh(
            model.system, pilots, accuracy, BUDGET, is_classical=model.is_classical
        )
        self.solver = BatchSolver(model.bundle(choice.mesh, gradients=True))
        self.by_states = [adjoints([one.mean], [sp.S.One], one.in_y) for one in model.likelihoods]
        self.by_measures = [
            adjoints([one], [sp.S.One], outcomes.measures) for one in outcomes.formulas.values()
        ]

    def __call__(self, numbers: Floats) -> tuple[Floats, Callable[[], Floats]]:
        """The outcomes (case, outcome), and what gives their gradients (case, outcome, name)."""
        cohort, model = with_numbers(self.cohort, self.names, numbers), self.model
        theta = np.ascontiguousarray(model.thetas(cohort.starting_values)[:, 0])
        y = solve_rows(self.solver.bundle, theta)
        y[~np.isfinite(y)] = np.nan
        nodes, cases = self._nodes(cohort, y), np.arange(len(cohort))
        measured = [
            p.measured(x, cases, self.rtol) for p, x in zip(self.panels, nodes, strict=True)
        ]
        measures = np.array([one.value for one in measured])
        found = self._formulas(cohort, measures)

        @np.errstate(all="ignore")
        def gradients() -> Floats:
            weights = [
                node_weights(panels.edges, one.masses(), len(cases)).reshape(len(cases), -1)
                for panels, one in zip(self.panels, measured, strict=True)
            ]
            by_theta = self._by_theta(theta, self._by_y(cohort, y, theta, measures, weights))
            result = np.empty((*found.shape, len(self.names)))
            for k, nudge in enumerate(np.diag(self.steps)):
                moved = with_numbers(self.cohort, self.names, numbers + nudge)
                pairs = zip(weights, self._nodes(moved, y), nodes, strict=True)
                shifts = np.array([(w * (new - old)).sum(axis=1) for w, new, old in pairs])
                shift = model.thetas(moved.starting_values)[:, 0] - theta
                change = self._formulas(moved, measures + shifts) - found
                result[..., k] = (change + (by_theta * shift[:, None]).sum(axis=2)) / nudge[k]
            return result

        return found, gradients

    def _by_theta(self, theta: Floats, by_y: list[Floats]) -> Floats:
        """The adjoint, as (case, outcome, entry). A few cases at a time are solved with a tape."""

        def of(cases: Integers) -> Floats:
            tape = self.solver.forward(theta[cases])[1]
            return np.stack(
                [self.solver.backward(theta[cases], tape, x[cases]) for x in by_y], axis=1
            )

        count = min(-(-len(theta) * self.solver.tape_size // _TAPES), len(theta))
        parts = np.array_split(np.arange(len(theta)), count)
        return np.concatenate(list(in_threads(min(count, granted_cores()), of, parts)))

    def _nodes(self, cohort: Cohort, y: Floats) -> list[Floats]:
        return [one.mean for one in self.model.evaluate(cohort.starting_values, y)]

    def _calculator(self, cohort: Cohort, measures: Floats) -> Calculator:
        own = dict(zip(self.outcomes.measures, measures[..., None], strict=True))
        return Calculator(cohort.final_values | own)

    def _formulas(self, cohort: Cohort, measures: Floats) -> Floats:
        calculate, zeros = self._calculator(cohort, measures), np.zeros((len(cohort), 1))
        with np.errstate(all="ignore"):
            return np.hstack([zeros + calculate(one) for one in self.outcomes.formulas.values()])

    def _by_y(
        self, cohort: Cohort, y: Floats, theta: Floats, measures: Floats, weights: list[Floats]
    ) -> list[Floats]:
        """The derivative of each outcome by the trajectory."""
        flat, of_measures = y.reshape(len(y), -1), {}
        parts = zip(
            self.outcomes.measures, self.model.likelihoods, self.by_states, weights, strict=True
        )
        for name, likelihood, by_states, weight in parts:
            calculate = likelihood.calculator(cohort.starting_values, flat, theta)
            of_measures[name] = own = np.zeros(flat.shape)
            for state, derivative in by_states.items():
                start, offset = likelihood.in_y[state]
                places = likelihood.data[start].astype(np.int64) + offset
                shares = np.where(weight == 0, 0, weight * calculate(derivative))
                np.add.at(own.T, places, shares.T)
        calculate = self._calculator(cohort, measures)
        return [
            sum((calculate(e) * of_measures[k] for k, e in one.items()), 0 * flat).reshape(y.shape)
            for one in self.by_measures
        ]

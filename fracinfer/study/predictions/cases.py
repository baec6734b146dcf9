"""The cases that a forecast or a scenario solves: draws of the data's groups, or of new ones."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fracinfer.arrays import Floats, Integers
from fracinfer.data.values.cells import label as as_label
from fracinfer.equations.codegen.calculator import Calculator
from fracinfer.equations.doses import NO_DOSES
from fracinfer.errors import InputError, listed, shown
from fracinfer.inference.model.cohort import Cohort
from fracinfer.inference.model.unknowns.parameter import Parameter
from fracinfer.inference.model.unknowns.parameter_space import Draws
from fracinfer.study.config.binding.dose_tables import listed_doses
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.config.scenario import Scenario
from fracinfer.study.results.record import FitRecord
from fracinfer.values import finite, whole

MAX_NEW_GROUPS, MAX_NEW_CASES = 100_000, 5_000_000
LIKE = "like"  # the column that names a group of the data, whose doses and inputs a new one takes


@dataclass(frozen=True, eq=False)
class Cases:
    """A cohort's cases run over the draws, and within each draw over its groups."""

    study: CheckedStudy
    cohorts: list[Cohort]
    templates: list[int]  # for each cohort, the group of the data whose doses and inputs it has
    places: list[Integers]  # of each cohort's groups among all
    labels: list[Any] | None
    draws: xr.DataArray  # their numbers in the posterior, with their modes if it has several
    seed: int
    are_new: bool = False
    lack_templates: bool = False  # the user named none, so the first group stands in

    @property
    def groups(self) -> int:
        return sum(map(len, self.places))

    @property
    def coords(self) -> dict[Any, Any]:
        return {
            "group": self.labels or [""],
            "posterior_draw": self.draws.variable,
            **self.draws.coords,
        }

    def finished(self, result: xr.Dataset) -> xr.Dataset:
        """A result without the dimension of the groups, if there are none."""
        result.attrs |= {"new_groups": self.groups} if self.are_new else {}
        return result if self.labels else result.isel(group=0, drop=True)

    def gathered(self, arrays: Iterable[Floats]) -> Floats:
        """The cohorts' arrays (case, ...) as one (draw, group, ...)."""
        parts = [
            one.reshape(len(self.draws), len(own), *one.shape[1:])
            for one, own in zip(arrays, self.places, strict=True)
        ]
        return np.concatenate(parts, axis=1)[:, np.argsort(np.concatenate(self.places))]

    def under(self, scenario: Scenario) -> list[Cohort]:
        """For new groups, a scenario's doses take the place of those in the rows of the data."""
        study, cohorts = self.study, self.cohorts
        if self.are_new:
            self._check_new(scenario)
        if self.are_new and scenario.doses and study.doses:
            common = listed_doses(study.dosings, study.model.states, study.parameters, study.rows)
            cohorts = [replace(one, model=replace(one.model, doses=[common])) for one in cohorts]
        doses = [scenario.doses[k] if scenario.doses else NO_DOSES for k in self.templates]
        pairs = zip(cohorts, doses, strict=True)
        return [one.under(scenario.what_if, scenario.inputs, own) for one, own in pairs]

    def _check_new(self, scenario: Scenario) -> None:
        if scenario.is_by_group:
            raise InputError("New groups all get the same doses. Give one list of fi.Dose.")
        inputs, doses = self.study.inputs, self.study.doses
        differing = [
            f"the input {name}"
            for name in inputs[0]
            if name not in scenario.inputs and any(own[name] != inputs[0][name] for own in inputs)
        ]
        if scenario.doses is None and any(one.content != doses[0].content for one in doses):
            differing.append("the doses")
        if self.lack_templates and differing:
            raise InputError(
                f"The groups of the data differ in {listed(differing)}. Give the new groups' as "
                f"doses= or inputs=, or add a column {LIKE} that names a group to follow."
            )


def cases_of(
    fit: FitRecord, draws: Any, seed: Any, new_groups: Any = None, group: Any = None
) -> Cases:
    """At most ``draws`` draws: of all the data's groups, of one ``group``, or of new ones."""
    study, most, seed = fit.study, whole(draws, "draws", 1), whole(seed, "seed", 0)
    flat, numbers = fit.draws(most), fit.draw_numbers(most)
    if new_groups is not None:
        if group is not None:
            raise InputError("Give group or new_groups, not both.")
        return _new_cases(study, flat, numbers, seed, new_groups)
    model, values, labels = study.statistical_model, study.space.values(flat), study.rows.labels
    groups = list(range(model.groups)) if group is None else study.rows.groups_of(group)
    cohorts = [Cohort.of(model, values, one, seed) for one in groups]
    places, own = [*np.arange(len(groups))[:, None]], labels and [labels[k] for k in groups]
    return Cases(study, cohorts, groups, places, own or None, numbers, seed)


def _new_cases(
    study: CheckedStudy, draws: Draws, numbers: xr.DataArray, seed: int, given: Any
) -> Cases:
    space, model = study.space, study.statistical_model
    for one in (one for one in space.parameters if one.is_separate):
        raise InputError(
            f"{one.name} is separate in each group, so a new group has no value of it. Pool it "
            "with a spread, and fit again."
        )
    labels, templates, known = _read_new_groups(study, given)
    if (size := len(numbers) * len(labels)) > MAX_NEW_CASES:
        raise InputError(
            f"Draws times new groups come to {size:,}; the limit is {MAX_NEW_CASES:,}. Ask for "
            "fewer of either."
        )
    random, shape = np.random.default_rng([seed, 0, 2]), (len(numbers), len(labels))
    variables = {name: draws[name][:, None] for name, _ in space.shared}
    calculate = Calculator(
        known | variables | {k: random.standard_normal(shape) for k, _ in space.own}
    )
    with np.errstate(all="ignore"):
        values = {one.name: np.zeros(shape) + calculate(one.expression) for one in space.parameters}

    alike = defaultdict(list)  # groups with the same doses and inputs are solved together
    for place, group in enumerate(templates := templates or [0] * len(labels)):
        doses = study.doses[group].content if study.doses else b""
        alike[doses, *study.inputs[group].values()].append(place)
    cohorts, places = [], [np.array(own) for own in alike.values()]
    for own in places:
        fitted = Cohort.of(model, {}, templates[own[0]]).model
        cases = {name: value[:, own].reshape(-1, 1) for name, value in values.items()}
        cases |= {path.name: np.empty((len(numbers) * len(own), 1, 0)) for path in space.paths}
        cohorts.append(Cohort(replace(fitted, columns=[]), cases, (seed, int(own[0]))))
    lacks = isinstance(given, pd.DataFrame) and LIKE not in given
    firsts = [templates[own[0]] for own in places]
    return Cases(study, cohorts, firsts, places, labels, numbers, seed, True, lacks)


def _read_new_groups(
    study: CheckedStudy, given: Any
) -> tuple[list[Any], list[int], dict[str, Floats]]:
    """Their labels, the groups of the data that they follow if any, and their covariates."""
    known = study.space.known
    if not isinstance(given, pd.DataFrame):
        if not isinstance(given, int | np.integer):
            raise InputError(
                "new_groups takes their number, or a DataFrame with a row of covariates for each; "
                f"got {shown(given)}."
            )
        count = whole(given, "new_groups", 1, MAX_NEW_GROUPS)
        templates = [k % study.space.groups for k in range(count)]
        labels = [f"new {k + 1}" for k in range(count)]
        return labels, templates, {name: values[templates] for name, values in known.items()}
    if not (0 < len(given) <= MAX_NEW_GROUPS and given.index.is_unique and given.columns.is_unique):
        raise InputError(
            f"new_groups needs 1 to {MAX_NEW_GROUPS:,} rows, and no label twice in its index or "
            "its columns."
        )
    templates = [study.rows.groups_of(as_label(one))[0] for one in given.get(LIKE, ())]
    covariates = [one for one in study.parameters if one.known]
    usable = {LIKE, *(name for one in covariates for name in (one.name, one.column))}
    if unused := [name for name in given if name not in usable]:
        raise InputError(
            f"new_groups has the column {listed(unused)}, which the study does not read. It can "
            f"use: {listed(sorted(map(str, usable)))}. To name the groups, use the index."
        )
    found = {one.name: _covariate(one, given, templates) for one in covariates}
    return list(given.index.map(str)), templates, found


def _covariate(one: Parameter, table: pd.DataFrame, templates: list[int]) -> Floats:
    name = one.column if one.column in table else one.name
    if name not in table:
        if not templates and len(set(one.known)) > 1:
            raise InputError(f"new_groups lacks the column {one.column}. Give each group's value.")
        return np.array(one.known)[templates or [0] * len(table)]
    levels = {word.casefold(): number for word, number in one.levels}
    what = f"Each {name} of new_groups" + f", unless it is one of {listed(levels)}," * bool(levels)
    return np.array([finite(levels.get(as_label(x).casefold(), x), what) for x in table[name]])

"""Many cases of one group, under what a scenario changes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp

from fracinfer.arrays import Floats
from fracinfer.equations.codegen.calculator import Calculator
from fracinfer.equations.display import as_text
from fracinfer.equations.doses import NO_DOSES, DoseTable
from fracinfer.equations.following import followed
from fracinfer.equations.latent import drifts
from fracinfer.equations.lowering import NewValue, WhatIf
from fracinfer.errors import InputError
from fracinfer.inference.model.column import Moments, ObservedColumn
from fracinfer.inference.model.statistical_model import FOLLOWING, StatisticalModel
from fracinfer.inference.model.unknowns.formulas import dependents, with_sources
from fracinfer.inference.model.unknowns.parameter import Parameter
from fracinfer.inference.model.unknowns.parameter_space import Values
from fracinfer.threads import cached_property

_MOST_COEFFICIENTS = 250_000_000  # of a path, in all the cases


@dataclass(frozen=True, eq=False)
class Cohort:
    """Cases that share their doses and inputs: the draws of one group, or of some new groups."""

    model: StatisticalModel  # of one group, with the observations that it has had
    values: Values  # (case, 1), as fitted
    seed: tuple[int, ...] = (0,)  # of the latent paths, where the values do not reach
    what_if: WhatIf = ()
    first_change: float = np.inf  # when the first what-if value or new dose comes

    @classmethod
    def of(cls, model: StatisticalModel, values: Values, group: int, seed: int = 0) -> "Cohort":
        columns = [one.only(one.group == group) for one in model.columns]
        own = replace(
            model,
            columns=[replace(one, group=0 * one.group) for one in columns],
            inputs=[model.inputs[group]],
            doses=model.doses[group : group + 1],
        )
        return cls(own, {name: value[:, [group]] for name, value in values.items()}, (seed, group))

    def __len__(self) -> int:
        return len(next(iter(self.values.values())))

    def only(self, cases: Any) -> "Cohort":
        return replace(self, values={name: value[cases] for name, value in self.values.items()})

    def with_parameters(self, added: Sequence[Parameter], values: Values) -> "Cohort":
        """With more parameters: each has one of the ``values``, or else is a formula."""
        space = replace(self.model.space, parameters=(*self.model.space.parameters, *added))
        return replace(
            self, model=replace(self.model, space=space), values={**self.values, **values}
        )

    def with_values(self, values: Values) -> "Cohort":
        """With more names that expressions may use."""
        return self.with_parameters([Parameter(name, "", "helper") for name in values], values)

    def under(
        self, what_if: WhatIf, inputs: Mapping[str, Any], doses: DoseTable = NO_DOSES
    ) -> "Cohort":
        """``inputs`` replace the group's. ``doses`` are given as well as its own, and first.

        What changes nothing is left out, so that the results are then exactly as they were.
        """
        (own,), doses = self.model.inputs, doses.only(doses.weight != 0)
        new = {name: one for name, one in inputs.items() if name in own}
        tables = [doses.joined(one) for one in self.model.doses] or [doses] * bool(doses.time.size)
        if all(self._is_idle(one) for one in what_if):
            what_if = ()
        first = doses.time.min(initial=min((one.starting for one in what_if), default=np.inf))
        model = replace(self.model, inputs=[{**own, **new}], doses=tables)
        return replace(self, model=model, what_if=what_if, first_change=first)

    def _is_idle(self, one: NewValue) -> bool:
        if not np.isfinite(new := self._computed(one.formula, self.values)).all():
            raise InputError(
                f"The what-if value of {one.name}, {as_text(one.formula)}, is not a finite number "
                f"in {np.mean(~np.isfinite(new)):.1%} of the draws. Change the formula."
            )
        space = self.model.space
        sources = with_sources([one.name], space.parameters)
        is_held = not one.is_relative and any(p.target in sources for p in drifts(space.paths))
        old = self.values.get(one.name, np.nan)
        return not is_held and np.allclose(new, old, rtol=1e-14, atol=0)

    def until(self, end: float) -> "Cohort":
        """With latent paths that reach this time. Up to any time, they do not depend on ``end``."""
        space, values, paths = self.model.space, dict(self.values), []
        for number, path in enumerate(space.paths):
            paths.append(path := max(path, path.over(end - self.model.t0), key=lambda p: p.size))
            if path.size * len(self) > _MOST_COEFFICIENTS:
                raise InputError(
                    f"To reach {end:g}, {path.name} needs {path.size * len(self):,} numbers; the "
                    f"limit is {_MOST_COEFFICIENTS:,}. Ask for a shorter span, or fewer draws."
                )
            z, random = values[path.name], np.random.default_rng([*self.seed, 1, number])
            new = random.standard_normal((path.size, 1, len(self))).T
            values[path.name] = np.concatenate([z, new[..., z.shape[2] :]], axis=2)
        model = replace(self.model, space=replace(space, paths=tuple(paths)))
        return replace(self, model=model, values=values)

    def observing(
        self, columns: Sequence[ObservedColumn], moments: Moments | None = None
    ) -> StatisticalModel:
        """The model to solve with `starting_values`: for these columns, and at ``moments``."""
        model, wanted = self.model, np.empty(0, complex) if moments is None else moments
        end = np.concatenate([wanted.real, *(one.time for one in columns)]).max()
        # What holds from t0 is in the values already, unless a drift would carry it away.
        what_if = tuple(
            one
            for one in self.what_if
            if model.t0 < one.starting <= end
            or (
                one.starting <= model.t0
                and (drifts(model.space.paths) or one.name in model.inputs[0])
            )
        )
        added = [Parameter(one.symbol.name, "", "helper") for one in what_if]
        model = self.with_parameters(added, {}).model
        return replace(model, columns=columns, what_if=what_if, wanted=wanted)

    @cached_property
    def starting_values(self) -> dict[str, Floats]:
        """The values at t0, where initial states follow a what-if value too; and the later ones."""
        parameters, found = self.model.space.parameters, dict(self.values)
        for one in (one for one in parameters if one.formula and one.name not in found):
            found[one.name] = self._computed(one.formula.expression, found)  # type: ignore[union-attr]
        found |= {one.symbol.name: self._computed(one.formula, found) for one in self.what_if}
        at_once = (one for one in self.what_if if one.starting <= self.model.t0)
        return self._following(at_once, parameters, found)

    @cached_property
    def final_values(self) -> dict[str, Floats]:
        """The values once all the what-if values have begun."""
        later = (one for one in self.what_if if one.starting > self.model.t0)
        parameters = [one for one in self.model.space.parameters if one.role in FOLLOWING]
        return self._following(later, parameters, self.starting_values)

    def _following(
        self, what_if: Iterable[NewValue], parameters: Sequence[Parameter], values: Values
    ) -> dict[str, Floats]:
        new = {one.name: one.symbol for one in what_if if one.name in values}
        changes = followed(new, lambda name, _: new[name], dependents(parameters)) if new else {}
        return {**values, **{k.name: self._computed(e, values) for k, e in changes.items()}}

    def _computed(self, formula: sp.Expr, values: Values) -> Floats:
        with np.errstate(all="ignore"):
            return np.zeros((len(self), 1)) + Calculator(values)(formula)

    def constant(self, formula: sp.Expr) -> Floats:
        """A formula of the final values, in each case."""
        return self._computed(formula, self.final_values)[:, 0]

"""The statistical model of a study, described once.

    priors                  `space`: the parameters, with their variables and coordinates
    the solver's arguments  `theta`: an expression in the parameters for each entry
    the solve               `system` on `schedules`, one for each group
    means and noise         `likelihoods`: expressions in the trajectory and the parameters

All of it is symbolic. `logp.compiled` turns it into machine code, `logp.pymc_model` into a PyMC
model, and the methods here compute it with NumPy for prediction and pointwise scores.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from fracinfer.arrays import Floats, Integers
from fracinfer.equations import layout
from fracinfer.equations.codegen.adjoints import Indexed
from fracinfer.equations.codegen.calculator import Calculator
from fracinfer.equations.doses import NO_DOSES, DoseTable
from fracinfer.equations.expressions.parser import symbol
from fracinfer.equations.inputs import Input, rounding, values_within
from fracinfer.equations.lowering import ORDER, Lowered, Output, WhatIf, lower, previous, switches
from fracinfer.equations.plain import PlainModel
from fracinfer.inference.model.column import Moments, ObservedColumn
from fracinfer.inference.model.distribution import Distribution
from fracinfer.inference.model.likelihood import Likelihood
from fracinfer.inference.model.moving_doses import PLACE, SLOT, MovingDoses, with_own_slots
from fracinfer.inference.model.noise import MEAN, argument
from fracinfer.inference.model.unknowns.formulas import dependents
from fracinfer.inference.model.unknowns.parameter import Parameter, Role
from fracinfer.inference.model.unknowns.parameter_space import ParameterSpace, Values
from fracinfer.solver.discretisation.batch import solve_rows
from fracinfer.solver.discretisation.discretisation import Bundle, discretise
from fracinfer.solver.discretisation.mesh import Mesh, count_steps
from fracinfer.solver.draws import solve_draws
from fracinfer.solver.error_control.accuracy import Accuracy
from fracinfer.solver.error_control.budget import Budget
from fracinfer.solver.schedule import Schedule
from fracinfer.solver.system import System, system_for
from fracinfer.threads import cached_property

# The roles of the formulas that follow a change in time. The others are read once, at t0.
FOLLOWING = ("equation", "helper", "dose", "noise")
_ROW = "[row]"  # where an observation's states start, in the flattened trajectory
_CHUNK = 5_000_000  # numbers held at once while solving many draws
_NAMES_AT_ENDS: tuple[Callable[[str], str], ...] = (str, previous)


@dataclass(frozen=True, eq=False)
class StatisticalModel:
    equations: PlainModel
    space: ParameterSpace
    columns: Sequence[ObservedColumn]
    t0: float
    inputs: Sequence[Mapping[str, Input]]  # for each group
    doses: Sequence[DoseTable] = ()  # for each group, if any has some. See `slots`.
    what_if: WhatIf = ()
    wanted: Moments = field(default_factory=lambda: np.empty(0, complex))  # besides the columns'

    @property
    def groups(self) -> int:
        return len(self.inputs)

    def with_role(self, role: Role) -> list[Parameter]:
        return [one for one in self.space.parameters if one.role == role]

    @cached_property
    def orders(self) -> list[Parameter]:
        """One, or one for each state. Orders that are always equal count as one."""
        first, *rest = orders = self.with_role("order")
        return [first] if all(p.expression == first.expression for p in rest) else orders

    @property
    def is_classical(self) -> bool:
        return all(order.number == 1 for order in self.orders)

    @cached_property
    def lowered(self) -> Lowered:
        """The model as plain equations. Its outputs are each column's `expressions` in turn."""
        outputs = [
            Output(e) if k else column.output
            for column in self.columns
            for k, e in enumerate(column.expressions)
        ]
        formulas = dependents(one for one in self.space.parameters if one.role in FOLLOWING)
        changes = self.what_if, self.space.paths, formulas
        return lower(self.equations, self.inputs, outputs, self.t0, *changes)

    def _in_time(self, name: str) -> sp.Expr | None:
        """A parameter in the symbols of a likelihood, if it changes in time."""
        splines = {symbol(one.input): one.value for one in self.lowered.plain.windows}
        found = self.lowered.changes.get(symbol(name))
        return None if found is None else self._written(found.xreplace(splines))

    def _written(self, expression: sp.Expr) -> sp.Expr:
        symbols = self._symbols | {"q": self.orders[0].symbol}
        return expression.xreplace({symbol(name): one for name, one in symbols.items()})

    @cached_property
    def _moving(self) -> dict[int, sp.Expr]:
        """The slots whose amounts change in time, with their formulas."""
        amounts = enumerate((self._in_time(one.name) for one in self.with_role("dose")), 1)
        return {slot: amount for slot, amount in amounts if amount is not None}

    @cached_property
    def _dose_tables(self) -> list[DoseTable]:
        first = 1 + len(self.with_role("dose"))
        tables = [with_own_slots(table, list(self._moving), first) for table in self.doses]
        return tables or [NO_DOSES] * self.groups

    @cached_property
    def slots(self) -> list[sp.Expr]:
        """What the weights of the doses multiply: 1, a parameter, or one of `moving_doses`."""
        named = [sp.S.One, *(one.symbol for one in self.with_role("dose"))] if self.doses else []
        count = max(table.slot.max(initial=-1) + 1 for table in self._dose_tables)
        return named + [sp.S.Zero] * (count - len(named))

    @cached_property
    def moving_doses(self) -> list[MovingDoses]:
        if not (self._moving and self.doses):
            return []
        every, found = DoseTable.of(self.doses), []
        group = np.repeat(np.arange(self.groups), [len(table.time) for table in self.doses])
        slot = self.system.layout.size + np.concatenate([one.slot for one in self._dose_tables])
        data = {SLOT: slot, PLACE: slot + group * self.theta_size}
        first = group * self.theta_size + len(self.theta)
        for time, switch in switches(self.what_if).items():
            data[switch.name] = every.time >= time - rounding(self.t0, time)
        for path in self.space.paths if every.time.size else ():
            start, weights = path.basis(self.t0).window(every.time, every.time)
            data[path.window.first], first = first + start, first + path.size
            data |= dict(zip(path.window.weights, weights.T, strict=True))
        for own, amount in self._moving.items():
            if (kept := every.slot == own).any():
                rows = {name: array[kept].astype(float) for name, array in data.items()}
                parameters = self.space.parameters
                found.append(MovingDoses(amount, group[kept], parameters, rows, self._in_theta))
        return found

    @property
    def _in_theta(self) -> dict[str, Indexed]:
        windows = self.lowered.plain.windows
        return {c: Indexed(w.first, k) for w in windows for k, c in enumerate(w.coefficients)}

    @cached_property
    def _solved_orders(self) -> list[sp.Expr]:
        """The orders in theta. The states that total the flows have the order 1."""
        own, states = [order.symbol for order in self.orders], len(self.equations.states)
        if self.is_classical or not (flows := len(self.lowered.plain.states) - states):
            return own
        return own * (states // len(own)) + [sp.S.One] * flows

    @cached_property
    def system(self) -> System:
        ones = {sp.S.One, *(order.symbol for order in self.orders if order.number == 1)}
        orders = self._solved_orders
        at_one = tuple(k for k, order in enumerate(orders) if order in ones)
        return system_for(self.lowered.plain, len(orders), at_one)

    @cached_property
    def theta(self) -> list[sp.Expr]:
        def named(role: Role, names: Iterable[str]) -> list[sp.Expr]:
            symbols = {one.name: one.symbol for one in self.with_role(role)}
            return [symbols.get(name, sp.S.Zero) for name in names]  # a slope is 0 unless given

        plain = self.lowered.plain
        entries = layout.join(
            parameters=[self._symbols[name] for name in plain.parameters],
            orders=self._solved_orders,
            initial=named("initial", map(layout.initial_name, plain.states)),
            slopes=named("slope", map(layout.slope_name, plain.states)),
        )
        return entries + self.slots

    @cached_property
    def schedules(self) -> list[Schedule]:
        """For each group, t0 and every time that an observation needs, in rising order."""
        group = np.concatenate([np.tile(one.group, 2) for one in self.columns])
        needed = np.concatenate([m for one in self.columns for m in one.ends])
        order = np.argsort(group, kind="stable")
        moments = [
            np.unique(np.concatenate([[self.t0], own, self.wanted]))
            for own in self._by_group(needed[order], group[order])
        ]
        names, doses = self.lowered.plain.inputs, self._dose_tables
        inputs = [{name: own[name] for name in names} for own in self.lowered.inputs]

        def schedule(group: int, own: Moments) -> Schedule:
            dosing = doses[group], len(self.slots), -own.imag.astype(np.int64)
            return Schedule(own.real, self.t0, inputs[group], names, *dosing)

        forcings = [(own, table.content) for own, table in zip(inputs, doses, strict=True)]
        if self.groups == 1 or any(one != forcings[0] for one in forcings):
            return [schedule(group, own) for group, own in enumerate(moments)]
        every = np.unique(np.concatenate(moments))
        whole = schedule(0, every)
        return [whole.part(np.searchsorted(every, own)) for own in moments]

    @cached_property
    def first_rows(self) -> Integers:
        """Where each group starts in the trajectory, which stacks all their times; and its end."""
        return np.cumsum([0, *(len(schedule.times) for schedule in self.schedules)])

    @property
    def theta_size(self) -> int:
        """The length of one group's theta, with the coefficients of its paths."""
        return len(self.theta) + sum(path.size for path in self.space.paths)

    @cached_property
    def _symbols(self) -> dict[str, sp.Symbol]:
        """The symbols of the parameters, by their names in the lowered model."""
        taken = {*self.equations.states, *self.inputs[0]}
        found = {one.name: one.symbol for one in self.space.parameters if one.name not in taken}
        found[ORDER] = self.orders[0].symbol
        return found | {f"[{one.name}]": one.symbol for one in self.with_role("process")}

    @cached_property
    def likelihoods(self) -> list[Likelihood]:
        forcing = np.concatenate([s.forcing_at(s.times - s.t0) for s in self.schedules])
        parameters, states = (
            {one.name: one for one in self.space.parameters},
            self.lowered.plain.states,
        )
        in_y = {state: Indexed(_ROW, k) for k, state in enumerate(states)}
        in_y |= {previous(state): Indexed(previous(_ROW), k) for k, state in enumerate(states)}
        windows, in_theta = self.lowered.plain.windows, self._in_theta
        found, outputs = [], map(self._written, self.lowered.outputs)
        for column in self.columns:
            data = {argument(key).name: array for key, array in column.known.items()}
            for when, moments in zip(_NAMES_AT_ENDS, column.ends, strict=True):
                rows = self.rows(column.group, moments)
                data |= dict(zip(map(when, self.system.forcing), forcing[rows].T, strict=True))
                data[when(_ROW)] = rows.astype(float) * len(states)
                data |= {when(k): v for k, v in self._other_inputs(column, moments.real).items()}
            data |= {k: np.where(np.isnan(v), data[k], v) for k, v in column.inputs.items()}
            for window in windows:
                data[window.first] += column.group * self.theta_size + self.system.layout.size
            arguments = {
                key: parameters[name].symbol if (moving := self._in_time(name)) is None else moving
                for key, name in column.parameters.items()
            }
            for key, given in column.constants.items():
                arguments[key] = argument(key) if key in column.known else sp.Float(given)
            mean, places = next(outputs), (data, in_y, in_theta)
            arguments |= {key: next(outputs).xreplace({MEAN: mean}) for key in column.formulas}
            one = Likelihood(column, mean, arguments, self.space.parameters, *places).trimmed()
            found.append(one.with_correlation() if column.is_correlated else one)
        return found

    def _other_inputs(self, column: ObservedColumn, times: Floats) -> dict[str, Floats]:
        """The inputs that no equation uses. They leave the mesh alone."""
        parts = list(zip(self.inputs, self._by_group(times, column.group), strict=True))
        return {
            name: np.concatenate([values_within(own[name], t) for own, t in parts])
            for name in self.inputs[0]
            if name not in self.lowered.plain.inputs
        }

    def evaluate(self, values: Values, y: Floats) -> list[Distribution]:
        """Each column's distribution, from the trajectory (draw, row, state)."""
        theta = self.thetas(values) if any(one.in_theta for one in self.likelihoods) else y
        flat = y.reshape(len(y), -1), theta.reshape(len(y), -1)
        return [likelihood.evaluate(values, *flat) for likelihood in self.likelihoods]

    def _by_group(self, array: NDArray[Any], group: Integers) -> list[NDArray[Any]]:
        return np.split(array, np.searchsorted(group, range(1, self.groups)))

    def rows(self, group: Integers, moments: Floats | Moments) -> Integers:
        """The rows of the trajectory that hold these groups at these times."""
        pairs = zip(self.schedules, self._by_group(moments, group), strict=True)
        within = np.concatenate([np.searchsorted(s.times - 1j * s.pending, m) for s, m in pairs])
        return within + self.first_rows[group]

    def until(self, time: float) -> "StatisticalModel":
        """The same model with only the observations up to ``time``."""
        return replace(self, columns=[one.only(one.time <= time) for one in self.columns])

    def steps(self, mesh: Mesh) -> int:
        """The most steps that any group takes on this mesh."""
        return max(count_steps(schedule, mesh) for schedule in self.schedules)

    def bundle(self, mesh: Mesh, gradients: bool = False, is_tailored: bool = False) -> Bundle:
        each = [discretise(self.system, one, mesh) for one in self.schedules]
        return Bundle(each, gradients, is_tailored)

    def thetas(self, values: Values) -> Floats:
        """The solver's vector theta for each draw and group, as (draw, group, entry)."""
        calculate = Calculator({one.symbol.name: values[one.name] for one in self.space.parameters})
        named = np.stack(np.broadcast_arrays(*map(calculate, self.theta)), axis=-1)
        paths = [path.coefficients(values[path.name]) for path in self.space.paths]
        flat = np.concatenate([named, *paths], axis=-1).reshape(len(named), -1)
        with np.errstate(all="ignore"):
            for doses in self.moving_doses:
                flat[:, doses.places] = doses.amounts(values, flat)
        return flat.reshape(*named.shape[:2], -1)

    def solve(self, values: Values, accuracy: Accuracy, budget: Budget) -> Floats:
        """The trajectory (draw, row, state), on meshes chosen for these draws; NaN if unsolved."""
        thetas = self.thetas(values)
        parts = [
            solve_draws(self.system, schedule, thetas[:, group], accuracy, budget)
            for group, schedule in enumerate(self.schedules)
        ]
        return np.concatenate(parts, axis=1)

    def distributions(self, values: Values, mesh: Mesh) -> list[Distribution]:
        """Each column's distribution, from solves on one mesh."""
        bundle, count = self.bundle(mesh), len(next(iter(values.values())))
        size = max(_CHUNK // (bundle.shape[0] * bundle.shape[1] + self.groups * self.theta_size), 1)
        chunks = []
        for start in range(0, count, size):
            part = {name: value[start : start + size] for name, value in values.items()}
            thetas = self.thetas(part)
            y = solve_rows(bundle, thetas.reshape(len(thetas), -1))
            y[~np.isfinite(y)] = np.nan
            chunks.append(self.evaluate(part, y))
        return [Distribution.joined(parts) for parts in zip(*chunks, strict=True)]

    def log_likelihood(self, values: Values, mesh: Mesh) -> Floats:
        """The log-likelihood of all the observations, for each draw."""
        return np.sum([one.log_likelihood().sum(1) for one in self.distributions(values, mesh)], 0)

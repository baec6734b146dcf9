"""A model as the integral equation that the stepping kernels solve, compiled.

Every derivative with a fixed kernel is brought to one form,

    y(t) = y0 + slope (t - t0) + instant g(t, y) + I^order g,

with ``I`` the Riemann-Liouville integral:

    derivative          order   instant       g
    Caputo              q       0             f
    conformable         1       0             f / T(t - t0, q)
    Caputo-Fabrizio     1       (1 - q) / q   q f / B(q)
    Atangana-Baleanu    q       (1 - q) / q   q f / B(q)

A solve takes one vector, ``theta`` (see `equations.layout`). It is first turned into ``constants``:
the orders, instants, initial states and slopes of the form above, then every part of ``g`` that
does not change in time. The coefficients of free inputs come last. The *forcing* is what does
change: t, t - t0, the measured inputs, and the window of each free input. The kernels extend each
row of it: with delays, by a block for each delayed state; and otherwise by the *lifted* values.
Those are the costly functions in ``g`` that no state enters, such as a switch ``tanh(t - t_c)``.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from fracinfer.arrays import Floats
from fracinfer.equations.codegen.adjoints import (
    Indexed,
    Names,
    adjoints,
    by_position,
    numbered,
    positions,
)
from fracinfer.equations.codegen.native import NativeCode, Output, compile_expressions
from fracinfer.equations.derivative import NONSINGULAR
from fracinfer.equations.display import as_text
from fracinfer.equations.expressions.delays import delays_in, stand_ins
from fracinfer.equations.expressions.parser import symbol
from fracinfer.equations.expressions.shared import bottom_up
from fracinfer.equations.layout import Layout
from fracinfer.equations.plain import PlainModel
from fracinfer.errors import InputError
from fracinfer.solver.delays import Delay, Delays
from fracinfer.solver.kernels.runtime.records import BAR, LANES, OF_DELAY, VALUE
from fracinfer.solver.lifting import lifted_from
from fracinfer.solver.sparsity import Sparsity, sparsity_of
from fracinfer.solver.switches import Switch, switches_of
from fracinfer.threads import cached_property

_ELAPSED, _LAG = "[elapsed]", "[lag]"
_ITERATIONS = 30  # of Newton's method


class System:
    """The compiled functions of a model, each made when first needed. Get one by `system_for`.

    ``at_one`` has the states whose own order is fixed at 1. They need no memory.
    """

    def __init__(self, plain: PlainModel, orders: int, at_one: tuple[int, ...]) -> None:
        self.plain, self.orders, self.key = plain, orders, (plain, orders, at_one)
        self.states = len(plain.states)
        self.remembers = ~np.isin(np.arange(self.states), at_one)
        self.forcing, windows = ["t", _ELAPSED], {one.input: one for one in plain.windows}
        for name in plain.inputs:
            self.forcing += [one.first, *one.weights] if (one := windows.get(name)) else [name]
        self.layout = layout = Layout(plain.parameters, plain.states, orders)
        own_orders = layout.symbols[layout.orders]

        derivative, q = plain.derivative, symbol("q")
        self.has_own_memory = derivative.has_own_memory
        self.has_instant = derivative.name in NONSINGULAR
        self.is_ordinary = derivative.name in ("conformable", "caputo_fabrizio")
        order = sp.S.One if self.is_ordinary else q
        instant = (1 - q) / q if self.has_instant else sp.S.Zero
        factor = q / derivative.normalisation if self.has_instant else sp.S.One
        if derivative.name == "conformable":
            factor = 1 / derivative.time_scale.xreplace({symbol("elapsed"): symbol(_ELAPSED)})

        def at_order(expression: sp.Expr, index: int) -> sp.Expr:
            return expression.xreplace({q: symbol(own_orders[index % orders])})

        rhs = [at_order(factor * f, i) for i, f in enumerate(plain.rhs)]
        delayed = stand_ins(delays_in(rhs))
        self._varying = {*delayed.values()} | {
            symbol(name) for name in ("t", _ELAPSED, _LAG, *plain.inputs, *plain.states)
        }
        self._hoisted: dict[sp.Expr, sp.Symbol] = {}
        self._constants = [at_order(e, i) for e in (order, instant) for i in range(orders)]
        self._constants += map(
            symbol, layout.symbols[layout.initial] + layout.symbols[layout.slopes]
        )
        splines = {symbol(one.input): one.value for one in plain.windows}
        self._rhs = [self._hoist(g.xreplace(delayed)).xreplace(splines) for g in rhs]
        delays, histories = [], dict(plain.history)
        for one, stand_in in delayed.items():
            state = plain.states.index(one.state)
            history = histories.get(one.state, symbol(layout.symbols[layout.initial][state]))
            history, text = self._hoist(at_order(history, state)), as_text(one)
            delays.append(Delay(stand_in.name, text, state, len(self._constants), history))
            self._constants.append(one.lag)
        self._memory_kernels = []
        if derivative.kernel is not None and self.has_own_memory:
            kernel = 1 / derivative.kernel.xreplace({symbol("lag"): symbol(_LAG)})
            self._memory_kernels = [self._hoist(at_order(kernel, i)) for i in range(orders)]
        self.constants = numbered("constant", len(self._constants))
        self.delays = Delays.of(delays, self._rhs, self.constants)
        self.lifted = [] if delays else lifted_from(self._rhs, plain.states, self.constants)
        self.forcing_size = len(self.forcing) + OF_DELAY * len(delays) + len(self.lifted)

    def __reduce__(self) -> tuple[object, ...]:
        return system_for, self.key

    def _hoist(self, e: sp.Expr) -> sp.Expr:
        """Replace the parts that stay the same during a solve with entries of ``constants``."""
        if e.is_number or e in self._varying:
            return e
        if not e.free_symbols & self._varying:
            if e not in self._hoisted:
                self._hoisted[e] = symbol(f"constant[{len(self._constants)}]")
                self._constants.append(e)
            return self._hoisted[e]
        if e.is_Add or e.is_Mul:
            moving, fixed = sp.sift(e.args, lambda a: bool(a.free_symbols & self._varying), True)
            return e.func(self._hoist(e.func(*fixed)), *map(self._hoist, moving))
        return e.func(*map(self._hoist, e.args))

    def fields(self, coefficients: int) -> dict[str, int]:
        """The `records.EquationFields` of a solve. Its adjoint needs `gradient_fields` too."""
        return {
            "states": self.states,
            "orders": self.orders,
            "theta_size": self.layout.size + coefficients,
            "constants": len(self.constants) + coefficients,
            "coefficients": coefficients,
            "forcing_size": self.forcing_size,
            "lifted": len(self.lifted),
            "lift": self.lift.address if self.lifted else 0,
            "prepare": self.prepare.address,
            "rhs": self.rhs.address,
        }

    def jacobian_fields(self) -> dict[str, Any]:
        own = {"jacobian": self.jacobian.address, "is_linear": self.is_linear}
        own["iterations"] = _ITERATIONS
        return self.sparsity.fields | own

    def gradient_fields(self) -> dict[str, int]:
        own = ["memory_kernel_pullback"] * self.has_own_memory
        return {k: getattr(self, k).address for k in ("prepare_pullback", "rhs_pullback", *own)}

    def is_valid(self, theta: Floats) -> bool:
        """Whether theta is finite, with orders that the derivative has and no negative lag."""
        orders, highest = theta[self.layout.orders], 2 if self.plain.derivative.is_caputo else 1
        is_in_range = orders.min() > 0 and orders.max() <= min(highest, 2 - 1e-15)
        return bool(np.isfinite(theta).all() and is_in_range and not self.negative_lag(theta))

    def negative_lag(self, theta: Floats) -> InputError | None:
        return self.delays.negative_lag(self.constants_at(theta)) if self.delays else None

    def equivalent_form(self, theta: Floats) -> tuple[Floats, Floats]:
        """The order of the integral and the instantaneous coefficient, for each order."""
        constants = self.constants_at(theta)
        return constants[: self.orders], constants[self.orders : 2 * self.orders]

    def constants_at(self, theta: Floats) -> Floats:
        theta, constants = np.ascontiguousarray(theta), np.empty(len(self.constants))
        self.prepare.callable(2)(theta.ctypes.data, constants.ctypes.data)
        return np.append(constants, theta[self.layout.coefficients])

    def rhs_at(self, forcing: Floats, states: Floats, theta: Floats) -> Floats:
        """``g`` at each row of ``forcing`` and ``states``, with delayed states as they are now."""
        return self._tabulate(self.rhs, self.states, forcing, states, theta)

    def jacobians_at(self, forcing: Floats, states: Floats, theta: Floats) -> Floats:
        """dg/dy at each row of ``states``: (row, equation, state)."""
        return self.full(self.jacobian_entries_at(forcing, states, theta))

    def jacobian_entries_at(self, forcing: Floats, states: Floats, theta: Floats) -> Floats:
        return self._tabulate(self.jacobian, len(self.sparsity.rows), forcing, states, theta)

    def full(self, entries: Floats) -> Floats:
        """Jacobians, from their entries that are not always zero."""
        matrices = np.zeros((len(entries), self.states, self.states))
        np.add.at(matrices.T, (self.sparsity.columns, self.sparsity.rows), entries.T)
        return matrices

    def _tabulate(
        self, code: NativeCode, size: int, forcing: Floats, states: Floats, theta: Floats
    ) -> Floats:
        if self.delays:
            now = states[:, [one.state for one in self.delays]]
            forcing = np.hstack([forcing, np.repeat(now, OF_DELAY, axis=1)])
        forcing = np.hstack([forcing, np.empty((len(forcing), len(self.lifted)))])
        forcing, states = np.ascontiguousarray(forcing), np.ascontiguousarray(states)
        constants, result = self.constants_at(theta), np.zeros((len(states), size))
        function, lift = code.callable(4), self.lift.callable(2) if self.lifted else None
        (u, u_row), (y, y_row), (out, out_row) = (
            (a.ctypes.data, a[:1].nbytes) for a in (forcing, states, result)
        )
        fixed = constants.ctypes.data
        for row in range(len(states)):
            if lift:
                lift(u + row * u_row, fixed)
            function(u + row * u_row, y + row * y_row, fixed, out + row * out_row)
        return result

    @cached_property
    def prepare(self) -> NativeCode:
        """(theta) -> constants"""
        return compile_expressions(
            [self.layout.symbols], [Output(dict(enumerate(self._constants)))]
        )

    @cached_property
    def prepare_pullback(self) -> NativeCode:
        """(theta, constants_bar) -> theta_bar"""
        bars = numbered("bar", len(self._constants))
        theta_bar = by_position(
            adjoints(self._constants, bars, self.layout.symbols), self.layout.symbols
        )
        return compile_expressions(
            [self.layout.symbols, bars], [Output(theta_bar, accumulate=True)]
        )

    @property
    def _arguments(self) -> list[Names]:
        constants = positions(self.constants)
        for one in self.plain.windows:
            for k, name in enumerate(one.coefficients):
                constants[name] = Indexed(one.first, len(self.constants) + k)
        return [positions(self.forcing) | self._in_blocks(VALUE), self.plain.states, constants]

    def _in_blocks(self, field: int) -> dict[str, int | Indexed]:
        first = len(self.forcing) + field
        return {one.name: first + OF_DELAY * k for k, one in enumerate(self.delays)}

    def _compiled(self, outputs: Sequence[Output], *more: Names, lanes: int = 1) -> NativeCode:
        """A function of (forcing, y, constants, ...), which reads what has been lifted."""
        known = {e: (0, k) for k, e in enumerate(self.lifted, len(self.forcing))}
        return compile_expressions([*self._arguments, *more], outputs, known, lanes)

    @cached_property
    def lift(self) -> NativeCode:
        """(forcing, constants): fills in the lifted values of that row"""
        lifted = Output(dict(enumerate(self.lifted, len(self.forcing))), into=0)
        return compile_expressions(self._arguments[::2], [lifted])

    @cached_property
    def rhs(self) -> NativeCode:
        """The right-hand side: (forcing, y, constants) -> g"""
        return self._compiled([Output(dict(enumerate(self._rhs)))])

    @cached_property
    def rhs_pullback(self) -> NativeCode:
        """(forcing, y, constants, g_bar) -> y_bar, and adds to constants_bar and to each block"""
        return self._pullback(1)

    @cached_property
    def in_packs(self) -> tuple[NativeCode, NativeCode]:
        """`rhs` and `rhs_pullback`, with a vector of members in the place of each number."""
        rhs = self._compiled([Output(dict(enumerate(self._rhs)))], lanes=LANES)
        return rhs, self._pullback(LANES)

    def _pullback(self, lanes: int) -> NativeCode:
        bars, constants = numbered("bar", self.states), self._arguments[2]
        delayed = self._in_blocks(BAR)
        found = adjoints(self._rhs, bars, [*self.plain.states, *constants, *delayed])
        y_bar = {index: found.get(name, sp.S.Zero) for index, name in enumerate(self.plain.states)}
        constants_bar = by_position(found, constants)
        outputs = [Output(y_bar), Output(constants_bar, accumulate=True)]
        outputs.append(Output(by_position(found, delayed), accumulate=True, into=0))
        return self._compiled(outputs, bars, lanes=lanes)

    @cached_property
    def sparsity(self) -> Sparsity:
        return sparsity_of(self._rhs, self.plain.states, {d.name: d.state for d in self.delays})

    @cached_property
    def _jacobian_entries(self) -> list[sp.Expr]:
        names, pattern = [*self.plain.states, *self._in_blocks(VALUE)], self.sparsity
        columns = np.where(pattern.delays < 0, pattern.columns, self.states + pattern.delays)
        rows_of = [adjoints([rhs], [sp.S.One], names) for rhs in self._rhs]
        return [rows_of[i][names[j]] for i, j in zip(pattern.rows, columns, strict=True)]

    @cached_property
    def jacobian(self) -> NativeCode:
        """(forcing, y, constants) -> the entries of dg/dy that `sparsity` lists"""
        return self._compiled([Output(dict(enumerate(self._jacobian_entries)))])

    @cached_property
    def is_linear(self) -> bool:
        """Whether no state enters the Jacobian, so that one step of Newton's method is exact."""
        states = {symbol(name) for name in (*self.plain.states, *self._in_blocks(VALUE))}
        return states.isdisjoint(bottom_up(self._jacobian_entries))

    @cached_property
    def has_constant_jacobian(self) -> bool:
        used = {e.name for e in bottom_up(self._jacobian_entries) if e.is_Symbol}
        return not self.delays and used <= set(self.constants)

    @cached_property
    def switches(self) -> list[Switch]:
        return switches_of(
            self._rhs, [*self.plain.states, *self.forcing[2:], *self._in_blocks(VALUE)]
        )

    @cached_property
    def switch_values(self) -> NativeCode:
        """(forcing, y, constants) -> the value of each of `switches`"""
        values = {index: e for index, (_, e) in enumerate(self.switches)}
        return self._compiled([Output(values)])

    @cached_property
    def memory_kernel(self) -> NativeCode:
        """(lag, constants) -> 1/F for each order"""
        return compile_expressions(
            [[_LAG], self.constants], [Output(dict(enumerate(self._memory_kernels)))]
        )

    @cached_property
    def memory_kernel_pullback(self) -> NativeCode:
        """(lag, constants, kernel_bar): adds to constants_bar"""
        bars = numbered("bar", self.orders)
        constants_bar = by_position(
            adjoints(self._memory_kernels, bars, self.constants), self.constants
        )
        return compile_expressions([[_LAG], self.constants, bars], [Output(constants_bar, True)])


@lru_cache(maxsize=256)
def _cached(plain: PlainModel, orders: int, at_one: tuple[int, ...]) -> System:
    return System(plain, orders, at_one)


def system_for(plain: PlainModel, orders: int, at_one: tuple[int, ...] = ()) -> System:
    """Where every order is fixed at 1, it is the mesh that keeps no memory."""
    return _cached(plain, orders, at_one if len(at_one) < orders else ())

"""A model as the integral equation that the kernels solve, compiled.

Every derivative with a fixed kernel is brought to one form,

    y(t) = y0 + slope (t - t0) + instant g(t, y) + I^order g,

with ``I`` the Riemann-Liouville integral:

    derivative          order   instant       g
    Caputo              q       0             f
    conformable         1       0             f / T(t - t0, q)
    Caputo-Fabrizio     1       (1 - q) / q   q f / B(q)
    Atangana-Baleanu    q       (1 - q) / q   q f / B(q)

A solve takes one vector, ``theta``: the parameters, the orders (one, or one for each state), the
initial states and the initial slopes. It is first turned into ``constants``: the orders, instants,
initial states and slopes of the form above, then every part of ``g`` that does not change in time.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np
import sympy as sp

from fracinfer.arrays import Floats
from fracinfer.equations.derivative import NONSINGULAR
from fracinfer.equations.gradients import adjoints, by_position, numbered
from fracinfer.equations.model import Symbolic
from fracinfer.equations.native import NativeCode, Output, compile_expressions
from fracinfer.equations.parser import symbol
from fracinfer.solver.sparsity import Sparsity, sparsity_of

_ELAPSED, _LAG = "[elapsed]", "[lag]"


class System:
    """The compiled functions of a model, each made when first needed. Get one by `system_for`."""

    def __init__(self, form: Symbolic, orders: int) -> None:
        self.form, self.orders = form, orders
        self.states = len(form.states)
        self.drivers = ["t", _ELAPSED, *form.inputs]
        own_orders = numbered("q", orders)
        starts = numbered("initial", self.states) + numbered("slope", self.states)
        self.theta = [*form.parameters, *own_orders, *starts]
        self.order_slice = slice(len(form.parameters), len(form.parameters) + orders)

        derivative, q = form.derivative, symbol("q")
        self.has_kernel = derivative.name == "caputo" and derivative.kernel is not None
        self.has_instant = derivative.name in NONSINGULAR
        self.is_ordinary = derivative.name in ("conformable", "caputo_fabrizio")
        order = sp.S.One if self.is_ordinary else q
        instant = (1 - q) / q if self.has_instant else sp.S.Zero
        factor = q / derivative.normalisation if self.has_instant else sp.S.One
        if derivative.name == "conformable":
            factor = 1 / derivative.time_scale.xreplace({symbol("elapsed"): symbol(_ELAPSED)})

        def at_order(expression: sp.Expr, index: int) -> sp.Expr:
            return expression.xreplace({q: symbol(own_orders[index % orders])})

        self._varying = {symbol(name) for name in (*self.drivers, *form.states, _LAG)}
        self._hoisted: dict[sp.Expr, sp.Symbol] = {}
        self._constants = [at_order(e, i) for e in (order, instant) for i in range(orders)]
        self._constants += map(symbol, starts)
        self._rates = [self._hoist(at_order(factor * f, i)) for i, f in enumerate(form.rates)]
        self._kernels = []
        if derivative.kernel is not None and self.has_kernel:
            kernel = 1 / derivative.kernel.xreplace({symbol("lag"): symbol(_LAG)})
            self._kernels = [self._hoist(at_order(kernel, i)) for i in range(orders)]
        self.constants = numbered("constant", len(self._constants))

    def __reduce__(self) -> tuple[object, ...]:
        return system_for, (self.form, self.orders)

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

    def initial(self, theta: Floats) -> Floats:
        return theta[..., self.order_slice.stop : self.order_slice.stop + self.states]

    def equivalent_form(self, theta: Floats) -> tuple[Floats, Floats]:
        """The order of the integral and the instantaneous coefficient, for each order."""
        constants = self.constants_at(theta)
        return constants[: self.orders], constants[self.orders : 2 * self.orders]

    def constants_at(self, theta: Floats) -> Floats:
        theta, constants = np.ascontiguousarray(theta), np.empty(len(self.constants))
        self.prepare.callable(2)(theta.ctypes.data, constants.ctypes.data)
        return constants

    def rates_at(self, drivers: Floats, states: Floats, theta: Floats) -> Floats:
        """``g`` at each row of ``drivers`` and ``states``."""
        return self._tabulate(self.rate, self.states, drivers, states, theta)

    def jacobians_at(self, drivers: Floats, states: Floats, theta: Floats) -> Floats:
        """(row of ``states``, rate, state)"""
        return self.full(self.jacobian_entries_at(drivers, states, theta))

    def jacobian_entries_at(self, drivers: Floats, states: Floats, theta: Floats) -> Floats:
        return self._tabulate(self.jacobian, len(self.sparsity.rows), drivers, states, theta)

    def full(self, entries: Floats) -> Floats:
        """Jacobians, from their entries that are not always zero."""
        matrices = np.zeros((len(entries), self.states, self.states))
        matrices[:, self.sparsity.rows, self.sparsity.columns] = entries
        return matrices

    def _tabulate(
        self, code: NativeCode, size: int, drivers: Floats, states: Floats, theta: Floats
    ) -> Floats:
        drivers, states = np.ascontiguousarray(drivers), np.ascontiguousarray(states)
        constants, result = self.constants_at(theta), np.zeros((len(states), size))
        function = code.callable(4)
        (d, d_row), (y, y_row), (out, out_row) = (
            (a.ctypes.data, a[:1].nbytes) for a in (drivers, states, result)
        )
        fixed = constants.ctypes.data
        for row in range(len(states)):
            function(d + row * d_row, y + row * y_row, fixed, out + row * out_row)
        return result

    @cached_property
    def prepare(self) -> NativeCode:
        """(theta) -> constants"""
        return compile_expressions([self.theta], [Output(dict(enumerate(self._constants)))])

    @cached_property
    def prepare_pullback(self) -> NativeCode:
        """(theta, constants_bar) -> theta_bar"""
        bars = numbered("bar", len(self._constants))
        theta_bar = by_position(adjoints(self._constants, bars, self.theta), self.theta)
        return compile_expressions([self.theta, bars], [Output(theta_bar, accumulate=True)])

    @property
    def _arguments(self) -> list[Sequence[str]]:
        return [self.drivers, self.form.states, self.constants]

    @cached_property
    def rate(self) -> NativeCode:
        """(drivers, y, constants) -> g"""
        return compile_expressions(self._arguments, [Output(dict(enumerate(self._rates)))])

    @cached_property
    def rate_pullback(self) -> NativeCode:
        """(drivers, y, constants, g_bar) -> y_bar, and adds to constants_bar"""
        bars = numbered("bar", self.states)
        found = adjoints(self._rates, bars, [*self.form.states, *self.constants])
        y_bar = {index: found.get(name, sp.S.Zero) for index, name in enumerate(self.form.states)}
        constants_bar = by_position(found, self.constants)
        outputs = [Output(y_bar), Output(constants_bar, accumulate=True)]
        return compile_expressions([*self._arguments, bars], outputs)

    @cached_property
    def sparsity(self) -> Sparsity:
        return sparsity_of(self._rates, self.form.states)

    @cached_property
    def jacobian(self) -> NativeCode:
        """(drivers, y, constants) -> the entries of dg/dy that `sparsity` lists"""
        states, (rows, columns) = self.form.states, self.sparsity[:2]
        slopes = [adjoints([rate], [sp.S.One], states) for rate in self._rates]
        entries = [slopes[i][states[j]] for i, j in zip(rows, columns, strict=True)]
        return compile_expressions(self._arguments, [Output(dict(enumerate(entries)))])

    @cached_property
    def kernel(self) -> NativeCode:
        """(lag, constants) -> 1/F for each order"""
        return compile_expressions(
            [[_LAG], self.constants], [Output(dict(enumerate(self._kernels)))]
        )

    @cached_property
    def kernel_pullback(self) -> NativeCode:
        """(lag, constants, kernel_bar): adds to constants_bar"""
        bars = numbered("bar", self.orders)
        constants_bar = by_position(adjoints(self._kernels, bars, self.constants), self.constants)
        return compile_expressions([[_LAG], self.constants, bars], [Output(constants_bar, True)])


@lru_cache(maxsize=256)
def system_for(form: Symbolic, orders: int) -> System:
    return System(form, orders)

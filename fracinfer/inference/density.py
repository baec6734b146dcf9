"""The log-posterior of a study and its gradient, as one function in machine code.

It is the density of ``study.pymc_model()`` up to a constant, on the same solver. PyTensor would
take many seconds to compile that for each study; this takes a fraction of one. A few small
functions are compiled, whatever the size of the data, and `kernels.program` calls them in turn:

    the shared priors; then for each group:
    its quantities, the solve, each observation, the adjoint solve, and the way back to the point.
"""

import ctypes
import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from fracinfer.arrays import Floats, Integers
from fracinfer.equations.gradients import adjoints, by_position, numbered
from fracinfer.equations.native import NativeCode, Output, compile_expressions
from fracinfer.equations.parser import symbol
from fracinfer.inference.joint import Joint, Observable
from fracinfer.inference.noise import MEAN, NU, SCALE, VALUE
from fracinfer.inference.unknowns import Unknowns
from fracinfer.solver.compiled import kernel_code
from fracinfer.solver.kernels.layout import OPERANDS
from fracinfer.solver.mesh import Resolution
from fracinfer.solver.problem import Bundle
from fracinfer.solver.system import System

_POINTER = ctypes.c_void_p
_RUN = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, _POINTER, _POINTER, _POINTER, _POINTER)


class _Links(NamedTuple):
    prior: NativeCode  # (shared) adds to the value and to the gradient
    forward: NativeCode  # (shared, own, listed) -> quantities; adds the group's priors to the value
    backward: NativeCode  # (shared, own, listed, quantities_bar, theta_bar) adds to the gradient


@lru_cache(maxsize=16)
def _links(unknowns: Unknowns, theta_size: int) -> _Links:
    shared, own = unknowns.shared_symbols, unknowns.own_symbols
    inputs = [shared, own, [one.name for one in unknowns.listed]]
    shared_prior, own_prior = (
        sp.Add(*(unknowns.transforms[name][1] for name, _ in variables))
        for variables in (unknowns.shared, unknowns.own)
    )
    bars, theta_bars = numbered("bar", len(unknowns.links)), numbered("theta_bar", theta_size)
    links = [*unknowns.links, *unknowns.links[:theta_size], own_prior]
    found = adjoints(links, [*bars, *theta_bars, sp.S.One], shared + own)
    gradient = by_position(adjoints([shared_prior], [sp.S.One], shared), shared)
    return _Links(
        compile_expressions([shared], [Output({0: shared_prior}, True), Output(gradient, True)]),
        compile_expressions(
            inputs, [Output(dict(enumerate(unknowns.links))), Output({0: own_prior}, True)]
        ),
        compile_expressions(
            [*inputs, bars, theta_bars],
            [Output(by_position(found, names), True) for names in (shared, own)],
        ),
    )


@lru_cache(maxsize=256)
def _term(
    system: System,
    observable: Observable,
    names: tuple[tuple[str, int], ...],
    count: int,
    is_below: bool,
) -> NativeCode:
    """(cell, y, y_before, quantities): adds to the value and to the adjoints of the last three."""
    states, drivers = system.form.states, system.drivers
    quantities = numbered("quantity", count)
    earlier = {name: f"before[{name}]" for name in (*states, *drivers)}
    mean = observable.mean.xreplace({symbol(name): symbol(quantities[k]) for name, k in names})
    if observable.is_increase:
        mean -= mean.xreplace({symbol(now): symbol(then) for now, then in earlier.items()})
    formula = observable.noise.log_below if is_below else observable.noise.log_density
    scale = SCALE if observable.scale is None else symbol(quantities[observable.scale])
    formula = formula.xreplace({NU: sp.Float(observable.nu), SCALE: scale})
    with_mean = {MEAN: mean}
    cell = [VALUE.name, *drivers, *(earlier[name] for name in drivers)]
    moving = [states, [earlier[name] for name in states], quantities]
    slopes = [formula.diff(by).xreplace(with_mean) for by in (MEAN, scale)]
    found = adjoints([mean, scale], slopes, [name for names in moving for name in names])
    bars = [Output(by_position(found, names), True) for names in moving]
    return compile_expressions(
        [cell, *moving], [Output({0: formula.xreplace(with_mean)}, True), *bars]
    )


class Density:
    """Callable from Python, and from C as ``function(size, point, gradient, value, program)``."""

    def __init__(self, joint: Joint, resolution: Resolution) -> None:
        self.joint, self.resolution, self.size = joint, resolution, joint.unknowns.size
        self.function: int = kernel_code("program", "run").address
        self._kept: list[Any] = []  # whatever the program points to
        self._used = 1 + 2 * self.size
        self.program = self._assemble()
        self._run, self._address = _RUN(self.function), self.program.ctypes.data
        self._buffer = np.empty(1 + 2 * self.size)
        start = self._buffer.ctypes.data
        self._pointers = (start + 8, start + 8 * (1 + self.size), start)

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        """The log-density and its gradient; -inf if either is not finite. For one thread only."""
        self._buffer[1 : 1 + self.size] = point
        is_rejected = self._run(self.size, *self._pointers, self._address)
        value = -math.inf if is_rejected else self._buffer.item(0)
        return value, self._buffer[1 + self.size :].copy()

    def _reserve(self, count: int) -> int:
        """Room in the working array, as an operand. Operands count downwards."""
        self._used += count
        return -1 - (self._used - count)

    def _keep(self, array: Floats) -> Integers:
        """The address of each row."""
        self._kept.append(np.ascontiguousarray(array, np.float64))
        return self._kept[-1].ctypes.data + 8 * array.shape[1] * np.arange(len(array))

    def _assemble(self) -> Integers:
        joint, unknowns = self.joint, self.joint.unknowns
        n, count, groups = joint.system.states, len(unknowns.quantities), np.arange(unknowns.groups)
        links = _links(unknowns, len(joint.system.theta))
        problems = joint.bundle(self.resolution).problems
        bundles = [Bundle([problem]) for problem in problems]
        self._kept += [links, bundles]

        value, shared, shared_bar = -1, -2, -2 - self.size
        own = shared - len(unknowns.shared) - groups * len(unknowns.own)
        y_bar = self._reserve(joint.first_rows[-1] * n)
        quantities_bar = self._reserve(len(groups) * count) - groups * count
        zeroed = self._used
        y, quantities, theta_bar = (
            self._reserve(k) for k in (joint.first_rows[-1] * n, count, count)
        )
        tape = self._reserve(max(problem.tape_size for problem in problems))
        listed = self._keep(
            np.array([one.given for one in unknowns.listed]).reshape(-1, len(groups)).T
        )
        addresses, first = np.array([b.address for b in bundles]), joint.first_rows[:-1] * n
        solve, adjoint = (kernel_code("driver", way).address for way in ("forward", "backward"))

        # Each entry: the groups, then the function and its operands for each of them.
        calls = [
            (np.array([-1]), links.prior.address, shared, value, shared_bar),
            (groups, links.forward.address, shared, own, listed, quantities, value),
            (groups, solve, addresses, quantities, y - first, tape),
            *(
                (group, code, cells, y - now * n, y - before * n, quantities, value)
                + (y_bar - now * n, y_bar - before * n, quantities_bar[group])
                for group, code, cells, now, before in self._terms()
            ),
            (groups, adjoint, addresses, quantities, tape, y_bar - first, theta_bar),
            (groups, links.backward.address, shared, own, listed)
            + (quantities_bar, theta_bar, shared_bar, own - self.size),
        ]
        blocks = [
            np.column_stack(np.broadcast_arrays(*c, *[0] * (OPERANDS + 2 - len(c)))) for c in calls
        ]
        table = np.concatenate(blocks).astype(np.int64)
        table = table[np.argsort(table[:, 0], kind="stable"), 1:]
        return np.concatenate([[len(table), zeroed, self._used], table.ravel()])

    def _terms(self) -> list[tuple[Any, ...]]:
        joint, found = self.joint, []
        names, count = tuple(joint.names.items()), len(joint.unknowns.quantities)
        for series, (now, before) in zip(joint.series, joint.outputs, strict=True):
            cells = self._keep(
                np.column_stack([series.threshold, joint.drivers[now], joint.drivers[before]])
            )
            for is_below in set(series.is_below.tolist()):
                code = _term(joint.system, series.observable, names, count, is_below)
                self._kept.append(code)
                kept = series.is_below == is_below
                found.append(
                    (series.group[kept], code.address, cells[kept], now[kept], before[kept])
                )
        return found

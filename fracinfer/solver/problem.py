"""A system on a fixed mesh, laid out in memory for the kernels."""

import ctypes
import threading
import weakref
from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from cachetools import LRUCache, cached
from numpy.typing import NDArray

from fracinfer.arrays import Floats
from fracinfer.errors import InputError
from fracinfer.solver.compiled import kernel_code
from fracinfer.solver.kernels import layout
from fracinfer.solver.mesh import TEXTBOOK, Resolution, count_steps
from fracinfer.solver.schedule import Schedule
from fracinfer.solver.stencils import build_stencils
from fracinfer.solver.system import System
from fracinfer.solver.tables import Tables, build_tables

MAX_STEPS = {"adams": 10_000_000, "implicit": 1_000_000, "textbook": 500_000, "convolution": 4000}
MAX_VALUES = 50_000_000  # nodes times states
# Small problems count for more than they weigh, so that only a few hundred are ever kept.
_KEPT_BYTES, _OVERHEAD = 256_000_000, 500_000


def stepper(system: System, method: str) -> str:
    """The module of `kernels` that takes the steps."""
    return "textbook" if method in TEXTBOOK else "convolution" if system.has_kernel else method


def most_steps(system: System, method: str) -> int:
    nodes = layout.WINDOW if method == "implicit" else 1
    return min(MAX_STEPS[stepper(system, method)], MAX_VALUES // (nodes * system.states))


class Solution(NamedTuple):
    outputs: Floats  # (time, state); +inf throughout if the solve failed
    nodes: Floats  # (node, state), up to and including the node at which it failed
    failed: bool


class Problem:
    """Get one by `problem_for`."""

    def __init__(self, system: System, schedule: Schedule, resolution: Resolution) -> None:
        self.system, self.schedule, self.resolution = system, schedule, resolution
        steps, limit = count_steps(schedule, resolution), most_steps(system, resolution.method)
        if steps > limit:
            raise InputError(
                f"A step of {resolution.step:g} over a span of {schedule.span:g} makes {steps:,} "
                f"steps; for this model and method the limit is {limit:,}. Use a larger step."
            )
        if schedule.whole is None:
            self.tables: Tables = build_tables(schedule, resolution)
            first, weights = build_stencils(schedule, resolution, self.tables)
            self.nbytes = weights.nbytes + self.tables.nbytes
        else:
            shared = problem_for(system, schedule.whole, resolution).tables
            first, weights = build_stencils(schedule, resolution, shared)
            self.tables = shared.until(int(first.max()) + weights.shape[1] - 1)
            self.nbytes = weights.nbytes
        self.steps = len(self.tables.sizes)
        self._stepper = stepper(system, resolution.method)
        nodes = len(self.tables.drivers)
        self.tape_size = 1 + len(system.constants) + (1 + layout.NOTES) * nodes * system.states
        self._record = np.zeros(1, layout.PROBLEM)
        self._arrays: list[NDArray[Any]] = []
        self.address: int = self._record.ctypes.data
        self._set(
            **self.tables.fields,
            outputs=len(first),
            width=weights.shape[1],
            stencil_first=first,
            stencil=weights,
            sizes=self.tables.sizes,
            drivers=self.tables.drivers,
            states=system.states,
            orders=system.orders,
            parameters=len(system.form.parameters),
            theta_size=len(system.theta),
            constants=len(system.constants),
            steps=self.steps,
            nodes=nodes,
            drivers_size=len(system.drivers),
            tape_size=self.tape_size,
            highest_order=np.nextafter(2, 0) if system.form.derivative.is_caputo else 1.0,
            prepare=system.prepare.address,
            rate=system.rate.address,
            kernel=system.kernel.address if system.has_kernel else 0,
            step_forward=kernel_code(self._stepper, "forward").address,
        )
        if resolution.method == "implicit":
            rows, columns, place, band = system.sparsity
            self._set(jacobian=system.jacobian.address, entries=len(rows), band=band)
            self._set(entry_row=rows, entry_column=columns, place=place)

    def __reduce__(self) -> tuple[object, ...]:
        return problem_for, (self.system, self.schedule, self.resolution)

    def _set(self, **fields: Any) -> None:
        for name, value in fields.items():
            if isinstance(value, np.ndarray):
                kind = np.int64 if value.dtype.kind == "i" else np.float64
                self._arrays.append(np.ascontiguousarray(value, kind))
                value = self._arrays[-1].ctypes.data
            self._record[name] = value

    def allow_gradients(self) -> None:
        self._set(
            prepare_pullback=self.system.prepare_pullback.address,
            rate_pullback=self.system.rate_pullback.address,
            kernel_pullback=self.system.kernel_pullback.address if self.system.has_kernel else 0,
            step_backward=kernel_code(self._stepper, "backward").address,
        )

    @cached_property
    def _alone(self) -> "Bundle":
        return Bundle([weakref.proxy(self)], gradients=False)  # a cycle would keep large tables

    def solve(self, theta: Floats) -> Solution:
        outputs, tape = self._alone.forward(theta)
        failed_node, n = int(tape[0]), self.system.states
        reached = failed_node + 1 if failed_node else len(self.tables.drivers)
        start = 1 + len(self.system.constants)
        return Solution(
            outputs, tape[start : start + reached * n].reshape(-1, n), bool(failed_node)
        )


class Bundle:
    """Problems that one call solves, each for its own stretch of theta. Compares by value."""

    def __init__(self, problems: Sequence[Problem], gradients: bool = True) -> None:
        self.problems = tuple(problems)
        if gradients:
            for problem in self.problems:
                problem.allow_gradients()
        self.shape = (sum(len(p.schedule.times) for p in problems), problems[0].system.states)
        self._tape_size = sum(problem.tape_size for problem in problems)
        self._theta_shape = (sum(len(problem.system.theta) for problem in problems),)
        backward = kernel_code("driver", "backward").address if gradients else 0
        drivers = [kernel_code("driver", "forward").address, backward]
        sizes = [len(problems), *self.shape, self._tape_size]
        self._header = np.array([*sizes, *drivers, *(p.address for p in problems)], np.int64)
        self.address: int = self._header.ctypes.data

    @property
    def _key(self) -> tuple[object, ...]:
        return tuple(
            (p.system.form, p.system.orders, p.schedule, p.resolution) for p in self.problems
        )

    def __reduce__(self) -> tuple[object, ...]:
        return Bundle, (self.problems,)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Bundle) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def solve_each(self, thetas: Floats) -> Floats:
        """The outputs (draw, row, state) for each row of ``thetas``."""
        return np.stack([self.forward(theta)[0] for theta in thetas])

    def refined(self) -> "Bundle":
        """The same problems on meshes twice as fine."""
        return Bundle(
            [problem_for(p.system, p.schedule, p.resolution.refined()) for p in self.problems]
        )

    def forward(self, theta: Floats) -> tuple[Floats, Floats]:
        """The outputs of all the problems, one after the other, and the tape."""
        if theta.shape != self._theta_shape:
            raise ValueError(f"theta has shape {theta.shape}, not {self._theta_shape}.")
        outputs, tape = np.empty(self.shape), np.empty(self._tape_size)
        _driver("forward")(self.address, _read(theta), _written(outputs), _written(tape))
        return outputs, tape

    def backward(self, theta: Floats, tape: Floats, outputs_bar: Floats) -> Floats:
        """The gradient by theta of ``sum(outputs_bar * outputs)``."""
        if outputs_bar.shape != self.shape:
            raise ValueError(f"outputs_bar has shape {outputs_bar.shape}, not {self.shape}.")
        theta_bar = np.empty(self._theta_shape)
        arrays = _read(theta), _written(tape), _read(outputs_bar), _written(theta_bar)
        _driver("backward")(self.address, *arrays)
        return theta_bar


@cache
def _driver(direction: str) -> Callable[..., None]:
    return kernel_code("driver", direction).callable(4 if direction == "forward" else 5)


# Both are several times as fast as ``array.ctypes``, which would cost as much as a small solve.
def _read(array: Floats) -> bytes:
    return np.asarray(array, np.float64).tobytes()


def _written(array: Floats) -> Any:
    return ctypes.byref(ctypes.c_char.from_buffer(array))


_recent: LRUCache[Any, Problem] = LRUCache(_KEPT_BYTES, lambda problem: problem.nbytes + _OVERHEAD)


@cached(_recent, lock=threading.Lock())
def problem_for(system: System, schedule: Schedule, resolution: Resolution) -> Problem:
    """A problem, reused if it was made recently: its tables cost more than most solves."""
    return Problem(system, schedule, resolution)

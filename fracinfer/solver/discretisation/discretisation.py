"""A system on a mesh, laid out in memory for the stepping kernels."""

import math
import threading
import weakref
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from cachetools import LRUCache, cached

from fracinfer.arrays import Floats
from fracinfer.equations.codegen.native import NativeCode
from fracinfer.errors import InputError
from fracinfer.solver.discretisation.adaptive import adaptive_solver
from fracinfer.solver.discretisation.dense_output import dense_output, roughness_checks
from fracinfer.solver.discretisation.dosing import node_fields
from fracinfer.solver.discretisation.mesh import (
    AdaptiveMesh,
    FixedMesh,
    FrozenMesh,
    Mesh,
    count_steps,
)
from fracinfer.solver.discretisation.past import mesh_fields
from fracinfer.solver.discretisation.quadrature import QuadratureTables, build_tables
from fracinfer.solver.discretisation.tailoring import can_tailor, tailored
from fracinfer.solver.kernel_cache import kernel_code, kernel_function
from fracinfer.solver.kernels.adaptive.records import LOGGED
from fracinfer.solver.kernels.delays.records import OF_PIECE
from fracinfer.solver.kernels.runtime import records
from fracinfer.solver.kernels.runtime.pointers import to_address, to_read, to_write
from fracinfer.solver.methods import METHODS, method_of
from fracinfer.solver.schedule import Schedule
from fracinfer.solver.system import System
from fracinfer.threads import cached_property

MAX_VALUES = 50_000_000  # nodes times states
_MOST_BLOCKS = 5000  # of Newton's factors on a tape, which then still fit a processor's cache
# The cache charges each entry an overhead, so that it keeps at most a few hundred small ones.
_KEPT_BYTES, _OVERHEAD = 256_000_000, 500_000


def max_steps(system: System, method: str) -> int:
    scheme = method_of(system.plain, method)
    nodes = records.WINDOW if scheme.is_implicit else 1
    return min(scheme.max_steps, MAX_VALUES // (nodes * system.states))


class Solution(NamedTuple):
    """One solve on a fixed mesh that has no fallback."""

    outputs: Floats  # (time, state); +inf throughout if the solve failed
    nodes: Floats  # (node, state), up to and including the node at which it failed
    failed: bool
    roughness: float


class Discretisation:
    """The tables of a mesh, and the record that points to them. Get one by `discretise`."""

    tables: QuadratureTables  # of a fixed mesh
    past: dict[str, Any]  # its fields for delays

    def __init__(self, system: System, schedule: Schedule, mesh: Mesh) -> None:
        self.system, self.schedule, self.mesh = system, schedule, mesh
        self.theta_size = system.layout.size + schedule.coefficients
        self._constants = len(system.constants) + schedule.coefficients
        self.tape_size, self.nbytes = records.TAPE_HEADER, 0
        self._factors = {"keeps_factors": False, "shares_factors": False}
        self.record = records.MeshRecord(**system.fields(schedule.coefficients))
        if not isinstance(mesh, AdaptiveMesh):
            self._lay_out(mesh)
        adaptive = mesh if isinstance(mesh, AdaptiveMesh) else getattr(mesh, "fallback", None)
        self._solver = adaptive and adaptive_solver(
            system, schedule, adaptive.method, adaptive.memory
        )
        if adaptive and self._solver:
            # The steps that the tape has room for. Past these, a gradient solves again.
            rows = 3 * adaptive.steps // 2 * (adaptive is mesh)
            room = rows * (LOGGED + records.TAPED * records.WINDOW * system.states)
            needed = records.TAPE_HEADER + self._solver.report_size + room
            self.tape_size = max(self.tape_size, needed)
            self.record.set(adaptive=self._solver.record, settings=adaptive.settings)
            self.record.set(adaptive_forward=kernel_code("adaptive.control", "forward").address)
        self.tape_size += -self.tape_size % records.LANES  # so a batch's tapes are aligned alike
        self.record.set(
            outputs=len(schedule.times),
            first_order=system.layout.orders.start,
            first_slope=system.layout.slopes.start,
            tape_size=self.tape_size,
            highest_order=np.nextafter(2, 0) if system.plain.derivative.is_caputo else 1.0,
        )

    def _lay_out(self, mesh: FixedMesh) -> None:
        system = self.system
        schedule = self.schedule
        method = method_of(self.system.plain, mesh.method)
        _require_possible(system, schedule, mesh)
        if schedule.whole is None:
            self.tables = build_tables(schedule, mesh)
            first, weights = dense_output(schedule, mesh, self.tables)
            self.nbytes = weights.nbytes + self.tables.nbytes
        else:
            shared = discretise(system, schedule.whole, mesh).tables
            first, weights = dense_output(schedule, mesh, shared)
            self.tables = shared.until(int(first.max()) + weights.shape[1] - 1)
            self.nbytes = weights.nbytes
        nodes = len(self.tables.forcing)
        self.tape_size += self._constants + (1 + records.TAPED) * nodes * system.states
        self.tape_size += self.tables.fields.get("weights", 0) * system.orders + records.LANES
        is_known_ahead = system.is_linear and not system.delays  # its Jacobian, before any step
        if method.module == "fixed.implicit" and is_known_ahead and schedule.span:
            is_shared = system.has_constant_jacobian
            count = self.tables.fields["rules"] if is_shared else len(self.tables.sizes)
            if (blocks := count * system.sparsity.fields["blocks"]) <= _MOST_BLOCKS:
                self._factors = {"keeps_factors": True, "shares_factors": is_shared}
                self.tape_size += blocks * records.SQUARE
        to_forcing = self.tape_size - records.TAPE_HEADER
        self.tape_size += nodes * system.forcing_size * bool(system.lifted)
        self.record.set(
            **self.tables.fields,
            to_forcing=to_forcing,
            **self._factors,
            remembers=system.remembers * bool(mesh.memory),
            dense_width=weights.shape[1],
            dense_first=first,
            dense_weights=weights,
            sizes=self.tables.sizes,
            forcing=self.tables.forcing,
            steps=len(self.tables.sizes),
            nodes=nodes,
            most_roughness=getattr(mesh, "roughness", math.inf),
            memory_kernel=system.memory_kernel.address if system.has_own_memory else 0,
            step_forward=kernel_code(method.module, "forward").address,
        )
        if isinstance(mesh, FrozenMesh):
            self.record.set(**roughness_checks(schedule, self.tables))
        if schedule.doses.time.size:
            self.record.set(**node_fields(schedule, self.tables, system.layout.size, system.states))
        if method.is_implicit:
            self.record.set(**system.jacobian_fields())
        if system.delays and schedule.span:
            whole = discretise(system, schedule.whole, mesh) if schedule.whole else self
            if whole is self:
                self.past = mesh_fields(system, schedule, self.tables, method.is_implicit)
                self.nbytes += OF_PIECE * self.tables.sizes.nbytes
            self.record.set(**whole.past)

    def __reduce__(self) -> tuple[object, ...]:
        return discretise, (self.system, self.schedule, self.mesh)

    def allow_gradients(self) -> None:
        system = self.system
        if self._solver:
            self._solver.allow_gradients()
            self.record.set(adaptive_backward=kernel_code("adaptive.adjoint", "backward").address)
        if not isinstance(self.mesh, AdaptiveMesh):
            module = method_of(system.plain, self.mesh.method).module
            backward = kernel_code(module, "backward").address
            self.record.set(step_backward=backward, **system.gradient_fields())
            if system.delays:
                backward = kernel_code("delays.on_mesh", "backward").address
                self.record.set(look_back_backward=backward)

    def _tailored(self, module: str | None = None) -> list[NativeCode]:
        """The kernels of a module, by default its method's. None, if they cannot be tailored."""
        system, mesh = self.system, self.mesh
        if isinstance(mesh, AdaptiveMesh) or not can_tailor(system, mesh.method):
            return []
        flags = {"remembers": bool(mesh.memory), "doses": bool(self.schedule.doses.time.size)}
        return tailored(
            system, module or METHODS[mesh.method].module, (*(flags | self._factors).items(),)
        )

    def tailored_record(self) -> records.MeshRecord:
        """A copy, so that no other solve's rounding depends on whether this was asked for."""
        steps = zip(("step_forward", "step_backward"), self._tailored(), strict=False)
        return self.record.copy(**dict(steps))

    def in_packs(self, record: records.MeshRecord) -> list[NativeCode]:
        """The two kernels that solve members side by side; none if this mesh does not allow it."""
        system, mesh = self.system, self.mesh
        is_adams = not isinstance(mesh, AdaptiveMesh) and mesh.method == "adams"
        if not (is_adams and self.schedule.span) or system.delays:
            return []
        record.set(rhs_in_packs=system.in_packs[0], pullback_in_packs=system.in_packs[1])
        return self._tailored("packs") or [kernel_code("packs", k) for k in ("forward", "backward")]

    @cached_property
    def _alone(self) -> "Bundle":
        return Bundle([weakref.proxy(self)], gradients=False)  # a cycle would keep large tables

    def outputs(self, theta: Floats) -> Floats:
        return self._alone.forward(theta)[0]

    def solve(self, theta: Floats) -> Solution:
        outputs, tape = self._alone.forward(theta)
        failed_node, n = int(tape[records.FAILED]), self.system.states
        reached = failed_node + 1 if failed_node else len(self.tables.forcing)
        nodes = tape[records.TAPE_HEADER + self._constants :][: reached * n].reshape(-1, n)
        return Solution(outputs, nodes, bool(failed_node), tape[records.ROUGHNESS])


def _require_possible(system: System, schedule: Schedule, mesh: FixedMesh) -> None:
    steps, limit = count_steps(schedule, mesh), max_steps(system, mesh.method)
    if steps > limit:
        remedy = fewer_steps(schedule, steps) or "Use a larger step."
        raise InputError(
            f"A step of {mesh.step:g} over a span of {schedule.span:g} makes {steps:,} steps; for "
            f"this model and method the limit is {limit:,}. {remedy}"
        )
    if method_of(system.plain, mesh.method).is_uniform and schedule.slots:
        raise InputError(
            f"method={mesh.method!r} takes equal steps, which cannot start afresh at a dose. "
            "Use method='auto', 'adams' or 'implicit'."
        )


def fewer_steps(schedule: Schedule, steps: int) -> str | None:
    """The remedy, if these many steps are due to the breaks of the schedule."""
    if steps > 100 * len(schedule.starts) or len(schedule.starts) == 1:
        return None
    return (
        f"The steps start afresh at each of {len(schedule.starts) - 1:,} doses or corners of an "
        'input. Give the input kind="spline", which has no corners, or fewer points.'
    )


class Bundle:
    """Discretisations that one call solves, each for its own slice of theta. Compares by value.

    ``is_tailored`` is for a bundle that will be sampled: see `tailoring`.
    """

    def __init__(
        self,
        discretisations: Sequence[Discretisation],
        gradients: bool = True,
        is_tailored: bool = False,
    ) -> None:
        self.discretisations, self.gradients = tuple(discretisations), gradients
        self.is_tailored = is_tailored
        if gradients:
            for discretisation in self.discretisations:
                discretisation.allow_gradients()
        rows = sum(len(d.schedule.times) for d in discretisations)
        self.shape = (rows, discretisations[0].system.states)
        self._tape_size = sum(d.tape_size for d in discretisations)
        self._theta_shape = (sum(d.theta_size for d in discretisations),)
        backward = kernel_code("bundle", "backward").address if gradients else 0
        functions = [kernel_code("bundle", "forward").address, backward]
        sizes = [len(discretisations), *self.shape, self._tape_size]
        self.records = [d.tailored_record() if is_tailored else d.record for d in discretisations]
        addresses = [record.address for record in self.records]
        self._header = np.array(sizes + functions + addresses, np.int64)
        self.address = to_address(self._header)

    @property
    def _key(self) -> tuple[object, ...]:
        each = ((d.system.key, d.schedule, d.mesh) for d in self.discretisations)
        return self.is_tailored, *each

    def __reduce__(self) -> tuple[object, ...]:
        return Bundle, (self.discretisations, True, self.is_tailored)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Bundle) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def refined(self) -> "Bundle":
        """The same systems and schedules on meshes twice as fine."""
        return Bundle(
            [discretise(d.system, d.schedule, d.mesh.refined()) for d in self.discretisations]
        )

    def forward(self, theta: Floats) -> tuple[Floats, Floats]:
        """The outputs of all the discretisations, one after the other, and the tape."""
        if theta.shape != self._theta_shape:
            raise ValueError(f"theta has shape {theta.shape}, not {self._theta_shape}.")
        outputs, tape = np.empty(self.shape), np.empty(self._tape_size)
        arrays = to_read(theta), to_write(outputs), to_write(tape)
        kernel_function("bundle", "forward", 5)(self.address, *arrays, 0)
        return outputs, tape

    def backward(self, theta: Floats, tape: Floats, outputs_bar: Floats) -> Floats:
        """The gradient by theta of ``sum(outputs_bar * outputs)``."""
        if outputs_bar.shape != self.shape:
            raise ValueError(f"outputs_bar has shape {outputs_bar.shape}, not {self.shape}.")
        theta_bar = np.empty(self._theta_shape)
        arrays = to_read(theta), to_write(tape), to_read(outputs_bar), to_write(theta_bar)
        kernel_function("bundle", "backward", 5)(self.address, *arrays)
        return theta_bar


_recent: LRUCache[Any, Discretisation] = LRUCache(_KEPT_BYTES, lambda d: d.nbytes + _OVERHEAD)


@cached(_recent, lock=threading.Lock())
def discretise(system: System, schedule: Schedule, mesh: Mesh) -> Discretisation:
    """A discretisation, reused if it was made recently: its tables cost more than most solves."""
    return Discretisation(system, schedule, mesh)

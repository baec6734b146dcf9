"""A system and a schedule, laid out in memory for the kernels that choose their own steps."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from fracinfer.arrays import Floats
from fracinfer.solver.discretisation.past import adaptive_fields
from fracinfer.solver.discretisation.quadrature import RADAU, RADAU_BASIS, by_power
from fracinfer.solver.discretisation.sum_of_exponentials import SLOW_BASIS, choose_exponentials
from fracinfer.solver.discretisation.timeline import timeline_fields
from fracinfer.solver.kernel_cache import kernel_code, kernel_function
from fracinfer.solver.kernels.adaptive import records as r
from fracinfer.solver.kernels.runtime.pointers import fields_of, to_read, to_write
from fracinfer.solver.kernels.runtime.records import LANES, SQUARE, WINDOW
from fracinfer.solver.methods import METHODS
from fracinfer.solver.schedule import Schedule
from fracinfer.solver.system import System

_SHORTEST, _SHORTEST_WITHOUT_MEMORY = 1e-85, 1e-280  # step, over the span
_NODAL = Polynomial.fromroots(RADAU)
_DEFECT_WEIGHTS = _NODAL.integ()(RADAU) / _NODAL(0)  # those of order 1 serve for all


class Run(NamedTuple):
    """One adaptive solve. `kernels.adaptive.records` has the layout of its tape."""

    solver: "AdaptiveSolver"
    outputs: Floats
    tape: Floats

    @property
    def is_done(self) -> bool:
        return bool(self.tape[r.STATUS] == r.DONE)

    @property
    def steps(self) -> int:
        return int(self.tape[r.STEPS])

    @property
    def reached(self) -> float:
        return float(self.tape[r.REACHED])

    @property
    def extremes(self) -> Floats:
        """Each state's lowest value, its highest, and its value at the first node."""
        return self.tape[r.REPORT : r.REPORT + 3 * self.solver.system.states].reshape(3, -1)

    @property
    def samples(self) -> Floats:
        first = r.REPORT + 3 * self.solver.system.states
        return self.tape[first : self.solver.report_size].reshape(r.SAMPLES, -1)

    @property
    def log(self) -> Floats:
        """A row for each step, if the run was asked for them."""
        return self.tape[self.solver.report_size :].reshape(-1, r.LOGGED)[: self.steps]


class AdaptiveSolver:
    """A solver that chooses its own steps. Get one by `adaptive_solver`."""

    def __init__(
        self, system: System, schedule: Schedule, method: str, memory: float | None
    ) -> None:
        self.system, self.schedule, self.method = system, schedule, method
        span, is_implicit = schedule.span or 1.0, METHODS[method].is_implicit
        shortest = span * (_SHORTEST if memory else _SHORTEST_WITHOUT_MEMORY)
        exponentials = choose_exponentials(memory, span, shortest / 20)
        fields: dict[str, Any] = timeline_fields(schedule, system.layout.size) | {
            **system.fields(schedule.coefficients),
            "first_delay": len(system.forcing),
            "has_instant": system.has_instant,
            "shortest": shortest,
            "exponentials": len(exponentials.decay_rates),
            "slow_basis": SLOW_BASIS,
            "remembers": np.ones(system.states),  # these steps treat all orders alike
            **exponentials._asdict(),
            "forward": kernel_code("adaptive.control", "forward").address,
            "attempt": kernel_code(f"adaptive.{method}", "attempt").address,
            "switches": len(system.switches),
        }
        fields |= (
            _implicit_fields(system) if is_implicit else {"stages": 1, "fractions": np.ones(1)}
        )
        if system.delays:
            fields |= adaptive_fields(system, fields["segments"])
        if system.switches:
            fields["switch_kinds"] = np.array([kind for kind, _ in system.switches])
            fields["switch_values"] = system.switch_values.address
            fields["find_switch"] = kernel_code("adaptive.switches", "find").address
        fields["weights"] = 2 * (fields["exponentials"] + SQUARE * is_implicit)
        self.report_size = r.REPORT + 3 * system.states + r.SAMPLES * (2 + fields.get("entries", 0))
        self.record = r.AdaptiveRecord(**fields, **_workspace(fields), report_size=self.report_size)
        self._shape = len(schedule.times), system.states

    def allow_gradients(self) -> None:
        self.record.set(**self.system.gradient_fields())
        for name in ("replay", "look_back_backward") if self.system.delays else ():
            self.record.set(**{name: kernel_code("adaptive.delays_adjoint", name).address})

    def run(self, theta: Floats, settings: Floats, logged: int = 0) -> Run:
        """Solve once, with a log of the first ``logged`` steps."""
        outputs, tape = np.empty(self._shape), np.empty(self.report_size + logged * r.LOGGED)
        arrays = to_read(theta), to_read(settings), to_write(outputs), to_write(tape)
        kernel_function("adaptive.control", "forward", 7)(
            self.record.address, *arrays, len(tape), 0
        )
        return Run(self, outputs, tape)


def _implicit_fields(system: System) -> dict[str, Any]:
    return system.jacobian_fields() | {
        "stages": WINDOW,
        "fractions": RADAU,
        "defect_weights": _DEFECT_WEIGHTS,
        "rules": 1,
        "log_lag": np.log(RADAU),
        "basis": RADAU_BASIS,
        "basis_by_power": by_power(RADAU_BASIS),
    }


def _workspace(fields: dict[str, Any]) -> dict[str, int]:
    """Where each array of the `WorkspaceFields` starts."""
    n, orders, count = fields["states"], fields["orders"], fields["exponentials"]
    stages = WINDOW * n
    sizes = dict.fromkeys(fields_of(r.WorkspaceFields), n) | dict.fromkeys(("y", "g"), r.ROWS * n)
    sizes |= dict.fromkeys(("history", "by_q", "polynomial", "change"), stages)
    sizes |= dict.fromkeys(("decay", "moments"), WINDOW * count) | {
        "fixed": fields["constants"],
        "times": r.ROWS,
        "forcing": (WINDOW + 1) * fields["forcing_size"],
        "spare": 2 * n + 2 * WINDOW**2,
        "adams_window": (WINDOW + 1) * WINDOW,
        "integrals": WINDOW * orders,
        "switch_rows": (WINDOW + 3) * fields["switches"],
        "local": WINDOW * stages,
        "jacobians": WINDOW * fields.get("entries", 0),
        "for_newton": SQUARE + n,
        "matrix": SQUARE * fields.get("blocks", 0),
        "table": 2 * orders * (count + WINDOW**2),
        "z": n * count,
    }
    starts, end = {}, r.FIELDS
    for name in fields_of(r.WorkspaceFields):
        starts[name] = math.ceil(end / LANES) * LANES
        end = starts[name] + sizes[name]
    return starts | {"zeroed": starts["matrix"], "workspace_size": end}


adaptive_solver = lru_cache(maxsize=256)(AdaptiveSolver)

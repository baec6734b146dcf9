"""Add the doses that `discretisation.dosing` tabulates to rows of states, and the adjoint."""

from fracinfer.solver.kernels.runtime.intrinsics import kernel
from fracinfer.solver.kernels.runtime.pointers import Doubles
from fracinfer.solver.kernels.runtime.records import MeshRecord, SolveRecord


@kernel
def _exchange(
    record: SolveRecord, are_jumps: bool, theta: Doubles, rows: Doubles, back: bool
) -> None:
    """Add from theta to the rows; or, going ``back``, from the rows' adjoints to theta's."""
    place = record.jump_places if are_jumps else record.dose_places
    weight = record.jump_weights if are_jumps else record.dose_weights
    for k in range(record.jumps if are_jumps else record.doses):
        slot, rate = place[4 * k + 3], weight[2 * k + 1]
        for row in range(place[4 * k], place[4 * k + 1]):
            share = rate * record.gaps[row] if rate else weight[2 * k]
            entry = row * record.states + place[4 * k + 2]
            if back:
                theta[slot] += share * rows[entry]
            else:
                rows[entry] += share * theta[slot]


@kernel
def dose_nodes(record: MeshRecord, theta: Doubles, values: Doubles) -> None:
    """Set each node after the first to what has been given since the last one."""
    for k in range(record.states, record.nodes * record.states):
        values[k] = 0.0
    _exchange(record, False, theta, values, False)


@kernel
def dose_outputs(record: SolveRecord, theta: Doubles, result: Doubles) -> None:
    _exchange(record, True, theta, result, False)


@kernel
def dose_outputs_backward(record: SolveRecord, result_bar: Doubles, theta_bar: Doubles) -> None:
    _exchange(record, True, theta_bar, result_bar, True)


@kernel
def doses_backward(
    record: MeshRecord, history_bar: Doubles, result_bar: Doubles, theta_bar: Doubles
) -> None:
    """The adjoint of the doses. What is given at a node stays in every later node's history."""
    n = record.states
    for i in range(n):
        later = 0.0
        for node in range(record.nodes - 1 if record.is_dosed[i] else 0, 0, -1):
            later += history_bar[node * n + i]
            history_bar[node * n + i] = later
    _exchange(record, False, theta_bar, history_bar, True)
    dose_outputs_backward(record, result_bar, theta_bar)

"""Solve `LANES` members of a batch side by side: `bundle`'s work around `fixed.adams_pack`.

The bundle has one discretisation. Each array has a row for each member. One that fails in the pack
is solved again alone, so that it fails, or falls back, exactly as it would there.
"""

from fracinfer.solver.kernels import bundle as alone
from fracinfer.solver.kernels.fixed import adams_pack, adams_weights
from fracinfer.solver.kernels.runtime import records as r
from fracinfer.solver.kernels.runtime.allocation import allocate, release, zeros
from fracinfer.solver.kernels.runtime.intrinsics import (
    LARGEST,
    address_of,
    at,
    call,
    integers,
    kernel,
    record_at,
)
from fracinfer.solver.kernels.runtime.pointers import Doubles
from fracinfer.solver.kernels.runtime.records import LANES, MeshRecord
from fracinfer.solver.kernels.shared import memory


@kernel
def _to_table(record: MeshRecord, tape: Doubles) -> int:
    """Where a tape has its weights; 0 if it has none, as its solve left the mesh."""
    if tape[r.FAILED] or tape[r.IS_ADAPTIVE]:
        return 0
    table = memory.taped_table(record, alone.parts(record, tape)[2])
    return (address_of(table) - address_of(tape)) // 8


@kernel
def _weights(record: MeshRecord, tapes: Doubles, place: int) -> Doubles:
    """A new array [weight, member], from the tables at this place on the members' tapes."""
    size = record.weights * record.orders
    return adams_pack.packed(at(tapes, place), record.tape_size, size, allocate(LANES * size))


def forward(address: int, bundle: int, thetas: Doubles, results: Doubles, tapes: Doubles) -> None:
    record = record_at(address)
    for lane in range(LANES):
        tape = at(tapes, lane * record.tape_size)
        tape[r.FAILED] = tape[r.IS_ADAPTIVE] = 0.0
        alone.begin(record, at(thetas, lane * record.theta_size), tape)
        constants, _, taped = alone.parts(record, tape)
        adams_weights.fill_table(record, constants, memory.place_table(record, taped))
    table = _weights(record, tapes, _to_table(record, tapes))  # tapes are whole vectors long
    constants, values, taped = alone.parts(record, tapes)
    sizes = adams_pack.step_forward(record, constants, values, taped, table)
    release(table)
    for lane in range(LANES):
        theta, tape = at(thetas, lane * record.theta_size), at(tapes, lane * record.tape_size)
        result = at(results, lane * record.outputs * record.states)
        has_stepped = 1 if sizes[lane] < LARGEST else 0
        call(integers(bundle)[r.BUNDLE_FORWARD], bundle, theta, result, tape, has_stepped)


def backward(
    address: int,
    bundle: int,
    thetas: Doubles,
    tapes: Doubles,
    results_bar: Doubles,
    thetas_bar: Doubles,
) -> None:
    record = record_at(address)
    size, outputs = record.nodes * record.states, record.outputs * record.states
    place = 0
    for lane in range(LANES):
        place = max(place, _to_table(record, at(tapes, lane * record.tape_size)))
    table, values_bar = _weights(record, tapes, place), zeros(LANES * size)
    constants_bar, own_bar = zeros(LANES * record.constants), zeros(record.constants)
    for lane in range(LANES):
        alone.outputs_backward(record, at(results_bar, lane * outputs), at(values_bar, lane * size))
    constants, values, taped = alone.parts(record, tapes)
    adams_pack.step_backward(record, constants, values, taped, table, values_bar, constants_bar)
    for lane in range(LANES):
        first, tape = lane * record.theta_size, at(tapes, lane * record.tape_size)
        theta, theta_bar = at(thetas, first), at(thetas_bar, first)
        bar, nodes_bar = at(results_bar, lane * outputs), at(values_bar, lane * size)
        if place and _to_table(record, tape) == place:
            for k in range(record.constants):
                own_bar[k] = constants_bar[k * LANES + lane]
            alone.begin_backward(record, theta, nodes_bar, own_bar, bar, theta_bar)
        else:
            call(integers(bundle)[r.BUNDLE_BACKWARD], bundle, theta, tape, bar, theta_bar)
    release(table, values_bar, constants_bar, own_bar)

"""What a stepping kernel on a fixed mesh does about delays. Without any, ``past_at`` is 0."""

from collections.abc import Callable

from fracinfer.solver.kernels.delays.records import PastRecord
from fracinfer.solver.kernels.runtime import records as r
from fracinfer.solver.kernels.runtime.allocation import release
from fracinfer.solver.kernels.runtime.intrinsics import at, call, doubles, kernel, reader_of
from fracinfer.solver.kernels.runtime.pointers import Doubles
from fracinfer.solver.kernels.runtime.records import MeshRecord

delays_at: Callable[[int], PastRecord] = reader_of(PastRecord)


@kernel
def open_past(
    record: MeshRecord,
    constants: Doubles,
    values: Doubles,
    values_bar: Doubles,
    constants_bar: Doubles,
) -> int:
    if not record.delays:
        return 0
    return call(record.open_past, record.past, constants, values, values_bar, constants_bar)


@kernel
def forcing_with_delays(record: MeshRecord, past_at: int, step: int) -> Doubles:
    call(record.look_back, past_at, step)
    return delays_at(past_at).rows


@kernel
def close_past(past_at: int) -> None:
    if past_at:
        release(doubles(past_at))


@kernel
def _block(record: MeshRecord, forcing: Doubles, d: int) -> Doubles:
    return at(forcing, record.first_delay + r.OF_DELAY * d)


@kernel
def set_own_share(record: MeshRecord, forcing: Doubles, y: Doubles) -> None:
    """Add the share of the step's own y to each delayed state whose lag is that short."""
    for d in range(record.delays):
        block = _block(record, forcing, d)
        if block[r.WITHIN]:
            block[r.VALUE] = block[r.KNOWN] + block[r.WITHIN] * y[record.delayed_states[d]]


@kernel
def corrected_backward(
    record: MeshRecord, forcing: Doubles, y: Doubles, predicted: Doubles, y_bar: Doubles
) -> None:
    """The adjoint of `set_own_share` at y. It readies the blocks for the predicted state."""
    for d in range(record.delays):
        block = _block(record, forcing, d)
        i = record.delayed_states[d]
        block[r.CORRECTED_BAR], block[r.CORRECTION] = block[r.BAR], predicted[i] - y[i]
        if block[r.WITHIN]:
            y_bar[i] += block[r.WITHIN] * block[r.BAR]
            block[r.VALUE] = block[r.KNOWN] + block[r.WITHIN] * predicted[i]


@kernel
def predicted_backward(record: MeshRecord, forcing: Doubles, predicted_bar: Doubles) -> None:
    for d in range(record.delays):
        block = _block(record, forcing, d)
        i = record.delayed_states[d]
        if block[r.WITHIN]:
            predicted_bar[i] += block[r.WITHIN] * (block[r.BAR] - block[r.CORRECTED_BAR])

"""From theta to the constants and the forcing that a `System`'s functions read, and the adjoint."""

from fracinfer.solver.kernels.runtime.intrinsics import at, call, kernel
from fracinfer.solver.kernels.runtime.pointers import Doubles
from fracinfer.solver.kernels.runtime.records import EquationFields, MeshRecord


@kernel
def prepare(record: EquationFields, theta: Doubles, constants: Doubles) -> None:
    call(record.prepare, theta, constants)
    for k in range(1, record.coefficients + 1):
        constants[record.constants - k] = theta[record.theta_size - k]


@kernel
def prepare_backward(
    record: EquationFields, theta: Doubles, bar: Doubles, theta_bar: Doubles
) -> None:
    call(record.prepare_pullback, theta, bar, theta_bar)
    for k in range(1, record.coefficients + 1):
        theta_bar[record.theta_size - k] = bar[record.constants - k]


@kernel
def mesh_forcing(record: MeshRecord, constants: Doubles) -> Doubles:
    """A row of the forcing for each node: the mesh's own, unless `lift_forcing` has made them."""
    return at(constants, record.to_forcing) if record.lifted else record.forcing


@kernel
def lift_forcing(record: MeshRecord, constants: Doubles) -> None:
    """Copy the mesh's forcing to the tape, with the values that depend on the constants too."""
    rows, given = mesh_forcing(record, constants), record.forcing_size - record.lifted
    for node in range(record.nodes if record.lifted else 0):
        row = at(rows, node * record.forcing_size)
        for k in range(given):
            row[k] = record.forcing[node * given + k]
        call(record.lift, row, constants)

"""From theta to the constants that a `System`'s functions read, and the adjoint of that."""

from fracinfer.solver.kernels.runtime.intrinsics import call, kernel
from fracinfer.solver.kernels.runtime.pointers import Doubles
from fracinfer.solver.kernels.runtime.records import EquationFields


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

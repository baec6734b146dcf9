"""From the z of a latent path to its spline's coefficients, as in `equations.latent`, and back."""

from fracinfer.solver.kernels.runtime.pointers import Doubles


def forward(shape: Doubles, z: Doubles, coefficients: Doubles, value: Doubles) -> None:
    """The coefficients, and z's log-density. ``shape`` is the size, and 1 for a drift."""
    total, squares = -(z[0] + z[1] * 5 / 6 + z[2] / 6), 0.0
    for k in range(int(shape[0])):
        total += z[k]
        squares += z[k] ** 2
        coefficients[k] = total if shape[1] else z[k]
    value[0] -= squares / 2


def backward(
    shape: Doubles, z: Doubles, solve_bar: Doubles, means_bar: Doubles, z_bar: Doubles
) -> None:
    """The adjoint of z, from the coefficients' two: through the solve, and through the means."""
    total = 0.0
    for k in range(int(shape[0]) - 1, -1, -1):
        total = shape[1] * total + solve_bar[k] + means_bar[k]
        z_bar[k] = total - z[k]
    z_bar[0] -= shape[1] * total
    z_bar[1] -= shape[1] * total * 5 / 6
    z_bar[2] -= shape[1] * total / 6

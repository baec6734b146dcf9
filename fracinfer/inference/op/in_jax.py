"""The Ops in JAX, which calls back to the same kernels and their adjoint.

Only a graph on its way to JAX imports this module. Under `jax.vmap`, as for vectorised chains, the
new axis becomes one more axis of members, so there is still one call.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from pytensor.link.jax.dispatch import jax_funcify

from fracinfer.errors import InputError
from fracinfer.solver.discretisation.batch import BatchSolver

try:  # It neither copies nor dispatches, and so costs a tenth of `jax.pure_callback`.
    from jax.experimental.buffer_callback import buffer_callback
except ImportError:
    buffer_callback = None  # type: ignore[assignment]

Array = Any


@jax.tree_util.register_static
@dataclass(frozen=True)
class _Located:
    """A solver in place of its address, as JAX must know the size of the tape while it traces."""

    solver: BatchSolver


def _call_back(fill: Callable[..., None], shapes: list[tuple[int, ...]], *given: Array) -> Any:
    """Arrays of these shapes, from ``fill(*given, *results)``."""
    if not jax.config.jax_enable_x64:
        raise InputError(
            "The solver works in double precision, but JAX is set to single. Leave PyTensor's "
            "floatX at 'float64', and JAX's jax_enable_x64 on."
        )
    kinds = [jax.ShapeDtypeStruct(shape, np.float64) for shape in shapes]
    given = tuple(jnp.asarray(array, np.float64) for array in given)

    def in_place(context: Any, results: list[Any], *arrays: Any) -> None:
        fill(*map(np.asarray, arrays), *map(np.asarray, results))

    def by_copies(*arrays: Any) -> list[Any]:
        mapped = arrays[0].shape[: arrays[0].ndim - axes]
        results = [np.empty(mapped + shape) for shape in shapes]
        in_place(None, results, *arrays)
        return results

    axes = given[0].ndim
    if buffer_callback is not None and jax.default_backend() == "cpu":
        return buffer_callback(in_place, kinds, vmap_method="broadcast_all")(*given)
    return jax.pure_callback(by_copies, kinds, *given, vmap_method="broadcast_all")


def _forward(solver: BatchSolver, theta: Array, keeps_tape: bool) -> list[Array]:
    own = [solver.bundle.shape, *[(solver.tape_size,)] * keeps_tape]
    return list(_call_back(solver.forward_into, [theta.shape[:-1] + one for one in own], theta))


def _backward(solver: BatchSolver, theta: Array, tape: Array, outputs_bar: Array) -> Array:
    return _call_back(solver.backward_into, [theta.shape], theta, tape, outputs_bar)[0]


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def _solve(solver: BatchSolver, theta: Array) -> Array:
    return _forward(solver, theta, keeps_tape=False)[0]


def _solve_for_gradient(solver: BatchSolver, theta: Array) -> tuple[Array, tuple[Array, Array]]:
    outputs, tape = _forward(solver, theta, keeps_tape=True)
    return outputs, (theta, tape)


def _pull_back(solver: BatchSolver, kept: tuple[Array, Array], outputs_bar: Array) -> tuple[Array]:
    theta, tape = kept
    return (_backward(solver, theta, tape, outputs_bar),)


_solve.defvjp(_solve_for_gradient, _pull_back)


def _locate_in_jax(op: Any, **kwargs: Any) -> Callable[..., Any]:
    return lambda: _Located(op.solver)


def _solve_in_jax(op: Any, **kwargs: Any) -> Callable[..., Any]:
    """The solve in JAX. It keeps a tape if PyTensor took the gradient; else JAX may take it."""

    def solve(located: _Located, theta: Array) -> Any:
        if op.keeps_tape:
            return _forward(located.solver, theta, keeps_tape=True)
        return _solve(located.solver, theta), None

    return solve


def _adjoint_in_jax(op: Any, **kwargs: Any) -> Callable[..., Any]:
    return lambda located, *arrays: _backward(located.solver, *arrays)


@cache
def register(locate: type, solve: type, adjoint: type) -> None:
    """Tell PyTensor how these three Ops of `solve_op` run in JAX."""
    jax_funcify.register(locate, _locate_in_jax)
    jax_funcify.register(solve, _solve_in_jax)
    jax_funcify.register(adjoint, _adjoint_in_jax)

"""What the likelihood of a detection limit needs in JAX, and PyTensor does not give it."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import pytensor.tensor as pt
from jax.custom_derivatives import SymbolicZero
from jax.scipy import special
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.link.jax.dispatch import jax_funcify
from pytensor.scalar.basic import LT, ScalarOp, Switch
from pytensor.scalar.math import BetaInc, Erfcx

Array = Any
_STEP = 1e-4  # relative


@jax.custom_jvp
def _betainc(a: Array, b: Array, x: Array) -> Array:
    return special.betainc(a, b, x)


def _betainc_jvp(given: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    """JAX has the derivative by x only. Those by a and b, which are positive, are differences of
    the logarithm, and good to about 1e-8. A sampler's draws do not depend on that accuracy.
    """
    (a, b, x), (a_dot, b_dot, x_dot) = given, tangents
    value = special.betainc(a, b, x)

    def by_logarithm(at: Callable[[float], Array]) -> Array:
        above, below = at(math.exp(_STEP)), at(math.exp(-_STEP))
        slope = value * jnp.log(above / below) / (2 * _STEP)
        return jnp.where(jnp.minimum(above, below) > 0, slope, 0)

    change = jnp.zeros_like(value)
    if not isinstance(a_dot, SymbolicZero):
        change += by_logarithm(lambda factor: special.betainc(a * factor, b, x)) / a * a_dot
    if not isinstance(b_dot, SymbolicZero):
        change += by_logarithm(lambda factor: special.betainc(a, b * factor, x)) / b * b_dot
    if not isinstance(x_dot, SymbolicZero):
        change += jax.jvp(lambda x: special.betainc(a, b, x), (x,), (x_dot,))[1]
    return value, change


_betainc.defjvp(_betainc_jvp, symbolic_zeros=True)


def register() -> None:
    """Give JAX the special functions, with the same values as PyTensor's own."""
    jax_funcify.register(BetaInc, lambda op, **_: lambda *given: _betainc(*map(_real, given)))
    if hasattr(special, "erfcx"):  # before PyTensor 3, this takes TensorFlow Probability
        jax_funcify.register(Erfcx, lambda op, **_: special.erfcx)


def _real(array: Array) -> Array:
    return jnp.asarray(array, float)


def guard_normal_tails(fgraph: Any) -> None:
    """PyMC 5 writes the logarithm of the normal CDF as ``switch(z < -1, by erfcx, by erfc)``.

    Eight standard deviations out, the branch that is not taken is infinite, which makes JAX's
    gradient NaN. So wherever a branch is not taken, it is given the threshold in the place of z.
    """
    for node in fgraph.toposort():
        if not (_is_a(node.outputs[0], Switch) and _is_a(node.inputs[0], LT)):
            continue
        is_below, *branches = node.inputs
        z, threshold = is_below.owner.inputs
        between = [list(ancestors([branch], blockers=[z])) for branch in branches]
        has_erfcx = any(_is_a(variable, Erfcx) for variable in between[0])
        if has_erfcx and all(_is_pointwise(b, z) for b in between):
            safe = pt.switch(is_below, z, threshold), pt.switch(is_below, threshold, z)
            guarded = (graph_replace(b, {z: own}) for b, own in zip(branches, safe, strict=True))
            fgraph.replace(node.outputs[0], pt.switch(is_below, *guarded), reason="normal tails")


def _is_a(variable: Any, kind: type) -> bool:
    return bool(variable.owner) and isinstance(getattr(variable.owner.op, "scalar_op", None), kind)


def _is_pointwise(variables: list[Any], z: Any) -> bool:
    """Whether they include z, and all that depend on it do so element by element."""
    others = [v for v in variables if v is not z and not _is_a(v, ScalarOp)]
    return z in variables and z not in ancestors(others)

"""Whether solutions that start non-negative stay so."""

from collections.abc import Mapping, Sequence

import numpy as np
import sympy as sp

from fracinfer.dynamics.bounds.claims import Answer, Claim, outside_theory
from fracinfer.dynamics.equilibria.faces import NON_NEGATIVE, POSITIVE, ZERO, Signs, sign_calculator
from fracinfer.dynamics.gain_loss import parts_calculator
from fracinfer.dynamics.vector_field import VectorField
from fracinfer.equations.expressions.parser import symbol
from fracinfer.equations.model import Model
from fracinfer.equations.plain import PlainModel
from fracinfer.errors import listed

_TRIALS = 4000


def orthant_invariance(
    model: Model, params: Mapping[str, float] | None = None, q: float | Mapping[str, float] = 1.0
) -> Claim:
    """Check that ``f_i(y) >= 0`` wherever ``y_i = 0`` and no other state is negative.

    For one Caputo order of at most 1, or the conformable derivative, and f smooth enough for
    solutions to be unique, that keeps every solution non-negative. The verdict is "holds" if the
    signs of the terms prove it, "fails" if a counter-example is found, and otherwise "not decided".
    """
    field = VectorField.single(model, params, q)
    if reason := None if is_time_change(field.plain) else outside_theory(field):
        return Claim(Answer.NOT_DECIDED, reason)
    if not (doubtful := _doubtful(field, 0)):
        return Claim(Answer.HOLDS, "Where a state is zero, its rate has no negative term.")
    for state in doubtful:
        if (point := _counter_example(field, field.states.index(state))) is not None:
            place = listed(f"{s} = {v:.6g}" for s, v in zip(field.states, point, strict=True))
            return Claim(Answer.FAILS, f"The rate of {state} is negative at {place}.")
    return Claim(
        Answer.NOT_DECIDED,
        f"The signs of the terms do not settle the rate of {listed(doubtful)} at zero, "
        "though no negative value was found.",
    )


def positivity(plain: PlainModel) -> Claim:
    """The same for all positive values of the parameters."""
    if plain.delays or not (plain.derivative.is_caputo or is_time_change(plain)):
        return Claim(
            Answer.NOT_DECIDED,
            "The result is for Caputo's or the conformable derivative, without delays.",
        )
    signs = dict.fromkeys((*plain.parameters, "q"), POSITIVE)
    if doubtful := _may_be_negative(plain.states, plain.rhs, signs):
        reason = f"Whether {listed(doubtful)} can go negative depends on more than signs."
        return Claim(Answer.NOT_DECIDED, reason)
    orders = " and one order of at most 1" * plain.derivative.is_caputo
    return Claim(
        Answer.HOLDS,
        f"For all positive parameters{orders}, no state goes negative: where one is zero, its "
        "rate has no negative term.",
    )


def is_time_change(plain: PlainModel) -> bool:
    """Whether the derivative is the classical one times a positive function of time."""
    return plain.derivative.name == "conformable" and not (
        plain.derivative.kernel_text or plain.delays
    )


def why_not_positive(field: VectorField, case: int) -> str | None:
    """The proofs about all solutions are for states that stay non-negative."""
    if doubtful := _doubtful(field, case):
        return f"The signs of the terms do not show that {listed(doubtful)} cannot go negative."
    return None


def _doubtful(field: VectorField, case: int) -> list[str]:
    signs = {name: Signs.of(values[case]) for name, values in field.constants.items()}
    return _may_be_negative(field.states, field.folded.rhs, signs)


def _may_be_negative(
    states: Sequence[str], rates: Sequence[sp.Expr], signs: dict[str, Signs]
) -> list[str]:
    signs = signs | dict.fromkeys(states, NON_NEGATIVE)
    found = []
    for state, rate in zip(states, rates, strict=True):
        # With the zero put in, such terms as 1 - exp(-x) cancel. The signs take 0/0 as its limit.
        forms = [rate, rate.xreplace({symbol(state): sp.S.Zero})]
        forms = [one for one in forms if not one.has(sp.nan, sp.zoo, sp.oo, -sp.oo)]
        found += [state] * all(
            sign_calculator(signs | {state: ZERO})(one).negative for one in forms
        )
    return found


def _counter_example(field: VectorField, index: int) -> np.ndarray | None:
    random, shape = np.random.default_rng(0), (_TRIALS, len(field.states))
    widths = np.linspace(0, 10, _TRIALS)[:, None]
    points = np.exp(widths * random.standard_normal(shape)) * (random.random(shape) > 0.2)
    points[:, index] = 0
    with np.errstate(all="ignore"):
        calculate = parts_calculator(field.values(points, np.zeros(_TRIALS, int)))
        rhs = calculate(field.folded.rhs[index])
        outward = np.flatnonzero(np.broadcast_to(rhs.value < -1e-9 * rhs.size, _TRIALS))
    return points[outward[0]] if outward.size else None

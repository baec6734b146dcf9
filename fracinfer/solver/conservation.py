"""Linear conservation laws, which hold only among states of one order."""

import warnings
from collections.abc import Hashable, Sequence
from functools import lru_cache

import numpy as np

from fracinfer.equations.codegen.calculator import Calculator
from fracinfer.equations.expressions.delays import stand_ins
from fracinfer.equations.plain import PlainModel
from fracinfer.errors import FracinferWarning, listed


def warn_if_orders_break_a_law(plain: PlainModel, orders: Sequence[Hashable]) -> None:
    """Warn if unequal ``orders``, given as labels, break a conservation law."""
    if message := broken_law(plain, tuple(orders.index(order) for order in orders)):
        warnings.warn(message, FracinferWarning, stacklevel=4)


@lru_cache(maxsize=64)
def broken_law(plain: PlainModel, groups: tuple[int, ...]) -> str | None:
    """The warning, if any. A law is a vector w with ``w . f = 0`` at many random states."""
    from scipy.linalg import null_space

    random = np.random.default_rng(0)
    count = 2 * len(plain.states) + 20
    values = {name: random.uniform(0.3, 0.9) for name in (*plain.parameters, "q")}
    delayed = stand_ins(plain.delays)
    varying = (*plain.states, *plain.inputs, "t", *(one.name for one in delayed.values()))
    calculate = Calculator(values | {name: random.lognormal(0, 1, count) for name in varying})
    with np.errstate(all="ignore"):
        rates = (calculate(f.xreplace(delayed)) for f in plain.rhs)
        rhs = np.column_stack([np.broadcast_to(rate, count) for rate in rates])
    rhs = rhs[np.isfinite(rhs).all(axis=1)]
    if len(rhs) <= len(plain.states):
        return None
    rhs = rhs / np.maximum(np.abs(rhs).max(axis=0), 1e-300)
    laws = null_space(rhs, rcond=1e-12)
    for group in set(groups):
        members = np.array(groups) == group
        kept = null_space(rhs[:, members], rcond=1e-12)
        laws[members] -= kept @ (kept.T @ laws[members])
    names = [s for s, row in zip(plain.states, laws, strict=True) if np.abs(row).sum() > 1e-6]
    if not names:
        return None
    return (
        f"The equations conserve a weighted sum of {listed(names)}, but these states have unequal "
        "orders, which breaks that conservation law: the total will drift. Give them one order."
    )

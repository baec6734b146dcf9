"""A ceiling for each state by comparison: a level above which that state can only fall."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp

from fracinfer.dynamics.proofs.intervals import Interval
from fracinfer.dynamics.proofs.signomials import (
    Fact,
    Monomial,
    Signomial,
    SignomialSystem,
    monomial_range,
)

SLACK = 1 + 1e-6  # a state may only approach its level, but gets below a higher one for good


def ceilings(system: SignomialSystem, start: np.ndarray | None = None) -> np.ndarray:
    """Levels that the scaled states stay below in the end, or always if they ``start`` so.

    They are infinite where none is found. Each may rest on those found before it.
    """
    found, least = np.full(system.size, np.inf), np.zeros(system.size) if start is None else start
    for _ in range(system.size):
        before = found.copy()
        for i, rate in enumerate(system.rates):
            if found[i] == np.inf:
                found[i] = SLACK * max(_level(rate, i, system.ranges(found)), least[i], 1e-6)
        if (found == before).all():
            break
    return found


def box_facts(system: SignomialSystem, highest: np.ndarray | None) -> list[Fact]:
    """That no variable is above its ceiling."""
    pairs = enumerate(one.high for one in system.ranges(highest))
    return [Fact(Signomial.of(high) - Signomial.variable(v)) for v, high in pairs if high < 1e99]


def _level(rate: Signomial, state: int, ranges: Sequence[Interval]) -> float:
    """Above it, the rate is below a negative function of this state alone."""
    own: dict[float, float] = defaultdict(float)  # an upper bound, by the state's power
    free: dict[Monomial, dict[float, float]] = defaultdict(dict)  # times what has no ceiling
    for monomial, coefficient in rate.terms.items():
        power, others = dict(monomial).get(state, 0), tuple(x for x in monomial if x[0] != state)
        free[others][power] = coefficient
    levels = []
    for others, terms in free.items():
        low, high = monomial_range(others, ranges)
        if high == np.inf and max(terms.values()) > 0:
            levels.append(_last_root(terms))
            continue
        for power, coefficient in terms.items():
            own[power] += coefficient * (high if coefficient > 0 else low if low > 1e-99 else 0)
    return max([*levels, _last_root(own)])


def _last_root(terms: dict[float, float]) -> float:
    """A level above which ``sum of coefficient * x**power`` is negative.

    Without its negative terms of low power, it has one change of sign, and so one root.
    """
    gains = {power: x for power, x in terms.items() if x > 0}
    losses = {p: -x for p, x in terms.items() if x < 0 and p > max(gains, default=-np.inf)}
    if not (losses and gains):
        return 0.0 if losses else np.inf

    def excess(log: float) -> float:
        up, down = (logsumexp(log * np.array([*x]), b=[*x.values()]) for x in (gains, losses))
        return float(up - down)

    if excess(200) >= 0 or excess(-200) <= 0:
        return np.inf if excess(200) >= 0 else float(np.exp(-200))
    return float(np.exp(brentq(excess, -200, 200, xtol=1e-12)))

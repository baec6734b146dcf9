"""States that need no place in a Lyapunov function, as they follow the others to their limits."""

import numpy as np

from fracinfer.dynamics.proofs.signomials import Monomial, Signomial, SignomialSystem, times


def followers(system: SignomialSystem) -> list[int]:
    """The states that affect no other, and decay in proportion to themselves, like the recovered.

    Each has a limit once those that feed it have theirs.
    """
    found: list[int] = []
    for _ in range(system.size - 1):
        for i in set(range(system.size)) - set(found):
            decay = system.rates[i].terms.get(((i, 1),), 0)
            rest = [f for k, f in enumerate(system.rates) if k != i and k not in found]
            rest.append(system.rates[i] - Signomial.variable(i) * decay)
            if decay < 0 and not any(i in system.states_behind(f.variables) for f in rest):
                found.append(i)
                break
    return found


def is_linear_without(system: SignomialSystem, absent: set[int], highest: np.ndarray) -> bool:
    """Whether the other states' equations become linear as these die out, below these ceilings."""
    if not np.isfinite(highest).all():
        return False
    is_bounded = [one.high < np.inf for one in system.ranges(highest)]
    # A term of a denominator, over that denominator, is bounded too.
    shares = [(), *(term for fact in system.facts if fact.is_zero for term in fact.value.terms)]

    def vanishes(monomial: Monomial) -> bool:
        rests = (times(monomial, share, -1) for share in shares)
        return any(
            all(power > 0 and is_bounded[v] for v, power in rest)
            and not absent.isdisjoint(dict(rest))
            for rest in rests
        )

    linear = {(), *(((i, 1),) for i in range(system.size))}
    rates = (rate for i, rate in enumerate(system.rates) if i not in absent)
    return all(one in linear or vanishes(one) for rate in rates for one in rate.terms)

"""Bounds and sufficient conditions for the five published models, derived by hand.

The search is held to these. Each function takes the parameters as attributes.
"""

from types import SimpleNamespace

import numpy as np


def _fishery(p, eps, start):
    gain = 1 / max(p.alpha1, p.alpha2)
    supply = np.maximum(p.r1 - p.q1 * p.E1 + eps, 0) ** 2 / (4 * (p.r1 / p.K + p.u))
    fastest = min(p.mu + p.q2 * p.E2, p.eta + p.q3 * p.E3)
    return [1, 1, gain, gain], fastest, supply + (p.r2 + eps) ** 2 / (4 * p.v)


def _infected_prey(p, eps, start):
    supply = (p.s1 + eps) ** 2 / p.s1 + np.maximum(p.s2 - p.rho + eps, 0) ** 2 / p.s2
    return [1, 1, min(p.phi / p.omega1, p.eta / p.omega2)], p.mu, p.k * supply / 4


def _food_web(p, eps, start):
    extra = p.C1 * p.eta * p.A / (p.C + p.alpha * p.eta * p.A)
    supply = p.C1 / p.B1 * (p.a1 + eps) ** 2 / p.b1 + p.C2 * (p.a2 + eps) ** 2 / p.b2
    supply += p.K * np.maximum(p.a3 - p.d + eps + extra, 0) ** 2 / p.a3
    return [p.C1 / p.B1, p.C2, 1, 1], p.delta, supply / 4


def _salton_sea(p, eps, start):
    fish = max(start["S"] + start["I"], p.k1 * (p.r1 + p.gamma) ** 2 / (4 * p.r1 * p.gamma))
    birds = (p.k2 + max(1, p.m) * fish) * (p.r2 + eps) ** 2 / (p.r2 * p.delta1)
    return [1, 1, 1 / p.delta1], p.gamma, (p.k1 * (p.r1 + eps) ** 2 / p.r1 + birds) / 4


def _refuge(p, eps, start):
    return [1, 1, 1 / p.e], min(p.c1, p.c2), p.k * (p.r + eps) ** 2 / (4 * p.r)


BOUNDS = {
    "reserve_fishery": _fishery,
    "infected_prey": _infected_prey,
    "fear_food_web": _food_web,
    "salton_sea": _salton_sea,
    "prey_refuge": _refuge,
}


def state_bounds(name, params, start):
    """What the bound says of each state in the long run."""
    p = SimpleNamespace(**params)
    rates = BOUNDS[name](p, 0.0, start)[1] * np.geomspace(1e-6, 1, 2000)
    weights, _, supply = BOUNDS[name](p, rates, start)
    return (supply / rates).min() / np.array(weights)


def is_attracting(name, params, point):
    """Whether a locally stable equilibrium meets a condition. The catalogue has the fishery's."""
    p = SimpleNamespace(**params, **point.state)
    if name == "infected_prey":
        c1, c2 = p.omega1 / p.phi, p.omega2 / p.eta
        is_definite = (
            c2 * (p.lam - p.s2 / p.k) - c1 * p.lam
        ) ** 2 < 4 * c1 * c2 * p.s1 * p.s2 / p.k**2
        paper = p.lam * p.k + p.s2 < p.rho, p.omega1 < p.phi, p.phi * p.k < p.mu, p.omega2 < p.eta
        return is_definite or (point.label == "E2" and all(paper))
    if name == "fear_food_web":
        d, extra, k1, k2 = p.C + p.alpha * p.eta * p.A, p.eta * p.A, p.a1 / p.b1, p.a2 / p.b2
        growth = p.a3 + p.C1 * max(extra / d, (k1 + extra) / (d + k1)) + p.C2 * p.rho * k2
        return point.label == "P4" and growth < p.d and p.C2 * p.h * k2 <= p.a3 / p.K
    is_fed = p.e * (p.a1 * (1 - p.theta) * p.u + p.a2 * p.v) >= p.c2
    return (point.label == "E2" and not is_fed) or (point.label == "E4" and p.gamma == 0)

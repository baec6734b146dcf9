"""The four problems. Their right-hand sides use only arithmetic, so every peer can trace them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import fracinfer as fi

OUTPUTS = 20  # equal intervals


def lotka_volterra(y, p):
    u, v = y[0], y[1]
    return (p[0] - p[1] * v) * u, (p[3] * u - p[2]) * v


def salton_sea(y, p):
    S, I, Y = y[0], y[1], y[2]
    r1, k1, lam, p1, alpha, p2, gamma, r2, k2, m, delta1, delta2 = p
    healthy, sick = p1 * S * S * Y / (1 + S + alpha * I), p2 * I * I * Y / (1 + S + alpha * I)
    return (
        r1 * S * (1 - (S + I) / k1) - lam * S * I - healthy,
        lam * S * I - sick - gamma * I,
        r2 * Y * (1 - Y / (k2 + S + m * I)) + delta1 * healthy - delta2 * sick,
    )


def fear_food_web(y, p):
    L1, L2, L3, L4 = y[0], y[1], y[2], y[3]
    (
        a1,
        f1,
        b1,
        B1,
        C,
        alpha,
        eta,
        A,
        a2,
        f2,
        b2,
        rho,
        h,
        a3,
        K,
        C1,
        C2,
        d,
        B,
        gamma,
        sigma,
        delta,
    ) = p
    handling = C + alpha * eta * A + L1
    hunt = (rho + h * L3) * L2 * L3
    cured = gamma * L4 / (sigma + L4)
    gain = C1 * (L1 + eta * A) * L3 / handling + C2 * hunt
    return (
        a1 * L1 / (1 + f1 * L3) - b1 * L1 * L1 - B1 * L1 * L3 / handling,
        a2 * L2 / (1 + f2 * L3) - b2 * L2 * L2 - hunt,
        a3 * L3 * (1 - (L3 + L4) / K) + gain - (d + B * L4) * L3 + cured,
        B * L3 * L4 - delta * L4 - cured,
    )


def prey_refuge(y, p):
    u, v, w = y[0], y[1], y[2]
    r, k, b, a1, theta, gamma, a2, c1, e, c2 = p
    eaten = a1 * (1 - theta) * u * w / (1 + gamma * (1 - theta) * u)
    return (
        r * u * (1 - u / k) - b * u * v - eaten,
        (b * u - a2 * w - c1) * v,
        e * (eaten + a2 * v * w) - c2 * w,
    )


class Problem(NamedTuple):
    rates: Callable
    parameter_set: str
    start: tuple
    q: float
    end: float

    @property
    def name(self):
        return self.rates.__name__

    @property
    def model(self):
        return getattr(fi.models, self.name)

    @property
    def values(self):
        return np.array(
            [self.model.parameter_sets[self.parameter_set][p] for p in self.model.parameters]
        )

    @property
    def times(self):
        return np.linspace(0, self.end, OUTPUTS + 1)

    def arguments(self, values=None, start=None, q=None):
        """For `fi.solve` and `fi.trajectory`."""
        params = zip(
            self.model.parameters, self.values.tolist() if values is None else values, strict=True
        )
        initial = zip(self.model.states, self.start if start is None else start, strict=True)
        return self.model, self.times, dict(params), dict(initial), self.q if q is None else q


PROBLEMS = [
    Problem(lotka_volterra, "example", (34.0, 5.9), 0.9, 20.0),
    Problem(salton_sea, "table2", (10.0, 3.5, 1.5), 0.9, 100.0),
    Problem(fear_food_web, "eq143", (0.3, 0.7, 0.38, 0.6), 0.85, 100.0),
    Problem(prey_refuge, "theta_0.08", (5.0, 10.0, 15.0), 0.8, 20.0),
]

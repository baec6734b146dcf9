"""Synthetic data for `rivals.py`, from simulators that share no code with fracinfer."""

import math
import zlib
from collections.abc import Callable
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import fsolve

SEED, ERROR_SD, PROCESS_SD = 2031, 0.06, 0.05


class Design(NamedTuple):
    """What a user types, and what they observe. The typed states come first in a truth."""

    equations: dict
    params: dict  # the centres of the priors
    initial: dict
    rhs: Callable  # the typed equations, of (states, t)
    times: tuple
    observed: tuple
    doses: tuple = ()  # (time, amount), of the first observed state
    is_count: bool = False


def evenly(end, gap):
    return tuple(np.arange(0, end + gap / 2, gap))


def after(starts, first, last, count):
    """The same times after each start, evenly in their logarithm."""
    elapsed = np.geomspace(first, last, count)
    return tuple(float(f"{start + x:.6g}") for start in starts for x in elapsed)


GROWTH = Design(
    {"x": "r*x*(1 - x/K)"},
    {"r": 0.5, "K": 200},
    {"x": 4},
    lambda y, t: 0.5 * y * (1 - y / 200),
    evenly(25, 0.5),
    ("x",),
)
DECAY = Design(
    {"x": "-k*x"}, {"k": 0.4}, {"x": 100}, lambda y, t: -0.4 * y, evenly(20, 0.5), ("x",)
)
CYCLES = Design(
    {"x": "a*x - b*x*y", "y": "d*x*y - c*y"},
    {"a": 0.55, "b": 0.028, "c": 0.8, "d": 0.024},
    {"x": 30, "y": 5},
    lambda y, t: y * np.array([0.55 - 0.028 * y[1], 0.024 * y[0] - 0.8]),
    evenly(30, 0.5),
    ("x", "y"),
)
OUTBREAK = Design(
    {"S": "-beta*S*I/5000", "I": "beta*S*I/5000 - gamma*I"},
    {"beta": 0.6, "gamma": 0.2},
    {"S": 4990, "I": 10},
    lambda y, t: y[1] * np.array([-0.6 * y[0] / 5000, 0.6 * y[0] / 5000 - 0.2]),
    evenly(60, 1),
    ("I",),
    is_count=True,
)
CULLED = GROWTH._replace(doses=((15, -40),))
DOSED = DECAY._replace(doses=((10, 100),))
TELLING = DECAY._replace(times=after([0, 199.999], 0.02, 199.99, 40), doses=((199.999, 100),))
TELLING_GROWTH = GROWTH._replace(
    times=after([0, 50, 100], 0.05, 49.9, 30), doses=((50, -150), (100, 400))
)
TELLING_CYCLES = CYCLES._replace(times=evenly(60, 0.5), doses=((30.25, 100),))


class Truth(NamedTuple):
    designs: tuple  # which the data sets take in turn
    rhs: Callable | None = None  # by default the typed equations
    hidden: tuple = ()  # the initial values of its further states
    q: float = 1.0


def compartments(out, *pairs):
    """Elimination from the first, which exchanges with each other one at a pair of rates."""

    def rhs(y, t):
        exchanges = [into * y[0] - back * y[k] for k, (into, back) in enumerate(pairs, 1)]
        return np.array([-out * y[0] - sum(exchanges), *exchanges])

    return rhs


def avoidance(y, t):
    new = 0.7 / (1 + y[1] / 400) * y[0] * y[1] / 5000
    return np.array([-new, new - 0.2 * y[1]])


def long_infections(y, t):
    """S, all the infected, and those of them who recover slowly."""
    new = 0.6 * y[0] * y[1] / 5000
    return np.array([-new, new - 0.3 * (y[1] - y[2]) - 0.05 * y[2], 0.15 * new - 0.05 * y[2]])


GROWTHS, DECAYS = (GROWTH, CULLED), (DECAY, DOSED)
CLASSICAL = {
    "Gompertz growth": Truth(GROWTHS, lambda y, t: 0.25 * y * np.log(200 / y)),
    "Theta-logistic growth": Truth(GROWTHS, lambda y, t: y * (1 - (y / 200) ** 0.3)),
    "Second-order decay": Truth(DECAYS, lambda y, t: -0.006 * y**2),
    "Two compartments": Truth(DECAYS, compartments(0.3, (0.3, 0.12)), (0,)),
    "A decay that slows": Truth(DECAYS, lambda y, t: -(0.08 + 0.5 * math.exp(-t / 3)) * y),
    "Prey with a carrying capacity": Truth(
        (CYCLES,), lambda y, t: CYCLES.rhs(y, t) - [[0.55 / 300], [0]] * y**2
    ),
    "Avoiding contact": Truth((OUTBREAK,), avoidance),
    "A few long infections": Truth((OUTBREAK,), long_infections, (1.5,)),
    "Two compartments, over four decades": Truth((TELLING,), compartments(0.2, (0.5, 0.05)), (0,)),
    "A power-law decay, over four decades": Truth((TELLING,), lambda y, t: -5e-5 * y**3),
    "A capacity that rises": Truth(GROWTHS, lambda y, t: 0.7 * y * (1 - y / (60 + 5 * t))),
    "Predators that interfere": Truth(
        (CYCLES,),
        lambda y, t: (
            y * np.array([0.55, -0.8])[:, None]
            + np.array([-0.028, 0.024])[:, None] * y[0] * y[1] / (1 + 0.004 * y[1])
        ),
    ),
}
# Made to get through: these rates follow the decay with q = 0.6 to within 4%.
BEYOND = {
    "Four compartments, over four decades": Truth(
        (TELLING,), compartments(0.024, (0.76, 2.5), (0.125, 0.106), (0.049, 0.0091)), (0, 0, 0)
    )
}
MEMORY = {
    "Growth": Truth((GROWTH,), q=0.7),
    "Growth with a cull": Truth((CULLED,), q=0.7),
    "A decay": Truth((DECAY,), q=0.6),
    "A decay, dosed again": Truth((DOSED,), q=0.6),
    "Cycles": Truth((CYCLES,), q=0.9),
    "An outbreak": Truth((OUTBREAK,), q=0.85),
    "A decay, dosed again, over four decades": Truth((TELLING,), q=0.6),
    "Growth, culled and then overstocked": Truth((TELLING_GROWTH,), q=0.7),
    "Cycles, with prey added midway": Truth((TELLING_CYCLES,), q=0.9),
}
TELLING_NAMES = list(MEMORY)[-3:]
TRUTHS = CLASSICAL | BEYOND | MEMORY


def nodes(design, count):
    """A mesh that crowds after the start and after each dose. A dose's time stands twice."""
    ends = [0, *(time for time, _ in design.doses), design.times[-1]]
    shares, times = np.linspace(0, 1, count // (len(ends) - 1)) ** 2, np.array(design.times)
    parts = [
        np.union1d([*(a + (b - a) * shares[:-1]), b], times[(times > a) & (times < b)])
        for a, b in pairwise(ends)
    ]
    t, jumps = np.concatenate(parts), np.zeros((sum(map(len, parts)), len(design.initial)))
    state = list(design.initial).index(design.observed[0])
    jumps[np.flatnonzero(np.diff(t) == 0) + 1, state] = [amount for _, amount in design.doses]
    return t, jumps


def heun(design, truth, count, process_sd, random):
    """Heun's method. Noise acts on each per-capita rate, or in an outbreak on the transmission."""
    (t, jumps), typed = nodes(design, 20_000), len(design.initial)
    y = np.tile(np.array([*design.initial.values(), *truth.hidden], float)[:, None], count)
    path = [y]
    for k, step in enumerate(np.diff(t)):
        shock = process_sd * step**0.5 * random.standard_normal((typed, count))
        slope = truth.rhs(y, t[k])
        new = y + step * (slope + truth.rhs(y + step * slope, t[k + 1])) / 2
        if design.is_count:
            new[:2] += np.array([[-1], [1]]) * y[0] * y[1] / 5000 * shock[0]
        else:
            new[:typed] += y[:typed] * shock
        new[:typed] += jumps[k + 1][:, None]
        path.append(y := new)
    return t, np.array(path)


def product_trapezoid(design, q):
    """The implicit product trapezoid rule, on the whole history."""
    t, jumps = nodes(design, 2000)
    bases = np.array([*design.initial.values()], float) + jumps.cumsum(axis=0)
    path, f = [bases[0]], np.zeros(bases.shape)
    f[0] = design.rhs(bases[0], 0)
    for n in range(1, len(t)):
        lags, gaps = t[n] - t[: n + 1], np.diff(t[: n + 1])
        areas = -np.diff(lags**q) / math.gamma(q + 1)
        moments = lags[:-1] * areas + np.diff(lags ** (q + 1)) * q / math.gamma(q + 2)
        is_wide = gaps > 1e-5 * lags[:-1]  # else rounding would spoil the moment
        right = np.where(is_wide, moments / np.where(is_wide, gaps, 1), areas / 2)
        known = bases[n] + (areas - right) @ f[:n] + right[:-1] @ f[1:n]

        def misfit(y, known=known, weight=right[-1]):
            return known + weight * design.rhs(y, 0) - y

        path.append(fsolve(misfit, path[-1] + jumps[n], full_output=True)[0])
        f[n] = design.rhs(path[-1], 0)
    return t, np.array(path)[..., None]


@cache
def data_sets(name, count, process_sd=0.0, seed=SEED):
    """A design and a table for each data set. A sample at a dose's time comes after it."""
    truth, found = TRUTHS[name], []
    random = np.random.default_rng([seed, zlib.crc32(f"{name}, {process_sd:g}".encode())])
    for design in truth.designs:
        if truth.q < 1:
            t, path = product_trapezoid(design, truth.q)
        else:
            t, path = heun(design, truth, count, process_sd, random)
        columns = [list(design.initial).index(state) for state in design.observed]
        means = path[np.searchsorted(t, design.times, "right") - 1][:, columns] + np.zeros(count)
        if design.is_count:
            values = random.poisson(means)
        else:
            values = means * random.lognormal(0, ERROR_SD, means.shape)
        tables = [
            pd.DataFrame(one, columns=list(design.observed)) for one in values.transpose(2, 0, 1)
        ]
        found.append([(design, table.assign(time=design.times)) for table in tables])
    return [found[k % len(found)][k] for k in range(count)]


def study(design):
    """The study as typed: exact equations, and independent errors."""

    def priors(centres):
        return {
            name: value if name == "S" else f"LogNormal(mu=log({value}), sigma=0.5)"
            for name, value in centres.items()
        }

    errors = {"noise": "lognormal", "sigma": "LogNormal(mu=log(0.1), sigma=1)"}
    tables = {
        "model": {"equations": design.equations, "q": "Uniform(0.3, 1)"},
        "parameters": priors(design.params),
        "initial": priors(design.initial),
        "data": {"time": "time", "t0": 0},
        "observe": dict.fromkeys(
            design.observed, {"noise": "poisson"} if design.is_count else errors
        ),
    }
    if design.doses:
        times, amounts = zip(*design.doses, strict=True)
        tables["doses"] = {design.observed[0]: {"times": list(times), "amounts": list(amounts)}}
    return tables

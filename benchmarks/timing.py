"""Timing, and the record of a measured ratio."""

import time
from timeit import timeit
from typing import NamedTuple

NOISE = 1.2  # between runs, in a ratio of our own times
# Targets that are missed today: how the row begins, and its ratio. One that gets worse is new.
KNOWN_MISSES = {
    "Solve and gradient over solve: a web, 930 parameters": 3.1,
    "States, adams, 20 to 200: time": 12.2,
    "Hutchinson's equation, `adams`, a solve": 2.8,
    "Hutchinson's equation, `adams`, with its gradient": 3.65,
    "Hutchinson's equation, `implicit`, with its gradient": 2.5,
    "Lotka-Volterra, `adams`, a solve": 2.03,
    "Lotka-Volterra, `adams`, with its gradient": 2.61,
    "The very first fi.solve after installing": 3.04,
    "Refusing a study with a wrong key": 0.346,
    "lotka_volterra: diffrax at q = 1": 5.49,
    "60 replicates: one worker over two": 1.68,
}


class Ratio(NamedTuple):
    what: str
    value: float
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""

    @property
    def holds(self):
        return (self.at_least or 0) <= self.value <= (self.at_most or float("inf"))

    @property
    def is_known_miss(self):
        known = (ratio for start, ratio in KNOWN_MISSES.items() if self.what.startswith(start))
        return any(
            x / NOISE <= self.value if self.at_least else self.value <= x * NOISE for x in known
        )

    def cells(self):
        bounds = (("at least", self.at_least), ("at most", self.at_most))
        target = ", ".join(f"{words} {bound:,g}" for words, bound in bounds if bound)
        value = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}"
        missed = (
            "" if self.holds else ", **missed**" if self.is_known_miss else ", **NEWLY MISSED**"
        )
        return self.what, value + missed, target, self.detail


def seconds(function, budget=0.5):
    """The least time of a call, after one call to warm up."""
    function()
    best, spent = float("inf"), 0.0
    while spent < budget:
        started = time.perf_counter()
        function()
        took = time.perf_counter() - started
        best, spent = min(best, took), spent + took
    return best


def side_by_side(first, second, rounds=31):
    """The time of a call of each, in the round whose ratio is the median.

    They take turns, and each turn lasts equally long. On a shared machine the least time would
    favour the shorter call, which more often falls within a quiet moment.
    """
    least = [seconds(function, 0.1) for function in (first, second)]
    counts = [round(max(*least, 0.03) / time) for time in least]
    pairs = [
        [timeit(f, number=count) / count for f, count in zip((first, second), counts, strict=True)]
        for _ in range(rounds)
    ]
    return sorted(pairs, key=lambda pair: pair[0] / pair[1])[rounds // 2]


def shown(time):
    unit, scale = next(
        pair
        for pair in (("s", 1), ("ms", 1e3), ("µs", 1e6))
        if time * pair[1] >= 1 or pair[1] == 1e6
    )
    return f"{time * scale:.3g} {unit}"

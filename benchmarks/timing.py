"""Timing, and the record of a measured ratio."""

import time
from typing import NamedTuple


class Ratio(NamedTuple):
    what: str
    value: float
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""

    @property
    def holds(self):
        return (self.at_least or 0) <= self.value <= (self.at_most or float("inf"))

    def __str__(self):
        target = (
            f">= {self.at_least:,g}"
            if self.at_least
            else f"<= {self.at_most:g}"
            if self.at_most
            else ""
        )
        value = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}"
        return (
            f"| {self.what} | {value} | {target}{'' if self.holds else ' MISSED'} | {self.detail} |"
        )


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


def side_by_side(*functions):
    """The least time of each, taken in turns so that a busy moment cannot favour one."""
    rounds = [[seconds(function, 0.4) for function in functions] for _ in range(5)]
    return [min(times) for times in zip(*rounds, strict=True)]


def shown(time):
    unit, scale = next(
        pair
        for pair in (("s", 1), ("ms", 1e3), ("µs", 1e6))
        if time * pair[1] >= 1 or pair[1] == 1e6
    )
    return f"{time * scale:.3g} {unit}"

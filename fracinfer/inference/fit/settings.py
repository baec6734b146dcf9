"""How hard a fit tries."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from fracinfer.arrays import Floats
from fracinfer.cores import available_cores

SEEDS = 2**31  # every sampler takes a seed below this
TARGET = 0.9  # of acceptance: it takes hardly more leapfrog steps than 0.8, and seldom diverges
DEPTH = 10  # of NUTS's tree
TERMS = 80  # in a map's coordinate: a crest a thousandth as wide as it is long takes about 60
SHORT_RUNS = 5  # a map that so many have not found needs the draws of a round, if it exists


@dataclass(frozen=True)
class Sampler:
    """The ``[sampler]`` table of a study, with its defaults, and its ``[start]``."""

    seed: int
    chains: int = 4
    draws: int = 1000
    tune: int = 200
    target_accept: float | None = None
    max_treedepth: int | None = None
    cores: int | None = None
    starts: int = 24
    retries: int | None = None
    nuts_sampler: str = "nutpie"
    thin: int = 1  # not a key: the fit raises it when the chains mix too slowly
    min_treedepth: int = 0  # nor are these: see `effort.with_paths_for`
    step: float | None = None
    start: Mapping[str, float] = field(default_factory=dict)

    @property
    def depth(self) -> int:
        return self.max_treedepth or DEPTH

    @property
    def target(self) -> float:
        return self.target_accept or TARGET

    @property
    def transitions(self) -> int:
        return self.chains * (self.tune + self.draws * self.thin)

    @property
    def guess(self) -> dict[str, Floats]:
        """The start, as one draw."""
        return {name: np.full(1, value) for name, value in self.start.items()}

    @property
    def threads(self) -> int:
        return self.cores or available_cores()

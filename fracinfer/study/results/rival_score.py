"""How a rival scored against a fit, and what it found, as a saved fit keeps them."""

import json
import math
from dataclasses import asdict, dataclass
from typing import Self

import numpy as np

from fracinfer.arrays import Floats

GROUP = "rivals"
SHARES = (0.05, 0.25, 0.5, 0.75, 0.95)


@dataclass(frozen=True)
class Finding:
    """What a rival found: in words, and as a curve with its bands."""

    text: str
    x_label: str
    y_label: str
    x: list[float]
    quantiles: list[list[float]]  # (share, x)
    is_log: bool  # in x

    @classmethod
    def of(
        cls, text: str, x_label: str, y_label: str, x: Floats, draws: Floats, is_log: bool
    ) -> Self:
        quantiles = np.nanquantile(draws, SHARES, axis=0).tolist()
        return cls(text, x_label, y_label, x.tolist(), quantiles, bool(is_log))


@dataclass(frozen=True)
class RivalScore:
    difference: float = math.nan  # in log score: the fit's less the rival's
    error: float = math.nan
    inflation: float = 1.0  # of that error, for autocorrelated residuals
    finding: Finding | None = None
    problem: str = ""  # why it has no fit


def as_text(scores: dict[str, RivalScore]) -> str:
    return json.dumps({name: asdict(one) for name, one in scores.items()})


def from_text(text: str) -> dict[str, RivalScore]:
    return {
        name: RivalScore(**one | {"finding": one["finding"] and Finding(**one["finding"])})
        for name, one in json.loads(text).items()
    }

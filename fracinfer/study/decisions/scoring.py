"""Proper scores of forecasts that are given as draws. Lower is better, in the data's own unit.

The tests hold them to scoringrules. It is no dependency, as its weighted interval score (0.12) is
not zero for a perfect forecast.
"""

import numpy as np

from fracinfer.arrays import Floats

# The median and the ends of eleven central intervals, as the forecast hubs of epidemics use.
LEVELS = np.concatenate([[0.01, 0.025], np.arange(1, 20) / 20, [0.975, 0.99]])
SCORES = ["crps", "wis", "coverage_50", "coverage_95"]
BANDS = {"2.5%": 0.025, "25%": 0.25, "50%": 0.5, "75%": 0.75, "97.5%": 0.975}


def crps(draws: Floats, observed: float) -> float:
    """The continuous ranked probability score, ``E|X - y| - E|X - X'|/2`` (Gneiting and Raftery
    2007), of the draws' own distribution.
    """
    count = len(draws)
    spread = np.sort(draws) @ (2 * np.arange(count) + 1 - count) / count**2
    return float(np.abs(draws - observed).mean() - spread)


def wis(draws: Floats, observed: float) -> float:
    """The weighted interval score (Bracher et al. 2021): twice the mean pinball loss."""
    errors = np.quantile(draws, LEVELS) - observed
    return float(2 * np.mean(((errors > 0) - LEVELS) * errors))


def scored(draws: Floats, observed: float) -> dict[str, float]:
    """The `BANDS` and the `SCORES`, from the draws that are finite; none if no draw is."""
    if not (draws := draws[np.isfinite(draws)]).size:
        return {}
    bands = np.quantile(draws, list(BANDS.values())).tolist()
    holds = [float(bands[k] <= observed <= bands[-1 - k]) for k in (1, 0)]
    values = [*bands, crps(draws, observed), wis(draws, observed), *holds]
    return dict(zip([*BANDS, *SCORES], values, strict=True))

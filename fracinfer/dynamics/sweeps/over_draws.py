"""A sweep for each of many draws: the probability of each stable state, and of each threshold."""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from fracinfer.dynamics.equilibria.equilibrium_table import EquilibriumTable, tabulate_equilibria
from fracinfer.dynamics.vector_field import VectorField

QUANTILES = (0.025, 0.5, 0.975)
TAKEN = ("face", "label", "draw", "change", "quantile", "threshold", "below", "above")
_HALVINGS = 12
NOTHING = "nothing"
FieldAt = Callable[[np.ndarray, np.ndarray], VectorField]  # of draws, each with a value


class _Bracket(NamedTuple):
    draw: int
    low: float
    high: float
    below: str
    above: str


def _stable(table: EquilibriumTable) -> list[str]:
    """What is stable in each case, in words."""
    labels = np.array(table.labels, str)
    return [" and ".join(np.repeat(labels, row)) or NOTHING for row in table.count(table.stable)]


def sweep_draws(field_at: FieldAt, draws: int, name: str, values: np.ndarray) -> xr.Dataset:
    table = tabulate_equilibria(
        field_at(np.repeat(np.arange(draws), len(values)), np.tile(values, draws))
    )
    stable, shape = np.reshape(_stable(table), (draws, -1)), (draws, len(values), -1)
    counts, exists = (
        table.count(one).reshape(shape) for one in (table.stable, table.dimension == 0)
    )
    is_undecided = table.undecided_cases().reshape(draws, -1)
    changes = np.argwhere(stable[:, 1:] != stable[:, :-1]).tolist()
    brackets = [_Bracket(d, values[k], values[k + 1], *stable[d, k : k + 2]) for d, k in changes]
    places = _thresholds(_narrowed(field_at, brackets), draws)
    found = np.reshape([*places.values()], (len(places), draws)).T
    intervals = (
        np.nanquantile(found, QUANTILES, axis=0) if places else np.empty((len(QUANTILES), 0))
    )
    variables = {
        "p_stable": ((name, "face"), (counts > 0).mean(axis=0)),
        "p_exists": ((name, "face"), (exists > 0).mean(axis=0)),
        "p_multistable": (name, (counts.sum(axis=2) > 1).mean(axis=0)),
        "p_none_stable": (name, (~counts.any(axis=2) & ~is_undecided).mean(axis=0)),
        "p_undecided": (name, is_undecided.mean(axis=0)),
        "threshold": (("draw", "change"), found),
        "threshold_interval": (("quantile", "change"), intervals),
        "p_threshold": ("change", np.isfinite(found).mean(axis=0)),
    }
    coords = {
        name: values,
        "face": np.array(table.names, str),
        "label": ("face", np.array(table.labels, str)),
        "quantile": list(QUANTILES),
        "change": np.array([f"{a} to {b}" + f" ({k + 1})" * bool(k) for a, b, k in places], str),
        "below": ("change", np.array([key[0] for key in places], str)),
        "above": ("change", np.array([key[1] for key in places], str)),
    }
    return xr.Dataset(variables, coords, {"notes": " ".join(table.notes)})


def _narrowed(field_at: FieldAt, brackets: list[_Bracket]) -> list[_Bracket]:
    """Halve them all at once. One that holds two changes becomes two."""
    for _ in range(_HALVINGS if brackets else 0):
        middles = np.array([(one.low + one.high) / 2 for one in brackets])
        found = _stable(
            tabulate_equilibria(field_at(np.array([one.draw for one in brackets]), middles))
        )
        halves = [
            half
            for one, middle, own in zip(brackets, middles, found, strict=True)
            for half in (one._replace(high=middle, above=own), one._replace(low=middle, below=own))
        ]
        brackets = [one for one in halves if one.below != one.above]
    joined: list[_Bracket] = []
    for one in brackets:  # a value exactly on a threshold is undecided, and makes two that touch
        if joined and (joined[-1].draw, joined[-1].high, one.below) == (one.draw, one.low, NOTHING):
            one = joined.pop()._replace(high=one.high, above=one.above)
        joined += [one] * (one.below != one.above)
    return joined


def _thresholds(brackets: list[_Bracket], draws: int) -> dict[tuple[str, str, int], np.ndarray]:
    """Each draw's value of each change, or NaN. A change that a draw has again is numbered."""
    found: dict[tuple[str, str, int], np.ndarray] = defaultdict(lambda: np.full(draws, np.nan))
    for draw, low, high, below, above in brackets:
        turn = 0
        while not np.isnan(found[below, above, turn][draw]):
            turn += 1
        found[below, above, turn][draw] = (low + high) / 2
    return dict(sorted(found.items(), key=lambda item: float(np.nanmedian(item[1]))))

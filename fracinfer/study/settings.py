"""One entry of a study: a number, a prior, or a table that says how it varies by group."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fracinfer.errors import InputError, shown
from fracinfer.inference.priors import Prior, parse_prior
from fracinfer.study.mistakes import Mistakes
from fracinfer.study.schema import ByGroupTable
from fracinfer.values import finite


@dataclass(frozen=True)
class Setting:
    key: str  # in the study file
    name: str  # in the posterior
    given: float | Prior = 0.0
    spread: float | Prior | None = None
    is_separate: bool = False
    column: str | None = None  # of the data, holding each group's known value

    @property
    def support(self) -> tuple[float, float]:
        return self.given.support if isinstance(self.given, Prior) else (self.given, self.given)

    @property
    def varies_by_group(self) -> bool:
        return self.is_separate or self.spread is not None

    @property
    def is_fixed(self) -> bool:
        return not (isinstance(self.given, Prior) or self.varies_by_group)

    def __str__(self) -> str:
        if self.column:
            return f"from the column {self.column}"
        text = str(self.given) if isinstance(self.given, Prior) else f"{self.given:g}"
        if self.spread is not None:
            return f"{text}, pooled over groups with spread {self.spread}"
        return f"{text}, separate for each group" if self.is_separate else text


def number_or_prior(given: Any) -> float | Prior:
    if isinstance(given, str):
        return parse_prior(given)
    try:
        return finite(given, "it")
    except InputError:
        raise InputError(
            'must be a finite number, or a prior in quotes such as "LogNormal(mu=0, sigma=1)"; '
            f"got {shown(given)}."
        ) from None


def read_setting(given: Any, key: str, name: str, mistakes: Mistakes) -> Setting | None:
    with mistakes.under(key):
        if not isinstance(given, Mapping):
            return Setting(key, name, number_or_prior(given))
        if (table := mistakes.section(ByGroupTable, given, key)) is not None:
            return _by_group(table, key, name)
    return None


def _by_group(table: ByGroupTable, key: str, name: str) -> Setting:
    ways = [table.spread is not None, table.separate, table.column is not None]
    if sum(ways) != 1 or (table.prior is None) != ways[2]:
        raise InputError(
            'as a table it must be { prior = "...", spread = "..." } to pool the groups, '
            '{ prior = "...", separate = true }, or { column = "..." } for known values.'
        )
    if table.column is not None:
        return Setting(key, name, column=table.column)
    prior = number_or_prior(table.prior)
    if table.separate:
        if not isinstance(prior, Prior):
            raise InputError("separate = true needs a prior, not a number.")
        return Setting(key, name, prior, is_separate=True)
    spread = number_or_prior(table.spread)
    require_positive(spread, "its spread")
    if not isinstance(prior, Prior) and not prior:
        raise InputError(
            "pooling multiplies the value by a factor for each group, so it cannot be 0."
        )
    return Setting(key, name, prior, spread)


def require_positive(given: float | Prior, what: str) -> None:
    if isinstance(given, Prior) and given.support[0] < 0:
        low = "negative values" if math.isinf(given.support[0]) else f"{given.support[0]:g}"
        raise InputError(
            f"{what} must be positive, but {given} reaches {low}. Use HalfNormal or LogNormal."
        )
    if not isinstance(given, Prior) and given <= 0:
        raise InputError(f"{what} must be positive; got {given:g}.")

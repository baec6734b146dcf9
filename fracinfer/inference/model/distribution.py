"""The distribution of a column's observations in each draw, in NumPy."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import sympy as sp
from scipy.special import ndtr

from fracinfer.arrays import Flags, Floats
from fracinfer.equations.codegen.calculator import Calculator
from fracinfer.inference.model.column import ObservedColumn
from fracinfer.inference.model.noise import CORRELATION_TIME, MEAN, argument

_LEAST_VARIANCE = 0.1


@dataclass(frozen=True, eq=False)
class Distribution:
    """A column's noise about its predicted means. Arrays are (draw, observation)."""

    column: ObservedColumn
    mean: Floats  # NaN for a draw that cannot be solved
    arguments: Mapping[str, Floats]
    known: "Distribution | None" = None  # of one real observation, from which correlation goes on

    @classmethod
    def joined(cls, parts: Sequence["Distribution"]) -> "Distribution":
        """The draws of all the parts."""
        arguments = {k: np.concatenate([p.arguments[k] for p in parts]) for k in parts[0].arguments}
        return cls(parts[0].column, np.concatenate([part.mean for part in parts]), arguments)

    def of_draws(self, kept: Any) -> "Distribution":
        arguments = {key: array[kept] for key, array in self.arguments.items()}
        return Distribution(self.column, self.mean[kept], arguments)

    def only(self, kept: Flags) -> "Distribution":
        """Of some of the observations."""
        arguments = {key: array[:, kept] for key, array in self.arguments.items()}
        return Distribution(self.column.only(kept), self.mean[:, kept], arguments)

    def log_likelihood(self) -> Floats:
        """That of each value, given those before it; -inf if its mean is impossible."""
        found = self._by_censoring(lambda formula: formula)
        return np.where(np.isnan(found), -np.inf, found)

    def score(self) -> Floats:
        """The derivative of each log-likelihood by its own mean."""
        return self._by_censoring(_by_mean)

    def information(self) -> Floats:
        """Fisher's, of each observation alone about its mean. A censored one tells less, the less
        it pulls at the mean. A planned one, with the value NaN, may fall below the limit.
        """
        noise = self.column.noise
        # A count whose mean is near zero would seem to pin that mean down exactly.
        floor = _LEAST_VARIANCE / _by_mean(noise.centre) ** 2 if noise.is_count else 0
        found = self._compute(1 / (1 / noise.information + floor)) + np.zeros(self.mean.shape)
        if self.column.limit is not None and (is_planned := np.isnan(self.column.value)).any():
            found = np.where(is_planned, found * self._share_above_limit(found), found)
        if not self.column.is_censored.any():
            return found
        with np.errstate(all="ignore"):
            share = np.tanh(2 * np.abs(self.score()) / np.sqrt(found))
        return np.where(self.column.is_censored, share * found, found)

    def _share_above_limit(self, information: Floats) -> Floats:
        """The share of the information that is left, on average. It is exact for normal errors."""
        noise, limit = self.column.noise, np.full(self.mean.shape, self.column.limit)
        with np.errstate(all="ignore"):
            if noise.standardised is not None:
                z = self._compute(noise.standardised[0], value=limit)
            else:
                total = self._compute(_by_mean(noise.centre))
                z = (limit - 0.5 - self.centre()) / total * np.sqrt(information)
            density = np.exp(-(z.clip(-30, 30) ** 2) / 2) / np.sqrt(2 * np.pi)
            return np.asarray(ndtr(-z) + density * (z + density / ndtr(z.clip(-30, 30))))

    def centre(self) -> Floats:
        return self._compute(self.column.noise.centre)

    def errors(self) -> Floats:
        """The errors in standard deviations, without regard to any correlation."""
        alone = {self.column.log_density: self.column.noise.log_density}
        with np.errstate(all="ignore"):
            score = self._by_censoring(lambda formula: _by_mean(alone.get(formula, formula)))
            return score / np.sqrt(self.information())

    def correlated_share(self) -> Floats:
        """Of each error's variance."""
        return self._compute(self.column.noise.correlated_share) + np.zeros(self.mean.shape)

    def correlation(self) -> Floats:
        """The correlation of each error with the one before it in its group."""
        if not self.column.is_correlated:
            return np.zeros(self.mean.shape)
        share = self.correlated_share()
        with np.errstate(all="ignore"):
            return self.arguments["correlation"] * np.sqrt(share * share[:, self.column.last])

    def draw(self, random: np.random.Generator) -> Floats:
        with np.errstate(all="ignore"):
            if self.column.is_correlated:
                return self._draw_in_turn(random)
            return np.asarray(self.column.noise.draw(random, self.mean, **self.arguments))

    def draw_smoothly(self, random: np.random.Generator) -> Floats:
        """Observations for a band: each draw has the same error at all times, where it can."""
        if self.known is not None:
            return self.draw(random)
        noise = self.column.noise
        keys = {*noise.parameters, *noise.constants} - {CORRELATION_TIME}
        with np.errstate(all="ignore"):
            arguments = {key: self.arguments[key] for key in keys}
            return np.asarray(noise.draw(_SameAtAllTimes(random), self.mean, **arguments))

    def _draw_in_turn(self, random: np.random.Generator) -> Floats:
        """Draw correlated errors, each given the last; or given a ``known`` one between them."""
        column, drawn = self.column, np.empty(self.mean.shape)
        group, time, mean, value = -1, 0.0, self.mean[:, 0], self.mean[:, 0]
        sigma = self._sigmas[:, 0]
        for k in np.lexsort((column.time, column.group)):
            time = time if column.group[k] == group else -np.inf
            if self.known is not None and time <= self.known.column.time[0] < column.time[k]:
                time, mean = self.known.column.time[0], self.known.mean[:, 0]
                value, sigma = self.known.column.value + 0 * mean, self.known._sigmas[:, 0]
            own = {key: array[:, k] for key, array in self.arguments.items()}
            is_usable = np.isfinite(value + mean) & (time > -np.inf)
            own |= {
                "mean": self.mean[:, k],
                "correlation": is_usable * np.exp((time - column.time[k]) / own[CORRELATION_TIME]),
                "last_mean": np.where(is_usable, mean, 1),
                "last_value": np.where(is_usable, value, 1),
            }
            own["carried"] = own["correlation"] * np.where(is_usable, self._sigmas[:, k] / sigma, 0)
            drawn[:, k] = value = column.noise.draw(random, **column.conditional(own))
            group, time, mean = column.group[k], column.time[k], self.mean[:, k]
            sigma = self._sigmas[:, k]
        return drawn

    @property
    def _sigmas(self) -> Floats:
        return self.arguments.get("sigma", np.broadcast_to(1.0, self.mean.shape))

    def _by_censoring(self, change: Callable[[sp.Expr], sp.Expr]) -> Floats:
        """Compute a function of the formula of each observation's log-likelihood."""
        found = np.empty(self.mean.shape)
        for kept, formula in self.column.terms:
            found[:, kept] = self._compute(change(formula), kept)
        return found

    def _compute(self, formula: sp.Expr, kept: Any = slice(None), **more: Floats) -> Floats:
        arrays = {"mean": self.mean, **self.column.observed, **self.arguments, **more}
        with np.errstate(all="ignore"):
            calculate = Calculator({argument(k).name: a[..., kept] for k, a in arrays.items()})
            return np.asarray(calculate(formula))


class _SameAtAllTimes:
    """A generator for arrays (draw, time) that gives each draw one variate, unless its
    distribution changes in time.
    """

    def __init__(self, random: np.random.Generator) -> None:
        self.random, self.poisson, self.binomial = random, random.poisson, random.binomial

    def standard_normal(self, shape: tuple[int, int]) -> Floats:
        return self.random.standard_normal((shape[0], 1))

    def standard_t(self, nu: Floats, _: object) -> Floats:
        return self.random.standard_t(self._once(nu))

    def gamma(self, shape: Floats, scale: Floats) -> Floats:
        return self.random.gamma(self._once(shape), self._once(scale))

    @staticmethod
    def _once(argument: Floats) -> Floats:
        return argument[:, :1] if (argument == argument[:, :1]).all() else argument


@cache
def _by_mean(formula: sp.Expr) -> sp.Expr:
    return formula.diff(MEAN)

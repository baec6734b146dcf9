"""How an observation scatters around its mean: one entry for each kind of noise.

An entry is all there is to a noise, besides its keys in `study.config.schema`. The compiled
log-posterior, the PyMC model, simulation, forecasts and comparison all work from it.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from fracinfer.equations.expressions.functions import Larger, Smaller, UnlessZero
from fracinfer.equations.expressions.parser import symbol
from fracinfer.errors import InputError
from fracinfer.inference.model.special import (
    LOG_ROOT_TWO_PI,
    IncompleteBeta,
    Log1p,
    LogBeta,
    LogNormalCdf,
    StudentCdf,
    UpperGamma,
    Within,
    student_log_density,
)


def argument(key: str) -> sp.Symbol:
    """The symbol that stands for an argument of a noise in its formulas."""
    return symbol(f"[{key}]")


MEAN, VALUE, FAR = argument("mean"), argument("value"), argument("far")
CORRELATION_TIME = "correlation_time"


class Constant(NamedTuple):
    """An argument that is not inferred: a number, or a column with a value for each row."""

    phrase: str  # for descriptions, with {} for the number or the column
    default: float | None = None


class Noise(NamedTuple):
    """A distribution of observations. Its formulas use `MEAN`, `VALUE` and each `argument`."""

    title: str
    log_density: sp.Expr
    log_below: sp.Expr  # the log-probability of an observation below VALUE
    draw: Callable[..., Any]  # (generator, mean, **arguments); NaN where the mean is impossible
    pymc: Callable[..., tuple[Any, dict[str, Any]]]  # (pymc, mean, **arguments) -> class, keywords
    information: sp.Expr  # Fisher's, about the mean
    parameters: tuple[str, ...] = ()  # the arguments that are positive, and may have a prior
    # One that is a parameter too is a constant unless the study gives it a prior or a formula.
    constants: Mapping[str, Constant] = {}
    is_count: bool = False  # then its constants are counts too
    is_relative: bool = False  # a small mean matters as much as a large one, and must be positive
    centre: sp.Expr = MEAN  # the mean in the unit of the observations, for plots
    largest: sp.Expr = sp.oo  # that an observation can be
    # If its errors can be correlated: the mean and arguments of an observation, given the group's
    # last one. These are formulas in "last_value", "last_mean" and "correlation" too, and in
    # "carried": the correlation times this sigma over the last.
    given_the_last: Mapping[sp.Symbol, sp.Expr] = {}
    correlated_share: sp.Expr = sp.S.One  # of an error's variance
    # If it is symmetric on some scale: VALUE there, and the log of the distribution function.
    standardised: tuple[sp.Expr, Callable[[sp.Expr], sp.Expr]] | None = None

    @property
    def log_above(self) -> sp.Expr:
        assert self.standardised is not None
        z, log_cdf = self.standardised
        return log_cdf(-z)

    @property
    def log_between(self) -> sp.Expr:
        """The log-probability from VALUE to FAR, taken in the lower tail, where it is precise."""
        assert self.standardised is not None
        z, log_cdf = self.standardised
        low, high = (f(z, z.xreplace({VALUE: FAR})) for f in (Smaller, Larger))
        inner, outer = log_cdf(Smaller(high, -low)), log_cdf(Smaller(low, -high))
        return inner + Log1p(-sp.exp(outer - inner, evaluate=False))

    @property
    def is_positive(self) -> bool:
        """Whether every observation is above zero."""
        return self.is_relative and not self.is_count

    @property
    def may_have_floor(self) -> bool:
        return self.is_count and self.largest == sp.oo

    def check_constant(self, key: str, values: Any, where: str) -> None:
        is_count = self.is_count and key in self.constants
        is_wrong = (values < 0) | (values % 1 != 0) if is_count else values <= 0
        if np.any(is_wrong):
            need = "a whole number from 0 up" if is_count else "positive"
            raise InputError(
                f"{where} has {np.extract(is_wrong, values)[0]:g}, but the {key} of {self.title} "
                f"noise must be {need}."
            )


def _draw_counts(random: np.random.Generator, mean: Any, dispersion: Any = None) -> Any:
    if dispersion is not None:
        mean = mean * random.gamma(1 / np.broadcast_to(dispersion, mean.shape), dispersion)
    is_possible = (mean >= 0) & (mean < 1e18)
    return np.where(is_possible, random.poisson(np.where(is_possible, mean, 0)), np.nan)


def _draw_successes(random: np.random.Generator, mean: Any, total: Any) -> Any:
    is_possible = (mean >= 0) & (mean <= 1) & (total < 1e18)
    trials, chance = (np.where(is_possible, x, 0) for x in (total, mean))
    return np.where(is_possible, random.binomial(trials.astype(np.int64), chance), np.nan)


_SIGMA, _NU, _DISPERSION, _TOTAL = map(argument, ("sigma", "nu", "dispersion", "total"))
_Z = (VALUE - MEAN) / _SIGMA
_LOG_Z = (sp.log(VALUE) - sp.log(MEAN)) / _SIGMA
_EXPECTED = Within(MEAN, 0, sp.oo)
_ODDS = _DISPERSION * _EXPECTED
_CHANCE, _FAILURES = Within(MEAN, 0, 1), _TOTAL - VALUE
_LAST, _LAST_MEAN, _CORRELATION = map(argument, ("last_value", "last_mean", "correlation"))
_CARRIED = argument("carried")
_INNOVATION = {_SIGMA: _SIGMA * sp.sqrt(1 - _CORRELATION**2)}

NOISES = {
    "normal": Noise(
        "normal",
        -(_Z**2) / 2 - sp.log(_SIGMA) - LOG_ROOT_TWO_PI,
        LogNormalCdf(_Z),
        lambda random, mean, sigma: mean + sigma * random.standard_normal(mean.shape),
        lambda pm, mean, sigma: (pm.Normal, {"mu": mean, "sigma": sigma}),
        1 / _SIGMA**2,
        parameters=("sigma",),
        given_the_last={MEAN: MEAN + _CARRIED * (_LAST - _LAST_MEAN)} | _INNOVATION,
        standardised=(_Z, LogNormalCdf),
    ),
    "lognormal": Noise(
        "log-normal",
        -(_LOG_Z**2) / 2 - sp.log(_SIGMA) - sp.log(VALUE) - LOG_ROOT_TWO_PI,
        UnlessZero(MEAN, LogNormalCdf(_LOG_Z)),  # a mean of 0, as before a dose, is below any limit
        lambda random, mean, sigma: np.exp(
            np.log(mean) + sigma * random.standard_normal(mean.shape)
        ),
        lambda pm, mean, sigma: (pm.LogNormal, {"mu": pm.math.log(mean), "sigma": sigma}),
        1 / (_SIGMA * MEAN) ** 2,
        given_the_last={MEAN: MEAN * (_LAST / _LAST_MEAN) ** _CARRIED} | _INNOVATION,
        parameters=("sigma",),
        is_relative=True,
        standardised=(_LOG_Z, LogNormalCdf),
    ),
    "student_t": Noise(
        "Student-t",
        student_log_density(_NU, _Z) - sp.log(_SIGMA),
        sp.log(StudentCdf(_NU, _Z)),
        lambda random, mean, sigma, nu: mean + sigma * random.standard_t(nu, mean.shape),
        lambda pm, mean, sigma, nu: (pm.StudentT, {"nu": nu, "mu": mean, "sigma": sigma}),
        (_NU + 1) / (_NU + 3) / _SIGMA**2,
        parameters=("sigma", "nu"),
        constants={"nu": Constant("{} degrees of freedom", default=4.0)},
        standardised=(_Z, lambda z: sp.log(StudentCdf(_NU, z))),
    ),
    "poisson": Noise(
        "Poisson",
        UnlessZero(VALUE, VALUE * sp.log(_EXPECTED)) - _EXPECTED - sp.loggamma(VALUE + 1),
        sp.log(UpperGamma(VALUE, _EXPECTED)),
        _draw_counts,
        lambda pm, mean: (pm.Poisson, {"mu": mean}),
        1 / MEAN,
        is_count=True,
        is_relative=True,
    ),
    "negative_binomial": Noise(
        "negative binomial",
        UnlessZero(VALUE, VALUE * sp.log(_ODDS))
        - (VALUE + 1 / _DISPERSION) * Log1p(_ODDS)
        - sp.log(VALUE + 1 / _DISPERSION)
        - LogBeta(1 / _DISPERSION, VALUE + 1),
        sp.log(IncompleteBeta(1 / _DISPERSION, VALUE, 1 / (1 + _ODDS))),
        _draw_counts,
        lambda pm, mean, dispersion: (pm.NegativeBinomial, {"mu": mean, "alpha": 1 / dispersion}),
        1 / (MEAN + _DISPERSION * MEAN**2),
        parameters=("dispersion",),
        is_count=True,
        is_relative=True,
    ),
    "binomial": Noise(
        "binomial",
        UnlessZero(VALUE, VALUE * sp.log(_CHANCE))
        + UnlessZero(_FAILURES, _FAILURES * Log1p(-_CHANCE))
        - sp.log(_TOTAL + 1)
        - LogBeta(_FAILURES + 1, VALUE + 1),
        UnlessZero(
            Larger(_FAILURES + 1, 0), sp.log(IncompleteBeta(_FAILURES + 1, VALUE, 1 - _CHANCE))
        ),
        _draw_successes,
        lambda pm, mean, total: (pm.Binomial, {"n": total, "p": mean}),
        _TOTAL / (MEAN * (1 - MEAN)),
        constants={"total": Constant("out of {}")},
        is_count=True,
        is_relative=True,
        centre=_TOTAL * MEAN,
        largest=_TOTAL,
    ),
}

# A negative binomial count is Poisson, with its mean times a gamma factor of mean 1. Here those
# factors are correlated, and a count has the mean and about the variance that the last one implies.
_GAIN = _CORRELATION * _DISPERSION / (1 + _DISPERSION * _LAST_MEAN)
NOISES["correlated_counts"] = NOISES["negative_binomial"]._replace(
    parameters=("dispersion", CORRELATION_TIME),
    given_the_last={
        MEAN: MEAN * (1 + _GAIN * (_LAST - _LAST_MEAN)),
        _DISPERSION: _DISPERSION * (1 - _GAIN * _CORRELATION * _LAST_MEAN),
    },
    correlated_share=_DISPERSION * MEAN / (1 + _DISPERSION * MEAN),
)


@lru_cache(maxsize=64)
def with_floor(name: str, floor: float) -> Noise:
    """Counts whose mean m is kept smoothly above zero, as ``(m + sqrt(m^2 + 4 floor^2)) / 2``.

    That is ``floor`` at 0, and less than ``floor^2 / m`` above any positive m.
    """

    def raised(mean: Any) -> Any:
        return (mean + (mean**2 + 4 * floor**2) ** 0.5) / 2

    noise = NOISES[name]
    formulas = ("log_density", "log_below", "information", "correlated_share")
    changed: Any = {key: getattr(noise, key).xreplace({MEAN: raised(MEAN)}) for key in formulas}
    of_last = {_LAST_MEAN: raised(_LAST_MEAN)}
    return noise._replace(
        **changed,
        draw=lambda random, mean, **rest: noise.draw(random, raised(mean), **rest),
        pymc=lambda pm, mean, **rest: noise.pymc(pm, raised(mean), **rest),
        given_the_last={key: e.xreplace(of_last) for key, e in noise.given_the_last.items()},
    )


# No study's noise, but a guide for the search: errors of a factor of 1.6, however small the mean.
IN_PROPORTION = "[in proportion]"
GUIDES = {
    IN_PROPORTION: NOISES["lognormal"]._replace(
        log_density=-(sp.log((MEAN / VALUE) ** 2 + 1e-40) ** 2) / 2
    )
}

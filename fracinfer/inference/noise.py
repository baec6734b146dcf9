"""How an observation scatters around its mean.

Each kind gives, in terms of `MEAN`, `SCALE`, `VALUE` and `NU`, the log-density of a value and the
log-probability of falling below it; a sampler; and its PyMC twin, against which the tests hold it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from fracinfer.equations.functions import UnlessZero
from fracinfer.equations.parser import symbol
from fracinfer.inference.special import (
    LOG_ROOT_TWO_PI,
    IncompleteBeta,
    Log1p,
    LogBeta,
    LogNormalCdf,
    Nonnegative,
    StudentCdf,
    UpperGamma,
    student_log_density,
)

MEAN, SCALE, VALUE, NU = (symbol(f"[{name}]") for name in ("mean", "scale", "value", "nu"))
DEFAULT_NU = 4.0


class Noise(NamedTuple):
    title: str
    scale: str | None  # the key of its parameter in a study
    log_density: sp.Expr
    log_below: sp.Expr
    draw: Callable[..., Any]  # (generator, mean, scale, nu); NaN where the mean is impossible
    pymc: Callable[..., tuple[Any, dict[str, Any]]]  # (pymc, mean, scale, nu) -> class, arguments
    is_count: bool = False
    is_relative: bool = False  # a small mean matters as much as a large one, and must be positive


def _draw_counts(random: np.random.Generator, mean: Any, dispersion: Any = None) -> Any:
    if dispersion is not None:
        mean = mean * random.gamma(1 / np.broadcast_to(dispersion, mean.shape), dispersion)
    is_possible = (mean >= 0) & (mean < 1e18)
    return np.where(is_possible, random.poisson(np.where(is_possible, mean, 0)), np.nan)


_Z = (VALUE - MEAN) / SCALE
_LOG_Z = (sp.log(VALUE) - sp.log(MEAN)) / SCALE
_RATE = Nonnegative(MEAN)
_ODDS = SCALE * _RATE

NOISES = {
    "normal": Noise(
        "normal",
        "sigma",
        -(_Z**2) / 2 - sp.log(SCALE) - LOG_ROOT_TWO_PI,
        LogNormalCdf(_Z),
        lambda random, mean, sigma, nu: mean + sigma * random.standard_normal(mean.shape),
        lambda pm, mean, sigma, nu: (pm.Normal, {"mu": mean, "sigma": sigma}),
    ),
    "lognormal": Noise(
        "log-normal",
        "sigma",
        -(_LOG_Z**2) / 2 - sp.log(SCALE) - sp.log(VALUE) - LOG_ROOT_TWO_PI,
        LogNormalCdf(_LOG_Z),
        lambda random, mean, sigma, nu: np.exp(
            np.log(mean) + sigma * random.standard_normal(mean.shape)
        ),
        lambda pm, mean, sigma, nu: (pm.LogNormal, {"mu": pm.math.log(mean), "sigma": sigma}),
        is_relative=True,
    ),
    "student_t": Noise(
        "Student-t",
        "sigma",
        student_log_density(NU, _Z) - sp.log(SCALE),
        sp.log(StudentCdf(NU, _Z)),
        lambda random, mean, sigma, nu: mean + sigma * random.standard_t(nu, mean.shape),
        lambda pm, mean, sigma, nu: (pm.StudentT, {"nu": nu, "mu": mean, "sigma": sigma}),
    ),
    "poisson": Noise(
        "Poisson",
        None,
        UnlessZero(VALUE, VALUE * sp.log(_RATE)) - _RATE - sp.loggamma(VALUE + 1),
        sp.log(UpperGamma(VALUE, _RATE)),
        lambda random, mean, scale, nu: _draw_counts(random, mean),
        lambda pm, mean, scale, nu: (pm.Poisson, {"mu": mean}),
        is_count=True,
        is_relative=True,
    ),
    "negative_binomial": Noise(
        "negative binomial",
        "dispersion",
        UnlessZero(VALUE, VALUE * sp.log(_ODDS))
        - (VALUE + 1 / SCALE) * Log1p(_ODDS)
        - sp.log(VALUE + 1 / SCALE)
        - LogBeta(1 / SCALE, VALUE + 1),
        sp.log(IncompleteBeta(1 / SCALE, VALUE, 1 / (1 + _ODDS))),
        lambda random, mean, dispersion, nu: _draw_counts(random, mean, dispersion),
        lambda pm, mean, dispersion, nu: (
            pm.NegativeBinomial,
            {"mu": mean, "alpha": 1 / dispersion},
        ),
        is_count=True,
        is_relative=True,
    ),
}

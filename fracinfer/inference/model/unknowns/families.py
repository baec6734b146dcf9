"""The distributions that a study may name as priors: those of PyMC, and LogUniform.

Each has PyMC's arguments, its log-density up to a constant, and its twin in ``scipy.stats``.
The tests hold all three against PyMC itself.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

INF = math.inf
Arguments = dict[str, float]


class Family(NamedTuple):
    positional: str  # PyMC's arguments, in its order
    needs: str  # the arguments that the density uses
    log_density: str
    scipy: Callable[..., Any]  # (scipy.stats, *needs) -> a frozen distribution
    support: tuple[float | str, float | str] = (0.0, INF)
    positive: str = ""
    defaults: Mapping[str, float] = {}
    # Other ways to give it: these arguments -> values for those in ``needs``.
    alternatives: Mapping[str, Callable[..., Arguments]] = {}
    is_logarithmic: bool = False  # its coordinate is made from the logarithm of its value


_REAL = (-INF, INF)
_UNIT = (0.0, 1.0)
_STANDARD = {"mu": 0.0, "sigma": 1.0}
_TAU = {"tau": lambda tau: {"sigma": tau**-0.5}}
_LAM = {"lam": lambda lam: {"sigma": lam**-0.5}}
_GAUSS = "-((x - mu)/sigma)^2/2"


def _beta_from_size(mu: float, nu: float) -> Arguments:
    return {"alpha": mu * nu, "beta": (1 - mu) * nu}


class _Transformed:
    """A distribution seen through a rising function, for the families that SciPy lacks."""

    def __init__(self, base: Any, there: Any, back: Any) -> None:
        self.ppf = lambda p: there(base.ppf(p))
        self.cdf = lambda x: base.cdf(back(x))


def _logit_normal(stats: Any, mu: float, sigma: float) -> _Transformed:
    return _Transformed(stats.norm(mu, sigma), stats.logistic.cdf, stats.logistic.ppf)


def _half_t(stats: Any, nu: float, sigma: float) -> _Transformed:
    return _Transformed(stats.f(1, nu), lambda f: sigma * f**0.5, lambda x: (x / sigma) ** 2)


def _kumaraswamy(stats: Any, a: float, b: float) -> _Transformed:
    return _Transformed(stats.beta(1, b), lambda u: u ** (1 / a), lambda x: x**a)


# fmt: off
FAMILIES: dict[str, Family] = {
    "Beta": Family(
        "alpha beta mu sigma nu", "alpha beta", "(alpha - 1)*log(x) + (beta - 1)*log(1 - x)",
        lambda s, a, b: s.beta(a, b), _UNIT, "alpha beta sigma nu",
        alternatives={
            "mu sigma": lambda mu, sigma: _beta_from_size(mu, mu * (1 - mu) / sigma**2 - 1),
            "mu nu": _beta_from_size,
        },
    ),
    "Cauchy": Family(
        "alpha beta", "alpha beta", "-log(1 + ((x - alpha)/beta)^2)",
        lambda s, a, b: s.cauchy(a, b), _REAL, "beta",
    ),
    "ChiSquared": Family(
        "nu", "nu", "(nu/2 - 1)*log(x) - x/2", lambda s, nu: s.chi2(nu), positive="nu",
    ),
    "Exponential": Family(
        "lam", "lam", "-lam*x", lambda s, lam: s.expon(0, 1 / lam), positive="lam scale",
        defaults={"lam": 1.0}, alternatives={"scale": lambda scale: {"lam": 1 / scale}},
    ),
    "Gamma": Family(
        "alpha beta mu sigma", "alpha beta", "(alpha - 1)*log(x) - beta*x",
        lambda s, a, b: s.gamma(a, 0, 1 / b), positive="alpha beta mu sigma",
        alternatives={"mu sigma": lambda mu, sd: {"alpha": (mu / sd)**2, "beta": mu / sd**2}},
    ),
    "Gumbel": Family(
        "mu beta", "mu beta", "-(x - mu)/beta - exp(-(x - mu)/beta)",
        lambda s, mu, b: s.gumbel_r(mu, b), _REAL, "beta",
    ),
    "HalfCauchy": Family(
        "beta", "beta", "-log(1 + (x/beta)^2)", lambda s, b: s.halfcauchy(0, b), positive="beta",
    ),
    "HalfNormal": Family(
        "sigma tau", "sigma", "-(x/sigma)^2/2", lambda s, sigma: s.halfnorm(0, sigma),
        positive="sigma tau", defaults={"sigma": 1.0}, alternatives=_TAU,
    ),
    "HalfStudentT": Family(
        "nu sigma lam", "nu sigma", "-(nu + 1)/2*log(1 + (x/sigma)^2/nu)", _half_t,
        positive="nu sigma lam", defaults={"sigma": 1.0}, alternatives=_LAM,
    ),
    "InverseGamma": Family(
        "alpha beta mu sigma", "alpha beta", "-(alpha + 1)*log(x) - beta/x",
        lambda s, a, b: s.invgamma(a, 0, b), positive="alpha beta mu sigma", defaults={"beta": 1.0},
        alternatives={
            "mu sigma": lambda mu, sd: {"alpha": 2 + (mu / sd)**2, "beta": mu + mu**3 / sd**2},
        },
    ),
    "Kumaraswamy": Family(
        "a b", "a b", "(a - 1)*log(x) + (b - 1)*log(1 - x^a)", _kumaraswamy, _UNIT, "a b",
    ),
    "Laplace": Family(
        "mu b", "mu b", "-abs(x - mu)/b", lambda s, mu, b: s.laplace(mu, b), _REAL, "b",
    ),
    "Logistic": Family(
        "mu s", "mu s", "-2*log(cosh((x - mu)/(2*s)))", lambda s, mu, b: s.logistic(mu, b),
        _REAL, "s", {"mu": 0.0, "s": 1.0},
    ),
    "LogitNormal": Family(
        "mu sigma tau", "mu sigma", "-((log(x/(1 - x)) - mu)/sigma)^2/2 - log(x*(1 - x))",
        _logit_normal, _UNIT, "sigma tau", _STANDARD, _TAU,
    ),
    "LogNormal": Family(
        "mu sigma tau", "mu sigma", "-((log(x) - mu)/sigma)^2/2 - log(x)",
        lambda s, mu, sigma: s.lognorm(sigma, 0, math.exp(mu)),
        positive="sigma tau", defaults=_STANDARD, alternatives=_TAU,
    ),
    "LogUniform": Family(
        "lower upper", "lower upper", "-log(x)", lambda s, low, high: s.loguniform(low, high),
        ("lower", "upper"), "lower upper", is_logarithmic=True,
    ),
    "Normal": Family(
        "mu sigma tau", "mu sigma", _GAUSS, lambda s, mu, sigma: s.norm(mu, sigma),
        _REAL, "sigma tau", _STANDARD, _TAU,
    ),
    "Pareto": Family(
        "alpha m", "alpha m", "-(alpha + 1)*log(x)", lambda s, a, m: s.pareto(a, 0, m),
        ("m", INF), "alpha m",
    ),
    "SkewNormal": Family(
        "alpha mu sigma tau", "alpha mu sigma",
        f"{_GAUSS} + log(1 + erf(alpha*(x - mu)/(sigma*sqrt(2))))",
        lambda s, a, mu, sigma: s.skewnorm(a, mu, sigma),
        _REAL, "sigma tau", {"alpha": 1.0, **_STANDARD}, _TAU,
    ),
    "StudentT": Family(
        "nu mu", "nu mu sigma", "-(nu + 1)/2*log(1 + ((x - mu)/sigma)^2/nu)",
        lambda s, nu, mu, sigma: s.t(nu, mu, sigma), _REAL, "nu sigma lam", _STANDARD, _LAM,
    ),
    "Triangular": Family(
        "lower upper c", "lower upper c",
        "log(min((x - lower)/max(c - lower, 1e-100), (upper - x)/max(upper - c, 1e-100)))",
        lambda s, low, high, c: s.triang((c - low) / (high - low), low, high - low),
        ("lower", "upper"), defaults={"lower": 0.0, "upper": 1.0, "c": 0.5},
    ),
    "TruncatedNormal": Family(
        "mu sigma", "mu sigma lower upper", _GAUSS,
        lambda s, mu, sd, low, high: s.truncnorm((low - mu) / sd, (high - mu) / sd, mu, sd),
        ("lower", "upper"), "sigma tau", {**_STANDARD, "lower": -INF, "upper": INF}, _TAU,
    ),
    "Uniform": Family(
        "lower upper", "lower upper", "0", lambda s, low, high: s.uniform(low, high - low),
        ("lower", "upper"), defaults={"lower": 0.0, "upper": 1.0},
    ),
    "Wald": Family(
        "mu lam", "mu lam", "-1.5*log(x) - lam*(x - mu)^2/(2*mu^2*x)",
        lambda s, mu, lam: s.invgauss(mu / lam, 0, lam), positive="mu lam", defaults={"lam": 1.0},
    ),
    "Weibull": Family(
        "alpha beta", "alpha beta", "(alpha - 1)*log(x) - (x/beta)^alpha",
        lambda s, a, b: s.weibull_min(a, 0, b), positive="alpha beta",
    ),
}
# fmt: on

"""Our priors against PyMC's, given the same text."""

import numpy as np
import pymc as pm
import pytest

import fracinfer as fi
from fracinfer.equations.codegen.calculator import Calculator
from fracinfer.equations.expressions.parser import symbol
from fracinfer.inference.model.unknowns.families import FAMILIES
from fracinfer.inference.model.unknowns.priors import parse_prior
from fracinfer.inference.op.pilots import UNCOMPILED

SPELLINGS = [
    ("Beta", (2, 3), {}),
    ("Beta", (), {"mu": 0.3, "sigma": 0.1}),
    ("Beta", (), {"mu": 0.3, "nu": 8}),
    ("Cauchy", (1, 2), {}),
    ("ChiSquared", (3,), {}),
    ("Exponential", (5,), {}),
    ("Exponential", (), {"scale": 5}),
    ("Gamma", (2, 3), {}),
    ("Gamma", (), {"mu": 2, "sigma": 0.5}),
    ("Gumbel", (1, 2), {}),
    ("HalfCauchy", (2,), {}),
    ("HalfNormal", (2,), {}),
    ("HalfNormal", (), {"tau": 4}),
    ("HalfStudentT", (3, 2), {}),
    ("HalfStudentT", (3,), {"lam": 4}),
    ("InverseGamma", (3, 2), {}),
    ("InverseGamma", (), {"mu": 2, "sigma": 0.5}),
    ("Kumaraswamy", (2, 3), {}),
    ("Laplace", (1, 2), {}),
    ("Logistic", (1, 2), {}),
    ("LogitNormal", (1, 0.5), {}),
    ("LogNormal", (1, 0.5), {}),
    ("Normal", (), {}),
    ("Normal", (1,), {"tau": 4}),
    ("Pareto", (3, 2), {}),
    ("SkewNormal", (2, 1, 3), {}),
    ("StudentT", (4,), {"mu": 1, "sigma": 2}),
    ("Triangular", (1, 4, 2), {}),
    ("Triangular", (1, 4, 4), {}),
    ("TruncatedNormal", (1, 0.5), {"lower": 0}),
    ("TruncatedNormal", (1, 0.5), {"upper": 1.2}),
    ("TruncatedNormal", (1, 0.5), {"lower": 0.2, "upper": 1.2}),
    ("Uniform", (0.5, 1.5), {}),
    ("Wald", (2, 3), {}),
    ("Weibull", (2, 3), {}),
]


def test_every_family_is_tried():
    assert {name for name, _, _ in SPELLINGS} == set(FAMILIES) - {"LogUniform"}  # not in PyMC


@pytest.mark.parametrize(("name", "arguments", "keywords"), SPELLINGS, ids=str)
def test_density_quantiles_and_transform_are_pymcs(name, arguments, keywords):
    parts = [*map(str, arguments), *(f"{key}={value}" for key, value in keywords.items())]
    prior = parse_prior(f"{name}({', '.join(parts)})")
    theirs = getattr(pm, name).dist(
        *map(np.float64, arguments), **{k: np.float64(v) for k, v in keywords.items()}
    )
    shares = np.array([0.01, 0.2, 0.45, 0.7, 0.99])
    x = prior.distribution.ppf(shares)
    np.testing.assert_allclose(prior.distribution.cdf(x), shares, rtol=1e-7)
    log_density = pm.logp(theirs, x).eval(mode=UNCOMPILED)
    slope = (prior.distribution.cdf(x + 1e-6) - prior.distribution.cdf(x - 1e-6)) / 2e-6
    np.testing.assert_allclose(np.log(slope), log_density, atol=1e-5)

    value, ours = prior.constrained(symbol("u"))
    calculate = Calculator({"u": prior.unconstrain(x)})
    np.testing.assert_allclose(calculate(value), x, rtol=1e-10)
    difference = calculate(ours) - log_density - np.log(np.abs(calculate(value.diff(symbol("u")))))
    assert np.ptp(difference) < 1e-6  # PyMC 5 has the root of 2 in single precision


def test_arguments_may_be_sums():
    assert parse_prior(" pm.Lognormal(mu=log(10), sigma=1/2,) ") == parse_prior(
        f"LogNormal({np.log(10)}, 0.5)"
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("lognormal(0, 1)", "Did you mean 'LogNormal'"),
        ("Poisson(3)", "not a distribution that a study can use"),
        ("Normal(mean=0)", "no argument 'mean'"),
        ("Normal(0, -1)", "sigma must be positive"),
        ("Normal(mu=k)", "must be numbers"),
        ("Normal(sigma=1, tau=1)", "both"),
        ("Normal(sigma=1, 2)", "cannot place"),
        ("Gamma(alpha=1)", "needs the arguments"),
        ("Uniform(2, 1)", "lower below upper"),
        ("Beta(mu=0.5, sigma=2)", "must be positive"),
        ("Normal(open('file'), 1)", "not a function"),
    ],
)
def test_bad_priors(text, words):
    with pytest.raises(fi.InputError, match=words):
        parse_prior(text)

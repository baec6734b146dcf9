"""Reverse-mode derivatives in machine code, against SymPy's own."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from fracinfer.equations.codegen.adjoints import adjoints
from fracinfer.equations.expressions.parser import parse, symbol
from tests.equations.test_parser import compiled

POINT = {"x": 0.7, "y": 1.3, "p": 0.4}
FORMS = [
    "({}) + ({})",
    "({}) - 2*({})",
    "({})*x*({})*y",
    "({})/(2 + ({})^2)",
    "(1 + ({})^2)^(p*tanh({}))",
    "sqrt(2 + sin({}))*cos({})",
    "log(1 + ({})^4)/(3 + atan({}))^2.5",
]
TEXTS = st.recursive(
    st.sampled_from([*POINT, "3", "exp(-x*y)"]),
    lambda inner: st.builds(str.format, st.sampled_from(FORMS), inner, inner),
    max_leaves=6,
)


def slopes(texts, bars, **point):
    found = adjoints([parse(text, "").expression for text in texts], bars, point)
    return compiled([found.get(name, sp.S.Zero) for name in point], **point)


@settings(max_examples=80)
@given(first=TEXTS, second=TEXTS)
def test_random_expressions_that_share_parts(first, second):
    texts, bars = [first, f"({first})*({second})", first], [sp.Float(w) for w in (0.5, -2, 3)]
    total = sum(bar * parse(text, "").expression for bar, text in zip(bars, texts, strict=True))
    at = {symbol(name): value for name, value in POINT.items()}
    exact = [float(total.diff(by).evalf(30, subs=at)) for by in at]
    np.testing.assert_allclose(slopes(texts, bars, **POINT), exact, rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize(
    ("text", "x", "p", "exact"),
    [
        ("x^p", 0, 0.5, [0, 0]),
        ("x^p", 0, 1, [1, 0]),
        ("x^p", 1e-320, 1.5, [0, 0]),
        ("p*x^1.0", 0, 2, [2, 0]),
        ("x*p*(1 + x)", 0, 3, [3, 0]),
        ("x*p/(x + p)", 1e-150, 1e-150, [0.25, 0.25]),
    ],
)
def test_states_at_or_near_zero(text, x, p, exact):
    np.testing.assert_allclose(slopes([text], [sp.S.One], x=x, p=p), exact, atol=1e-12)


def test_hundreds_of_names():
    point = {f"a{k}": 1 + k / 1000 for k in range(300)}
    values = np.array(list(point.values()))
    np.testing.assert_allclose(
        slopes(["*".join(point)], [sp.S.One], **point), values.prod() / values
    )

import math

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

import fracinfer as fi
from fracinfer.equations.codegen.adjoints import adjoints
from fracinfer.equations.codegen.calculator import Calculator
from fracinfer.equations.codegen.native import Output, compile_expressions
from fracinfer.equations.expressions.functions import FUNCTIONS
from fracinfer.equations.expressions.parser import parse
from tests.exact import finite_differences


def compiled(expressions, **values):
    given, result = np.array(list(values.values()), float), np.empty(len(expressions))
    code = compile_expressions([list(values)], [Output(dict(enumerate(expressions)))])
    code.callable(2)(given.ctypes.data, result.ctypes.data)
    return result


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x^2", -9),
        ("2^x^2", 512),
        ("x**-1", 1 / 3),
        ("12/x/2", 2),
        ("1 - x - 1", -3),
        ("2*-x", -6),
        ("1e-1*x + .5", 0.8),
        ("max(1, x, 2) + min(x, 7)", 6),
        ("gamma(x + 1)\n + 1/2", 6.5),
    ],
)
def test_precedence_is_that_of_mathematics(text, value):
    expression = parse(text, "").expression
    assert Calculator({"x": 3.0})(expression) == pytest.approx(value)
    assert compiled([expression], x=3)[0] == pytest.approx(value)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_function_and_its_derivative(name):
    reference = {"abs": abs, "max": max, "min": min}.get(name) or getattr(math, name)
    arguments = (0.4,) * (FUNCTIONS[name][1] - 1)
    expression = parse(f"{name}({', '.join(['x', *map(str, arguments)])})", "").expression
    for x in (0.3, 1.7):
        value, slope = compiled([expression, adjoints([expression], [sp.S.One], ["x"])["x"]], x=x)
        assert value == pytest.approx(reference(x, *arguments), rel=1e-14)
        assert slope == pytest.approx(
            finite_differences(lambda p: reference(p[0], *arguments), [x])[0], abs=1e-7
        )


def _combine(parts):
    (a, u), sign, (b, v) = parts
    value = {"+": u + v, "-": u - v, "*": u * v, "/": u / (1 + v * v)}[sign]
    return (f"({a})/(1 + ({b})^2)" if sign == "/" else f"({a}) {sign} ({b})"), value


@given(
    st.recursive(
        st.sampled_from(
            [("x", 0.7), ("lambda", -1.3), ("2", 2.0), ("0.25", 0.25), ("exp(x)", math.exp(0.7))]
        ),
        lambda inner: st.tuples(inner, st.sampled_from("+-*/"), inner).map(_combine),
        max_leaves=10,
    )
)
def test_random_expressions_have_the_value_that_python_gives(case):
    text, value = case
    found = compiled([parse(text, "").expression], **{"x": 0.7, "lambda": -1.3})[0]
    assert found == pytest.approx(value, rel=1e-11, abs=1e-11)


@given(st.text("xy12.e+-*/^(), _'[]", max_size=20))
def test_any_text_parses_or_is_refused_plainly(text):
    try:
        names = parse(text, "The equation").names
    except fi.InputError as error:
        assert str(error).startswith("The equation, at character")
    else:
        assert all(name in text for name in names)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x(t + 1)", "negative"),
        ("k(1 - x)", r"write k\*"),
        ("2x", "operator is missing"),
        ("(x", "never closed"),
        ("x +", "ends where"),
        ("x.real", "not allowed"),
        ("open('file')", "not a function"),
        ("exp(x, 1)", "one argument"),
        ("x/0", "divides by zero"),
        ("9**9**9**9", "not a finite"),
        ("sqrt(-1)", "not a finite"),
        ("(" * 500 + "x" + ")" * 500, "nested more than"),
        ("x+" * 20_000 + "x", "the limit is"),
        (None, "must be text"),
    ],
    ids=lambda value: str(value)[:15],
)
def test_refusals_name_the_cause(text, words):
    with pytest.raises(fi.InputError, match=words):
        fi.Model({"x": text})


def test_text_is_never_run(tmp_path):
    witness = tmp_path / "witness"
    with pytest.raises(fi.InputError):
        fi.Model({"x": f"open({str(witness)!r}, 'w')"})
    assert not witness.exists()

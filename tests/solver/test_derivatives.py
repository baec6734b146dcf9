import math

import mpmath
import numpy as np
import pytest

import fracinfer as fi
from tests.exact import excess, relaxation

TIMES = np.array([0, 0.01, 0.5, 2, 10])
RATES = [1e-2, 1, 30, 1e6]
POWER_LAW = "gamma(1 - q) * lag**q"


def decay(name, k, q, params=None, **options):
    model = fi.models.relaxation.with_derivative(name, **options)
    return fi.solve(model, TIMES, {"k": k, **(params or {})}, {"y": 1}, q)


@pytest.mark.parametrize("k", RATES)
@pytest.mark.parametrize("q", [0.2, 0.6, 1])
def test_conformable(q, k):
    assert excess(decay("conformable", k, q), np.exp(-k * TIMES**q / q), 1e-6) < 1


def test_conformable_with_the_users_time_scale_from_a_calendar_year():
    model = fi.models.relaxation.with_derivative("conformable", kernel="exp((q - 1)*elapsed)")
    found = fi.solve(model, 1900 + TIMES, {"k": 0.1}, {"y": 1}, 0.8)
    assert excess(found, np.exp(-0.1 * np.expm1(0.2 * TIMES) / 0.2), 1e-6) < 1


@pytest.mark.parametrize("k", RATES)
@pytest.mark.parametrize("q", [0.2, 0.9])
@pytest.mark.parametrize("name", ["caputo_fabrizio", "atangana_baleanu"])
def test_the_nonsingular_kernels_and_their_jump(name, q, k):
    start = 1 / (1 + k * (1 - q))
    exact = start * relaxation(TIMES, k * q * start, q if name == "atangana_baleanu" else 1)
    exact[0] = 1
    with pytest.warns(fi.FracinferWarning, match="jumps just after t0"):
        found = decay(name, k, q)
    assert excess(found, exact, 1e-6) < 1
    assert found.attrs["jump"] == pytest.approx([start - 1], rel=1e-9)


@pytest.mark.filterwarnings("ignore:Under the")
def test_a_normalisation_divides_the_rates():
    scaled = decay("atangana_baleanu", 1, 0.6, normalisation="1 - q + q/gamma(q)")
    np.testing.assert_allclose(
        scaled, decay("atangana_baleanu", 1 / (0.4 + 0.6 / math.gamma(0.6)), 0.6)
    )


@pytest.mark.parametrize("k", RATES)
@pytest.mark.parametrize("q", [0.2, 0.6, 0.99])
def test_the_general_kernel_set_to_the_power_law_is_caputo(q, k):
    assert excess(decay("caputo", k, q, kernel=POWER_LAW), relaxation(TIMES, k, q), 1e-6) < 1


@pytest.mark.parametrize("k", [0.1, 30])
@pytest.mark.parametrize("q", [0.3, 0.9])
def test_a_tempered_kernel_against_its_inverted_laplace_transform(q, k):
    def transform(s):
        return (s + 0.7) ** (q - 1) / (s * (s + 0.7) ** (q - 1) + k)

    exact = [1, *(float(mpmath.invertlaplace(transform, t)) for t in TIMES[1:])]
    found = decay("caputo", k, q, {"decay": 0.7}, kernel=f"{POWER_LAW} * exp(decay*lag)")
    assert excess(found, exact, 1e-6) < 1


def test_the_general_kernel_with_an_order_for_each_state():
    given = ([0, 1, 4], {"a": 1}, {"x": 1, "y": 0.5}, {"x": 0.6, "y": 0.9})
    model = fi.Model({"x": "-a*x*y", "y": "x - y"})
    general = fi.solve(model.with_derivative("caputo", kernel=POWER_LAW), *given)
    np.testing.assert_allclose(general, fi.solve(model, *given), rtol=2e-6)


@pytest.mark.parametrize(
    ("name", "kernel", "q", "words"),
    [
        ("caputo", "exp(q*lag/(1 - q))", 0.5, "bounded.*jump.*caputo_fabrizio"),
        ("caputo", "lag**(1 + q)", 0.5, "cannot be integrated"),
        ("caputo", "-lag**q", 0.5, "must be positive"),
        ("conformable", "elapsed", 0.5, "cannot be integrated"),
        ("conformable", None, 1.2, r"must lie in \(0, 1\]"),
    ],
)
def test_kernels_that_define_no_derivative(name, kernel, q, words):
    with pytest.raises(fi.InputError, match=words):
        decay(name, 1, q, kernel=kernel)


def test_unequal_orders_that_break_a_conservation_law_draw_a_warning():
    given = ([0, 1], {"beta": 2, "gamma": 1, "N": 10}, {"S": 9, "I": 1, "R": 0})
    with pytest.warns(fi.FracinferWarning, match="conserve a weighted sum of S, I, R"):
        fi.solve(fi.models.sir, *given, {"S": 0.9, "I": 0.8, "R": 0.9})


@pytest.mark.filterwarnings("error")
def test_a_law_within_one_order_draws_none():
    model = fi.Model({"a": "-k*a", "b": "2*k*a", "c": "b - c"})
    found = fi.solve(
        model, [0, 3], {"k": 1}, {"a": 1, "b": 0, "c": 0}, {"a": 0.7, "b": 0.7, "c": 0.9}
    )
    assert float(2 * found[1, 0] + found[1, 1]) == pytest.approx(2)

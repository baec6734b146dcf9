"""The implicit method on sparse matrices, against dense linear algebra."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import fracinfer as fi
from fracinfer.equations.model import plain_model
from fracinfer.solver.error_control.stiffness import _undamped_bound
from fracinfer.solver.system import system_for
from tests.exact import relaxation
from tests.inference.op.test_gradients import assert_exact


def linear(matrix):
    """y' = k matrix y"""
    terms = [[f"({row[j]:.17g})*y{j}" for j in np.flatnonzero(row)] or ["0"] for row in matrix]
    return fi.Model({f"y{i}": f"k*({' + '.join(row)})" for i, row in enumerate(terms)})


def shuffled_band(random, n, band):
    """Compartments with flows of very different speeds, in an order that hides their band."""
    flows = 10 ** random.uniform(-1, 5, (n, n)) * (random.random((n, n)) < 0.7)
    flows = np.triu(np.tril(flows, band), -band)
    order = random.permutation(n)
    return (flows - np.diag(flows.sum(axis=0) + 0.3))[np.ix_(order, order)]


@settings(max_examples=12)
@given(seed=st.integers(0, 10**6), n=st.integers(9, 30), band=st.integers(0, 4))
def test_stiff_compartments_against_the_matrix_exponential(seed, n, band):
    random = np.random.default_rng(seed)
    matrix, start = shuffled_band(random, n, band), 10 ** random.uniform(-3, 3, n)
    model = linear(matrix)
    blocks = system_for(plain_model(model), 1).sparsity.fields["blocks"]
    assert blocks <= n * (2 * band + 1)  # no more than if the band were known
    initial = dict(zip(model.states, start, strict=True))
    found = fi.solve(model, [0, 2], {"k": 1}, initial, method="implicit")
    np.testing.assert_allclose(found[1], expm(2 * matrix) @ start, rtol=1e-6, atol=1e-8)


def test_fractional_diffusion_on_a_ring_of_200_states():
    n, times = 200, [0, 0.5, 3]
    ring = np.roll(np.eye(n), 1, axis=0)
    model, wave = linear(ring + ring.T - 2 * np.eye(n)), np.cos(2 * np.pi * np.arange(n) / n)
    found = fi.solve(model, times, {"k": 1e4}, dict(zip(model.states, 2 + wave, strict=True)), 0.7)
    decay = relaxation(times, 1e4 * (2 - 2 * np.cos(2 * np.pi / n)), 0.7)
    assert found.attrs["method"] == "implicit"
    np.testing.assert_allclose(found, 2 + np.outer(decay, wave), rtol=1e-6)


def test_a_ring_that_starts_from_one_state_takes_few_steps():
    ring = np.roll(np.eye(200), 1, axis=0)
    model, start = linear(matrix := ring + ring.T - 2 * np.eye(200)), np.eye(200)[0]
    found = fi.solve(model, [0, 0.5, 10], {"k": 1}, dict(zip(model.states, start, strict=True)))
    assert found.attrs["steps"] < 2000
    np.testing.assert_allclose(found[2], expm(10 * matrix) @ start, rtol=1e-6, atol=1e-14)


def test_a_state_that_interacts_with_all_the_others_fills_nothing_in():
    n, matrix = 60, np.zeros((60, 60))
    matrix[0, 1:], matrix[1:, 0] = np.geomspace(1, 1e5, n - 1), 1
    model, start = linear(matrix := matrix - np.diag(matrix.sum(axis=0) + 1)), np.ones(n)
    assert system_for(plain_model(model), 1).sparsity.fields["blocks"] == 3 * n - 2
    found = fi.solve(model, [0, 2], {"k": 1}, dict.fromkeys(model.states, 1), method="implicit")
    np.testing.assert_allclose(found[1], expm(2 * matrix) @ start, rtol=1e-6)


@pytest.mark.parametrize("unit", [1e-120, 1e120])
def test_a_stiff_solve_does_not_depend_on_the_units_of_a_state(unit):
    model = fi.Model({"x": "-1e9*x + 1e9*y/unit", "y": "unit*x - 2*y"})
    found = fi.solve(model, [0, 1], {"unit": unit}, {"x": 1, "y": unit}, method="implicit")
    np.testing.assert_allclose(found[1] / [1, unit], np.exp(-1), rtol=1e-6)


def test_gradients():
    model = linear(shuffled_band(np.random.default_rng(0), 16, 1) / 100)

    def build(v):
        initial = dict.fromkeys(model.states, 1.0) | {"y3": v[1]}
        return fi.trajectory(
            model, [0, 1, 3], {"k": v[0]}, initial, v[2], step=0.3, method="implicit"
        )

    assert_exact(build, [1.3, 20, 0.7])


@given(seed=st.integers(0, 10**6))
def test_the_bound_on_eigenvalues_that_are_not_steeply_damped(seed):
    random, n = np.random.default_rng(seed), 12
    system = system_for(plain_model(linear(shuffled_band(np.random.default_rng(1), n, 2))), 1)
    is_diagonal = system.sparsity.rows == system.sparsity.columns
    entries = random.standard_normal((20, len(is_diagonal))) - random.exponential(2) * is_diagonal
    eigenvalues = np.linalg.eigvals(system.full(entries))
    sizes = np.abs(eigenvalues) * (np.abs(np.angle(eigenvalues)) < 0.75 * np.pi)
    assert (sizes.max(axis=1) <= _undamped_bound(system, entries)).all()


def test_a_fast_oscillation_among_many_states_is_not_damped():
    equations = {f"z{k}": f"-z{k}" for k in range(10)} | {"x": "2000*y", "y": "-2000*x"}
    initial = dict.fromkeys(equations, 1) | {"y": 0}
    found = fi.solve(fi.Model(equations), [0, 10], initial=initial, method="implicit", rtol=1e-3)
    assert float(found.sel(state="x")[1]) == pytest.approx(np.cos(20_000), rel=1e-3)

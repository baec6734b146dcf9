"""Transport maps and regions: exact changes of variables, and maps learnt from known densities."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit, logit, logsumexp

from fracinfer.api.study import checked
from fracinfer.inference.fit.coordinates.conditional import _orthonormal
from fracinfer.inference.fit.coordinates.learning import learn_layer
from fracinfer.inference.logp.compiled import CompiledLogp
from fracinfer.inference.logp.region import Region
from fracinfer.inference.logp.transport import Conditional, Layer, Transport, node_of
from fracinfer.solver.kernels.logp.records import DEGREE, FEATURES
from tests.exact import finite_differences
from tests.logp import MESH
from tests.studies import decay_study

CENTRE = np.array([0, 0, 2.0, -1])


@pytest.fixture(scope="module")
def model():
    return checked(decay_study()).statistical_model


def random_layer(random, size=4):
    order, conditionals = random.permutation(size), []
    for step, k in enumerate(order):
        nodes = [0, *node_of(order[:step, None], np.arange(FEATURES)).ravel()]
        terms = random.choice(nodes, (5, DEGREE)), 0.1 * random.standard_normal((5, 2))
        conditionals.append(Conditional(k, *terms, random.normal(0, 0.3), random.uniform(0.7, 1.3)))
    return Layer(random.normal(0, 0.5, (size, FEATURES, 2)), conditionals)


@settings(max_examples=15)
@given(st.integers(0, 2**32))
def test_a_transport_is_an_exact_change_of_variables(model, seed):
    random = np.random.default_rng(seed)
    transport = Transport([random_layer(random), Layer.linear(CENTRE, 0.1 * np.tri(4))])
    moved, u = CompiledLogp(model, MESH, None, transport), random.standard_normal(4)
    nearby = transport.forward(u + 1e-6 * np.concatenate([np.eye(4), -np.eye(4)]))
    volume = np.linalg.slogdet(np.subtract(*np.split(nearby, 2)) / 2e-6)[1]
    point = transport.forward(u[None])
    assert moved(u)[0] == pytest.approx(CompiledLogp(model, MESH)(point[0])[0] + volume, abs=1e-6)
    expected = finite_differences(lambda x: moved(x)[0], u)
    np.testing.assert_allclose(moved(u)[1], expected, 1e-5, 1e-5)
    np.testing.assert_allclose(transport.inverse(point)[0], u, atol=1e-9)


@settings(max_examples=10)
@given(st.integers(0, 2**32))
def test_the_parts_sum_to_the_posterior(model, seed):
    random = np.random.default_rng(seed)
    spreads = [CENTRE[:3] + random.normal(k / 4, 0.3, (30, 3)) for k in range(3)]
    regions, point = Region.each_of(spreads, random.random(3)), CENTRE + random.normal(0, 0.3, 4)
    parts = [CompiledLogp(model, MESH, region=one) for one in regions]
    whole = CompiledLogp(model, MESH)(point)[0]
    assert logsumexp([part(point)[0] for part in parts]) == pytest.approx(whole, abs=1e-9)
    assert parts[1](point)[0] - whole == pytest.approx(regions[1].log_share(point[None])[0])
    expected = finite_differences(lambda x: parts[1](x)[0], point)
    np.testing.assert_allclose(parts[1](point)[1], expected, 1e-5, 1e-5)


def banana(u):
    """Draws from standard normal ones, and their gradients. It is 300 times as long as wide."""
    x = np.column_stack([u[:, 0], u[:, 0] ** 2 + 0.01 * u[:, 1]])
    return x, np.column_stack([-u[:, 0] + 200 * u[:, 0] * u[:, 1], -100 * u[:, 1]])


def funnel(u):
    x = np.column_stack([u[:, 0], np.exp(u[:, 0] - 3) * u[:, 1]])
    return x, np.column_stack([-u[:, 0] + u[:, 1] ** 2 - 1, -u[:, 1] * np.exp(3 - u[:, 0])])


@pytest.mark.parametrize("shape", [banana, funnel])
def test_a_learnt_layer_undoes_a_known_shape(shape):
    errors = []
    for seen, unseen in np.random.default_rng(0).standard_normal((15, 2, 1000, 2)):
        u = learn_layer(*shape(seen), leading=2).inverse(shape(unseen)[0])
        errors.append(np.quantile(np.abs(u - unseen), 0.95))
    assert np.median(errors) < 0.3  # the best linear map leaves about 2


def test_a_layer_follows_a_thin_ridge_among_three_uniform_priors():
    """The data fix the first of the values at the sum of the others, to one part in a thousand."""

    def ridge(u):
        others = expit(1.7 * u[:, 1:])
        total = 0.05 + others @ [0.25, 0.05]
        slopes = others * (1 - others) * [0.25, 0.05] / (total * (1 - total))[:, None]
        stiff = -u[:, :1] / 1e-3
        x = np.column_stack([logit(total) + 1e-3 * u[:, 0], 1.7 * u[:, 1:]])
        return x, np.column_stack([stiff, -u[:, 1:] / 1.7 - stiff * slopes])

    seen, unseen = np.random.default_rng(0).standard_normal((2, 1000, 3))
    u = learn_layer(*ridge(seen), leading=3).inverse(ridge(unseen)[0])
    assert np.median(np.abs(u - unseen)) < 0.3  # the best linear map leaves about 10 in the first


@pytest.mark.parametrize("powers", [1, 4, 8, 11, 25])
def test_the_qr_factors_hold_however_nearly_dependent_the_columns_are(powers):
    columns = np.vander(np.linspace(0, 1, 300), powers).T
    basis, triangle = _orthonormal(columns)
    np.testing.assert_allclose(basis.T @ basis, np.eye(powers), atol=1e-13)
    np.testing.assert_allclose(basis @ triangle, columns.T, atol=1e-9)

"""Members that step side by side, against the same members alone."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

import fracinfer as fi
from fracinfer.inference.op.pilots import UNCOMPILED
from fracinfer.solver.discretisation import discretisation
from fracinfer.solver.kernels.runtime.records import BATCH_PACK_FORWARD

MEMBERS, TIMES = 19, [0, 0.4, 2, 3, 5]  # two packs, and three alone
SEASONAL = fi.Model(
    {"x": "a*u*x*(1 + sin(b*t)/2) - x*sqrt(y)", "y": "max(x, 0.5)/2 - y"}, inputs=["u"]
)
SHARED = pt.dvector()  # an input's values, and a dose
DRIVING = {
    "inputs": {"u": fi.Input([0, 1.5, 5], SHARED[:3])},
    "doses": [fi.Dose("y", [2], SHARED[3]), fi.Dose("x", [3], 0.3, 1)],
}


def is_in_packs(function):
    ops = (node.op for node in function.maker.fgraph.apply_nodes)
    return any(op.solver._header[BATCH_PACK_FORWARD] for op in ops if hasattr(op, "solver"))


def batch_and_loop(build, columns):
    """The outputs, and the gradients by each member's values and by the shared ones."""
    shared, found = [1, 0.6, 1.2, 0.5], []
    for v in (pt.dmatrix(), pt.dvector()):
        y = build(v)
        total = (y * np.cos(np.arange(len(TIMES)))[:, None]).sum()
        outputs = [y, *pytensor.grad(total, [v, SHARED], disconnected_inputs="ignore")]
        found.append(
            pytensor.function([v, SHARED], outputs, mode=UNCOMPILED, on_unused_input="ignore")
        )
    assert is_in_packs(found[0])
    y, own, by_shared = zip(*(found[1](column, shared) for column in columns.T), strict=True)
    return found[0](columns, shared), (y, np.transpose(own), np.sum(by_shared, axis=0))


@pytest.mark.parametrize(
    "orders",
    [
        lambda q: {"q": q},
        lambda q: {"q": {"x": q, "y": 0.9}},
        lambda q: {"q": {"x": 1, "y": q}},
        lambda q: {"q": 1},
        lambda q: {"q": q + 0.4, "initial_slope": {"x": q / 10}},
    ],
    ids=["shared", "each its own", "one is 1", "classical", "with a slope"],
)
def test_values_and_gradients_with_inputs_doses_and_lifted_values(orders):
    def build(v):
        given = {"a": v[0], "b": v[1]}, {"x": v[2], "y": 0.4}
        options = orders(v[3]) | DRIVING
        return fi.trajectory(SEASONAL, TIMES, *given, step=0.1, method="adams", **options)

    columns = np.random.default_rng(0).uniform(0.7, 1, (4, MEMBERS))
    for found, expected in zip(*batch_and_loop(build, columns), strict=True):
        assert np.isfinite(found).all()
        np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("is_tailored", [True, False])
def test_members_that_fail_or_fall_back_do_so_as_they_would_alone(is_tailored, monkeypatch):
    if not is_tailored:
        monkeypatch.setattr(discretisation, "can_tailor", lambda *_: False)
    model = fi.Model({"y": "r*y**2 - k*y*exp(-t/9)"})

    def build(v):
        pilot = {"r": 0.1, "k": 1, "q": 0.8}
        given = {"r": v[0], "k": v[1]}, {"y": 1}, v[2]
        return fi.trajectory(model, TIMES, *given, pilot=pilot, method="adams")

    columns = np.tile([[0.1], [1], [0.8]], MEMBERS)
    columns[1, [0, 9]] = 1e4  # too stiff for the mesh
    columns[0, 3], columns[0, 5], columns[2, 12] = 30, np.nan, -1
    (y, gradient, _), (y_alone, gradient_alone, _) = batch_and_loop(build, columns)
    assert np.flatnonzero(np.isinf(y).all(axis=(1, 2))).tolist() == [3, 5, 12]
    np.testing.assert_allclose(y, y_alone, rtol=1e-10)
    np.testing.assert_allclose(gradient, gradient_alone, rtol=1e-9)


def test_a_batch_that_keeps_no_tape():
    k = np.linspace(0.1, 2, MEMBERS)
    y = fi.trajectory(fi.models.relaxation, TIMES, {"k": k}, {"y": 1}, step=0.02, method="adams")
    function = pytensor.function([], y, mode=UNCOMPILED)
    assert is_in_packs(function)
    np.testing.assert_allclose(function()[..., 0], np.exp(-np.outer(k, TIMES)), rtol=1e-5)

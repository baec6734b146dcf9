"""The compiled log-posterior against PyMC's and against finite differences."""

import numpy as np

from fracinfer.inference.logp.compiled import CompiledLogp
from fracinfer.inference.logp.pymc_model import build_pymc_model
from fracinfer.inference.op.pilots import UNCOMPILED
from fracinfer.solver.discretisation.graded_mesh import GradedMesh
from tests.exact import finite_differences

MESH = GradedMesh("adams", 0.02, 0.05, 3.5, 1e-10)


def assert_same_as_pymc(model, reach=1):
    """At draws of the prior, which are drawn in to its medians if ``reach`` is below 1."""
    points = model.space.prior_points(np.random.default_rng(0), 4)
    points += (1 - reach) * (model.space.point_with({}) - points)
    density, pymc = CompiledLogp(model, MESH), build_pymc_model(model, MESH)
    terms = pymc.compile_logp(mode=UNCOMPILED, sum=False)
    names = [pymc.rvs_to_values[pymc[v.name]].name for v in model.space.variables]
    gaps = []
    for point in points:
        parts = [part[0] for part in model.space.split(point[None])]
        gaps.append(
            density(point)[0] - sum(map(np.sum, terms(dict(zip(names, parts, strict=True)))))
        )
    assert np.ptp(gaps) < 1e-6  # PyMC 5's normal CDF has the root of 2 in single precision
    expected = finite_differences(lambda p: density(p)[0], points[0], 1e-3)
    np.testing.assert_allclose(density(points[0])[1], expected, rtol=1e-6, atol=1e-7)

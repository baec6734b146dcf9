"""The mesh that a fit chooses."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fracinfer.api.study import checked
from fracinfer.inference.fit import meshes
from tests.exact import excess, relaxation
from tests.studies import decay_study


def test_the_stiffest_of_many_groups_is_served_too():
    """By the frozen steps themselves: differences across a fallback are of no use."""
    times, rates = np.array([0.001, 0.01, 0.1, 1, 10]), [300.0] + [0.3] * 11
    rows = [(g, t, k, 1.0) for g, k in enumerate(rates) for t in times]
    study = checked(
        decay_study(
            pd.DataFrame(rows, columns=["site", "time", "rate", "y"]),
            model={"equations": {"y": "-rate*y"}, "q": 0.8},
            parameters=None,
            inputs={"rate": {"column": "rate"}},
            initial={"y": 1},
            data={"time": "time", "group": "site", "t0": 0.001},
        )
    )
    model = study.statistical_model
    points = np.zeros((12, model.space.size))
    mesh = replace(meshes.mesh_at(model, points, study.accuracy), roughness=np.inf, fallback=None)
    (fitted,) = model.distributions(model.space.values_at(points[:1]), mesh)
    assert excess(fitted.mean[0, :5], relaxation(times - 0.001, 300, 0.8), 1e-3) < 2

"""The mesh behind ``study.pymc_model()``."""

import math
import warnings

import numpy as np

from fracinfer.arrays import Floats
from fracinfer.errors import FracinferWarning
from fracinfer.inference.fit import meshes
from fracinfer.inference.fit.progress import Progress
from fracinfer.inference.fit.search.locate import locate
from fracinfer.inference.fit.settings import Sampler
from fracinfer.inference.logp.compiled import CompiledLogp
from fracinfer.inference.model.statistical_model import StatisticalModel
from fracinfer.solver.discretisation.mesh import Mesh
from fracinfer.solver.error_control.accuracy import Accuracy


def mesh_for_pymc(
    model: StatisticalModel, accuracy: Accuracy, sampler: Sampler, initial_point: Floats
) -> Mesh:
    """The fit's mesh. Where users' own chains start and warm up, its fallback serves."""
    random = np.random.default_rng(0)
    found = locate(model, accuracy, random, sampler, Progress())
    mesh = meshes.mesh_for_sampling(model, accuracy, found.wide, found.typical).mesh
    if not math.isfinite(CompiledLogp(model, mesh)(initial_point[0])[0]):
        mode = model.space.variables_at(found.peak[None])
        values = {name: float(f"{mode[name].item():.3g}") for name, _ in model.space.shared}
        warnings.warn(
            "The log-density is not finite at PyMC's initial point: the solution blows up there, "
            "is too abrupt for the mesh, or makes the data impossible. Start near the posterior's "
            f"mode, with initvals={values}.",
            FracinferWarning,
            stacklevel=3,
        )
    return mesh

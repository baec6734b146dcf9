"""The measurements of `release`, run in a process that imports one release or the other.

It answers each pickled (function, arguments) on its input. It must work with both releases.
"""

import pickle
import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

import fracinfer as fi

ERROR = 0.015  # sd of the log-likelihood's error over the posterior: what a fit's own mesh aims at
CALLS = {}


def seconds(name, count=1):
    started = time.perf_counter()
    for _ in range(count):
        CALLS[name]()
    return (time.perf_counter() - started) / count


def densities(model, mesh, modes):
    """The density on this mesh, as a long fit would sample it, and on any coarser that it finds."""
    from fracinfer.inference.logp.compiled import CompiledLogp

    if not Path(fi.__file__).with_name("inference").joinpath("fit/sampling").exists():
        return [CompiledLogp(model, mesh)]  # the second release
    from fracinfer.inference.fit.sampling.coarsening import coarsened

    meshes = {mesh, coarsened(model, mesh, modes, ()) if hasattr(mesh, "profile") else mesh}
    return [CompiledLogp(model, one, is_tailored=True) for one in meshes]


def gradient(tables, table, typical, modes):
    """Get ready to time the density at these draws, on the fastest mesh within `ERROR`."""
    from fracinfer.inference.fit.meshes import mesh_for_sampling
    from fracinfer.inference.logp.compiled import CompiledLogp

    study = fi.Study.from_dict(tables, data=table)._checked
    model, found = study.statistical_model, []
    for method in ("adams", "implicit"):
        for rtol in (1e-2, 3e-3, 1e-3):
            accuracy = replace(study.accuracy.loosened(rtol), method=method)
            mesh = mesh_for_sampling(model, accuracy, typical, typical).mesh
            finer = CompiledLogp(model, mesh.refined().refined())
            for logp in densities(model, mesh, modes):
                error = np.std([logp(point)[0] - finer(point)[0] for point in typical])
                CALLS["gradient"] = call = lambda logp=logp: [logp(point) for point in typical]
                words = f"{model.steps(logp.mesh)} steps of `{method}` (error {error:.1g})"
                if error <= ERROR:
                    found.append((min(seconds("gradient") for _ in range(9)), words, call))
    _, words, CALLS["gradient"] = min(found, key=lambda one: one[0])
    return words


def gradient_in_pymc(tables, table):
    model = fi.Study.from_dict(tables, data=table).pymc_model()
    function, point = model.compile_fn([model.logp(), model.dlogp()]), model.initial_point()
    CALLS["gradient"] = lambda: function(point)


def lotka_volterra():
    from benchmarks.problems import PROBLEMS
    from benchmarks.solvers import compiled

    CALLS["gradient"] = compiled(PROBLEMS[0], rtol=1e-4)
    CALLS["gradient"]()


def fit(path):
    fitted = fi.Study.from_file(path).fit(progress=False)
    CALLS["forecast"] = lambda: fitted.forecast(np.arange(1900.0, 1941), draws=1000)
    CALLS["stress test"] = lambda: fitted.stress_test(progress=False)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    while sys.stdin.buffer.peek(1):
        name, arguments = pickle.load(sys.stdin.buffer)
        pickle.dump(globals()[name](*arguments), answers)
        answers.flush()

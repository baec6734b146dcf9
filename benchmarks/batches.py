"""A batch of 200 against one of 2, to compile, and against a loop, to run."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

import fracinfer as fi
from benchmarks.problems import PROBLEMS
from benchmarks.timing import Ratio, shown, side_by_side
from fracinfer.solver.team import _idle_cores

MEMBERS, PROBLEM = 200, PROBLEMS[0]
COUNT = len(PROBLEM.values)


def arguments(entries):
    """From the parameters, the initial states and the order, in a row."""
    return PROBLEM.arguments(entries[:COUNT], entries[COUNT:-1], entries[-1])


def to_first_gradient(members):
    """Seconds to build a hierarchical model, choose its mesh, compile it and call it once."""
    model, times, params, initial, _ = PROBLEM.arguments()
    seen = np.tile(fi.solve(*PROBLEM.arguments()), (members, 1, 1))
    fi.trajectory(model, times, params, initial, pt.dscalar(), pilot={"q": 0.9})  # loads kernels
    started = time.perf_counter()
    with pm.Model() as hierarchy:
        centre, spread = pm.Normal("centre", np.log(0.55), 0.1), pm.HalfNormal("spread", 0.1)
        alpha, q = pm.LogNormal("alpha", centre, spread, shape=members), pm.Uniform("q", 0.7, 1)
        y = fi.trajectory(model, times, params | {"alpha": alpha}, initial, q)
        pm.LogNormal("seen", pt.log(y), 0.1, observed=seen)
    hierarchy.compile_fn([hierarchy.logp(), hierarchy.dlogp()])(
        {
            "centre": -0.6,
            "spread_log__": -2,
            "alpha_log__": np.full(members, -0.6),
            "q_interval__": 0,
        }
    )
    return time.perf_counter() - started


def in_a_new_process(members):
    with tempfile.TemporaryDirectory() as empty:
        environment = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={empty}"}
        command = [sys.executable, "-m", "benchmarks.batches", str(members)]
        return float(subprocess.check_output(command, env=environment))


def with_gradient(point, **options):
    """As a function of a vector, or of a matrix with a column for each member."""
    _, _, params, initial, q = PROBLEM.arguments()
    pilot = {"params": params, "initial": initial, "q": q}
    entries = [point[k] for k in range(COUNT + len(initial) + 1)]
    y = fi.trajectory(*arguments(entries), pilot=pilot, **options)
    function = pytensor.function([point], [y, pytensor.grad(y.sum(), point)], mode="NUMBA")
    function.trust_input = True
    return function


def against_a_loop(what, most, batch, loop):
    times = side_by_side(batch, loop, 15)
    detail = " against ".join(shown(one / MEMBERS) for one in times)
    return Ratio(
        f"{what}: each of {MEMBERS}, over one alone", times[0] / times[1], None, most, detail
    )


def running():
    typical = np.array([*PROBLEM.values, *PROBLEM.start, PROBLEM.q])
    rows = typical * np.random.default_rng(0).uniform(0.97, 1.03, (MEMBERS, len(typical)))
    columns = np.ascontiguousarray(rows.T)
    for name, options in (("at rtol=1e-4", {}), ("on 2,000 steps", {"step": 0.01})):
        batch, single = (with_gradient(point, **options) for point in (pt.dmatrix(), pt.dvector()))
        values, gradients = zip(*map(single, rows), strict=True)
        np.testing.assert_allclose(batch(columns)[0], values, rtol=1e-12)
        np.testing.assert_allclose(batch(columns)[1].T, gradients, rtol=1e-10)
        calls = partial(batch, columns), lambda single=single: [single(row) for row in rows]
        yield against_a_loop(f"Solve and gradient {name}", 0.5, *calls)
        idle, _idle_cores()[0] = _idle_cores()[0], 1
        yield against_a_loop("The same on one core", None, *calls)
        _idle_cores()[0] = idle
    each = [arguments(row) for row in rows.tolist()]
    yield against_a_loop(
        "fi.solve",
        1,
        lambda: fi.solve(*arguments(columns)),
        lambda: [fi.solve(*one) for one in each],
    )


def ratios(folder):
    yield from running()
    few, many = np.min([[in_a_new_process(n) for n in (2, MEMBERS)] for _ in range(3)], axis=0)
    what = f"To the first gradient of a hierarchical model: {MEMBERS} subjects over 2"
    yield Ratio(what, many / few, None, 1.2, f"{many:.1f} s against {few:.1f} s")


if __name__ == "__main__":
    print(to_first_gradient(int(sys.argv[1])))

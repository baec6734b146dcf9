"""Stiff problems and sharp fronts: beside LSODA at the same error, and on frozen steps."""

import json
import warnings
from contextlib import suppress
from functools import partial
from itertools import product
from pathlib import Path

import numba
import numpy as np
import sympy as sp
from scipy.integrate import ODEintWarning, odeint

import fracinfer as fi
from benchmarks.timing import Ratio, shown, side_by_side
from fracinfer.equations.expressions.parser import symbol
from fracinfer.equations.model import plain_model
from fracinfer.solver.arguments import read_theta
from fracinfer.solver.discretisation.discretisation import Bundle, discretise
from fracinfer.solver.error_control.accuracy import read_accuracy
from fracinfer.solver.error_control.budget import FOR_DRAWS, Pilot
from fracinfer.solver.error_control.chooser import choose_mesh
from fracinfer.solver.schedule import Schedule

PROBLEMS = json.loads(
    (Path(__file__).parents[1] / "tests/reference/solver_problems.json").read_text()
)
NOT_STIFF = ("late_wave", "vdp10")


def error_of(found, reference):
    """In the measure of `rtol`."""
    return np.max(np.abs(found - reference) / (np.abs(reference) + np.abs(reference).max(0) / 1000))


def in_python(model):
    """The right-hand side and its Jacobian, as one would write them by hand."""
    states = [symbol(state) for state in model.states]
    rhs = sp.Matrix(plain_model(model).rhs)
    return [
        sp.lambdify([states, symbol("t")], e, "math")
        for e in (tuple(rhs), rhs.jacobian(states).tolist())
    ]


def in_numba(model):
    """The same, compiled. Each call still passes through SciPy's Python interface."""
    states, y = [symbol(state) for state in model.states], sp.DeferredVector("y")
    rhs = sp.Matrix(plain_model(model).rhs)
    by_index = {state: y[k] for k, state in enumerate(states)}
    parts = [(e.xreplace(by_index) * 1.0 + 1e-300 * y[0]) for e in (*rhs, *rhs.jacobian(states))]
    n = len(states)
    f, entries = (
        numba.njit(sp.lambdify([y, symbol("t")], tuple(p), "math")) for p in (parts[:n], parts[n:])
    )
    return numba.njit(lambda y, t: np.array(f(y, t))), numba.njit(
        lambda y, t: np.array(entries(y, t)).reshape(n, n)
    )


def lsoda(functions, problem, rtol, floor, **options):
    atol = rtol * floor * np.abs(problem["reference"]).max(axis=0)
    start, (f, jacobian) = list(problem["initial"].values()), functions
    return odeint(
        f, start, problem["times"], Dfun=jacobian, rtol=rtol, atol=atol, mxstep=10**5, **options
    )


def fewest_steps(error, functions, problem):
    """LSODA's, among all the tolerances tried that reach this error; and those tolerances."""
    found = []
    for tolerances in product(10 ** np.arange(-12.5, -3.9, 0.5), (1, 1e-3, 1e-6, 1e-9)):
        with suppress(ODEintWarning, ArithmeticError), warnings.catch_warnings(action="error"):
            y, info = lsoda(functions, problem, *tolerances, full_output=True)
            found += [(info["nst"][-1], tolerances)] * bool(
                error_of(y, problem["reference"]) <= error
            )
    return min(found)


def frozen_and_adaptive(rate):
    """A solve and gradient of each kind, on meshes for 20 values of c."""
    model, values = fi.Model({"x": rate}), np.linspace(6, 8, 20)
    plain, schedule = plain_model(model), Schedule(np.arange(21.0), None)
    read = [read_theta(plain, {"c": c}, {"x": 0.1}, 0.9, None) for c in values]
    system, pilots = read[0][0], [Pilot(schedule, np.array(theta)) for _, theta in read]
    accuracy = read_accuracy(plain, "adams", 1e-4, None, None, 1e-4)
    frozen = choose_mesh(system, pilots, accuracy, FOR_DRAWS, is_classical=False).mesh

    def gradient(bundle, theta=pilots[10].theta):
        outputs, tape = bundle.forward(theta)
        return bundle.backward(theta, tape, outputs)

    meshes = frozen, frozen.fallback
    return [partial(gradient, Bundle([discretise(system, schedule, one)])) for one in meshes]


def against_lsoda(name, problem, model, peers, rtol):
    ours = partial(fi.solve, model, problem["times"], {}, problem["initial"], rtol=rtol)
    error = max(error_of(ours().values, problem["reference"]), problem["uncertainty"])
    (steps, theirs), own = fewest_steps(error, peers[0], problem), ours().attrs["steps"]
    detail = f"{own:,} against {steps:,}, at rtol={rtol:g}"
    yield Ratio(f"{name}: steps over LSODA's", own / steps, None, 3, detail)
    limits = None if name in NOT_STIFF else 1, None
    for kind, functions, limit in zip(("Python", "compiled"), peers, limits, strict=True):
        times = side_by_side(ours, partial(lsoda, functions, problem, *theirs), 5)
        what, detail = f"{name}: time, with {kind} functions", " against ".join(map(shown, times))
        yield Ratio(what, times[0] / times[1], None, limit, detail)


def ratios(folder):
    for what, rate in (
        ("smooth growth", "c/7*x*(1 - x)"),
        ("a cull whose time is a parameter", "x*(1 - x) - 50*x/cosh((t - c)/0.005)^2"),
    ):
        times = side_by_side(*frozen_and_adaptive(rate))
        what = f"Solve and gradient on frozen steps over adaptive ones: {what}"
        yield Ratio(what, times[0] / times[1], detail=" against ".join(map(shown, times)))
    for name, problem in ((k, p) for k, p in PROBLEMS.items() if p["q"] == 1):
        model = fi.Model(problem["equations"])
        peers = in_python(model), in_numba(model)
        each = [against_lsoda(name, problem, model, peers, rtol) for rtol in (1e-4, 1e-6)]
        yield from (max(same, key=lambda one: one.value) for same in zip(*each, strict=True))

"""How time and memory grow with steps, states, parameters, stiffness, rows and groups."""

import gc
import tracemalloc
from functools import cache, partial
from itertools import pairwise

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt

import fracinfer as fi
from benchmarks.problems import PROBLEMS
from benchmarks.solvers import compiled
from benchmarks.timing import Ratio, shown, side_by_side
from fracinfer.api.study import checked
from fracinfer.cores import granting
from fracinfer.inference.fit.meshes import mesh_at
from fracinfer.inference.logp.compiled import CompiledLogp
from fracinfer.inference.op.pilots import UNCOMPILED
from fracinfer.solver.discretisation.discretisation import discretise


def peak_bytes(make):
    """Of building and running once. The kernels' own working arrays, which tracemalloc cannot see,
    are a fixed multiple of the tape, which it can.
    """
    discretise.cache_clear()
    gc.collect()
    tracemalloc.start()
    make()()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growth(what, make, small, large, memory=None):
    """``make(size)`` gives a function to time; ``memory(size)``, if given, one to weigh."""
    times = side_by_side(make(small), make(large))
    yield Ratio(
        f"{what}, {small:,} to {large:,}: time",
        times[1] / times[0],
        None,
        12,
        " to ".join(map(shown, times)),
    )
    sizes = [peak_bytes(lambda size=size: (memory or make)(size)) for size in (small, large)]
    detail = " to ".join(f"{size / 1e6:.3g} MB" for size in sizes)
    yield Ratio(f"{what}, {small:,} to {large:,}: memory", sizes[1] / sizes[0], None, 12, detail)


@cache
def step_for(count):
    problem = PROBLEMS[0]
    step = problem.end / count
    for _ in range(4):  # the graded start adds steps
        step *= fi.solve(*problem.arguments(), step=step, method="adams").attrs["steps"] / count
    return step


def with_steps(count, mode="NUMBA"):
    return compiled(PROBLEMS[0], mode=mode, step=step_for(count), method="adams")


def chain(states):
    """A sparse ring, with two parameters for each state."""
    rates = (f"r{k}*x{k}*(1 - x{k}) + d{k}*(x{(k - 1) % states} - x{k})" for k in range(states))
    return fi.Model({f"x{k}": rate for k, rate in enumerate(rates)})


def web(states):
    """Competition of every species with every other, with a parameter for each pair."""
    losses = (" + ".join(f"a{i}_{j}*x{j}" for j in range(states)) for i in range(states))
    return fi.Model({f"x{i}": f"x{i}*(r{i} - ({loss})/{states})" for i, loss in enumerate(losses)})


def large(model, mode="NUMBA", gradient=True, method="adams"):
    """As a function of all its parameters and the order."""
    x, count = pt.dvector(), len(model.parameters)
    params = {name: x[k] for k, name in enumerate(model.parameters)}
    starts = np.linspace(0.1, 0.9, len(model.states)).tolist()
    initial = dict(zip(model.states, starts, strict=True))
    options = {"method": method, "step": 0.005 if method == "adams" else 0.1}
    y = fi.trajectory(model, np.arange(11.0), params, initial, x[count], **options)
    outputs = [y, pytensor.grad(y.sum(), x)] if gradient else [y]
    return partial(pytensor.function([x], outputs, mode=mode), np.full(count + 1, 0.8))


def with_states(count, **options):
    return large(chain(count), **options)


def density(rows, groups, cores=1):
    times = np.tile(np.linspace(0.5, 10, rows), groups) + np.repeat(
        np.linspace(0, 0.4, groups), rows
    )
    table = pd.DataFrame(
        {"time": times, "site": np.repeat(np.arange(groups), rows), "y": np.exp(-times / 5)}
    )
    study = {
        "model": {"name": "relaxation", "q": "Uniform(0.5, 1)"},
        "parameters": {"k": {"prior": "LogNormal(0, 1)", "spread": "HalfNormal(1)"}},
        "initial": {"y": 1},
        "data": {"time": "time", "group": "site", "t0": 0},
        "observe": {"y": {"noise": "lognormal", "sigma": "HalfNormal(1)"}},
    }
    study = checked(fi.Study.from_dict(study, data=table))
    model, origin = study.statistical_model, np.zeros((1, study.space.size))
    made = CompiledLogp(model, mesh_at(model, origin, study.accuracy))
    with granting(cores):
        made.share_subjects()
    return lambda: made(np.zeros(made.size))


def with_doses(count, q):
    """One every 12 hours, with a sample between each two."""
    doses = [fi.Dose("y", 12 * np.arange(count), 9)]
    times = np.append(0, 12 * np.arange(count) + 6.0)

    def solve():
        discretise.cache_clear()
        return fi.solve(fi.models.relaxation, times, {"k": 0.3}, {"y": 0}, q, doses=doses)

    return solve


def with_total(is_defined):
    """Eight stages of a synthetic epidemic, whose total is in every equation."""
    names = [f"x{k}" for k in range(8)]
    total = f"({' + '.join(names)})"
    rates = [
        "b*N - beta*x0*x3/N",
        "beta*x0*x3/N - g*x1",
        *(f"g*({a} - {b})" for a, b in pairwise(names[1:])),
    ]
    equations = {x: f"{rate} - m*N*{x}" for x, rate in zip(names, rates, strict=True)}
    if is_defined:
        return large(fi.Model(equations, definitions={"N": total}))
    return large(fi.Model({x: text.replace("N", total) for x, text in equations.items()}))


def ratios(folder):
    cases = [(p.name, p.model, partial(compiled, p)) for p in PROBLEMS]
    # A product of a matrix and a vector takes two more for its gradient, and one to compute it
    # again. So the last, in which that product dominates, is the hardest.
    for name, model in (("ring", chain(200)), ("web", web(10)), ("web", web(30))):
        cases.append((f"a {name}", model, partial(large, model)))
    for name, model, make in cases:
        both, alone = side_by_side(make(), make(gradient=False))
        what = f"Solve and gradient over solve: {name}, {len(model.parameters)} parameters"
        yield Ratio(what, both / alone, None, 3, f"{shown(both)} against {shown(alone)}")

    for small in (1000, 10_000, 100_000):
        yield from growth(
            "Steps", with_steps, small, 10 * small, lambda size: with_steps(size, UNCOMPILED)
        )
    for method in ("adams", "implicit"):
        make = partial(with_states, method=method)
        yield from growth(f"States, {method}", make, 20, 200, partial(make, mode=UNCOMPILED))
    for q in (0.3, 0.7, 1):
        for small in (10, 100):
            yield from growth(f"Doses at q = {q}", partial(with_doses, q=q), small, 10 * small)
    defined, pasted = side_by_side(with_total(True), with_total(False))
    what = "Solve and gradient with a total defined once, over pasted in"
    yield Ratio(what, defined / pasted, None, 1.05, f"{shown(defined)} against {shown(pasted)}")
    yield from growth("Rows", lambda rows: density(rows, 1), 2000, 20_000)
    yield from growth("Groups", lambda groups: density(15, groups), 20, 200)
    one, two = side_by_side(density(15, 200), density(15, 200, cores=2))
    what = "A gradient of 200 groups: one core over two"
    yield Ratio(what, one / two, detail=f"{shown(one)} against {shown(two)}")

    for q in (0.2, 0.5, 0.8, 1.0):
        solve = partial(fi.solve, fi.models.relaxation, np.arange(11.0), initial={"y": 1}, q=q)
        stiff, mild = side_by_side(*(partial(solve, {"k": k}) for k in (1e6, 1)))
        yield Ratio(
            f"Relaxation at q = {q:g}: k = 1e6 over k = 1",
            stiff / mild,
            None,
            10,
            f"{shown(stiff)} against {shown(mild)}",
        )

"""fracinfer beside its peers, each on the cheapest settings that reach the same error."""

import logging
import time
import warnings

import numpy as np
import pytensor
import pytensor.tensor as pt

import fracinfer as fi
from benchmarks import peers
from benchmarks.problems import OUTPUTS, PROBLEMS
from benchmarks.timing import Ratio, seconds, shown, side_by_side
from fracinfer.report.plots.style import colour, panels

ERROR = 1e-4
PATIENCE = 4.0  # seconds for one run; a peer that needs more counts with the time it had reached
MOST_STEPS = 6000  # for the peers with gradients, whose memory is quadratic
OURS, OUR_SOLVE = "fracinfer, with gradient", "fi.solve"
NUMBA, JAX, FDEINT = "Numba PECE", "JAX scan, with gradient", "FDEint, with gradient"


def compiled(problem, gradient=True, mode="NUMBA", scalars=False, **options):
    """The solve as a PyTensor function of all the parameters, initial states and the order.

    They are the entries of one vector, or else ``scalars`` that each have their own gradient.
    """
    point, count = np.array([*problem.values, *problem.start, problem.q]), len(problem.values)
    inputs = [pt.dscalar() for _ in point] if scalars else [pt.dvector()]
    parts = inputs if scalars else [inputs[0][k] for k in range(len(point))]
    values = list(map(np.array, point)) if scalars else [point]
    _, _, params, initial, q = problem.arguments()
    pilot = {"params": params, "initial": initial, "q": q}
    y = fi.trajectory(
        *problem.arguments(parts[:count], parts[count:-1], parts[-1]), pilot=pilot, **options
    )
    outputs = [y, *pytensor.grad(y.sum(), inputs)] if gradient else [y]
    function = pytensor.function(inputs, outputs, mode=mode)
    function.trust_input = True
    return lambda: function(*values)[0]


def error_of(run, reference):
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return float(np.nan_to_num(np.abs(run() / reference - 1).max(), nan=np.inf))
        except (ValueError, ArithmeticError, AssertionError):  # a step too large for a peer
            return np.inf


def fewest_steps(make, problem, reference, limit):
    """The steps that reach the error, within 5%, and True; else the most tried, and False."""
    low, steps = 0, 5 * OUTPUTS
    while True:
        started = time.perf_counter()
        if error_of(make(problem, steps), reference) <= ERROR:
            break
        if time.perf_counter() - started > limit / 2 and steps > 5 * OUTPUTS:
            return steps, False
        low, steps = steps, 2 * steps
    while steps - low > max(0.05 * steps, OUTPUTS):
        middle = (low + steps) // (2 * OUTPUTS) * OUTPUTS
        is_enough = error_of(make(problem, middle), reference) <= ERROR
        low, steps = (low, middle) if is_enough else (middle, steps)
    return steps, True


def curve(runs, reference):
    """(error, time) for each run."""
    points = []
    for run in runs:
        error, started = error_of(run, reference), time.perf_counter()
        if error < 0.1:
            run()
            took = time.perf_counter() - started
            points.append((error, took if took > 1 else seconds(run, 0.3)))
    return points


def measure(problem):
    reference = fi.solve(*problem.arguments(), rtol=1e-10).values
    tolerances = [1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 1e-6, 1e-7]
    curves = {
        OURS: curve((compiled(problem, rtol=rtol) for rtol in tolerances), reference),
        OUR_SOLVE: curve(
            (lambda r=r: fi.solve(*problem.arguments(), rtol=r).values for r in tolerances),
            reference,
        ),
    }
    steps, _ = fewest_steps(peers.numba_pece, problem, reference, PATIENCE)

    def ladder(count, shares):
        return [max(int(count * share) // OUTPUTS, 1) * OUTPUTS for share in shares]

    runs = (peers.numba_pece(problem, count) for count in ladder(steps, (0.25, 0.5, 1, 2)))
    curves[NUMBA] = curve(runs, reference)
    counts = ladder(min(steps, MOST_STEPS), (0.25, 0.5, 1))  # the same scheme, so the same steps
    for name, make in ((JAX, peers.jax_scan), (FDEINT, peers.fdeint)):
        curves[name] = curve((make(problem, count) for count in counts), reference)

    limit, tried = PATIENCE, []
    for name, make in peers.PYCAPUTO.items():
        count, is_reached = fewest_steps(make, problem, reference, limit)
        for error, took in curve([make(problem, count)], reference):
            tried.append((max(error, ERROR), took, name, count, (error, took)))
            limit = min(limit, 2 * took) if is_reached else limit
    *_, name, count, point = min(tried)
    runs = (peers.PYCAPUTO[name](problem, fewer) for fewer in ladder(count, (0.25, 0.5)))
    curves[f"pycaputo ({name})"] = [*curve(runs, reference), point]
    return curves


def time_at_the_error(points):
    """And whether the error was reached. If not, the longest time tried: a lower bound."""
    reached = [took for error, took in points if error <= ERROR]
    return (min(reached), True) if reached else (max(took for _, took in points), False)


def best_of_diffrax(problem, ordinary, members=None):
    """It solves the ordinary equation, on its loosest tolerance and in its faster mode."""
    for rtol in 10 ** np.arange(-4, -7, -0.125):
        if (
            error_of(forward := peers.diffrax_tsit5(problem, rtol, True, members), ordinary)
            <= ERROR
        ):
            break
    best = min(forward, peers.diffrax_tsit5(problem, rtol, False, members), key=seconds)
    return best, "forward" if best is forward else "reverse"


def population_against_diffrax(problem, members=200):
    typical, count = np.array([*problem.values, *problem.start]), len(problem.values)
    columns = typical[:, None] * np.random.default_rng(0).uniform(0.9, 1.1, (len(typical), members))

    def arguments(rows):
        entries = [rows[k] for k in range(len(typical))]
        return problem.arguments(entries[:count], entries[count:], 1.0)

    ordinary, point = fi.solve(*arguments(columns), rtol=1e-10).values, pt.dmatrix()
    best, mode = best_of_diffrax(problem, ordinary, columns.T)
    pilot = dict(zip(("params", "initial"), arguments(columns)[2:4], strict=True))
    y = fi.trajectory(*arguments(point), pilot=pilot, rtol=ERROR)
    ours = pytensor.function([point], [y, pytensor.grad(y.sum(), point)], mode="NUMBA")
    assert error_of(lambda: ours(columns)[0], ordinary) <= 1.1 * ERROR
    times = side_by_side(best, lambda: ours(columns))
    what = f"A population of {members} at q = 1: diffrax under `vmap` ({mode} mode) over {OURS}"
    return Ratio(what, times[0] / times[1], 5, None, " against ".join(map(shown, times)))


def against_diffrax(problem):
    best, mode = best_of_diffrax(problem, fi.solve(*problem.arguments(q=1.0), rtol=1e-10).values)
    ours = compiled(problem, rtol=ERROR)
    assert error_of(ours, fi.solve(*problem.arguments(), rtol=1e-10).values) <= ERROR
    times = side_by_side(best, ours)
    what = f"{problem.name}: diffrax at q = 1 (Tsit5, {mode} mode) over {OURS} at q = {problem.q}"
    return Ratio(what, times[0] / times[1], 8, None, " against ".join(map(shown, times)))


def ratios(folder):
    logging.disable(logging.WARNING)
    figure, axes = panels(len(PROBLEMS), 2, (4.8, 3.3))
    for one, problem in zip(axes, PROBLEMS, strict=True):
        curves = measure(problem)
        for index, (name, points) in enumerate(curves.items()):
            one.loglog(
                *np.transpose(sorted(points)), ".-", color=colour(index), label=name.split(" (")[0]
            )
        one.axvline(ERROR, color="black", linewidth=0.6, linestyle=":")
        one.set(title=problem.name, xlabel="largest relative error", ylabel="seconds")
        took = {name: time_at_the_error(points)[0] for name, points in curves.items()}
        targets = (1500, 10_000, 10, 500) if problem is PROBLEMS[0] else (None,) * 4
        pairs = ((JAX, OURS), (FDEINT, OURS), (NUMBA, OURS), (list(curves)[-1], OUR_SOLVE))
        for (theirs, ours), target in zip(pairs, targets, strict=True):
            detail = f"{shown(took[theirs])} against {shown(took[ours])}"
            if not time_at_the_error(curves[theirs])[1]:
                detail += f"; a lower bound, as the peer reached only {min(curves[theirs])[0]:.1g}"
            yield Ratio(
                f"{problem.name}: {theirs} over {ours}",
                took[theirs] / took[ours],
                target,
                None,
                detail,
            )
        if problem is PROBLEMS[0]:
            scalars = seconds(compiled(problem, scalars=True, rtol=ERROR))
            what = f"{problem.name}: {JAX} over fracinfer with a scalar tensor for each parameter"
            yield Ratio(
                what, took[JAX] / scalars, 500, None, f"{shown(took[JAX])} against {shown(scalars)}"
            )
            yield against_diffrax(problem)
            yield population_against_diffrax(problem)
            default = seconds(compiled(problem, mode=None, rtol=1e-4))
            what = f"{problem.name}: {NUMBA} over fracinfer in PyTensor's default mode"
            yield Ratio(
                what,
                took[NUMBA] / default,
                10,
                None,
                f"{shown(took[NUMBA])} against {shown(default)}",
            )
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
    )
    figure.savefig(folder / "error-against-time.png", dpi=100)

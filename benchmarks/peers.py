"""Other solvers. Each maker takes a problem and a number of steps, and returns a function that
gives the states at the problem's times. Those that can also compute a gradient, for all the
parameters, initial states and the order, do.
"""

import math
from functools import cache

import numba
import numpy as np
from scipy.interpolate import CubicSpline

from benchmarks.problems import OUTPUTS


@cache
def compiled_pece(rates):
    """Textbook PECE, with both sums in one vectorised pass over contiguous memory."""
    rates = numba.njit(rates, fastmath=True, error_model="numpy")

    @numba.njit(fastmath=True, error_model="numpy")
    def solve(p, start, q, end, steps):
        n, h = len(start), end / steps
        power = np.arange(steps + 2.0) ** q
        higher = power * np.arange(steps + 2.0)
        b = (power[1:-1] - power[:-2])[::-1].copy()
        a = (higher[2:] - 2 * higher[1:-1] + higher[:-2])[::-1].copy()
        first, second = h**q / math.gamma(q + 1), h**q / math.gamma(q + 2)
        y = np.empty((steps + 1, n))
        f = np.empty((n, steps + 1))
        guess = np.empty(n)
        past = np.empty(n)
        y[0] = start
        for m in range(1, steps + 1):
            latest = rates(y[m - 1], p)
            own_b, own_a = b[steps - m :], a[steps - m :]
            for i in range(n):
                f[i, m - 1] = latest[i]
                row, predictor, corrector = f[i], 0.0, 0.0
                for j in range(m):
                    predictor += own_b[j] * row[j]
                    corrector += own_a[j] * row[j]
                guess[i] = start[i] + first * predictor
                past[i] = corrector + (higher[m - 1] - (m - 1 - q) * power[m] - own_a[0]) * row[0]
            latest = rates(guess, p)
            for i in range(n):
                y[m, i] = start[i] + second * (past[i] + latest[i])
        return y

    return solve


def numba_pece(problem, steps):
    solve = compiled_pece(problem.rates)
    given = (tuple(problem.values), np.array(problem.start), problem.q, problem.end)
    return lambda: solve(*given, steps)[:: steps // OUTPUTS]


def jax_scan(problem, steps):
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)

    def total(p, start, q):
        def rates(y):
            return jnp.stack(problem.rates(y, tuple(p)))

        k, h = jnp.arange(1.0, steps + 1), problem.end / steps
        below = jnp.concatenate([jnp.zeros(1), k[:-1] ** q])  # 0**q has no derivative in q
        b, a = k**q - below, (k + 1) ** (q + 1) - 2 * k ** (q + 1) + below * (k - 1)
        ends = below * (k - 1) - (k - 1 - q) * k**q - a
        weights, f0 = jnp.stack([b, a]), rates(start)
        first, second = (h**q / jnp.exp(jax.scipy.special.gammaln(q + shift)) for shift in (1, 2))

        def step(carry, end):
            # Carrying the sums still to come is faster in reverse mode than carrying the history.
            sums, latest = carry
            sums = sums + weights[:, None, :] * latest[None, :, None]
            guess = start + first * sums[0, :, 0]
            y = start + second * (sums[1, :, 0] + end * f0 + rates(guess))
            return (jnp.pad(sums[:, :, 1:], ((0, 0), (0, 0), (0, 1))), rates(y)), y

        _, y = jax.lax.scan(step, (jnp.zeros((2, len(start), steps)), f0), ends)
        y = jnp.concatenate([start[None], y])[:: steps // OUTPUTS]
        return y.sum(), y

    function = jax.jit(jax.value_and_grad(total, (0, 1, 2), has_aux=True))
    given = (jnp.array(problem.values), jnp.array(problem.start), problem.q)
    return lambda: np.asarray(jax.block_until_ready(function(*given))[0][1])


def diffrax_tsit5(problem, rtol, is_forward, members=None):
    """The ordinary equation, q = 1, with adaptive steps. Its gradient is in either mode.

    ``members`` has a row of parameters and initial states for each, to be solved under `vmap`.
    """
    import diffrax
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    term = diffrax.ODETerm(lambda t, y, p: jnp.stack(problem.rates(y, tuple(p))))
    options = {
        "saveat": diffrax.SaveAt(ts=problem.times),
        "stepsize_controller": diffrax.PIDController(rtol, rtol / 1000),
        "adjoint": diffrax.ForwardMode() if is_forward else diffrax.RecursiveCheckpointAdjoint(),
        "throw": False,
        "max_steps": None if is_forward else 256,
    }

    def total(x):
        p, start = x[: len(problem.values)], x[len(problem.values) :]
        y = diffrax.diffeqsolve(term, diffrax.Tsit5(), 0, problem.end, 0.3, start, p, **options).ys
        return y.sum(), y

    function = (jax.jacfwd if is_forward else jax.grad)(total, has_aux=True)
    function = jax.jit(function if members is None else jax.vmap(function))
    given = jnp.array([*problem.values, *problem.start] if members is None else members)
    return lambda: np.asarray(jax.block_until_ready(function(given))[1])


def fdeint(problem, steps):
    import torch
    from FDEint import FDEint

    torch.set_num_threads(1)  # faster than two, on arrays this small

    def run():
        p, start, q = (
            torch.tensor(value, dtype=torch.float64, requires_grad=True)
            for value in (problem.values, problem.start, problem.q)
        )
        each = p.unbind()

        def rates(t, y):
            return torch.stack(problem.rates(y.unbind(1), each), 1)

        y = FDEint(
            rates, torch.tensor(problem.times), start, q, problem.end / steps, torch.float64
        )[0]
        y.sum().backward()
        return y.detach().numpy()

    return run


def pycaputo_method(name, is_graded):
    def make(problem, steps):
        from pycaputo.controller import make_fixed_controller, make_graded_controller
        from pycaputo.derivatives import CaputoDerivative
        from pycaputo.events import StepCompleted
        from pycaputo.fode import caputo
        from pycaputo.stepping import evolve

        p, n = tuple(problem.values.tolist()), len(problem.start)

        def jacobian(t, y):  # exact, by complex steps
            return np.array(problem.rates(y[:, None] + 1e-30j * np.eye(n), p)).imag / 1e-30

        def run():
            if is_graded:
                control = make_graded_controller(0.0, problem.end, nsteps=steps, r=1.5)
            else:
                control = make_fixed_controller(problem.end / steps, 0.0, problem.end)
            method = getattr(caputo, name)(
                ds=(CaputoDerivative(problem.q),) * n,
                control=control,
                source=lambda t, y: np.array(problem.rates(y, p)),
                y0=(np.array(problem.start),),
                **({"corrector_iterations": 1} if name == "PECE" else {"source_jac": jacobian}),
            )
            first = problem.end / steps ** (1.5 if is_graded else 1)
            events = {
                round(float(e.t), 12): e.y
                for e in evolve(method, dtinit=first)
                if isinstance(e, StepCompleted)
            }
            return CubicSpline(list(events), list(events.values()))(problem.times)

        return run

    return make


PYCAPUTO = {
    f"{name}, {'graded' if is_graded else 'uniform'}": pycaputo_method(name, is_graded)
    for name in ("PECE", "Trapezoidal")
    for is_graded in (False, True)
}

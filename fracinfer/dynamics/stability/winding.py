"""Count the unstable roots of ``det(diag(s**q) - A - sum of B exp(-s lag))``.

This is the test for unequal orders and for delays: no root may lie in the right half-plane (Deng,
Li and Lü 2007). The roots are counted by the argument principle, which needs no common denominator
of the orders. As s goes from 0 to i infinity, the determinant's argument grows by
``sum(q) pi/2 - pi * (number of such roots)``.
"""

import numpy as np

from fracinfer.dynamics.stacks import solve_each
from fracinfer.dynamics.vector_field import Linearisation

_MAX_STEPS = 20_000
_MAX_LOG = 300.0  # a power of s past this either dominates its row or is negligible in it


def unstable_roots(
    linear: Linearisation, slack: np.ndarray, orders: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The number of unstable roots, and whether errors of ``slack`` leave it the same.

    With M(s) the matrix and G = M^-1 (M(s') - M(s)), a step from s to s' is so short that no
    eigenvalue of G reaches sin(pi/(n + 1)). The determinant then turns by less than pi, so no
    turn can be missed between the samples.
    """
    (cases, n), total, has_lags = orders.shape, linear.total, linear.lags.size > 0
    reach, identity = min(0.7, np.sin(np.pi / (n + 1))), np.eye(n)
    inverses = np.abs(solve_each(total, np.broadcast_to(identity, total.shape)))
    certain = radius_bound(inverses @ slack) < 1
    active = np.flatnonzero(certain)
    # Bounds on the size of the delayed terms, and on their derivative by the frequency.
    delayed_size = np.abs(linear.delayed).sum(axis=1)
    delayed_rate = (np.abs(linear.delayed) * linear.lags[:, :, None, None]).sum(axis=1)

    level, turned = np.zeros((2, cases))  # log of the frequency; angle of the determinant
    smallest = np.log(reach / (1 + has_lags) / radius_bound(inverses[active]))
    level[active] = (smallest[:, None] / orders[active]).min(axis=1)
    if has_lags:
        level = np.fmin(level, np.log(reach / 2 / radius_bound(inverses @ delayed_rate)))
    phase = np.linalg.slogdet(-total).sign.astype(complex)
    for _ in range(_MAX_STEPS):
        if not active.size:
            break
        q, present = orders[active], linear.present[active]
        sizes = np.exp(np.clip(q * level[active, None], -_MAX_LOG, _MAX_LOG))
        matrices = (sizes * np.exp(0.5j * np.pi * q))[:, None] * identity - present
        frequency = np.exp(np.minimum(level[active], _MAX_LOG))
        if has_lags:
            turns = np.exp(-1j * frequency[:, None] * linear.lags[active])
            matrices -= (linear.delayed[active] * turns[:, :, None, None]).sum(axis=1)
        new_phase = np.linalg.slogdet(matrices).sign
        turned[active] += np.angle(new_phase / phase[active])
        phase[active] = new_phase

        done = radius_bound((np.abs(present) + delayed_size[active]) / sizes[:, :, None]) < reach
        final = np.exp(0.5j * np.pi * q.sum(axis=1))
        turned[active[done]] += np.angle(final / new_phase)[done]

        gains = np.abs(solve_each(matrices, np.broadcast_to(identity, matrices.shape)))
        clear = radius_bound(gains @ slack[active]) < 1
        certain[active[~clear]] = False
        of_powers, fastest = gains * sizes[:, None], q.max(axis=1)
        if has_lags:
            of_turning = gains @ delayed_rate[active] * frequency[:, None, None]
            step = np.log1p(reach / radius_bound(of_powers + of_turning)) / np.maximum(fastest, 1)
            # Delayed terms that are small enough may turn as often as they like.
            longer = reach / 4 / radius_bound(of_powers)
            change = longer[:, None, None] * of_powers + 2 * gains @ delayed_size[active]
            is_small = radius_bound(change) < reach
            level[active] += np.maximum(step, is_small * np.log1p(longer) / fastest)
        else:
            level[active] += np.log1p(reach / radius_bound(of_powers)) / fastest
        active = active[clear & ~done]
    certain[active] = False
    roots = np.where(certain, orders.sum(axis=1) / 2 - turned / np.pi, 0)
    return np.rint(roots).astype(int), certain


def radius_bound(matrices: np.ndarray) -> np.ndarray:
    """An upper bound on the spectral radius of non-negative matrices (Collatz and Wielandt)."""
    vector = np.ones((*matrices.shape[:2], 1))
    bound = np.full(len(matrices), np.inf)
    for _ in range(6):
        image = matrices @ vector
        bound = np.fmin(bound, (image / vector).max(axis=(1, 2)))
        vector = np.sqrt(vector * image / (image.max(axis=1, keepdims=True) + 1e-300)) + 1e-100
    return bound

"""All the isolated complex roots, with no zero coordinate, of a square Laurent system.

By Bernstein's theorem there are at most as many as the mixed volume. Finding that many distinct
simple roots proves the list complete, so cheap Newton solves are tried first. Otherwise paths are
tracked from a generic system, solved by the polyhedral homotopy (Huber and Sturmfels 1995).
Every isolated root is the end of such a path, so each path must be accounted for.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fracinfer.dynamics.homotopy.laurent import OutOfReach
from fracinfer.dynamics.homotopy.mixed_cells import MixedCell, binomial_roots, mixed_cells
from fracinfer.dynamics.homotopy.path_tracking import System, polish, track
from fracinfer.dynamics.stacks import largest
from fracinfer.solver.kernels.homotopy.records import END
from fracinfer.threads import cached_property

SIMPLE, SINGULAR, ESCAPED, LOST = range(4)  # how a path ends
_CARE = (1, 3, 10)  # successive attempts divide the path tracker's tolerances by these
_MANY = 24  # with this many cases, start them all from the roots of one central system
_FIT_CASES, _QUADRATIC_AXES = 120, 7  # of the surrogate that predicts roots in a large batch
_CHUNK = 4000  # paths followed at once


@dataclass(frozen=True)
class Roots:
    """For each (case, path): where it ends, how, and the relative error of that place."""

    z: np.ndarray
    end: np.ndarray
    error: np.ndarray

    def pairs(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The case and the two paths, wherever two end at the same finite root."""
        first, second = np.triu_indices(self.end.shape[1], 1)
        # A quick test first, which few pairs pass.
        height = np.where(self.end <= SINGULAR, self.z.real.mean(axis=-1), np.nan).T
        error = self.error.T
        reach = 10 * (error[first] + error[second]) + 1e-9
        pair, case = np.nonzero(np.abs(height[first] - height[second]) <= reach)
        a, b = first[pair], second[pair]
        gap = self.z[case, a] - self.z[case, b]
        is_same = np.maximum(largest(gap.real), largest(wrapped(gap.imag))) <= reach[pair, case]
        return case[is_same], a[is_same], b[is_same]

    def together(self) -> np.ndarray:
        """(case, path, path): those pairs, and each finite root with itself."""
        same = (self.end <= SINGULAR)[:, :, None] & np.eye(self.end.shape[1], dtype=bool)
        case, a, b = self.pairs()
        same[case, a, b] = same[case, b, a] = True
        return same


def wrapped(angle: np.ndarray) -> np.ndarray:
    return angle - 2 * np.pi * np.rint(angle / (2 * np.pi))


def all_roots(exponents: np.ndarray, equation: np.ndarray, coefficients: np.ndarray) -> Roots:
    """Solve for each row of non-zero real ``coefficients``. The mixed volume must be positive."""
    family = _family(tuple(map(tuple, exponents.tolist())), tuple(equation.tolist()))
    rows = np.ascontiguousarray(coefficients).view(f"V{coefficients[0].nbytes}").ravel()
    _, first, inverse = np.unique(rows, return_index=True, return_inverse=True)
    distinct = coefficients[first]
    with np.errstate(all="ignore"):
        roots = family.solve(np.log(np.abs(distinct)) + 1j * np.pi * (distinct < 0))
    return Roots(roots.z[inverse], roots.end[inverse], roots.error[inverse])


class _Family:
    """The systems that share their exponents."""

    def __init__(self, exponents: tuple[tuple[int, ...], ...], equation: tuple[int, ...]) -> None:
        self.system = System(np.array(exponents), np.array(equation))
        self.is_linear = self.system.exponents.sum(axis=1).max() == 1
        self.count = 1 if self.is_linear else sum(mixed.volume for mixed in self.mixed_cells)
        self._generic: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    @cached_property
    def mixed_cells(self) -> list[MixedCell]:
        return mixed_cells(np.split(self.system.exponents, self.system.first[1:]))

    def solve(self, logs: np.ndarray) -> Roots:
        shape = len(logs), self.count
        roots = Roots(
            np.zeros((*shape, self.system.n), complex), np.full(shape, LOST), np.full(shape, np.inf)
        )

        def attempt(method: Callable[[np.ndarray], Roots]) -> None:
            unsolved = np.flatnonzero((roots.end == LOST).any(axis=1))
            size = max(1, _CHUNK // self.count)
            for cases in (unsolved[i : i + size] for i in range(0, len(unsolved), size)):
                new = method(logs[cases])
                better = (new.end == LOST).sum(axis=1) <= (roots.end[cases] == LOST).sum(axis=1)
                for ours, theirs in zip(vars(roots).values(), vars(new).values(), strict=True):
                    ours[cases[better]] = theirs[better]

        if self.is_linear:
            attempt(lambda rows: self._newton(np.zeros((1, self.system.n), complex), rows))
        elif len(logs) >= _MANY and (centre := self._centre(logs)):
            if len(logs) >= 5 * _FIT_CASES and (guess := self._surrogate(centre[1], logs)):
                attempt(lambda rows: self._newton(guess(rows), rows, 4))
            attempt(lambda rows: self._newton(centre[1], rows))
            attempt(lambda rows: self._follow(*centre, rows, _CARE[0]))
        for seed in range(len(_CARE)):
            attempt(lambda rows, k=seed: self._follow(*self.generic(k), rows, _CARE[k]))  # type: ignore[misc]
        return roots

    def generic(self, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """The logs of random complex coefficients, and all the roots that they give."""
        if seed in self._generic:
            return self._generic[seed]
        random, exponents = np.random.default_rng(seed), self.system.exponents
        for care in _CARE:
            logs = 2j * np.pi * random.random(len(exponents))
            z, starts = [], []
            for mixed in self.mixed_cells:
                a, b = mixed.pairs.T
                edges, ratios = exponents[b] - exponents[a], logs[a] - logs[b] + 1j * np.pi
                z.append(binomial_roots(edges, ratios, mixed.volume))
                lowest = mixed.heights[mixed.heights > 0].min(initial=1.0)
                starts += [logs - 20 * mixed.heights / lowest] * mixed.volume
            roots = self._follow(np.array(starts), np.vstack(z), logs[None], care)
            if (roots.end == SIMPLE).all():
                return self._generic.setdefault(seed, (logs, roots.z[0]))
        raise OutOfReach("some paths of the homotopy could not be followed")

    def _centre(self, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """A system at the cases' mean log coefficients plus imaginary jitter, and its roots."""
        jitter = np.random.default_rng(0).standard_normal(logs.shape[1])
        spread = np.minimum(0.3 * logs.real.std(axis=0) + 0.01, 0.5)
        centre = logs.real.mean(axis=0) + 1j * (np.median(logs.imag, axis=0) + spread * jitter)
        roots = self._follow(*self.generic(0), centre[None], _CARE[0])
        return (centre, roots.z[0]) if (roots.end == SIMPLE).all() else None

    def _surrogate(
        self, z: np.ndarray, logs: np.ndarray
    ) -> Callable[[np.ndarray], np.ndarray] | None:
        """Predict each log root as a quadratic in the log coefficients, fitted to a few cases.

        Draws of a posterior lie close together, so Newton's method then needs one step or two.
        """
        some = logs[np.random.default_rng(0).choice(len(logs), _FIT_CASES, replace=False)]
        known = self._newton(z, some)
        is_solved = (known.end == SIMPLE).all(axis=1)
        if is_solved.mean() < 0.9:
            return None
        middle = some.real.mean(axis=0)
        _, spreads, axes = np.linalg.svd(some.real - middle, full_matrices=False)
        axes = axes[spreads > 1e-9]
        first, second = np.triu_indices(min(len(axes), _QUADRATIC_AXES))

        def features(rows: np.ndarray) -> np.ndarray:
            x = (rows.real - middle) @ axes.T
            return np.column_stack([np.ones(len(x)), x, x[:, first] * x[:, second]])

        found = known.z[is_solved].reshape(is_solved.sum(), -1)
        found = found.real + 1j * (found[0].imag + wrapped((found - found[0]).imag))
        weights = np.linalg.lstsq(features(some[is_solved]), found)[0]
        return lambda rows: (features(rows) @ weights).reshape(len(rows), *z.shape)

    def _newton(self, z: np.ndarray, logs: np.ndarray, iterations: int = 12) -> Roots:
        """``z`` is a start for each path, or for each case and path."""
        targets, n = np.repeat(logs, self.count, axis=0), self.system.n
        starts = np.broadcast_to(z, (len(logs), self.count, n)).reshape(-1, n)
        z, error, _ = polish(self.system, starts, targets, iterations)
        return self._checked(z, np.where(error < 1e-8, SIMPLE, LOST), error, shared=LOST)

    def _follow(self, start: np.ndarray, z: np.ndarray, logs: np.ndarray, care: int) -> Roots:
        targets = np.repeat(logs, self.count, axis=0)
        starts = np.tile(np.broadcast_to(start, (self.count, logs.shape[1])), (len(logs), 1))
        ends = track(self.system, np.tile(z, (len(logs), 1)), starts, targets, care)
        z, error, _ = polish(self.system, ends.z, targets, 5)
        simple = (ends.remaining == 0) & (error < 1e-3)

        # Short of its end, a path may stop only because the system is singular to working accuracy.
        here = targets + ends.remaining[:, None] * (starts - targets)
        blurred = polish(self.system, ends.z, here, 1).gain > 1e7
        arrived = (ends.remaining <= END) | (blurred & (ends.remaining < 1e-3))
        escaped = largest(ends.valuation.real) > 0.02
        end = np.select([simple, ~arrived, escaped], [SIMPLE, LOST, ESCAPED], SINGULAR)
        error = np.where(simple, error, largest(ends.valuation) + 1e-7)
        return self._checked(np.where(simple[:, None], z, ends.z), end, error, shared=SINGULAR)

    def _checked(self, z: np.ndarray, end: np.ndarray, error: np.ndarray, shared: int) -> Roots:
        """Mark paths that share a root: at a well-conditioned one, a path has jumped."""
        shape = -1, self.count
        roots = Roots(z.reshape(*shape, self.system.n), end.reshape(shape), error.reshape(shape))
        repeated, (case, a, b) = np.zeros(roots.end.shape, bool), roots.pairs()
        repeated[case, a] = repeated[case, b] = True
        repeated &= roots.end == SIMPLE
        roots.end[repeated] = np.where(roots.error[repeated] < 1e-9, LOST, shared)
        return roots


_family = lru_cache(maxsize=512)(_Family)

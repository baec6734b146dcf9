"""Fit one coordinate's `Conditional` to draws and their gradients, by score matching.

If u is a standard normal, the gradient of its log-density is -u at every draw. So the *residual*
is u plus that gradient, and its mean square, the Fisher divergence, is minimised. On a thin ridge
the gradient gives each draw's distance from the crest, so few draws fix the crest closely, even if
the chains have not mixed. Terms are added one at a time, each a known term times one more node.
"""

from contextlib import suppress
from itertools import product

import numpy as np

from fracinfer.arrays import TINY, Floats, Integers
from fracinfer.inference.logp.transport import Conditional
from fracinfer.solver.kernels.logp.records import DEGREE

Term = tuple[int, ...]  # the nodes of a product
_CENTRE, _LOG_SCALE, _SKEW, _TAIL = range(4)  # the parts of a conditional's shape
_PARTS = np.arange(_TAIL + 1)
_ALWAYS_TRIED = 16  # parents: the first few terms change every promise, and cost little
_WORTH_A_TERM = 0.015  # in the divergence: about 1% in the length of a leapfrog step
_OUTLYING = 2.0  # a larger residual counts by its size and not its square (pseudo-Huber)
_TRIALS = 0.4 ** np.arange(4)[:, None]  # the shares of a Gauss-Newton step that are tried
_SIGNIFICANT = 12.0  # a term's squared z-score: rare by chance, even among hundreds of candidates


def _residuals(x: Floats, gradient: Floats, shape: Floats) -> Floats:
    """Each draw's residual. ``shape`` has its centre, its log-scale, and the skew and the tail."""
    centre, log_scale, *warp = np.moveaxis(shape, -2, 0)
    (skew, tail), scale = _warp(*(one[..., :1] for one in warp)), np.exp(log_scale)  # of all draws
    z = (x - centre) / scale
    u, is_warped = z.copy(), ((skew != 0) | (tail != 1))[..., 0]  # often not, and it is costly
    u[is_warped] = np.sinh((np.arcsinh(z[is_warped]) - skew[is_warped]) / tail[is_warped])
    slope = tail * np.sqrt((1 + z**2) / (1 + u**2))
    residuals = u + (gradient * scale + z / (1 + z**2)) * slope - u / (1 + u**2)
    return np.asarray(residuals * np.sqrt(2 / (1 + np.sqrt(1 + (residuals / _OUTLYING) ** 2))))


def _warp(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """The skew, within 1.5 of 0, and the tail, within a factor of 2 of 1."""
    return 1.5 * np.tanh(first), 2 ** np.tanh(second)


def _orthonormal(columns: Floats) -> tuple[Floats, Floats]:
    """The QR factors of a tall matrix, given by its columns. Two rounds of Cholesky's method on
    their products are as accurate as Householder's wherever they succeed, and quicker.
    """
    rows, triangle = columns, np.eye(len(columns))
    with suppress(np.linalg.LinAlgError):
        for _ in range(2):
            lower = np.linalg.cholesky(products := rows @ rows.T)
            rows, triangle = np.linalg.inv(lower) @ rows, lower.T @ triangle
        if np.abs(products - np.eye(len(rows))).max() < 1e-3:  # after the first round
            return rows.T, triangle
    basis, triangle = np.linalg.qr(columns.T)
    return np.asfortranarray(basis), triangle


class _Regression:
    """Gauss-Newton least squares. Each column of the design moves one of the shape's four parts."""

    def __init__(self, x: Floats, gradient: Floats, linear: Floats) -> None:
        self.x, self.gradient = x, gradient
        self.design = np.asfortranarray(np.column_stack([linear, np.ones(len(x))]))
        self.parts = np.append(np.zeros(linear.shape[1], int), _LOG_SCALE)
        # Exact for a normal, wherever the draws lie.
        both = np.column_stack([x, gradient])
        slopes = np.linalg.lstsq(linear, both)[0]
        variance = np.divide(*((both - linear @ slopes).std(axis=0) + TINY))
        self.values = np.append(slopes @ [1, variance], np.log(variance) / 2)
        self._improve()

    def _shape(self, values: Floats) -> Floats:
        return (values * (self.parts == _PARTS[:, None])) @ self.design.T

    def _linearise(self) -> None:
        shape = self._shape(self.values)
        steps = 1e-6 * np.exp(shape[_LOG_SCALE] * (_PARTS[:, None] == _CENTRE))
        moved = _residuals(self.x, self.gradient, shape + np.eye(len(_PARTS))[..., None] * steps)
        self.residuals = _residuals(self.x, self.gradient, shape)
        self.slopes = (moved - self.residuals) / steps
        self.basis, self._triangle = _orthonormal(self.design.T * self.slopes[self.parts])
        self._rest = self.residuals - self.basis @ (self.basis.T @ self.residuals)

    def add(self, column: Floats, part: int) -> None:
        self.design = np.vstack([self.design.T, column]).T
        self.parts, self.values = np.append(self.parts, part), np.append(self.values, 0)
        self._improve()

    def _improve(self) -> None:
        self._linearise()
        for _ in range(6):
            along = self.basis.T @ self.residuals
            if along @ along < len(self.x) * _WORTH_A_TERM / 5:
                return
            step = np.linalg.lstsq(self._triangle, along)[0]
            trials = self.values - step * _TRIALS
            squares = _residuals(self.x, self.gradient, self._shape(trials[:, None])) ** 2
            losses = np.nan_to_num(squares.sum(axis=1), nan=np.inf)
            if not losses.min() < self.residuals @ self.residuals:
                return
            self.values = trials[losses.argmin()]
            self._linearise()

    def gains(self, parent: Floats, factors: Floats, squares: Floats, part: int) -> Floats:
        """By how much the parent times each factor would lower the Fisher divergence."""
        row, rest = parent * self.slopes[part], self._rest
        lengths = row**2 @ squares
        new = lengths - (((row * self.basis.T) @ factors) ** 2).sum(axis=0)
        new[~(new > 1e-11 * lengths)] = np.inf  # the known terms make it already
        return np.asarray(((row * rest) @ factors) ** 2 / new / len(rest))

    def is_significant(self, column: Floats, part: int) -> bool:
        """Whether a new term passes a score test, which a few outlying draws cannot sway."""
        both = np.column_stack([column * self.slopes[part], self.residuals])
        scores = (both - self.basis @ (self.basis.T @ both)).prod(axis=1)
        return bool(scores.sum() ** 2 > _SIGNIFICANT * (scores**2).sum())


def _next_term(
    fit: _Regression, nodes: Floats, bounded: Integers, promises: dict[tuple[int, Term], float]
) -> tuple[int, Term] | None:
    """The part and the term to add, if any is worth it.

    ``promises`` has the share of the divergence that each parent's best child would have removed,
    when last tried. To try them all for each term would take most of a hard fit's time, so the
    search ends at a child that beats the promises of the rest (Minoux's lazy greedy method).
    """
    divergence, factors = fit.residuals @ fit.residuals / len(nodes), nodes[:, bounded]
    best, most, one, both = None, _WORTH_A_TERM, (nodes[:, :1],) * 2, (factors, factors**2)
    for tried, (part, parent) in enumerate(sorted(promises, key=lambda key: -promises[key])):
        if best and tried >= _ALWAYS_TRIED and most >= promises[part, parent] * divergence:
            break
        column, is_warp = nodes[:, list(parent)].prod(axis=1), part >= _SKEW
        gains = fit.gains(column, *(one if is_warp else both), part)
        promises[part, parent], k = float(gains.max() / divergence), gains.argmax()
        term = () if is_warp else (*parent, bounded[k])
        if gains[k] > most and fit.is_significant(nodes[:, list(term)].prod(axis=1), part):
            best, most = (part, term), gains[k]
    return best


def fit_conditional(
    coordinate: int,
    x: Floats,
    gradient: Floats,
    nodes: Floats,
    linear: Integers,
    bounded: Integers,
    paired: Integers,
    most_terms: int,
) -> Conditional:
    """The centre has every one of the ``linear`` nodes. Up to ``most_terms`` further terms are
    made of ``bounded`` ones, and may begin as a product with one of the ``paired`` ones.
    """
    terms: list[Term] = [(0,), *((node,) for node in linear), (0,)]
    fit, parts = _Regression(x, gradient, nodes[:, [0, *linear]]), (_CENTRE, _LOG_SCALE)
    parents: list[Term] = [(), *((node,) for node in paired)] if len(bounded) else []
    promises = dict.fromkeys([(_SKEW, ()), (_TAIL, ()), *product(parts, parents)], np.inf)
    for _ in range(most_terms):
        is_close = fit.residuals @ fit.residuals < 2 * len(x) * _WORTH_A_TERM
        if is_close or not (found := _next_term(fit, nodes, bounded, promises)):
            break
        part, term = found
        fit.add(nodes[:, list(term)].prod(axis=1), part)
        terms.append(term)
        if 0 < len(term) < DEGREE:
            promises |= dict.fromkeys(product(parts, [term]), np.inf)
    by_part = fit.values[:, None] * (fit.parts[:, None] == _PARTS)
    factors = np.array([term + (0,) * (DEGREE - len(term)) for term in terms])
    skew, tail = _warp(*by_part[:, _SKEW:].sum(axis=0))
    is_term = fit.parts <= _LOG_SCALE
    return Conditional(
        coordinate, factors[is_term], by_part[is_term, :_SKEW], float(skew), float(tail)
    )

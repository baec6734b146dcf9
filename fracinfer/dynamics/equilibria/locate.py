"""The equilibria on one face of the orthant, and whether they are all of them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fracinfer.dynamics.equilibria.multistart import FacePoints, embedded, search
from fracinfer.dynamics.homotopy.laurent import Lifted, OutOfReach, Undefined, lift
from fracinfer.dynamics.homotopy.roots import ESCAPED, LOST, SINGULAR, Roots, all_roots, wrapped
from fracinfer.dynamics.stacks import largest
from fracinfer.dynamics.vector_field import Face, VectorField

_SIMPLE_ERROR, _MULTIPLE_ERROR = 1e-10, 1e-5
_ILL_CONDITIONED = 1e-8  # a root's relative error: half of the digits are lost
_SAMPLE = 8  # cases searched for a continuum when only singular or diverging paths suggest one
_DEPENDENT = "the equations are dependent, or too nearly so to count their roots"

Doubts = dict[str, np.ndarray]  # why the search may be incomplete -> in which cases


class _Solved(NamedTuple):
    found: FacePoints
    doubts: Doubts
    unsettled: np.ndarray  # cases in which a continuum is not ruled out


def locate(field: VectorField, face: Face) -> tuple[FacePoints, Doubts]:
    n, everywhere = len(field.states), np.arange(field.cases)
    if not face:
        origin = FacePoints(
            everywhere, np.zeros((field.cases, n)), np.full(field.cases, 1e-14), 0 * everywhere
        )
        return origin.where(field.at_rest(origin.points, everywhere, 1e-14)), {}
    try:
        lifted = lift(field, face)
    except Undefined:
        return FacePoints.nothing(n), {}
    except OutOfReach as reason:
        return search(field, face, everywhere), {str(reason): everywhere}

    parts, doubts = [], Doubts()
    for cases in _by_pattern(lifted.coefficients != 0):
        try:
            solved = _solve(field, face, lifted, cases)
        except OutOfReach as reason:
            solved = _Solved(FacePoints.nothing(n), {str(reason): cases}, cases[:0])
        parts.append(_with_search(field, face, solved))
        for why, where in solved.doubts.items():
            if where.size:
                doubts[why] = np.concatenate([doubts.get(why, where[:0]), where])
    return FacePoints.joined(parts), doubts


def _by_pattern(present: np.ndarray) -> list[np.ndarray]:
    """The cases, grouped by which terms they have."""
    if present.all():
        return [np.arange(len(present))]
    patterns, group = np.unique(present, axis=0, return_inverse=True)
    return [np.flatnonzero(group == index) for index in range(len(patterns))]


def _with_search(field: VectorField, face: Face, solved: _Solved) -> FacePoints:
    """Run the multistart search where the homotopy was inconclusive, and add its new roots."""
    found, unsettled = solved.found, solved.unsettled
    cases = np.unique(np.concatenate([unsettled[:0], *solved.doubts.values()]))
    if (unsettled := np.setdiff1d(unsettled, cases)).size:
        sample = np.unique(unsettled[np.linspace(0, len(unsettled) - 1, _SAMPLE).astype(int)])
        if search(field, face, sample).dimension.any():
            cases = np.union1d(cases, unsettled)
    if not cases.size:
        return found
    extra = search(field, face, cases)
    on_continuum = np.isin(found.case, extra.case[extra.dimension > 0])
    found = found.where(~(on_continuum & (found.error > _SIMPLE_ERROR)))
    new = np.ones(len(extra.case), bool)
    for index in np.flatnonzero(np.isin(extra.case, found.case) & (extra.dimension == 0)):
        known = found.points[found.case == extra.case[index]]
        tolerance = 1e-6 + 100 * extra.error[index]
        new[index] = not np.isclose(known, extra.points[index], tolerance, 0).all(axis=1).any()
    return FacePoints.joined([found, extra.where(new)])


@dataclass(frozen=True)
class _Equations:
    """Equations whose coefficients are all non-zero."""

    exponents: np.ndarray
    equation: np.ndarray
    coefficients: np.ndarray

    def directions(self) -> np.ndarray:
        """For each equation, a generic direction among the differences of its exponents.

        The mixed volume is positive if and only if these are linearly independent (Minkowski).
        """
        random = np.random.default_rng(0)
        member = self.equation == np.unique(self.equation)[:, None]
        weights = member * random.standard_normal(len(self.equation))
        weights -= member * (weights.sum(axis=1) / member.sum(axis=1))[:, None]
        return weights @ self.exponents

    def roots(self, chosen: list[int], unknowns: list[int]) -> Roots:
        """Solve the chosen equations, with every other unknown at 1."""
        names = np.unique(self.equation)[chosen]
        terms = np.isin(self.equation, names)
        equation = np.searchsorted(np.sort(names), self.equation[terms])
        return all_roots(self.exponents[terms][:, unknowns], equation, self.coefficients[:, terms])

    def met(self, index: int, unknowns: list[int], roots: Roots) -> np.ndarray:
        """(case, path): whether a root satisfies one more equation."""
        terms = self.equation == np.unique(self.equation)[index]
        with np.errstate(all="ignore"):
            level = roots.z @ self.exponents[terms][:, unknowns].T
            level -= level.real.max(axis=-1, keepdims=True)
            values = self.coefficients[:, None, terms] * np.exp(level)
            return np.abs(values.sum(axis=-1)) <= 100 * roots.error * np.abs(values).sum(axis=-1)


def _independent(vectors: np.ndarray) -> list[int]:
    """A largest independent set of rows, the earliest preferred."""
    chosen, rest = [], np.array(vectors, float)
    for index in range(len(rest)):
        if (length := np.linalg.norm(rest[index])) > 1e-9:
            chosen.append(index)
            unit = rest[index] / length
            rest -= np.outer(rest @ unit, unit)
    return chosen


def _solve(field: VectorField, face: Face, lifted: Lifted, cases: np.ndarray) -> _Solved:
    terms = lifted.coefficients[cases[0]] != 0
    system = _Equations(
        lifted.exponents[terms], lifted.equation[terms], lifted.coefficients[cases][:, terms]
    )
    nothing, unknowns = FacePoints.nothing(len(field.states)), list(range(len(lifted.positive)))
    if (np.bincount(system.equation) == 1).any():  # a single term cannot vanish
        return _Solved(nothing, {}, cases[:0])
    directions = system.directions()
    chosen = _independent(directions)
    spare = [index for index in range(len(directions)) if index not in chosen]
    if len(chosen) < len(unknowns):
        open_ = np.ones(len(cases), bool)
        for index in spare:
            open_ &= _may_agree(system, directions, chosen, index)
        return _Solved(nothing, {_DEPENDENT: cases[open_]}, cases[:0])

    roots = system.roots(chosen, unknowns)
    valid = roots.end <= SINGULAR
    for index in spare:
        valid &= system.met(index, unknowns, roots)
    together = roots.together()
    doubts = {
        "some paths of the homotopy could not be followed": cases[(roots.end == LOST).any(axis=1)],
        _DEPENDENT: cases[((roots.end == SINGULAR) & (together.sum(axis=2) == 1)).any(axis=1)],
    }
    found = _positive(field, face, lifted.positive, roots, valid, together, cases)
    # By the luck of rounding, a point of a continuum can pass for a very ill-conditioned root.
    is_suspect = np.isin(roots.end, (SINGULAR, ESCAPED)) | (roots.error > _ILL_CONDITIONED)
    return _Solved(found, doubts, cases[is_suspect.any(axis=1)])


def _may_agree(
    system: _Equations, directions: np.ndarray, chosen: list[int], index: int
) -> np.ndarray:
    """For each case, whether k equations that constrain only k - 1 quantities have a common root.

    Two predators that each fix the level of one prey are an example: the levels seldom agree.
    """
    weights = np.linalg.lstsq(directions[chosen].T, directions[index])[0]
    others = [row for row, weight in zip(chosen, weights, strict=True) if abs(weight) > 1e-9]
    unknowns = _independent(directions[others].T)
    roots = system.roots(others, unknowns)
    met = system.met(index, unknowns, roots)
    return ((met & (roots.end != ESCAPED)) | np.isin(roots.end, (SINGULAR, LOST))).any(axis=1)


def _positive(
    field: VectorField,
    face: Face,
    positive: np.ndarray,
    roots: Roots,
    valid: np.ndarray,
    together: np.ndarray,
    cases: np.ndarray,
) -> FacePoints:
    """The real, positive roots. A multiple root is the mean of the ends of the paths to it."""
    leads = together.argmax(axis=2) == np.arange(together.shape[2])
    row, path = np.nonzero(valid & leads)
    z, error = roots.z[row, path], roots.error[row, path]
    multiple = roots.end[row, path] == SINGULAR
    for k in np.flatnonzero(multiple):
        offsets = roots.z[row[k], together[row[k], path[k]]] - z[k]
        z[k] += (offsets.real + 1j * wrapped(offsets.imag)).mean(axis=0)
        error[k] = roots.error[row[k], together[row[k], path[k]]].max()
    turn = np.where(positive, wrapped(z.imag), wrapped(2 * z.imag) / 2)
    real = largest(turn) <= 10 * error + 5e-10
    points = embedded(np.exp(z.real[real, : len(face)]), face, len(field.states))
    accuracy = np.where(multiple, np.maximum(_MULTIPLE_ERROR, error), _SIMPLE_ERROR)[real]
    found = FacePoints(cases[row[real]], points, accuracy, np.zeros(len(points), int))
    return found.where(field.at_rest(points, found.case, 1e-7 + 100 * error[real]))

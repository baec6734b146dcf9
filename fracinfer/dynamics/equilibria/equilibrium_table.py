"""The equilibria of every case of a VectorField, as the table that the analyses share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from fracinfer.cores import granted_cores
from fracinfer.dynamics.equilibria.faces import possible_faces
from fracinfer.dynamics.equilibria.locate import locate
from fracinfer.dynamics.equilibria.multistart import FacePoints
from fracinfer.dynamics.equilibria.reproduction import reproduction_numbers
from fracinfer.dynamics.stability.verdicts import Judged, Verdict, judge
from fracinfer.dynamics.vector_field import Face, VectorField, face_name
from fracinfer.errors import listed
from fracinfer.models.entry import label_of
from fracinfer.threads import in_threads, serial_linear_algebra

Task = TypeVar("Task")
Result = TypeVar("Result")
_THREADED = 500  # cases


@dataclass(frozen=True)
class EquilibriumTable:
    """One row for each equilibrium, sorted by case, face and location, and for each continuum."""

    field: VectorField
    faces: list[Face]  # those that hold an equilibrium in some case
    case: np.ndarray
    face: np.ndarray  # an index into ``faces``
    points: np.ndarray
    dimension: np.ndarray  # 0 for an isolated equilibrium
    eigenvalues: np.ndarray
    growing: np.ndarray  # the number of characteristic roots that are certainly unstable
    certain: np.ndarray  # whether all the other roots are certainly stable
    verdict: np.ndarray
    critical_order: np.ndarray
    critical_delay: np.ndarray
    r0: np.ndarray
    complete: np.ndarray  # (case,): the isolated equilibria listed are all the equilibria
    notes: tuple[str, ...]  # why some case is not complete

    @property
    def names(self) -> list[str]:
        return [face_name(self.field.states, face) for face in self.faces]

    @property
    def labels(self) -> list[str]:
        return [label_of(self.field.model, name) for name in self.names]

    @property
    def stable(self) -> np.ndarray:
        return self.verdict == Verdict.STABLE.value

    def rows(self, case: int) -> np.ndarray:
        return np.arange(*np.searchsorted(self.case, [case, case + 1]))

    def count(self, chosen: np.ndarray) -> np.ndarray:
        """(case, face): how many of the chosen rows there are."""
        counts = np.zeros((self.field.cases, len(self.faces)), int)
        np.add.at(counts, (self.case[chosen], self.face[chosen]), 1)
        return counts

    def undecided_cases(self) -> np.ndarray:
        """(case,): whether some equilibrium's stability is undecided."""
        return self.count(self.verdict == Verdict.UNDECIDED.value).any(axis=1)


def _map_faces(work: Callable[[Task], Result], tasks: Sequence[Task], cases: int) -> list[Result]:
    """Map over the tasks, in threads if there are enough cases for NumPy to release the GIL.
    The last tasks, which are the largest faces, start first.
    """
    if cases < _THREADED:
        return [work(task) for task in tasks]
    with serial_linear_algebra():
        return list(in_threads(granted_cores(), work, tasks[::-1]))[::-1]


def tabulate_equilibria(field: VectorField) -> EquilibriumTable:
    faces, parts, complete = [], [], np.ones(field.cases, bool)
    reasons: dict[str, list[str]] = {}
    possible = list(possible_faces(field))
    located = _map_faces(partial(locate, field), possible, field.cases)
    for face, (found, doubts) in zip(possible, located, strict=True):
        if found.dimension.any():
            continua = np.unique(found.case[found.dimension > 0])
            doubts = {
                why: cases for why, cases in doubts.items() if not np.isin(cases, continua).all()
            }
            complete[continua] = False
            reasons.setdefault("equilibria are not isolated", []).append(
                face_name(field.states, face)
            )
        for why, cases in doubts.items():
            complete[cases] = False
            reason = f"{why}. A search from many starts was made, which can miss equilibria"
            reasons.setdefault(reason, []).append(face_name(field.states, face))
        if found.case.size:
            faces.append(face)
            parts.append(found)

    found = FacePoints.joined([FacePoints.nothing(len(field.states)), *parts])
    index = np.repeat(np.arange(len(faces)), [len(part.case) for part in parts])
    # Sort in single precision, so that rounding error cannot break a tie in one coordinate.
    with np.errstate(over="ignore"):
        by_place = np.lexsort((*found.points.astype(np.float32).T[::-1], index, found.case))
    found, index = found.where(by_place), index[by_place]

    def judged_at(rows: np.ndarray) -> tuple[np.ndarray, ...]:
        own = found.where(rows)
        linear, sizes = field.linearisation(own.points, own.case)
        judged = judge(field, linear, own.error[:, None, None] * sizes, own.case)
        return reproduction_numbers(field, own.points, own.case, (linear.total, sizes)), *judged

    # Face by face, as the zeros that a face puts in the Jacobian make the test much cheaper.
    rows = [np.flatnonzero(index == k) for k in range(len(faces))] or [index]
    pieces = _map_faces(judged_at, rows, field.cases)
    back = np.argsort(np.concatenate(rows))
    r0, *columns = (np.concatenate(column)[back] for column in zip(*pieces, strict=True))
    judged = Judged(*columns)
    # A continuum is undecided: only one point was tested, and none is asymptotically stable.
    verdict = np.where(found.dimension > 0, Verdict.UNDECIDED.value, judged.verdicts)
    return EquilibriumTable(
        field,
        faces,
        found.case,
        index,
        found.points,
        found.dimension,
        judged.eigenvalues,
        judged.growing,
        judged.certain,
        verdict,
        judged.critical_order,
        judged.critical_delay,
        r0,
        complete,
        tuple(
            f"On the face{'s' * (len(names) > 1)} {listed(names, 8)}: {why}."
            for why, names in reasons.items()
        ),
    )

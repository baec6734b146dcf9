"""All the non-negative equilibria of a model, with their stability."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, overload

import numpy as np
import pandas as pd

from fracinfer.dynamics.equilibria.equilibrium_table import EquilibriumTable, tabulate_equilibria
from fracinfer.dynamics.stability import hurwitz
from fracinfer.dynamics.stability.verdicts import Verdict
from fracinfer.dynamics.vector_field import VectorField
from fracinfer.equations.model import Model, plain_model
from fracinfer.errors import InputError

_COLUMNS = ("label", "face", "verdict", "critical_order", "r0")
NO_EIGENVALUES = (
    "With delays, the eigenvalues of the Jacobian do not decide stability, and there is no "
    "critical order."
)


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """A point at which every right-hand side is zero.

    Attributes:
        state: The value of each state.
        face: The states that are present.
        label: The paper's name for a catalogue model; else the face, as "S+I" or "none".
        verdict: "stable", "unstable" or "undecided", at the order and derivative given.
        critical_order: ``(2/pi) min |arg eigenvalue|``: the point is stable at lower orders. None
            for unequal orders, other derivatives than Caputo's, delays, or an eigenvalue at zero.
        r0: The basic reproduction number, if the model declares infections and none is present.
        eigenvalues: Those of the Jacobian, by falling real part; NaN where it does not exist,
            and with delays, where they would mislead.
        jacobian: Entry (i, j) is the derivative of the i-th right-hand side by the present value
            of the j-th state.
        critical_delay: With one lag, the smallest at which the point loses its stability. None
            if no lag does that, or if the lag's parameter has another part in the equations.
        delayed_jacobians: For each lag, as written, the Jacobian by the delayed states.
    """

    state: dict[str, float]
    face: tuple[str, ...]
    label: str
    verdict: Verdict
    critical_order: float | None
    r0: float | None
    eigenvalues: np.ndarray = field(repr=False)
    jacobian: np.ndarray = field(repr=False)
    critical_delay: float | None = None
    delayed_jacobians: dict[str, np.ndarray] = field(default_factory=dict, repr=False)

    @property
    def kind(self) -> str | None:
        """By the eigenvalues: "node", "focus", "saddle", "saddle-focus" or "degenerate".

        It is degenerate if one has no real part, as at a centre, or if there is no Jacobian. These
        are the classical names: with memory, a focus that spirals outwards at q = 1 may be stable.
        None with delays.
        """
        if self.delayed_jacobians:
            return None
        real, sizes = self.eigenvalues.real, np.abs(self.eigenvalues)
        if not (np.abs(real) > 1e-9 * sizes + 1e-13 * sizes.max()).all():
            return "degenerate"
        is_spiral = (np.abs(self.eigenvalues.imag) > 1e-5 * sizes).any()
        if real.min() < 0 < real.max():
            return "saddle-focus" if is_spiral else "saddle"
        return "focus" if is_spiral else "node"

    def _roots(self) -> np.ndarray:
        if self.delayed_jacobians:
            raise InputError(
                "With delays there is no characteristic polynomial. Use verdict and critical_delay."
            )
        return self.eigenvalues

    @property
    def characteristic_polynomial(self) -> np.ndarray:
        """``(1, a1, ..., an)`` in ``det(s - J) = s**n + a1 s**(n - 1) + ... + an``."""
        return np.poly(self._roots()).real

    @property
    def hurwitz_determinants(self) -> np.ndarray:
        """``a1``, ``a1 a2 - a3``, ...: all positive implies stability at a Caputo order <= 1."""
        return hurwitz.hurwitz_determinants(self.characteristic_polynomial)

    @property
    def discriminant(self) -> float:
        """D(P) of the characteristic polynomial, as in the fractional Routh-Hurwitz criteria."""
        return hurwitz.discriminant(self._roots())


@dataclass(frozen=True)
class Continuum:
    """Equilibria that are not isolated: their face, their dimension, and one of them."""

    face: tuple[str, ...]
    dimension: int
    example: dict[str, float]


@dataclass(frozen=True, eq=False, repr=False)
class Equilibria(Sequence[Equilibrium]):
    """The equilibria of a model, from the smallest face to the largest.

    Attributes:
        complete: Whether these are all the non-negative equilibria.
        continua: The sets of equilibria that are not isolated. With any, ``complete`` is False.
        notes: Why the list is not complete, if it is not.
        orders: The order of each state, at which the verdicts hold.
    """

    _items: tuple[Equilibrium, ...]
    complete: bool
    continua: tuple[Continuum, ...]
    notes: tuple[str, ...]
    model: Model
    orders: dict[str, float]

    @overload
    def __getitem__(self, index: int) -> Equilibrium: ...
    @overload
    def __getitem__(self, index: slice) -> tuple[Equilibrium, ...]: ...
    def __getitem__(self, index: int | slice) -> Equilibrium | tuple[Equilibrium, ...]:
        return self._items[index]

    def __len__(self) -> int:
        return len(self._items)

    def to_frame(self) -> pd.DataFrame:
        """One row for each equilibrium. A state named like another column gets ``state_``."""
        rows = [
            (one.label, "+".join(one.face) or "none", str(one.verdict), one.critical_order, one.r0)
            for one in self
        ]
        frame = pd.DataFrame(rows, columns=list(_COLUMNS))
        frame = frame.astype({"critical_order": float, "r0": float})
        if plain_model(self.model).delays:
            frame["critical_delay"] = np.array([one.critical_delay for one in self], float)
        taken = list(frame.columns)
        for position, state in enumerate(self.model.states, start=2):
            column = [one.state[state] for one in self]
            frame.insert(position, column_name(state, taken), np.array(column, float))
        return frame

    def __repr__(self) -> str:
        table = self.to_frame().to_string(index=False, na_rep="", float_format="{:.6g}".format)
        notes = self.notes + (NO_EIGENVALUES,) * bool(plain_model(self.model).delays)
        return "\n".join([table if self else "No isolated equilibrium was found.", *notes])


def column_name(state: str, taken: Sequence[str]) -> str:
    return f"state_{state}" if state in taken else state


def equilibria(
    model: Model, params: Mapping[str, float] | None = None, q: float | Mapping[str, float] = 1.0
) -> Equilibria:
    """Find every equilibrium with no negative state, and judge its stability.

    If the right-hand sides are rational in the states, homotopy continuation finds all their
    roots on each face of the orthant. Otherwise Newton's method runs from many starts, and the
    result's ``complete`` is False.

    Args:
        model: A model that does not depend on ``t`` or on inputs.
        params: The value of every parameter.
        q: One order, or a mapping from each state to its order.
    """
    return equilibria_of(tabulate_equilibria(VectorField.single(model, params, q)), 0)


def equilibria_of(table: EquilibriumTable, case: int) -> Equilibria:
    states, rows, labels = table.field.states, table.rows(case), table.labels
    linear, _ = table.field.linearisation(table.points[rows], table.case[rows])
    points, continua, lags = [], [], table.field.folded.lags
    for row, jacobian, delayed in zip(rows, linear.present, linear.delayed, strict=True):
        state = dict(zip(states, table.points[row].tolist(), strict=True))
        face = tuple(states[i] for i in table.faces[table.face[row]])
        if table.dimension[row]:
            continua.append(Continuum(face, int(table.dimension[row]), state))
            continue
        points.append(
            Equilibrium(
                state,
                face,
                labels[table.face[row]],
                Verdict(table.verdict[row]),
                _optional(table.critical_order[row]),
                _optional(table.r0[row]),
                table.eigenvalues[row] * np.nan if lags else table.eigenvalues[row],
                jacobian,
                _optional(table.critical_delay[row], np.inf),
                {
                    text: delayed[[lag.text == text for lag in lags]].sum(axis=0)
                    for text in (lag.text for lag in lags)
                },
            )
        )
    orders = dict(zip(states, table.field.orders[case].tolist(), strict=True))
    complete = bool(table.complete[case])
    notes = () if complete else table.notes
    return Equilibria(tuple(points), complete, tuple(continua), notes, table.field.model, orders)


def _optional(value: Any, absent: float = np.nan) -> float | None:
    return None if np.isnan(value) or value == absent else float(value)

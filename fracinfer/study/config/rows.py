"""The rows of a table as a study sees them: by group, and from t0."""

from collections.abc import Iterable

import numpy as np

from fracinfer.arrays import Flags, Floats
from fracinfer.data.arrays import Data
from fracinfer.data.values.cells import label as as_label
from fracinfer.data.values.cells import number
from fracinfer.errors import InputError, listed, require_known
from fracinfer.inference.model.unknowns.grouping import Grouping

_ROWS_NAMED = 3


class Rows:
    """The table's rows by group. They are sorted by group, then by time."""

    def __init__(self, data: Data) -> None:
        self.data = data
        self.t0 = float(data.time.min() if data.t0 is None else data.t0)
        labels = np.zeros(len(data.time)) if data.group is None else data.group
        is_first = np.append(True, labels[1:] != labels[:-1])
        self.group = np.cumsum(is_first) - 1
        self.labels = None if data.group is None else tuple(map(str, labels[is_first]))
        self.members = np.split(np.arange(len(labels)), np.flatnonzero(is_first)[1:])
        self.turn = np.zeros(len(labels), np.int64) if data.turn is None else data.turn
        self.is_dose = self.turn % 2 == 1
        subjects = self.labels if data.subject is None else data.subject[is_first].tolist()
        positions = {name: k for k, name in enumerate(dict.fromkeys(subjects or ()))}
        owners = tuple(positions[name] for name in subjects) if subjects else (0,)
        self.grouping = Grouping(owners, self.labels or (), tuple(positions))

    def known(self, column: str, levels: Iterable[tuple[str, float]] = ()) -> Floats:
        """A column's values. ``levels`` give the number of each word, if it holds words."""
        problem = "it is marked as below a limit, but a known value is needed."
        self.refuse(self.data.below[column], column, problem)
        if not levels and column not in self.data.words:
            return self.data.values[column]
        words, given = self.words(column), {as_label(word): value for word, value in levels}
        folded = {word.casefold(): value for word, value in given.items()}
        numbers = {
            word: given.get(word, folded.get(word.casefold())) if given else number(word, ".")
            for word in sorted(set(words) - {""})
        }
        if unknown := [word for word, value in numbers.items() if value is None]:
            raise InputError(
                f"{self.data.places[words.index(unknown[0])]}: column {column} has "
                f"{listed(map(repr, unknown), 8)}, for which there is no number. Add one under "
                "levels."
            )
        return np.array([numbers.get(word, np.nan) for word in words], float)

    def words(self, column: str) -> list[str]:
        """A column's cells as text; "" where there is none."""
        words, values = self.data.words.get(column), self.data.values[column].tolist()
        return ["" if x != x else words[int(x)] if words else as_label(x) for x in values]

    def refuse(self, is_wrong: Flags, column: str, problem: str) -> None:
        rows = np.flatnonzero(is_wrong)
        if rows.size:
            shown = self.data.values[column] if column else self.data.time
            places = "; ".join(
                f"{self.data.places[k]} has {shown[k]:g}" for k in rows[:_ROWS_NAMED]
            )
            rest = f" (and {len(rows) - _ROWS_NAMED} more rows)" if len(rows) > _ROWS_NAMED else ""
            raise InputError(f"{places}{rest}{f' in column {column}' if column else ''}: {problem}")

    def groups_of(self, label: object) -> list[int]:
        """The group that a user names, or all the occasions of the subject that they name."""
        name = ", ".join(map(str, label)) if isinstance(label, tuple | list) else str(label)
        labels, subjects = self.grouping.labels, self.grouping.subject_labels
        require_known([name], {**dict.fromkeys(subjects + labels)}, "The data have no group {}.")
        if name in labels:
            return [labels.index(name)]
        return np.flatnonzero(self.grouping.subject_of == subjects.index(name)).tolist()

    def name(self, group: int) -> str:
        return "the data" if self.labels is None else f"group {self.labels[group]}"

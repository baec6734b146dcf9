"""The groups of a study, each of which is solved by itself, and the subjects that they belong to.

A *subject* has its own values of the pooled and the separate parameters. It is one group, unless it
has several *occasions*. A posterior calls the dimension of the subjects ``group``, and has the
dimension ``occasion`` for what differs within them.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fracinfer.arrays import Integers
from fracinfer.threads import cached_property


@dataclass(frozen=True)
class Grouping:
    owners: tuple[int, ...] = (0,)  # the subject of each group, rising
    labels: tuple[str, ...] = ()  # of the groups, if the data have any
    subject_labels: tuple[str, ...] = ()

    @property
    def groups(self) -> int:
        return len(self.owners)

    @property
    def subjects(self) -> int:
        return self.owners[-1] + 1

    @cached_property
    def subject_of(self) -> Integers:
        return np.array(self.owners)

    @cached_property
    def first_groups(self) -> Integers:
        return np.searchsorted(self.subject_of, np.arange(self.subjects))

    @cached_property
    def occasion_of(self) -> Integers:
        """The position of each group among those of its subject."""
        return np.arange(self.groups) - self.first_groups[self.subject_of]

    @property
    def occasions(self) -> int:
        """The most that any subject has."""
        return int(self.occasion_of.max()) + 1

    def by_group(self, values: Any) -> Any:
        """An array or a tensor (..., subject) as (..., group)."""
        return values if self.occasions == 1 else values[..., self.subject_of]

    def by_subject(self, values: Any) -> Any:
        return values if self.occasions == 1 else values[..., self.first_groups]

    def paths_by_group(self, z: Any, size: int) -> Any:
        """A path's z as (draw, group, k). Each subject has room for the most occasions."""
        z = z.reshape((-1, self.subjects * self.occasions, size))
        places = self.subject_of * self.occasions + self.occasion_of
        return z if self.groups == self.subjects * self.occasions else z[:, places]

    def dimension(self, size: int) -> tuple[str, tuple[str, ...]]:
        """The name and the labels of a posterior's dimension of this size."""
        return (
            ("group", self.subject_labels) if size == self.subjects else ("occasion", self.labels)
        )

    def scalar_names(self, name: str, draws: Any) -> list[str]:
        """Names such as ``k`` or ``k_group[3]``, for a variable's flat draws."""
        labels = self.dimension(draws.shape[1])[1] if draws.ndim > 1 else ()
        return [f"{name}[{label}]" for label in labels] or [name] * draws[0].size

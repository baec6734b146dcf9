"""What `Fit.next_experiment` returns."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import pandas as pd

from fracinfer import markup
from fracinfer.errors import require_known
from fracinfer.report.tables import rounded_experiments
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.planning.next_experiment import METHOD, Advice, simulated
from fracinfer.study.results.record import FitRecord

StudyType = TypeVar("StudyType")


class NextExperiment(Generic[StudyType]):
    """The result of `Fit.next_experiment`. `plot_next_experiment` draws it.

    Attributes:
        table: A row for each candidate. ``sd_q`` is the order's sd after it. ``p_settled`` is the
            chance, if the fractional model is true, that the old and the new data together give
            the verdict "memory". ``hardest_rival`` is the one that is beaten least often.
        best: The name of the best candidate; None if none has a chance of a half.
        candidates: Each one's keywords, to read or to change.
        message: The advice in words.
    """

    def __init__(
        self, fit: FitRecord, advice: Advice, public: Callable[[CheckedStudy], StudyType]
    ) -> None:
        self._record, self._advice, self._public = fit, advice, public
        self.table: pd.DataFrame = advice.table
        self.best: str | None = advice.best
        self.candidates: dict[str, dict[str, Any]] = advice.candidates
        self.message: str = advice.message

    def simulate(self, name: str, *, seed: int | None = None) -> StudyType:
        """A study of the old data, and of synthetic data from one candidate, to fit in full."""
        require_known([name], self.candidates, "There is no candidate {}.")
        return self._public(simulated(self._record, self.candidates[name], seed))

    def __repr__(self) -> str:
        table = rounded_experiments(self.table).to_string(index=False)
        return f"{self.message}\n\n{table}\n\n{METHOD}"

    def _repr_html_(self) -> str:
        table = markup.table(rounded_experiments(self.table))
        return markup.paragraph(self.message) + table + markup.paragraph(METHOD)

"""What `Fit.rivals` does, and what it returns."""

import warnings
from collections.abc import Callable, Mapping
from copy import copy
from typing import Any, Generic, TypeVar

import pandas as pd

from fracinfer import markup
from fracinfer.errors import FracinferWarning, InputError, listed
from fracinfer.report.tables import rounded_rivals
from fracinfer.study.analysis.rivals import verdict
from fracinfer.study.analysis.rivals.contest import check_extra, run_rivals
from fracinfer.study.analysis.stress import try_stress_test
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.results.record import FitRecord
from fracinfer.study.workers import check_executor

FitType = TypeVar("FitType")


class Rivals(Generic[FitType]):
    """The result of `Fit.rivals`. `plot_rivals` draws it.

    Attributes:
        verdict: "no evidence", "rival is better", "undecided" or "memory".
        message: The verdict in a sentence to quote, and then what it rests on.
        table: A row for each rival: ``elpd_diff`` (this fit's log score less its own), the ``se``
            of that, its number of ``parameters``, and its ``outcome``: "better", "as good",
            "worse", "failed its checks" or "not fitted".
        fits: The `Fit` of each rival that has one, by name.
    """

    def __init__(self, fit: FitRecord, public: Callable[[FitRecord], FitType]) -> None:
        self._record = copy(fit)  # as it is now, whatever rivals are added later
        self._record.scores, self._record.rivals = dict(fit.scores), dict(fit.rivals)
        self.verdict: str = verdict.verdict_of(fit) or "undecided"
        self.message: str = verdict.message_of(fit)
        self.table: pd.DataFrame = verdict.table_of(fit)
        self.fits = {
            name: public(fit.rivals[name]) for name in self.table.index if name in fit.rivals
        }

    def __repr__(self) -> str:
        table = rounded_rivals(self.table).to_string(index=False)
        return self.message if self.table.empty else f"{self.message}\n\n{table}"

    def _repr_html_(self) -> str:
        table = "" if self.table.empty else markup.table(rounded_rivals(self.table))
        return markup.paragraph(self.message) + table


def try_rivals(
    fit: FitRecord,
    extra: Mapping[str, CheckedStudy],
    executor: Any,
    progress: bool | None,
    keep: Callable[[], object] = lambda: None,
) -> None:
    """Check the arguments, run the stress test, and fit the rivals that the fit lacks."""
    if not fit.study.free_orders:
        raise InputError(
            "This fit has no verdict on memory, as its order is fixed. Give q a prior."
        )
    check_executor(executor)
    check_extra(fit.study, extra)
    progress = fit.shows_progress if progress is None else progress
    try_stress_test(fit, progress)
    if extra and not verdict.needs_rivals(fit):
        warnings.warn(
            f"There is no evidence of memory, so no rival was fitted, not even {listed(extra)}. To "
            "compare all the same, fit each and use fi.compare.",
            FracinferWarning,
            stacklevel=3,
        )
    run_rivals(fit, extra, executor, progress, keep)

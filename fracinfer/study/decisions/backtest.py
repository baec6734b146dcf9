"""Plan a backtest, and score its forecasts beside a naive one."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fracinfer import markup
from fracinfer.arrays import Floats
from fracinfer.errors import InputError, listed, shown
from fracinfer.study.checkpoint import Layout, Record
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.config.outcomes import last_time, time_of
from fracinfer.study.decisions.refit import DRAWS, TASK, Job, known_at, naive_draws, target_table
from fracinfer.study.decisions.scoring import BANDS, SCORES, scored
from fracinfer.study.results.inference_data import MAX_STORED
from fracinfer.study.results.run import require_data
from fracinfer.values import finite, real_vector

NAIVE, TABLE, EACH = "naive", "backtest.csv", "scores.csv"
LAYOUT = Layout(TASK, "backtest.json", (TABLE, EACH))
MAX_STUDIES, MAX_ORIGINS = 20, 1000
_KEYS = ["column", "group", "time", "observed"]


def _ordered(table: pd.DataFrame) -> pd.DataFrame:
    """Targets in an order that all studies of the same data share. The index keeps their own."""
    return table.sort_values(_KEYS, kind="stable")


def plan(studies: Mapping[str, CheckedStudy], origins: Any, horizon: Any, seed: int) -> Job:
    """Refuse now whatever would fail at some origin."""
    (first, study), *_ = studies.items()
    if len(studies) > MAX_STUDIES or NAIVE in studies:
        raise InputError(f"A backtest takes up to {MAX_STUDIES} studies, and none named {NAIVE!r}.")
    for one in studies.values():
        require_data(one)
    origins = [origins] if np.ndim(origins) == 0 else origins
    times = np.unique(real_vector([time_of(study, one, "origins") for one in origins], "origins"))
    if len(times) > MAX_ORIGINS:
        raise InputError(f"There are {len(times):,} origins; the limit is {MAX_ORIGINS:,}.")
    if (horizon := finite(horizon, f"horizon ({study.rows.data.time_label})")) <= 0:
        raise InputError(f"horizon must be positive; got {horizon:g}.")
    size = 0
    for origin in times.tolist():
        for one in studies.values():
            known_at(one, origin)
        tables = {
            k: _ordered(target_table(one, origin, horizon))[_KEYS] for k, one in studies.items()
        }
        if tables[first].empty:
            raise InputError(
                f"Nothing is observed within {horizon:g} after the origin {origin:g}; the data run "
                f"to {last_time(study):g}. Give an earlier origin, or a longer horizon."
            )
        for name in (
            k for k, one in tables.items() if one.values.tolist() != tables[first].values.tolist()
        ):
            raise InputError(
                f"{shown(first)} and {shown(name)} have other observations after the origin "
                f"{origin:g}. Give all the studies the same columns, groups, times and t0."
            )
        size += len(tables[first]) * (1 + len(studies)) * DRAWS
    if size > MAX_STORED:
        raise InputError(
            f"The forecasts come to {size:,} numbers; the limit is {MAX_STORED:,}. Give fewer "
            "origins, or a shorter horizon."
        )
    tables_and_data = {name: (one.raw, one.rows.data) for name, one in studies.items()}
    return Job(tables_and_data, times.tolist(), horizon, seed)


class Backtest:
    """The result of `backtest`.

    Attributes:
        table: A row for each study, and one for the naive forecast: the means of ``crps``, ``wis``,
            ``coverage_50`` and ``coverage_95``; ``relative_crps``, which is below 1 if it beats
            the naive one; and how many of its fits ``failed``.
        scores: A row for each study, origin, column and time: the observation, the forecast's
            quantiles, and the same scores.
        draws: The forecasts (row of ``scores``, draw).
        fits: Each refit's status and message.
        message: The table in words, with any cautions.
    """

    def __init__(
        self, studies: Mapping[str, CheckedStudy], job: Job, records: Sequence[Record]
    ) -> None:
        self._study = study = next(iter(studies.values()))
        tasks = [job.task(index) for index in range(len(records))]
        rows = [
            (*task, one["status"], one["message"]) for task, one in zip(tasks, records, strict=True)
        ]
        self.fits = pd.DataFrame(rows, columns=["study", "origin", "status", "message"])
        forecasts = {task: one["draws"] for task, one in zip(tasks, records, strict=True)}
        forecasts |= {(NAIVE, t): naive_draws(study, t, job.horizon) for t in job.origins}
        parts = [
            _scored(studies.get(name, study), name, origin, job.horizon, forecasts[name, origin])
            for name in (*studies, NAIVE)
            for origin in job.origins
        ]
        scores = pd.concat([table for table, _ in parts], ignore_index=True)
        if dating := study.rows.data.dating:
            scores.insert(scores.columns.get_loc("time"), "date", dating.dates(scores["time"]))
        self.scores = scores if study.rows.labels else scores.drop(columns="group")
        self.draws: Floats = np.concatenate([draws for _, draws in parts])
        self.table, self._counted = _summary(self.scores, self.fits)
        self.message = " ".join([self._finding(), *self._cautions()])

    def _finding(self) -> str:
        if not self._counted:
            return "No observation has a forecast from every study."
        ranked = self.table.drop(NAIVE).sort_values("relative_crps")
        each = [
            f"{name} has {row['relative_crps']:.2f} times the naive forecast's CRPS, and its 95% "
            f"intervals held {row['coverage_95']:.0%}"
            for name, row in ranked.iterrows()
        ]
        return (
            f"Over {self._counted:,} forecasts from {self.fits['origin'].nunique()} origin(s): "
            f"{'; '.join(each)}. Forecasts from one origin tend to miss together, so few origins "
            "give rough figures."
        )

    def _cautions(self) -> Iterator[str]:
        for status, words in (
            ("error", "ended in an error, so no study is scored there"),
            ("failed a check", "failed a check, and are scored all the same"),
        ):
            if not (own := self.fits[self.fits["status"] == status]).empty:
                which = listed((f"{x.study} at {x.origin:g}" for x in own.itertuples()), 8)
                yield f"These fits {words}: {which}. See .fits."
        if share := self.scores["share_unsolved"].max():
            yield f"Up to {share:.1%} of a forecast's draws blow up, and are left out."
        rows = self._study.rows
        starts = np.array([rows.data.time[own[0]] for own in rows.members])
        if late := int((starts > self.fits["origin"].min()).sum()):
            yield f"{late} group(s) begin after an origin, and are not forecast from it."

    def __repr__(self) -> str:
        return f"{self.table.round(3).to_string()}\n\n{self.message}"

    def _repr_markdown_(self) -> str:
        table = self.table.map("{:.4g}".format).reset_index()
        return markup.table(table) + markup.paragraph(self.message)


def _scored(
    study: CheckedStudy, name: str, origin: float, horizon: float, forecast: Any
) -> tuple[pd.DataFrame, Floats]:
    """One forecast's rows. Where a limit applies, the draws are cut off as the data were."""
    table = _ordered(target_table(study, origin, horizon))
    draws, lost = np.full((len(table), DRAWS), np.nan), 0.0
    if forecast is not None:
        own = np.asarray(forecast, float)[table.index]
        draws[:, : own.shape[1]] = np.clip(own, table[["low"]].values, table[["high"]].values)
        lost = (~np.isfinite(own)).mean(axis=1)
    rows = [scored(*pair) for pair in zip(draws, table["observed"], strict=True)]
    found = pd.DataFrame(rows, table.index, [*BANDS, *SCORES], float).assign(share_unsolved=lost)
    keys = pd.DataFrame({"study": name, "origin": origin}, table.index)
    return pd.concat([keys, table.drop(columns=["low", "high"]), found], axis=1), draws


def _summary(scores: pd.DataFrame, fits: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """The means over the observations that every study has forecast, and how many those are."""
    names = list(scores["study"].unique())
    is_common = scores["crps"].notna().to_numpy().reshape(len(names), -1).all(axis=0)
    common = scores[np.tile(is_common, len(names))]
    table = common.groupby("study")[SCORES].mean().reindex(names)
    # The columns may differ in their units, so each has its own ratio.
    by_column = common.pivot_table("crps", "study", "column").reindex(names)
    with np.errstate(all="ignore"):
        table["relative_crps"] = np.exp(np.log(by_column / by_column.loc[NAIVE]).mean(axis=1))
    failed = (fits["status"] != "passed").groupby(fits["study"]).sum()
    return table.assign(failed=failed.reindex(names, fill_value=0)), int(is_common.sum())

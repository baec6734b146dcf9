"""Tables as text, for pages, notebooks, LaTeX and the terminal."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fracinfer.inference.model.unknowns.parameter import Parameter
from fracinfer.study.analysis.findings import digits_for
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.results.summary import INTERVAL

_SHARES = (INTERVAL[0], 0.5, INTERVAL[1])


def cell(value: Any) -> str:
    """A table's entry as text."""
    if not isinstance(value, float | np.floating):
        return str(value)
    if np.isnan(value):
        return ""
    return f"{value:,.0f}" if 1000 <= abs(float(value)) < 1e7 else f"{value:.4g}"


def rounded_summary(summary: pd.DataFrame, label: Callable[[str], str] = str) -> pd.DataFrame:
    """The summary as text, to the precision that each uncertainty warrants."""
    rows = []
    for name, row in summary.iterrows():
        digits = digits_for(row["sd"])
        pattern = f".{digits}f" if 1e-6 < row["sd"] < 1e7 else ".3g"
        patterns = [pattern] * 5 + [".0f", ".0f", ".3f"]
        if not row["sd"] > 1e-12 * abs(row["mean"]):  # a derived constant has no diagnostics
            patterns = [".6g", "", ".6g", ".6g", ".6g", "", "", ""]
        pairs = zip(row, [*patterns, "s"], strict=False)  # the last for its meaning, if it has one
        rows.append(
            [label(str(name)), *(format(x, p) if p and pd.notna(x) else "" for x, p in pairs)]
        )
    return pd.DataFrame(rows, columns=["variable", *summary.columns])


def formatted(numbers: "pd.Series[float]", pattern: str, missing: str = "") -> list[str]:
    return [missing if np.isnan(one) else pattern.format(one) for one in numbers]


def _rounded(table: pd.DataFrame, **patterns: str) -> pd.DataFrame:
    return table.assign(
        **{k: formatted(table[k], one) for k, one in patterns.items()}
    ).reset_index()


def rounded_rivals(table: pd.DataFrame) -> pd.DataFrame:
    return _rounded(table, elpd_diff="{:.1f}", se="{:.1f}", parameters="{:.0f}")


def rounded_experiments(table: pd.DataFrame) -> pd.DataFrame:
    return _rounded(table, sd_q="{:.2g}", p_settled="{:.2f}")


def prior_table(study: CheckedStudy) -> pd.DataFrame:
    """Each parameter as the study gives it, with its prior's median and 95% interval."""
    rows = [row for one in study.stated for row in _prior_rows(study, one)]
    rows += [[name, f"{text} (derived)", "", "", ""] for name, text in study.outcomes.items()]
    for row in (row for row in rows if study.label(row[0]) != row[0]):
        row[0] += f": {study.label(row[0])}"  # the equations use the name itself
    return pd.DataFrame(rows, columns=["name", "prior, formula or value", "2.5%", "50%", "97.5%"])


def _prior_rows(study: CheckedStudy, one: Parameter) -> Iterator[list[str]]:
    text = str(replace(one, spread=None)) + " (derived)" * (one.role == "derived")
    if one.is_pooled:
        text += f", pooled on the {one.on or 'log'} scale"
    own = one.group_name if one.is_separate else one.name
    yield [one.name, text, *_prior_quantiles(study, own)]
    if one.is_pooled:
        spread = one.spread_name
        yield [spread, str(one.spread_parameter), *_prior_quantiles(study, spread)]


def _prior_quantiles(study: CheckedStudy, name: str) -> list[str]:
    """A prior's quantiles as text. A formula's come from draws, and so get fewer figures."""
    if prior := study.space.priors.get(name):
        return [_figures(x, 3) for x in prior.distribution.ppf(np.array(_SHARES))]
    if name in study.space.formulas:
        draws = study.space.some_prior_draws[name]
        if np.isfinite(draws).all():
            return [_figures(x, 2) for x in np.quantile(draws, _SHARES)]
    return [""] * 3


def _figures(value: float, count: int) -> str:
    return cell(float(f"{value:.{count}g}"))


def rounded_scenarios(table: pd.DataFrame) -> pd.DataFrame:
    """Each outcome and each difference as a median with its 95% interval."""

    def estimate(median: float, low: float, high: float) -> str:
        if np.isnan(median) or not 0 < high - low < np.inf:
            return cell(median)
        digits = 1 - math.floor(math.log10(high - low))
        pattern = f",.{max(digits, 0)}f" if digits < 7 else ".3g"
        texts = (format(round(x, digits) + 0, pattern) for x in (median, low, high))
        return "{} ({} to {})".format(*texts)

    rows = [
        [
            *row[:2],
            estimate(*row[2:5]),
            estimate(*row[5:8]),
            "" if np.isnan(row[8]) else f"{row[8]:.2f}",
        ]
        for row in table.itertuples(False, None)
    ]
    return pd.DataFrame(
        rows, columns=["quantity", "scenario", "outcome", "difference", "P(higher)"]
    )


def rounded_elasticities(table: pd.DataFrame) -> pd.DataFrame:
    """The elasticities as text, with the share of draws that have each, if not all."""
    numbers = table[["2.5%", "50%", "97.5%"]].map(
        lambda x: f"{x:.3f}" if 0.01 <= abs(x) < 1000 else f"{x:.2g}"
    )
    found = table[["quantity", "parameter"]].join(numbers)
    if (table["share"] < 1).any():
        found["share of draws"] = table["share"].map("{:.3f}".format)
    return found

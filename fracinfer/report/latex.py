"""Tables as LaTeX, in which users' text stays text."""

import re

import pandas as pd

from fracinfer.markup import escaped_for_latex

_NUMBER = re.compile(r"(-?[\d,]*\.?\d+)(?:e([-+]\d+))?", re.ASCII)


def _cell(value: object) -> str:
    """A table's cell. A number is set as math, for its minus sign and its power of ten."""
    if not (number := _NUMBER.fullmatch(str(value))):
        return escaped_for_latex(value)
    power = rf" \times 10^{{{int(number[2])}}}" if number[2] else ""
    return f"${number[1].replace(',', '{,}')}{power}$"


def tabular(frame: pd.DataFrame, words: int = 1) -> str:
    """A LaTeX table of cells that are text. The columns after the first ``words`` hold numbers."""
    rows = [
        " & ".join([*map(escaped_for_latex, row[:words]), *map(_cell, row[words:])]) + r" \\"
        for row in (tuple(frame.columns), *frame.itertuples(False, None))
    ]
    sides = "l" * words + "r" * (frame.shape[1] - words)
    lines = [rf"\begin{{tabular}}{{{sides}}}", r"\toprule", rows[0], r"\midrule", *rows[1:]]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])

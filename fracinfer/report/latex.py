"""Tables as LaTeX, in which users' text stays text."""

import re
import unicodedata

import pandas as pd

_SPECIAL = {c: f"\\{c}" for c in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "*": "{*}",  # after the end of a row, these two would be read as its options
    "[": "{[}",
}
# Those that LaTeX has a command for. It writes the other capitals as Latin ones.
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
_SPECIAL |= {
    unicodedata.lookup(
        f"greek {'small' if name.islower() else 'capital'} letter {name.lower().replace('mb', 'm')}"
    ): f"$\\{name}$"
    for name in _GREEK.split()
}
_NUMBER = re.compile(r"(-?[\d,]*\.?\d+)(?:e([-+]\d+))?", re.ASCII)


def escaped(text: object) -> str:
    return "".join(_SPECIAL.get(c, c) for c in " ".join(str(text).split()))


def _cell(value: object) -> str:
    """A table's cell. A number is set as math, for its minus sign and its power of ten."""
    if not (number := _NUMBER.fullmatch(str(value))):
        return escaped(value)
    power = rf" \times 10^{{{int(number[2])}}}" if number[2] else ""
    return f"${number[1].replace(',', '{,}')}{power}$"


def tabular(frame: pd.DataFrame, words: int = 1) -> str:
    """A LaTeX table of cells that are text. The columns after the first ``words`` hold numbers."""
    rows = [
        " & ".join([*map(escaped, row[:words]), *map(_cell, row[words:])]) + r" \\"
        for row in (tuple(frame.columns), *frame.itertuples(False, None))
    ]
    sides = "l" * words + "r" * (frame.shape[1] - words)
    lines = [rf"\begin{{tabular}}{{{sides}}}", r"\toprule", rows[0], r"\midrule", *rows[1:]]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])

"""Users' text made safe: for LaTeX, and as HTML that is also safe inside a notebook's Markdown.

A notebook typesets whatever lies between dollar signs, or follows a backslash, even in HTML. It
does not look across tags, so each of those characters gets a tag of its own.
"""

import html
import unicodedata
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

_INERT = {ord(c): f"<span>&#{ord(c)};</span>" for c in "$\\"} | {
    ord(c): f"&#{ord(c)};" for c in "`@"
}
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


def escaped_for_latex(text: object) -> str:
    return "".join(_SPECIAL.get(c, c) for c in " ".join(str(text).split()))


def escaped(text: object) -> str:
    """Text as HTML on one line, since a blank line would end the HTML and begin Markdown."""
    return html.escape(" ".join(str(text).split())).translate(_INERT)


def paragraph(text: str, is_strong: bool = False) -> str:
    return f"<p><strong>{escaped(text)}</strong></p>" if is_strong else f"<p>{escaped(text)}</p>"


def table(frame: "pd.DataFrame", words: int = 1, most: int = 40) -> str:
    """A table as HTML. The first ``words`` columns align left; rows past ``most`` are counted."""

    def row(cells: tuple[object, ...], tag: str) -> str:
        sides = ["left"] * words + ["right"] * len(cells)
        pairs = zip(cells, sides, strict=False)
        return "".join(f'<{tag} style="text-align: {s}">{escaped(c)}</{tag}>' for c, s in pairs)

    body = "".join(f"<tr>{row(r, 'td')}</tr>" for r in frame.head(most).itertuples(False, None))
    rest = paragraph(f"The first {most} of {len(frame):,} rows are shown.") * (len(frame) > most)
    head = f"<thead><tr>{row(tuple(frame.columns), 'th')}</tr></thead>"
    return f'<table style="margin-left: 0">{head}<tbody>{body}</tbody></table>{rest}'

"""What all plots share: colours, a grid of panels, and labels that stay text."""

import math
import threading
from collections.abc import Mapping
from io import BytesIO
from string import ascii_lowercase

from matplotlib import rc_context
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#8A8A8A"
_SETTINGS = threading.Lock()  # matplotlib's are global


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def as_literal(text: object) -> str:
    """Users' text as a label: matplotlib would read a pair of dollar signs as a formula."""
    return str(text).replace("$", r"\$")


class _Figure(Figure):
    """A figure that notebooks show. It needs no pyplot, so touches no backend or global state."""

    def _repr_png_(self) -> bytes:
        return as_png(self)


def as_png(figure: Figure, dpi: int = 120) -> bytes:
    buffer = BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi)
    return buffer.getvalue()


def for_print(figure: Figure, format: str) -> bytes:
    """A figure as a file. A PDF gets TrueType fonts, as many journals refuse Type 3."""
    buffer = BytesIO()
    with _SETTINGS, rc_context({"pdf.fonttype": 42}):
        figure.savefig(buffer, format=format, dpi=300)
    return buffer.getvalue()


def key_on_top(figure: Figure, key: Mapping[str, Artist]) -> None:
    """A key in as many columns as the figure has room for."""
    width = 0.7 * len(key) + 0.078 * sum(map(len, key))  # inches, in one row
    rows = math.ceil(width / figure.get_figwidth())
    columns = math.ceil(len(key) / rows)
    figure.legend(
        key.values(), key.keys(), loc="outside upper center", ncols=columns, frameon=False
    )


def blank(width: float, height: float) -> Figure:
    return _Figure(figsize=(width, height), layout="constrained")


def panels(
    count: int, columns: int = 3, size: tuple[float, float] = (3.2, 2.4)
) -> tuple[Figure, list[Axes]]:
    """A figure of ``count`` panels, each of ``size`` inches, filled row by row, and lettered."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = blank(size[0] * columns, size[1] * rows)
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for one in axes:
        one.spines[["top", "right"]].set_visible(False)
    for one, letter in zip(axes, ascii_lowercase, strict=False) if 1 < count <= 26 else ():
        corner = {"xycoords": "axes fraction", "xytext": (-6, 6), "textcoords": "offset points"}
        one.annotate(letter, (0, 1), ha="right", fontweight="bold", **corner)  # type: ignore[arg-type]
    return figure, axes

"""Matching the names that a study asks for with those in a table."""

import re
import unicodedata
from collections.abc import Sequence

_UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$")


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().strip()


def _joined(name: str) -> str:
    # A sign at the end, or a point between digits, belongs to the name: CD4-, PM2.5.
    return re.sub(r"[\s_]|(?<=[^\W\d])[.\-](?=\w)", "", _folded(name))


def matches(wanted: str, names: Sequence[str]) -> list[int]:
    """The positions of the names that fit best.

    An exact name comes first, then one in other letter case, then one with other spacing
    ("In bed" for ``in_bed``), and last one followed by a unit in brackets.
    """
    for form in (str, _folded, _joined):
        target = form(wanted)
        if found := [index for index, name in enumerate(names) if form(name) == target]:
            return found
    return [index for index, name in enumerate(names) if _joined(_UNIT.sub("", name)) == target]


def natural(name: str) -> tuple[list[str | tuple[int, str]], str]:
    """A sort key that puts "site 2" before "site 10"."""
    parts = re.split(r"([0-9]+)", name.casefold())
    key: list[str | tuple[int, str]] = list(parts)
    key[1::2] = [(len(digits.lstrip("0")), digits.lstrip("0")) for digits in parts[1::2]]
    return key, name

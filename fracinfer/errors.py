"""The exceptions, and the wording that their messages share."""

from collections.abc import Collection, Iterable
from difflib import get_close_matches
from typing import Any


class FracinferError(Exception):
    """Base class of every error that fracinfer raises on purpose."""


class InputError(FracinferError, ValueError):
    """An argument, a study or a data file is wrong. The message names the cause and the remedy."""


class SolverError(FracinferError):
    """A solve cannot go on. ``time`` and ``state`` say where, when that is known."""

    def __init__(self, message: str, time: float | None = None, state: str | None = None) -> None:
        super().__init__(message)
        self.time = time
        self.state = state


class FracinferWarning(UserWarning):
    """A result was produced, but there is a reason to doubt it."""


def listed(names: Iterable[object], most: int = 30) -> str:
    """Join names with commas, counting those past ``most``."""
    words = [str(name) for name in names]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest if words else "none"


def suggestion(name: object, known: Iterable[str]) -> str:
    """A sentence that points from a mistaken name to the known ones."""
    by_lower_case = {option.lower(): option for option in known}
    close = get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0.65)
    if close:
        return f"Did you mean {by_lower_case[close[0]]!r}?"
    return f"Choose from: {listed(by_lower_case.values())}."


def require_known(names: Iterable[Any], known: Collection[str], problem: str) -> None:
    """Refuse the first name that is not known. ``problem`` is a sentence with {} in its place."""
    for name in names:
        if not isinstance(name, str) or name not in known:
            raise InputError(f"{problem.replace('{}', shown(name))} {suggestion(name, known)}")


def shown(value: object, width: int = 80) -> str:
    """A ``repr`` short enough for a message."""
    text = repr(value)
    return text if len(text) <= width else text[: width - 3] + "..."

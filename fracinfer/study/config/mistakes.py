"""Collect every mistake in a study, each under its key, and report them together."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from fracinfer.errors import InputError, shown, suggestion

Section = TypeVar("Section", bound=BaseModel)
_MOST_SHOWN = 50


class Mistakes:
    def __init__(self, source: str) -> None:
        self.source = source
        self.warnings: list[str] = []
        self.found: dict[str, None] = {}

    def __bool__(self) -> bool:
        return bool(self.found)

    def add(self, key: str, problem: str) -> None:
        self.found[f"{key}: {problem}"] = None

    def warn(self, text: str) -> None:
        """Note what is allowed, but probably not meant."""
        self.warnings.append(text)

    @contextmanager
    def under(self, key: str) -> Iterator[None]:
        """Note an InputError and carry on after the block."""
        try:
            yield
        except InputError as error:
            for line in str(error).splitlines():
                self.add(key, line.strip())

    def table(self, given: Any, key: str) -> Mapping[str, Any]:
        if isinstance(given, Mapping):
            return given
        self.add(key, f"must be a table, as in [{key}]; got {shown(given)}.")
        return {}

    def section(self, kind: type[Section], given: Any, key: str) -> Section | None:
        """The table as ``kind``. Wrong keys are noted and left out, so that checking can go on."""
        if not isinstance(given, Mapping):
            self.table(given, key)
            return None
        try:
            return kind.model_validate(dict(given))
        except ValidationError as error:
            wrong: dict[Any, str] = {}
            for detail in error.errors():
                name = detail["loc"][0] if detail["loc"] else ""
                wrong.setdefault(name, _reason(detail, name, kind))
        for name, reason in wrong.items():
            self.add(f"{key}.{name}".strip("."), reason)
        try:
            return kind.model_validate({k: v for k, v in given.items() if k not in wrong})
        except ValidationError:
            return None

    def raise_any(self) -> None:
        found = list(self.found)
        if not found:
            return
        count = "a mistake" if len(found) == 1 else f"{len(found)} mistakes"
        lines = [f"  - {line}" for line in found[:_MOST_SHOWN]]
        rest = [f"  - and {len(found) - _MOST_SHOWN} more"] if len(found) > _MOST_SHOWN else []
        raise InputError("\n".join([f"{self.source} has {count}:", *lines, *rest]))


def _reason(detail: Any, name: Any, kind: type[BaseModel]) -> str:
    hint = getattr(kind.model_fields.get(name), "description", None)
    if hint and detail["type"] != "missing":
        return f"must be {hint}; got {shown(detail['input'])}."
    if detail["type"] == "extra_forbidden":
        return f"there is no such key. {suggestion(name, kind.model_fields)}"
    if detail["type"] == "missing":
        return "is missing." + (f" Give {hint}." if hint else " Add it.")
    message = detail["msg"].removeprefix("Value error, ").removeprefix("Input ").rstrip(".")
    return f"{message}; got {shown(detail['input'])}."

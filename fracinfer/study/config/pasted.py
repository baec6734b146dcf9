"""Retype every expression of a study, knowing the names that it declares."""

from collections.abc import Mapping
from typing import Any

from fracinfer.equations.expressions.pasted import Normaliser
from fracinfer.spelling import SUPERSCRIPTS
from fracinfer.study.config.mistakes import Mistakes

_WITH_EXPRESSIONS = ["model", "parameters", "initial", "initial_slope", "derived"]
_WITH_EXPRESSIONS += ["observe", "process_noise", "doses", "functions"]
_BY_STATE = ("equations", "definitions", "infected", "history")
_OF_COLUMNS = {"observe": ("total",), "doses": ("duration", "rate", "compartment")}


def retyped(raw: dict[str, Any], mistakes: Mistakes) -> dict[str, Any]:
    model = raw["model"] if isinstance(raw.get("model"), Mapping) else {}
    tables = [model.get("equations"), model.get("definitions")]
    tables += map(raw.get, ("parameters", "derived", "inputs", "initial", "observe", "functions"))
    normaliser = Normaliser(
        name for table in tables if isinstance(table, Mapping) for name in table
    )

    def visit(given: Any, *keys: str) -> Any:
        if len(keys) > 4 or _names_a_column(keys):
            return given
        if isinstance(given, Mapping):
            return {key: visit(value, *keys, key) for key, value in given.items()}
        if isinstance(given, list):
            return [one if isinstance(one, list) else visit(one, *keys) for one in given]
        with mistakes.under(".".join(keys)):
            return normaliser(given, "The text")
        return given

    found = {key: visit(raw[key], key) for key in _WITH_EXPRESSIONS if key in raw}
    for text in normaliser.doubts():
        mistakes.warn(text)
    for name in sorted(normaliser.declared):
        if name != (base := name.rstrip("".join(SUPERSCRIPTS))) and base in normaliser.declared:
            mistakes.warn(
                f"{name} has an entry of its own, so it is not a power of {base}. If the power is "
                "meant, remove the entry."
            )
    return raw | found


def _names_a_column(keys: tuple[str, ...]) -> bool:
    is_in_entry = len(keys) > 2 and keys[1] not in _BY_STATE
    return is_in_entry and keys[-1] in ("column", *_OF_COLUMNS.get(keys[0], ()))

"""Text from a PDF or a word processor, retyped in the characters that the parser knows."""

import re
from collections.abc import Iterable
from typing import Any, NoReturn

from fracinfer.equations.expressions.functions import FUNCTIONS
from fracinfer.equations.expressions.parser import MAX_LENGTH, NAME
from fracinfer.errors import InputError, shown
from fracinfer.spelling import SUPERSCRIPTS, folded

_MINUS = "\u2212\u2010\u2011\u2012\u2013\u2014\ufe63\uff0d"
_TIMES = "\u00b7\u00d7\u2022\u2062\u2217\u2219\u22c5\u2715\u2a2f\uff0a"
_OPERATORS = str.maketrans(
    dict.fromkeys(_MINUS, "-")
    | dict.fromkeys(_TIMES, "*")
    | dict.fromkeys("\u00f7\u2044\u2215\uff0f", "/")
    | dict.fromkeys("\u200b\u200e\u200f\u2060\u2061\ufeff", " ")  # invisible marks
    | dict(zip("\uff08\uff09\uff0b\uff0c\u02c6", "()+,^", strict=True))
    | {"\u00bd": "(1/2)", "\u2153": "(1/3)", "\u2154": "(2/3)", "\u00bc": "(1/4)"}
    | {"\u00be": "(3/4)"}
)
_RAISED = "".join(SUPERSCRIPTS)
_UNCLEAR = {
    r"(?<![\w.])\d+\u00b7\d": "the dot may be a decimal point or a product. Write . or *.",
    rf"(?<![\w.])[\d.]+ ?[{_TIMES}] ?10(?:[-{_MINUS}]\d|[1-9]\b)": (
        "a power of ten may have lost its superscript. Write it as in 2e-3, or multiply with *."
    ),
    rf"\u2217\s*[-+{_MINUS}]": "the star may belong to a name. Rename it, or multiply with *.",
    r"\u221a(?!\s*\()": "it is not clear how far the root reaches. Write sqrt(...).",
    rf"[{_RAISED}]\s*(?:\^|\*\*)": "a power of a power needs brackets, as in (x^2)^3.",
    rf"\b(?:{'|'.join(FUNCTIONS)})[{_RAISED}]+\s*\(": (
        "the power of a function goes after its bracket, as in sin(x)^2."
    ),
}
_POWER = re.compile(r"[-+]?(?:\d+|[^\W\d])")


class Retyped(str):
    """Text whose names have been settled already, by a study that knows more of them."""


class Normaliser:
    """Retypes the expressions of one model or study, and spells each name in one way.

    A ``declared`` name stays as it is, even with a superscript. Any other takes the spelling of a
    declared name that looks the same, or else the spelling in which it first appears.
    """

    def __init__(self, declared: Iterable[str]) -> None:
        self.declared = set(declared)
        self._spellings = {folded(name): name for name in ("t", "q", *FUNCTIONS)}
        self._spellings |= {folded(name): name for name in sorted(self.declared)}
        unusual = (name for name in self.declared if _has_operator(name))
        self._kept = [re.escape(name) for name in sorted(unusual, key=len, reverse=True)]
        self._seen: list[str] = []

    def __call__(self, text: Any, where: str) -> Any:
        """The text in the parser's syntax. Anything but text of a usual length is left as it is."""
        if not isinstance(text, str) or isinstance(text, Retyped) or len(text) > MAX_LENGTH:
            return text
        retyped = text if text.isascii() else self._operators(text, where)
        retyped = re.sub(r"(?<![\w.])" + NAME.pattern, lambda name: self._name(name[0]), retyped)
        self._seen.append(retyped)
        return retyped

    def _name(self, name: str) -> str:
        return name if name in self.declared else self._spellings.setdefault(folded(name), name)

    def _operators(self, text: str, where: str) -> str:
        def refuse(position: int, problem: str) -> NoReturn:
            raise InputError(f"{where}, at character {position + 1} of {shown(text)}: {problem}")

        kept = rf"(?<![^\W_])(?:{'|'.join(self._kept)})(?![^\W_])" if self._kept else "(?!)"
        masked = re.sub(kept, lambda name: "x" * len(name[0]), text)
        for pattern, problem in _UNCLEAR.items():
            if found := re.search(pattern, masked):
                refuse(found.start(), problem)

        def retype(found: re.Match[str]) -> str:
            if found["name"]:
                return found["name"]
            if not found["power"]:
                return " sqrt" if found[0] == "\u221a" else found[0].translate(_OPERATORS)
            power = "".join(SUPERSCRIPTS[one] for one in found["power"])
            if not _POWER.fullmatch(power):
                refuse(found.start(), "this superscript is not clear. Write it as ^(...).")
            is_joined = re.match(r"[\w.]", text[found.end() :])
            return f"^{power}" if power.isalnum() and not is_joined else f"^({power})"

        return re.sub(rf"(?P<name>{kept})|(?P<power>[{_RAISED}]+)|[^\x00-\x7f]", retype, text)

    def doubts(self) -> list[str]:
        """Warnings about the texts so far: a name such as gamma is both a quantity and called."""
        texts = ";".join(self._seen)
        return [
            f"{name}(...) is read as the function {name}, although {name} also names a quantity. "
            f"To multiply, write {name}*(...). If the function is meant, rename the quantity."
            for name in FUNCTIONS
            if re.search(rf"\b{name}\s*\(", texts)
            and (name in self.declared or re.search(rf"\b{name}\b(?!\s*\()", texts))
        ]


def _has_operator(name: str) -> bool:
    """Whether a word holds a superscript or a fraction, which Python counts as letters."""
    is_unusual = any(one in SUPERSCRIPTS or ord(one) in _OPERATORS for one in name)
    return is_unusual and bool(NAME.fullmatch(name))

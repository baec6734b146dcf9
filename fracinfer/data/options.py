"""The ``[data]`` table of a study file."""

import io
from datetime import date
from math import isfinite
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

DateOrder = Literal["dmy", "mdy", "ymd"]
TimeUnit = Literal["seconds", "minutes", "hours", "days", "weeks", "months", "years"]


class ReadOptions(BaseModel):
    """How to read a table. What is not given is detected; ``docs/data.md`` describes each key."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)

    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: DateOrder | None = None
    header_row: int | None = Field(default=None, ge=0)
    missing: list[str] = []
    exclude: dict[str, list[str]] = {}
    names_from: str | None = None
    values_from: str | None = None

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            io.TextIOWrapper(io.BytesIO(), encoding="utf-8" if name is None else name)
        except LookupError:
            raise ValueError(f"{name!r} is not a text encoding, such as 'cp1252'") from None
        return name

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, mark: str | None) -> str | None:
        if mark is not None and (len(mark) != 1 or mark in '"\r\n' or mark.isalnum()):
            raise ValueError('give one character, such as ",", ";", "\\t" or " "')
        return mark

    @field_validator("missing", mode="before")
    @classmethod
    def _missing_as_text(cls, given: object) -> object:
        return _as_texts(given)

    @field_validator("exclude", mode="before")
    @classmethod
    def _excluded_as_text(cls, given: object) -> object:
        if isinstance(given, dict):
            return {name: _as_texts(cells) for name, cells in given.items()}
        return given

    @model_validator(mode="after")
    def _both_or_neither(self) -> Self:
        if (self.names_from is None) != (self.values_from is None):
            raise ValueError("a long table needs both names_from and values_from")
        return self


class DataOptions(ReadOptions):
    """Where a study's data are, how to read them, and which columns hold time and group.

    A date given as ``t0`` is kept as ISO text, so that the options survive JSON unchanged.
    """

    file: str | None = None
    time: str
    t0: float | str | None = None
    time_unit: TimeUnit | None = None
    group: str | None = None

    @field_validator("t0", mode="before")
    @classmethod
    def _number_or_date(cls, given: object) -> object:
        if isinstance(given, date):
            return given.isoformat()
        if isinstance(given, bool) or not isinstance(given, int | float | str | None):
            raise ValueError("give a number or a date")
        if isinstance(given, float) and not isfinite(given):
            raise ValueError("give a finite number")
        return given


def _as_texts(given: object) -> list[object]:
    """One cell's content, or several, as a list of text."""
    cells = given if isinstance(given, list | tuple) else [given]
    return [str(cell) if isinstance(cell, int | float | date) else cell for cell in cells]

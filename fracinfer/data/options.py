"""The ``[data]`` table of a study file."""

import io
from datetime import date
from math import isfinite
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

DateOrder = Literal["dmy", "mdy", "ymd"]
TimeUnit = Literal["seconds", "minutes", "hours", "days", "weeks", "months", "quarters", "years"]
TimeFormat = Literal[
    "iso_week", "mmwr_week", "year_month", "year_day", "year_quarter", "season", "number"
]
Row = Annotated[int, Field(ge=1)]


class ReadOptions(BaseModel):
    """How to read a table. What is not given is detected; ``docs/data.md`` describes each key."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)

    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: DateOrder | None = None
    header_row: Annotated[int, Field(ge=0)] | list[Row] | None = Field(
        None, description="the number of a row, a list of several such as [1, 2], or 0 for none"
    )
    last_row: Row | None = None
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

    @field_validator("header_row")
    @classmethod
    def _in_order(cls, given: int | list[int] | None) -> int | list[int] | None:
        if isinstance(given, list) and not 0 < len(given) <= 10:
            raise ValueError("give from 1 to 10 rows")
        return sorted(set(given)) if isinstance(given, list) else given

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
    time: str | Annotated[list[str], Field(min_length=1, max_length=3)] = Field(
        description='the name of a column, or of two or three, as in ["year", "week"]'
    )
    time_format: TimeFormat | None = None
    t0: float | str | None = None
    time_unit: TimeUnit | None = None
    group: str | Annotated[list[str], Field(min_length=1, max_length=2)] | None = Field(
        None, description='the name of a column, or of two for occasions, as in ["ID", "OCC"]'
    )
    ignore: list[str] = []
    count_by: Literal["day", "week", "mmwr_week", "month"] | None = None

    @property
    def time_name(self) -> str:
        """The name of the time column, once its parts have been joined."""
        return self.time if isinstance(self.time, str) else " and ".join(self.time)

    @property
    def group_columns(self) -> list[str]:
        return [self.group] if isinstance(self.group, str) else self.group or []

    @property
    def group_name(self) -> str | None:
        """The name of the group column, once its parts have been joined."""
        return " and ".join(self.group_columns) or None

    @field_validator("time", "group")
    @classmethod
    def _one_or_several(cls, given: str | list[str] | None) -> str | list[str] | None:
        return given[0] if isinstance(given, list) and len(given) == 1 else given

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

"""The ``[data]`` table of a study file."""

from datetime import date, datetime

from pydantic import BaseModel, ConfigDict


class DataOptions(BaseModel):
    """Where the data are, and how to read them."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)

    file: str | None = None
    time: str
    t0: float | datetime | date | str | None = None
    group: str | None = None
    sheet: str | int | None = None

"""The columns that a study asks for, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from fracinfer.data.options import DataOptions
from fracinfer.data.table import read_table
from fracinfer.errors import InputError, suggestion


@dataclass(frozen=True)
class Data:
    """The rows of a table, in canonical order."""

    time: np.ndarray
    group: np.ndarray | None
    values: dict[str, np.ndarray]
    below: dict[str, np.ndarray] = field(default_factory=dict)
    places: tuple[str, ...] = ()
    t0: float | None = None
    time_label: str = "time"
    notes: tuple[str, ...] = ()


def read_data(source: Path | pd.DataFrame, options: DataOptions, columns: Sequence[str]) -> Data:
    """Read the time, the group and the numeric ``columns``."""
    frame = read_table(source).reset_index(drop=True)
    name = "the DataFrame" if isinstance(source, pd.DataFrame) else Path(source).name
    keys = [*([options.group] if options.group else []), options.time, *columns]
    for key in keys:
        if key not in frame:
            raise InputError(f"{name} has no column {key!r}. {suggestion(key, frame.columns)}")
    frame = frame.sort_values(keys)
    return Data(
        time=frame[options.time].to_numpy(float),
        group=frame[options.group].to_numpy(str) if options.group else None,
        values={key: frame[key].to_numpy(float) for key in columns},
        below={key: np.zeros(len(frame), bool) for key in columns},
        places=tuple(f"{name}, row {row + 2}" for row in frame.index),
        t0=options.t0 if isinstance(options.t0, float) else None,
        time_label=options.time,
    )

"""The table that a study's ``[design]`` stands for."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fracinfer.arrays import Floats
from fracinfer.data.arrays import Data
from fracinfer.data.files.grid import MAX_CELLS
from fracinfer.data.values.cells import label as as_label
from fracinfer.errors import InputError, require_known
from fracinfer.study.config.schema import DesignTable, SpanTable


def planned_data(
    design: DesignTable, observed: Sequence[str], known: Sequence[str], amounts: Sequence[str]
) -> Data:
    """A table of the design's shape, with ones that stand in for the observations.

    The study reads the columns ``known``, of which ``amounts`` hold doses.
    """
    _check_columns(design, known, amounts)
    count = design.groups or 1
    blocks = {"times": design.times} | {f"doses.{k}": one.times for k, one in design.doses.items()}
    sizes = [len(one) if isinstance(one, list) else one.count for one in blocks.values()]
    if (size := count * sum(sizes)) > MAX_CELLS:
        raise InputError(
            f"times by groups come to {size:,} rows; the limit is {MAX_CELLS:,}. Plan fewer."
        )
    time, block = np.concatenate([*map(_times, blocks.values())]), np.repeat([*blocks], sizes)
    values = {name: np.where(block == "times", np.ones((count, 1)), np.nan) for name in observed}
    for name, doses in design.doses.items():
        given = _by_group(doses.amounts, count, f"doses.{name}.amounts")
        values[name] = np.where(block == f"doses.{name}", given[:, None], np.nan)
    words = {}
    for name, entry in design.covariates.items():
        given = _by_group(entry, count, f"covariates.{name}")
        if given.dtype.kind == "U":
            own, given = np.unique([*map(as_label, given.tolist())], return_inverse=True)
            words[name] = tuple(own.tolist())
        values[name] = given[:, None] + np.zeros(len(time))
    places = [
        f"design.{key}, entry {k + 1}"
        for key, n in zip(blocks, sizes, strict=True)
        for k in range(n)
    ]
    data = Data(
        time=np.tile(time, count),
        group=np.repeat(np.arange(1, count + 1), len(time)).astype(str) if design.groups else None,
        values={name: array.ravel() for name, array in values.items()},
        below={name: np.zeros(size, bool) for name in values},
        places=tuple(places) * count,
        t0=design.t0,
        # A sample comes after the doses of its time.
        turn=np.tile(np.where(block == "times", 2, 1), count) if design.doses else None,
        words=words,
    )
    return data.rows(data.canonical_order())


def _check_columns(design: DesignTable, known: Sequence[str], amounts: Sequence[str]) -> None:
    others = [name for name in known if name not in amounts]
    for name in (name for name in amounts if name not in design.doses):
        raise InputError(
            f"the study reads doses from the column {name}. Give them, as in doses.{name} = "
            "{ times = [0, 12], amounts = 100 }."
        )
    for name in (name for name in others if name not in design.covariates):
        raise InputError(
            f"the study reads the column {name}. Give one value of it, or one for each group, as "
            f"in covariates.{name} = [60, 80]."
        )
    require_known(
        design.doses, amounts, "doses has {}, which no [doses.STATE] names as its column."
    )
    require_known(design.covariates, others, "covariates has {}, which the study does not read.")


def _times(given: list[float] | SpanTable) -> Floats:
    is_listed = isinstance(given, list)
    return np.sort(given if is_listed else np.linspace(given.start, given.end, given.count))  # type: ignore[union-attr, arg-type]


def _by_group(given: Any, count: int, key: str) -> np.ndarray:
    if isinstance(given, list) and len(given) != count:
        raise InputError(
            f"{key} has {len(given)} values, and groups is {count}. Give one value, or one for "
            "each group."
        )
    return np.broadcast_to(given, count)

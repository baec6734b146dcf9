"""Which mode each draw of a posterior belongs to. Modes are numbered from 1, the heaviest first."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from fracinfer.arrays import Floats, Integers


def labels_in(dataset: xr.Dataset, name: str = "mode") -> Integers:
    """The number of each flat draw's mode; all 1 if the dataset has no such labels."""
    if name in dataset.variables:
        return dataset[name].values.ravel()
    return np.ones(dataset.sizes["chain"] * dataset.sizes["draw"], int)


def nearest_labels(names: list[str], table: Floats, modes: Sequence[Mapping[str, Any]]) -> Integers:
    """Each draw's likeliest mode, for a saved fit that has only the modes' means and sds."""
    kept = [names.index(name) for name in modes[0]["mean_and_sd"]]
    means, sds = np.array([[*one["mean_and_sd"].values()] for one in modes]).T + 1e-100
    z = (table.reshape(-1, len(names))[:, kept, None] - means) / sds
    return np.asarray(1 + (z**2 / 2 + np.log(sds)).sum(axis=1).argmin(axis=1))


def by_mode(draws: Floats, labels: Integers) -> dict[int, Floats]:
    """One variable's flat draws in each mode; or all under 0, if the modes agree on it.

    They do if their means lie within one standard deviation, so that one interval serves.
    """
    parts = {k: own for k in np.unique(labels).tolist() if len(own := draws[labels == k]) > 1}
    means, sds = np.transpose([(one.mean(), one.std()) for one in parts.values()])
    return parts if np.ptp(means) > sds.max() else {0: draws}

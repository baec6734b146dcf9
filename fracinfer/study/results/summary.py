"""The table that sums up a posterior."""

import numpy as np
import pandas as pd
import xarray as xr

from fracinfer.arrays import Floats
from fracinfer.inference import compat
from fracinfer.study.config.checked import CheckedStudy

INTERVAL = (0.025, 0.975)
MEANING = "meaning"


def scalar_draws(dataset: xr.Dataset) -> tuple[list[str], Floats]:
    """Names such as ``k`` and ``k_group[3]``, and the draws (chain, draw, variable)."""
    arrays = list(dataset.data_vars.values())
    labels = [[f"[{one}]" for one in a[a.dims[2]].values] if a.ndim > 2 else [""] for a in arrays]
    names = [f"{a.name}{label}" for a, own in zip(arrays, labels, strict=True) for label in own]
    return names, np.concatenate([np.atleast_3d(array.values) for array in arrays], axis=2)


def summarised(study: CheckedStudy, names: list[str], table: Floats) -> pd.DataFrame:
    table = np.ascontiguousarray(table)  # so that the sums round as they do after loading
    flat = table.reshape(-1, len(names))
    low, middle, high = np.quantile(flat, [INTERVAL[0], 0.5, INTERVAL[1]], axis=0)
    r_hat, bulk, tail = compat.convergence(table)
    columns = {"mean": flat.mean(axis=0), "sd": flat.std(axis=0, ddof=1)}
    columns |= {"2.5%": low, "50%": middle, "97.5%": high}
    columns |= {"ess_bulk": bulk, "ess_tail": tail, "r_hat": r_hat}
    found = pd.DataFrame(columns, pd.Index(names, name="variable"))
    # With a covariate, a group has two rows for one parameter, which need telling apart, and
    # which would bury the population's.
    if any(one.is_pooled and one.formula and one.formula.is_by_group for one in study.parameters):
        found[MEANING] = [_meaning(study, *name.partition("[")[::2]) for name in names]
        return found.iloc[np.argsort(["[" in name for name in names], kind="stable")]
    return found


def _meaning(study: CheckedStudy, name: str, label: str) -> str:
    for one in (one for one in study.parameters if one.is_pooled):
        if name == one.spread_name:
            return "spread between groups"
        if name == one.name:
            return "predicted from covariates" if label else "typical value"
    return "the group's own" if label else "population"

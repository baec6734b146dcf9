"""A picture of the result of `Fit.sensitivity`."""

import textwrap
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fracinfer.errors import InputError, require_known
from fracinfer.report.plots.style import as_literal, colour, panels
from fracinfer.study.analysis.sensitivity import elasticity_table

MOST_QUANTITIES, MOST_PARAMETERS = 12, 12


def plot_sensitivity(result: xr.Dataset, quantities: Sequence[str] | None = None) -> Figure:
    if not isinstance(result, xr.Dataset) or "elasticity" not in result:
        raise InputError("plot_sensitivity takes the Dataset that fit.sensitivity() returns.")
    for dim in (dim for dim in ("quantity", "parameter") if dim not in result.dims):
        result = result.expand_dims(dim)  # after a selection of one
    table, names = elasticity_table(result), result["quantity"].values.tolist()
    if quantities is None:
        quantities = table["quantity"].unique().tolist()[:MOST_QUANTITIES] or names[:1]
    quantities = [quantities] if isinstance(quantities, str) else list(quantities)
    require_known(quantities, names, "There is no quantity {}.")
    if not 1 <= len(quantities) <= 100:
        raise InputError(f"A plot shows from 1 to 100 quantities; got {len(quantities)}.")

    labels = {
        name: label
        for dim in ("quantity", "parameter")
        for name, label in zip(
            result[dim].values, np.ravel(result.get(f"{dim}_label", ())), strict=False
        )
    }
    parts = [table[table["quantity"] == name] for name in quantities]
    rows = int(np.clip(max(map(len, parts)), 2, MOST_PARAMETERS))
    size = (5.0 if len(parts) == 1 else 3.2, 1.1 + 0.22 * rows)
    figure, axes = panels(len(parts), 2 if len(parts) == 4 else 3, size)
    for one, name, part in zip(axes, quantities, parts, strict=True):
        top = part.head(rows)
        places, middle = np.arange(len(top)), top["50%"].to_numpy(float)
        one.barh(places, middle, 0.7, color=[colour(int(x < 0)) for x in middle], alpha=0.6)
        one.hlines(places, top["2.5%"], top["97.5%"], color="black", linewidth=1.2)
        one.axvline(0, color="black", linewidth=0.8)
        one.set_yticks(places, [as_literal(labels.get(x, x)) for x in top["parameter"]])
        ends = np.abs(top[["2.5%", "97.5%"]].to_numpy(float))
        reach = 1.1 * ends.max(initial=0) or 1
        one.set(xlim=(-reach, reach), ylim=(rows - 0.4, -0.6), xlabel="elasticity")
        one.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], symmetric=True))
        one.spines["left"].set_visible(False)
        one.tick_params(axis="y", length=0)
        notes = [f"largest {rows} of {len(part)}"] * (len(part) > rows)
        if (share := part["share"].max()) < 1:
            notes.append(f"in {np.clip(share, 0.01, 0.99):.0%} of draws")
        title = [*textwrap.wrap(labels.get(name, name), 32), *([", ".join(notes)] if notes else [])]
        one.set_title(as_literal("\n".join(title)), fontsize="medium")
    return figure

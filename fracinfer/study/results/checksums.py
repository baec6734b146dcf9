"""A checksum of each array in a saved fit, so that damage on the disk cannot pass for draws."""

import json
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

ATTRIBUTE = "checksums"


def _sums(tree: xr.DataTree) -> Iterator[tuple[str, list[Any]]]:
    for node in tree.subtree:
        for name, array in node.to_dataset(inherit=False).variables.items():
            values = array.values
            if values.dtype.kind in "biuf":  # whatever the byte order, and the bits of a NaN
                values = np.array(values, "<f8", order="C")
                values[np.isnan(values)] = np.nan
                content: Any = values.reshape(-1).data
            else:
                content = json.dumps(list(map(str, values.ravel().tolist()))).encode()
            yield f"{node.path}/{name}".lstrip("/"), [list(array.shape), zlib.crc32(content)]


def with_checksums(tree: xr.DataTree) -> xr.DataTree:
    tree = tree.copy()
    tree.attrs = tree.attrs | {ATTRIBUTE: json.dumps(dict(_sums(tree)))}
    return tree


def changed_arrays(tree: xr.DataTree) -> list[str]:
    """Those whose values are not the saved ones. Takes the checksums off the tree.

    An array that is gone, or has another shape, was edited on purpose: no damage does that.
    """
    saved = json.loads(tree.attrs.pop(ATTRIBUTE, "{}"))
    found = ((name, own) for name, own in _sums(tree) if name in saved) if saved else ()
    return [name for name, own in found if own[0] == saved[name][0] and own != saved[name]]

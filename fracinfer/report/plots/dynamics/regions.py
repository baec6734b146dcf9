"""A grid of kinds as coloured regions with smooth boundaries."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from scipy import ndimage

_PIXELS = 700  # along each side
_BLUR = 0.9  # cells


def scale_of(values: np.ndarray) -> str:
    """The axis scale: logarithmic if the values are positive and their spacing grows."""
    steps = np.diff(values)
    half = len(steps) // 2
    spread = half and np.median(steps[half:]) > 3 * np.median(steps[:half])
    return "log" if values[0] > 0 and spread else "linear"


def smoothed(regions: np.ndarray) -> np.ndarray:
    """On a finer grid. The boundaries run between the points, each of which keeps its own kind."""
    factors = [max(_PIXELS // size, 1) for size in regions.shape]
    places = np.meshgrid(
        *(np.arange((n - 1) * k + 1) / k for n, k in zip(regions.shape, factors, strict=True)),
        indexing="ij",
    )
    kinds = np.unique(regions)
    is_own = regions == kinds[:, None, None]
    shares = ndimage.gaussian_filter(is_own.astype(float), (0, _BLUR, _BLUR), mode="nearest")
    rivals = np.where(is_own, 0, shares).max(axis=0)
    shares = np.where(is_own, np.maximum(shares, rivals + 0.02), shares)
    best, found = np.zeros(places[0].shape), np.zeros(places[0].shape, int)
    for kind, own in zip(kinds, shares, strict=True):
        fine = ndimage.map_coordinates(own, places, order=1)
        found, best = np.where(fine > best, kind, found), np.maximum(fine, best)
    return found


def draw_regions(
    axes: Axes, x: np.ndarray, y: np.ndarray, regions: np.ndarray, colours: Sequence[str]
) -> None:
    """``regions`` is (y, x), and holds the number of each point's colour."""
    fine = smoothed(regions)
    up, across = (
        np.interp(np.linspace(0, len(axis) - 1, size), np.arange(len(axis)), axis)
        for axis, size in zip((y, x), fine.shape, strict=True)
    )
    limits = {"vmin": -0.5, "vmax": len(colours) - 0.5}
    axes.pcolormesh(across, up, fine, cmap=ListedColormap(colours), rasterized=True, **limits)  # type: ignore[arg-type]
    axes.set(xscale=scale_of(x), yscale=scale_of(y), xlim=x[[0, -1]], ylim=y[[0, -1]])
